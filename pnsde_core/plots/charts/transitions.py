"""These charts compare solvers with the reference in law: after one step, and in their means."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.analysis.transitions import Densities, Means, Normal
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.gaussians import draw_normal, ellipse
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import EULER, REFERENCE, Style, style_of
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import label

_CLOUD = "Reference draws"

# Empirical: more bins show more of the shape, and more of the sampling noise.
_BINS = 40


def densities_chart(densities: Densities, coordinates: Sequence[int]) -> Chart:
    """Draw the solvers' transition densities over the reference's draws.

    One coordinate gets curves over a histogram. A pair gets that for each, and also a plane with
    the 95% ellipses. The legend says what share of the draws each 95% interval or ellipse holds.
    """
    curves = [_curves(densities, i) for i in coordinates[:2]]
    names = " and ".join(densities.names[i] for i in coordinates[:2])
    fact = f"Shares are of {len(densities.cloud):,} draws, in {names}"
    legend = {
        name: f"{name}: holds {densities.share_inside(law, coordinates[:2]):.0%}"
        for name, law, _ in _laws(densities)
    }
    if len(curves) == 1:
        curves[0].facts = [*curves[0].facts, fact]
        return Chart([curves], height=420, legend=legend)
    i, j = pair = list(coordinates[:2])
    plane = Panel(curves[0].x_label, curves[1].x_label, facts=[fact])
    dots = REFERENCE._replace(marker="circle", opacity=0.45)
    plane.points(_CLOUD, densities.cloud[:, i], densities.cloud[:, j], dots, size=3)
    for name, law, style in _laws(densities):
        x, y = ellipse(law.mean[pair], law.cov[np.ix_(pair, pair)])
        plane.line(name, x, y, style)
    return Chart([[plane], curves], height=420, legend=legend)


def means_chart(means: Means, coordinates: Sequence[int]) -> Chart:
    """Draw each solver's mean over time, on top of the reference's."""
    columns, thick = [], REFERENCE._replace(width=6, opacity=0.5)
    for i in coordinates:
        panel = Panel("Time t", f"Mean of {means.names[i]}")
        panel.line("Reference", means.t, means.reference[:, i], thick)
        for solver, mean in means.solvers.items():
            panel.line(label(solver), means.t, mean[:, i], style_of(solver))
        columns.append([panel])
    return Chart(columns, height=340)


def _laws(densities: Densities) -> list[tuple[str, Normal, Style]]:
    """Return the name, law and style of each density, from back to front."""
    laws = [(label(solver), law, style_of(solver).solid) for solver, law in densities.laws.items()]
    if densities.euler:
        laws.insert(0, (label("euler-maruyama"), densities.euler, EULER._replace(width=2.5)))
    return laws


def _curves(densities: Densities, i: int) -> Panel:
    """Draw the densities of one coordinate, over the histogram of the reference's draws."""
    panel = Panel(f"{densities.names[i]} after the step", "Density")
    draws, spike = densities.cloud[:, i], 1.0
    panel.facts = [f"Draws: mean {number(draws.mean())}", f"s.d. {number(draws.std(ddof=1), 2)}"]
    if np.ptp(draws) > 1e-12 * np.abs(draws).max():  # More than rounding.
        heights, edges = np.histogram(draws, bins=_BINS, density=True)
        panel.bars(_CLOUD, edges, heights, REFERENCE)
        spike = heights.max()
    else:
        panel.points(_CLOUD, draws[0], 0.0, REFERENCE)
    for name, law, style in _laws(densities):
        draw_normal(panel, name, law.mean[i], np.sqrt(max(law.cov[i, i], 0)), style, spike=spike)
    return panel
