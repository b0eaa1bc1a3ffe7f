"""These views draw a convergence study: how the error falls as the steps grow in number."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.analysis.convergence.power_laws import FITTED
from pnsde_core.analysis.convergence.study import Study, cautions
from pnsde_core.plots.charts.convergence import cost_chart, errors_chart, order_of, work_chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import Style, style_of
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view
from pnsde_core.plots.words import number


@view("errors", Subject.STUDY)
def errors(study: Study, options: Options) -> Drawing[Study]:
    """Draw each kind of error against the step size."""
    return Drawing(errors_chart(study), study, cautions(study))


@view("run-time", Subject.STUDY)
def run_time(study: Study, options: Options) -> Drawing[Study]:
    """Draw the error against the run time."""
    return Drawing(cost_chart(study), study, cautions(study))


@view("steps", Subject.STUDY)
def steps(study: Study, options: Options) -> Drawing[Study]:
    """Draw the error against the number of steps."""
    return Drawing(work_chart(study), study, cautions(study))


@view("strong", Subject.STUDY)
def strong_panel(study: Study, options: Options) -> Drawing[None]:
    """Draw the strong error against the number of steps."""
    return _one_measure(study, "strong global", "Strong error", options)


@view("weak", Subject.STUDY)
def weak_panel(study: Study, options: Options) -> Drawing[None]:
    """Draw the weak error against the number of steps."""
    return _one_measure(study, "weak", "Weak error", options)


def panel_over_steps(y_label: str, counts: Iterable[float]) -> Panel:
    """Return an empty log-log panel, with a tick at each of these numbers of steps."""
    return Panel("Steps", y_label, log_x=True, log_y=True, x_ticks=np.unique([*counts]))


def draw_over_steps(
    panel: Panel, name: str, counts: np.ndarray, values: ArrayLike, style: Style, options: Options
) -> np.ndarray:
    """Draw a curve as far as `options.most_steps`, and return the values that are drawn."""
    is_shown = counts <= options.most_steps
    shown = np.asarray(values, float)[is_shown]
    panel.line(name, counts[is_shown], shown, style.solid)
    panel.points(name, counts[is_shown], shown, style)
    return shown


def _one_measure(study: Study, measure: str, title: str, options: Options) -> Drawing[None]:
    table = study.errors[(study.errors["measure"] == measure) & (study.errors["status"] == FITTED)]
    panel = panel_over_steps(title, table["steps"].round())
    for name, solver in study.solvers.items():
        rows = table[table["solver"] == name].sort_values("steps")
        counts, legend = (
            rows["steps"].to_numpy(),
            f"{name}: order {order_of(study, name, measure, 1)}",
        )
        shown = draw_over_steps(panel, legend, counts, rows["error"], style_of(solver), options)
        if len(shown) > 1 and name == next(iter(study.solvers)):
            more, fall = counts[len(shown) - 1] / counts[0], shown[0] / shown[-1]
            panel.facts = [f"{name}: {number(more, 2)} × the steps, error ÷ {number(fall, 2)}"]
    return one_panel(panel, cautions(study))
