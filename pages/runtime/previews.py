"""The experiments of a lesson that has no slider, as small charts."""

from collections.abc import Sequence
from typing import NamedTuple

import streamlit as st

from pages.runtime import compute, data_requests, results, studies
from pages.state.settings import Settings
from pages.state.sliders import Experiment
from pnsde_core.analysis.convergence import study as convergence
from pnsde_core.analysis.limits import is_quick_to_compile
from pnsde_core.findings import warnings_among
from pnsde_core.plots import calibration as band_plots
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.check import check_chart
from pnsde_core.plots.convergence import errors_chart
from pnsde_core.plots.fit import estimates_chart
from pnsde_core.plots.one_step import step_chart
from pnsde_core.plots.panel import Panel, share_scale
from pnsde_core.plots.shared_parabola import shared_parabola_chart
from pnsde_core.plots.trajectories import compared_chart
from pnsde_core.plots.transitions import densities_chart


class Preview(NamedTuple):
    chart: Chart | None  # None for a page that has none, or a run that failed.
    cautions: Sequence[str] = ()


@st.cache_resource(max_entries=32, show_spinner=False, hash_funcs={Experiment: repr})
def previews(experiments: tuple[Experiment, ...]) -> list[Preview]:
    """Experiments of one kind share their scales. All users get the same charts: change none."""
    kinds = [_kind(experiment) for experiment in experiments]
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
    settings = experiment.settings
    model = settings.model, settings.choice.as_written.names
    return experiment.address, settings.view, settings.stage, settings.method.spread, model


def _preview(experiment: Experiment, has_twin: bool) -> Preview:
    settings = experiment.settings
    try:
        match experiment.address:
            case "start":
                shown = results.on_start(settings)
                ours = shown.changed(algorithm="conditional")
                has_room = is_quick_to_compile(settings.choice.as_written)
                return _paths(list(dict.fromkeys([shown, *[ours] * has_room])))
            case "trajectories":
                return _paths(settings.compared)
            case "one-step":
                return _one_step(settings)
            case "calibration":
                return _calibration(settings, alone=has_twin and not settings.shown_pins)
            case "convergence":
                study = studies.study(settings)
                return Preview(errors_chart(study), convergence.cautions(study))
            case "transition":
                return _transition(settings)
            case "data":
                return _fit(settings)
            case "check":
                report = compute.report(settings.choice, settings.tolerance, settings.seed)
                warned = [f.summary for f in warnings_among(report.findings.values())]
                return Preview(check_chart(report) if len(report.errors) else None, warned)
    except ValueError as error:
        return Preview(None, [str(error)])
    return Preview(None)


def _paths(compared: list[Settings]) -> Preview:
    runs = [results.run(each) for each in compared]
    chart = compared_chart(runs, results.coordinate(compared[-1]), height=420)
    return Preview(chart, [caution for run in runs for caution in run.cautions])


def _one_step(settings: Settings) -> Preview:
    i = results.coordinate(settings)
    if not settings.method.is_filter:
        shared = results.landings(settings)
        return Preview(shared_parabola_chart(shared, i), shared.cautions)
    one, ends = results.inside_step(settings)
    return Preview(step_chart(one, i, settings.stage, ends), one.cautions)


def _calibration(settings: Settings, *, alone: bool) -> Preview:
    i = results.coordinate(settings)
    name, mixture = settings.choice.as_written.names[i], settings.solver_named("mixture")
    if settings.view == "steps":
        return Preview(band_plots.widths_chart(results.widths(settings).tables, name))
    if settings.view == "budget":
        budget = compute.budget(settings.choice, settings.steps, settings.seed)
        return Preview(band_plots.budget_chart(budget, name))
    if settings.view == "sweep":
        balanced = compute.balanced_etas(settings.choice, mixture, settings.steps, settings.seed)
        return Preview(band_plots.sweep_chart(balanced, mixture))
    found = [results.own_band(settings)] if alone else results.comparisons(settings)
    cautions = [c for each in found for c in (*each.failed.values(), *each.cautions)]
    if not (bands := [band for each in found for band in each.bands]):
        return Preview(None, cautions)
    if settings.view == "path":
        return Preview(band_plots.one_path_chart(bands, name, i), cautions)
    return Preview(band_plots.many_paths_chart(bands, found[0].names), cautions)


def _fit(settings: Settings) -> Preview:
    fit = data_requests.of_example(settings)
    if fit is None or fit.estimates.empty:
        return Preview(None)
    truth = {} if settings.data else settings.choice.build().params
    warned = [f.summary for f in warnings_among(fit.findings.values())]
    return Preview(estimates_chart(fit, truth), warned)


def _transition(settings: Settings) -> Preview:
    found = results.densities(settings)
    shown = [found.names.index(name) for name in (settings.coordinates or found.names)[:2]]
    return Preview(densities_chart(found, shown), found.cautions)
