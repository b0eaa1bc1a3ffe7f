"""A mark is one thing on a panel, such as a line or a band, with its data and its style.

A mark keeps its data at full length and precision, and knows nothing of plotly or SVG.
`series()` returns what it adds to the chart's table. `drawn(most_points)` returns the x and y that
both renderers draw: thinned if there are more than `most_points`, and with NaN for a gap.

To add a kind of mark, define it here, list it in `Mark`, and give `Panel` a method that adds it.
mypy then points to the `match` in each renderer that has to draw it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NotRequired, TypedDict

import numpy as np

from pnsde_core.plots.style import Style
from pnsde_core.thinning import extremes

# Empirical: the share of a thinned cloud's dots that go to its extremes. A larger share traces
# the cloud's edge more finely, and leaves fewer dots to show where it is dense.
_EXTREME_DOTS = 0.25
# Empirical: a cloud of this many dots gets small ones, which overlap less but are harder to see.
_MANY_DOTS = 60
# Empirical: values are drawn in single precision only if their range is over this share of their
# size. A smaller share saves more traffic, and shows rounding sooner when the user zooms in.
_LEAST_RANGE_FOR_FLOAT32 = 0.1
_FLOAT32_SIZES = 1e-20, 1e20  # Well clear of underflow and overflow.
# Empirical: a band is drawn to this many heights beyond its axis. More leaves more to see on
# zooming out, but plotly cannot fill a shape that reaches much further.
_BAND_REACH = 3

XY = tuple[np.ndarray, np.ndarray]


class Series(TypedDict):
    """A series is a block of rows in a chart's table. Its keys are the table's columns."""

    series: str  # The mark's name.
    member: NotRequired[int]  # Which of several lines of that name this is.
    x: np.ndarray
    y: NotRequired[np.ndarray]
    lower: NotRequired[np.ndarray]
    upper: NotRequired[np.ndarray]
    z: NotRequired[np.ndarray]
    remark: NotRequired[np.ndarray]


@dataclass(frozen=True, eq=False)
class _XYMark:
    """This is the base of the marks that have a y for each x. By default all points are drawn."""

    name: str  # Marks of one name share an entry in the legend. With "" there is no entry.
    x: np.ndarray
    y: np.ndarray
    style: Style

    def series(self) -> list[Series]:
        return [{"series": self.name, "x": self.x, "y": self.y}]

    def drawn(self, most_points: int) -> XY:
        return _compact(self.x, self.y)


@dataclass(frozen=True, eq=False)
class Line(_XYMark):
    """A line joins its points in order, and may have a marker at each."""

    has_markers: bool = False

    marker_size = 5

    def drawn(self, most_points: int) -> XY:
        return _compact(*_thinned(most_points, self.x, self.y))


@dataclass(frozen=True, eq=False)
class Lines(_XYMark):
    """This mark is several lines of one name and style. `x` and `y` are (lines, points).

    They are drawn as one curve with gaps, which plotly serialises far faster than one trace each.
    """

    def series(self) -> list[Series]:
        return [
            {"series": self.name, "member": member, "x": x, "y": y}
            for member, (x, y) in enumerate(zip(self.x, self.y, strict=True))
        ]

    def drawn(self, most_points: int) -> XY:
        lines = [_thinned(most_points, x, y) for x, y in zip(self.x, self.y, strict=True)]
        return _compact(*_joined_with_gaps(lines))


@dataclass(frozen=True, eq=False)
class Stairs(_XYMark):
    """Stairs are a step function, in which each y holds from the previous x up to its own."""


@dataclass(frozen=True, eq=False)
class Guide(_XYMark):
    """A guide is a line that only helps the eye. It adds nothing to the table or to the extent."""

    def series(self) -> list[Series]:
        return []


@dataclass(frozen=True, eq=False)
class Points(_XYMark):
    """Points are markers, all of which are drawn. Each may have an error bar and a remark."""

    size: float
    error: np.ndarray | None = None  # Half the length of each bar.
    is_hollow: bool = False
    remarks: Sequence[str] | None = None  # Shown on hovering.

    def series(self) -> list[Series]:
        series: Series = {"series": self.name, "x": self.x, "y": self.y}
        if self.error is not None:
            series["lower"], series["upper"] = self.y - self.error, self.y + self.error
        if self.remarks is not None:
            series["remark"] = np.asarray(self.remarks)
        return [series]


@dataclass(frozen=True, eq=False)
class Markers(Points):
    """Markers pick out some points of a line, and add nothing to the table."""

    def series(self) -> list[Series]:
        return []


@dataclass(frozen=True, eq=False)
class Dots(_XYMark):
    """Dots are a cloud of points. Of too many, the extremes and a random sample are drawn."""

    @property
    def size(self) -> float:
        return 6 if self.x.size < _MANY_DOTS else 3

    def drawn(self, most_points: int) -> XY:
        cloud = np.array([self.x, self.y], dtype=np.float64)
        if cloud.shape[1] > most_points:
            cloud = cloud[:, np.isfinite(cloud).all(axis=0)]
            cloud = cloud[:, np.argsort(cloud[0], kind="stable")]
            outer = extremes(cloud[0], cloud[1], int(_EXTREME_DOTS * most_points))
            # Extremes alone would leave the cloud hollow, and every nth point would alias.
            inner = np.delete(np.arange(cloud.shape[1]), outer)
            sample = np.random.default_rng(0).permutation(inner)[: most_points - len(outer)]
            cloud = cloud[:, np.union1d(outer, sample)]
        return _compact(*cloud)


@dataclass(frozen=True, eq=False)
class Bars(_XYMark):
    """Bars stand side by side, as in a histogram. `x` has their centres and `y` their heights."""

    widths: np.ndarray

    @property
    def fill(self) -> Style:
        return self.style._replace(opacity=0.65)


@dataclass(frozen=True, eq=False)
class Band:
    """A band fills the space between two curves. It has a gap wherever either is not finite."""

    name: str
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    fill: Style

    @property
    def edge(self) -> Style:
        """The edge keeps a band visible on a dark page, and where the band is very thin."""
        return Style(self.fill.colour, width=0.8, opacity=0.7)

    def series(self) -> list[Series]:
        return [{"series": self.name, "x": self.x, "lower": self.lower, "upper": self.upper}]

    def cut_to(self, y_range: tuple[float, float]) -> "Band":
        """Return the band cut off far outside an axis, so that even an infinite one is filled."""
        low, high = y_range
        ends = low - _BAND_REACH * (high - low), high + _BAND_REACH * (high - low)
        return replace(self, lower=self.lower.clip(*ends), upper=self.upper.clip(*ends))

    def drawn(self, most_points: int) -> XY:
        """Return the outline of each unbroken stretch: along its top, and back along its bottom."""
        x, lower, upper = _thinned(most_points, self.x, self.lower, self.upper)
        is_finite = np.isfinite(lower) & np.isfinite(upper)
        stretches = np.flatnonzero(np.diff(is_finite, prepend=False, append=False)).reshape(-1, 2)
        outlines = [
            np.hstack([[x[a:b], upper[a:b]], np.flip([x[a:b], lower[a:b]], axis=1)])
            for a, b in stretches
        ]
        return _compact(*_joined_with_gaps(outlines))


@dataclass(frozen=True, eq=False)
class Intervals:
    """Intervals are upright bars, each from its `lower` to its `upper` end."""

    name: str
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    style: Style

    def series(self) -> list[Series]:
        return [{"series": self.name, "x": self.x, "lower": self.lower, "upper": self.upper}]

    def drawn(self, most_points: int) -> XY:
        bars = np.array([[self.x, self.x], [self.lower, self.upper]], dtype=np.float64)
        bars[1, ~np.isfinite(bars[1])] = np.nan
        return _compact(*_joined_with_gaps(list(np.moveaxis(bars, -1, 0))))


@dataclass(frozen=True, eq=False)
class HeatMap:
    """A heat map is a grid of Z-ratios, (len(y), len(x)), coloured by their distance from 1.

    The cells are evenly spaced: `ratios[j, i]` stands at the point (i, j), and `x` and `y` only
    label the axes.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    ratios: np.ndarray

    def series(self) -> list[Series]:
        x, y = np.meshgrid(self.x, self.y)
        return [{"series": self.name, "x": x.ravel(), "y": y.ravel(), "z": self.ratios.ravel()}]

    def drawn(self, most_points: int) -> XY:
        """Return the centres of the cells."""
        return _compact(*np.indices((len(self.x), len(self.y))).reshape(2, -1))


