"""This module holds what a solver returns, and makes a pytree of it."""

import dataclasses
import functools
import reprlib
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Bool, Float, Int

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_key, is_traced, numpy_for, require_untraced
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.equal_steps.traced import nan_where
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.between import between
from pnsde_core.solvers.brownian import Brownian, on_grid
from pnsde_core.solvers.events import firings
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solver import SolverOrName, eta_of, has_band, label, method_of
from pnsde_core.solvers.table import Spread
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

_ARRAYS = "t", "mean", "cov", "eta", "diverged_at"

_Value = TypeVar("_Value")


def _cached(compute: Callable[[Any], _Value]) -> Callable[[Any], _Value]:
    """Keep a property's value, unless that is a tracer, which would outlive its transform."""

    @functools.wraps(compute)
    def cached(self: Any) -> _Value:
        if compute.__name__ in vars(self):
            return vars(self)[compute.__name__]
        if not is_traced(value := compute(self)):
            vars(self)[compute.__name__] = value
        return value

    return cached


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A `Solution` holds N paths with their bands, reported on a grid of K steps.

    For the mixture filter and the conditional solver, `mean` and `cov` describe the whole error so
    far, given the Brownian path. For the other two they describe one step, taken from the
    previous `sample`. A classical scheme has no band: `mean` and `sample` are its path, and `cov`
    is NaN. `mean` and `cov` are read-only, so copy them to change them.

    It is a pytree, so it can enter and leave a JAX transform. `jax.vmap` puts its own axis first.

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
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    @property
    def model(self) -> SDE:
        """This is the SDE that was solved."""
        return self._problem.model

    @property
    def solver(self) -> SolverOrName:
        """This is the `Solver` that was used, or the scheme's name, or a wrapper of your step."""
        return self._problem.solver

    @property
    @_cached
    def std(self) -> Float[np.ndarray, "paths times d"]:
        """This is the standard deviation of each coordinate, (N, K+1, d)."""
        return deviations(self.cov)

    @property
    @_cached
    def sample(self) -> Float[np.ndarray, "paths times d"]:
        """This is one draw from each path's band, (N, K+1, d). It may be made on first use."""
        if method_of(self.solver).spread is not Spread.CARRIED:
            return self._record.states["x"]
        options = {"local": True} if self.calibration == "local" else {}
        drawn = "sample" in self._record.states and not options
        record = (
            self._record
            if drawn
            else problem_of(self, may_be_traced=True).record(sampled=True, **options)
        )
        scale = numpy_for(self.mean).reshape(self.eta / eta_of(self.solver), (-1, 1, 1))
        return self.mean + scale * (record.states["sample"] - record.states["x"])

    @property
    @_cached
    def fallbacks(self) -> Bool[np.ndarray, "paths steps"]:
        """This says which steps fell back to Euler–Maruyama, (N, K).

        A step does so at a switch in the noise, or at an edge of its domain.
        """
        if "fallbacks" not in self._record.states:
            return np.zeros(self.mean[..., 1:, 0].shape, dtype=bool)
        return numpy_for(self.mean).diff(self._record.states["fallbacks"]) > 0

    @property
    @_cached
    def steps_taken(self) -> Int[np.ndarray, "paths steps"]:
        """This counts the steps within each reported one, (N, K). Without a tolerance it is 1."""
        if "steps" not in self._record.states:
            return np.ones(self.mean[..., 1:, 0].shape, dtype=int)
        return np.diff(self._record.states["steps"], axis=1).astype(int)

    @property
    @_cached
    def horizon(self) -> Float[np.ndarray, " paths"]:
        """This is the time up to which each path can be trusted, (N,).

        Up to it, the band is within the tolerance and the audit agrees. With no tolerance, it is
        the last time that the path reached.
        """
        if isinstance(self._record, AdaptiveRecord):
            return self._record.horizon()
        xp, t = numpy_for(self.mean), self.t[..., None, :]
        return xp.where(t < self.diverged_at[..., None], t, -np.inf).max(axis=-1)

    @property
    @_cached
    def events(self) -> pd.DataFrame:
        """This lists each firing of the model's events, by path and then by time.

        The columns are path, event (its name), t, and the state just before it. With a tolerance
        the table is made on first use, which takes one more pass.
        """
        self = require_solution(self)
        model, record, x0 = self.model, self._record, self._problem.x0
        starts = np.tile(model.x0, (len(self.mean), 1)) if x0 is None else x0
        if isinstance(record, AdaptiveRecord):
            return firings.table_of(model, starts, record.firings())
        return firings.table_of(model, starts, firings.rows_on_grid(record, self.t))

    def at(self, times: ArrayLike) -> "Solution":
        """Return the mean and the band at any times of the span, as a `Solution`.

        At a step it equals this solution. Between the steps the band swells, as it includes the
        part of the Brownian path that the solver has not seen. So a tolerance does not hold there.
        This is the project's own addition, for the mixture filter, the conditional solver and a
        step of your own that has a band.

        The result has `t`, `mean`, `cov`, `std` and `to_frame`, but no `sample` and no steps.
        """
        self = require_solution(self)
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
        problem = problem_of(self)
        return on_grid(problem.forest(), problem.steps if steps is None else steps)

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table with the columns path, t, coordinate, mean, std and sample."""
        self = require_solution(self)
        index = pd.MultiIndex.from_product(
            [range(len(self.mean)), self.t, self.model.names], names=["path", "t", "coordinate"]
        )
        columns = {name: getattr(self, name).ravel() for name in self._COLUMNS}
        return pd.DataFrame(columns, index).reset_index()

    def __repr__(self) -> str:
        problem = self._problem
        return (
            f"Solution(paths={problem.paths}, steps={problem.steps}, dimension="
            f"{self.model.dimension}, solver={self.solver}, calibration={self.calibration!r})"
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

    @property
    @_cached
    def horizon(self) -> Float[np.ndarray, " paths"]:
        return self.whole.horizon

    @property
    def events(self) -> pd.DataFrame:
        return self.whole.events

    def at(self, times: ArrayLike) -> Solution:
        return self.whole.at(times)

    def __repr__(self) -> str:
        return f"{self.whole!r}.at({len(self.t):,} times)"


def _flattened(solution: Solution) -> tuple[list[tuple[Any, Any]], Any]:
    """Return a solution's arrays by name, and its fixed part."""
    (numbers, static), record = solution._problem.split(), solution._record
    parts = {name: getattr(solution, name) for name in _ARRAYS} | {"_problem": numbers}
    # The record of a tolerance cannot be traced, so it is passed on whole.
    whole = record if isinstance(record, AdaptiveRecord) else None
    parts["_record"] = (
        None if whole else (record.states, record.totals, record.peak, record.losses[:2])
    )
    if isinstance(solution, SolutionAtTimes):
        parts["whole"] = solution.whole
    named = [(jax.tree_util.GetAttrKey(name), part) for name, part in parts.items()]
    return named, (type(solution), solution.calibration, static, whole)


