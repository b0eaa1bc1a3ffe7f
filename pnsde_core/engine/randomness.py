"""This module has the seeded random streams, and runs the groups of paths that they serve.

Paths come in fixed groups. Each group has its own stream for each purpose and draws its paths one
after another. So a path depends on the seed and its index alone: not on how many paths follow it,
on how they are chunked, or on which thread gets there first. NumPy draws the numbers because it is
faster than `jax.random` on a CPU.

A seed may also be a key of JAX's. The noise of equal steps then comes from `jax.random`, so that it
is the same inside and outside a transform.
"""

import copy
import enum
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_key, is_traced

# This is empirical: larger groups have less overhead, and smaller ones share out better among
# threads. Changing it changes which paths a seed gives.
GROUP_SIZE = 512

# These are empirical too. Higher limits can be faster, and take more memory.
_MAX_THREADS = 4
_NUMBERS_AT_ONCE = 2**23  # The most normals that `Normals` draws in one piece.

_Result = TypeVar("_Result")

Seed: TypeAlias = int | Array  # A whole number, which may be traced, or a key.


class Purpose(enum.IntEnum):
    """A purpose says what a stream is for. Streams with different purposes are independent."""

    BROWNIAN = 0  # The increments and bends on a grid.
    BRIDGE = 1  # The detail that refines given paths.
    SOLVER = 2  # A solver's own draws.
    TREE = 3  # The Brownian tree of a solver with a tolerance.


class Group(NamedTuple):
    """A group is the paths from `start` up to `stop`, which share their random streams."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def paths(self) -> slice:
        return slice(self.start, self.stop)

    def stream(self, seed: Seed, purpose: Purpose, steps: int) -> np.random.Generator:
        """Return the group's generator for one purpose, on a grid of `steps` steps."""
        key = np.random.SeedSequence(entropy_of(seed), spawn_key=(purpose, steps, self.start))
        return np.random.Generator(np.random.SFC64(key))


def checked_seed(seed: Any) -> Seed:
    """Return one key or one whole number, or raise `ValueError`. An old key becomes a typed one."""
    if not isinstance(seed, jax.Array):
        return validation.whole_number("seed", seed, least=0)
    if seed.dtype == "uint32" and seed.shape == (2,):
        return jax.random.wrap_key_data(seed)
    if seed.shape or not (is_key(seed) or jnp.issubdtype(seed.dtype, jnp.integer)):
        raise ValueError(
            f"seed must be one whole number or one JAX key; got {seed.dtype} of shape "
            f"{seed.shape}. One seed serves any number of paths. For a batch, use jax.vmap."
        )
    return seed if is_key(seed) or is_traced(seed) else checked_seed(int(seed))


def entropy_of(seed: Any) -> int | list[int]:
    """Return what NumPy is seeded with, for a seed that is not traced."""
    return jax.random.key_data(seed).tolist() if is_key(seed) else int(seed)


def normals(
    seed: Any, purpose: Purpose, steps: int, shape: tuple[int, ...], *, at_start: bool = False
) -> Any:
    """Draw a purpose's standard normals all at once, for a seed of any kind. The paths come first.

    For a whole number they are those of the groups' streams or, `at_start`, of their children.
    """
    if is_key(seed):
        return jax.random.normal(jax.random.fold_in(seed, 2 * purpose + at_start), shape)

    def drawn(seed: int) -> np.ndarray:
        def of_group(group: Group) -> np.ndarray:
            stream = group.stream(seed, purpose, steps)
            return (stream.spawn(1)[0] if at_start else stream).standard_normal(
                (group.size, *shape[1:])
            )

        return np.concatenate(list(map_groups(of_group, shape[0])))

    if not is_traced(seed):
        return drawn(seed)
    result = jax.ShapeDtypeStruct(shape, float)
    return jax.pure_callback(drawn, result, seed, vmap_method="sequential")


class Normals:
    """This class hands out `stream.standard_normal((*rows, steps, width))`, span by span.

    When the whole would be large, it is drawn twice: once to note where each row starts in the
    stream, and then a span of steps at a time. The numbers are the same either way.
    """

    def __init__(
        self, stream: np.random.Generator, rows: tuple[int, ...], steps: int, width: int
    ) -> None:
        self._rows, self._width, self._cursors = rows, width, []
        count, length = math.prod(rows), steps * width
        if count * length <= _NUMBERS_AT_ONCE:
            self._whole = stream.standard_normal((*rows, steps, width))
            return
        for _ in range(count):
            self._cursors.append(copy.deepcopy(stream))
            for done in range(0, length, _NUMBERS_AT_ONCE):
                stream.standard_normal(min(_NUMBERS_AT_ONCE, length - done))

    def take(self, span: slice) -> np.ndarray:
        """Return the normals of the next steps. Spans must come in order, each once."""
        if not self._cursors:
            return self._whole[..., span, :]
        shape = (span.stop - span.start, self._width)
        blocks = [cursor.standard_normal(shape) for cursor in self._cursors]
        return np.reshape(blocks, (*self._rows, *shape))


def slices(start: int, stop: int, length: int) -> Iterator[slice]:
    """Cut the range from `start` to `stop` into slices of `length`. The last may be shorter."""
    return (slice(first, min(first + length, stop)) for first in range(start, stop, length))


def thread_count() -> int:
    """Return how many threads to use: one more than there are cores, up to a limit.

    The extra thread fills the gaps while another waits for XLA.
    """
    return min((os.cpu_count() or 1) + 1, _MAX_THREADS)


def map_groups(work: Callable[[Group], _Result], paths: int) -> Iterator[_Result]:
    """Do `work` on each group, in parallel, and yield the results in order."""
    groups = [Group(rows.start, rows.stop) for rows in slices(0, paths, GROUP_SIZE)]
    if len(groups) == 1:
        yield work(groups[0])
        return
    # Each call has its own pool, so that nobody's small request queues behind a long study.
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(work, groups)
    finally:
        pool.shutdown(cancel_futures=True)


def for_each_group(work: Callable[[Group], None], paths: int) -> None:
    """Do `work` on each group, in parallel, and wait until all is done."""
    for _ in map_groups(work, paths):
        pass
