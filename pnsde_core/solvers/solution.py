"""What a solver returns."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core.engine.march import March, Record
from pnsde_core.engine.noise import Parabolas
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.mixture import MixtureFilter
from pnsde_core.solvers.solver import Solver, filter_of, prior_of
from pnsde_core.solvers.update import Filter


class Problem(NamedTuple):
    """The checked arguments of `solve`: enough to run over the same paths again."""

    model: SDE
    solver: Solver
    steps: int
    paths: int
    seed: int
    parabolas: Parabolas | None
    x0: Float[np.ndarray, "paths d"] | None

    def run(self, scheme: Filter | None = None) -> Record:
        prior = prior_of(self.solver, (self.model.t1 - self.model.t0) / self.steps)
        march = March(self.model, scheme or filter_of(self.solver), prior, self.steps, x0=self.x0)
        return march.run(self.paths, self.parabolas, seed=self.seed)

    def run_mixture(self, *, local: bool, sampled: bool) -> Record:
        solver = self.solver
        return self.run(MixtureFilter(solver.linearisation, solver.variant, local, sampled))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """N paths on a grid of K steps. `mean` and `cov` are read-only; copy one to change it.

    For the mixture filter, `mean` and `cov` describe the whole error so far, given the Brownian
    path. For the other two they describe one step, taken from the previous `sample`.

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
        """One draw for each path, (N, K+1, d). The mixture filter makes it on first use."""
        if self.solver.algorithm != "mixture":
            return self._record.states["x"]
        record = self._problem.run_mixture(local=self.calibration == "local", sampled=True)
        scale = np.reshape(self.eta / self.solver.eta, (-1, 1, 1))
        return self.mean + scale * (record.states["sample"] - record.states["x"])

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


def deviations(cov: Float[np.ndarray, "*batch d d"]) -> Float[np.ndarray, "*batch d"]:
    # Rounding can leave a variance that should be zero just below it.
    return np.sqrt(np.maximum(np.einsum("...ii->...i", cov), 0))


def solution_of(problem: Problem) -> Solution:
    """Solve, and leave it to the caller to report lost paths."""
    record = problem.run()
    model, states = problem.model, record.states
    t = np.linspace(model.t0, model.t1, problem.steps + 1)
    cov = np.broadcast_to(states["cov"], (problem.paths, *states["cov"].shape[1:]))
    if record.losses.lost.any():
        cov = np.where((t >= record.losses.at[:, None])[..., None, None], np.nan, cov)
    mean = states.get("mean", states["x"])
    return Solution(t, mean, cov, problem.solver.eta, record.losses.at, None, problem, record)
