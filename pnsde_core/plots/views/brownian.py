"""These views draw a Brownian path beside the curves that a solver takes in its place."""

import numpy as np

from pnsde_core.analysis.parabolas import InStep, approximation, in_step
from pnsde_core.plots.charts.trajectories import parabolas_chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, REFERENCE, Style
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view

_PARABOLA = Style("#1682C5")


@view("parabolas", Subject.RUN)
def parabolas(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw the start of the Brownian path under its parabolas."""
    chart = parabolas_chart(run.first_path.measure(approximation))
    return Drawing(chart, None, runs=[run.first_path], shows_fine_path=True)


@view("line", Subject.REFERENCE)
def line_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw one step of the Brownian path, and the straight line between its ends."""
    step = run.first_path.measure(in_step, options.step_index(run))
    return _beside_the_path(step, "Line", step.u * step.path[-1], EULER.solid)


@view("parabola", Subject.REFERENCE)
def parabola_panel(run: SolverRun, options: Options) -> Drawing[None]:
    """Draw one step of the Brownian path, and the parabola that has its ends and its area."""
    step = run.first_path.measure(in_step, options.step_index(run))
    return _beside_the_path(step, "Parabola", step.parabola, _PARABOLA)


def _beside_the_path(step: InStep, name: str, curve: np.ndarray, style: Style) -> Drawing[None]:
    def area(values: np.ndarray) -> str:
        return f"{np.trapezoid(values, step.u):.3f}".replace("-", "−")

    panel = Panel("Share of the step", "Brownian motion")
    panel.band("", step.u, np.zeros_like(step.u), curve, style, opacity=0.25)
    panel.line("Brownian path", step.u, step.path, REFERENCE)
    panel.line(name, step.u, curve, style._replace(width=3))
    panel.facts = [f"Area under the path {area(step.path)}, under the {name.lower()} {area(curve)}"]
    return one_panel(panel)
