"""Where a solver's steps fell, and the horizon past which it missed its tolerance."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.full_path import FULL_PATH_POINTS, FullPath
from pnsde_core.plots import words
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel, Range
from pnsde_core.plots.style import Style, style_of
from pnsde_core.solvers.solver import Solver, label

_FAR = 3  # In heights of the axis. Plotly cannot fill a shape that reaches much further.


def steps_chart(
    runs: Sequence[tuple[Solver, FullPath]], names: Sequence[str], shown: Sequence[int]
) -> Chart:
    """A column for each run: its coordinates, over its steps."""

    def column(solver: Solver, full_path: FullPath) -> list[Panel]:
        style, panels = style_of(solver).solid, []
        for i in shown:
            panel = Panel("Time t", names[i], label(solver), y_range=limits(full_path, i))
            panel.facts = [*words.settings_of(solver, full_path.steps).values()]
            draw_full_path(panel, full_path, i, "Mean", style)
            panels.append(panel)
        panels.append(steps_panel(full_path, full_path.t, style))
        mark_horizon(panels, full_path)
        return panels

    columns = [column(*run) for run in runs]
    return Chart(columns, 300 + 130 * len(shown), linked=True, shared=len(runs) > 1)


def steps_panel(full_path: FullPath | None, grid: np.ndarray, style: Style) -> Panel:
    """With no course, the steps are those of the grid."""
    t, h = (
        (full_path.t, full_path.h) if full_path else (grid[[0, -1]], np.full(2, grid[1] - grid[0]))
    )
    panel = Panel("Time t", "Step size", log_y=True, height=0.7)
    panel.stairs("Step size", t, h, style._replace(width=1.6))
    room = 8 if full_path and full_path.horizon is not None else 2  # For its label.
    panel.y_range = float(h.min() / room), float(h.max() * 2)
    return panel


def draw_full_path(panel: Panel, full_path: FullPath, i: int, name: str, style: Style) -> None:
    panel.most_points, mean = FULL_PATH_POINTS, full_path.mean[:, i]
    half = within_sight(Z_95 * full_path.std[:, i], panel.y_range)
    panel.band("95% band", full_path.t, mean - half, mean + half, style)
    panel.line(name, full_path.t, mean, style)


def mark_horizon(panels: Sequence[Panel], full_path: FullPath | None) -> None:
    if full_path and full_path.horizon is not None:
        for panel in panels:
            text = f"Past the horizon, t = {words.number(full_path.horizon)}" * panel.log_y
            panel.shaded = full_path.horizon, float(full_path.t[-1]), text
        panels[0].series.append({"series": "Horizon", "x": [full_path.horizon]})


def limits(full_path: FullPath, i: int) -> Range | None:
    """Keep the axis on the path, where its band has grown far past it."""
    low, high = np.nanmin(full_path.mean[:, i]), np.nanmax(full_path.mean[:, i])
    if not Z_95 * np.nanmax(full_path.std[:, i]) > high - low > 0:
        return None
    return float(low - (high - low) / 4), float(high + (high - low) / 4)


def within_sight(half_width: np.ndarray, axis: Range | None) -> np.ndarray:
    return half_width if axis is None else np.minimum(half_width, _FAR * (axis[1] - axis[0]))
