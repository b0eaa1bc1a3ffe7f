"""These classes hand a scheme's own random numbers to the tiles, some rows at a time."""

import functools
from collections.abc import Callable

import numpy as np

from pnsde_core.engine.randomness import Normals, Purpose, Seed, normals


class StreamDraws:
    """These draws come from a NumPy stream, so the rows must be asked for in order, each once."""

    def __init__(self, stream: np.random.Generator, steps: int) -> None:
        self._each_step, (self._at_start,), self._steps = stream, stream.spawn(1), steps

    def white(self, rows: slice, d: int) -> Callable[[slice], np.ndarray]:
        """Return a function that gives the rows' d normals for each step of the next span."""
        return Normals(self._each_step, (rows.stop - rows.start,), self._steps, d).take

    def at_start(self, rows: slice, shape: tuple[int, ...]) -> np.ndarray:
        """Return the normals that each path draws once. The shape may have rows of padding."""
        return self._at_start.standard_normal(shape)


class KeyDraws:
    """These draws come from a key of JAX's. They are made for all paths at once, on first use."""

    def __init__(self, key: Seed, steps: int, paths: int) -> None:
        @functools.cache
        def drawn(*shape: int, at_start: bool = False) -> np.ndarray:
            whole = normals(key, Purpose.SOLVER, steps, (paths, *shape), at_start=at_start)
            return np.asarray(whole)

        self._drawn, self._steps = drawn, steps

    def white(self, rows: slice, d: int) -> Callable[[slice], np.ndarray]:
        return lambda span: self._drawn(self._steps, d)[rows, span]

    def at_start(self, rows: slice, shape: tuple[int, ...]) -> np.ndarray:
        return np.resize(self._drawn(*shape[1:], at_start=True)[rows], shape)
