"""A forest of binary trees gives a Brownian path in any detail.

The K roots are the nodes K to 2K − 1, and the halves of node n are 2n and 2n + 1. What a split adds
is a function of the path's key and the node alone, so every walk through the forest sees one path.
The functions take NumPy's arrays and JAX's alike.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt64

from pnsde_core.engine.noise import Parabolas, halves, merge
from pnsde_core.engine.randomness import Purpose, Seed, entropy_of

DEEPEST = 40  # The level of the shortest step. Below it, a node's number could overflow.
MOST_KNOWN = 2**10  # The most steps that a given Brownian path may have in one root.

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def hashed(key: Any, counter: Any) -> Any:
    """Return output number `counter` of Steele, Lea and Flood's SplitMix64, seeded with `key`."""
    z = key + counter.astype(np.uint64) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def normals(key: Any, node: Any, count: int) -> tuple[Any, Any]:
    """Draw two sets of `count` standard normals along a new last axis, by the Box–Muller method."""
    xp, own, counters = key.__array_namespace__(), hashed(key, node)[..., None], np.arange(count)
    u, v = (
        ((hashed(own, 2 * counters + k) >> np.uint64(11)).astype(np.int64) + 0.5) * 2.0**-53
        for k in (1, 2)
    )
    radius, angle = xp.sqrt(-2 * xp.log(u)), 2 * math.pi * v
    return radius * xp.cos(angle), radius * xp.sin(angle)


def split(key: Any, node: Any, h: Any, B: Any, I: Any) -> tuple[Parabolas, Parabolas]:
    """Draw the two halves of a node of length h, given its own B and I."""
    one, other = normals(key, node, B.shape[-1])
    root = key.__array_namespace__().sqrt(h)
    return halves(B, I, one * (root / 4), other * (root / math.sqrt(8)))


def keys_of(seed: Seed, paths: int | Int[np.ndarray, " paths"]) -> UInt64[np.ndarray, " paths"]:
    """Return the keys of so many paths, or of these. Each depends on the seed and its index."""
    base = np.random.SeedSequence(entropy_of(seed), spawn_key=(Purpose.TREE,)).generate_state(
        1, np.uint64
    )
    return hashed(base, 1 + (paths if isinstance(paths, np.ndarray) else np.arange(paths)))


@dataclasses.dataclass(frozen=True, eq=False)
class Forest:
    """A forest holds Brownian paths that are `known` on K·2ʲ equal steps.

    On shorter steps they follow from their keys.
    """

    roots: int
    duration: float
    known: Parabolas
    keys: UInt64[np.ndarray, " paths"]

    @classmethod
    def of_one_root(
        cls, duration: float, noises: int, seed: Seed, paths: Int[np.ndarray, " paths"]
    ) -> "Forest":
        """Return these paths, each as one tree that follows from its key alone."""
        keys = keys_of(seed, paths)
        B, I = normals(keys[:, None], np.int64(0), noises)  # No node has the number 0.
        return cls(
            1, duration, Parabolas(math.sqrt(duration) * B, math.sqrt(duration / 2) * I), keys
        )

    @property
    def known_levels(self) -> int:
        return (self.known.B.shape[1] // self.roots).bit_length() - 1

    def select(self, paths: Any) -> "Forest":
        return dataclasses.replace(self, known=self.known.select(paths), keys=self.keys[paths])

    def on_grid(self, steps: int) -> Parabolas:
        """Return the paths on K·2ʲ equal steps."""
        return self.at(np.arange(steps, 2 * steps))

    def table(self) -> Float[np.ndarray, "paths roots nodes 2 m"]:
        """Return B and I of each root's known nodes, numbered as if that root were node 1."""
        paths, _, m = self.known.B.shape
        grids = [merge(self.known, 2**j) for j in range(self.known_levels, -1, -1)]
        rows = [np.stack(grid, axis=2).reshape(paths, self.roots, -1, 2, m) for grid in grids]
        return np.concatenate([rows[0], *rows], axis=2)

    def at(self, nodes: Int[np.ndarray, " nodes"]) -> Parabolas:
        """Return each path's B and I on these nodes, which may be at any levels."""
        paths, count, m = self.known.B.shape
        found = Parabolas(*np.empty((2, paths, len(nodes), m)))
        levels = self.levels_of(nodes)
        for level in range(levels.min(), levels.max() + 1):
            if level <= self.known_levels:
                here = np.arange(self.roots << level, self.roots << level + 1)
                grid = merge(self.known, count // len(here))
            else:
                above = np.sort(nodes[levels >= level] >> levels[levels >= level] - level + 1)
                parents = above[np.diff(above, prepend=0) > 0]  # Far faster than np.unique.
                if level == levels.min():
                    here, grid = parents, self.at(parents)
                whole = (part[:, np.searchsorted(here, parents)] for part in grid)
                h = np.float64(self.duration / (self.roots << level - 1))
                pairs = zip(*split(self.keys[:, None], parents, h, *whole), strict=True)
                grid = Parabolas(*(np.stack(pair, axis=2).reshape(paths, -1, m) for pair in pairs))
                here = (2 * parents[:, None] + [0, 1]).ravel()
            rows = np.searchsorted(here, nodes[levels == level])
            for target, part in zip(found, grid, strict=True):
                target[:, levels == level] = part[:, rows]
        return found

    def end_to_end(self, levels: Int[np.ndarray, " nodes"]) -> Int[np.ndarray, " nodes"]:
        """Return the nodes at these levels that follow one another from the start of the span."""
        lengths = 1 << DEEPEST - levels
        return ((self.roots << DEEPEST) + lengths.cumsum() - lengths) >> DEEPEST - levels

    def levels_of(self, nodes: np.ndarray) -> np.ndarray:
        return np.frexp(nodes // self.roots)[1].astype(np.int64) - 1
