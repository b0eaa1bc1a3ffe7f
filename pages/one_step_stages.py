"""The stages of the One step page: each an idea, a chart, and an equation with its numbers."""

from typing import NamedTuple

import numpy as np

from pages.widgets.text import OURS
from pages.widgets.text import latex_number as n
from pnsde_core.analysis.calibration import coverage
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.plots import one_step as plots
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.shared_parabola import shared_parabola_chart
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread


class Stage(NamedTuple):
    idea: str
    chart: Chart
    how_to_read: str
    equation: str


def parabola(one: OneStep, i: int) -> Stage:
    # The noise that acts most on this coordinate or, if none does, on any.
    strength = np.abs(one.sigma)
    noise = int((strength[i] if strength[i].any() else strength.max(axis=0)).argmax())
    B, I = one.step.B[noise], one.step.I[noise]
    return Stage(
        "Brownian motion has no slope. A parabola in its place turns the SDE into an ODE.",
        plots.parabola_chart(one, noise),
        "B is where the path ends. I bends the line until the area under it is the path's too.",
        _rows(
            r"\beta(u) &= B\,u + \sqrt6\,u(u-1)\,I, \quad u \text{ from 0 to 1}",
            rf"B &= {n(B)}, \quad I = {n(I)}",
        ),
    )


def prior(one: OneStep, i: int) -> Stage:
    solver, belief = one.solver, one.inside.state.prior
    slope = "v" if solver.variant == "paper" else r"\mu"
    brownian = "" if solver.variant == "paper" else r" + \textstyle\int\sigma\,\mathrm d\beta"
    inherited = {
        Spread.RUNS: "",
        Spread.CARRIED: " The band also carries the uncertainty of earlier steps.",
        Spread.LAW: " Here the parabola is unknown too, which widens the band.",
    }[method_of(solver).spread or Spread.RUNS]
    return Stage(
        "Before it looks ahead, the filter expects the starting slope to fade at rate θ and to "
        "wander by η.",
        plots.prior_chart(one, i),
        f"Raise η to spread the draws. Raise θ towards 1/h to bend the mean.{inherited}",
        _rows(
            rf"\mathrm dV &= -\theta V\,\mathrm dt + \eta\,\mathrm d\tilde W "
            rf"= -{n(solver.theta)}\,V\,\mathrm dt + {n(solver.eta)}\,\mathrm d\tilde W, \quad "
            rf"a = \textstyle\int_0^h e^{{-\theta s}}\,\mathrm ds = {n(one.prior.a)}",
            rf"X(t+h) &\sim \mathcal N(x + a\,{slope}{brownian},\; P^-) "
            rf"= \mathcal N({n(belief.mean[-1, i])},\; {_squared(belief.std[-1, i])})",
        ),
    )


def residual(one: OneStep, i: int) -> Stage:
    prediction, predicted = one.inside.working.prediction, one.inside.slope.prior.mean[-1, i]
    move, demanded = prediction.x[i] - one.start[i], predicted - prediction.z[i]
    return Stage(
        "The ODE demands a slope at the predicted end. The prior's misses it by the residual z.",
        plots.residual_chart(one, i),
        "The gap from the dot to the cross is z. A cross far outside the band surprises the prior.",
        _rows(
            rf"x^- &= {n(one.start[i])} + ({n(move)}) = {n(prediction.x[i])}",
            r"z &= \dot x^- - \big(\mu(x^-, t+h) + \sigma\dot\beta\big) "
            rf"= {n(predicted)} - ({n(demanded)}) = {n(prediction.z[i])}",
        ),
    )


def posterior(one: OneStep, i: int) -> Stage:
    prediction, _, result = one.inside.working
    carried = method_of(one.solver).spread is Spread.CARRIED
    before, after = one.inside.state.prior.std[-1, i], np.sqrt(max(result.cov[i, i], 0))
    return Stage(
        "The filter conditions on z = 0. That corrects the whole step, not only its end.",
        plots.posterior_chart(one, i),
        "Grey is the ODE's exact solution from the same start. In the middle panel, an honest band "
        "holds it." + " The band also carries the doubt from earlier steps." * carried,
        _rows(
            rf"m &= x^- - Kz = {n(prediction.x[i])} - ({n((result.K @ prediction.z)[i])}) "
            rf"= {n(result.mean[i])}",
            rf"K &= CS^{{-1}} \text{{ (own entry }} {n(result.K[i, i])}\text{{)}}, \quad "
            rf"P^- = {_squared(before)} \;\to\; P = {_squared(after)}",
        ),
    )


def handover(one: OneStep, i: int, handovers: list[Handover]) -> Stage:
    def row(end: Handover) -> str:
        law = rf"\mathcal N({n(end.mean[i])},\; {_squared(end.std[i])})"
        passed = law if end.draw is None else rf"{n(end.draw[i])} \sim {law}"
        return rf"\text{{{method_of(end.solver).title}:}} \quad & {passed}"

    return Stage(
        "The three algorithms differ in what they hand to the next step.",
        plots.handover_chart(handovers, one.names[i], i),
        "Each has run on the same Brownian path up to here. The mixture filter keeps its whole "
        "distribution. The marginalised one is as wide as the SDE's own noise; mind the scales.",
        _rows(*map(row, handovers)),
    )


def shared_parabola(shared: SharedParabola, i: int) -> Stage:
    """The conditional solver has no stages: this one picture is its whole idea."""
    landings, covered = shared.landings[:, i], coverage(shared.z[:, i])
    held = "" if np.isnan(covered) else f" Its 95% band holds {covered:.0%} of {len(landings)}."
    edge = " This step fell back to Euler–Maruyama, at the edge of the noise's domain."
    predicted = rf"\mathcal N({n(shared.mean[i], 7)},\; {_squared(shared.std[i])})"
    return Stage(
        "The solver sees only the parabola. Many Brownian paths share it, and their solutions land "
        "close together. The solver predicts the mean and the spread of those landings.",
        shared_parabola_chart(shared, i),
        f"The Gaussian is worked out from the parabola, not fitted to the bars.{held}"
        f"{edge * shared.fell_back} {OURS}",
        _rows(
            rf"\text{{Predicted:}} \quad & {predicted}",
            rf"\text{{Landed:}} \quad & \text{{mean }} {n(landings.mean(), 7)},"
            rf"\text{{ standard deviation }} {n(landings.std(), 3)}",
        ),
    )


WITHIN_STEP = {"parabola": parabola, "prior": prior, "residual": residual, "posterior": posterior}


def _rows(*rows: str) -> str:
    return r"\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}"


def _squared(std: float) -> str:
    return f"({n(std, 3)})^2"
