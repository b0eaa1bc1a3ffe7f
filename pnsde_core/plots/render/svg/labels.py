"""This module writes each curve's name beside it, at the place that is clearest over all frames.

The panel is cut into small square cells, and a curve's *ink* is the cells that it passes through.
A label has a row of candidate boxes above its curve and another below. A box costs the ink that it
covers, with more for meeting another label and for lying far from its curve.
"""

from collections.abc import Sequence

import numpy as np

from pnsde_core.plots.render.svg.axes import LETTER_WIDTH, Axes, text
from pnsde_core.plots.render.svg.marks import DrawnMark

# Empirical: the boxes in each row, about how many frames they are judged on, and the side of a cell
# in pixels. A finer search finds clearer places, and takes longer.
_BOXES_IN_A_ROW, _JUDGED_FRAMES, _CELL = 9, 7, 5
# Empirical, in pixels. Larger ones keep a label clear of the ink, and fit in fewer places.
_LABEL_HEIGHT, _GAP = 18, 5
# Empirical: meeting another label is as bad as covering this many cells of ink, and lying this many
# pixels from the curve is as bad as covering one. They trade a clear label against a near one.
_OVERLAP_COST, _PIXELS_PER_CELL_OF_INK = 200, 5
_PROHIBITIVE = 1e6  # A weight that outweighs any amount of ink.


def labels_of(frames: Sequence[Sequence[DrawnMark]], axes: Axes) -> list[str]:
    """Return the SVG of each frame's labels, one for each name among its marks.

    A label takes the same candidate box in every frame, so it moves with its curve and does not
    jump. The marks in front choose first.
    """
    inks = [[_ink(mark.points, axes) for mark in marks] for marks in frames]
    taken: list[list[np.ndarray]] = [[] for _ in frames]
    labels = [""] * len(frames)
    for name in dict.fromkeys(mark.name for marks in frames for mark in marks[::-1] if mark.name):
        candidates, colours = {}, {}  # For each frame in which a mark of this name is in sight.
        for k, marks in enumerate(frames):
            if named := [j for j, m in enumerate(marks) if m.name == name and len(inks[k][j])]:
                ink = np.vstack([inks[k][j] for j in named])
                candidates[k] = _candidate_boxes(ink, LETTER_WIDTH * len(name), axes)
                colours[k] = marks[named[0]].colour
        judged = list(candidates)[:: max(1, len(candidates) // _JUDGED_FRAMES)]
        costs = sum(_costs(candidates[k], np.vstack(inks[k]), taken[k]) for k in judged)
        for k, boxes in candidates.items():
            # In a frame where the best box is taken, the next best will do.
            box = boxes[np.argmin(costs + _PROHIBITIVE * _overlap_costs(boxes, taken[k]))]
            taken[k].append(box)
            left, _, right, bottom, _ = box
            look = f' class="label" fill="{colours[k]}" style="--own:{colours[k]}"'
            labels[k] += text(name, (left + right) / 2, bottom - 4, "middle", look)
    return labels


def _ink(points: np.ndarray, axes: Axes) -> np.ndarray:
    """Return the centres, (cells, 2), of the cells between the axes that a curve passes through."""
    left, top, width, height = axes.box
    near = points.clip([left - width, top - height], [left + 2 * width, top + 2 * height])
    if not len(near):
        return near
    # Sample each segment about once for each cell that it crosses.
    cells_crossed = np.nan_to_num(np.abs(np.diff(near, axis=0)).max(axis=1, initial=0) / _CELL)
    along = np.append(0, (1 + cells_crossed.astype(int)).cumsum())
    x, y = (np.interp(np.arange(along[-1] + 1), along, each) for each in near.T)
    is_inside = (x >= left) & (x <= left + width) & (y >= top) & (y <= top + height)
    cells = np.unique(np.round(x[is_inside] / _CELL) + 1j * np.round(y[is_inside] / _CELL))
    return _CELL * np.column_stack([cells.real, cells.imag])


def _candidate_boxes(ink: np.ndarray, length: float, axes: Axes) -> np.ndarray:
    """Return boxes of this length above and below a curve's ink.

    Each row has a box's left, top, right and bottom, and the distance from its centre to the ink.
    """
    left, top, width, height = axes.box
    (x, y), low, high = ink.T, ink[:, 0].min(), ink[:, 0].max()
    # A curve that is shorter than its label may have the label at its side.
    ends = (low, high - length) if high - low > length else (low - length - _GAP, high + _GAP)
    lefts = np.linspace(*ends, _BOXES_IN_A_ROW).clip(left + 2, max(left + 2, left + width - length))
    is_abreast = np.abs(x - (lefts[:, None] + length / 2)) <= length / 2 + 2 * _GAP
    is_abreast |= ~is_abreast.any(axis=1, keepdims=True)
    above = np.where(is_abreast, y, np.inf).min(axis=1) - _LABEL_HEIGHT - _GAP
    below = np.where(is_abreast, y, -np.inf).max(axis=1) + _GAP
    lefts, tops = np.tile(lefts, 2), np.append(above, below).clip(top, top + height - _LABEL_HEIGHT)
    centre_x, centre_y = lefts[:, None] + length / 2, tops[:, None] + _LABEL_HEIGHT / 2
    distances = np.hypot(x - centre_x, y - centre_y).min(axis=1)
    return np.column_stack([lefts, tops, lefts + length, tops + _LABEL_HEIGHT, distances])


def _costs(boxes: np.ndarray, ink: np.ndarray, taken: Sequence[np.ndarray]) -> np.ndarray:
    """Return each box's cost in one frame, given all of that frame's ink and its labels so far."""
    (left, top, right, bottom, distance), (x, y) = boxes.T[:, :, None], ink.T
    covered = ((left < x) & (x < right) & (top - _GAP < y) & (y < bottom + _GAP)).sum(axis=1)
    return covered + _overlap_costs(boxes, taken) + distance[:, 0] / _PIXELS_PER_CELL_OF_INK


def _overlap_costs(boxes: np.ndarray, taken: Sequence[np.ndarray]) -> np.ndarray:
    left, top, right, bottom, _ = boxes.T[:, :, None]
    other_left, other_top, other_right, other_bottom, _ = np.reshape(taken, (-1, 5)).T
    meets = (
        (left < other_right) & (other_left < right) & (top < other_bottom) & (other_top < bottom)
    )
    return _OVERLAP_COST * meets.sum(axis=1)
