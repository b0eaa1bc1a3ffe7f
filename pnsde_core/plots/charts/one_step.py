"""The five stages of one step, on the same four panels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, GUIDE, REFERENCE, Style, style_of
from pnsde_core.solvers.filters.interior import Curve
from pnsde_core.solvers.solver import method_of

STAGES = ("parabola", "prior", "residual", "posterior", "handover")

_EXACT = "Exact ODE solution"
_ODE = REFERENCE._replace(marker="x")


class _Panels(NamedTuple):
    brownian: Panel
    slope: Panel
    state: Panel
    close: Panel


def step_chart(one: OneStep, i: int, stage: str, handovers: Sequence[Handover] = ()) -> Chart:
    """Every stage has the axes that all of them need, so only what is new changes."""
    drawn = {name: _stage(one, i, name) for name in STAGES}
    panels = drawn[stage]
    if stage == "handover":
        _hand_over(panels.close, one.inside.t, handovers, i)
    extents = [[panel.extent() for panel in same] for same in zip(*drawn.values(), strict=True)]
    for panel, needed in zip(panels, extents, strict=True):
        panel.show(*needed)
    return Chart([[panels.brownian, panels.state], [panels.slope, panels.close]], height=500)


def _stage(one: OneStep, i: int, stage: str) -> _Panels:
    name, style = one.names[i], style_of(one.solver).solid
    panels = _Panels(
        _brownian(one, one.noise_acting_on(i), style, in_detail=stage == "parabola"),
        Panel("Time t", f"d{name}/dt", "The state's slope"),
        Panel("Time t", name, "The state"),
        Panel("Time t", f"{name} minus the mean", "The state, magnified"),
    )
    if stage in ("prior", "residual"):
        _prior(panels, one, i, style, with_draws=stage == "prior")
    else:
        if stage != "parabola":
            _posterior(panels, one, i, style)
        t, exact = one.inside.t, one.exact[:, i]
        panels.state.line(_EXACT, t, exact, REFERENCE)
        panels.slope.line(_EXACT, t, np.gradient(exact, t, edge_order=2), REFERENCE)
    if stage == "parabola":
        panels.close.note = "No mean yet"
        panels.close.guide("", one.inside.t[[0, -1]], [0, 0], GUIDE)
    if stage == "residual":
        _residual(panels, one, i, style)
    return panels


def _brownian(one: OneStep, noise: int, style: Style, *, in_detail: bool) -> Panel:
    t, B = one.inside.t, one.step.B[noise]
    u = np.linspace(0, 1, len(t))
    curve, fine_t = one.parabola(u)[:, noise], np.linspace(t[0], t[-1], len(one.brownian))
    panel = Panel("Time t", "Brownian motion", "The noise")
    if in_detail:
        panel.band("Extra area", t, B * u, curve, style)
        panel.line("Line, as Euler–Maruyama sees it", t[[0, -1]], [0, B], EULER)
    panel.line("Fine path", fine_t, one.brownian[:, noise], REFERENCE.faint)
    panel.line("Parabola", t, curve, style)
    return panel


def _prior(panels: _Panels, one: OneStep, i: int, style: Style, *, with_draws: bool) -> None:
    inside = one.inside
    for panel, belief, offset in (
        (panels.state, inside.state, 0),
        (panels.close, inside.state, inside.state.prior.mean),
        (panels.slope, inside.slope, 0),
    ):
        curve = belief.prior._replace(mean=belief.prior.mean - offset)
        _draw(panel, "Prior", inside.t, curve, i, style)
        if with_draws:
            panel.lines("Draws", inside.t, (belief.draws - offset)[..., i], style.faint)


def _residual(panels: _Panels, one: OneStep, i: int, style: Style) -> None:
    inside = one.inside
    end, predicted = inside.t[-1], inside.slope.prior.mean[-1, i]
    demanded = predicted - inside.working.prediction.z[i]
    panels.slope.line("Innovation", [end, end], [predicted, demanded], GUIDE._replace(width=3))
    panels.state.points("Prediction", end, inside.working.prediction.x[i], style, size=11)
    panels.slope.points("Prediction", end, predicted, style, size=11)
    panels.slope.points("Slope that the ODE demands there", end, demanded, _ODE, size=11)


def _posterior(panels: _Panels, one: OneStep, i: int, style: Style) -> None:
    inside = one.inside
    t, posterior = inside.t, inside.state.posterior
    _draw(panels.state, "Posterior", t, posterior, i, style)
    _draw(panels.close, "Posterior", t, posterior._replace(mean=0 * posterior.mean), i, style)
    _draw(panels.slope, "Posterior", t, inside.slope.posterior, i, style)
    for panel, belief in ((panels.state, inside.state), (panels.slope, inside.slope)):
        panel.line("Prior: mean", t, belief.prior.mean[:, i], style._replace(dash="dot", width=1.2))
    panels.close.line(_EXACT, t, (one.exact - posterior.mean)[:, i], REFERENCE)


def _hand_over(panel: Panel, t: np.ndarray, handovers: Sequence[Handover], i: int) -> None:
    for place, end in enumerate(handovers, 1):
        at, half = t[-1] + 0.15 * place * (t[-1] - t[0]), Z_95 * end.std[i]
        style, title = style_of(end.solver).solid, method_of(end.solver).title
        if end.draw is None:
            panel.line(f"{title}: all of it", [at, at], [-half, half], style._replace(width=7))
        else:
            panel.points(f"{title}: one draw", at, end.draw[i] - end.mean[i], style)
            panel.line(f"{title}: one draw", [at, at], [-half, half], style.faint)


def _draw(panel: Panel, name: str, t: np.ndarray, curve: Curve, i: int, style: Style) -> None:
    mean, half = curve.mean[:, i], Z_95 * curve.std[:, i]
    panel.band(f"{name}: 95% band", t, mean - half, mean + half, style)
    panel.line(f"{name}: mean", t, mean, style)
