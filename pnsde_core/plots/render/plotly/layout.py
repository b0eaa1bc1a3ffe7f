"""This module places a chart's panels in a plotly figure, with their headings and other words."""

import dataclasses
import textwrap
from typing import Any

import numpy as np

from pnsde_core.plots.marks import Horizon, Label
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.plotly.axes import axis_of
from pnsde_core.plots.render.plotly.text import FONT, escaped
from pnsde_core.plots.style import SHADE_COLOUR

# Our own template: importing Streamlit swaps plotly's default for one with placeholder colours.
_AXIS_LOOK = {"gridcolor": "rgba(128,128,128,0.18)", "zeroline": False, "automargin": True}
_TEMPLATE = {"layout": {"font": FONT, "xaxis": _AXIS_LOOK, "yaxis": _AXIS_LOOK}}
_LEGEND = {
    "orientation": "h",
    "x": 0,
    "y": 1,
    "yref": "container",
    "yanchor": "top",
    "tracegroupgap": 0,
    "font": {"size": 13},
}

# These sizes are in pixels, and all are empirical, since only the browser can measure text. Larger
# ones keep words from colliding, and leave less room for the panels.
_LINE_HEIGHT, _LETTER_WIDTH = 17, 6.1  # Of a heading.
_HEADING_PADDING = 10
_FRAME_WIDTH, _FRAME_HEIGHT = 96, 110  # What the margins and the legend take.
_GAP_FOR_Y_AXIS, _GAP_FOR_Y_TICKS, _BARE_COLUMN_GAP = 80, 54, 24
_GAP_FOR_X_AXIS, _BARE_ROW_GAP = 50, 16
_PHONE_WIDTH, _PHONE_PANEL_HEIGHT = 360, 225

_SEPARATOR = " · "
_SHORTEST_LINE = 8  # In letters, however narrow the panel.


def axis_names(number: int) -> tuple[str, str]:
    """Return plotly's names for the axes of a panel. Panels count from 1, down each column."""
    suffix = "" if number == 1 else str(number)
    return f"x{suffix}", f"y{suffix}"


