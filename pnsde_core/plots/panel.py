"""A panel is one pair of axes, with the marks that are drawn on it."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.marks import (
    Band,
    Bars,
    Dots,
    Guide,
    HeatMap,
    Horizon,
    Intervals,
    Label,
    Line,
    Lines,
    Mark,
    Markers,
    Points,
    Series,
    Stairs,
)
from pnsde_core.plots.style import HIGHLIGHT, Style

# Empirical: about one point for each pixel of a wide panel. More would show finer detail on
# zooming in, and make the page heavier.
_MOST_POINTS = 1025
# Empirical: the share of its range that an axis leaves free at each end. More keeps marks clear of
# the frame, and makes them smaller.
_MARGIN = 0.08
# Empirical, in pixels: what a panel's intervals take up together, and the least and most of one.
_ALL_BARS_WIDTH, _BAR_WIDTHS = 80, (1.5, 4)

UPRIGHT = "A vertical line marks one value, and its height means nothing."

Range = tuple[float, float]
Axis = Literal["x", "y"]


@dataclasses.dataclass
class Panel:
    """A panel describes its axes and its words, and collects marks from back to front.

    Each drawing method adds one mark, whose `name` is its entry in the legend and in the table.
    """

    x_label: str
    y_label: str
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    dated: bool = False  # Whether x is a date, in milliseconds since 1970.
    x_range: Range | None = None
    y_range: Range | None = None
    x_ticks: np.ndarray | None = None
    x_names: Sequence[str] = ()  # Words in the place of the ticks, for x = 0, 1 and so on.
    height: float = 1.0  # Relative to the other panels in its column.
    most_points: int = _MOST_POINTS  # A longer series is thinned to its extremes for drawing.
    has_own_scale: bool = False  # Whether it keeps its y axis in a chart whose rows share theirs.
    facts: Sequence[str] = ()  # Short phrases under the title.
    note: str = ""  # Words across the panel, mostly to explain why it is empty.
    corner: str = ""  # A few words inside it, at the top.
    remark: str = ""  # What a reader of the table must know, and would see on the figure.
    labels: list[Label] = dataclasses.field(default_factory=list)
    marks: list[Mark] = dataclasses.field(default_factory=list)

    @property
    def series(self) -> list[Series]:
        """These are the data of all its marks, as they go into the table."""
        return [series for mark in self.marks for series in mark.series()]

    @property
    def shaded(self) -> list[Horizon]:
        """These are the horizons among its marks. Most panels have none."""
        return [mark for mark in self.marks if isinstance(mark, Horizon)]

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray] | None:
        """These are the values of its heat map's columns and rows, if it has a heat map."""
        return next(((mark.x, mark.y) for mark in self.marks if isinstance(mark, HeatMap)), None)

    @property
    def wording(self) -> str:
        """These are the words that the panel shows, in which a page looks for glossary terms."""
        return " ".join([self.title, *self.facts, *(series["series"] for series in self.series)])

    def extent(self, axis: Axis = "y") -> Range | None:
        """Return the range that is set for an axis, or else that of the data it can show."""
        if given := self.y_range if axis == "y" else self.x_range:
            return given
        if axis == "y":
            is_log = self.log_y
            parts = [s.get(key, ()) for s in self.series for key in ("y", "lower", "upper")]
        else:
            is_log, parts = self.log_x, [s["x"] for s in self.series]
        values = np.concatenate([[], *(np.ravel(np.asarray(part)) for part in parts)])
        values = values[np.isfinite(values)]
        if is_log:
            values = values[values > 0]
        return (float(values.min()), float(values.max())) if values.size else None

    def show(self, *extents: Range | None) -> None:
        """Set the y axis to hold all of these extents, with a margin."""
        if known := [extent for extent in extents if extent]:
            low, high = np.log(union(known)) if self.log_y else union(known)
            margin = _MARGIN * (high - low) or 0.1 * abs(high) or 1.0
            ends = np.array([low - margin, high + margin])
            self.y_range = tuple((np.exp(ends) if self.log_y else ends).tolist())

    def line(
        self, name: str, x: ArrayLike, y: ArrayLike, style: Style, *, markers: bool = False
    ) -> None:
        self.marks.append(Line(name, np.asarray(x), np.asarray(y), style, markers))

    def lines(self, name: str, x: ArrayLike, y: np.ndarray, style: Style) -> None:
        """Draw a line for each row of `y`. They may share one `x`."""
        self.marks.append(Lines(name, np.broadcast_to(x, y.shape), np.asarray(y), style))

    def stairs(self, name: str, x: np.ndarray, y: np.ndarray, style: Style) -> None:
        """Draw a step function, in which each y holds from the previous x up to its own."""
        self.marks.append(Stairs(name, x, y, style))

    def guide(self, name: str, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """Draw a line that belongs to the legend entry `name`, but adds no data to the table."""
        self.marks.append(Guide(name, np.asarray(x), np.asarray(y), style))

    def upright(self, name: str, x: float, style: Style) -> None:
        """Draw a vertical line from zero to the top of what is drawn so far."""
        self.line(name, [x, x], [0, (self.extent() or (0, 1))[1]], style)
        self.remark = UPRIGHT

    def band(
        self,
        name: str,
        x: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        style: Style,
        *,
        opacity: float = 0.3,
    ) -> None:
        fill = style._replace(opacity=opacity)
        self.marks.append(Band(name, np.asarray(x), np.asarray(lower), np.asarray(upper), fill))

    def intervals(
        self,
        name: str,
        x: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        style: Style,
        *,
        is_backdrop: bool = False,
    ) -> None:
        """Draw an upright bar at each x. As a backdrop to points, the bars are wide and pale."""
        look = style._replace(width=float(np.clip(_ALL_BARS_WIDTH / len(x), *_BAR_WIDTHS)))
        if is_backdrop:
            look = look._replace(width=3 * look.width, opacity=0.4)
        self.marks.append(Intervals(name, x, lower, upper, look))

    def points(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        style: Style,
        *,
        size: float = 9,
        error: ArrayLike | None = None,
        hollow: bool = False,
        remark: Sequence[str] | None = None,
    ) -> None:
        """Draw one point or several, with bars of ± `error` and with a `remark` for each."""
        x, y = np.atleast_1d(x), np.atleast_1d(y)
        error = None if error is None else np.asarray(error)
        self.marks.append(Points(name, x, y, style, size, error, hollow, remark))

    def markers(self, name: str, x: np.ndarray, y: np.ndarray, style: Style) -> None:
        """Mark these points of the line `name`, which has others between them."""
        self.marks.append(Markers(name, x, y, style, Line.marker_size))

    def dots(self, name: str, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """Draw a cloud of points. Of too many, the extremes and a random sample are drawn."""
        self.marks.append(Dots(name, np.asarray(x), np.asarray(y), style))

    def bars(self, name: str, edges: np.ndarray, heights: np.ndarray, style: Style) -> None:
        """Draw a bar between each two neighbouring edges."""
        centres = (edges[1:] + edges[:-1]) / 2
        self.marks.append(Bars(name, centres, np.asarray(heights), style, np.diff(edges)))

    def ratios(self, name: str, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> None:
        """Draw a heat map of Z-ratios, (len(y), len(x))."""
        self.marks.append(HeatMap(name, x, y, values))

    def outline_cell(self, name: str, column: int, row: int) -> None:
        """Draw a frame just inside one cell of the heat map."""
        x, y = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * 0.47
        self.guide(name, column + x, row + y, HIGHLIGHT)

    def horizon(self, t: float, end: float, text: str, *, in_table: bool) -> None:
        """Grey out the times from the horizon `t` to `end`, and write `text` there."""
        self.marks.append(Horizon(t, end, text, in_table))


def union(extents: Sequence[Range]) -> Range:
    """Return the smallest range that holds all of these."""
    return min(low for low, _ in extents), max(high for _, high in extents)


def share_scale(panels: Sequence[Panel]) -> None:
    """Give panels that are to be compared one y axis."""
    extents = [panel.extent() for panel in panels]
    if len(set(extents)) > 1 or not all(panel.y_range for panel in panels):
        for panel in panels:
            panel.show(*extents)
