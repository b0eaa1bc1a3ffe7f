"""The paths on which the check measures, and the count of work that bounds them."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import standardise
from pnsde_core.analysis.limits import step_work
from pnsde_core.analysis.reference.steered_truth import tightened
from pnsde_core.engine.diagnostics.probe import Probe, probe, probe_start
from pnsde_core.engine.equal_steps.run import Record
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.tree.stems import stems_of
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solution import Problem, deviations
from pnsde_core.solvers.solver import Solver, equal_step_run, method_of
from pnsde_core.solvers.tolerance.run import BUDGET, AdaptiveRecord
from pnsde_core.solvers.tolerance.search import first_epsilon

TIMES = 128
FEWEST_PATHS, MOST_PATHS = 8, 256
SPANS_TRIED = 3  # In the search for one on which a path can be trusted.

_WORK = 360_000  # For each stage of the check, in steps of the smallest model.
_PASSES = 2  # Of a path that is solved to a tolerance, typically.
_JUDGED_PATHS = 32
_MOST_SET_ASIDE = 0.15
_TIGHTEST = 256  # The reference's ε, against the solver's.
_SHORTER = 0.9  # Than the horizon. Empirical: the first span that is tried then mostly holds.
_NUMBERS_ON_GRID = 2**22

Paths = Float[np.ndarray, "paths times d"]


class Score(NamedTuple):
    """How a solver did. Errors are shares of the scale, on the worst coordinate."""

    solver: Solver
    steps: int  # As `solve` takes them.
    taken: float  # On a path, on average.
    errors: Float[np.ndarray, " times"]
    relative_doubt: float  # The largest error's standard error, over that error.
    z: Paths  # On the reference's paths.
    states: dict[str, np.ndarray]

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def paths(self) -> int:
        return len(self.states["x"])


class WholePaths(NamedTuple):
    """A solver that follows paths to the end by its own measure, though not by the check's."""

    solver: Solver
    taken: float  # Steps on a path, on average.
    held: int  # Of the first `FEWEST_PATHS` paths.


