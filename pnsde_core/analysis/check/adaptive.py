"""This module tries the solver with a tolerance, and tightens it until it meets the check's.

The two tolerances differ. The solver's is a share of each path's range, and the check's is a share
of the standard deviation over all paths.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from pnsde_core.analysis.check.scores import (
    USUAL_MARGIN,
    WIDE_MARGIN,
    Judge,
    Score,
    error_bound,
    variances,
)
from pnsde_core.analysis.check.survey import FEWEST_PATHS, TIMES, AdaptiveSurvey, covered_paths
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.analysis.reference.adaptive import mean_steps
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.tolerance.run import BUDGET, AdaptiveRecord

# These are empirical. Larger values settle more models, and take longer.
_ROUNDS = 4  # Of tightening.
_MOST_TIGHTENING = 10  # In one round.
_MORE_STEPS = 4  # By this factor the limit on steps grows, once most paths are known to fit it.
_MOST_MISSED = 0.25  # Of the paths. Past it, a tighter tolerance would be out of reach as well.
_MOST_SET_ASIDE = 0.15  # Of the paths.

# These are empirical, and describe a usual run. A wrong value only wastes work.
_PASSES = 2  # Of a path that is solved to a tolerance.
_USUAL_RANGE = 6  # Of one path, in units of the scale.

PILOT_PATHS = 2  # Two paths show cheaply where an attempt is hopeless.


class WholePaths(NamedTuple):
    """This records a solver that keeps paths within its own tolerance, though not the check's."""

    solver: Solver
    mean_steps: float
    successes: int  # Among the first `FEWEST_PATHS` paths.


@dataclasses.dataclass(frozen=True, eq=False)
class AdaptiveRun:
    """An adaptive run is what `solve` gives with one tolerance, on the survey's first paths."""

    survey: AdaptiveSurvey
    solver: Solver
    record: AdaptiveRecord

    @property
    def tolerance(self) -> float:
        """This is the solver's tolerance, and not the check's."""
        return self.record.tolerance

    @property
    def missed(self) -> Bool[np.ndarray, " paths"]:
        return self.record.misses()

    @property
    def set_aside(self) -> Bool[np.ndarray, " paths"]:
        """These few paths miss only for the check's limit on steps. `solve` has a larger one."""
        missed = self.missed
        return missed & (self.record.budget < BUDGET) & (missed.mean() <= _MOST_SET_ASIDE)

    @functools.cached_property
    def judge(self) -> Judge:
        """This judge's reference is the same run again, with far shorter steps."""
        return self.judge_within(self.survey.allowance)

    @functools.cached_property
    def score(self) -> Score:
        return self.judge.score(self.solver, TIMES, self.record.states, self.set_aside)

    @functools.cached_property
    def whole_paths(self) -> WholePaths | None:
        """This is `solve` with the check's tolerance as its own, if that holds on the first paths.

        A spike can put a path's range far above the scale, and this is then the looser measure.
        """
        survey, tolerance = self.survey, min(self.survey.tolerance, 1)
        solver = Solver("conditional", tolerance=tolerance)
        limited = dataclasses.replace(solver, max_steps=max(self._most_steps, self.record.budget))
        for paths in (PILOT_PATHS, FEWEST_PATHS):
            record = survey.problem(limited, paths).solve_to_tolerance()
            successes = int((record.horizon() == survey.model.t1).sum())
            if successes < paths - 1:
                return None
        return WholePaths(solver, mean_steps(record), successes)

    def judge_within(self, allowance: float) -> Judge:
        """Return a judge whose reference takes about `allowance` steps in all."""
        problem = self.survey.problem(self.solver, len(self.record.peak))
        return Judge(self.survey, truth_for(Request.to_measure(problem, self.record, allowance)))

    def with_more_steps(self) -> AdaptiveRecord | None:
        """Solve two paths with as many steps as the allowance covers, if that is more."""
        if self._most_steps <= self.record.budget:
            return None
        solver = dataclasses.replace(self.solver, max_steps=self._most_steps)
        return self.survey.problem(solver, PILOT_PATHS).solve_to_tolerance()

    def tightened(self, factor: float) -> "AdaptiveRun":
        """Return the run whose tolerance is about `factor` times this one's."""
        return solve(self.survey, _tightened(self.solver, factor))

    @property
    def _most_steps(self) -> int:
        return min(BUDGET, 2 ** round(math.log2(2 * self.survey.allowance)))


def solve(survey: AdaptiveSurvey, solver: Solver) -> AdaptiveRun:
    """Solve as many paths as the allowance covers, or only a few if most of those miss.

    If most fit the check's first limit on steps, the others get a larger one.
    """
    pilot = survey.problem(solver, FEWEST_PATHS).solve_to_tolerance()
    first = AdaptiveRun(survey, solver, pilot)
    if first.missed.mean() > 0.5:
        return first
    first_limit = survey.solver.max_steps or BUDGET
    larger_limit = max(first_limit, min(_MORE_STEPS * first_limit, BUDGET))
    if solver.max_steps != larger_limit:
        solver = dataclasses.replace(solver, max_steps=larger_limit)
        if first.missed.any():
            pilot = survey.problem(solver, FEWEST_PATHS).solve_to_tolerance()
    paths = covered_paths(survey.allowance / _PASSES, pilot, len(survey.x))
    record = survey.problem(solver, paths).solve_to_tolerance() if paths > FEWEST_PATHS else pilot
    return AdaptiveRun(survey, solver, record)


def meet_tolerance(survey: AdaptiveSurvey) -> AdaptiveRun:
    """Tighten the solver's tolerance until it meets the check's, or is out of reach."""
    # A spike's range allows a rare path an error that a few paths would not show.
    solver, ranges = survey.solver, survey.record.ranges[~survey.losses.lost]
    if (spikiness := (np.median(ranges, axis=0) / survey.scale).max()) > _USUAL_RANGE:
        solver = _tightened(solver, max(_USUAL_RANGE / spikiness, 1 / _MOST_TIGHTENING))
    # Where a few paths make most of the error, the first guess must pass with room to spare.
    run, margin = solve(survey, solver), WIDE_MARGIN
    for _ in range(_ROUNDS - 1):
        if run.missed.mean() > _MOST_MISSED:
            break
        band = variances(run.record.states)[~(run.record.losses.lost | run.set_aside)]
        error = error_bound(survey, band, margin)[0].max()
        # The score needs a reference, which is worth solving only once the band has passed.
        if error <= survey.tolerance and (error := run.score.error) <= survey.tolerance:
            break
        run = run.tightened(max(survey.tolerance / error, 1 / _MOST_TIGHTENING))
        margin = USUAL_MARGIN
    return run


def as_advice(run: AdaptiveRun) -> Score:
    """Return the run's score, without the check's limit on steps where the default will do."""
    if run.score.error > run.survey.tolerance or run.record.budget > BUDGET:
        return run.score
    return run.score._replace(solver=dataclasses.replace(run.solver, max_steps=None))


def _tightened(solver: Solver, factor: float) -> Solver:
    """Multiply the tolerance by `factor`, and round it down to 1, 2 or 5 times a power of ten."""
    wanted = (solver.tolerance or 1) * factor
    decade = 10.0 ** math.floor(math.log10(wanted))
    digit = max(k for k in (1, 2, 5) if k <= wanted / decade + 1e-9)
    return dataclasses.replace(solver, tolerance=float(f"{digit * decade:.1g}"))
