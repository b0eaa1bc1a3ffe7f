"""This module holds what a solver returns, and calibrates it."""

import dataclasses
import functools
import reprlib
from typing import ClassVar, NoReturn

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Bool, Float, Int

from pnsde_core import validation
from pnsde_core.cautions import Code, warn
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.between import between
from pnsde_core.solvers.brownian import Brownian, on_grid
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solver import Solver, SolverOrName, eta_of, has_band, label, method_of
from pnsde_core.solvers.table import Spread
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

FITTED_INSTEAD = Code("fitted-instead-of-local")

_ROUNDING = 1e-14  # A fitted band below this share of each coordinate measures only rounding.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A `Solution` holds N paths with their bands, reported on a grid of K steps.

    For the mixture filter and the conditional solver, `mean` and `cov` describe the whole error so
    far, given the Brownian path. For the other two they describe one step, taken from the
    previous `sample`. A classical scheme has no band: `mean` and `sample` are its path, and `cov`
    is NaN. `mean` and `cov` are read-only, so copy them to change them.

    Attributes:
        t: The grid, (K+1,).
        mean: (N, K+1, d).
        cov: (N, K+1, d, d).
        eta: The prior's η. After "mle" calibration it is the estimate for each path, (N,).
        diverged_at: When each path blew up or left the model's domain, (N,); infinity if it never
            did. From that time on the path is NaN.
        calibration: None, "mle" or "local".
    """

    t: Float[np.ndarray, " times"]
    mean: Float[np.ndarray, "paths times d"]
    cov: Float[np.ndarray, "paths times d d"]
    eta: float | Float[np.ndarray, " paths"]
    diverged_at: Float[np.ndarray, " paths"]
    calibration: str | None
    _problem: Problem
    _record: Record

    _COLUMNS: ClassVar[tuple[str, ...]] = "mean", "std", "sample"

    def __post_init__(self) -> None:
        for array in (self.t, self.mean, self.cov, self.diverged_at):
            array.setflags(write=False)

    @property
    def model(self) -> SDE:
        """This is the SDE that was solved."""
        return self._problem.model

    @property
    def solver(self) -> SolverOrName:
        """This is the solver that was used."""
        return self._problem.solver

    @functools.cached_property
    def std(self) -> Float[np.ndarray, "paths times d"]:
        """This is the standard deviation of each coordinate, (N, K+1, d)."""
        return deviations(self.cov)

    @functools.cached_property
    def sample(self) -> Float[np.ndarray, "paths times d"]:
        """This is one draw from each path's band, (N, K+1, d). It may be made on first use."""
        if method_of(self.solver).spread is not Spread.CARRIED:
            return self._record.states["x"]
        options = {"local": True} if self.calibration == "local" else {}
        drawn = "sample" in self._record.states and not options
        record = self._record if drawn else self._problem.record(sampled=True, **options)
        scale = np.reshape(self.eta / eta_of(self.solver), (-1, 1, 1))
        return self.mean + scale * (record.states["sample"] - record.states["x"])

    @functools.cached_property
    def fallbacks(self) -> Bool[np.ndarray, "paths steps"]:
        """This says which steps fell back to Euler–Maruyama, (N, K).

        A step does so at a switch in the noise, or at an edge of its domain.
        """
        return np.diff(self._record.fallback_counts, axis=1) > 0

    @functools.cached_property
    def steps_taken(self) -> Int[np.ndarray, "paths steps"]:
        """This counts the steps within each reported one, (N, K). Without a tolerance it is 1."""
        if "steps" not in self._record.states:
            return np.ones((len(self.mean), len(self.t) - 1), dtype=int)
        return np.diff(self._record.states["steps"], axis=1).astype(int)

    @functools.cached_property
    def horizon(self) -> Float[np.ndarray, " paths"]:
        """This is the time up to which each path can be trusted, (N,).

        Up to it, the band is within the tolerance and the audit agrees. With no tolerance, it is
        the last time that the path reached.
        """
        if isinstance(self._record, AdaptiveRecord):
            return self._record.horizon()
        return self.t[np.searchsorted(self.t, self.diverged_at) - 1]

    def at(self, times: ArrayLike) -> "Solution":
        """Return the mean and the band at any times of the span, as a `Solution`.

        At a step it equals this solution. Between the steps the band swells, as it includes the
        part of the Brownian path that the solver has not seen. So a tolerance does not hold there.
        This is the project's own addition, for the mixture filter and the conditional solver.

        The result has `t`, `mean`, `cov`, `std` and `to_frame`, but no `sample` and no steps.
        """
        model, solver = self.model, self.solver
        if method_of(solver).spread is not Spread.CARRIED:
            why = "is that of a single step" if has_band(solver) else "is unknown"
            raise ValueError(
                f"{label(solver)} has no band between its steps, as its covariance {why}. Solve "
                "with Solver('mixture', ...) or Solver('conditional')."
            )
        t = _times_within(model, times)
        numbers = model.dimension * (1 + 2 * model.dimension)
        validation.fits_in_memory(paths=len(self.mean), steps=len(t), numbers_each=numbers)
        mean, cov = moments_at(self, t, len(self.mean))
        rest = self.eta, self.diverged_at, self.calibration, self._problem, self._record
        return SolutionAtTimes(t, mean, cov, *rest, whole=self)

    def brownian(self, steps: int | None = None) -> Brownian:
        """Return the same Brownian paths on K·2ʲ equal steps, for any other solver."""
        return on_grid(self._problem.forest(), self._problem.steps if steps is None else steps)

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table with the columns path, t, coordinate, mean, std and sample."""
        index = pd.MultiIndex.from_product(
            [range(len(self.mean)), self.t, self.model.names], names=["path", "t", "coordinate"]
        )
        columns = {name: getattr(self, name).ravel() for name in self._COLUMNS}
        return pd.DataFrame(columns, index).reset_index()

    def __repr__(self) -> str:
        paths, times, d = self.mean.shape
        return (
            f"Solution(paths={paths}, steps={times - 1}, dimension={d}, solver={self.solver}, "
            f"calibration={self.calibration!r})"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SolutionAtTimes(Solution):
    """This is what `Solution.at` returns. `whole` is the solution on its own steps."""

    whole: Solution

    _COLUMNS = "mean", "std"

    def _needs_steps(self) -> NoReturn:
        raise AttributeError(
            "A solution at chosen times has no sample and no steps. Ask the solution that it came "
            "from."
        )

    sample = fallbacks = steps_taken = property(_needs_steps)

    @functools.cached_property
    def horizon(self) -> Float[np.ndarray, " paths"]:
        return self.whole.horizon

    def at(self, times: ArrayLike) -> Solution:
        return self.whole.at(times)

    def __repr__(self) -> str:
        return f"{self.whole!r}.at({len(self.t):,} times)"


def moments_at(solution: Solution, t: np.ndarray, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the covariance of the first `paths` paths, at any times of the span."""
    record, options = solution._record, {}
    if solution.calibration == "local":
        record = dataclasses.replace(record, states=record.states | {"cov": solution.cov})
        options = {"local": True}
    mean, own, unseen = between(solution._problem.first(paths), record, t, **options)
    scale = np.reshape(solution.eta / eta_of(solution.solver), (-1, 1, 1, 1))[:paths]
    return mean, scale**2 * own + unseen


