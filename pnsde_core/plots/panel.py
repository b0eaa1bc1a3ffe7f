"""One pair of axes. Whatever is drawn on it is also kept as data, so the two cannot disagree."""

import dataclasses
import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.style import DIVERGING_SCALE, MARK, Style, translucent
from pnsde_core.thinning import extremes

_MAX_DRAWN_POINTS = 1025
_EXTREME_DOTS = 0.25  # The share of a thinned cloud's dots that go to its extremes.

Range = tuple[float, float]


def literal(text: str) -> str:
    """Plotly reads a subset of HTML in every label; this keeps text as text."""
    return html.escape(text, quote=False)


class Label(NamedTuple):
    """Words to the left of a point."""

    text: str
    x: float
    y: float
    colour: str


@dataclasses.dataclass
class Panel:
    x_label: str
    y_label: str
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    dated: bool = False  # Whether x is a date, in milliseconds since 1970.
    x_range: Range | None = None
    y_range: Range | None = None
    x_ticks: np.ndarray | None = None
    cells: tuple[np.ndarray, np.ndarray] | None = None  # The values along a grid's two axes.
    height: float = 1.0  # Against the others in its column.
    most_points: int = _MAX_DRAWN_POINTS  # A longer series is thinned to its extremes.
    shaded: tuple[float, float, str] | None = None  # A stretch of x, and its label.
    note: str = ""  # Written across the panel, to explain why it is empty.
    corner: str = ""  # A few words inside it, at the top.
    has_own_scale: bool = False  # Even in a chart whose rows share theirs.
    labels: list[Label] = dataclasses.field(default_factory=list)
    facts: Sequence[str] = ()  # Short phrases under the title.
    traces: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    series: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    @property
    def wording(self) -> str:
        return " ".join([self.title, *self.facts, *(series["series"] for series in self.series)])

    def extent(self, axis: str = "y") -> Range | None:
        """The axis' set range, or else that of what is drawn."""
        if given := self.y_range if axis == "y" else self.x_range:
            return given
        keys, log = (("y", "lower", "upper"), self.log_y) if axis == "y" else (("x",), self.log_x)
        parts = [np.ravel(series[key]) for series in self.series for key in keys if key in series]
        values = np.concatenate([[], *parts])
        values = values[np.isfinite(values) & ((values > 0) | (not log))]
        return (float(values.min()), float(values.max())) if values.size else None

    def show(self, *extents: Range | None) -> None:
        """Set the y axis to hold all of these, with a margin."""
        if known := [extent for extent in extents if extent]:
            low, high = np.log(union(known)) if self.log_y else union(known)
            margin = 0.08 * (high - low) or 0.1 * abs(high) or 1.0
            ends = np.array([low - margin, high + margin])
            self.y_range = tuple((np.exp(ends) if self.log_y else ends).tolist())

    def line(
        self, name: str, x: ArrayLike, y: ArrayLike, style: Style, *, markers: bool = False
    ) -> None:
        self.series.append({"series": name, "x": x, "y": y})
        marker = {"symbol": style.marker, "size": 5, "color": style.colour}
        mode = "lines+markers" if markers else "lines"
        self._trace(name, *self._drawn(x, y), mode=mode, line=_pen(style), marker=marker)

    def stairs(self, name: str, x: np.ndarray, y: np.ndarray, style: Style) -> None:
        """Each y holds from the x before it up to its own."""
        self.series.append({"series": name, "x": x, "y": y})
        self._trace(name, x, y, mode="lines", line=_pen(style) | {"shape": "vh"})

    def lines(self, name: str, x: ArrayLike, y: np.ndarray, style: Style) -> None:
        """Several lines as one trace with gaps, which serialises far faster than one each."""
        xs = np.broadcast_to(np.asarray(x), y.shape)
        self.series += [{"series": name, "member": i, "x": xs[i], "y": y[i]} for i in range(len(y))]
        joined = _with_gaps([self._drawn(*member) for member in zip(xs, y, strict=True)])
        self._trace(name, *joined, mode="lines", line=_pen(style), hoverinfo="skip")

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
        self.series.append({"series": name, "x": x, "lower": lower, "upper": upper})
        x, lower, upper = self._drawn(x, lower, upper)
        finite = np.isfinite(lower) & np.isfinite(upper)
        runs = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)
        outlines = [
            np.hstack([[x[a:b], upper[a:b]], np.flip([x[a:b], lower[a:b]], axis=1)])
            for a, b in runs
        ]
        self._trace(
            name,
            *_with_gaps(outlines),
            mode="lines",
            fill="toself",
            fillcolor=translucent(style.colour, opacity),
            # The edge keeps a band visible on a dark page, and where it is very thin.
            line={"width": 0.8, "color": translucent(style.colour, 0.7)},
            hoverinfo="skip",
        )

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
        x, y = np.atleast_1d(x), np.atleast_1d(y)
        series: dict[str, Any] = {"series": name, "x": x, "y": y}
        marker = {
            "symbol": style.marker + "-open" * hollow,
            "size": size,
            "color": style.colour,
            "opacity": style.opacity,
        }
        extra: dict[str, Any] = {}
        if error is not None:
            spread = np.asarray(error)
            series |= {"lower": y - spread, "upper": y + spread}
            # A logarithmic axis cannot reach zero, so a bar stops a decade below its point.
            below = np.minimum(spread, 0.9 * y) if self.log_y else spread
            bars = {"array": spread, "arrayminus": below, "thickness": 1, "width": 2}
            extra["error_y"] = bars | {"color": style.colour}
        if remark is not None:
            series["remark"], extra["text"] = remark, [literal(text) for text in remark]
        self.series.append(series)
        self._trace(name, x, y, mode="markers", marker=marker, **extra)

    def dots(self, name: str, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """Draw a cloud of points. Of too many, draw the extremes and a random sample."""
        self.series.append({"series": name, "x": x, "y": y})
        marker = {"size": 6 if np.size(x) < 60 else 3, "color": style.colour}
        cloud = np.array([x, y], dtype=np.float64)
        if cloud.shape[1] > self.most_points:
            cloud = cloud[:, np.isfinite(cloud).all(axis=0)]
            cloud = cloud[:, np.argsort(cloud[0], kind="stable")]
            outer = extremes(cloud[0], cloud[1], int(_EXTREME_DOTS * self.most_points))
            # Extremes alone would leave the cloud hollow, and every nth point would alias.
            rest = np.delete(np.arange(cloud.shape[1]), outer)
            others = np.random.default_rng(0).permutation(rest)
            cloud = cloud[:, np.union1d(outer, others[: self.most_points - len(outer)])]
        self._trace(name, *cloud, mode="markers", marker=marker)

    def bars(self, name: str, edges: np.ndarray, heights: np.ndarray, style: Style) -> None:
        centres = (edges[1:] + edges[:-1]) / 2
        self.series.append({"series": name, "x": centres, "y": heights})
        marker = {"color": translucent(style.colour, 0.65), "line": {"width": 0}}
        self._trace(name, centres, heights, type="bar", width=np.diff(edges), marker=marker)

    def guide(self, name: str, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """A line that belongs to the legend entry `name`, but adds no data to it."""
        self._trace(name, x, y, mode="lines", line=_pen(style), hoverinfo="skip")

    def upright(self, name: str, x: float, style: Style) -> None:
        """A line as high as what is drawn so far."""
        self.line(name, [x, x], [0, (self.extent() or (0, 1))[1]], style)

    def ratios(self, name: str, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> None:
        """A grid of ratios, (len(y), len(x)), coloured by distance from 1.

        Cell (j, i) stands at the point (i, j). Unseen markers there take clicks, which a heat map
        does not report.
        """
        self.cells, (xs, ys) = (x, y), np.meshgrid(x, y)
        self.series.append({"series": name, "x": xs.ravel(), "y": ys.ravel(), "z": values.ravel()})
        with np.errstate(divide="ignore"):
            shade = np.log10(values).clip(-2, 2)
        text = [["" if np.isnan(v) else f"{float(f'{v:.2g}'):g}" for v in row] for row in values]
        self.traces.append(
            {
                "type": "heatmap",
                "z": shade,
                "text": text,
                "texttemplate": "%{text}",
                "textfont": {"color": "#1A1A1A"},
                "hoverinfo": "skip",
                "zmin": -2,
                "zmax": 2,
                "colorscale": DIVERGING_SCALE,
                "colorbar": {
                    "title": {"text": literal(name)},
                    "tickvals": [-2, 0, 2],
                    "ticktext": ["too wide", "1", "too narrow"],
                    "thickness": 12,
                },
            }
        )
        columns, rows = np.indices((len(x), len(y))).reshape(2, -1)
        unseen = {"symbol": "square", "size": 30, "color": "rgba(0,0,0,0)"}
        self._trace("", columns, rows, mode="markers", marker=unseen, hoverinfo="none")

    def outline_cell(self, name: str, column: int, row: int) -> None:
        x, y = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * 0.47
        self.guide(name, column + x, row + y, MARK)

    def _drawn(self, x: ArrayLike, *columns: ArrayLike) -> np.ndarray:
        """Return x and the columns, one to a row, at the points that are drawn."""
        table = np.array([x, *columns], dtype=np.float64)
        return table[:, extremes(table[0], table[1:].T, self.most_points)]

    def _trace(self, name: str, x: ArrayLike, y: ArrayLike, **attributes: Any) -> None:
        trace = {"type": "scatter", "name": literal(name), "x": _compact(x), "y": _compact(y)}
        self.traces.append(trace | attributes)


def union(extents: Sequence[Range]) -> Range:
    return min(low for low, _ in extents), max(high for _, high in extents)


def share_scale(panels: Sequence[Panel]) -> None:
    """Give panels that are to be compared one y axis."""
    extents = [panel.extent() for panel in panels]
    if len(set(extents)) > 1 or not all(panel.y_range for panel in panels):
        for panel in panels:
            panel.show(*extents)


def _pen(style: Style) -> dict[str, Any]:
    colour = translucent(style.colour, style.opacity)
    return {"color": colour, "dash": style.dash, "width": style.width}


def _with_gaps(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Join curves, each (2, points), into one with a gap between them."""
    gap = np.full((2, 1), np.nan)
    return np.hstack([gap, *(part for piece in pieces for part in (piece, gap))])[:, 1:-1]


def _compact(values: ArrayLike) -> np.ndarray:
    """Single precision, which halves the page's traffic, wherever the eye could not tell."""
    array = np.asarray(values, dtype=np.float64)
    finite = array[np.isfinite(array)]
    size = np.abs(finite).max(initial=0)
    fits = 1e-20 < size < 1e20 and np.ptp(finite) > 0.1 * size
    return array.astype(np.float32) if fits else array
