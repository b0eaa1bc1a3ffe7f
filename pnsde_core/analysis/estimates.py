"""This module puts any solver's band in one form, a mean and a standard deviation on each path.

| Spread  | The band                            | Is to hold                          |
|---------|-------------------------------------|-------------------------------------|
| CARRIED | The solver's own covariance         | The reference on that path          |
| RUNS    | That of many runs on each path      | The same                            |
| LAW     | One step's density, from the truth  | The reference at the next time      |
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from pnsde_core.analysis.events.astride import astride_caution
from pnsde_core.analysis.full_path import Curve, FullPath, curve_between, full_path_of
from pnsde_core.analysis.reference.truth import Paths, Truth
from pnsde_core.solvers.calibrate import calibrate
from pnsde_core.solvers.solution import deviations, record_of
from pnsde_core.solvers.solver import (
    Solver,
    SolverOrName,
    eta_of,
    label,
    method_of,
    require_solver,
    tolerance_of,
)
from pnsde_core.solvers.table import Spread
from pnsde_core.solvers.transition import checked_transition

# These are empirical. Larger values steady a band that is made from runs, and take longer.
RUNS = 64  # On each Brownian path.
_MOST_PATHS_WITH_RUNS = 64

# Past this share of the times, being astride an event is warned of. It is empirical: a smaller one
# does not move a coverage.
_OFTEN_ASTRIDE = 0.005

_NUMBERS_IN_RUNS, _NUMBERS_IN_DENSITIES = 2**23, 2**17  # These limit memory.


class Estimate(NamedTuple):
    """An estimate is a band beside the reference, on as many paths as the size limit allows."""

    truth: Paths
    mean: Paths
    std: Paths
    kept: Bool[np.ndarray, " paths"]  # By both the solver and the reference.
    eta: float  # On the first path.
    cautions: list[str]
    steps: float | None = None  # The mean for a path, if the solver chose them.
    full_path: FullPath | None = None
    between: Curve | None = None  # The first path between its steps, if that was asked for.
    astride: Bool[np.ndarray, "paths times"] | None = None  # Where an event lies between the two.

    @property
    def mostly_lost(self) -> bool:
        return bool(2 * self.kept.sum() < len(self.kept))


def estimate(
    truth: Truth,
    solver: SolverOrName,
    calibration: str | None,
    coarser: int = 1,
    between: bool = False,
) -> Estimate:
    """Return a solver's band on the truth's paths, with steps `coarser` times as long."""
    spread = method_of(solver).spread
    numbers_per_path = truth.brownian.steps // coarser * truth.model.dimension**2
    if spread is Spread.LAW:
        return _of_densities(
            truth.first(max(2, _NUMBERS_IN_DENSITIES // numbers_per_path)),
            require_solver(solver),
            coarser,
        )
    if spread is Spread.RUNS:
        paths = int(
            np.clip(_NUMBERS_IN_RUNS // (RUNS * numbers_per_path), 2, _MOST_PATHS_WITH_RUNS)
        )
        return _of_runs(truth.first(paths), solver, coarser)
    run = truth.solve(solver, coarser=coarser)
    solution = run.solution
    if calibration and not run.losses.mostly_lost:
        solution = calibrate(solution, calibration)
    cautions = run.cautions(label(solver)) + (truth.cautions(solution.mean) if coarser == 1 else [])
    eta, kept = float(np.ravel(solution.eta)[0]), truth.survivors(solution)
    steps, full_path, astride = None, None, None
    if tolerance_of(solver):
        steps, full_path = float(solution.steps_taken.sum(axis=1).mean()), full_path_of(solution)
        astride = truth.astride(record_of(solution).states)
        if astride.mean() > _OFTEN_ASTRIDE:
            cautions.append(astride_caution(astride))
    exact, curve = (
        truth.paths[:, ::coarser],
        curve_between(solution, full_path) if between else None,
    )
    return Estimate(
        exact, solution.mean, solution.std, kept, eta, cautions, steps, full_path, curve, astride
    )


def _of_runs(truth: Truth, solver: SolverOrName, coarser: int) -> Estimate:
    """Make the band from the spread of many runs on each Brownian path."""
    run, exact = truth.solve(solver, coarser=coarser, runs=RUNS), truth.paths[:, ::coarser]
    draws = run.solution.sample.reshape(len(exact), RUNS, *exact.shape[1:])
    kept = ~(run.losses.lost.reshape(-1, RUNS).any(axis=1) | truth.losses.lost)
    mean, std = draws.mean(axis=1), draws.std(axis=1, ddof=1)
    cautions = run.cautions(label(solver)) + (truth.cautions(mean) if coarser == 1 else [])
    return Estimate(exact, mean, std, kept, eta_of(solver), cautions)


def _of_densities(truth: Truth, solver: Solver, coarser: int) -> Estimate:
    """Make the band from each step's density, started from the reference."""
    exact, t, kept = truth.paths[:, ::coarser], truth.t[::coarser], ~truth.losses.lost
    starts = exact[kept, :-1]
    times = np.broadcast_to(t[:-1], starts.shape[:2])
    ends, cov, caution = checked_transition(truth.model, solver, starts, times, t[1] - t[0])
    mean, std = exact.copy(), np.zeros_like(exact)
    mean[kept, 1:], std[kept, 1:] = ends, deviations(np.asarray(cov))
    cautions: list[str] = [caution.about(label(solver))] if caution else []
    return Estimate(exact, mean, std, kept, eta_of(solver), cautions + truth.cautions())
