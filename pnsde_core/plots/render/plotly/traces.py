"""This module draws each kind of mark as plotly traces."""

from typing import Any, assert_never

import numpy as np

from pnsde_core.plots.marks import (
    Band,
    Bars,
    Dots,
    Guide,
    HeatMap,
    Horizon,
    Intervals,
    Line,
    Lines,
    Mark,
    Points,
    Stairs,
)
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.plotly.text import escaped, rounded
from pnsde_core.plots.style import DIVERGING_SCALE, Style

# Empirical: a heat map's colours saturate this many decades from a ratio of 1. More tells extreme
# ratios apart, and leaves less contrast for those near 1.
_DECADES = 2

Trace = dict[str, Any]


def traces_of(mark: Mark, panel: Panel, *, is_narrow: bool) -> list[Trace]:
    """Return the traces that draw one mark of this panel."""
    if isinstance(mark, Horizon):
        return []  # To plotly it is a shape, which belongs to the layout.
    if isinstance(mark, Band) and panel.y_range:
        mark = mark.cut_to(panel.y_range)
    x, y = mark.drawn(panel.most_points)
    trace: Trace = {"type": "scatter", "name": escaped(mark.name), "x": x, "y": y}
    match mark:
        case Line(style=style):
            marker = {"symbol": style.marker, "size": mark.marker_size, "color": style.colour}
            mode = "lines+markers" if mark.has_markers else "lines"
            trace |= {"mode": mode, "line": _line(style), "marker": marker}
        case Lines() | Intervals() | Guide():
            trace |= {"mode": "lines", "line": _line(mark.style), "hoverinfo": "skip"}
        case Stairs():
            trace |= {"mode": "lines", "line": _line(mark.style) | {"shape": "vh"}}
        case Band():
            trace |= {"mode": "lines", "fill": "toself", "fillcolor": mark.fill.rgba}
            edge = {"width": mark.edge.width, "color": mark.edge.rgba}
            trace |= {"line": edge, "hoverinfo": "skip"}
        case Points():
            trace |= _points(mark, on_log_axis=panel.log_y)
        case Dots():
            trace |= {"mode": "markers", "marker": {"size": mark.size, "color": mark.style.colour}}
        case Bars():
            marker = {"color": mark.fill.rgba, "line": {"width": 0}}
            trace |= {"type": "bar", "width": mark.widths, "marker": marker}
        case HeatMap():
            return [_heat_map(mark, is_narrow=is_narrow)]
        case _:
            assert_never(mark)
    return [trace]


def _line(style: Style) -> dict[str, Any]:
    return {"color": style.rgba, "dash": style.dash, "width": style.width}


def _points(mark: Points, *, on_log_axis: bool) -> Trace:
    style = mark.style
    symbol = f"{style.marker}-open" if mark.is_hollow else style.marker
    marker = {"symbol": symbol, "size": mark.size, "color": style.colour, "opacity": style.opacity}
    trace: Trace = {"mode": "markers", "marker": marker}
    if mark.error is not None:
        # A logarithmic axis cannot reach zero, so a bar stops a decade below its point.
        below = np.minimum(mark.error, 0.9 * mark.y) if on_log_axis else mark.error
        bars = {"array": mark.error, "arrayminus": below, "thickness": 1, "width": 2}
        trace["error_y"] = bars | {"color": style.colour}
    if mark.remarks is not None:
        trace["text"] = [escaped(remark) for remark in mark.remarks]
    return trace


def _heat_map(mark: HeatMap, *, is_narrow: bool) -> Trace:
    """Return a grid of ratios. A narrow one has no colour bar, as its numbers need the room."""

    def text(ratio: float) -> str:
        is_long = is_narrow and not 0.01 <= ratio < 1e5
        return "" if np.isnan(ratio) else rounded(ratio, 1 if is_long else 2)

    with np.errstate(divide="ignore"):
        decades = np.log10(mark.ratios).clip(-_DECADES, _DECADES)
    return {
        "type": "heatmap",
        "z": decades,
        "text": [list(map(text, row)) for row in mark.ratios],
        "texttemplate": "%{text}",
        "textfont": {"color": "#1A1A1A", "size": 11 if is_narrow else 14},
        "showscale": not is_narrow,
        "hoverinfo": "skip",
        "zmin": -_DECADES,
        "zmax": _DECADES,
        "colorscale": DIVERGING_SCALE,
        "colorbar": {
            "title": {"text": escaped(mark.name)},
            "tickvals": [-_DECADES, 0, _DECADES],
            "ticktext": ["too wide", "1", "too narrow"],
            "thickness": 12,
        },
    }