def _times_within(model: SDE, times: ArrayLike) -> np.ndarray:
    """Return a copy of one time or of a list of them, once they are known to lie in the span."""
    t = np.atleast_1d(validation.finite_array("times", times)).copy()
    if t.ndim != 1 or not t.size:
        raise ValueError(
            f"times must be a number or a flat list of one or more; got the shape {t.shape}."
        )
    rounding = 4 * np.spacing(max(abs(model.t0), abs(model.t1)))
    if (outside := t[(t < model.t0 - rounding) | (t > model.t1 + rounding)]).size:
        raise ValueError(
            f"times must lie in the span, from {model.t0:.15g} to {model.t1:.15g}; got "
            f"{outside[0].item()!r}. To go further, solve model.with_span(t0, t1)."
        )
    return t


def require_solution(solution: object) -> Solution:
    if not isinstance(solution, Solution):
        raise ValueError(f"Expected a Solution, as from solve; got {reprlib.repr(solution)}.")
    return solution


def problem_of(solution: Solution) -> Problem:
    return solution._problem


def adaptive_record_of(solution: Solution) -> AdaptiveRecord | None:
    return solution._record if isinstance(solution._record, AdaptiveRecord) else None


def deviations(cov: Float[np.ndarray, "*batch d d"]) -> Float[np.ndarray, "*batch d"]:
    """Return the standard deviations of each covariance matrix."""
    # Rounding can leave a variance that should be zero just below it.
    return np.sqrt(np.maximum(np.einsum("...ii->...i", cov), 0))


