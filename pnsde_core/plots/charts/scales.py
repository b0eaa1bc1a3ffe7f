"""Bands of very different widths, side by side."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.plots.panel import Panel
from pnsde_core.plots.words import number

_NOTABLE = 3


def compare_bands(errors: Sequence[Panel], *, own_scales: bool) -> None:
    """Say how much narrower each panel's band is than the widest, by their median widths."""
    widths = list(map(_width, errors))
    for panel, width in zip(errors, widths, strict=True):
        panel.has_own_scale = own_scales
        if 0 < _NOTABLE * width < max(widths):
            panel.corner = f"1/{number(max(widths) / width, 2)} of the widest band"
            if own_scales and (extent := panel.extent()):  # Room for those words.
                panel.show(extent, (extent[1], extent[1] + (extent[1] - extent[0]) / 3))


def _width(panel: Panel) -> float:
    band = next(series for series in panel.series if "upper" in series)
    widths = (band["upper"] - band["lower"])[1:]
    return float(np.median(widths)) if np.isfinite(widths).all() else 0.0
