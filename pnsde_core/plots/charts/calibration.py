"""The bands side by side: on one path, over many, and as the step or the prior changes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pnsde_core.analysis.bands import (
    HISTOGRAM_EDGES,
    LEVELS,
    SWEPT_THETAS,
    Judged,
    Recipe,
)
from pnsde_core.analysis.calibration import Z_95, Score
from pnsde_core.plots import words
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import steps
from pnsde_core.plots.charts.gaussians import normal_density
from pnsde_core.plots.charts.scales import compare_bands
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, SOURCES, style_of
from pnsde_core.solvers.solver import LINEARISATIONS, Solver, label, method_of

SOURCE_NAMES = {
    "area": "Area",
    "curvature": "Curvature",
    "bending": "Bending",
    "roughness": "Roughness",
    "ode": "ODE",
    "fallback": "Fallback",
}

_NO_Z = "Z is undefined: no variance"
_BUDGET_POINTS = 513  # Fewer than usual, as each source has a line and a band.


def one_path_chart(
    bands: Sequence[Judged], name: str, i: int, *, own_scales: bool = False
) -> Chart:
    def column(band: Judged, own: list[str]) -> list[Panel]:
        t, truth, style = band.t, band.reference[:, i], style_of(band.recipe.solver).solid
        solver, mean, half = label(band.recipe.solver), band.mean[:, i], Z_95 * band.std[:, i]
        path, error, z = (Panel("Time t", y, band.recipe.title) for y in (name, "Error", "Z-score"))
        path.facts = [*own, *words.scored(Score.of(truth - mean, band.z[:, i]), 1, name)]
        if band.full_path and (limits := steps.limits(band.full_path, i)):
            reach = (limits[1] - limits[0]) / 2
            path.y_range, error.y_range, half = (
                limits,
                (-reach, reach),
                steps.within_sight(half, limits),
            )
        if band.full_path:
            steps.draw_full_path(path, band.full_path, i, solver, style)
            path.points("Reference", t, truth, REFERENCE, size=5)
        else:
            path.band("95% band", t, mean - half, mean + half, style)
            path.line("Reference", t, truth, REFERENCE)
            path.line(solver, t, mean, style)
        error.band("95% band", t, -half, half, style)
        error.line(solver, t, truth - mean, style)
        z.band("95% band", t[[0, -1]], [-Z_95] * 2, [Z_95] * 2, style)
        z.line(solver, t, band.z[:, i], style)
        z.note, z.has_own_scale = _NO_Z if np.isnan(band.z[:, i]).all() else "", True
        farthest = 1.1 * np.abs(band.z[np.isfinite(band.z[:, i]), i]).max(initial=4)
        z.y_range = -farthest, farthest
        panels = [path, error, z]
        if with_steps:
            panels.insert(1, steps.steps_panel(band.full_path, t, style))
        steps.mark_horizon(panels, band.full_path)
        return panels

    with_steps = any(band.full_path for band in bands)
    columns = [*map(column, bands, _differences(bands))]
    compare_bands([each[-2] for each in columns], own_scales=own_scales)
    height = 480 + 30 * with_steps
    return Chart(columns, height, linked=True, shared=True, can_part_scales=len(bands) > 1)


def many_paths_chart(bands: Sequence[Judged], names: Sequence[str]) -> Chart:
    grid, over = np.linspace(-4, 4, 161), "all coordinates" if len(names) > 1 else names[0]

    def column(band: Judged, own: list[str]) -> list[Panel]:
        style, solver = style_of(band.recipe.solver).solid, label(band.recipe.solver)
        histogram = Panel("Z-score", "Density", band.recipe.title, has_own_scale=True)
        histogram.y_range = 0, 1.25 * np.nan_to_num(band.density).max(initial=0.5)
        if (beyond := (band.density * np.diff(HISTOGRAM_EDGES))[[0, -1]].sum()) >= 0.01:
            histogram.corner = f"{words.percent(beyond)} in the outer bars"
        histogram.note = _NO_Z if np.isnan(band.score.z_ratio) else ""
        histogram.facts = [*own, *words.scored(band.score, band.paths, over)]
        histogram.bars(solver, HISTOGRAM_EDGES, band.density, style)
        histogram.line("A calibrated band", grid, normal_density(grid, 0, 1), REFERENCE)
        cover = Panel("Nominal coverage (%)", "Observed (%)", y_range=(-3, 103))
        cover.line("A calibrated band", [0, 100], [0, 100], REFERENCE)
        cover.line(solver, 100 * LEVELS, 100 * band.observed, style)
        return [histogram, cover]

    return Chart([*map(column, bands, _differences(bands))], 460, shared=True)


def widths_chart(widths: Mapping[Recipe, pd.DataFrame], coordinate: str) -> Chart:
    def column(recipe: Recipe, own: list[str]) -> list[Panel]:
        rows, solver = widths[recipe][widths[recipe]["coordinate"] == coordinate], recipe.solver
        h = rows["h"].to_numpy()
        panel = Panel("Step size h", f"Width in {coordinate}", recipe.title, True, True, facts=own)
        needed = "Width that the true error calls for"
        panel.line(needed, h, rows["needed"], REFERENCE, markers=True)
        panel.line(f"{label(solver)}: band", h, rows["width"], style_of(solver), markers=True)
        panel.x_ticks, panel.note = h, "" if (rows["width"] > 0).any() else "The band has no width"
        return [panel]

    differences = words.differences([_settings(recipe, 0) for recipe in widths])
    return Chart([*map(column, widths, differences)], 420, shared=True)


def budget_chart(budget: pd.DataFrame, coordinate: str) -> Chart:
    rows = budget[budget["coordinate"] == coordinate]
    parts = rows.pivot_table("variance", "t", "source", sort=False).iloc[1:]
    t, total = parts.index.to_numpy(), parts.sum(axis=1).to_numpy()
    sizes = Panel("Time t", f"Variance of {coordinate}", "Each source", log_y=True)
    shares = Panel("Time t", "Share of the variance (%)", "Their shares", y_range=(0, 100))
    sizes.most_points = shares.most_points = _BUDGET_POINTS
    if not total.any():
        sizes.note = shares.note = "Nothing to draw: the band has no width"
        return Chart([[sizes], [shares]], height=420)
    sizes.y_range = (total.max() * 1e-7, total.max() * 4)
    sizes.line("The band", t, total, REFERENCE._replace(width=7, opacity=0.45))
    below = np.zeros_like(t)
    for source, variance in parts.items():
        if variance.any():
            name, style = SOURCE_NAMES[source], SOURCES[source]
            above = below + 100 * variance.to_numpy() / np.where(total > 0, total, np.nan)
            sizes.line(name, t, variance.to_numpy(), style)
            shares.band(name, t, below, above, style, opacity=0.7)
            below = above
    return Chart([[sizes], [shares]], height=420)


def sweep_chart(balanced: pd.DataFrame, solver: Solver) -> Chart:
    thetas, best = balanced["theta"].to_numpy(), balanced["eta"].to_numpy()
    usual = best[(best > 0) & np.isin(thetas, SWEPT_THETAS)]
    centre = np.round(2 * np.median(np.log10(usual))) / 2 if usual.size else 0
    ladder = 10 ** (np.clip(centre, -4, 4) + np.arange(-4, 5) / 2)
    etas = np.union1d(ladder[~np.isclose(ladder, solver.eta, rtol=5e-3)], solver.eta)
    panel = Panel("Mean reversion θ", "Prior scale η", note="" if (best >= 0).any() else _NO_Z)
    panel.ratios("Z-ratio", thetas, etas, best / etas[:, None])
    here = thetas.tolist().index(solver.theta), etas.tolist().index(solver.eta)
    panel.outline_cell("The current θ and η", *here)
    return Chart([[panel]], height=420)


def _settings(recipe: Recipe, steps: int) -> dict[str, str]:
    solver = recipe.solver
    unnamed = {"linearisation": LINEARISATIONS[solver.linearisation]}
    return (unnamed if method_of(solver).calibrations else {}) | words.settings_of(solver, steps)


def _differences(bands: Sequence[Judged]) -> list[list[str]]:
    return words.differences([_settings(band.recipe, band.steps) for band in bands])
