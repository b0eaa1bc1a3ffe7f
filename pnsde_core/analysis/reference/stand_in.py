"""The stand-in is the solver with a tolerance, as the reference where equal steps fail."""

from typing import NamedTuple

import numpy as np

from pnsde_core.analysis import cost
from pnsde_core.analysis.events.firings import firings_on_tree
from pnsde_core.analysis.reference.adaptive import accounts_of
from pnsde_core.analysis.reference.request import Request
from pnsde_core.analysis.reference.shared_paths import first_paths
from pnsde_core.analysis.reference.truth import Provenance, Truth, curve_of, root_mean_square
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.tree.nodes import MOST_KNOWN
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solution import deviations
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.tolerance.run import AdaptiveRecord, floats_per_time
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

# These are empirical. Each trades the reference's accuracy against the wait for it.
_TOLERANCE = 0.001
_MOST_OWN_ERROR = 0.01  # On equal steps, as a share of how far the paths move.
_FEWEST_TIMES = 800  # At which it is reported, so that a script can draw it from those alone.
_FEWEST_PATHS = 8

_MAX_NUMBERS = 2**24  # This limits memory.

STAND_IN = Solver("conditional", tolerance=_TOLERANCE)


def is_needed(truth: Truth) -> bool:
    """Say whether a reference on equal steps has failed in a way that shorter steps could cure."""
    movement = root_mean_square(truth.paths - truth.paths[:, :1])
    is_inaccurate = (truth.own_error > _MOST_OWN_ERROR * movement).any()
    has_failed = truth.losses.lost.any() or truth.flaws or is_inaccurate
    return bool(has_failed) and not truth.losses.singularity


def solve(request: Request, fine: Brownian, failed: Truth) -> Truth | None:
    """Solve the `fine` paths again with a tolerance. Return None if that does no better."""
    is_too_large = _in_memory(request, fine) < _fewest(request, fine)
    if is_too_large or not cost.can_use_tolerance(request.model):
        return None
    first = _solved(request, fine, 1)
    if first.record.misses(_TOLERANCE).any():  # As in chaos.
        return None
    truth = _truth(request, fine, first)
    lost = truth.losses.lost
    return None if lost.any() and lost.mean() >= failed.losses.lost.mean() else truth


def for_events(request: Request, fine: Brownian) -> Truth:
    """Solve the `fine` paths with a tolerance, however near it comes. Its band says how near."""
    return _truth(request, fine, _solved(request, fine, 1))


class _Solved(NamedTuple):
    problem: Problem
    record: AdaptiveRecord


def _truth(request: Request, fine: Brownian, first: _Solved) -> Truth:
    """Solve as many paths as the budget covers, if they are like the `first`."""
    model, times, checked = request.model, first.problem.steps, request.checked_paths
    each = cost.work(model, STAND_IN, max(first.record.states["steps"][0, -1], times))
    affordable = int(min(fine.paths, _in_memory(request, fine), cost.STAND_IN / each))
    paths = max(affordable, _fewest(request, fine))
    problem, record = first if paths == 1 else _solved(request, fine, paths)
    walked, on_grid = record.every_step(0), slice(None, None, times // request.steps)
    firings = firings_on_tree(model, walked)
    until_lost = np.where((walked.t >= record.losses.at[0])[:, None], np.nan, walked.x)
    t, x = firings.with_jumps(walked.t, until_lost)
    if firings.stopped_at < model.t1:
        t, x = np.append(t, model.t1), np.append(x, x[-1:], axis=0)
    curve, curve_t = curve_of(t, x, record.t[on_grid])
    brownian = request.brownian or fine.coarsen(fine.steps // request.steps)
    return Truth(
        model=model,
        seed=request.seed,
        provenance=Provenance(request.method, fine.steps, paths, stand_in_steps=times),
        brownian=first_paths(brownian, paths),
        paths=record.states["x"][:, on_grid].copy(),
        curve=curve,
        curve_t=curve_t,
        own_error=root_mean_square(deviations(record.states["cov"][checked])),
        accounts=accounts_of(record, checked, on_grid),
        losses=record.losses,
        flaws=tuple(filter(None, [unfound_pulses(record.found_all_pulses)])),
        x0=problem.x0,
        fine=None if request.is_on_shared_paths else fine,
        firings=firings,
    )


def _solved(request: Request, fine: Brownian, paths: int) -> _Solved:
    known, x0 = Parabolas(fine.B, fine.I), request.x0
    times = _reported(request, fine)
    problem = Problem(request.model, STAND_IN, times, fine.paths, request.seed, known, x0)
    return _Solved(problem.first(paths), problem.first(paths).solve_to_tolerance())


def _reported(request: Request, fine: Brownian) -> int:
    """Return the steps at which the stand-in reports, whose grid contains the solver's."""
    grids = (fine.steps >> k for k in range(MOST_KNOWN.bit_length()) if not fine.steps % 2**k)
    suitable = (n for n in grids if n >= _FEWEST_TIMES and not n % request.steps)
    return min(suitable, default=fine.steps)


def _in_memory(request: Request, fine: Brownian) -> int:
    return _MAX_NUMBERS // (_reported(request, fine) * floats_per_time(request.model))


def _fewest(request: Request, fine: Brownian) -> int:
    """Return the paths that must be solved. A user's own must all be judged."""
    return min(fine.paths, _FEWEST_PATHS) if request.is_on_shared_paths else fine.paths
