"""A survey is a first, cheap solve of many paths, on which all stages of the check build."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.analysis import cost
from pnsde_core.analysis.reference import Request, Truth, truth_for
from pnsde_core.analysis.reference.adaptive import mean_steps
from pnsde_core.analysis.reference.truth import Paths
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.diagnostics.probe import Probe, probe, probe_start
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.tree.segments import segments_of
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solver import CONDITIONAL, Solver
from pnsde_core.solvers.tolerance.run import AdaptiveRecord
from pnsde_core.solvers.tolerance.search import first_epsilon

# These are empirical. Larger values catch briefer and rarer events, and take longer.
TIMES = 128  # The steps at whose ends every run is reported and compared.
FEWEST_PATHS, MOST_PATHS = 8, 256
_PATHS_TO_JUDGE = 32  # A run gets these, even where they overdraw its allowance.
_STEPS_PER_TIME = 8  # A path with a tolerance may take at least this many in each reported step.

# These set a grid survey's steps. They are empirical: a finer grid is surer, and has fewer paths.
_FEWEST_GRID_STEPS = 4096
_GRID_MARGIN = 16  # Steps in the fastest time scale, and in a share of the span of one tolerance.
_FEWEST_GRID_PATHS = 16  # Past the fewest steps, the grid is refined only while these still fit.
_GRID_ALLOWANCE = 1 / 4  # What a solver may take, as a share of the reference's steps.
_NUMBERS_ON_GRID = 2**22  # This limits memory.

# Up to this share of lost paths, errors are measured on the others. It is empirical: the survivors
# are not typical, so a larger share would bias the errors.
MAX_LOST_SHARE = 0.05

# These allow for rounding.
_STILL = 1e-12  # A coordinate whose spread is below this share of its size never moves.
_ROUNDING_OF_SCALE, _ROUNDING_OF_SIZE = 1e-11, 1e-14


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """A survey holds paths that show the model's law, though none need be accurate by itself.

    Attributes:
        model: The SDE.
        tolerance: The error that is allowed, as a share of each coordinate's scale.
        seed: Fixes the Brownian paths, which all runs of the check share.
        allowance: The steps that each later run may take, on all its paths together.
        x: The paths, at the reported times.
        losses: Which of them were lost, and when.
        steps: The most steps that any of them took.
    """

    model: SDE
    tolerance: float
    seed: int
    allowance: float
    x: Paths
    losses: Losses
    steps: float

    @property
    def t(self) -> Float[np.ndarray, " times"]:
        return np.linspace(self.model.t0, self.model.t1, TIMES + 1)

    @property
    def loses_too_many(self) -> bool:
        return bool(self.losses.lost.mean() > MAX_LOST_SHARE)

    @functools.cached_property
    def scale(self) -> Float[np.ndarray, " d"]:
        """This is each coordinate's standard deviation over paths and time, or else its size."""
        x, size = self.x[~self.losses.lost], self._size
        spread = x.std(axis=(0, 1)) if len(x) else 0
        return np.where(spread > _STILL * size, spread, np.where(size > 0, size, 1.0))

    @property
    def rounding(self) -> Float[np.ndarray, " d"]:
        """This is the error that rounding alone explains, as a share of the scale."""
        return np.maximum(_ROUNDING_OF_SCALE, _ROUNDING_OF_SIZE * self._size / self.scale)

    @functools.cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """These are the states and times along the first paths, for as long as those last."""
        x = self.x[:FEWEST_PATHS]
        lasts = np.isfinite(x).all(axis=2) & self.is_moving[:FEWEST_PATHS]
        return x[lasts], np.broadcast_to(self.t, lasts.shape)[lasts]

    @property
    def is_moving(self) -> Bool[np.ndarray, "paths times"]:
        """This is False once an event has stopped a path, but never at the start."""
        return np.ones(self.x.shape[:2], bool)

    @functools.cached_property
    def along_paths(self) -> Probe:
        """This holds the drift, its Jacobian and the diffusion at `points`."""
        return probe(self.model, *self.points)

    def problem(self, solver: Solver, paths: int) -> Problem:
        """Return the problem of solving the survey's first `paths` Brownian paths."""
        return Problem(self.model, solver, TIMES, paths, self.seed, None, None)

    def noise(self, steps: int, paths: int) -> Parabolas:
        """Return the first Brownian paths on `steps` equal steps, which is a power of two."""
        return _noise(self.model, self.seed, steps, paths)

    @property
    def _size(self) -> Float[np.ndarray, " d"]:
        return np.abs(self.x[~self.losses.lost]).max(axis=(0, 1), initial=0)


