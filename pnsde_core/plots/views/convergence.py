"""These views draw a convergence study: how the error falls as the steps grow in number."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pnsde_core.analysis.convergence.power_laws import FITTED
from pnsde_core.analysis.convergence.study import Study, cautions
from pnsde_core.plots.charts.convergence import cost_chart, errors_chart, order_of, work_chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import Style, styles_of
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view
from pnsde_core.plots.words import number
from pnsde_core.solvers.table import CLASSICAL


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


@view("classical", Subject.RIVALS)
def classical_panel(study: Study, options: Options) -> Drawing[None]:
    """Draw the strong errors of the classical schemes alone, and compare the first two."""
    schemes = {name: solver for name, solver in study.solvers.items() if solver in CLASSICAL}
    if not schemes:
        raise ValueError("This panel draws classical schemes. Add some, as in compare=milstein.")
    styles = styles_of(schemes)
    # The first is wide and pale, so that it shows under another with the same errors.
    first = next(iter(styles))
    styles[first] = styles[first]._replace(width=7, opacity=0.55)
    panel, curves = _curves(study, "strong global", "Strong error", styles, options)
    both = pd.concat(list(curves.values())[:2], axis=1).dropna()
    if len(both) and len(schemes) > 1:
        (ours, theirs), second = both.iloc[-1], list(schemes)[1]
        ratio = f"{first}'s error is {number(ours / theirs, 2)} times {second}'s"
        panel.facts = [
            f"{first}'s error equals {second}'s" if math.isclose(ours, theirs) else ratio
        ]
    return one_panel(panel, cautions(study))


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
    panel, curves = _curves(study, measure, title, styles_of(study.solvers), options)
    name, shown = next(iter(curves.items()))
    if len(shown) > 1:
        more, fall = shown.index[-1] / shown.index[0], shown.iloc[0] / shown.iloc[-1]
        panel.facts = [f"{name}: {number(more, 2)} × the steps, error ÷ {number(fall, 2)}"]
    return one_panel(panel, cautions(study))


def _curves(
    study: Study, measure: str, title: str, styles: dict[str, Style], options: Options
) -> tuple[Panel, dict[str, pd.Series]]:
    """Draw the solvers that have a style here, and return the errors drawn, by their steps."""
    table = study.errors[(study.errors["measure"] == measure) & (study.errors["status"] == FITTED)]
    panel, curves = panel_over_steps(title, table["steps"].round()), {}
    for name, style in styles.items():
        rows = table[table["solver"] == name].sort_values("steps")
        counts, order = rows["steps"].to_numpy(), order_of(study, name, measure, 1)
        shown = draw_over_steps(
            panel, f"{name}: order {order}", counts, rows["error"], style, options
        )
        curves[name] = pd.Series(shown, counts[: len(shown)])
    return panel, curves
