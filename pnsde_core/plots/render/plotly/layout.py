"""Where a chart's panels, axes and titles go."""

import dataclasses
import textwrap
from typing import Any

import numpy as np

from pnsde_core.plots.panel import Label, Panel, Range, literal

PAGE_WIDTH, PHONE_WIDTH = 940, 360

# Our own template: importing Streamlit swaps plotly's default for one with placeholder colours.
_GRID = {"gridcolor": "rgba(128,128,128,0.18)", "zeroline": False, "automargin": True}
_FONT, _SMALL = {"size": 14}, {"size": 12}
_TEMPLATE = {"layout": {"font": _FONT, "xaxis": _GRID, "yaxis": _GRID}}
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"}
_LEGEND |= {"tracegroupgap": 0}

# In pixels.
_LINE, _LETTER, _FRAME_HEIGHT, _FRAME_WIDTH, _STACKED_PANEL = 17, 6.1, 110, 96, 225


def axes_of(number: int) -> tuple[str, str]:
    suffix = "" if number == 1 else str(number)
    return f"x{suffix}", f"y{suffix}"


@dataclasses.dataclass(frozen=True)
class Grid:
    columns: list[list[Panel]]
    width: int
    height: int
    linked: bool = False
    shared: bool = False

    @classmethod
    def stacked(cls, panels: list[Panel]) -> "Grid":
        return cls([panels], PHONE_WIDTH, _FRAME_HEIGHT + _STACKED_PANEL * len(panels))

    def layout(self) -> dict[str, Any]:
        layout: dict[str, Any] = {
            "template": _TEMPLATE,
            "height": self.height,
            "margin": {"l": 60, "r": 36, "t": 16, "b": 48},
            "legend": _LEGEND | {"font": {"size": 13}},
            "modebar": {"orientation": "v"},  # In the right margin, clear of the legend.
            "hovermode": "closest",
            "annotations": [],
            "shapes": [],
        }
        number = 0
        for place, (column, x_span) in enumerate(zip(self.columns, self._across(), strict=True)):
            for row, (panel, y_span) in enumerate(zip(column, self._down(column), strict=True)):
                number += 1
                x, y = axes_of(number)
                x_axis = _axis(panel, "x") | {"domain": x_span, "anchor": y}
                y_axis = _axis(panel, "y") | {"domain": y_span, "anchor": x}
                if self.linked and (below := len(column) - 1 - row):
                    x_axis |= _following(axes_of(number + below)[0])
                if self.shared and place:
                    same = (
                        {"title": None} if panel.has_own_scale else _following(axes_of(row + 1)[1])
                    )
                    y_axis |= same
                layout |= {f"xaxis{x[1:]}": x_axis, f"yaxis{y[1:]}": y_axis}
                if (lines := self._heading(panel)) and not (self.linked and row):
                    layout["annotations"].append(_label("<br>".join(lines), x, y, 1))
                if panel.shaded:
                    layout["shapes"].append(_shade(*panel.shaded, x, y))
                if panel.corner:
                    corner = _label(literal(panel.corner), x, y, 1) | {"yanchor": "top"}
                    layout["annotations"].append(corner)
                layout["annotations"] += [_beside(label, panel, x, y) for label in panel.labels]
                if panel.note:
                    layout["annotations"].append(_label(literal(panel.note), x, y, 0.7))
        return layout

    def _across(self) -> list[list[float]]:
        has_ticks = any(panel.has_own_scale for panel in self.columns[-1])
        gap = ((54 if has_ticks else 24) if self.shared else 80) / (self.width - _FRAME_WIDTH)
        size = (1 + gap) / len(self.columns) - gap
        starts = (k * (size + gap) for k in range(len(self.columns)))
        return [[start, round(start + size, 9)] for start in starts]

    def _down(self, column: list[Panel]) -> list[list[float]]:
        def above(row: int) -> float:
            if self.linked and row:
                return 16
            panels = (other[min(row, len(other) - 1)] for other in self.columns)
            lines = max(len(self._heading(panel)) for panel in panels)
            return _LINE * lines + 10 * bool(lines) + 50 * bool(row)

        gaps = np.array([above(row) for row in range(len(column))]) / (self.height - _FRAME_HEIGHT)
        heights = np.array([panel.height for panel in column])
        sizes = (1 - gaps.sum()) * heights / heights.sum()
        bottoms = 1 - np.cumsum(gaps + sizes)
        return np.column_stack([bottoms, bottoms + sizes]).clip(0, 1).tolist()

    def _heading(self, panel: Panel) -> list[str]:
        room, lines = int((self.width - _FRAME_WIDTH) / len(self.columns) / _LETTER), [""]
        for fact in panel.facts:
            if len(lines[-1]) + len(fact) + 3 > room:
                lines.append("")
            lines[-1] += " · " * bool(lines[-1]) + fact
        title = [f"<b>{literal(line)}</b>" for line in textwrap.wrap(panel.title, max(room - 3, 8))]
        return title + [
            literal(part) for line in lines for part in textwrap.wrap(line, max(room, 8))
        ]


