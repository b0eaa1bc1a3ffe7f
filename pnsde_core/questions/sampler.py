"""The sampler walks paths once each, with no band, and evaluates a question on them.

A path's Brownian motion depends on the seed and the path's number alone. So walks with another ε,
or with other parameters, share it.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from pnsde_core.engine.diagnostics.divergence import blow_up_bound
from pnsde_core.engine.diagnostics.probe import values_at
from pnsde_core.engine.hook import LOST, Status
from pnsde_core.engine.randomness import Seed
from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.tree.controller import Controller, Strictness
from pnsde_core.engine.tree.nodes import DEEPEST, Forest, hashed
from pnsde_core.engine.tree.path import Path
from pnsde_core.engine.tree.segments import segments_of
from pnsde_core.engine.tree.walker import Walk, Walker, select
from pnsde_core.language.question import statistics as stat
from pnsde_core.language.question.reading import Question
from pnsde_core.models.sde import SDE
from pnsde_core.questions.integrals import with_integrals
from pnsde_core.questions.watchers import Hint, Passage, Peak, Snapshot, Watcher, Watching
from pnsde_core.solvers.conditional.adaptive import AdaptiveMean
from pnsde_core.solvers.tolerance.passes import expects_stiff, least_ranges

FINER = 8  # Each resolution divides ε by this.

# These are empirical, and trade the number of walks against their steps.
_SLACKS = 0, 8, 1  # A maximum takes a walk with each of these factors on ε.
_SECOND_OPINION = 0.03  # A lost path is tried once more, with ε multiplied by this.
_PILOT_PATHS = 16  # They show how large each integral is.
_SHORTEST_DRAWN = 1e-2  # A path that ends within this share of the span is drawn with fewer steps.


class Resolution(NamedTuple):
    """A resolution says how closely a walk follows its paths."""

    epsilon: float = 0.01
    level: int = 4  # No step is longer than a node at this level of the span.
    strictness: Strictness = Strictness()

    @property
    def finer(self) -> "Resolution":
        """This is the next resolution, at which every kind of step is shorter.

        A smaller ε alone would leave the longest steps as they are, and those that stability
        limits. It may also leave those that the Runge–Kutta error limits, as halving a step divides
        that by 32. Both walks would then make the same error, and their difference would hide it.
        """
        stricter = Strictness(self.strictness.stiffest / 2, 4 * self.strictness.bias_weight)
        return Resolution(self.epsilon / FINER, self.level + 1, stricter)


class Fate(enum.IntEnum):
    """A fate says why a path's value is not known, if it is not."""

    KNOWN = 0
    NOT_ARRIVED = 1  # A condition had not held by the end of the span.
    STOPPED = 2  # An event stopped the path before a condition held.
    UNDEFINED = 3  # The question's own arithmetic gave no finite number.
    BLEW_UP = 4
    LEFT_DOMAIN = 5
    OVER_BUDGET = 6


class Sample(NamedTuple):
    """A sample has a row for each path. Its value lies from `low` to `high`."""

    low: Float[np.ndarray, " paths"]
    high: Float[np.ndarray, " paths"]
    fate: Int[np.ndarray, " paths"]
    steps: Float[np.ndarray, " paths"]  # Of all its walks.
    t: Float[np.ndarray, " paths"]  # When its walk ended.
    fingerprint: Int[np.ndarray, " paths"]  # It differs if noise came before the value.
    symptoms: dict[str, np.ndarray]  # Of the model's events; see `engine/events/memory.py`.

    def joined(self, other: "Sample") -> "Sample":
        return jax.tree.map(lambda *parts: np.concatenate(parts), self, other)


