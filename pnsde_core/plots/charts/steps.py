"""This module draws a solver's step sizes, and the horizon past which it missed its tolerance."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.full_path import FULL_PATH_POINTS, Curve, FullPath
from pnsde_core.models.sde import SDE
from pnsde_core.plots import words
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import events
from pnsde_core.plots.charts.bands import draw_band, draw_mean
from pnsde_core.plots.panel import Panel, Range
from pnsde_core.plots.style import Style, style_of
from pnsde_core.solvers.solver import SolverOrName, has_band, label


def steps_chart(
    runs: Sequence[tuple[SolverOrName, FullPath, Curve | None]],
    model: SDE,
    shown: Sequence[int],
) -> Chart:
    """Draw a column for each run, with its `shown` coordinates above its step sizes."""

    def column(solver: SolverOrName, full_path: FullPath, between: Curve | None) -> list[Panel]:
        style, panels = style_of(solver).solid, []
        for i in shown:
            panel = Panel(
                "Time t", model.names[i], label(solver), y_range=range_of_path(full_path, i)
            )
            panel.facts = [*words.settings_of(solver, full_path.steps).values()]
            draw_full_path(
                panel, full_path, between, i, "Mean" if has_band(solver) else "Path", style
            )
            events.draw_events(panel, model, full_path.firings, i)
            panels.append(panel)
        panels.append(steps_panel(full_path, full_path.t, style))
        mark_horizon(panels, full_path)
        return panels

    columns = [column(*run) for run in runs]
    return Chart(columns, 300 + 130 * len(shown), linked=True, shared=len(runs) > 1)


def steps_panel(full_path: FullPath | None, grid: np.ndarray, style: Style) -> Panel:
    """Draw the step size over time: that of the full path, or else that of the equal `grid`."""
    if full_path:
        t, h = full_path.t, full_path.h
    else:
        t, h = grid[[0, -1]], np.full(2, grid[1] - grid[0])
    panel = Panel("Time t", "Step size", log_y=True, height=0.7, remark=thinning_of(full_path))
    panel.stairs("Step size", t, h, style._replace(width=1.6))
    # A horizon's words need room under the shortest step.
    room_below = 8 if full_path and full_path.horizon is not None else 2
    panel.y_range = float(np.nanmin(h) / room_below), float(np.nanmax(h) * 2)
    return panel


def draw_full_path(
    panel: Panel, full_path: FullPath, between: Curve | None, i: int, name: str, style: Style
) -> None:
    """Draw a path's mean and 95% band through all its steps, and between them if that is given."""
    panel.most_points, panel.remark = FULL_PATH_POINTS, thinning_of(full_path)
    draw_band(panel, full_path.at_steps, between, i, style)
    draw_mean(panel, full_path.at_steps, between, i, style, name)


def thinning_of(full_path: FullPath | None) -> str:
    """Say how much of a path is kept, if that is not all of it."""
    if full_path is None or len(full_path.t) > full_path.steps:
        return ""
    return f"The solver's path is thinned to {len(full_path.t) - 1:,} of {full_path.steps:,} steps."


def mark_horizon(panels: Sequence[Panel], full_path: FullPath | None) -> None:
    """Shade a column of panels past the path's horizon, if it has one."""
    if full_path is None or full_path.horizon is None:
        return
    text = f"Past the horizon, t = {words.number(full_path.horizon)}"
    for row, panel in enumerate(panels):
        # The words go on the panel of step sizes, which is the logarithmic one.
        shown = text if panel.log_y else ""
        panel.horizon(full_path.horizon, float(full_path.t[-1]), shown, in_table=row == 0)


def range_of_path(full_path: FullPath, i: int) -> Range | None:
    """Return a y range that fits the path if its band has grown far past it, and else None."""
    low, high = np.nanmin(full_path.mean[:, i]), np.nanmax(full_path.mean[:, i])
    if not Z_95 * np.fmax.reduce(full_path.std[:, i]) > high - low > 0:
        return None
    return float(low - (high - low) / 4), float(high + (high - low) / 4)


def centred_on_zero(y_range: Range | None) -> Range | None:
    """Return a range as long as a path's and centred on zero, for the panel of its error."""
    half = (y_range[1] - y_range[0]) / 2 if y_range else 0
    return (-half, half) if half else None
