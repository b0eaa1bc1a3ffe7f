"""These views judge a solver's band against its true error, over many paths."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core.analysis import bands
from pnsde_core.analysis.bands import Judged, Recipe
from pnsde_core.analysis.variance_sources import variance_by_source
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import calibration as charts
from pnsde_core.plots.charts.gaussians import normal_density
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.plots.views.convergence import draw_over_steps, panel_over_steps
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Needs, Options, Subject, one_panel, view
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.filters.limits import overconfidence
from pnsde_core.solvers.solver import Solver, label, require_solver

DIVERGED_PATHS_LEFT_OUT = Code("diverged-paths-left-out")

# This range is empirical. An axis that held the tallest bar of any frame would flatten the bell.
_DENSITY_RANGE = 0.06, 0.9

_HAS_A_BAND = Needs("a band, from a Solver or a step that returns a covariance", lambda m: m.spread)


@view("z-scores", Subject.RUNS, takes_tolerance=True, needs=_HAS_A_BAND)
def z_scores(runs: Sequence[SolverRun], options: Options) -> Drawing[list[Judged]]:
    """Draw each run's band, error and Z-score along the first path."""
    names = runs[0].model.names
    i, own_scales = options.index(names), options.own_scales
    return _judge(
        runs,
        lambda found: charts.one_path_chart(found, names[i], i, own_scales=own_scales),
        between=True,
    )


@view("coverage", Subject.RUNS, takes_tolerance=True, needs=_HAS_A_BAND)
def coverage(runs: Sequence[SolverRun], options: Options) -> Drawing[list[Judged]]:
    """Draw the histogram of each run's Z-scores, and its coverage at every level."""
    return _judge(runs, lambda found: charts.many_paths_chart(found, runs[0].model.names))


@view("widths", Subject.RUNS, needs=_HAS_A_BAND)
def widths(runs: Sequence[SolverRun], options: Options) -> Drawing[dict[Recipe, pd.DataFrame]]:
    """Draw each band's width as the step shrinks, beside the width that its error calls for."""
    names = runs[0].model.names
    tables = {run.recipe: run.measure(bands.widths_by_step, run.recipe) for run in runs}
    chart = charts.widths_chart(tables, names[options.index(names)])
    return Drawing(chart, tables, _overconfident(runs), runs)


@view("prior-sweep", Subject.RUN, needs=Needs("the mixture filter", lambda m: m.calibrations))
def prior_sweep(run: SolverRun, options: Options) -> Drawing[pd.DataFrame]:
    """Draw the fixed band's Z-ratio over a grid of θ and η."""
    etas = run.measure(bands.balanced_etas, run.solver)
    return Drawing(
        charts.sweep_chart(etas, require_solver(run.solver)), etas, _overconfident([run]), [run]
    )


@view("budget", Subject.RUN, needs=Needs("the conditional solver", lambda m: m.has_sources))
def budget(run: SolverRun, options: Options) -> Drawing[pd.DataFrame]:
    """Draw the conditional solver's variance by its source."""
    names, variances = run.model.names, run.measure(variance_by_source)
    chart = charts.budget_chart(variances, names[options.index(names)])
    return Drawing(chart, variances, runs=[run])


@view("z-scores", Subject.RUN, takes_tolerance=True)
def z_scores_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the histogram of the Z-scores under the standard normal density."""
    band, z = judged(run), np.linspace(-4, 4, 161)
    if isinstance(band, str):
        raise ValueError(band)
    panel = Panel("Z-score; the outer bars hold all beyond", "Density", y_range=_DENSITY_RANGE)
    panel.bars("", bands.HISTOGRAM_EDGES, band.density, style_of(run.solver))
    panel.line("An honest band", z, normal_density(z, 0, 1), REFERENCE._replace(width=2.4))
    _, covered, ratio = band.score
    over = f"{band.paths} paths"
    if run.model.dimension > 1:
        over += ", all coordinates"
    panel.facts = [f"{over}: coverage {percent(covered)} at the steps, Z-ratio {number(ratio, 2)}"]
    if band.density.max() > 1:  # The axis cuts it off.
        panel.note = f"The tallest bar reaches {number(band.density.max(), 2)}"
    return one_panel(panel, band.cautions)


@view("widths", Subject.FINE_RUN)
def widths_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the band's width over the number of steps, and the width that its error calls for."""
    model, table = run.model, run.measure(bands.widths_by_step, run.recipe)
    name = model.names[options.index(model.names)]
    rows = table[table["coordinate"] == name]
    steps = np.round((model.t1 - model.t0) / rows["h"].to_numpy())
    panel = panel_over_steps(f"Median width in {name}", steps)
    needed = draw_over_steps(
        panel, "What the error calls for", steps, rows["needed"], REFERENCE, options
    )
    width = draw_over_steps(panel, "The band", steps, rows["width"], style_of(run.solver), options)
    if len(width) and needed[-1] > 0:
        ratio = number(width[-1] / needed[-1], 2)
        panel.facts = [f"The band is {ratio} times the width called for"]
    lost = DIVERGED_PATHS_LEFT_OUT.caution("Paths that diverged are left out.")
    return one_panel(panel, _overconfident([run]) + ([lost] if rows["diverged"].any() else []))


def judged(run: SolverRun, *, between: bool = False) -> Judged | str:
    """Return the scores of the run's band over all its paths, or why it lost most of them."""
    return run.measure(bands.judge_band, run.recipe, between)


def _overconfident(runs: Sequence[SolverRun]) -> list[str]:
    """Return the warning of each run whose band leaves out the parabola's error, once."""
    ours = ((run.model, run.solver) for run in runs if isinstance(run.solver, Solver))
    found = ((overconfidence(model, solver), label(solver)) for model, solver in ours)
    return list(dict.fromkeys(caution.about(who) for caution, who in found if caution))


def _judge(
    runs: Sequence[SolverRun], chart_of: Callable[[list[Judged]], Chart], *, between: bool = False
) -> Drawing[list[Judged]]:
    """Score each band, and draw those that kept most of their paths."""
    found, drawn, failures = [], [], []
    for run in runs:
        if isinstance(band := judged(run, between=between), str):
            failures.append(band)
        else:
            found.append(band)
            drawn.append(run)
    # Bands that share a reference repeat what is wrong with it.
    cautions = [*failures, *dict.fromkeys(each for band in found for each in band.cautions)]
    return Drawing(chart_of(found) if found else Chart([]), found, cautions, drawn, failures)
