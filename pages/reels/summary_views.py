"""Panels that sum up many paths or many runs."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pages.reels.path_views import Sketch
from pages.runtime import compute, data_requests, results, studies
from pages.state.sliders import Shot
from pnsde_core.analysis.bands import HISTOGRAM_EDGES
from pnsde_core.analysis.convergence import study as convergence
from pnsde_core.analysis.convergence.power_laws import FITTED
from pnsde_core.findings import warnings_among
from pnsde_core.fitting.result import with_error
from pnsde_core.plots.convergence import order_of
from pnsde_core.plots.gaussians import draw_normal, normal_density
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, Style, style_of
from pnsde_core.plots.transitions import densities_chart
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.solver import label


def z_scores(shot: Shot) -> Sketch:
    found = results.own_band(shot.experiment.settings)
    if not found.bands:
        raise ValueError(*found.failed.values())
    (band,), grid = found.bands, np.linspace(-4, 4, 161)
    # An axis that held the tallest bar of any frame would flatten the bell, so a cut is named.
    panel = Panel("Z-score; the outer bars hold all beyond", "Density", y_range=(0.06, 0.9))
    panel.bars("", HISTOGRAM_EDGES, band.density, style_of(band.recipe.solver))
    panel.line("An honest band", grid, normal_density(grid, 0, 1), REFERENCE._replace(width=2.4))
    _, covered, ratio = band.score
    over = f"{band.paths} paths" + ", all coordinates" * (len(found.names) > 1)
    panel.facts = [f"{over}: coverage {percent(covered)}, Z-ratio {number(ratio, 2)}"]
    if band.density.max() > 1:
        panel.note = f"The tallest bar reaches {number(band.density.max(), 2)}"
    return Sketch(panel, found.cautions)


def widths(shot: Shot) -> Sketch:
    settings = shot.experiment.settings.on_equal_steps
    model, recipe = settings.choice.build(), results.recipe(settings)
    name = model.names[results.coordinate(settings)]
    table = compute.widths(settings.choice, recipe.solver, settings.seed, [recipe]).tables[recipe]
    rows = table[table["coordinate"] == name]
    steps = np.round((model.t1 - model.t0) / rows["h"].to_numpy())
    panel = _over_steps(f"Median width in {name}", steps)
    needed = _curve(panel, shot, "What the error calls for", steps, rows["needed"], REFERENCE)
    width = _curve(panel, shot, "The band", steps, rows["width"], style_of(recipe.solver))
    if len(width) and needed[-1] > 0:
        panel.facts = [
            f"The band is {number(width[-1] / needed[-1], 2)} times the width called for"
        ]
    lost = ["Paths that diverged are left out."] * bool(rows["diverged"].any())
    return Sketch(panel, lost)


def strong(shot: Shot) -> Sketch:
    return _errors(shot, "strong global", "Strong error")


def weak(shot: Shot) -> Sketch:
    return _errors(shot, "weak", "Weak error")


def _errors(shot: Shot, measure: str, title: str) -> Sketch:
    study = studies.study(shot.experiment.settings)
    rows = study.errors[(study.errors["measure"] == measure) & (study.errors["status"] == FITTED)]
    panel = _over_steps(title, rows["steps"].round())
    for name, solver in study.solvers.items():
        own = rows[rows["solver"] == name].sort_values("steps")
        steps, named = own["steps"].to_numpy(), f"{name}: order {order_of(study, name, measure, 1)}"
        errors = _curve(panel, shot, named, steps, own["error"], style_of(solver))
        if len(errors) > 1 and name == next(iter(study.solvers)):
            more, fall = steps[len(errors) - 1] / steps[0], number(errors[0] / errors[-1], 2)
            panel.facts = [f"{name}: {number(more, 2)} × the steps, error ÷ {fall}"]
    return Sketch(panel, convergence.cautions(study))


def density(shot: Shot) -> Sketch:
    settings = shot.experiment.settings
    found = results.densities(settings)
    (panel,) = densities_chart(found, [results.coordinate(settings)]).panels
    panel.facts = panel.facts[:2]
    return Sketch(panel, found.cautions)


def variance(shot: Shot) -> Sketch:
    """Of one step, as the steps shrink."""
    settings = shot.experiment.settings
    i, solver = results.coordinate(settings), results.leap(settings).solver
    steps = np.array(studies.chosen_steps(settings))
    each = [settings.changed(steps=n) for n in steps.tolist()]
    found = [compute.densities(s.choice, [solver], *results.leap(s)[1:], s.seed) for s in each]
    true = np.array([one.cloud[:, i].var(ddof=1) for one in found])
    own = [one.laws[solver].cov[i, i] if solver in one.laws else np.nan for one in found]
    panel = _over_steps("Variance after one step", steps)
    shown = _curve(panel, shot, "True", steps, true, REFERENCE._replace(width=5, opacity=0.6))
    _curve(panel, shot, label(solver), steps, own, style_of(solver))
    if len(shown) > 1 and shown[-1] > 0:
        fall = number(shown[-2] / shown[-1], 2)
        panel.facts = [f"The last halving of h divides the true one by {fall}"]
    return Sketch(panel, [caution for one in found[: len(shown)][-1:] for caution in one.cautions])


def estimate(shot: Shot) -> Sketch:
    settings = shot.experiment.settings
    fit = data_requests.of_example(settings)
    name = next(iter([*shot.words, *(fit.estimates.index if fit else ())]), "")
    if fit is None or name not in fit.estimates.index:
        raise ValueError("There is no estimate to draw. Choose example data, and a free parameter.")
    value, error = fit.estimates.loc[name]
    panel = Panel(
        name, f"How likely each {name} is", facts=[f"{name} = {with_error(value, error)}"]
    )
    if 0 < error < np.inf:
        draw_normal(panel, "The estimate", value, error, Style("#1682C5", width=2.5), spike=1)
    if not settings.data and (truth := settings.choice.build().params.get(name)) is not None:
        panel.upright(f"The truth, {number(truth)}", truth, REFERENCE._replace(width=2.4))
    return Sketch(panel, [found.summary for found in warnings_among(fit.findings.values())[:1]])


def _over_steps(y_label: str, steps: Iterable[float]) -> Panel:
    return Panel("Steps", y_label, log_x=True, log_y=True, x_ticks=np.unique([*steps]))


def _curve(
    panel: Panel, shot: Shot, name: str, steps: np.ndarray, values: ArrayLike, style: Style
) -> np.ndarray:
    """Returns the values that are drawn."""
    is_shown = (steps <= shot.experiment.settings.steps) | (not shot.is_growing)
    shown = np.asarray(values, float)[is_shown]
    panel.line(name, steps[is_shown], shown, style.solid)
    panel.points(name, steps[is_shown], shown, style)
    return shown