def _unflattened(fixed: Any, parts: Any) -> Solution:
    kind, calibration, static, record = fixed
    solution = object.__new__(kind)
    fields = dict(zip((*_ARRAYS, "_problem", "_record", "whole"), parts, strict=False))
    if not record:
        states, totals, peak, losses = fields["_record"]
        record = Record(states, totals, peak, Losses(*losses))
    problem = static.filled(fields["_problem"])
    # This skips `__post_init__`, as the leaves are the caller's own, and may be of any type.
    vars(solution).update(fields, calibration=calibration, _problem=problem, _record=record)
    vars(solution)["_is_rebuilt"] = True
    return solution


for _kind in (Solution, SolutionAtTimes):
    jax.tree_util.register_pytree_with_keys(_kind, _flattened, _unflattened)


def moments_at(solution: Solution, t: np.ndarray, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the covariance of the first `paths` paths, at any times of the span."""
    record, options = solution._record, {}
    if solution.calibration == "local":
        record = dataclasses.replace(record, states=record.states | {"cov": solution.cov})
        options = {"local": True}
    mean, own, unseen = between(problem_of(solution).first(paths), record, t, **options)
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


def require_solution(solution: object, *, may_be_traced: bool = False) -> Solution:
    """Return one solution, with NumPy's arrays unless it is traced, or raise `ValueError`."""
    if not isinstance(solution, Solution):
        raise ValueError(f"Expected a Solution, as from solve; got {reprlib.repr(solution)}.")
    if np.ndim(solution.mean) != 3:
        raise ValueError(
            f"This is a batch of solutions, whose mean has the shape {np.shape(solution.mean)}. "
            "Do this under jax.vmap too, or take one with jax.tree.map(lambda a: a[0], solution)."
        )
    if may_be_traced and is_traced(solution):
        return solution
    require_untraced("The solution", solution)
    if not vars(solution).get("_is_rebuilt"):
        return solution
    found = jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf)[()], solution)
    if isinstance(found, SolutionAtTimes):
        found = dataclasses.replace(found, whole=require_solution(found.whole))
    return dataclasses.replace(found, _problem=found._problem.on_host())


def problem_of(solution: Solution, *, may_be_traced: bool = False) -> Problem:
    """Return the problem that was solved, or raise `ValueError` if it cannot be solved again."""
    solution = require_solution(solution, may_be_traced=may_be_traced)
    if solution._problem.has_tracer and not is_traced(solution):
        raise ValueError(
            "This solves the model again, but its functions or the step closed over a value that "
            "was traced in a transform which has ended. Do this inside the transform, or pass that "
            "value in the model's params. The solution's t, mean, cov and std are sound."
        )
    return solution._problem


def record_of(solution: Solution) -> Record:
    return solution._record


def stop_times(solution: Solution) -> Float[np.ndarray, " paths"]:
    """Return when an event stopped each path, or infinity if none did."""
    return solution._record.totals.get("stopped_at", np.full(len(solution.mean), np.inf))


def adaptive_record_of(solution: Solution) -> AdaptiveRecord | None:
    return solution._record if isinstance(solution._record, AdaptiveRecord) else None


def deviations(cov: Float[np.ndarray, "*batch d d"]) -> Float[np.ndarray, "*batch d"]:
    """Return the standard deviations of each covariance matrix."""
    # Rounding can leave a variance that should be zero just below it.
    return root(numpy_for(cov).einsum("...ii->...i", cov))


def root(variance: Any) -> Any:
    """Return the square root, which is 0 below 0. In JAX its slope there and at 0 is 0 too."""
    if numpy_for(variance) is np:
        return np.sqrt(np.maximum(variance, 0))
    return jnp.where(variance <= 0, 0, jnp.sqrt(jnp.where(variance <= 0, 1, variance)))


def solution_of(problem: Problem, record: Record) -> Solution:
    """Wrap a record as an uncalibrated solution."""
    model, states = problem.model, record.states
    t, xp = np.linspace(model.t0, model.t1, problem.steps + 1), numpy_for(states)
    cov = xp.broadcast_to(states.get("cov", np.nan), (*states["x"].shape, model.dimension))
    if xp is not np:
        cov = nan_where(t >= record.losses.at[:, None], cov)
    elif record.losses.lost.any():
        cov = np.where((t >= record.losses.at[:, None])[..., None, None], np.nan, cov)
    mean = states.get("mean", states["x"])
    return Solution(
        xp.asarray(t), mean, cov, eta_of(problem.solver), record.losses.at, None, problem, record
    )