@dataclasses.dataclass(frozen=True)
class Grid:
    """A grid is a chart's panels at one size in pixels. Its other fields are those of `Chart`."""

    columns: list[list[Panel]]
    width: int
    height: int
    linked: bool = False
    shared: bool = False

    @classmethod
    def stacked(cls, panels: list[Panel]) -> "Grid":
        """Return the grid that has all the panels in one column, for a phone."""
        return cls([panels], _PHONE_WIDTH, _FRAME_HEIGHT + _PHONE_PANEL_HEIGHT * len(panels))

    @property
    def is_narrow(self) -> bool:
        return self.width <= _PHONE_WIDTH

    def layout(self) -> dict[str, Any]:
        """Return the figure's layout, which is all that it has apart from its traces."""
        layout: dict[str, Any] = {
            "template": _TEMPLATE,
            "height": self.height,
            "margin": {"l": 60, "r": 36, "t": 16, "b": 48},
            "legend": _LEGEND,
            "modebar": {"orientation": "v"},  # In the right margin, clear of the legend.
            "hovermode": "closest",
            "annotations": [],
            "shapes": [],
        }
        number = 0
        for k, (column, x_domain) in enumerate(zip(self.columns, self._x_domains(), strict=True)):
            y_domains = self._y_domains(column)
            for row, (panel, y_domain) in enumerate(zip(column, y_domains, strict=True)):
                number += 1
                x, y = axis_names(number)
                x_axis = axis_of(panel, "x") | {"domain": x_domain, "anchor": y}
                y_axis = axis_of(panel, "y") | {"domain": y_domain, "anchor": x}
                if self.linked and (panels_below := len(column) - 1 - row):
                    bottom_x, _ = axis_names(number + panels_below)
                    x_axis |= _following(bottom_x)
                if self.shared and k > 0:
                    _, leftmost_y = axis_names(row + 1)
                    y_axis |= {"title": None} if panel.has_own_scale else _following(leftmost_y)
                layout |= {f"xaxis{x[1:]}": x_axis, f"yaxis{y[1:]}": y_axis}
                heading = [] if self.linked and row > 0 else self._heading(panel)
                layout["annotations"] += _annotations(panel, heading, x, y)
                layout["shapes"] += [_shade(horizon, x, y) for horizon in panel.shaded]
        return layout

    def _x_domains(self) -> list[list[float]]:
        """Return the left and right edge of each column, as shares of the width."""
        if not self.shared:
            pixels = _GAP_FOR_Y_AXIS
        elif any(panel.has_own_scale for panel in self.columns[-1]):
            pixels = _GAP_FOR_Y_TICKS
        else:
            pixels = _BARE_COLUMN_GAP
        gap = pixels / (self.width - _FRAME_WIDTH)
        size = (1 + gap) / len(self.columns) - gap
        starts = (k * (size + gap) for k in range(len(self.columns)))
        return [[start, round(start + size, 9)] for start in starts]

    def _y_domains(self, column: list[Panel]) -> list[list[float]]:
        """Return the bottom and top edge of each panel in a column, as shares of the height."""
        pixels = np.array([self._gap_above(row) for row in range(len(column))])
        gaps = pixels / (self.height - _FRAME_HEIGHT)
        heights = np.array([panel.height for panel in column])
        sizes = (1 - gaps.sum()) * heights / heights.sum()
        bottoms = 1 - np.cumsum(gaps + sizes)
        return np.column_stack([bottoms, bottoms + sizes]).clip(0, 1).tolist()

    def _gap_above(self, row: int) -> int:
        """Return the pixels that a row needs for its tallest heading and the x axis above it."""
        if self.linked and row > 0:
            return _BARE_ROW_GAP
        panels = (column[min(row, len(column) - 1)] for column in self.columns)
        lines = max(len(self._heading(panel)) for panel in panels)
        gap = _LINE_HEIGHT * lines + _HEADING_PADDING if lines else 0
        return gap + _GAP_FOR_X_AXIS if row > 0 else gap

    def _heading(self, panel: Panel) -> list[str]:
        """Return the panel's title and facts as lines of HTML, broken between facts if possible."""
        letters = int((self.width - _FRAME_WIDTH) / len(self.columns) / _LETTER_WIDTH)
        lines = [""]
        for fact in panel.facts:
            if len(lines[-1]) + len(_SEPARATOR) + len(fact) > letters:
                lines.append("")
            lines[-1] += _SEPARATOR + fact if lines[-1] else fact
        title = textwrap.wrap(panel.title, max(letters - 3, _SHORTEST_LINE))  # Bold is wider.
        facts = (
            part for line in lines for part in textwrap.wrap(line, max(letters, _SHORTEST_LINE))
        )
        return [*(f"<b>{escaped(line)}</b>" for line in title), *map(escaped, facts)]


def _following(axis: str) -> dict[str, Any]:
    """Return the settings of an axis that follows another, and leaves the labels to it."""
    return {"matches": axis, "showticklabels": False, "title": None}


def _annotations(panel: Panel, heading: list[str], x: str, y: str) -> list[dict[str, Any]]:
    """Return the words over and inside a panel whose axes are named `x` and `y`."""

    def centred(text: str, height: float, anchor: str) -> dict[str, Any]:
        place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0.5, "y": height}
        return place | {"text": text, "yanchor": anchor, "showarrow": False, "font": {"size": 13}}

    annotations = []
    if heading:
        annotations.append(centred("<br>".join(heading), 1, "bottom"))
    if panel.corner:
        annotations.append(centred(escaped(panel.corner), 1, "top"))
    annotations += [_label(label, panel, x, y) for label in panel.labels]
    if panel.note:
        annotations.append(centred(escaped(panel.note), 0.7, "bottom"))
    return annotations


def _label(label: Label, panel: Panel, x: str, y: str) -> dict[str, Any]:
    place = {"xref": x, "yref": y, "xanchor": "right", "xshift": -6, "showarrow": False}
    place |= {"x": np.log10(label.x) if panel.log_x else label.x}
    place |= {"y": np.log10(label.y) if panel.log_y else label.y}
    return place | {"text": f"<b>{escaped(label.text)}</b>", "font": FONT | {"color": label.colour}}


def _shade(horizon: Horizon, x: str, y: str) -> dict[str, Any]:
    place = {"xref": x, "x0": horizon.t, "x1": horizon.end, "yref": f"{y} domain", "y0": 0, "y1": 1}
    label = {"text": escaped(horizon.text), "textposition": "bottom right", "font": FONT}
    look = {"fillcolor": SHADE_COLOUR, "line": {"width": 0}, "layer": "below"}
    return place | look | {"type": "rect", "label": label}
