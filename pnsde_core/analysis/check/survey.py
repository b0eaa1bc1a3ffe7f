"""A bundle of reference paths, and the measurements that the check takes on it."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import standardise
from pnsde_core.analysis.truth import root_mean_square
from pnsde_core.engine.march import Record
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.probe import Probe, probe
from pnsde_core.engine.pulses import hidden_on_grid
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import sample_brownian
from pnsde_core.solvers.solution import deviations, fallback_share
from pnsde_core.solvers.solver import Contender, Solver, march_of, method_of, step_cost

FEWEST_STEPS = 4096

_MOST_STEPS = 2**18
_NUMBERS = 2**22
_WORK = 2**26  # Numbers, each weighted by the cost of a step.
_FEWEST_PATHS, _MOST_PATHS = 16, 256
_TIMES = 256  # Errors are measured at up to this many equally spaced times.
_NUDGE = 1e-9

Paths = Float[np.ndarray, "paths times d"]


class Error(NamedTuple):
    value: float
    standard_error: float


def is_affordable(model: SDE, method: str) -> bool:
    numbers = FEWEST_STEPS * _FEWEST_PATHS * max(model.dimension, model.noises)
    return numbers * step_cost(model, method) <= _WORK


def affordable_steps(model: SDE, wanted: float) -> int:
    """The power of two at or above `wanted`, kept within the check's size limit."""
    limit = _NUMBERS // (_FEWEST_PATHS * max(model.dimension, model.noises))
    steps = FEWEST_STEPS
    while steps < wanted and 2 * steps <= min(limit, _MOST_STEPS):
        steps *= 2
    return steps


class Survey:
    """The reference on `steps` steps, with as many paths as the size limit allows."""

    def __init__(self, model: SDE, steps: int, seed: int, method: str) -> None:
        self.model, self.steps, self.seed, self.method = model, steps, seed, method
        self.span = model.t1 - model.t0
        budget = min(_NUMBERS, _WORK / step_cost(model, method))
        affordable = budget // (steps * max(model.dimension, model.noises))
        self.paths = int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))
        brownian = sample_brownian(model, steps, self.paths, seed)
        self._noise = {steps: Parabolas(brownian.B, brownian.I)}
        record = self._run(self.method, steps)
        grid = np.linspace(model.t0, model.t1, steps + 1)
        self.hidden = hidden_on_grid(model, grid, record.states["x"], self.times)
        self.once_hidden = self.hidden  # Here, or from a coarser survey before this one.
        self.x, self.losses = record.states["x"], record.losses
        self.fallback_counts = record.fallback_counts

    def refined(self, wanted: float) -> "Survey":
        """A survey with at least `wanted` steps if possible; this one if it cannot be bettered."""
        steps = affordable_steps(self.model, wanted)
        if steps <= self.steps:
            return self
        finer = Survey(self.model, steps, self.seed, self.method)
        finer.once_hidden = finer.hidden or self.once_hidden
        return finer

    @functools.cached_property
    def scale(self) -> Float[np.ndarray, " d"]:
        """Each coordinate's standard deviation over paths and time; its size if it never moves."""
        x = self.x[~self.losses.lost]
        spread, size = x.std(axis=(0, 1)), np.abs(x).max(axis=(0, 1))
        return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))

    @property
    def times(self) -> np.ndarray:
        return np.linspace(self.model.t0, self.model.t1, _TIMES + 1)

    @functools.cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """States and times along the first paths, for as long as these last."""
        x = self.x[:_FEWEST_PATHS, ::4]
        finite = np.isfinite(x).all(axis=2)
        return x[finite], np.broadcast_to(self.times[::4], finite.shape)[finite]

    @functools.cached_property
    def along_paths(self) -> Probe:
        return probe(self.model, *self.points)

    @functools.cached_property
    def own_error(self) -> float:
        return self._error(self._run(self.method, self.steps // 2).states["x"]).value

    @functools.cached_property
    def amplifications(self) -> Float[np.ndarray, " paths"]:
        """The factor by which a tiny change to the start grows, under the same noise."""
        early = np.minimum(root_mean_square(self.x[:, : _TIMES // 32]), self.scale)
        direction = np.random.default_rng(self.seed).normal(size=(self.paths, len(early)))
        nudged = self._run(self.method, self.steps, self.model.x0 + _NUDGE * early * direction)
        gap = np.abs(nudged.states["x"] - self.x)[~self.losses.lost] / self.scale
        return np.nan_to_num(gap, nan=1.0).max(axis=(1, 2)) / _NUDGE

    @property
    def amplification(self) -> float:
        return float(np.median(self.amplifications))

    def error_of(self, solver: Solver, steps: int) -> Error:
        record = self._run(solver, steps)
        return self._error(record.states["x"])

    def fallback_share(self, solver: Solver, steps: int) -> float:
        return fallback_share(self._run(solver, steps), steps)

    def scores(self, solver: Solver, steps: int) -> Paths:
        """Of the best band that the solver has."""
        options = {"local": True} if "local" in method_of(solver).calibrations else {}
        states = self._run(solver, steps, None, **options).states
        z = standardise(self._at_times_of(states["x"]), states["x"], deviations(states["cov"]))
        return z[~self.losses.lost]

    def _error(self, estimate: Paths) -> Error:
        """The RMS error over paths, relative to scale, at the worst time and coordinate."""
        error = (estimate - self._at_times_of(estimate))[~self.losses.lost] / self.scale
        squares = error.reshape(len(error), -1) ** 2
        worst = squares[:, squares.mean(axis=0).argmax()]
        value = float(np.sqrt(worst.mean()))
        return Error(value, float(worst.std() / (2 * value * len(worst) ** 0.5)) if value else 0.0)

    def _at_times_of(self, estimate: Paths) -> Paths:
        return self.x[:, :: _TIMES // (estimate.shape[1] - 1)]

    def _run(
        self, solver: Contender, steps: int, x0: np.ndarray | None = None, **options: Any
    ) -> Record:
        if steps not in self._noise:
            finer = min(count for count in self._noise if count > steps)
            self._noise[steps] = merge(self._noise[finer], finer // steps)
        keep = np.arange(0, steps + 1, max(1, steps // _TIMES))
        march = march_of(self.model, solver, steps, keep=keep, x0=x0, **options)
        narrow = self.paths <= 4 * _FEWEST_PATHS and steps > 4 * FEWEST_STEPS
        return march.run(self.paths, self._noise[steps], narrow=narrow)
