"""Each curve's name beside it, at the place that is clearest over all the frames."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.plots.render.svg.axes import LETTER, Axes, text
from pnsde_core.plots.render.svg.marks import Mark

_PLACES, _JUDGED_FRAMES = 9, 7
_LINE, _GAP, _CELL = 18, 5, 5  # In pixels.
_ON_A_LABEL = 200  # The cost, in cells of ink that are covered.


def labelled(frames: Sequence[Sequence[Mark]], axes: Axes) -> list[str]:
    """A label keeps its place along its curve, so that it moves with it and does not jump."""
    inks = [[_ink(mark.points, axes) for mark in marks] for marks in frames]
    taken: list[list[np.ndarray]] = [[] for _ in frames]
    drawn = [""] * len(frames)
    for name in dict.fromkeys(mark.name for marks in frames for mark in marks[::-1] if mark.name):
        places, colours = {}, {}
        for k, marks in enumerate(frames):
            if own := [j for j, mark in enumerate(marks) if mark.name == name and len(inks[k][j])]:
                places[k] = _places(np.vstack([inks[k][j] for j in own]), LETTER * len(name), axes)
                colours[k] = marks[own[0]].colour
        judged = list(places)[:: max(1, len(places) // _JUDGED_FRAMES)]
        costs = sum(_costs(places[k], np.vstack(inks[k]), taken[k]) for k in judged)
        for k, boxes in places.items():
            # In a frame where that place is taken, the next best will do.
            box = boxes[np.argmin(costs + 1e6 * _costs(boxes, np.zeros((0, 2)), taken[k]))]
            taken[k].append(box)
            look = f' class="label" fill="{colours[k]}" style="--own:{colours[k]}"'
            drawn[k] += text(name, (box[0] + box[2]) / 2, box[3] - 4, "middle", look)
    return drawn


def _ink(points: np.ndarray, axes: Axes) -> np.ndarray:
    """The cells between the axes that a curve passes through."""
    left, top, width, height = axes.box
    near = points.clip([left - width, top - height], [left + 2 * width, top + 2 * height])
    pieces = np.nan_to_num(np.abs(np.diff(near, axis=0)).max(axis=1, initial=0) / _CELL)
    along = np.append(0, (1 + pieces.astype(int)).cumsum())
    x, y = (
        (np.interp(np.arange(along[-1] + 1), along, each) for each in near.T)
        if len(near)
        else near.T
    )
    is_seen = (x >= left) & (x <= left + width) & (y >= top) & (y <= top + height)
    cells = np.unique(np.round(x[is_seen] / _CELL) + 1j * np.round(y[is_seen] / _CELL))
    return _CELL * np.column_stack([cells.real, cells.imag])


def _places(ink: np.ndarray, length: float, axes: Axes) -> np.ndarray:
    """Boxes above and below the curve: left, top, right, bottom, and the distance from it."""
    left, top, width, height = axes.box
    (x, y), low, high = ink.T, ink[:, 0].min(), ink[:, 0].max()
    ends = (low, high - length) if high - low > length else (low - length - _GAP, high + _GAP)
    starts = np.linspace(*ends, _PLACES).clip(left + 2, max(left + 2, left + width - length))
    is_under = np.abs(x - (starts[:, None] + length / 2)) <= length / 2 + 2 * _GAP
    is_under |= ~is_under.any(axis=1, keepdims=True)
    highest = np.where(is_under, y, np.inf).min(axis=1)
    lowest = np.where(is_under, y, -np.inf).max(axis=1)
    tops = np.append(highest - _LINE - _GAP, lowest + _GAP).clip(top, top + height - _LINE)
    starts = np.tile(starts, 2)
    away = np.hypot(x - (starts[:, None] + length / 2), y - (tops[:, None] + _LINE / 2)).min(axis=1)
    return np.column_stack([starts, tops, starts + length, tops + _LINE, away])


def _costs(boxes: np.ndarray, ink: np.ndarray, taken: Sequence[np.ndarray]) -> np.ndarray:
    left, top, right, bottom, away = boxes.T[:, :, None]
    (x, y), others = ink.T, np.reshape(taken, (-1, 5)).T
    covered = (left < x) & (x < right) & (top - _GAP < y) & (y < bottom + _GAP)
    meets = (left < others[2]) & (others[0] < right) & (top < others[3]) & (others[1] < bottom)
    return covered.sum(axis=1) + _ON_A_LABEL * meets.sum(axis=1) + away[:, 0] / 5 * bool(len(ink))
