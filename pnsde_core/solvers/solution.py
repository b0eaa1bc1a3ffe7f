"""What a solver returns, and its calibration."""

import dataclasses
import functools
import reprlib
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from pnsde_core import validation
from pnsde_core.cautions import Caution
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.diagnostics.pulses import Hidden
from pnsde_core.engine.diagnostics.stability import Instability
from pnsde_core.engine.equal_steps.run import EqualStepRun, Record
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.tree.nodes import Forest, keys_of
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian, on_grid, parabolas_for, sample_brownian
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.overshoot import overshoot
from pnsde_core.solvers.solver import Solver, equal_step_run, method_of
from pnsde_core.solvers.table import Spread
from pnsde_core.solvers.thin_features import stepped_over
from pnsde_core.solvers.tolerance.run import AdaptiveRecord, solve_to_tolerance
from pnsde_core.solvers.tolerance.shortfall import shortfall, unfound_pulses


class Problem(NamedTuple):
    """The checked arguments of `solve`: enough to run over the same paths again."""

    model: SDE
    solver: Solver
    steps: int
    paths: int
    seed: int
    parabolas: Parabolas | None  # With a tolerance, they may be on a finer grid than `steps`.
    x0: Float[np.ndarray, "paths d"] | None

    def march(self, **options: Any) -> EqualStepRun:
        return equal_step_run(self.model, self.solver, self.steps, x0=self.x0, **options)

    def forest(self) -> Forest:
        known = self.parabolas or parabolas_for(
            self.model, sample_brownian(self.model, self.steps, self.paths, self.seed)
        )
        return Forest(
            self.steps, self.model.t1 - self.model.t0, known, keys_of(self.seed, self.paths)
        )

    def solve_to_tolerance(self, **options: Any) -> AdaptiveRecord:
        tolerance, max_steps = self.solver.tolerance or 1, self.solver.max_steps
        return solve_to_tolerance(
            self.model, self.forest(), tolerance, max_steps, self.x0, **options
        )

    def run(self, **options: Any) -> Record:
        if self.solver.tolerance:
            return self.solve_to_tolerance(**options)
        return self.march(**options).run(self.paths, self.parabolas, seed=self.seed)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """N paths, reported on a grid of K steps. `mean` and `cov` are read-only; copy to change.

    For the mixture filter and the conditional solver, `mean` and `cov` describe the whole error so
    far, given the Brownian path. For the other two they describe one step, taken from the
    previous `sample`.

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

    def __post_init__(self) -> None:
        for array in (self.t, self.mean, self.cov, self.diverged_at):
            array.setflags(write=False)

    @property
    def model(self) -> SDE:
        return self._problem.model

    @property
    def solver(self) -> Solver:
        return self._problem.solver

    @functools.cached_property
    def std(self) -> Float[np.ndarray, "paths times d"]:
        """The standard deviation of each coordinate, (N, K+1, d)."""
        return deviations(self.cov)

    @functools.cached_property
    def sample(self) -> Float[np.ndarray, "paths times d"]:
        """One draw for each path, (N, K+1, d). It may be made on first use."""
        if method_of(self.solver).spread is not Spread.CARRIED:
            return self._record.states["x"]
        options = {"local": True} if self.calibration == "local" else {}
        drawn = "sample" in self._record.states and not options
        record = self._record if drawn else self._problem.run(sampled=True, **options)
        scale = np.reshape(self.eta / self.solver.eta, (-1, 1, 1))
        return self.mean + scale * (record.states["sample"] - record.states["x"])

    @functools.cached_property
    def fallbacks(self) -> Bool[np.ndarray, "paths steps"]:
        """Which steps fell back to Euler–Maruyama, at a switch or an edge in the noise, (N, K)."""
        return np.diff(self._record.fallback_counts, axis=1) > 0

    @functools.cached_property
    def steps_taken(self) -> Int[np.ndarray, "paths steps"]:
        """The steps within each reported one, (N, K). All 1 unless the solver has a tolerance."""
        if "steps" not in self._record.states:
            return np.ones((len(self.mean), len(self.t) - 1), dtype=int)
        return np.diff(self._record.states["steps"], axis=1).astype(int)

    @functools.cached_property
    def horizon(self) -> Float[np.ndarray, " paths"]:
        """The last time up to which the band is within the tolerance and the audit agrees, (N,).

        With no tolerance, it is the last time that the path reached.
        """
        if isinstance(self._record, AdaptiveRecord) and self.solver.tolerance:
            return self._record.horizon(self.solver.tolerance)
        return self.t[np.searchsorted(self.t, self.diverged_at) - 1]

    def brownian(self, steps: int | None = None) -> Brownian:
        """The same Brownian paths on K·2ʲ equal steps, for any other solver."""
        return on_grid(self._problem.forest(), len(self.t) - 1 if steps is None else steps)

    def to_frame(self) -> pd.DataFrame:
        """A tidy table with the columns path, t, coordinate, mean, std and sample."""
        index = pd.MultiIndex.from_product(
            [range(len(self.mean)), self.t, self.model.names], names=["path", "t", "coordinate"]
        )
        columns = {"mean": self.mean, "std": self.std, "sample": self.sample}
        return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()

    def __repr__(self) -> str:
        paths, times, d = self.mean.shape
        return (
            f"Solution(paths={paths}, steps={times - 1}, dimension={d}, solver={self.solver}, "
            f"calibration={self.calibration!r})"
        )


def require_solution(solution: object) -> Solution:
    if not isinstance(solution, Solution):
        raise ValueError(f"Expected a Solution, as from solve; got {reprlib.repr(solution)}.")
    return solution


def problem_of(solution: Solution) -> Problem:
    return solution._problem


def adaptive_record_of(solution: Solution) -> AdaptiveRecord | None:
    return solution._record if isinstance(solution._record, AdaptiveRecord) else None


def deviations(cov: Float[np.ndarray, "*batch d d"]) -> Float[np.ndarray, "*batch d"]:
    # Rounding can leave a variance that should be zero just below it.
    return np.sqrt(np.maximum(np.einsum("...ii->...i", cov), 0))


class Run(NamedTuple):
    """A solution, and what the caller still has to report of it."""

    solution: Solution
    losses: Losses
    instability: Instability | None
    fallback_share: float
    hidden: Hidden | None
    shortfalls: tuple[Caution, ...] = ()  # Of a tolerance, or of equal steps at a thin feature.

    @property
    def doubts(self) -> list[Caution]:
        model, x = self.solution.model, self.solution.mean
        return [*doubts(model, self.fallback_share, self.hidden, x), *self.shortfalls]

    @property
    def trouble(self) -> Caution | None:
        solver, model = self.solution.solver, self.solution.model
        helps = solver.linearisation == "ekf0" and not (model.calculus or solver.tolerance)
        return trouble(self.losses, self.instability, ekf1_helps=helps)

    def cautions(self, who: str = "the solver") -> list[str]:
        messages = self.trouble, *self.doubts
        return [message.about(who) for message in messages if message]


def trouble(
    losses: Losses, instability: Instability | None, *, ekf1_helps: bool = False
) -> Caution | None:
    """What went wrong in a run, and what to try."""
    unstable = instability.describe(ekf1_helps=ekf1_helps) if instability else None
    return losses.message(ekf1_helps=ekf1_helps) or unstable


def doubts(
    model: SDE, share: float = 0.0, hidden: Hidden | None = None, x: np.ndarray | None = None
) -> list[Caution]:
    """Why a run that looks sound may not be. `share` is that of the steps of `x` that fell back."""
    outside = overshoot(model, x) if x is not None and share > edge.MAX_SHARE else None
    fell_back = edge.caution(share, at_switch=share > 0 and edge.has_switch(model), outside=outside)
    return list(
        filter(None, [edge.unsolved_jump(model), hidden.describe() if hidden else None, fell_back])
    )


def warn_of(messages: Iterable[str | None]) -> None:  # SHIM: use cautions.warn
    """As from the caller of the function that calls this."""
    for message in filter(None, messages):
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def fallback_share(record: Record, steps: int) -> float:
    """Over the paths that were not lost."""
    counts = record.fallback_counts[~record.losses.lost, -1]
    return float(counts.mean()) / steps if counts.size else 0.0


def run_of(problem: Problem, **options: Any) -> Run:
    if tolerance := problem.solver.tolerance:
        steered = problem.solve_to_tolerance(**options)
        messages = shortfall(problem.model, tolerance, steered), unfound_pulses(steered)
        solution = solution_of(problem, steered)
        return Run(solution, steered.losses, None, 0.0, None, tuple(filter(None, messages)))
    march = problem.march(**options)
    record = march.run(problem.paths, problem.parabolas, seed=problem.seed)
    share, solution = fallback_share(record, problem.steps), solution_of(problem, record)
    hidden, skipped = march.hidden_pulse(record), stepped_over(problem.model, record.states["x"])
    shortfalls = (skipped,) if skipped else ()
    return Run(solution, record.losses, march.instability(record), share, hidden, shortfalls)


def solution_of(problem: Problem, record: Record) -> Solution:
    model, states = problem.model, record.states
    t = np.linspace(model.t0, model.t1, problem.steps + 1)
    cov = np.broadcast_to(states["cov"], (problem.paths, *states["cov"].shape[1:]))
    if record.losses.lost.any():
        cov = np.where((t >= record.losses.at[:, None])[..., None, None], np.nan, cov)
    mean = states.get("mean", states["x"])
    return Solution(t, mean, cov, problem.solver.eta, record.losses.at, None, problem, record)


def calibrate(solution: Solution, method: str = "mle") -> Solution:
    """Calibrate a mixture filter's covariances, path by path. The mean stays as it is.

    "mle" is the paper's quasi maximum-likelihood estimate of η (Proposition 3.1). "local", this
    project's extension, estimates each step's error from its own correction. It needs the
    "drift_only" variant. A conditional solution needs neither, and is returned as it is.
    """
    validation.one_of("calibration method", method, ("mle", "local"))
    solver, problem = require_solution(solution).solver, solution._problem
    if not method_of(solver).is_filter:
        return solution
    if method not in method_of(solver).calibrations:
        raise ValueError(
            f"Only the mixture filter can be calibrated; got {solver.algorithm!r}, whose "
            "covariance is that of a single step. Solve with Solver('mixture', ...)."
        )
    if method == "mle":
        record = solution._record
        ratio = record.misfit / (problem.steps * problem.model.dimension)
        ratio[record.losses.lost] = np.nan
        cov = record.states["cov"] * ratio[:, None, None, None]
        eta = solver.eta * np.sqrt(ratio)
        return dataclasses.replace(solution, cov=cov, eta=eta, calibration=method)
    if solver.variant != "drift_only":
        raise ValueError(
            "Local calibration needs variant='drift_only'; got 'paper'. The paper's residual is "
            "dominated by the known jump in the parabola's slope, so its correction does not "
            "measure the step's error. Solve with Solver(variant='drift_only'), or use 'mle'."
        )
    local = problem.run(local=True)
    if (local.losses.at < solution.diverged_at).any():
        raise ValueError(
            "Local calibration needs the drift's Jacobian, which is not finite along the paths "
            f"from t = {local.losses.at.min():.4g}. Smooth the drift there, or use 'mle'."
        )
    return dataclasses.replace(
        solution, cov=local.states["cov"], eta=solver.eta, calibration=method
    )
