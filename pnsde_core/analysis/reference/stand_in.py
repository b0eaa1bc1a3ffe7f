"""The stand-in is the solver with a tolerance, as the reference where equal steps fail."""

import dataclasses

import numpy as np

from pnsde_core.analysis import cost
from pnsde_core.analysis.reference.adaptive import accounts_of
from pnsde_core.analysis.reference.request import Request
from pnsde_core.analysis.reference.truth import Truth, curve_of, root_mean_square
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
    record = _solve_affordable(request, fine)
    if record is None:
        return None
    lost = record.losses.lost
    if lost.any() and lost.mean() >= failed.losses.lost.mean():
        return None
    x, reported = record.states["x"], len(record.t) - 1
    on_grid = slice(None, None, reported // request.steps)
    first = record.every_step(0)
    until_lost = np.where((first.t >= record.losses.at[0])[:, None], np.nan, first.x)
    curve, curve_t = curve_of(first.t, until_lost, failed.t)
    flaw = unfound_pulses(record.found_all_pulses)
    return dataclasses.replace(
        failed.first(len(x)),
        provenance=failed.provenance._replace(paths=len(x), stand_in_steps=reported),
        paths=x[:, on_grid].copy(),
        curve=curve,
        curve_t=curve_t,
        own_error=root_mean_square(deviations(record.states["cov"][request.checked_paths])),
        accounts=accounts_of(record, request.checked_paths, on_grid),
        losses=record.losses,
        flaws=(flaw,) if flaw else (),
    )


def _solve_affordable(request: Request, fine: Brownian) -> AdaptiveRecord | None:
    """Solve as many paths as the budget covers, reported on a grid that contains the solver's.

    Return None if they are too large, or if the first path misses the tolerance, as in chaos.
    """
    model, x0 = request.model, request.x0
    grids = (fine.steps >> k for k in range(MOST_KNOWN.bit_length()) if not fine.steps % 2**k)
    suitable = (n for n in grids if n >= _FEWEST_TIMES and not n % request.steps)
    times = min(suitable, default=fine.steps)
    # A user's own paths must all be judged.
    fewest = min(fine.paths, _FEWEST_PATHS) if request.is_on_shared_paths else fine.paths
    in_memory = _MAX_NUMBERS // (times * floats_per_time(model))
    if in_memory < fewest or not cost.can_use_tolerance(model):
        return None

    def solve_first(paths: int) -> AdaptiveRecord:
        known = Parabolas(fine.B[:paths], fine.I[:paths])
        starts = None if x0 is None else x0[:paths]
        problem = Problem(model, STAND_IN, times, paths, request.seed, known, starts)
        return problem.solve_to_tolerance()

    first = solve_first(1)
    if first.misses(_TOLERANCE).any():
        return None
    in_budget = cost.STAND_IN / cost.work(model, STAND_IN, max(first.states["steps"][0, -1], times))
    paths = max(int(min(fine.paths, in_memory, in_budget)), fewest)
    return first if paths == 1 else solve_first(paths)
