"""A watcher follows one statistic along a path, and says which steps must be split for it.

It sees each step up to its end, before any event fires there. `Watching` adds watchers to a scheme.
"""

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine.derivatives import jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.events.firing import fires
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.reach import (
    REACH_IF_DOUBLED,
    THROUGH_A_WINDOW,
    LevelBounds,
    highest_on_chord,
    threshold_bounds,
)
from pnsde_core.engine.scheme import AdaptiveScheme, Approach, Mode, Proposal, Step
from pnsde_core.engine.state import Kept, State, Variable
from pnsde_core.language.question.statistics import AllOf, Comparison, Condition, Formula
from pnsde_core.models.sde import Functions

# A step that contains a time of interest is this much shorter than ε asks for, as a straight line
# across it leaves out a quarter of its variance. It is empirical, and costs its logarithm.
_AT_A_TIME = 1 / 16
_SAME_TIME = 1e-9  # A time within this share of a step from one of its ends is that end.


class Hint(NamedTuple):
    """A hint is what an earlier walk has shown of a maximum. It has an entry for each watcher."""

    floor: Any  # The maximum is at least this, so no step below it needs a split.
    span: Any  # The formula's range along the path.
    duration: Any  # How long the path lasts.
    slack: Any  # The factor on ε. At 0, no step is split.


class View(NamedTuple):
    """A view evaluates a question's formulas, which know nothing of the integrals' coordinates."""

    dynamics: Dynamics
    dimension: int
    has_event: Any = False  # Whether an event fires at the end of the step.

    def values(self, formulas: tuple[Formula, ...], x: Array, t: Array) -> Array:
        own, params = x[: self.dimension], self.dynamics.params
        return jnp.hstack([jnp.asarray(formula(own, t, params), float) for formula in formulas])

    def bounds(self, formulas: tuple[Formula, ...], x: Array, y: Array, step: Step) -> LevelBounds:
        levels = functools.partial(self.values, formulas)
        return threshold_bounds(levels, self.dynamics, x, y, step)


class Watcher(abc.ABC):
    """A watcher's memory is two numbers, whose meaning is its own."""

    @property
    def levels(self) -> int:
        """This is the number of levels in its approach."""
        return 1

    @property
    def formulas(self) -> tuple[Formula, ...]:
        """These are the formulas that it follows all along the path."""
        return ()

    @abc.abstractmethod
    def start(self, view: View, x: Array, t: Array, /) -> Array:
        """Return the memory at the start of a path."""

    @abc.abstractmethod
    def follow(
        self, view: View, memory: Array, x: Array, y: Array, step: Step, hint: Hint, /
    ) -> tuple[Array, Approach]:
        """Return the memory after a step from x to y, and how near that step comes to mattering."""

    def is_settled(self, memory: Array, /) -> Any:
        """Say whether the rest of the path can change nothing."""
        return False


@dataclasses.dataclass(frozen=True)
class Passage(Watcher):
    """This remembers when a condition first held, and the time of the path's start.

    The first is infinite until then, and NaN if the condition is undefined. Unless it `is_timed`,
    a step at whose end the condition holds is not split to find out when it began to.
    """

    condition: Condition
    is_timed: bool

    @property
    def levels(self) -> int:
        return len(self.formulas) + self.is_timed

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(each.level for each in comparisons_in(self.condition))

    def start(self, view: View, x: Array, t: Array) -> Array:
        levels = functools.partial(view.values, self.formulas)
        # Noise takes a path that starts on a level across it at once.
        is_noisy = (finite_part(jacobian(levels, x, t) @ view.dynamics.diffusion(x, t)) != 0).any(1)
        holds = self.holds(jnp.where((levels(x, t) == 0) & is_noisy, 1, levels(x, t)))
        return jnp.stack([jnp.where(holds, t, np.inf), t])

    def follow(
        self, view: View, memory: Array, x: Array, y: Array, step: Step, hint: Hint
    ) -> tuple[Array, Approach]:
        (so_far, t0), c = memory, view.bounds(self.formulas, x, y, step)
        # An event fires on a path that lands exactly on its level, and may then take it away.
        lands = (c.start < 0) & (c.end == 0) & view.has_event
        held, holds = self.holds(c.start), self.holds(jnp.where(lands, 1, c.end))
        first, last = (self._joined(each, jnp.minimum, jnp.maximum) for each in (c.start, c.end))
        share = jnp.where(held, 0, jnp.clip(finite_part(first / (first - last)), 0, 1))
        found = jnp.where(held | holds, step.t + share * step.h, np.inf)
        found = jnp.where(jnp.isnan(last) & ~(held | holds), np.nan, found)
        is_open = (so_far == np.inf) & ~held & (self.is_timed | ~holds)

        def is_near(room: float) -> Array:
            low, high = c.extent(room)
            return is_open & self.holds(high) & (low <= 0) & (high >= 0) & jnp.isfinite(c.travel)

        nearness = is_near(1), is_near(REACH_IF_DOUBLED)
        highest = highest_on_chord(functools.partial(view.values, self.formulas), x, y, step)
        slack = jnp.where(self.holds(highest) & ~holds, THROUGH_A_WINDOW, 1)
        local_scale = c.distance_in((step.t_next - t0) / step.h)
        near = Approach(finite_part(jnp.abs(c.start)), c.travel, *nearness, slack, local_scale)
        clock = Approach.of_time(step.t - t0, step.h, is_open & holds) if self.is_timed else None
        after = jnp.where(so_far == np.inf, found, so_far)
        return jnp.stack([after, t0]), Approach.joined([near, clock])

    def is_settled(self, memory: Array) -> Array:
        return memory[0] != np.inf

    def holds(self, levels: Any) -> Any:
        """Say whether the condition holds, given the level of each of its comparisons."""
        pairs = zip(levels, comparisons_in(self.condition), strict=True)
        each = [level > 0 if comparison.is_strict else level >= 0 for level, comparison in pairs]
        return self._joined(each, operator.and_, operator.or_)

    def _joined(self, values: Any, both: Callable[..., Any], either: Callable[..., Any]) -> Array:
        """Combine a value for each comparison, as the condition combines the comparisons."""
        waiting = iter(values)

        def of(part: Condition) -> Array:
            if isinstance(part, Comparison):
                return next(waiting)
            return functools.reduce(
                both if isinstance(part, AllOf) else either, map(of, part.parts)
            )

        return of(self.condition)


