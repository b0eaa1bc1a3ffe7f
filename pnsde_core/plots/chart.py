"""A grid of panels, as a plotly figure or as a tidy table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pnsde_core.plots.panel import Panel, literal

# Our own template: importing Streamlit swaps plotly's default for one with placeholder colours.
_GRID = {"gridcolor": "rgba(128,128,128,0.18)", "zeroline": False, "automargin": True}
_FONT = {"size": 14}
_TEMPLATE = {"layout": {"font": _FONT, "xaxis": _GRID, "yaxis": _GRID}}

_STACKED_PANEL_HEIGHT = 250
_COLUMNS = ("member", "x", "y", "lower", "upper", "z", "remark")


class Chart:
    """`columns` lists panels from the top down. With `linked`, each column shares its x axis."""

    def __init__(
        self, columns: list[list[Panel]], *, height: int = 440, linked: bool = False
    ) -> None:
        self.columns, self.height, self.linked = columns, height, linked

    @property
    def panels(self) -> list[Panel]:
        return [panel for column in self.columns for panel in column]

    def table(self) -> pd.DataFrame:
        """A row for each point of each series, at full length and precision."""
        frames = [
            pd.DataFrame(
                {"panel": panel.title, "series": series["series"]}
                | {"x_label": panel.x_label, "y_label": panel.y_label}
                | {key: _column(series[key]) for key in _COLUMNS if key in series}
            )
            for panel in self.panels
            for series in panel.series
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def figure(self, *, stacked: bool = False) -> go.Figure:
        """With `stacked`, all panels go in one column, for a narrow screen."""
        columns = [self.panels] if stacked else self.columns
        height = 100 + _STACKED_PANEL_HEIGHT * len(self.panels) if stacked else self.height
        linked = self.linked and not stacked
        layout: dict[str, Any] = {
            "template": _TEMPLATE,
            "height": height,
            "margin": {"l": 60, "r": 12, "t": 16, "b": 48},
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 1,
                "yref": "container",
                "yanchor": "top",
                "font": _FONT,
            },
            "hovermode": "closest",
            "dragmode": False if stacked else "zoom",  # On a phone, a drag must scroll the page.
            "annotations": [],
        }
        traces, in_legend = [], set()
        for number, (panel, x_span, y_span, below) in enumerate(
            _places(columns, height, linked), 1
        ):
            x, y = (f"{axis}{_suffix(number)}" for axis in "xy")
            x_axis = _axis(panel.x_label, panel.log_x, panel.x_range, x_span, anchor=y)
            y_axis = _axis(panel.y_label, panel.log_y, panel.y_range, y_span, anchor=x)
            if panel.x_ticks is not None:
                ticks = _few(np.unique(panel.x_ticks))
                x_axis |= {"tickvals": ticks, "ticktext": [f"{tick:.2g}" for tick in ticks]}
            if linked and below:
                x_axis |= {"matches": f"x{number + below}", "showticklabels": False, "title": None}
            if any(trace["type"] == "heatmap" for trace in panel.traces):
                x_axis["type"] = y_axis["type"] = "category"
            layout |= {f"xaxis{_suffix(number)}": x_axis, f"yaxis{_suffix(number)}": y_axis}
            if panel.title and not (linked and below < len(columns[0]) - 1):
                layout["annotations"].append(_label(f"<b>{literal(panel.title)}</b>", x, y, 1))
            if panel.note:
                layout["annotations"].append(_label(literal(panel.note), x, y, 0.7))
            for trace in panel.traces:
                name = trace.get("name")
                legend = {"legendgroup": name, "showlegend": bool(name) and name not in in_legend}
                traces.append(trace | legend | {"xaxis": x, "yaxis": y})
                in_legend.add(name)
        return go.Figure(traces, layout)


def _places(
    columns: list[list[Panel]], height: int, linked: bool
) -> Iterator[tuple[Panel, list[float], list[float], int]]:
    """Each panel with its horizontal and vertical span, and the number of panels below it."""
    row_gap = (16 if linked else 85) / (height - 110)
    top = 1 - bool(columns[0][0].title) * 28 / (height - 110)  # Titles must clear the legend.
    for column, x_span in zip(columns, _spans(len(columns), 0.095, 1), strict=True):
        for row, y_span in enumerate(reversed(_spans(len(column), row_gap, top))):
            yield column[row], x_span, y_span, len(column) - 1 - row


def _spans(count: int, gap: float, end: float) -> list[list[float]]:
    size = (end - gap * (count - 1)) / count
    return [[i * (size + gap), round(i * (size + gap) + size, 9)] for i in range(count)]


def _few(ticks: np.ndarray) -> np.ndarray:
    return ticks[:: -(-len(ticks) // 4)]


def _suffix(number: int) -> str:
    return "" if number == 1 else str(number)


def _axis(
    label: str, log: bool, limits: tuple[float, float] | None, span: list[float], *, anchor: str
) -> dict[str, Any]:
    axis = {
        "title": {"text": literal(label), "standoff": 6, "font": _FONT},
        "tickfont": {"size": 12},
        "type": "log" if log else "linear",
        "domain": span,
        "anchor": anchor,
        "exponentformat": "power",
        "minexponent": 3,
    }
    if log:
        axis |= {"showgrid": True, "nticks": 8, "minorloglabels": "complete"}
    if log and limits is not None and 50 < limits[1] / limits[0] < 1e8:
        axis["dtick"] = 1
    if limits is not None:
        axis["range"] = np.log10(limits).tolist() if log else limits
    return axis


def _label(text: str, x: str, y: str, height: float) -> dict[str, Any]:
    place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0.5, "y": height}
    return place | {"text": text, "yanchor": "bottom", "showarrow": False, "font": _FONT}


def _column(values: Any) -> Any:
    return values if np.isscalar(values) else np.asarray(values)
