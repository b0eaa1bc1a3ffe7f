"""This module times calls by the wall clock, unless it is given another."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

_Key = TypeVar("_Key")
Clock = Callable[[], float]


def seconds(call: Callable[[], object], clock: Clock = time.perf_counter) -> float:
    started = clock()
    call()
    return clock() - started


def median_seconds(
    calls: Mapping[_Key, Callable[[], object]], rounds: int = 7, clock: Clock = time.perf_counter
) -> dict[_Key, float]:
    """Return each call's median time, leaving out a first round in which it compiles.

    The calls take turns, so a busy spell of the machine slows them all alike.
    """
    times = [[seconds(call, clock) for call in calls.values()] for _ in range(rounds + 1)]
    return dict(zip(calls, np.median(times[1:], axis=0).tolist(), strict=True))