def _following(axis: str) -> dict[str, Any]:
    return {"matches": axis, "showticklabels": False, "title": None}


def _axis(panel: Panel, which: str) -> dict[str, Any]:
    label, log, limits = (
        (panel.x_label, panel.log_x, panel.x_range)
        if which == "x"
        else (panel.y_label, panel.log_y, panel.y_range)
    )
    axis = {
        "title": {"text": literal(label), "standoff": 6, "font": _FONT},
        "tickfont": _SMALL,
        "type": "log" if log else "date" if panel.dated and which == "x" else "linear",
        "exponentformat": "power",
        "minexponent": 3,
    }
    if limits is not None:
        axis["range"] = np.log10(limits).tolist() if log else limits
    if panel.cells is not None:
        values = panel.cells[which == "y"]
        axis |= _ticks(np.arange(len(values)), values, 3) | {"showgrid": False}
        axis |= {"range": [-0.5, len(values) - 0.5], "fixedrange": True}
    elif which == "x" and panel.x_ticks is not None:
        ticks = np.unique(panel.x_ticks)
        ticks = ticks[:: -(-len(ticks) // 3)]
        axis |= _ticks(ticks, ticks, 2) | {"showgrid": True}
    elif log:
        axis |= {"showgrid": True} | _log_ticks(panel.extent(which))
    return axis


def _ticks(places: np.ndarray, values: np.ndarray, digits: int) -> dict[str, Any]:
    return {"tickvals": places, "ticktext": [f"{float(f'{v:.{digits}g}'):g}" for v in values]}


def _log_ticks(extent: Range | None) -> dict[str, Any]:
    """At most about seven: plotly's own choice crowds a short logarithmic axis."""
    if extent is None:
        return {}
    low, high = np.log10(extent)
    leads = [1, 2, 5] if high - low < 2 else [1]
    powers = np.arange(np.floor(low), np.ceil(high) + 1)[:: 1 + int((high - low) // 7)]
    ticks = {
        lead * 10**power: f"{lead}×" * (lead > 1) + f"10<sup>{power:.0f}</sup>".replace("-", "−")
        for power in powers.tolist()
        for lead in leads
    }
    is_plain = low > -3 and high < 4
    return {"tickvals": [*ticks], "ticktext": [f"{v:g}" if is_plain else ticks[v] for v in ticks]}


def _shade(start: float, end: float, text: str, x: str, y: str) -> dict[str, Any]:
    place = {"xref": x, "x0": start, "x1": end, "yref": f"{y} domain", "y0": 0, "y1": 1}
    label = {"text": literal(text), "textposition": "bottom right", "font": _FONT}
    look = {"fillcolor": "rgba(128,128,128,0.2)", "line": {"width": 0}, "layer": "below"}
    return place | look | {"type": "rect", "label": label}


def _beside(label: Label, panel: Panel, x: str, y: str) -> dict[str, Any]:
    place = {"xref": x, "yref": y, "xanchor": "right", "xshift": -6, "showarrow": False}
    place |= {"x": np.log10(label.x) if panel.log_x else label.x}
    place |= {"y": np.log10(label.y) if panel.log_y else label.y}
    if label.x > min(each.x for each in panel.labels):  # It may lie over other lines.
        place["bgcolor"] = "rgba(255,255,255,0.9)"
    return place | {
        "text": f"<b>{literal(label.text)}</b>",
        "font": _FONT | {"color": label.colour},
    }


def _label(text: str, x: str, y: str, height: float) -> dict[str, Any]:
    place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0.5, "y": height}
    return place | {"text": text, "yanchor": "bottom", "showarrow": False, "font": {"size": 13}}