def comparisons_in(condition: Condition) -> Iterator[Comparison]:
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts:
            yield from comparisons_in(part)


@dataclasses.dataclass(frozen=True)
class Peak(Watcher):
    """This remembers a formula's largest value and its smallest.

    The largest that is known acts as a level, so only the steps that could beat it are split.
    """

    formula: Formula

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.formula,)

    def start(self, view: View, x: Array, t: Array) -> Array:
        return view.values(self.formulas, x, t) * np.ones(2)

    def follow(
        self, view: View, memory: Array, x: Array, y: Array, step: Step, hint: Hint
    ) -> tuple[Array, Approach]:
        c = LevelBounds(*(each[0] for each in view.bounds(self.formulas, x, y, step)))
        bottom, top = jnp.minimum(c.start, c.end), jnp.maximum(c.start, c.end)
        high, low = jnp.maximum(memory[0], top), jnp.minimum(memory[1], bottom)

        def is_near(room: float) -> Array:
            may_beat = c.extent(room)[1] > jnp.maximum(memory[0], hint.floor)
            return may_beat & (hint.slack > 0) & jnp.isfinite(c.reach)

        span = jnp.maximum(hint.span, finite_part(high - low))
        nearness = is_near(1), is_near(REACH_IF_DOUBLED)
        local_scale = c.distance_in(hint.duration / step.h)
        near = Approach(span, c.reach, *nearness, hint.slack, local_scale)
        return jnp.stack([high, low]), near


@dataclasses.dataclass(frozen=True)
class Snapshot(Watcher):
    """This remembers a formula's value at one time, and whether that time has come."""

    formula: Formula
    time: Formula

    def start(self, view: View, x: Array, t: Array) -> Array:
        value, time = view.values((self.formula, self.time), x, t)
        return jnp.stack([value, time <= t])

    def follow(
        self, view: View, memory: Array, x: Array, y: Array, step: Step, hint: Hint
    ) -> tuple[Array, Approach]:
        (time,) = view.values((self.time,), x, step.t)
        share = (time - step.t) / step.h
        is_due = (memory[1] == 0) & ((share <= 1 + _SAME_TIME) | (time <= step.t_next))
        (value,) = view.values((self.formula,), x + jnp.clip(share, 0, 1) * (y - x), time)
        is_inside = is_due & (share > _SAME_TIME) & (share < 1 - _SAME_TIME)
        near = Approach(jnp.maximum(time - step.t, 0), step.h, is_inside, is_inside, _AT_A_TIME)
        return jnp.where(is_due, jnp.stack([value, 1]), memory), near

    def is_settled(self, memory: Array) -> Array:
        return memory[1] > 0


@dataclasses.dataclass(frozen=True)
class Watching(AdaptiveScheme):
    """This is a scheme with watchers, whose memories are the rows of the variable "watched".

    Attributes:
        dimension: That of the model without its integrals.
        needs_the_end: Whether a path must go on when all the watchers are settled.
    """

    scheme: AdaptiveScheme
    watchers: tuple[Watcher, ...]
    dimension: int
    needs_the_end: bool

    @property
    def watched_levels(self) -> int:
        return sum(watcher.levels for watcher in self.watchers)

    def variables(self, model: Functions) -> dict[str, Variable]:
        watched = Variable((len(self.watchers), 2), kept=Kept.AT_THE_END)
        return self.scheme.variables(model) | {"watched": watched}

    def fastest_rate(self, dynamics: Dynamics, x: Array, t: Array) -> Array:
        return self.scheme.fastest_rate(dynamics, x, t)

    def at_start(self, dynamics: Dynamics, state: State, t: Array) -> State:
        view = View(dynamics, self.dimension)
        return {"watched": jnp.stack([each.start(view, state["x"], t) for each in self.watchers])}

    def advance(self, dynamics: Dynamics, mode: Mode, state: State, step: Step) -> Proposal:
        after, error = self.scheme.advance(dynamics, mode, state, step)
        assert error is not None
        view = View(dataclasses.replace(dynamics, truncates=True), self.dimension)
        if dynamics.structure.functions.events:
            view = view._replace(has_event=fires(dynamics, state, after["x"], step).any())
        hints = (Hint(*fields) for fields in zip(*mode.hints, strict=True))
        followed = [
            watcher.follow(view, memory, state["x"], after["x"], step, hint)
            for watcher, memory, hint in zip(self.watchers, state["watched"], hints, strict=True)
        ]
        memories, approaches = zip(*followed, strict=True)
        error = error._replace(approach=Approach.joined(approaches))
        return Proposal(after | {"watched": jnp.stack(memories)}, error)

    def has_finished(self, state: State) -> Any:
        pairs = zip(self.watchers, state["watched"], strict=True)
        settled = [watcher.is_settled(memory) for watcher, memory in pairs]
        return jnp.array([*settled, not self.needs_the_end]).all()
