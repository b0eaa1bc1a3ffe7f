"""The cursor is a walk's place in the Brownian tree. It knows nothing of the state or its error.

Every path has the same list of segments. The segments of all paths make one queue, which the cursor
passes through in order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.engine import pytrees
from pnsde_core.engine.tree import nodes


class Layout(NamedTuple):
    """The layout is what all paths' trees have in common."""

    t0: float
    t1: float
    roots: int
    segments: int  # Of one path.
    known_levels: int  # Down to this level the noise is given, and below it is drawn.

    def length(self, level: Array) -> Array:
        """Return the length in time of a node at this level."""
        return (self.t1 - self.t0) / (self.roots << level)


class Segment(NamedTuple):
    """A segment is one entry of the queue: a node of one path's tree that no step may straddle."""

    node: Any
    level: Any
    noise: Any  # Its B and I, as (2, m).
    key: Any  # The path's, from which the noise of smaller nodes is drawn.
    table_start: Any  # The row of the table of known noise at which its root begins.


class Cursor(NamedTuple):
    """A cursor points at the node that is to be tried as the next step."""

    position: Any  # Of its segment, in the queue.
    node: Any  # It is 0 until that segment is entered.
    level: Any
    noise: Float[Array, "2 m"]
    stack: Float[Array, "levels 2 m"]  # The noise of the right halves that are still to come.

    @classmethod
    def first(cls, noises: int) -> "Cursor":
        """Return a cursor at the head of the queue."""
        noise: Any = np.zeros((nodes.DEEPEST + 1, 2, noises))
        zero = np.int64(0)
        return cls(zero, zero, zero, noise[0], noise)

    def begins_path(self, layout: Layout) -> Array:
        return (self.node == 0) & (self._number(layout) == 0)

    def ends_segment(self, segment: Segment) -> Array:
        return self._climb >= self.level - segment.level

    def ends_path(self, layout: Layout, segment: Segment) -> Array:
        return (self._number(layout) + 1 == layout.segments) & self.ends_segment(segment)

    def end_time(self, layout: Layout) -> Array:
        """Return the time at which the node ends."""
        before = self.node - (layout.roots << self.level)
        return jnp.minimum(layout.t0 + (before + 1) * layout.length(self.level), layout.t1)

    def entered(self, segment: Segment) -> "Cursor":
        """Point at the whole segment, unless the cursor is inside it already."""
        whole = segment.node, segment.level, segment.noise
        node, level, noise = pytrees.where(
            self.node == 0, whole, (self.node, self.level, self.noise)
        )
        return self._replace(node=node, level=level, noise=noise)

    def split_while(
        self, must_split: Callable[[Array], Array], layout: Layout, segment: Segment, table: Any
    ) -> "Cursor":
        """Move to the node's left half, for as long as `must_split` holds of its level.

        `table` holds the known noise, as `Forest.table` lays it out.
        """

        def left_half(at: Cursor) -> Cursor:
            drawn = nodes.split(segment.key, at.node, layout.length(at.level), *at.noise)
            node, level = 2 * at.node, at.level + 1
            row = segment.table_start + node - (((node >> level) - 1) << level)
            left, right = (
                jnp.where(
                    level <= layout.known_levels, pytrees.get(table, row + k), jnp.stack(half)
                )
                for k, half in enumerate(drawn)
            )
            return Cursor(at.position, node, level, left, pytrees.put(at.stack, level, right))

        return jax.lax.while_loop(lambda at: must_split(at.level), left_half, self)

    def moved_on(
        self, layout: Layout, segment: Segment, is_accepted: Array, *, to_next_path: Array
    ) -> "Cursor":
        """Move to the largest node that begins where this one ends, or else to the next path.

        The cursor stays where it is unless its step is accepted.
        """
        leaves_segment, level = to_next_path | self.ends_segment(segment), self.level - self._climb
        next_path = self.position - self._number(layout) + layout.segments
        moved = (
            jnp.where(to_next_path, next_path, self.position + leaves_segment),
            jnp.where(leaves_segment, 0, (self.node >> self._climb) + 1),
            level,
            pytrees.get(self.stack, level),
        )
        # The stack is large and stays the same, so it is kept out of the choice.
        stays = self.position, self.node, self.level, self.noise
        return Cursor(*pytrees.where(is_accepted, moved, stays), self.stack)

    @property
    def _climb(self) -> Array:
        """This counts the levels up to the nearest left half, whose right half comes next."""
        return jax.lax.population_count(self.node ^ (self.node + 1)) - 1

    def _number(self, layout: Layout) -> Array:
        """Return the segment's number within its path."""
        return jax.lax.rem(self.position, layout.segments)
