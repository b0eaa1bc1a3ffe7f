"""These charts compare bands: on one path, over many, and as the step or the prior changes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pnsde_core.analysis.bands import HISTOGRAM_EDGES, LEVELS, SWEPT_THETAS, Judged, Recipe
from pnsde_core.analysis.calibration import Z_95, BandScore
from pnsde_core.analysis.full_path import Curve
from pnsde_core.cautions import Code
from pnsde_core.plots import words
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import events, steps
from pnsde_core.plots.charts.bands import AT_THE_STEPS, draw_band, draw_error, draw_mean
from pnsde_core.plots.charts.gaussians import normal_density
from pnsde_core.plots.charts.scales import note_narrow_bands
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, SOURCES, Style, style_of
from pnsde_core.solvers.filters.prior import FAMILIES
from pnsde_core.solvers.solver import LINEARISATIONS, Solver, label, method_of

SOURCE_NAMES = {
    "area": "Area",
    "curvature": "Curvature",
    "bending": "Bending",
    "roughness": "Roughness",
    "ode": "ODE",
    "fallback": "Fallback",
}

NO_Z_SCORES = Code("no-z-scores-to-draw")
NO_WIDTH = Code("no-width-to-draw")

_NO_Z_NOTE = NO_Z_SCORES.caution("Z is undefined: no variance")

# Empirical: half the usual points, as each source has both a line and a band. More would show finer
# detail, and make the page heavier.
_BUDGET_POINTS = 513
# Empirical: the axis of variances reaches down to this share of the largest. A smaller share shows
# more sources that hardly matter, and squeezes those that do.
_LEAST_VARIANCE_SHOWN = 1e-7
# Empirical: a histogram says so if this share of the scores is in its outer bars, which hold the
# tails. A smaller share would also remark on bands that are nearly right.
_NOTABLE_TAILS = 0.01


def one_path_chart(
    bands: Sequence[Judged], name: str, i: int, *, own_scales: bool = False
) -> Chart:
    """Draw a column for each band: the first path's coordinate `name`, its error and its Z-score.

    If any solver chose its own steps, each column shows its step sizes too.
    """
    with_steps = any(band.full_path for band in bands)
    columns, errors = [], []
    for band, settings in zip(bands, _differing_settings(bands, of_first_path=True), strict=True):
        style = style_of(band.recipe.solver).solid
        path, error = _path_and_error(band, name, i, style)
        path.facts = [*settings, *path.facts]
        column = [path, error, _z_scores(band, i, style)]
        if with_steps:
            column.insert(1, steps.steps_panel(band.full_path, band.t, style))
        steps.mark_horizon(column, band.full_path)
        columns.append(column)
        errors.append(error)
    note_narrow_bands(errors, own_scales=own_scales)
    height = 510 if with_steps else 480
    return Chart(columns, height, linked=True, shared=True, can_part_scales=len(bands) > 1)


def many_paths_chart(bands: Sequence[Judged], names: Sequence[str]) -> Chart:
    """Draw a column for each band: the histogram of its Z-scores, over its coverage by level."""
    z = np.linspace(-4, 4, 161)
    coordinates = "all coordinates" if len(names) > 1 else names[0]

    def column(band: Judged, settings: list[str]) -> list[Panel]:
        style, solver = style_of(band.recipe.solver).solid, label(band.recipe.solver)
        histogram = Panel("Z-score", "Density", band.recipe.title, has_own_scale=True)
        histogram.y_range = 0, 1.25 * np.nan_to_num(band.density).max(initial=0.5)
        histogram.remark = "The outer bars hold all the scores beyond them."
        tails = (band.density * np.diff(HISTOGRAM_EDGES))[[0, -1]].sum()
        if tails >= _NOTABLE_TAILS:
            histogram.corner = f"{words.percent(tails)} in the outer bars"
        if np.isnan(band.score.z_ratio):
            histogram.note = _NO_Z_NOTE
        histogram.facts = [*settings, *words.scored(band.score, band.paths, coordinates)]
        histogram.bars(solver, HISTOGRAM_EDGES, band.density, style)
        histogram.line("A calibrated band", z, normal_density(z, 0, 1), REFERENCE)
        coverage = Panel("Nominal coverage (%)", "Observed (%)", y_range=(-3, 103))
        coverage.line("A calibrated band", [0, 100], [0, 100], REFERENCE)
        coverage.line(solver, 100 * LEVELS, 100 * band.observed, style)
        return [histogram, coverage]

    return Chart(
        [*map(column, bands, _differing_settings(bands, of_first_path=False))], 460, shared=True
    )


def widths_chart(widths: Mapping[Recipe, pd.DataFrame], coordinate: str) -> Chart:
    """Draw each band's width against the step size, with the width that its error calls for."""

    def column(recipe: Recipe, settings: list[str]) -> list[Panel]:
        rows, solver = widths[recipe][widths[recipe]["coordinate"] == coordinate], recipe.solver
        h = rows["h"].to_numpy()
        panel = Panel("Step size h", f"Width in {coordinate}", recipe.title, log_x=True, log_y=True)
        panel.facts, panel.x_ticks = settings, h
        needed = "Width that the true error calls for"
        panel.line(needed, h, rows["needed"], REFERENCE, markers=True)
        panel.line(f"{label(solver)}: band", h, rows["width"], style_of(solver), markers=True)
        if not (rows["width"] > 0).any():
            panel.note = NO_WIDTH.caution("The band has no width")
        return [panel]

    # The steps run along the x axis, so they must not tell the columns apart.
    differences = words.differences([_settings(recipe, steps=0) for recipe in widths])
    return Chart([*map(column, widths, differences)], 420, shared=True)


