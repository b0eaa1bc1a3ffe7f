"""This module draws normal distributions, as density curves and as ellipses."""

import numpy as np

from pnsde_core.plots.panel import UPRIGHT, Panel
from pnsde_core.plots.style import Style

_RADIUS_95 = np.sqrt(-2 * np.log(0.05))  # Of the circle that holds 95% of a standard normal.


def normal_density(x: np.ndarray, mean: float, std: float) -> np.ndarray:
    return np.exp(-(((x - mean) / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))


def draw_normal(
    panel: Panel, name: str, mean: float, std: float, style: Style, *, spike: float
) -> None:
    """Draw a normal density, or a vertical line of height `spike` if it has no variance."""
    if std <= 1e-14 * abs(mean):
        panel.line(name, [mean, mean], [0, spike], style)
        panel.remark = UPRIGHT
        return
    x = mean + std * np.linspace(-4, 4, 129)
    panel.line(name, x, normal_density(x, mean, std), style)


def ellipse(mean: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the curve, (2, points), that holds 95% of a normal in the plane. It may be flat."""
    variances, axes = np.linalg.eigh(cov)
    angle = np.linspace(0, 2 * np.pi, 129)
    circle = np.stack([np.cos(angle), np.sin(angle)])
    return mean[:, None] + _RADIUS_95 * (axes * np.sqrt(variances.clip(min=0))) @ circle
