"""This module draws the experiments of a lesson that has no slider, each as its page would."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import streamlit as st

from pages.runtime import drawings, subjects
from pages.state.messages import caution_of
from pages.state.sliders import Experiment
from pnsde_core.analysis.cost import is_quick_to_compile
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel, share_scale
from pnsde_core.plots.views import answers, check, convergence, fit, paths, transitions
from pnsde_core.plots.views.view import Drawing, warnings_in


class Preview(NamedTuple):
    """A preview is an experiment's chart, with what its page would warn of."""

    chart: Chart | None  # It is None for a page that has no chart, or a run that failed.
    cautions: Sequence[str] = ()


@st.cache_resource(max_entries=32, show_spinner=False, hash_funcs={Experiment: repr})
def previews(experiments: tuple[Experiment, ...]) -> list[Preview]:
    """Return a preview of each experiment. Those of one kind share their scales.

    All users get the same charts, so a caller must not change them.
    """
    kinds = list(map(_kind, experiments))
    found = [_preview(e, kinds.count(k) > 1) for e, k in zip(experiments, kinds, strict=True)]
    alike: dict[object, list[Panel]] = {}
    for kind, (chart, _) in zip(kinds, found, strict=True):
        for column in chart.columns if chart else ():
            for row, panel in enumerate(column):
                alike.setdefault((kind, row, panel.x_label, panel.y_label), []).append(panel)
    for panels in alike.values():
        if len(panels) > 1 and panels[0].cells is None:
            share_scale(panels)
    return found


def _kind(experiment: Experiment) -> object:
    """Return a key that is equal for experiments whose charts are to be compared."""
    settings, viewing = experiment.settings, experiment.settings.viewing
    model = settings.modelling.model, settings.choice.as_written.names
    return experiment.address, viewing.view, viewing.stage, settings.method.spread, model


def _preview(experiment: Experiment, has_twin: bool) -> Preview:
    try:
        drawing = _drawing(experiment, has_twin)
    except ValueError as error:
        return Preview(None, [caution_of(error)])
    return Preview(drawing.chart if drawing.chart.panels else None, drawing.cautions)


def _drawing(experiment: Experiment, has_twin: bool) -> Drawing[Any]:
    """Draw the main figure of the experiment's page.

    `has_twin` says that the lesson has another experiment of this kind to compare it with.
    Calibration then draws only the chosen band, and not its usual rivals.
    """
    settings = experiment.settings.changed(own_scales=False)
    name, names = drawings.coordinate(settings), settings.choice.as_written.names
    match experiment.address:
        case "start":
            compared = [drawings.start_settings(settings)]
            if settings.method.is_filter and is_quick_to_compile(settings.choice.as_written):
                compared.append(compared[0].changed(algorithm="conditional"))
            runs = list(map(subjects.run_of, compared))
            return paths.paths.draw(runs, coordinates=name, is_compact=True)
        case "trajectories":
            classical = settings.shown_classical
            return drawings.draw(
                paths.paths, settings, coordinates=name, classical=classical, is_compact=True
            )
        case "one-step":
            return drawings.inside_step(settings)
        case "calibration":
            return drawings.calibration(settings, alone=has_twin and not settings.shown_pins)
        case "convergence":
            return drawings.draw(convergence.errors, settings)
        case "transition":
            shown = (settings.viewing.coordinates or names)[:2]
            return drawings.draw(transitions.transition, settings, coordinates=shown)
        case "data":
            return drawings.draw(fit.estimates, settings)
        case "ask":
            return drawings.draw(
                answers.distribution, settings, coordinates=settings.viewing.coordinate
            )
        case "check":
            report = subjects.subject_of(check.errors, settings)
            if report.errors.empty:
                return Drawing(Chart([]), report, warnings_in(report))
            return check.usual_view(report).draw(report, coordinates=names[0])
    return Drawing(Chart([]), None)
