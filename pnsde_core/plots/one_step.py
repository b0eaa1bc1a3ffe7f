"""The five stages of one step."""

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.gaussians import draw_normal, normal_density
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, GUIDE, REFERENCE, Style, style_of
from pnsde_core.solvers.interior import Curve
from pnsde_core.solvers.solver import label

_HEIGHT = 340
_EXACT = "Exact solution of the parabola ODE"
_ODE = REFERENCE._replace(marker="x")


def parabola_chart(one: OneStep, noise: int) -> Chart:
    t, B = one.inside.t, one.step.B[noise]
    u, style = np.linspace(0, 1, len(t)), style_of(one.solver).solid
    curve = one.parabola(u)[:, noise]
    panel = Panel("Time t", "Brownian motion")
    panel.band("Extra area, set by I", t, B * u, curve, style)
    panel.line(
        "Fine path", np.linspace(t[0], t[-1], len(one.brownian)), one.brownian[:, noise], REFERENCE
    )
    panel.line("Line, as Euler–Maruyama sees it", t[[0, -1]], [0, B], EULER)
    panel.line("Parabola", t, curve, style)
    panel.points("Increment B", t[-1], B, style)
    return Chart([[panel]], height=_HEIGHT)


def prior_chart(one: OneStep, i: int) -> Chart:
    inside, style = one.inside, style_of(one.solver).solid
    state, slope = _panels(one, i)
    close = Panel("Time t", f"{one.names[i]} minus the prior's mean", "The state, magnified")
    for panel, belief, offset in (
        (state, inside.state, 0),
        (close, inside.state, inside.state.prior.mean),
        (slope, inside.slope, 0),
    ):
        curve = belief.prior._replace(mean=belief.prior.mean - offset)
        _draw(panel, "Prior", inside.t, curve, i, style)
        panel.lines("Draws", inside.t, (belief.draws - offset)[..., i], style.faint)
    return Chart([[state], [close], [slope]], height=_HEIGHT)


def residual_chart(one: OneStep, i: int) -> Chart:
    inside, style = one.inside, style_of(one.solver).solid
    state, slope = _panels(one, i)
    _draw(state, "Prior", inside.t, inside.state.prior, i, style)
    _draw(slope, "Prior", inside.t, inside.slope.prior, i, style)
    end, predicted = inside.t[-1], inside.slope.prior.mean[-1, i]
    demanded = predicted - inside.working.prediction.z[i]
    slope.line("Residual z", [end, end], [predicted, demanded], GUIDE._replace(width=3))
    state.points("Prediction", end, inside.working.prediction.x[i], style, size=11)
    slope.points("Prediction", end, predicted, style, size=11)
    slope.points("Slope that the ODE demands there", end, demanded, _ODE, size=11)
    return Chart([[state], [slope]], height=_HEIGHT)


def posterior_chart(one: OneStep, i: int) -> Chart:
    inside, style = one.inside, style_of(one.solver).solid
    t, posterior = inside.t, inside.state.posterior
    state, slope = _panels(one, i)
    close = Panel("Time t", f"{one.names[i]} minus the posterior's mean", "The state, magnified")
    _draw(state, "Posterior", t, posterior, i, style)
    _draw(close, "Posterior", t, posterior._replace(mean=0 * posterior.mean), i, style)
    _draw(slope, "Posterior", t, inside.slope.posterior, i, style)
    for panel, belief in ((state, inside.state), (slope, inside.slope)):
        panel.line("Prior: mean", t, belief.prior.mean[:, i], style._replace(dash="dot", width=1.2))
    state.line(_EXACT, t, one.exact[:, i], REFERENCE)
    close.line(_EXACT, t, (one.exact - posterior.mean)[:, i], REFERENCE)
    slope.line(_EXACT, t, np.gradient(one.exact[:, i], t, edge_order=2), REFERENCE)
    return Chart([[state], [close], [slope]], height=_HEIGHT)


def handover_chart(handovers: list[Handover], name: str, i: int) -> Chart:
    def panel(handover: Handover) -> Panel:
        mean, std, style = handover.mean[i], handover.std[i], style_of(handover.solver).solid
        axes = Panel(f"{name} at the end of the step", "Density", label(handover.solver))
        peak = float(normal_density(mean, mean, std)) if std > 0 else 1.0
        if handover.draw is None and std > 0:
            x = mean + std * np.linspace(-4, 4, 129)
            axes.band(
                "Passed on: the whole distribution", x, 0 * x, normal_density(x, mean, std), style
            )
        draw_normal(axes, "Posterior", mean, std, style, spike=peak)
        if handover.draw is not None:
            axes.points("Passed on: one draw", handover.draw[i], 0.0, style, size=13)
        axes.line("Reference", [handover.reference[i]] * 2, [0, peak], REFERENCE)
        return axes

    return Chart([[panel(handover)] for handover in handovers], height=_HEIGHT)


def _panels(one: OneStep, i: int) -> tuple[Panel, Panel]:
    name = one.names[i]
    return Panel("Time t", name, "The state"), Panel("Time t", f"d{name}/dt", "Its slope")


def _draw(panel: Panel, name: str, t: np.ndarray, curve: Curve, i: int, style: Style) -> None:
    mean, half = curve.mean[:, i], Z_95 * curve.std[:, i]
    panel.band(f"{name}: 95% band", t, mean - half, mean + half, style)
    panel.line(f"{name}: mean", t, mean, style)
