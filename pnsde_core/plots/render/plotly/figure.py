"""This module joins a grid's traces and its layout into one figure, with one legend."""

import itertools
from collections.abc import Mapping

import plotly.graph_objects as go

from pnsde_core.plots.render.plotly.layout import Grid, axis_names
from pnsde_core.plots.render.plotly.text import escaped
from pnsde_core.plots.render.plotly.traces import traces_of


def figure_of(grid: Grid, legend: Mapping[str, str], *, drag_zooms: bool) -> go.Figure:
    """Return the figure that shows the grid's panels.

    Marks of one name share an entry in the legend, in whichever panels they are. `legend` has
    other words for some of those entries; a trace's `meta` always has the mark's own name.
    """
    traces, entries = [], set()
    renamed = {escaped(name): escaped(words) for name, words in legend.items()}
    panels = (panel for column in grid.columns for panel in column)
    for number, panel in enumerate(panels, 1):
        x_axis, y_axis = axis_names(number)
        drawn = (traces_of(mark, panel, is_narrow=grid.is_narrow) for mark in panel.marks)
        for trace in itertools.chain.from_iterable(drawn):
            name = trace.get("name", "")
            entry = renamed.get(name, name)
            trace |= {"name": entry, "meta": name, "legendgroup": entry}
            trace["showlegend"] = bool(entry) and entry not in entries
            traces.append(trace | {"xaxis": x_axis, "yaxis": y_axis})
            entries.add(entry)
    return go.Figure(traces, grid.layout() | {"dragmode": "zoom" if drag_zooms else False})
