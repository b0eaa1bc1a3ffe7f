"""The bands side by side: on one path, over many, and as the step or the prior changes."""

import dataclasses

import numpy as np
import pandas as pd

from pnsde_core.analysis.bands import HISTOGRAM_EDGES, LEVELS, Comparison, Judged
from pnsde_core.analysis.calibration import Z_95
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.gaussians import normal_density
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, SOURCES, style_of
from pnsde_core.solvers.solver import Solver, label
from pnsde_core.solvers.table import METHODS

SOURCE_NAMES = {
    "area": "Area",
    "curvature": "Curvature",
    "bending": "Bending",
    "roughness": "Roughness",
    "ode": "ODE",
    "fallback": "Fallback",
}

_NO_Z = "Z is undefined: no variance"


def one_path_chart(comparison: Comparison, i: int) -> Chart:
    t, name, truth = comparison.t, comparison.names[i], comparison.reference[:, i]

    def column(band: Judged) -> list[Panel]:
        style, title = style_of(band.recipe.solver).solid, band.recipe.title
        solver, mean, half = label(band.recipe.solver), band.mean[:, i], Z_95 * band.std[:, i]
        path, error, z = (Panel("Time t", y, title) for y in (name, "Error", "Z-score"))
        path.band("95% band", t, mean - half, mean + half, style)
        path.line("Reference", t, truth, REFERENCE)
        path.line(solver, t, mean, style)
        error.band("95% band", t, -half, half, style)
        error.line(solver, t, truth - mean, style)
        z.band("95% band", t[[0, -1]], [-Z_95] * 2, [Z_95] * 2, style)
        z.line(solver, t, band.z[:, i], style)
        z.note = _NO_Z if np.isnan(band.z[:, i]).all() else ""
        return [path, error, z]

    return Chart([column(band) for band in comparison.bands], height=420, linked=True)


def many_paths_chart(comparison: Comparison) -> Chart:
    grid = np.linspace(-4, 4, 161)

    def column(band: Judged) -> list[Panel]:
        style, solver = style_of(band.recipe.solver).solid, label(band.recipe.solver)
        note = _NO_Z if np.isnan(band.z_ratio) else ""
        histogram = Panel("Z-score", "Density", band.recipe.title, note=note)
        histogram.bars(solver, HISTOGRAM_EDGES, band.density, style)
        histogram.line("A calibrated band", grid, normal_density(grid, 0, 1), REFERENCE)
        limits = (-3, 103)
        cover = Panel("Nominal coverage (%)", "Observed (%)", band.recipe.title, y_range=limits)
        cover.line("A calibrated band", [0, 100], [0, 100], REFERENCE)
        cover.line(solver, 100 * LEVELS, 100 * band.observed, style)
        return [histogram, cover]

    return Chart([column(band) for band in comparison.bands], height=420)


def widths_chart(widths: pd.DataFrame, solver: Solver, coordinate: str) -> Chart:
    rows = widths[widths["coordinate"] == coordinate]
    values = rows[["width", "needed"]].to_numpy()
    visible = values[values > 0]
    limits = (visible.min() / 2, visible.max() * 2) if visible.size else None
    columns = []
    for title, band in rows.groupby("band", sort=False):
        algorithm, variant = band[["algorithm", "variant"]].iloc[0]
        is_filter = METHODS[algorithm].is_filter
        own = dataclasses.replace(solver, variant=variant) if is_filter else Solver(algorithm)
        panel = Panel(
            "Step size h", f"Width in {coordinate}", str(title), True, True, y_range=limits
        )
        panel.line(
            "Width that the true error calls for",
            band["h"],
            band["needed"],
            REFERENCE,
            markers=True,
        )
        panel.line(f"{label(own)}: band", band["h"], band["width"], style_of(own), markers=True)
        panel.x_ticks = band["h"].to_numpy()
        panel.note = "" if (band["width"] > 0).any() else "The band has no width"
        columns.append([panel])
    return Chart(columns, height=420)


def budget_chart(budget: pd.DataFrame, coordinate: str) -> Chart:
    rows = budget[budget["coordinate"] == coordinate]
    parts = rows.pivot_table("variance", "t", "source", sort=False).iloc[1:]
    t, total = parts.index.to_numpy(), parts.sum(axis=1).to_numpy()
    sizes = Panel("Time t", f"Variance of {coordinate}", "Each source", log_y=True)
    shares = Panel("Time t", "Share of the variance (%)", "Their shares", y_range=(0, 100))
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


def sweep_chart(balanced: pd.DataFrame) -> Chart:
    best = balanced["eta"].to_numpy()
    centre = np.round(2 * np.median(np.log10(best[best > 0]))) / 2 if (best > 0).any() else 0
    etas = 10 ** (centre + np.arange(-4, 5) / 2)
    panel = Panel("Mean reversion θ", "Prior scale η", note="" if (best >= 0).any() else _NO_Z)
    panel.ratios("Z-ratio", balanced["theta"].to_numpy(), etas, best / etas[:, None])
    return Chart([[panel]], height=420)
