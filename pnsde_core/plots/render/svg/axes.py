"""This module finds axes that hold every frame of a panel, and draws them as SVG."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.panel import Panel, Range, union
from pnsde_core.plots.words import number

# These sizes are in pixels, and all are empirical, since only the browser can measure text. Larger
# ones keep words from colliding, and leave less room for the marks.
HEIGHT = 380
LETTER_WIDTH = 9.6  # It is generous, as a reader's font may be wide, and a cut minus sign misleads.
_TOP_MARGIN, _BOTTOM_MARGIN, _RIGHT_MARGIN, _LEAST_LEFT_MARGIN = 26, 46, 6, 45
# Empirical: the share of its range that an axis leaves free at each end. More gives the labels
# room, and makes the curves smaller.
_X_PADDING, _Y_PADDING, _LOG_X_PADDING, _LOG_Y_PADDING = 0.02, 0.08, 0.07, 0.12
# Empirical: the most intervals between ticks, and the most powers of ten on a logarithmic axis.
# More are easier to read values from, until they collide.
_MOST_INTERVALS, _MOST_POWERS = 6.5, 7

_FARTHEST_PIXEL = 20_000  # A point that has blown up is drawn here, which is far out of sight.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Scale(NamedTuple):
    """A scale maps the values between its `limits` to the positions between its `pixels`."""

    limits: Range
    is_log: bool
    pixels: Range = (0, 1)

    @classmethod
    def holding(cls, extents: Sequence[Range | None], is_log: bool, padding: float) -> "Scale":
        """Return the scale that holds all the extents, even if they are flat, vast or unknown."""
        extent = union([each for each in extents if each] or [(1, 2)])
        low, high = np.log(extent) if is_log else np.clip(extent, -1e300, 1e300)
        if high - low <= max(1e-10 * abs(high), 1e-300):
            # The values differ by little more than rounding, so their size sets the range.
            room = 1.0 if abs(high) < 1e-290 else 0.1 * abs(high)
        else:
            room = padding * (high - low)
        ends = np.array([low - room, high + room])
        return cls(tuple((np.exp(ends) if is_log else ends).tolist()), is_log)

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """Return the position of each value in pixels, or NaN where it cannot be drawn."""
        values, limits = np.asarray(values, float), np.array(self.limits)
        with np.errstate(all="ignore"):
            if self.is_log:
                values, limits = np.log(values), np.log(limits)
            (low, high), (start, end) = limits, self.pixels
            positions = start + (values - low) / (high - low) * (end - start)
        positions = positions.clip(-_FARTHEST_PIXEL, _FARTHEST_PIXEL)
        return np.where(np.isfinite(values), positions, np.nan)

    def ticks(self) -> dict[float, str]:
        """Return round values within the limits, each with its label."""
        low, high = self.limits
        # A shorter logarithmic axis holds too few of 1, 2 and 5 times a power of ten.
        if self.is_log and high > 8 * low:
            return _log_ticks(low, high)
        unit = 10 ** np.floor(np.log10((high - low) / int(_MOST_INTERVALS)))
        steps = (unit * mantissa for mantissa in (1, 2, 5, 10))
        step = next(step for step in steps if (high - low) / step <= _MOST_INTERVALS)
        values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        return {value: number(value + 0.0, 12) for value in values.tolist()}


class Axes(NamedTuple):
    """The axes are a panel's two scales, in a picture that is `width` pixels wide."""

    x: Scale
    y: Scale
    width: int
    panel: Panel  # The frame from which the axes take their labels and their ticks.

    @classmethod
    def holding(cls, frames: Sequence[Panel], beside: Sequence[Panel], width: int) -> "Axes":
        """Return axes that hold all the frames.

        The y axis also holds those of the panels `beside` that show the same quantity.
        """
        # A frame that has nothing to draw may have no labels either.
        panel = next((frame for frame in frames if frame.series), frames[0])
        log_x, log_y = panel.log_x, panel.log_y
        alike = [p for p in (*frames, *beside) if p.y_label == panel.y_label and p.log_y == log_y]
        x_extents, y_extents = [p.extent("x") for p in frames], [p.extent("y") for p in alike]
        x = Scale.holding(x_extents, log_x, _LOG_X_PADDING if log_x else _X_PADDING)
        y = Scale.holding(y_extents, log_y, _LOG_Y_PADDING if log_y else _Y_PADDING)
        longest = max(map(len, y.ticks().values()), default=0)
        left_margin = max(10 + round(LETTER_WIDTH * longest), _LEAST_LEFT_MARGIN)
        x = x._replace(pixels=(left_margin, width - _RIGHT_MARGIN))
        y = y._replace(pixels=(HEIGHT - _BOTTOM_MARGIN, _TOP_MARGIN))
        return cls(x, y, width, panel)

    @property
    def box(self) -> list[float]:
        """The box is the x, y, width and height of the area between the axes."""
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        return [left, top, right - left, bottom - top]

    def svg(self) -> str:
        """Draw the grid lines, the labels of the ticks and the labels of the axes."""
        (left, right), (bottom, top) = self.x.pixels, self.y.pixels
        given = self.panel.x_ticks
        x_ticks = self.x.ticks() if given is None else {v: number(v) for v in given.tolist()}
        x_ticks = dict(enumerate(self.panel.x_names)) or x_ticks
        grid, labels = [], []
        for value, label in x_ticks.items():
            x = float(self.x(value))
            grid.append(f"M{x:.1f} {top}V{bottom}")
            centre = min(x, self.width - LETTER_WIDTH * len(label) / 2)  # Inside the picture.
            labels.append(text(label, centre, bottom + 19, "middle"))
        for value, label in self.y.ticks().items():
            y = float(self.y(value))
            grid.append(f"M{left} {y:.1f}H{right}")
            labels.append(text(label, left - 6, y + 5, "end"))
        return (
            f'<path class="grid" d="{"".join(grid)}" stroke="#808080" stroke-opacity=".2"/>'
            f'<g fill="currentColor" font-size="14">{"".join(labels)}<g font-size="16">'
            + text(self.panel.x_label, (left + right) / 2, HEIGHT - 6, "middle")
            + text(self.panel.y_label, left, top - 9)
            + "</g></g>"
        )


def text(words: str, x: float, y: float, anchor: str = "start", attributes: str = "") -> str:
    """Return a text element. The words are escaped, and the further `attributes` are not."""
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
    return f"<text {place}{attributes}>{html.escape(words)}</text>"


def _log_ticks(low: float, high: float) -> dict[float, str]:
    first, last = np.floor(np.log10([low, high])).astype(int).tolist()
    mantissas = (1, 2, 5) if high < 100 * low else (1,)
    can_write_out = low > 5e-4 and high < 1e5
    ticks = {}
    for power in range(first, last + 1, 1 + (last - first) // _MOST_POWERS):
        for mantissa in mantissas:
            if low <= (value := mantissa * 10.0**power) <= high:
                ticks[value] = number(value) if can_write_out else _scientific(mantissa, power)
    return ticks


def _scientific(mantissa: int, power: int) -> str:
    label = "10" + str(power).translate(_SUPERSCRIPTS)
    return label if mantissa == 1 else f"{mantissa}·{label}"
