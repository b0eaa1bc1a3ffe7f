"""One panel's axes, which hold every frame."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.panel import Panel, Range, union
from pnsde_core.plots.words import number

HEIGHT, NARROW, WIDE = 380, 460, 940
LETTER = 9.6  # A generous width, in pixels.

_TOP, _BOTTOM, _RIGHT = 26, 46, 6
_FAR = 20_000
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Scale(NamedTuple):
    limits: Range
    is_log: bool
    pixels: Range = (0, 1)

    @classmethod
    def holding(cls, extents: Sequence[Range | None], is_log: bool, margin: float) -> "Scale":
        known = union([each for each in extents if each] or [(1, 2)])
        low, high = np.log(known) if is_log else np.clip(known, -1e300, 1e300)
        is_flat = high - low <= max(1e-10 * abs(high), 1e-300)
        room = (0.1 * abs(high) + (abs(high) < 1e-290)) if is_flat else margin * (high - low)
        ends = np.array([low - room, high + room])
        return cls(tuple((np.exp(ends) if is_log else ends).tolist()), is_log)

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """NaN where there is nothing to draw."""
        with np.errstate(all="ignore"):
            at, (low, high) = (
                np.log(each) if self.is_log else each
                for each in (np.asarray(values, float), np.array(self.limits))
            )
            start, end = self.pixels
            placed = start + (at - low) / (high - low) * (end - start)
        return np.where(np.isfinite(at), placed.clip(-_FAR, _FAR), np.nan)

    def ticks(self) -> dict[float, str]:
        low, high = self.limits
        if self.is_log and high > 8 * low:
            first, last = np.floor(np.log10([low, high])).astype(int).tolist()
            leads, every = (1, 2, 5) if high < 100 * low else (1,), 1 + (last - first) // 7
            named = {
                lead * 10.0**power: f"{lead}·" * (lead > 1) + "10" + str(power).translate(_RAISED)
                for power in range(first, last + 1, every)
                for lead in leads
            }
            is_plain = low > 5e-4 and high < 1e5
            return {
                v: number(v) if is_plain else text for v, text in named.items() if low <= v <= high
            }
        unit = 10 ** np.floor(np.log10((high - low) / 6))
        step = next(unit * lead for lead in (1, 2, 5, 10) if (high - low) / (unit * lead) <= 6.5)
        values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        return {value: number(value + 0.0, 12) for value in values.tolist()}


class Axes(NamedTuple):
    x: Scale
    y: Scale
    width: int
    model: Panel  # One that has the labels.

    @classmethod
    def of(cls, frames: Sequence[Panel], beside: Sequence[Panel], width: int) -> "Axes":
        """Panels `beside` these share the y axis, if they show the same quantity."""
        model = next((panel for panel in frames if panel.series), frames[0])
        alike = [
            p for p in (*frames, *beside) if p.y_label == model.y_label and p.log_y == model.log_y
        ]
        heights, widths = [p.extent() for p in alike], [p.extent("x") for p in frames]
        y = Scale.holding(heights, model.log_y, margin=0.12 if model.log_y else 0.08)
        x = Scale.holding(widths, model.log_x, margin=0.07 if model.log_x else 0.02)
        left = 10 + round(7 * max([5, *map(len, y.ticks().values())]))
        x = x._replace(pixels=(left, width - _RIGHT))
        y = y._replace(pixels=(HEIGHT - _BOTTOM, _TOP))
        return cls(x, y, width, model)

    def drawn(self) -> str:
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        given = self.model.x_ticks
        across = self.x.ticks() if given is None else {v: number(v) for v in given.tolist()}
        grid, words = [], []
        for value, label in across.items():
            at = float(self.x(value))
            grid.append(f"M{at:.1f} {top}V{bottom}")
            inside = min(at, self.width - LETTER * len(label) / 2)
            words.append(text(label, inside, bottom + 19, "middle"))
        for value, label in self.y.ticks().items():
            at = float(self.y(value))
            grid.append(f"M{left} {at:.1f}H{right}")
            words.append(text(label, left - 6, at + 5, "end"))
        return (
            f'<path class="grid" d="{"".join(grid)}" stroke="#808080" stroke-opacity=".2"/>'
            f'<g fill="currentColor" font-size="14">{"".join(words)}<g font-size="16">'
            + text(self.model.x_label, (left + right) / 2, HEIGHT - 6, "middle")
            + text(self.model.y_label, left, top - 9)
            + "</g></g>"
        )

    @property
    def box(self) -> list[float]:
        """The x, y, width and height of what lies between the axes."""
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        return [left, top, right - left, bottom - top]


def text(words: str, x: float, y: float, anchor: str = "start", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{html.escape(words)}</text>'
