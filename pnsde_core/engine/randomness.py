"""Seeded random streams, and the groups of paths that they serve.

Paths come in fixed groups. Each group has its own stream for each purpose and draws its paths one
after another. So a path depends on the seed and its index alone: not on how many paths follow it,
on how they are chunked, or on which thread gets there first. NumPy draws the numbers because it is
faster than `jax.random` on a CPU.
"""

import enum
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

GROUP_SIZE = 512

_MAX_THREADS = 4

_Result = TypeVar("_Result")


class Purpose(enum.IntEnum):
    BROWNIAN = 0
    BRIDGE = 1
    SOLVER = 2


class Group(NamedTuple):
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def paths(self) -> slice:
        return slice(self.start, self.stop)

    def stream(self, seed: int, purpose: Purpose, steps: int) -> np.random.Generator:
        key = np.random.SeedSequence(seed, spawn_key=(purpose, steps, self.start))
        return np.random.Generator(np.random.SFC64(key))


def map_groups(work: Callable[[Group], _Result], paths: int) -> Iterator[_Result]:
    """Do `work` on each group, in parallel, and yield the results in order."""
    groups = [Group(first, min(first + GROUP_SIZE, paths)) for first in range(0, paths, GROUP_SIZE)]
    if len(groups) == 1:
        yield work(groups[0])
        return
    # A pool for each call, so that nobody's small request queues behind a long study.
    # One thread more than there are cores fills the gaps while another waits for XLA.
    pool = ThreadPoolExecutor(min((os.cpu_count() or 1) + 1, _MAX_THREADS))
    try:
        yield from pool.map(work, groups)
    finally:
        pool.shutdown(cancel_futures=True)


def for_each_group(work: Callable[[Group], None], paths: int) -> None:
    for _ in map_groups(work, paths):
        pass
