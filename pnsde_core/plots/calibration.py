"""The three bands side by side: on one path, over many, and as the step or the prior changes."""

import dataclasses

import numpy as np
import pandas as pd

from pnsde_core.analysis.bands import HISTOGRAM_EDGES, LEVELS, Comparison, Judged
from pnsde_core.analysis.calibration import Z_95
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.gaussians import normal_density
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.solvers.solver import Solver, label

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
        own = dataclasses.replace(solver, variant=band["variant"].iloc[0])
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


def sweep_chart(balanced: pd.DataFrame) -> Chart:
    best = balanced["eta"].to_numpy()
    centre = np.round(2 * np.median(np.log10(best[best > 0]))) / 2 if (best > 0).any() else 0
    etas = 10 ** (centre + np.arange(-4, 5) / 2)
    panel = Panel("Mean reversion θ", "Prior scale η", note="" if (best >= 0).any() else _NO_Z)
    panel.ratios("Z-ratio", balanced["theta"].to_numpy(), etas, best / etas[:, None])
    return Chart([[panel]], height=420)
