"""The controller accepts or rejects each step, and chooses the level of the next.

It holds each step's own error to ε times each coordinate's range. It also keeps explicit steps
short enough to be stable, splits those that may cross a threshold, and ends a path that takes too
many steps. Here a step's *level* is its depth in the tree, and its *stiffness* is its length times
the model's fastest rate.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pnsde_core.engine.hook import Status
from pnsde_core.engine.reach import REACH_IF_DOUBLED
from pnsde_core.engine.scheme import Approach, ErrorEstimate
from pnsde_core.engine.tree.path import Path

STABLE = 2.0  # An explicit step is stable up to this stiffness.

# These are empirical, and trade the number of steps against the number of rejected ones.
_ROOM_TO_GROW = 4  # The next step may double if this one could have erred this many times more.
_ROUNDING = 1e-14  # An error of this share of a coordinate's size is always allowed.
_ON_THE_THRESHOLD = 1e-6  # A path that starts within this share of a step's travel starts on it.

# A stiff step has a program of its own and a lower order, so it must save many steps. A path takes
# to it once stability has limited over `_LIMITED_SO_FAR` steps, at a pace that would limit over
# `_LIMITED_IN_ALL` in the span. They are empirical: less would compile it for too small a gain.
_LIMITED_SO_FAR, _LIMITED_IN_ALL = 512, 5000


class Verdict(NamedTuple):
    """A verdict is what the controller makes of one step."""

    accepts: Array
    may_grow: Array
    is_limited: Array  # Whether only stability keeps the next step from being longer.
    scales: Array | None = None


class Memory(NamedTuple):
    """The memory is what the controller carries along a path."""

    level: Any = 0  # The next step is split down to this level.
    limited: Any = 0  # How many steps stability has limited.
    scales: Any = None  # The largest distance from each threshold so far, if there are any.

    def after(self, verdict: Verdict, level: Array, segment_level: Array) -> "Memory":
        """Return the memory after a step at this level."""
        # A step that is short only because its segment is says nothing of what the path needs.
        is_cut_short = (level == segment_level) & (level > self.level)
        following = jnp.where(is_cut_short, self.level, level - verdict.may_grow)
        limited = self.limited + (verdict.accepts & verdict.is_limited)
        return Memory(jnp.where(verdict.accepts, following, level + 1), limited, verdict.scales)


class Strictness(NamedTuple):
    """Strictness holds extra limits on the steps of a walk that carries no band."""

    stiffest: Any = STABLE  # An explicit step is held to this stiffness.
    bias_weight: Any = 1.0  # A step's bias counts as this many times larger.


class Controller(NamedTuple):
    """A controller holds one path's settings. Outside the loop, each has a row for each path."""

    epsilon: Float[Any, " *paths"]
    ranges: Float[Any, "*paths d"]  # The coordinates' ranges are known to be at least these.
    deepest: Int[Any, " *paths"]  # A step at this level is accepted, whatever its error.
    takes_stiff: Bool[Any, " *paths"]  # Whether a stiff step is taken, and not split.
    adapts: Bool[Any, " *paths"]  # If not, every step is at the deepest level.
    strictness: Strictness | None = None
    hints: Any = None  # They go to the scheme, which may use them to spare itself steps.

    @classmethod
    def equal_steps(cls, level: int, paths: int, dimension: int) -> "Controller":
        """Return the controller that takes every node at one level as a step."""
        never, ranges = np.zeros(paths, bool), np.zeros((paths, dimension))
        return cls(np.zeros(paths), ranges, np.full(paths, level), takes_stiff=never, adapts=never)

    @property
    def _stiffest(self) -> Any:
        return self.strictness.stiffest if self.strictness else STABLE

    def must_split(self, memory: Memory, level: Array, stiffness: Array) -> Array:
        """Say whether a node is too long to be worth trying."""
        is_unstable = (stiffness > self._stiffest) & ~self.takes_stiff
        return ((level < memory.level) | is_unstable | ~self.adapts) & (level < self.deepest)

    def wants_stiff_step(self, stiffness: Array) -> Array:
        return (stiffness > STABLE) & self.takes_stiff

    def judge(
        self, memory: Memory, path: Path, error: ErrorEstimate, level: Array, stiffness: Array
    ) -> Verdict:
        """Judge the next step of a path."""
        ranges = jnp.maximum(path.high, error.high) - jnp.minimum(path.low, error.low)
        deviation = jnp.sqrt(jnp.maximum(error.variance, 0))
        if self.strictness:
            deviation = jnp.maximum(deviation, self.strictness.bias_weight * jnp.abs(error.bias))
            # A stiff step can lose a decay, so it is judged by the coordinate's present size.
            may_decay = ((path.low >= 0) | (path.high <= 0)) & self.wants_stiff_step(stiffness)
            size = jnp.maximum(jnp.abs(path.x), jnp.abs(error.high))
            ranges = jnp.where(may_decay, jnp.minimum(ranges, size), ranges)
        allowed = self.epsilon * jnp.maximum(ranges, self.ranges) + _ROUNDING * jnp.abs(error.high)
        is_accurate = (deviation <= allowed).all() & error.is_finite & ~error.is_unresolved
        has_room = (_ROOM_TO_GROW * deviation <= allowed).all() & self.adapts
        scales = memory.scales
        if near := error.approach:
            scales = _scales(scales, near, is_accurate)
            most = self.epsilon * near.slack * jnp.minimum(scales, near.local_scale)
            is_accurate &= (~near.is_near | (near.travel <= most)).all()
            has_room &= (~near.is_nearly_near | (REACH_IF_DOUBLED * near.travel <= most)).all()
        may_grow = has_room & ((2 * stiffness <= self._stiffest) | self.takes_stiff)
        accepts = is_accurate | (level >= self.deepest)
        return Verdict(accepts, may_grow, has_room & ~may_grow, scales)


def _scales(so_far: Array, near: Approach, is_accurate: Array) -> Array:
    """Return each threshold's scale. On a path that starts there, it is the first step's travel."""
    scales = jnp.maximum(so_far, near.distance)
    is_unset = is_accurate & (scales <= _ON_THE_THRESHOLD * near.travel) & jnp.isfinite(near.travel)
    return jnp.where(is_unset, near.travel, scales)


def status_after(
    status: Array,
    stiffness: Array,
    memory: Memory,
    steps: Array,
    done: Array,
    is_over_budget: Array,
) -> Array:
    """Add the controller's own reasons for ending a path to the hook's `status`.

    The path has taken `steps` steps, over the share `done` of the span.
    """
    is_costly = (memory.limited > _LIMITED_SO_FAR) & (memory.limited > _LIMITED_IN_ALL * done)
    is_stiff = (2 * memory.limited > steps) & (is_costly | is_over_budget)
    # A path that outruns the shortest step can overflow and leave ∞ − ∞. That is a blow-up.
    has_overflowed = (status == Status.UNDEFINED) & ~(stiffness <= STABLE)
    return jnp.select(
        [has_overflowed, status != Status.FINE, is_stiff, is_over_budget],
        [Status.BLEW_UP, status, Status.STIFF, Status.OVER_BUDGET],
    )
