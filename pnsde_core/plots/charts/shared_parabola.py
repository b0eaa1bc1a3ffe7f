"""This chart shows what a step's parabola leaves uncertain, and how well that is predicted."""

import numpy as np

from pnsde_core.analysis.calibration import Z_95, coverage
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.gaussians import draw_normal
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.plots.words import over, percent
from pnsde_core.solvers.filters.parabola import parabola
from pnsde_core.solvers.solver import CONDITIONAL

ONE_LANDING = Code("all-land-on-one-point")

_TRUE = "True paths and their solutions"
_PREDICTED = "The conditional solver's parabola and prediction"

# Empirical: more bins show more of the shape, and more of the sampling noise.
_BINS = 24


def shared_parabola_chart(shared: SharedParabola, i: int) -> Chart:
    """Draw Brownian paths that share one parabola, their solutions, and where these land.

    The landings stand under the Gaussian that the conditional solver predicts for them.
    """
    t, name, noise = shared.t, shared.names[i], shared.noise_acting_on(i)
    style, faint = style_of(CONDITIONAL)._replace(width=3), REFERENCE.faint

    y_label = f"Brownian motion {noise + 1}" if shared.brownian.shape[2] > 1 else "Brownian motion"
    paths = Panel("Time t", y_label, "1. One parabola")
    paths.lines(_TRUE, t, shared.brownian[..., noise], faint)
    paths.line(_PREDICTED, t, parabola(shared.step, np.linspace(0, 1, len(t)))[:, noise], style)

    solutions = Panel("Time t", name, "2. Their solutions")
    solutions.lines(_TRUE, t, shared.solutions[..., i], faint)
    solutions.points(
        _PREDICTED, t[-1], shared.mean[i], style, size=13, error=[Z_95 * shared.std[i]]
    )

    landings = Panel(f"{name} minus the mean", "Density", "3. Where they land")
    landings.facts = [over(len(shared.z), name), f"Coverage {percent(coverage(shared.z[:, i]))}"]
    errors, spike = shared.landings[:, i] - shared.mean[i], 1.0
    if np.ptp(errors) > 1e-13 * np.abs(shared.landings[:, i]).max():  # More than rounding.
        heights, edges = np.histogram(errors, bins=_BINS, density=True)
        landings.bars(_TRUE, edges, heights, REFERENCE)
        spike = heights.max()
    else:
        landings.points(_TRUE, errors[0], 0.0, REFERENCE)
        landings.note = ONE_LANDING.caution("All land on one point")
    draw_normal(landings, _PREDICTED, 0.0, shared.std[i], style, spike=spike)
    return Chart([[paths], [solutions], [landings]], height=370)