class Survey:
    """Three runs on the same paths, each on as many of them as the allowance covers.

    `run` is a single pass, for what needs many paths and only their law. `steered` is what `solve`
    gives with a tolerance, and `reference` is that again with far shorter steps.
    """

    def __init__(self, model: SDE, tolerance: float, seed: int, paths: int = MOST_PATHS) -> None:
        self.model, self.tolerance, self.seed, self.most_paths = model, tolerance, seed, paths
        self.t = np.linspace(model.t0, model.t1, TIMES + 1)
        self.allowance = _WORK / step_work(model)
        least = max(8 * TIMES, 2 * len(stems_of(model, TIMES).nodes))
        budget = 2 ** math.ceil(math.log2(max(self.allowance / FEWEST_PATHS, least)))
        self._larger_budget = max(budget, min(4 * budget, BUDGET))
        self.solver = Solver("conditional", tolerance=min(tolerance, 1), max_steps=budget)
        self.run: Record = self._sketch()
        x = self.run.states["x"][~self.run.losses.lost]
        # Each coordinate's standard deviation over paths and time; its size if it never moves.
        spread, size = (x.std(axis=(0, 1)), np.abs(x).max(axis=(0, 1))) if len(x) else (0, 0)
        self.scale = np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))
        self.rounding = np.maximum(1e-11, 1e-14 * size / self.scale)  # As a share of the scale.

    def problem(self, paths: int) -> Problem:
        return Problem(self.model, self.solver, TIMES, paths, self.seed, None, None)

    def noise(self, steps: int, paths: int) -> Parabolas:
        return merge(self.problem(paths).forest().on_grid(max(steps, TIMES)), -(-TIMES // steps))

    def one_pass(self, paths: int, epsilon: float, stiff: bool = False) -> AdaptiveRecord:
        return self.problem(paths).solve_to_tolerance(like=[(epsilon, stiff)] * paths)

    def tighten(self, factor: float) -> None:
        wanted = (self.solver.tolerance or 1) * factor
        decade = 10.0 ** math.floor(math.log10(wanted))
        rounded = float(f"{max(k for k in (1, 2, 5) if k <= wanted / decade + 1e-9) * decade:.1g}")
        self.solver = dataclasses.replace(self.solver, tolerance=rounded)
        for stale in ("steered", "reference"):
            vars(self).pop(stale, None)

    @functools.cached_property
    def steered(self) -> AdaptiveRecord:
        """If most paths fit the check's first budget, the others get a larger one."""
        few = self.problem(FEWEST_PATHS).solve_to_tolerance()
        missed = self.missed(few).mean()
        if missed > 0.5:
            return few
        if self.solver.max_steps != self._larger_budget:
            self.solver = dataclasses.replace(self.solver, max_steps=self._larger_budget)
            few = self.problem(FEWEST_PATHS).solve_to_tolerance() if missed else few
        paths = self._covered(few, len(self.run.peak), _PASSES)
        return self.problem(paths).solve_to_tolerance() if paths > FEWEST_PATHS else few

    def with_more_steps(self) -> AdaptiveRecord | None:
        """Two paths, on as much of the solver's own budget as the allowance covers."""
        budget = self._most_steps
        solver = dataclasses.replace(self.solver, max_steps=budget)
        return (
            self.problem(2)._replace(solver=solver).solve_to_tolerance()
            if budget > self.steered.budget
            else None
        )

    @functools.cached_property
    def whole_paths(self) -> WholePaths | None:
        """Try `solve` with the check's tolerance as its own. None if that fails on the first paths.

        A solver's tolerance is a share of the range, and a spike can put that far above the scale.
        """
        solver = Solver("conditional", tolerance=min(self.tolerance, 1))
        budget = max(self._most_steps, self.steered.budget)
        problem = self.problem(2)._replace(solver=dataclasses.replace(solver, max_steps=budget))
        for paths in (2, FEWEST_PATHS):  # Two show cheaply where it is hopeless.
            run = problem._replace(paths=paths).solve_to_tolerance()
            held = int((run.horizon(solver.tolerance or 0) == self.model.t1).sum())
            if held < paths - 1:
                return None
        return WholePaths(solver, _taken(run), held)

    @property
    def _most_steps(self) -> int:
        return min(BUDGET, 2 ** round(math.log2(2 * self.allowance)))

    def missed(self, run: AdaptiveRecord) -> np.ndarray:
        return run.misses(self.solver.tolerance or 0)

    @property
    def set_aside(self) -> np.ndarray:
        """A few paths that miss for the check's budget alone. `solve` has a larger one."""
        missed = self.missed(self.steered)
        return missed & (self.steered.budget < BUDGET) & (missed.mean() <= _MOST_SET_ASIDE)

    @functools.cached_property
    def reference(self) -> Record:
        """As tight as leaves room for enough paths to judge a band."""
        own, factor = self.steered, 4.0
        steps = self.allowance / min(_JUDGED_PATHS, len(own.peak))
        few = tightened(self.problem(2), own, factor, 4 * steps)
        while factor < _TIGHTEST and 1.5 * _taken(few) < steps:
            tighter = tightened(self.problem(2), own, 4 * factor, 4 * steps)
            if _taken(tighter) > steps:
                break
            few, factor = tighter, 4 * factor
        taken = own.states["steps"][:, -1]
        work = taken.cumsum() * _taken(few) / taken[:2].mean()
        paths, at_a_stretch = np.searchsorted(work, [self.allowance, 2 * self.allowance]).tolist()
        judged = max(paths, min(at_a_stretch, _JUDGED_PATHS // 2), FEWEST_PATHS)
        return tightened(self.problem(judged), own, factor, 4 * steps)

    @functools.cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """States and times along the first paths, for as long as these last."""
        x = self.run.states["x"][:FEWEST_PATHS]
        finite = np.isfinite(x).all(axis=2)
        return x[finite], np.broadcast_to(self.t, finite.shape)[finite]

    @functools.cached_property
    def along_paths(self) -> Probe:
        return probe(self.model, *self.points)

    def judge(self, solver: Solver, steps: int, states: dict[str, np.ndarray]) -> Score:
        """By the larger of what the band says on all paths and what the reference measures on some.

        A filter's band is not taken at its word.
        """
        x, truth = states["x"], self.reference
        some, each = min(len(x), len(truth.peak)), TIMES // (x.shape[1] - 1)
        kept = ~self.run.losses.lost[: len(x)]
        kept[:some] &= ~truth.losses.lost[:some]
        if solver.tolerance:
            kept &= ~self.set_aside
        exact, unseen = truth.states["x"][:some, ::each], variances(truth.states)[:some, ::each]
        with np.errstate(all="ignore"):
            band = variances(states)
            measured = ((x[:some] - exact) ** 2 + unseen)[kept[:some]]
            # What the reference has not resolved either cannot show in the gap between the two.
            std = np.sqrt(np.fmax(band[:some] - unseen, band[:some] / 4))
            gaps = np.abs(x[:some] - exact).max(axis=1, keepdims=True)
            is_exact = gaps <= self.rounding * self.scale
            z = np.where(is_exact, np.nan, standardise(exact, x[:some], std))[kept[:some]]
        # On equal steps nothing holds back a rare, sensitive path, so they get a wider margin.
        squares = measured if method_of(solver).is_filter else band[kept]
        errors, doubt = self.bound(squares, margin=2 if solver.tolerance else 4)
        errors = np.maximum(errors, self.bound(measured, margin=0)[0])
        taken = states["steps"][kept, -1].mean() if solver.tolerance else steps
        return Score(solver, steps, float(taken), errors, doubt, z, states)

    def bound(self, squares: Paths, margin: float = 2) -> tuple[Float[np.ndarray, " times"], float]:
        """The root mean square over paths, with `margin` standard errors added."""
        with np.errstate(all="ignore"):
            rms = np.sqrt(squares.mean(axis=0))
            doubt = np.nan_to_num(squares.std(axis=0) / (2 * rms**2 * len(squares) ** 0.5))
            errors = np.nan_to_num(
                rms * (1 + margin * doubt) / self.scale, nan=np.inf, posinf=np.inf
            )
        return errors.max(axis=1), float(doubt.flat[errors.argmax()])

    def horizon(self, errors: Float[np.ndarray, " times"]) -> float:
        return float(self.t[np.logical_and.accumulate(errors[1:] <= self.tolerance).sum()])

    def _sketch(self) -> Record:
        few = self.one_pass(FEWEST_PATHS, first_epsilon(1))
        paths = self._covered(few, self.most_paths)
        stiff = bool(few.orders.takes_stiff.any())
        return self.one_pass(paths, first_epsilon(1), stiff) if paths > FEWEST_PATHS else few

    def _covered(self, few: AdaptiveRecord, most: int, passes: int = 1) -> int:
        """How many paths like these few the allowance covers, and at least enough to judge."""
        return min(most, max(int(self.allowance / (passes * _taken(few))), _JUDGED_PATHS))


class GridSurvey(Survey):
    """For additive noise that the conditional solver cannot take: ShARK, on a fine grid."""

    def _sketch(self) -> Record:
        model = self.model
        numbers = _NUMBERS_ON_GRID // max(model.dimension, model.noises)
        stable = 16 * probe_start(model).fastest_rate * (model.t1 - model.t0)
        wanted = min(max(stable, 16 / self.tolerance), numbers / 16)
        steps = 2 ** math.ceil(math.log2(max(wanted, 4096)))
        paths = int(np.clip(numbers // steps, FEWEST_PATHS, self.most_paths))
        self.allowance, noise = steps * paths / 4, self.noise(steps, paths)
        fine, halved = (
            equal_step_run(model, "shark", n, keep=np.arange(0, n + 1, n // TIMES)).run(
                paths, merge(noise, steps // n)
            )
            for n in (steps, steps // 2)
        )
        x = fine.states["x"]
        fine.states["variance"] = (x - halved.states["x"]) ** 2
        fine.states["steps"] = np.full((paths, 1), steps)
        self.reference = fine
        return fine


def shortened(model: SDE, horizon: float) -> SDE:
    """Return the model on a span that ends at a round time, a little before the horizon."""
    length = max(_SHORTER * (horizon - model.t0), (model.t1 - model.t0) / (2 * TIMES))
    return model.with_span(model.t0, round(model.t0 + length, 1 - math.floor(math.log10(length))))


def variances(states: dict[str, np.ndarray]) -> Paths:
    own = states["variance"] if "variance" in states else deviations(states["cov"]) ** 2
    return np.broadcast_to(own, states["x"].shape)


def roughly(steps: float) -> str:
    return f"{float(f'{steps:.2g}'):,.0f}"


def _taken(run: AdaptiveRecord) -> float:
    return max(float(run.states["steps"][:, -1].mean()), 1)