@dataclasses.dataclass(frozen=True, eq=False)
class AdaptiveSurvey(Survey):
    """An adaptive survey is one loose pass of the conditional solver, which chooses its steps."""

    solver: Solver  # The first solver to try: the check's tolerance, and its limit on steps.
    record: AdaptiveRecord

    @property
    def is_moving(self) -> Bool[np.ndarray, "paths times"]:
        stopped_at = self.record.totals.get("stopped_at", np.full(len(self.x), np.inf))
        return (self.t < stopped_at[:, None]) | (self.t == self.model.t0)


@dataclasses.dataclass(frozen=True, eq=False)
class GridSurvey(Survey):
    """A grid survey is for a model that cannot have a tolerance. Its paths are a reference."""

    reference: Truth


def take_survey(model: SDE, tolerance: float, seed: int, paths: int = MOST_PATHS) -> Survey:
    """Solve up to `paths` paths of the model, as far as the check's budget covers them."""
    take = _adaptive_survey if cost.can_use_tolerance(model) else _grid_survey
    return take(model, tolerance, seed, paths)


def covered_paths(allowance: float, pilot: AdaptiveRecord, most: int) -> int:
    """Return how many paths like the pilot's the allowance covers, and at least enough to judge."""
    return min(most, max(int(allowance / mean_steps(pilot)), _PATHS_TO_JUDGE))


def _adaptive_survey(model: SDE, tolerance: float, seed: int, most_paths: int) -> Survey:
    solver = Solver("conditional", tolerance=min(tolerance, 1))
    allowance = cost.CHECK_STAGE / cost.work(model, solver)
    least = max(_STEPS_PER_TIME * TIMES, 2 * len(segments_of(model, TIMES).nodes))
    max_steps = 2 ** math.ceil(math.log2(max(allowance / FEWEST_PATHS, least)))
    solver = dataclasses.replace(solver, max_steps=max_steps)
    problem = Problem(model, solver, TIMES, FEWEST_PATHS, seed, None, None)
    record = problem.one_pass(first_epsilon(1))
    if (paths := covered_paths(allowance, record, most_paths)) > FEWEST_PATHS:
        stiff = bool(record.controller.takes_stiff.any())
        record = problem._replace(paths=paths).one_pass(first_epsilon(1), stiff)
    x, steps = record.states["x"], record.states["steps"].max()
    return AdaptiveSurvey(
        model, tolerance, seed, allowance, x, record.losses, steps, solver, record
    )


def _grid_survey(model: SDE, tolerance: float, seed: int, most_paths: int) -> Survey:
    in_memory = _NUMBERS_ON_GRID // max(model.dimension, model.noises)
    time_scales = probe_start(model).fastest_rate * (model.t1 - model.t0)
    wanted = min(_GRID_MARGIN * max(time_scales, 1 / tolerance), in_memory / _FEWEST_GRID_PATHS)
    steps = 2 ** math.ceil(math.log2(max(wanted, _FEWEST_GRID_STEPS)))
    paths = int(np.clip(in_memory // steps, FEWEST_PATHS, most_paths))
    fine, a_filter = Brownian(*_noise(model, seed, steps, paths)), Solver("mixture")
    truth = truth_for(Request(model, a_filter, TIMES, paths, seed, fine=fine, is_for_figure=False))
    allowance = _GRID_ALLOWANCE * steps * paths
    return GridSurvey(model, tolerance, seed, allowance, truth.paths, truth.losses, steps, truth)


def _noise(model: SDE, seed: int, steps: int, paths: int) -> Parabolas:
    forest = Problem(model, CONDITIONAL, TIMES, paths, seed, None, None).forest()
    return merge(forest.on_grid(max(steps, TIMES)), math.ceil(TIMES / steps))