@dataclass(frozen=True, eq=False)
class Horizon:
    """A horizon greys out the times from `t` to `end`, where one path can no longer be trusted."""

    t: float
    end: float
    text: str
    is_in_table: bool  # One row is enough for a column of panels that show the same horizon.

    def series(self) -> list[Series]:
        return [{"series": "Horizon", "x": np.array([self.t])}] if self.is_in_table else []


@dataclass(frozen=True, eq=False)
class Label:
    """A label is a few bold words to the left of a point."""

    text: str
    x: float
    y: float
    colour: str


Mark = Line | Lines | Stairs | Guide | Points | Dots | Bars | Band | Intervals | HeatMap | Horizon


def _thinned(most_points: int, x: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Return x and the columns, one to a row, at the points that hold the columns' extremes."""
    table = np.array([x, *columns], dtype=np.float64)
    return table[:, extremes(table[0], table[1:].T, most_points)]


def _joined_with_gaps(curves: Sequence[np.ndarray]) -> np.ndarray:
    """Join curves, each (2, points), into one with a gap between them."""
    gap = np.full((2, 1), np.nan)
    return np.hstack([gap, *(part for curve in curves for part in (curve, gap))])[:, 1:-1]


def _compact(x: np.ndarray, y: np.ndarray) -> XY:
    """Return each of x and y in single precision, wherever the eye could not tell.

    That halves the traffic between the server and the page.
    """

    def compact(values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, dtype=np.float64)
        finite = values[np.isfinite(values)]
        size, (least, most) = np.abs(finite).max(initial=0), _FLOAT32_SIZES
        fits = least < size < most and np.ptp(finite) > _LEAST_RANGE_FOR_FLOAT32 * size
        return values.astype(np.float32) if fits else values

    return compact(x), compact(y)