def budget_chart(budget: pd.DataFrame, coordinate: str) -> Chart:
    """Draw each source of the conditional solver's variance over time, and its share of the sum."""
    rows = budget[budget["coordinate"] == coordinate]
    by_source = rows.pivot_table("variance", "t", "source", sort=False).iloc[1:]
    t, total = by_source.index.to_numpy(), by_source.sum(axis=1).to_numpy()
    sizes = Panel("Time t", f"Variance of {coordinate}", "Each source", log_y=True)
    shares = Panel("Time t", "Share of the variance (%)", "Their shares", y_range=(0, 100))
    sizes.most_points = shares.most_points = _BUDGET_POINTS
    if not total.any():
        sizes.note = shares.note = NO_WIDTH.caution("Nothing to draw: the band has no width")
        return Chart([[sizes], [shares]], height=420)
    sizes.y_range = (total.max() * _LEAST_VARIANCE_SHOWN, total.max() * 4)
    sizes.line("The band", t, total, REFERENCE._replace(width=7, opacity=0.45))
    below = np.zeros_like(t)
    for source, variance in by_source.items():
        if variance.any():
            name, style = SOURCE_NAMES[source], SOURCES[source]
            above = below + 100 * variance.to_numpy() / np.where(total > 0, total, np.nan)
            sizes.line(name, t, variance.to_numpy(), style)
            shares.band(name, t, below, above, style, opacity=0.7)
            below = above
    return Chart([[sizes], [shares]], height=420)


def sweep_chart(balanced: pd.DataFrame, solver: Solver) -> Chart:
    """Draw the Z-ratio over a grid of the prior's θ and η, with the solver's own cell outlined.

    `balanced` has, for each θ, the η at which the Z-ratio is 1.
    """
    thetas, best = balanced["theta"].to_numpy(), balanced["eta"].to_numpy()
    # The rows are half a decade apart, about a centre that the solver's own θ does not move.
    swept = best[(best > 0) & np.isin(thetas, SWEPT_THETAS)]
    centre = np.round(2 * np.median(np.log10(swept))) / 2 if swept.size else 0
    ladder = 10 ** (np.clip(centre, -4, 10) + np.arange(-4, 5) / 2)
    # The solver's own η takes the place of a row whose label would read the same.
    etas = np.union1d(ladder[~np.isclose(ladder, solver.eta, rtol=5e-3)], solver.eta)
    panel = Panel(f"{FAMILIES[solver.prior].theta_is.capitalize()} θ", "Prior scale η")
    if not (best >= 0).any():
        panel.note = _NO_Z_NOTE
    panel.ratios("Z-ratio", thetas, etas, best / etas[:, None])
    column, row = thetas.tolist().index(solver.theta), etas.tolist().index(solver.eta)
    panel.outline_cell("The current θ and η", column, row)
    return Chart([[panel]], height=420)


def _path_and_error(band: Judged, name: str, i: int, style: Style) -> tuple[Panel, Panel]:
    """Return a panel for the first path in its band, and one for its error in the same band."""
    t, truth, mean = band.t, band.reference[:, i], band.mean[:, i]
    solver, half_width = label(band.recipe.solver), Z_95 * band.std[:, i]
    path, error = (Panel("Time t", y_label, band.recipe.title) for y_label in (name, "Error"))
    astride = band.astride[0]
    gap = np.where(astride, np.nan, truth - mean)
    path.facts = words.scored(BandScore.of(gap[~astride], band.z[:, i]), 1, name)
    if band.full_path:
        path.y_range = steps.range_of_path(band.full_path, i)
        error.y_range = steps.centred_on_zero(path.y_range)
        steps.draw_full_path(path, band.full_path, band.between, i, solver, style)
        path.points("Reference", t, truth, REFERENCE, size=5)
        events.draw_events(path, band.model, band.full_path.firings, i)
    else:
        at_steps = Curve(t, band.mean, band.std)
        draw_band(path, at_steps, band.between, i, style)
        path.line("Reference", band.fine_t, band.fine_reference[:, i], REFERENCE)
        draw_mean(path, at_steps, band.between, i, style, solver)
    draw_error(error, t, gap, half_width, (style, style), (AT_THE_STEPS, solver))
    events.mark_astride(error, t[astride])
    return path, error


def _z_scores(band: Judged, i: int, style: Style) -> Panel:
    t, z = band.t, band.z[:, i]
    panel = Panel("Time t", "Z-score", band.recipe.title, has_own_scale=True)
    panel.band(AT_THE_STEPS, t[[0, -1]], [-Z_95, -Z_95], [Z_95, Z_95], style)
    panel.line(label(band.recipe.solver), t, z, style)
    if np.isnan(z).all():
        panel.note = _NO_Z_NOTE
    farthest = 1.1 * np.abs(z[np.isfinite(z) & ~band.astride[0]]).max(initial=4)
    panel.y_range = -farthest, farthest
    return panel


def _settings(recipe: Recipe, steps: int) -> dict[str, str]:
    """Return a phrase for each setting that the recipe's title leaves out."""
    solver, phrases = recipe.solver, {}
    if isinstance(solver, Solver) and method_of(solver).calibrations:
        phrases["linearisation"] = LINEARISATIONS[solver.linearisation]
    return phrases | words.settings_of(solver, steps)


def _differing_settings(bands: Sequence[Judged], *, of_first_path: bool) -> list[list[str]]:
    """Return what tells the bands apart. With a tolerance, the steps differ from path to path."""

    def settings(band: Judged) -> dict[str, str]:
        if band.full_path and of_first_path:
            return _settings(band.recipe, band.full_path.steps)
        phrases = _settings(band.recipe, band.steps)
        if band.full_path:
            phrases["steps"] += " on average"
        return phrases

    return words.differences(list(map(settings, bands)))
