"""This module finds where a level lies on one coordinate's axis, so that a chart can draw it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core.engine.diagnostics.probe import values_at
from pnsde_core.models.sde import SDE

# A level's sign is read at these distances from the start and from 0, on either side. They are
# empirical: more would tell apart two thresholds that lie closer together, and take longer.
_DISTANCES = np.geomspace(1e-12, 1e12, 145)
_BISECTIONS = 48
_MOST_LINES = 4  # A level with more, such as sin(x), would fill the chart.
_PUSHES = -0.61, 0.37, 23.0, -170.0  # Of the other coordinates, as shares of their size.

Level = Callable[[Any, Any, Any], Any]


def thresholds(
    level: Level, model: SDE, coordinate: int | str, t: ArrayLike
) -> Float[np.ndarray, "lines times"]:
    """Return each threshold of a level on a coordinate, such as the two of abs(x) − 1.

    There are none if the level depends on another coordinate too. A line is NaN at the times when
    the level has fewer thresholds than at others.
    """
    i = model.names.index(coordinate) if isinstance(coordinate, str) else coordinate
    t = np.atleast_1d(np.asarray(t, float))

    def level_at(values: np.ndarray, times: np.ndarray, push: float = 0) -> np.ndarray:
        values, times = np.broadcast_arrays(values, times)
        # Each coordinate moves by its own amount, or a difference of two would stay the same.
        others = model.x0 + push * (1 + np.abs(model.x0)) * np.sqrt(1 + np.arange(model.dimension))
        x = np.tile(others, (values.size, 1))
        x[:, i] = values.ravel()
        return values_at(level, model, x, times.ravel()).reshape(values.shape)

    grid = np.unique(np.add.outer([0, model.x0[i]], [0, *_DISTANCES, *-_DISTANCES]))
    scanned = level_at(grid, t[:, None])
    is_positive, is_defined = scanned > 0, ~np.isnan(scanned)
    changes = np.diff(is_positive) & is_defined[:, 1:] & is_defined[:, :-1]
    counts = changes.sum(axis=1)
    if not 0 < counts.max() <= _MOST_LINES:
        return np.empty((0, len(t)))
    times, cells = np.nonzero(changes & (counts == counts.max())[:, None])
    low, high = grid[cells], grid[cells + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_as_low = (level_at(middle, t[times]) > 0) == is_positive[times, cells]
        low, high = np.where(is_as_low, middle, low), np.where(is_as_low, high, middle)
    here = level_at(low, t[times])
    if any((level_at(low, t[times], push) != here).any() for push in _PUSHES):
        return np.empty((0, len(t)))
    lines = np.full((counts.max(), len(t)), np.nan)
    lines[:, np.unique(times)] = low.reshape(-1, len(lines)).T
    return lines
