"""These views look inside one step: the stages of a filter, or the conditional solver's idea."""

import dataclasses
from typing import NamedTuple

from pnsde_core.analysis.one_step import Handover, OneStep, handovers, one_step
from pnsde_core.analysis.shared_parabola import SharedParabola, shared_parabola
from pnsde_core.plots.charts import one_step as charts
from pnsde_core.plots.charts.shared_parabola import shared_parabola_chart
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Needs, Options, Subject, View, view


class FilterStep(NamedTuple):
    """This is a filter's work on one step, and at the last stage what each filter hands on."""

    step: OneStep
    handovers: list[Handover]


@view("landings", Subject.RUN, needs=Needs("the conditional solver", lambda m: m.has_sources))
def landings(run: SolverRun, options: Options) -> Drawing[SharedParabola]:
    """Draw many Brownian paths that share one parabola, and where their solutions land."""
    run = run.first_path
    found = run.measure(shared_parabola, options.step_index(run), is_large=True)
    chart = shared_parabola_chart(found, options.index(run.model.names))
    return Drawing(chart, found, found.cautions, [run], shows_fine_path=True)


def _stage(name: str) -> View[FilterStep]:
    """Return the view that draws a filter's step as far as this stage."""

    @view(name, Subject.RUN, needs=Needs("one of the filters", lambda m: m.is_filter))
    def stage(run: SolverRun, options: Options) -> Drawing[FilterStep]:
        run = dataclasses.replace(run.first_path, calibration=None)  # That comes after the steps.
        index = options.step_index(run)
        ends = run.measure(handovers, run.solver, index) if name == "handover" else []
        step = run.measure(one_step, run.solver, index)
        chart = charts.step_chart(step, options.index(run.model.names), name, ends)
        return Drawing(chart, FilterStep(step, ends), step.cautions, [run], shows_fine_path=True)

    return stage


STAGES = {name: _stage(name) for name in charts.STAGES}
