"""This chart follows one step of a filter through its five stages, on the same four panels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, GUIDE, REFERENCE, Style, style_of
from pnsde_core.solvers.filters.interior import Curve
from pnsde_core.solvers.solver import method_of

STAGES = ("parabola", "prior", "residual", "posterior", "handover")

NO_MEAN_YET = Code("no-mean-yet")

# Empirical: draws look flat on an axis this many times their range.
_FLATTENED = 2

_EXACT = "Exact ODE solution"
_ODE = REFERENCE._replace(marker="x")


class _Panels(NamedTuple):
    brownian: Panel
    slope: Panel
    state: Panel
    magnified: Panel  # The state minus the filter's mean.


def step_chart(one_step: OneStep, i: int, stage: str, handovers: Sequence[Handover]) -> Chart:
    """Draw one of the `STAGES` of a step. The last also shows the `handovers` to the next step.

    Every stage has the axes that all of them need, so only what is new changes between them. But
    where those would flatten the prior's draws, they are magnified further.
    """
    by_stage = {name: _stage(one_step, i, name) for name in STAGES}
    panels = by_stage[stage]
    if stage == "handover":
        _draw_handovers(panels.magnified, one_step.inside.t, handovers, i)
    own = panels.magnified.extent()
    for panel, *at_each_stage in zip(panels, *by_stage.values(), strict=True):
        panel.show(*(each.extent() for each in at_each_stage))
    shared = panels.magnified.extent()
    if stage == "prior" and own and shared and np.ptp(shared) > _FLATTENED * np.ptp(own):
        panels.magnified.show(own)
    return Chart([[panels.brownian, panels.state], [panels.slope, panels.magnified]], height=500)


def _stage(one_step: OneStep, i: int, stage: str) -> _Panels:
    """Return the panels of one stage, with no y ranges set."""
    name, style = one_step.names[i], style_of(one_step.solver).solid
    panels = _Panels(
        _noise_panel(one_step, one_step.noise_acting_on(i), style, in_detail=stage == "parabola"),
        Panel("Time t", f"d{name}/dt", "The state's slope"),
        Panel("Time t", name, "The state"),
        Panel("Time t", f"{name} minus the mean", "The state, magnified"),
    )
    if stage in ("prior", "residual"):
        _draw_prior(panels, one_step, i, style, with_draws=stage == "prior")
    else:
        if stage != "parabola":
            _draw_posterior(panels, one_step, i, style)
        t, exact = one_step.inside.t, one_step.exact[:, i]
        panels.state.line(_EXACT, t, exact, REFERENCE)
        panels.slope.line(_EXACT, t, np.gradient(exact, t, edge_order=2), REFERENCE)
    if stage == "parabola":
        panels.magnified.note = NO_MEAN_YET.caution("No mean yet")
        panels.magnified.guide("", one_step.inside.t[[0, -1]], [0, 0], GUIDE)
    if stage == "residual":
        _draw_residual(panels, one_step, i, style)
    return panels


def _noise_panel(one_step: OneStep, noise: int, style: Style, *, in_detail: bool) -> Panel:
    """Draw the Brownian path and its parabola, and `in_detail` also what that adds to a line."""
    t, B = one_step.inside.t, one_step.step.B[noise]
    u = np.linspace(0, 1, len(t))
    curve, fine_t = one_step.parabola(u)[:, noise], np.linspace(t[0], t[-1], len(one_step.brownian))
    panel = Panel("Time t", "Brownian motion", "The noise")
    if in_detail:
        panel.band("Extra area", t, B * u, curve, style)
        panel.line("Line, as Euler–Maruyama sees it", t[[0, -1]], [0, B], EULER)
    panel.line("Fine path", fine_t, one_step.brownian[:, noise], REFERENCE.faint)
    panel.line("Parabola", t, curve, style)
    return panel


def _draw_prior(
    panels: _Panels, one_step: OneStep, i: int, style: Style, *, with_draws: bool
) -> None:
    """Draw the prior's mean and band, for both the state and its slope."""
    inside = one_step.inside
    for panel, belief, offset in (
        (panels.state, inside.state, 0),
        (panels.magnified, inside.state, inside.state.prior.mean),
        (panels.slope, inside.slope, 0),
    ):
        curve = belief.prior._replace(mean=belief.prior.mean - offset)
        _draw_curve(panel, "Prior", inside.t, curve, i, style)
        if with_draws:
            panel.lines("Draws", inside.t, (belief.draws - offset)[..., i], style.faint)


def _draw_residual(panels: _Panels, one_step: OneStep, i: int, style: Style) -> None:
    """Draw the slope that is predicted at the step's end, and the one that the ODE demands."""
    inside = one_step.inside
    end, predicted = inside.t[-1], inside.slope.prior.mean[-1, i]
    demanded = predicted - inside.working.prediction.z[i]
    panels.slope.line("Innovation", [end, end], [predicted, demanded], GUIDE._replace(width=3))
    panels.state.points("Prediction", end, inside.working.prediction.x[i], style, size=11)
    panels.slope.points("Prediction", end, predicted, style, size=11)
    panels.slope.points("Slope that the ODE demands there", end, demanded, _ODE, size=11)


def _draw_posterior(panels: _Panels, one_step: OneStep, i: int, style: Style) -> None:
    """Draw the posterior's mean and band, with the prior's mean to show how far it moved."""
    inside = one_step.inside
    t, posterior = inside.t, inside.state.posterior
    _draw_curve(panels.state, "Posterior", t, posterior, i, style)
    centred = posterior._replace(mean=0 * posterior.mean)
    _draw_curve(panels.magnified, "Posterior", t, centred, i, style)
    _draw_curve(panels.slope, "Posterior", t, inside.slope.posterior, i, style)
    for panel, belief in ((panels.state, inside.state), (panels.slope, inside.slope)):
        panel.line("Prior: mean", t, belief.prior.mean[:, i], style._replace(dash="dot", width=1.2))
    panels.magnified.line(_EXACT, t, (one_step.exact - posterior.mean)[:, i], REFERENCE)


def _draw_handovers(panel: Panel, t: np.ndarray, handovers: Sequence[Handover], i: int) -> None:
    """Draw, to the right of the step, what each filter hands on: its whole band, or one draw."""
    for place, handover in enumerate(handovers, 1):
        x, half = t[-1] + 0.15 * place * (t[-1] - t[0]), Z_95 * handover.std[i]
        style, title = style_of(handover.solver).solid, method_of(handover.solver).title
        if handover.draw is None:
            panel.line(f"{title}: all of it", [x, x], [-half, half], style._replace(width=7))
        else:
            panel.points(f"{title}: one draw", x, handover.draw[i] - handover.mean[i], style)
            panel.line(f"{title}: one draw", [x, x], [-half, half], style.faint)


def _draw_curve(panel: Panel, name: str, t: np.ndarray, curve: Curve, i: int, style: Style) -> None:
    mean, half = curve.mean[:, i], Z_95 * curve.std[:, i]
    panel.band(f"{name}: 95% band", t, mean - half, mean + half, style)
    panel.line(f"{name}: mean", t, mean, style)
