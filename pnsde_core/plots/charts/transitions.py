"""Transition densities over the reference's draws, and the mean over time."""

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


def densities_chart(densities: Densities, coordinates: Sequence[int]) -> Chart:
    """Curves for one coordinate; for a pair, ellipses and both curves."""
    curves = [_curves(densities, i) for i in coordinates[:2]]
    names = " and ".join(densities.names[i] for i in coordinates[:2])
    over = f"Shares are of {len(densities.cloud):,} draws, in {names}"
    held = {
        name: f"{name}: holds {densities.share_inside(law, coordinates[:2]):.0%}"
        for name, law, _ in _laws(densities)
    }
    if len(curves) == 1:
        curves[0].facts = [*curves[0].facts, over]
        return Chart([curves], height=420, legend=held)
    i, j = pair = list(coordinates[:2])
    plane = Panel(curves[0].x_label, curves[1].x_label, facts=[over])
    dots = REFERENCE._replace(marker="circle", opacity=0.45)
    plane.points(_CLOUD, densities.cloud[:, i], densities.cloud[:, j], dots, size=3)
    for name, law, style in _laws(densities):
        x, y = ellipse(law.mean[pair], law.cov[np.ix_(pair, pair)])
        plane.line(name, x, y, style)
    return Chart([[plane], curves], height=420, legend=held)


def means_chart(means: Means, coordinates: Sequence[int]) -> Chart:
    def panel(i: int) -> Panel:
        axes = Panel("Time t", f"Mean of {means.names[i]}")
        axes.line(
            "Reference", means.t, means.reference[:, i], REFERENCE._replace(width=6, opacity=0.5)
        )
        for solver, mean in means.solvers.items():
            axes.line(label(solver), means.t, mean[:, i], style_of(solver))
        return axes

    return Chart([[panel(i)] for i in coordinates], height=340)


def _laws(densities: Densities) -> list[tuple[str, Normal, Style]]:
    euler = densities.euler
    return [
        *([(label("euler-maruyama"), euler, EULER._replace(width=2.5))] if euler else []),
        *((label(solver), law, style_of(solver).solid) for solver, law in densities.laws.items()),
    ]


def _curves(densities: Densities, i: int) -> Panel:
    panel = Panel(f"{densities.names[i]} after the step", "Density")
    draws, spike = densities.cloud[:, i], 1.0
    panel.facts = [f"Draws: mean {number(draws.mean())}", f"s.d. {number(draws.std(ddof=1), 2)}"]
    if np.ptp(draws) > 1e-12 * np.abs(draws).max():
        heights, edges = np.histogram(draws, bins=40, density=True)
        panel.bars(_CLOUD, edges, heights, REFERENCE)
        spike = heights.max()
    else:
        panel.points(_CLOUD, draws[0], 0.0, REFERENCE)
    for name, law, style in _laws(densities):
        draw_normal(panel, name, law.mean[i], np.sqrt(max(law.cov[i, i], 0)), style, spike=spike)
    return panel
