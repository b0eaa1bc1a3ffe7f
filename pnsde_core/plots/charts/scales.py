"""This module helps to compare bands of very different widths that stand side by side."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.plots.marks import Band, Intervals
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.words import number

# Empirical: a band gets a remark if the widest is more than this many times as wide. A smaller
# ratio would also remark on differences that the eye can judge for itself.
_NOTABLE_RATIO = 3


def note_narrow_bands(errors: Sequence[Panel], *, own_scales: bool) -> None:
    """Write on each panel how much narrower its band is than the widest, by their median widths.

    With `own_scales`, each panel also keeps a y axis of its own.
    """
    widths = [_median_width(panel) for panel in errors]
    for panel, width in zip(errors, widths, strict=True):
        panel.has_own_scale = own_scales
        if 0 < _NOTABLE_RATIO * width < max(widths) < np.inf:
            panel.corner = f"1/{number(max(widths) / width, 2)} of the widest band"
            if own_scales and (extent := panel.extent()):
                low, high = extent
                panel.show((low, high + (high - low) / 3))  # Make room for those words.


def _median_width(panel: Panel) -> float:
    """Return the median width of the panel's band after its start, or 0 for a gap or no band."""
    band = next((mark for mark in panel.marks if isinstance(mark, Band | Intervals)), None)
    if band is None:
        return 0.0
    widths = (band.upper - band.lower)[1:]
    return float(np.median(widths)) if not np.isnan(widths).any() else 0.0
