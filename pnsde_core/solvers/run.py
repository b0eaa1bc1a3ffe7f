"""This module solves a problem, and works out what its user must be warned of.

*Trouble* is a loss of paths or an unstable step. A *caveat* is a reason why a run that looks sound
may not be. `solve` issues both as warnings, and the pages show them beside their charts.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pnsde_core.cautions import Caution
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.diagnostics.pulses import HiddenPulse
from pnsde_core.engine.diagnostics.stability import Instability
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.classical.own_step import negative_variance
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.events import cautions
from pnsde_core.solvers.filters.limits import off_centre, overconfidence, swamped_residual
from pnsde_core.solvers.filters.smoothness import roughness
from pnsde_core.solvers.overshoot import overshoot
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solution import Solution, solution_of
from pnsde_core.solvers.solver import Solver, has_band, method_of, stabler_than, tolerance_of
from pnsde_core.solvers.thin_features import stepped_over
from pnsde_core.solvers.tolerance.passes import Progress
from pnsde_core.solvers.tolerance.shortfall import shortfall, unfound_pulses

# These are empirical. Looking at more of the paths finds more trouble, and takes longer.
_SOME_PATHS, _SOME_TIMES = 4, 16


class Run(NamedTuple):
    """A run is a solution, with what the caller still has to report of it."""

    solution: Solution
    losses: Losses
    shortfalls: tuple[Caution, ...]  # Of events, a tolerance, equal steps or a prior.
    # Only equal steps have the rest.
    instability: Instability | None = None
    fallback_share: float = 0.0
    hidden: HiddenPulse | None = None
    stabler: str = ""  # The name of a filter that would be stabler on this model.

    @property
    def trouble(self) -> Caution | None:
        return trouble(self.losses, self.instability, self.stabler)

    @property
    def advises_ekf1(self) -> bool:
        """This says whether the text of its trouble names EKF1 as a remedy."""
        is_unstable = self.losses.may_be_instability if self.losses.lost.any() else self.instability
        return bool(self.stabler and is_unstable)

    @property
    def caveats(self) -> list[Caution]:
        model, x = self.solution.model, self.solution.mean
        is_banded = has_band(self.solution.solver)
        return [*caveats(model, self.fallback_share, self.hidden, x, is_banded), *self.shortfalls]

    def cautions(self, who: str = "the solver") -> list[str]:
        """Return the trouble and the caveats, each saying first whose run it concerns."""
        return [each.about(who) for each in (self.trouble, *self.caveats) if each]


def run_of(problem: Problem, progress: Progress | None = None, **options: Any) -> Run:
    """Solve the problem and inspect the result. Only a solve with a tolerance calls `progress`."""
    model, solver = problem.model, problem.solver
    if tolerance_of(solver):
        solved = problem.solve_to_tolerance(progress=progress, **options)
        shortfalls = (
            *cautions_of_events(problem, solved),
            shortfall(model, solved),
            unfound_pulses(solved.found_all_pulses),
        )
        return Run(solution_of(problem, solved), solved.losses, tuple(filter(None, shortfalls)))
    run = problem.equal_step_run(**options)
    record = run.run(problem.paths, problem.parabolas, seed=problem.seed)
    solution = solution_of(problem, record)
    limits = *cautions_of_events(problem, record), *_limits(solution, record.states["x"])
    return Run(
        solution=solution,
        losses=record.losses,
        shortfalls=tuple(filter(None, limits)),
        instability=run.instability(record),
        fallback_share=fallback_share(record, problem.steps),
        hidden=run.hidden_pulse(record),
        stabler="" if model.calculus else stabler_than(solver),
    )


def cautions_of_events(problem: Problem, record: Record) -> Iterator[Caution]:
    """Yield the cautions about the model's events."""
    if not (model := problem.model).events:
        return
    yield from cautions.holds_at_start(model, problem.x0)
    yield from cautions.overruns(model, record.totals)
    if tolerance_of(problem.solver):
        yield from cautions.endless(model, record.totals)
    else:
        yield cautions.missed_crossings(model, record.totals, (model.t1 - model.t0) / problem.steps)


def _limits(solution: Solution, x: np.ndarray) -> Iterator[Caution | None]:
    """Yield a caution for each way in which the solver, or its equal steps, miss the model."""
    model, solver = solution.model, solution.solver
    h, points = (model.t1 - model.t0) / (len(solution.t) - 1), some_points(solution)
    yield stepped_over(model, x)
    yield method_of(solver).caveat(model, *points)
    if isinstance(solver, Solver):
        yield roughness(model, solver, x)
        yield overconfidence(model, solver)
        yield swamped_residual(solver, h)
        yield off_centre(model, solver, *points, h)
    elif has_band(solver):
        yield negative_variance(solution.cov)


def some_points(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Return a few states along the first paths, and their times."""
    spaced = slice(None, -1, max(1, len(solution.t) // _SOME_TIMES))
    x = solution.mean[:_SOME_PATHS, spaced]
    return x.reshape(-1, x.shape[2]), np.tile(solution.t[spaced], len(x))


def trouble(losses: Losses, instability: Instability | None, stabler: str = "") -> Caution | None:
    """Say what went wrong in a run, and what to try."""
    unstable = instability.describe(stabler) if instability else None
    return losses.message(stabler) or unstable


def caveats(
    model: SDE,
    share: float = 0.0,
    hidden: HiddenPulse | None = None,
    x: np.ndarray | None = None,
    is_banded: bool = True,
) -> list[Caution]:
    """Say why a run may not be sound, if the share `share` of the steps of `x` fell back."""
    outside = overshoot(model, x) if x is not None and share > edge.MAX_FALLBACK_SHARE else None
    at_switch = share > 0 and edge.has_switch(model)
    fell_back = edge.caution(share, at_switch=at_switch, outside=outside, has_band=is_banded)
    return list(
        filter(None, [edge.unsolved_jump(model), hidden.describe() if hidden else None, fell_back])
    )


def fallback_share(record: Record, steps: int) -> float:
    """Return the share of steps that fell back to Euler–Maruyama, on the paths not lost."""
    counts = record.fallback_counts[~record.losses.lost, -1]
    return float(counts.mean()) / steps if counts.size else 0.0
