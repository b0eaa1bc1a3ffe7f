"""This module writes the tables that are offered as CSV, and belong to no one chart."""

from pnsde_core.fitting.result import Fit
from pnsde_core.plots.chart import inert


def smoothed_csv(fit: Fit) -> str:
    """Return `fit.smoothed` as CSV, with a row for each time and coordinate, as a forecast has."""
    levels = ["series", "t"][-fit.smoothed.index.nlevels :]
    table = fit.smoothed.stack().rename_axis([*levels, "coordinate"]).reset_index()
    return table.map(lambda cell: inert(cell) if isinstance(cell, str) else cell).to_csv(
        index=False
    )
