"""Brownian paths that share a parabola, their solutions, and the Gaussian predicted for these."""

import numpy as np

from pnsde_core.analysis.calibration import Z_95, coverage
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.gaussians import draw_normal
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.plots.words import over, percent
from pnsde_core.solvers.filters.parabola import parabola
from pnsde_core.solvers.solver import CONDITIONAL

_TRUE, _PREDICTED = (
    "True paths and their solutions",
    "The conditional solver's parabola and prediction",
)


def shared_parabola_chart(shared: SharedParabola, i: int) -> Chart:
    t, name, noise = shared.t, shared.names[i], shared.noise_acting_on(i)
    style, faint = style_of(CONDITIONAL)._replace(width=3), REFERENCE.faint

    which = f" {noise + 1}" * (shared.brownian.shape[2] > 1)
    paths = Panel("Time t", f"Brownian motion{which}", "1. One parabola")
    paths.lines(_TRUE, t, shared.brownian[..., noise], faint)
    paths.line(_PREDICTED, t, parabola(shared.step, np.linspace(0, 1, len(t)))[:, noise], style)

    solutions = Panel("Time t", name, "2. Their solutions")
    solutions.lines(_TRUE, t, shared.solutions[..., i], faint)
    solutions.points(
        _PREDICTED, t[-1], shared.mean[i], style, size=13, error=[Z_95 * shared.std[i]]
    )

    landings = Panel(f"{name} minus the mean", "Density", "3. Where they land")
    landings.facts = [over(len(shared.z), name), f"Coverage {percent(coverage(shared.z[:, i]))}"]
    misses, spike = shared.landings[:, i] - shared.mean[i], 1.0
    if np.ptp(misses) > 1e-13 * np.abs(shared.landings[:, i]).max():
        heights, edges = np.histogram(misses, bins=24, density=True)
        landings.bars(_TRUE, edges, heights, REFERENCE)
        spike = heights.max()
    else:
        landings.points(_TRUE, misses[0], 0.0, REFERENCE)
        landings.note = "All land on one point"
    draw_normal(landings, _PREDICTED, 0.0, shared.std[i], style, spike=spike)
    return Chart([[paths], [solutions], [landings]], height=370)
