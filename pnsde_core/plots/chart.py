"""A chart is a grid of panels, which can be had as a plotly figure or as a tidy table."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pnsde_core.plots.marks import Series
from pnsde_core.plots.panel import Panel, Range, share_scale, union
from pnsde_core.plots.render.plotly.figure import figure_of
from pnsde_core.plots.render.plotly.layout import Grid

PAGE_WIDTH = 940  # In pixels: about that of the dashboard's main column on a laptop.


@dataclasses.dataclass
class Chart:
    """A chart arranges panels in columns, and says which of their axes they share."""

    columns: list[list[Panel]]  # Each from the top down.
    height: int = 440  # In pixels.
    linked: bool = False  # Whether the panels of each column share their x axis.
    shared: bool = False  # Whether the panels of each row share their y axis.
    # What the legend says in place of a mark's name. The table keeps the name.
    legend: Mapping[str, str] = dataclasses.field(default_factory=dict)
    can_part_scales: bool = False  # Whether a page may offer each column's error its own y axis.

    def __post_init__(self) -> None:
        if self.shared:
            for row in zip(*self.columns, strict=True):
                share_scale([panel for panel in row if not panel.has_own_scale])

    @property
    def panels(self) -> list[Panel]:
        return [panel for column in self.columns for panel in column]

    @property
    def wording(self) -> str:
        """These are the words that the chart shows, in which a page looks for glossary terms."""
        return " ".join(panel.wording for panel in self.panels)

    def keep_ranges(self, ranges: list[Range | None] | None) -> list[Range | None]:
        """Keep the y axes at these ranges, one for each panel, and return the ranges now in use.

        A range is widened where something would be cut off.
        """
        for panel, kept in zip(self.panels, ranges or [None] * len(self.panels), strict=True):
            needed = panel.extent()
            if panel.y_range is None:
                panel.show(needed)
            if kept and needed and panel.y_range:
                fits = union([kept, needed]) == kept
                panel.y_range = kept if fits else union([kept, panel.y_range])
        return [panel.y_range for panel in self.panels]

    def table(self) -> pd.DataFrame:
        """Return a row for each point of each series, at full length and precision.

        A panel with no heading is listed under that of its column.
        """
        blocks = [
            _rows(_heading(panel) or _heading(column[0]), panel, series)
            for column in self.columns
            for panel in column
            for series in panel.series
        ]
        return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame()

    def figure(self, *, stacked: bool = False, width: int = PAGE_WIDTH) -> go.Figure:
        """Return the chart as a plotly figure.

        Args:
            stacked: Whether to put all the panels in one column, for a phone.
            width: A guess of the figure's width in pixels, for breaking lines and sizing gaps.
        """
        if stacked:
            # On a phone, a drag must scroll the page.
            return figure_of(Grid.stacked(self.panels), self.legend, drag_zooms=False)
        grid = Grid(self.columns, width, self.height, self.linked, self.shared)
        return figure_of(grid, self.legend, drag_zooms=True)


def inert(text: str) -> str:
    """Return the text as a cell that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _heading(panel: Panel) -> str:
    return ", ".join(filter(None, [panel.title, *panel.facts]))


def _rows(heading: str, panel: Panel, series: Series) -> pd.DataFrame:
    words = {
        "panel": heading,
        "series": series["series"],
        "x_label": panel.x_label,
        "y_label": panel.y_label,
    }
    values = {column: value for column, value in series.items() if column not in words}
    if panel.remark:
        values.setdefault("remark", panel.remark)
    if panel.dated:
        values["x"] = pd.to_datetime(np.round(series["x"]), unit="ms")
    return pd.DataFrame({column: inert(text) for column, text in words.items()} | values)