def solution_of(problem: Problem, record: Record) -> Solution:
    """Wrap a record as an uncalibrated solution."""
    model, states = problem.model, record.states
    t = np.linspace(model.t0, model.t1, problem.steps + 1)
    cov = np.broadcast_to(states.get("cov", np.nan), (*states["x"].shape, model.dimension))
    if record.losses.lost.any():
        cov = np.where((t >= record.losses.at[:, None])[..., None, None], np.nan, cov)
    mean = states.get("mean", states["x"])
    return Solution(t, mean, cov, eta_of(problem.solver), record.losses.at, None, problem, record)


def eta_factors(record: Record, steps: int) -> Float[np.ndarray, " paths"]:
    """Return the factor on a mixture filter's η² that fits each path's residuals best.

    It is 0 where they are only rounding, as when the filter is exact.
    """
    x, last = record.states["x"], np.trace(record.states["cov"][:, -1], axis1=1, axis2=2)
    factors = record.totals["misfit"] / (steps * x.shape[2])
    needed = np.sqrt(factors * last) / _ROUNDING  # The size at which this band is rounding.
    suspects = np.flatnonzero(needed < record.peak)
    sizes = np.abs(x[suspects]).max(axis=1)
    factors[suspects[((needed[suspects, None] < sizes) | (sizes == 0)).all(axis=1)]] = 0
    return np.where(record.losses.lost, np.nan, factors)


def calibrate(solution: Solution, method: str = "mle") -> Solution:
    """Calibrate a mixture filter's covariances, path by path. The mean stays as it is.

    "mle" is the paper's quasi maximum-likelihood estimate of η (Proposition 3.1). Its band
    narrows with the error only from the prior's order 2. "local", this project's extension,
    estimates each step's error from its own correction. It needs the "drift_only" variant, and
    above order 1 gives way to "mle" with a warning. A solution that is no filter's has no η, and is
    returned as it is.
    """
    validation.one_of("calibration method", method, ("mle", "local"))
    solver, problem = require_solution(solution).solver, solution._problem
    if not (isinstance(solver, Solver) and method_of(solver).is_filter):
        return solution
    if isinstance(solution, SolutionAtTimes):
        return calibrate(solution.whole, method).at(solution.t)
    if method not in method_of(solver).calibrations:
        raise ValueError(
            f"Only the mixture filter can be calibrated; got {solver.algorithm!r}, whose "
            "covariance is that of a single step. Solve with Solver('mixture', ...)."
        )
    if method == "local" and solver.order > 1:
        # The check can recommend this order to a program that expects drift-only.
        text = (
            f"Order {solver.order} has no local calibration, so η is fitted instead, as by 'mle'."
        )
        warn([FITTED_INSTEAD.caution(text)], UserWarning)
        method = "mle"
    if method == "mle":
        ratio = eta_factors(solution._record, problem.steps)
        cov = solution._record.states["cov"] * ratio[:, None, None, None]
        eta = solver.eta * np.sqrt(ratio)
        return dataclasses.replace(solution, cov=cov, eta=eta, calibration=method)
    if solver.variant != "drift_only":
        raise ValueError(
            "Local calibration needs variant='drift_only'; got 'paper'. The paper's residual is "
            "dominated by the known jump in the parabola's slope, so its correction does not "
            "measure the step's error. Solve with Solver(variant='drift_only'), or use 'mle'."
        )
    local = problem.record(local=True)
    if (local.losses.at < solution.diverged_at).any():
        raise ValueError(
            "Local calibration needs the drift's Jacobian, which is not finite along the paths "
            f"from t = {local.losses.at.min():.4g}. Smooth the drift there, or use 'mle'."
        )
    return dataclasses.replace(
        solution, cov=local.states["cov"], eta=solver.eta, calibration=method
    )
