"""A grid of panels, as a plotly figure or as a tidy table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pnsde_core.plots.panel import Panel, Range, literal, share_scale, union
from pnsde_core.plots.render.plotly import layout
from pnsde_core.plots.render.plotly.layout import PAGE_WIDTH

_COLUMNS = ("member", "x", "y", "lower", "upper", "z", "remark")


@dataclasses.dataclass
class Chart:
    columns: list[list[Panel]]  # Each from the top down.
    height: int = 440
    linked: bool = False  # Each column shares its x axis.
    shared: bool = False  # Each row shares its y axis.
    legend: Mapping[str, str] = dataclasses.field(default_factory=dict)  # For a series' name.
    can_part_scales: bool = False  # Whether it has errors that may each take their own.

    def __post_init__(self) -> None:
        if self.shared:
            for row in zip(*self.columns, strict=True):
                share_scale([panel for panel in row if not panel.has_own_scale])

    @property
    def panels(self) -> list[Panel]:
        return [panel for column in self.columns for panel in column]

    @property
    def wording(self) -> str:
        return " ".join(panel.wording for panel in self.panels)

    def hold(self, held: list[Range | None] | None) -> list[Range | None]:
        """Keep the y axes at these ranges, widened where something would be cut off."""
        for panel, kept in zip(self.panels, held or [None] * len(self.panels), strict=True):
            needed = panel.extent()
            if panel.y_range is None:
                panel.show(needed)
            if kept and needed and panel.y_range:
                fits = union([kept, needed]) == kept
                panel.y_range = kept if fits else union([kept, panel.y_range])
        return [panel.y_range for panel in self.panels]

    def table(self) -> pd.DataFrame:
        """A row for each point of each series, at full length and precision."""
        frames = [
            pd.DataFrame(
                {"panel": inert(", ".join(filter(None, [panel.title, *panel.facts])))}
                | {"series": inert(series["series"])}
                | {"x_label": inert(panel.x_label), "y_label": inert(panel.y_label)}
                | {key: _column(series[key]) for key in _COLUMNS if key in series}
                | ({"x": pd.to_datetime(np.round(series["x"]), unit="ms")} if panel.dated else {})
            )
            for panel in self.panels
            for series in panel.series
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def figure(self, *, stacked: bool = False, width: int = PAGE_WIDTH) -> go.Figure:
        """`stacked` is for a phone: one column.

        `width` is a guess, for breaking lines.
        """
        grid = layout.Grid(self.columns, width, self.height, self.linked, self.shared)
        if stacked:
            grid = layout.Grid.stacked(self.panels)
        traces, in_legend = [], set()
        for number, panel in enumerate(self.panels, 1):
            for trace in panel.traces:
                name = trace.get("name", "")
                shown = literal(self.legend[name]) if name in self.legend else name
                entry = {"name": shown, "meta": name, "legendgroup": shown}
                entry["showlegend"] = bool(shown) and shown not in in_legend
                x, y = layout.axes_of(number)
                traces.append(trace | entry | {"xaxis": x, "yaxis": y})
                in_legend.add(shown)
        # On a phone, a drag must scroll the page.
        return go.Figure(traces, grid.layout() | {"dragmode": False if stacked else "zoom"})


def inert(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text


def _column(values: Any) -> Any:
    return values if np.isscalar(values) else np.asarray(values)
