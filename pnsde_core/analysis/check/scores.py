"""This module measures a solver's run against the check's reference."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.analysis import cost
from pnsde_core.analysis.calibration import standardise
from pnsde_core.analysis.check.survey import TIMES, Survey
from pnsde_core.analysis.reference import Truth
from pnsde_core.analysis.reference.truth import Paths
from pnsde_core.solvers.solution import deviations
from pnsde_core.solvers.solver import Solver, method_of

# This many standard errors are added to an error. They are empirical: more makes the advice hold on
# more fresh paths, and asks for more steps. The wider margin is for where a rare, sensitive path
# may have been missed.
USUAL_MARGIN, WIDE_MARGIN = 2, 4

# At least this share of a band's variance is taken to show against the reference. It is empirical:
# less would inflate Z where the reference is hardly better than the solver.
_LEAST_VISIBLE = 1 / 4

Errors = Float[np.ndarray, " times"]


class Score(NamedTuple):
    """A score says how one run did. Its errors are shares of the scale, on the worst coordinate."""

    solver: Solver
    steps: int  # As `solve` takes them.
    mean_steps: float  # Those that a path took.
    errors: Errors
    relative_error_bar: float  # The largest error's standard error, over that error.
    z: Paths  # On the reference's paths.
    states: dict[str, np.ndarray]
    fitted_eta: float | None = None  # With which the band was scored, in place of the solver's.

    @property
    def solver_to_use(self) -> Solver:
        """This is the solver that gives the band which was scored."""
        return dataclasses.replace(self.solver, eta=self.fitted_eta or self.solver.eta)

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def paths(self) -> int:
        return len(self.states["x"])

    def ruled_out(self) -> "Score":
        """Return the same score with an infinite error, so that it is never recommended."""
        return self._replace(errors=self.errors + np.inf)


class Judge(NamedTuple):
    """A judge scores runs on the survey's paths, with a reference on the first of them."""

    survey: Survey
    reference: Truth

    @property
    def reference_errors(self) -> Errors:
        """These are the reference's own errors, as shares of the scale."""
        variance = self.reference.accounts.variance[~self.reference.losses.lost]
        return error_bound(self.survey, variance, margin=0)[0]

    def score(
        self,
        solver: Solver,
        steps: int,
        states: dict[str, np.ndarray],
        set_aside: Bool[np.ndarray, " paths"] | None = None,
    ) -> Score:
        """Score a run by the larger of its band on all paths and its measured error on some.

        A filter's band is not taken at its word. Lost paths and those `set_aside` do not count.
        """
        survey, reference, x = self.survey, self.reference, states["x"]
        shared, stride = min(len(x), len(reference.paths)), TIMES // (x.shape[1] - 1)
        kept = ~survey.losses.lost[: len(x)]
        kept[:shared] &= ~reference.losses.lost[:shared]
        if set_aside is not None:
            kept &= ~set_aside
        exact = reference.paths[:shared, ::stride]
        unresolved = reference.accounts.variance[:shared, ::stride]
        with np.errstate(all="ignore"):
            band = variances(states)
            measured = ((x[:shared] - exact) ** 2 + unresolved)[kept[:shared]]
            # What the reference has not resolved either cannot show in the gap between the two.
            std = np.sqrt(np.fmax(band[:shared] - unresolved, _LEAST_VISIBLE * band[:shared]))
            gaps = np.abs(x[:shared] - exact).max(axis=1, keepdims=True)
            is_exact = gaps <= survey.rounding * survey.scale
            z = np.where(is_exact, np.nan, standardise(exact, x[:shared], std))[kept[:shared]]
        if solver.tolerance:
            margin, mean_steps = USUAL_MARGIN, float(states["steps"][kept, -1].mean())
        else:  # On equal steps nothing holds back a rare, sensitive path.
            margin, mean_steps = WIDE_MARGIN, float(steps)
        squares = measured if method_of(solver).is_filter else band[kept]
        errors, error_bar = error_bound(survey, squares, margin)
        errors = np.maximum(errors, error_bound(survey, measured, margin=0)[0])
        return Score(solver, steps, mean_steps, errors, error_bar, z, states)

    def work(self, score: Score) -> float:
        """Return the work that the run spent on each path."""
        return cost.work(self.survey.model, score.solver, score.mean_steps)


def error_bound(survey: Survey, squares: Paths, margin: float) -> tuple[Errors, float]:
    """Return the root mean square over paths, with `margin` standard errors added.

    It is a share of the scale, on the worst coordinate. Its relative standard error comes second.
    """
    with np.errstate(all="ignore"):
        rms = np.sqrt(squares.mean(axis=0))
        error_bars = np.nan_to_num(squares.std(axis=0) / (2 * rms**2 * len(squares) ** 0.5))
        errors = np.nan_to_num(
            rms * (1 + margin * error_bars) / survey.scale, nan=np.inf, posinf=np.inf
        )
    return errors.max(axis=1), float(error_bars.flat[errors.argmax()])


def horizon_of(survey: Survey, errors: Errors) -> float:
    """Return the last time up to which the errors are all within the tolerance."""
    return float(survey.t[np.logical_and.accumulate(errors[1:] <= survey.tolerance).sum()])


def variances(states: dict[str, np.ndarray]) -> Paths:
    """Return the variance of a run's band on each path, even where all paths share one."""
    return np.broadcast_to(deviations(states["cov"]) ** 2, states["x"].shape)


def roughly(steps: float) -> str:
    """Write a number of steps to two significant digits."""
    return f"{float(f'{steps:.2g}'):,.0f}"