class Sampler:
    """A sampler answers one question on single paths, none of which may pass `budget` steps."""

    def __init__(self, model: SDE, question: Question, seed: Seed, budget: int) -> None:
        self.model, self.question, self.seed = model, question, seed
        statistics = question.statistics
        self._integrals = [each for each in statistics if isinstance(each, stat.Integral)]
        integrands = [each.formula for each in self._integrals]
        self._solved = with_integrals(model, integrands)
        self._watchers = {each: own for each in statistics if (own := _watcher_of(each))}
        self._needs_the_end = len(self._watchers) < len(statistics)
        self._is_peak = np.array([isinstance(each, Peak) for each in self._watchers.values()])
        question.check_times(model)
        # As integrands, the watched formulas are searched for pulses in time like the model's own.
        watched = [formula for each in self._watchers.values() for formula in each.formulas]
        self.segments = segments_of(with_integrals(model, [*integrands, *watched]), 1)
        self._bound, self._budget = blow_up_bound(self._solved, None), budget
        self._ranges = least_ranges(self._solved)
        self._has_stiff_step, self._takes_stiff = expects_stiff(model), False
        if self._integrals:
            self._measure_integrals()

    def sample(self, paths: Int[np.ndarray, " paths"], resolution: Resolution) -> Sample:
        """Walk these paths, and evaluate the question on each."""
        hint, steps = self._no_hint(len(paths)), np.zeros(len(paths))
        last = self._walked(paths, resolution, hint, steps)
        if not self._is_peak.any():
            return self.evaluated(last, steps)
        for slack in _SLACKS[1:]:
            hint = _hint_from(last, slack, resolution.epsilon)
            last = self._walked(paths, resolution, hint, steps)
        # Other steps give a slightly other path, which may not reach the floor from the last walk.
        is_short = (last.state["watched"][..., 0] < hint.floor)[:, self._is_peak].any(axis=1)
        if (rows := np.flatnonzero(is_short)).size:
            hint, more = select(hint._replace(floor=hint.floor - np.inf), rows), 0 * steps[rows]
            _replace_rows(last, rows, self._walked(paths[rows], resolution, hint, more))
            steps[rows] += more
        return self.evaluated(last, steps)

    def every_step(self, path: int, resolution: Resolution, steps: int) -> Path:
        """Return one path at its start and after each step, of which it takes about this many."""
        paths, hint, model = np.array([path]), self._no_hint(1), self.model
        (end,) = self._walked(paths, resolution, hint, np.zeros(1)).t
        share = max((end - model.t0) / (model.t1 - model.t0), _SHORTEST_DRAWN)
        level = max(resolution.level, round(math.log2(steps / share)))
        return self._walker(paths).every_step(self._walk(1, resolution._replace(level=level), hint))

    def evaluated(self, last: Path, steps: np.ndarray) -> Sample:
        """Evaluate the question on paths that have ended."""
        is_whole = last.status == Status.FINE
        is_stopped = np.isfinite(last.state.get("stopped_at", np.inf))
        with np.errstate(all="ignore"):
            ranges = [self._range_of(each, last, is_stopped) for each in self.question.statistics]
        fingerprint = _fingerprint(last)
        lows = [np.where(np.isnan(low), -np.inf, low) for low, _ in ranges]
        highs = [np.where(np.isnan(high), np.inf, high) for _, high in ranges]
        low, high = self.question.bounds(self.model, lows, highs)
        waits = np.zeros(len(low), bool)
        for each in self.question.statistics:
            if isinstance(each, stat.FirstTime):
                waits |= self._memory(each, last)[0] == np.inf
        if not self._needs_the_end and all(isinstance(w, Passage) for w in self._watchers.values()):
            fingerprint[(last.state["watched"][..., 0] == self.model.t0).all(axis=1)] = 0
        fates = {
            Fate.KNOWN: (low == high) & np.isfinite(low),
            Fate.BLEW_UP: last.status == Status.BLEW_UP,
            Fate.LEFT_DOMAIN: last.status == Status.UNDEFINED,
            Fate.OVER_BUDGET: ~is_whole,
            Fate.STOPPED: waits & is_stopped,
            Fate.NOT_ARRIVED: waits,
        }
        fate = np.select(list(fates.values()), list(fates), Fate.UNDEFINED).astype(np.int8)
        names = "countless_from", "endless_from", "overran_at"
        symptoms = {name: last.state[name].copy() for name in names if name in last.state}
        return Sample(low, high, fate, steps, last.t.copy(), fingerprint, symptoms)

    def passage_times(self, path: Path) -> list[float]:
        """Return when each of the question's conditions first held on one path, if it did."""
        passages = (each for each, own in self._watchers.items() if isinstance(own, Passage))
        times = (float(self._memory(each, path)[0, -1]) for each in passages)
        return list(filter(math.isfinite, times))

    def widest_bounds(self) -> tuple[float, float]:
        """Return the least and the greatest value that the question could have on any path."""
        limits = {
            stat.Ever: (0, 1),
            stat.Count: (0, np.inf),
            stat.FirstTime: (self.model.t0, np.inf),
        }
        ranges = [limits.get(type(each), (-np.inf, np.inf)) for each in self.question.statistics]
        low, high = self.question.bounds(self.model, *np.array(ranges, float).T[..., None])
        return float(low[0]), float(high[0])

    def _range_of(
        self, statistic: stat.Statistic, last: Path, is_stopped: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bound one statistic. NaN stands for no bound."""
        is_whole = last.status == Status.FINE
        unless_lost = np.where(is_whole, 0, np.nan)
        match statistic:
            case stat.Final(formula):
                value = self._values(formula, last.x, last.t) + unless_lost
            case stat.Integral():
                column = self.model.dimension + self._integrals.index(statistic)
                value = last.x[:, column] + unless_lost
            case stat.ValueAt(formula):
                value, has_come = self._memory(statistic, last)
                if not has_come.all():  # A stopped path keeps its last state.
                    kept = self._values(formula, last.x, np.full(len(value), self._time(statistic)))
                    value = np.where(has_come, value, kept + unless_lost)
            case stat.Count(event):
                count = last.state["firings"][:, event]
                return count, count + unless_lost
            case stat.Largest():
                so_far = self._memory(statistic, last)[0]
                return np.where(np.isin(last.status, LOST), np.nan, so_far), so_far + unless_lost
            case stat.FirstTime():
                time = self._memory(statistic, last)[0]
                least = np.where((time == np.inf) & ~is_stopped, last.t, time)
                return np.where(np.isnan(time), self.model.t0, least), time
            case stat.Ever():
                time = self._memory(statistic, last)[0]
                return 1.0 * np.isfinite(time), 1.0 - ((time == np.inf) & is_whole)
        return value, value

    def _memory(self, statistic: stat.Statistic, last: Path) -> Float[np.ndarray, "2 paths"]:
        return last.state["watched"][:, list(self._watchers).index(statistic)].T

    def _values(self, formula: stat.Formula, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return values_at(formula, self.model, x[:, : self.model.dimension], t)[:, 0]

    def _time(self, statistic: stat.ValueAt) -> float:
        return float(self._values(statistic.time, self.model.x0[None], np.zeros(1))[0])

    def _measure_integrals(self) -> None:
        """Set each integral's range from a few paths, as one that starts at 0 has none yet."""
        d = self.model.dimension
        self._ranges[d:] = np.finfo(float).max
        hint, steps = self._no_hint(_PILOT_PATHS), np.zeros(_PILOT_PATHS)
        last = self._walked(np.arange(_PILOT_PATHS), Resolution(), hint, steps)
        ranges = np.nan_to_num(last.high - last.low, posinf=0)[:, d:]
        self._ranges[d:] = np.median(ranges, axis=0)

    def _walked(
        self, paths: np.ndarray, resolution: Resolution, hint: Hint, steps: np.ndarray
    ) -> Path:
        """Walk the paths, and again those that prove stiff or are lost. Add to their `steps`."""

        def run(rows: np.ndarray, resolution: Resolution) -> Path:
            walk = self._walk(len(rows), resolution, select(hint, rows))
            last = self._walker(paths[rows]).run(walk).last
            steps[rows] += last.steps
            return last

        last = run(np.arange(len(paths)), resolution)
        if (rows := np.flatnonzero(last.status == Status.STIFF)).size:
            self._has_stiff_step = self._takes_stiff = True
            _replace_rows(last, rows, run(rows, resolution))
        if (rows := np.flatnonzero(np.isin(last.status, LOST))).size:
            tighter = resolution._replace(epsilon=_SECOND_OPINION * resolution.epsilon)
            _replace_rows(last, rows, run(rows, tighter))
        return last

    def _walker(self, paths: np.ndarray) -> Walker:
        duration = self.model.t1 - self.model.t0
        forest = Forest.of_one_root(duration, self.model.noises, self.seed, paths)
        return Walker(self._solved, forest, self.segments.nodes, self._bound, self._budget)

    def _walk(self, count: int, resolution: Resolution, hint: Hint) -> Walk:
        scheme: AdaptiveScheme = AdaptiveMean(self._has_stiff_step)
        if watchers := tuple(self._watchers.values()):
            scheme = Watching(scheme, watchers, self.model.dimension, self._needs_the_end)
        own = Controller(resolution.epsilon, self._ranges, DEEPEST, self._takes_stiff, adapts=True)
        controller, x0 = jax.tree.map(
            lambda each: np.broadcast_to(each, (count, *np.shape(each))),
            (
                own._replace(strictness=resolution.strictness),
                self._solved.x0,
            ),
        )
        controller = controller._replace(hints=hint if watchers else None)
        return Walk(scheme, np.arange(count), x0, controller, resolution.level)

    def _no_hint(self, paths: int) -> Hint:
        zeros = np.zeros((paths, len(self._watchers)))
        return Hint(zeros - math.inf, zeros, zeros + _SLACKS[0])


def _watcher_of(statistic: stat.Statistic) -> Watcher | None:
    """Return the statistic's watcher, or None if it can be read from the end of the path."""
    match statistic:
        case stat.FirstTime(condition) | stat.Ever(condition):
            return Passage(condition, is_timed=isinstance(statistic, stat.FirstTime))
        case stat.Largest(formula):
            return Peak(formula)
        case stat.ValueAt(formula, time):
            return Snapshot(formula, time)
    return None


def _hint_from(last: Path, slack: float, epsilon: float) -> Hint:
    """Return the hint for the next walk, whose floor allows for the error of this one."""
    high, low = np.moveaxis(last.state["watched"], -1, 0)
    with np.errstate(all="ignore"):
        span = np.nan_to_num(high - low, posinf=0, neginf=0)
        floor = np.nan_to_num(high - epsilon * span, nan=-np.inf, posinf=-np.inf)
    return Hint(floor, span, np.full(span.shape, float(slack)))


def _replace_rows(whole: Path, rows: np.ndarray, part: Path) -> None:
    for old, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
        old[rows] = new


def _fingerprint(last: Path) -> np.ndarray:
    """Hash each path's end, bit for bit, so that the least noise on any coordinate shows."""
    bits = np.column_stack([last.x, last.t, last.steps]).view(np.uint64)
    return hashed(bits, np.arange(bits.shape[1])).sum(axis=1)
