"""One pair of axes. Whatever is drawn on it is also kept as data, so the two cannot disagree."""

import dataclasses
import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.style import DIVERGING_SCALE, Style, translucent

_MAX_DRAWN_POINTS = 1025


def literal(text: str) -> str:
    """Plotly reads a subset of HTML in every label; this keeps text as text."""
    return html.escape(text, quote=False)


@dataclasses.dataclass
class Panel:
    x_label: str
    y_label: str
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_ticks: np.ndarray | None = None
    note: str = ""  # Written across the panel, to explain why it is empty.
    traces: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    series: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def line(
        self, name: str, x: ArrayLike, y: ArrayLike, style: Style, *, markers: bool = False
    ) -> None:
        self.series.append({"series": name, "x": x, "y": y})
        marker = {"symbol": style.marker, "size": 5, "color": style.colour}
        mode = "lines+markers" if markers else "lines"
        self._trace(name, _thinned(x), _thinned(y), mode=mode, line=_pen(style), marker=marker)

    def lines(self, name: str, x: ArrayLike, y: np.ndarray, style: Style) -> None:
        """Several lines as one trace with gaps, which serialises far faster than one each."""
        xs = np.broadcast_to(np.asarray(x), y.shape)
        self.series += [{"series": name, "member": i, "x": xs[i], "y": y[i]} for i in range(len(y))]
        gap = np.full((len(y), 1), np.nan)
        joined = (np.hstack([_thinned(values), gap]).ravel() for values in (xs, y))
        self._trace(name, *joined, mode="lines", line=_pen(style), hoverinfo="skip")

    def band(
        self,
        name: str,
        x: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        style: Style,
        *,
        opacity: float = 0.26,
    ) -> None:
        self.series.append({"series": name, "x": x, "lower": lower, "upper": upper})
        x, lower, upper = (_thinned(values) for values in (x, lower, upper))
        finite = np.isfinite(lower + upper)
        self._trace(
            name,
            np.concatenate([x[finite], x[finite][::-1]]),
            np.concatenate([upper[finite], lower[finite][::-1]]),
            mode="lines",
            fill="toself",
            fillcolor=translucent(style.colour, opacity),
            line={"width": 0, "color": style.colour},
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

    def bars(self, name: str, edges: np.ndarray, heights: np.ndarray, style: Style) -> None:
        centres = (edges[1:] + edges[:-1]) / 2
        self.series.append({"series": name, "x": centres, "y": heights})
        marker = {"color": translucent(style.colour, 0.65), "line": {"width": 0}}
        self._trace(name, centres, heights, type="bar", width=np.diff(edges), marker=marker)

    def guide(self, name: str, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """A line that belongs to the legend entry `name`, but adds no data to it."""
        self._trace(name, x, y, mode="lines", line=_pen(style), hoverinfo="skip")

    def ratios(self, name: str, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> None:
        """A grid of ratios, (len(y), len(x)), on categorical axes, coloured by distance from 1."""
        xs, ys = np.meshgrid(x, y)
        self.series.append({"series": name, "x": xs.ravel(), "y": ys.ravel(), "z": values.ravel()})
        with np.errstate(divide="ignore"):
            shade = np.log10(values).clip(-2, 2)
        text = [["" if np.isnan(v) else f"{float(f'{v:.2g}'):g}" for v in row] for row in values]
        self.traces.append(
            {
                "type": "heatmap",
                "x": [f"{value:g}" for value in x],
                "y": [f"{value:.3g}" for value in y],
                "z": shade,
                "text": text,
                "texttemplate": "%{text}",
                "textfont": {"color": "#1A1A1A"},
                "hoverinfo": "x+y+text",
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

    def _trace(self, name: str, x: ArrayLike, y: ArrayLike, **attributes: Any) -> None:
        trace = {"type": "scatter", "name": literal(name), "x": _compact(x), "y": _compact(y)}
        self.traces.append(trace | attributes)


def _pen(style: Style) -> dict[str, Any]:
    colour = translucent(style.colour, style.opacity)
    return {"color": colour, "dash": style.dash, "width": style.width}


def _thinned(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=np.float64)
    return array[..., :: -(-(array.shape[-1] - 1) // (_MAX_DRAWN_POINTS - 1)) or 1]


def _compact(values: ArrayLike) -> np.ndarray:
    """Single precision, which halves the page's traffic, wherever the eye could not tell."""
    array = np.asarray(values, dtype=np.float64)
    finite = array[np.isfinite(array)]
    size = np.abs(finite).max(initial=0)
    fits = 1e-20 < size < 1e20 and np.ptp(finite) > 0.1 * size
    return array.astype(np.float32) if fits else array
