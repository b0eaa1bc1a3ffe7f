"""This module lists the views. A new one needs a line here, and no other registration."""

from typing import Any

from pnsde_core.plots.views import (
    answers,
    bands,
    brownian,
    check,
    convergence,
    crossings,
    fit,
    one_step,
    paths,
    reference,
    transitions,
)
from pnsde_core.plots.views.view import View

# These are the values of `pn.plot`'s `view`. The first for each kind of result is its default.
FIGURES: tuple[View[Any], ...] = (
    paths.paths,
    paths.steps,
    paths.phase,
    brownian.parabolas,
    bands.z_scores,
    bands.coverage,
    bands.widths,
    bands.prior_sweep,
    bands.budget,
    transitions.transition,
    transitions.means,
    one_step.landings,
    *one_step.STAGES.values(),
    convergence.errors,
    convergence.run_time,
    convergence.steps,
    check.errors,
    check.statistics,
    fit.predictions,
    fit.smoothed,
    fit.residuals,
    fit.simulations,
    fit.forecast,
    answers.distribution,
    answers.sweep,
)

# These can follow a lesson's slider. Each is one panel, and draws only what a lesson can speak of.
PANELS: dict[str, View[None]] = {
    each.name: each
    for each in (
        paths.path_panel,
        paths.error_panel,
        paths.between_panel,
        paths.steps_panel,
        reference.solution_panel,
        reference.solutions_panel,
        reference.euler_panel,
        crossings.crossing_panel,
        crossings.found_panel,
        brownian.line_panel,
        brownian.parabola_panel,
        bands.z_scores_panel,
        bands.widths_panel,
        convergence.strong_panel,
        convergence.weak_panel,
        convergence.classical_panel,
        transitions.density_panel,
        transitions.variance_panel,
        fit.estimate_panel,
    )
}
