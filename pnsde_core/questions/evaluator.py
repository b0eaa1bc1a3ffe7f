"""The evaluator reads a question's value from a walk's end, or bounds it if it is not known."""

import enum
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from pnsde_core.engine.diagnostics.probe import values_at
from pnsde_core.engine.hook import LOST, Status
from pnsde_core.engine.tree.nodes import DEEPEST, hashed
from pnsde_core.engine.tree.path import Path
from pnsde_core.language.question import statistics as stat
from pnsde_core.language.question.reading import Question
from pnsde_core.models.sde import SDE
from pnsde_core.questions.watchers import Passage, Peak, Snapshot, Watcher

_HAIR = 1e-4  # Of ε times the time since the start. A date's event fires ten times closer to it.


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
    fingerprint: Int[np.ndarray, " paths"]  # It differs if noise came before the value.
    # These are times, or infinite. "unsplit_at" is the path's end, if its last step could be no
    # shorter. The others are of the model's events; see `engine/events/memory.py`.
    symptoms: dict[str, np.ndarray]

    def joined(self, other: "Sample") -> "Sample":
        return jax.tree.map(lambda *parts: np.concatenate(parts), self, other)


class Evaluator:
    """An evaluator knows where a walk keeps each of a question's statistics.

    Attributes:
        integrals: Those that are coordinates, which follow the model's own in this order.
        watchers: The watcher of each statistic that needs one.
        needs_the_end: Whether some statistic is read from the end of the path.
    """

    def __init__(self, model: SDE, question: Question) -> None:
        self.model, self.question, statistics = model, question, question.statistics
        self.integrals = [each for each in statistics if isinstance(each, stat.Integral)]
        self.watchers = {each: own for each in statistics if (own := _watcher_of(each))}
        self.needs_the_end = len(self.watchers) < len(statistics)
        # No watcher sees the state after a reset if the path ends in the same instant.
        self._has_resets = any(event.reset for event in model.events)

    def sample(self, last: Path, steps: np.ndarray, epsilon: float) -> Sample:
        """Evaluate the question on paths that have ended, whose steps were chosen for this ε."""
        is_whole = last.status == Status.FINE
        is_stopped = np.isfinite(last.state.get("stopped_at", np.inf))
        with np.errstate(all="ignore"):
            dated = self._dated(last, is_stopped, epsilon)
            ranges = [self._range_of(each, dated, is_stopped) for each in self.question.statistics]
        lows = [np.where(np.isnan(low), -np.inf, low) for low, _ in ranges]
        highs = [np.where(np.isnan(high), np.inf, high) for _, high in ranges]
        low, high = self.question.bounds(self.model, lows, highs)
        waits = np.zeros(len(low), bool)
        for each in self.question.statistics:
            if isinstance(each, stat.FirstTime):
                waits |= self._memory(each, last)[0] == np.inf
        fingerprint = _fingerprint(last)
        # If every condition holds at the start, the one step that follows is of no account.
        if not self.needs_the_end and all(isinstance(w, Passage) for w in self.watchers.values()):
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
        is_at_limit = is_whole & (last.level >= DEEPEST) & (last.t > self.model.t0)
        symptoms["unsplit_at"] = np.where(is_at_limit, last.t, np.inf)
        return Sample(low, high, fate, steps, fingerprint, symptoms)

    def passage_times(self, path: Path) -> list[float]:
        """Return when each of the question's conditions first held on one path, if it did."""
        passages = (each for each, own in self.watchers.items() if isinstance(own, Passage))
        times = (float(self._memory(each, path)[0, -1]) for each in passages)
        return list(filter(math.isfinite, times))

    def widest_bounds(self) -> tuple[float, float]:
        """Return the least and the greatest value that the question could have on any path."""
        limits = {
            stat.Ever: (0, 1),
            stat.Count: (0, np.inf),
            stat.FirstTime: (self.model.t0, np.inf),
        }
        ranges = [
            (self.model.t0, self.model.t1)
            if isinstance(each, stat.Final) and each.is_time
            else limits.get(type(each), (-np.inf, np.inf))
            for each in self.question.statistics
        ]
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
                column = self.model.dimension + self.integrals.index(statistic)
                value = last.x[:, column] + unless_lost
            case stat.ValueAt(formula):
                value, has_come = self._memory(statistic, last)
                if not has_come.all():  # A stopped path keeps its last state.
                    kept = self._values(formula, last.x, np.full(len(value), self._time(statistic)))
                    value = np.where(has_come, value, kept + unless_lost)
            case stat.Count(event):
                count = last.state["firings"][:, event]
                return count, count + unless_lost
            case stat.Largest(formula):
                so_far = self._memory(statistic, last)[0]
                if self._has_resets:
                    so_far = np.maximum(so_far, self._values(formula, last.x, last.t))
                return np.where(np.isin(last.status, LOST), np.nan, so_far), so_far + unless_lost
            case stat.FirstTime():
                time = self._first_time(statistic, last)
                least = np.where((time == np.inf) & ~is_stopped, last.t, time)
                return np.where(np.isnan(time), self.model.t0, least), time
            case stat.Ever():
                time = self._first_time(statistic, last)
                return 1.0 * np.isfinite(time), 1.0 - ((time == np.inf) & is_whole)
        return value, value

    def _first_time(self, statistic: stat.Statistic, last: Path) -> Float[np.ndarray, " paths"]:
        """Return when a statistic's condition first held, or infinity."""
        time, passage = self._memory(statistic, last)[0], self.watchers[statistic]
        assert isinstance(passage, Passage)
        if not self._has_resets:
            return time
        holds = passage.holds([self._values(each, last.x, last.t) for each in passage.formulas])
        return np.where((time == np.inf) & holds & (last.status == Status.FINE), last.t, time)

    def _dated(self, last: Path, is_stopped: Any, epsilon: float) -> Path:
        """Return the paths with the times of their stops and passages on any dates close by."""
        dates = self.question.constants(self.model)
        on_dates = functools.partial(_on_dates, self.model, dates, _HAIR * epsilon)
        last = last._replace(t=np.where(is_stopped, on_dates(last.t), last.t))
        if not self.watchers:
            return last
        watched = last.state["watched"].copy()
        is_passage = [isinstance(each, Passage) for each in self.watchers.values()]
        watched[:, is_passage, 0] = on_dates(watched[:, is_passage, 0])
        return last._replace(state=last.state | {"watched": watched})

    def _memory(self, statistic: stat.Statistic, last: Path) -> Float[np.ndarray, "2 paths"]:
        return last.state["watched"][:, list(self.watchers).index(statistic)].T

    def _values(self, formula: stat.Formula, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        return values_at(formula, self.model, x[:, : self.model.dimension], t)[:, 0]

    def _time(self, statistic: stat.ValueAt) -> float:
        return float(self._values(statistic.time, self.model.x0[None], np.zeros(1))[0])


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


def _on_dates(model: SDE, dates: list[float], hair: float, times: np.ndarray) -> np.ndarray:
    """Put each time on one of the dates that is a hair off it, or else round that hair away.

    An event on the date 1 fires just after it, and `t <= 1` must hold all the same.
    """
    slack = hair * (times - model.t0)
    scale = 10 ** np.floor(-np.log10(slack))
    rounded = np.clip(np.round(times * scale) / scale, model.t0, model.t1)
    moved = np.where(np.isfinite(rounded), rounded, times)
    for date in dates:
        moved = np.where(np.abs(times - date) < slack, date, moved)
    return moved


def _fingerprint(last: Path) -> np.ndarray:
    """Hash each path's end, bit for bit, so that the least noise on any coordinate shows."""
    bits = np.column_stack([last.x, last.t, last.steps]).view(np.uint64)
    return hashed(bits, np.arange(bits.shape[1])).sum(axis=1)
