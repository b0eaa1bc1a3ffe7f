"""This module describes one axis of a panel to plotly: its title, type, range and ticks."""

import math
from typing import Any

import numpy as np

from pnsde_core.plots.panel import Axis, Panel, Range
from pnsde_core.plots.render.plotly.text import FONT, escaped, rounded

# Empirical: the most of a panel's own x ticks that are kept, and the most powers of ten on a
# logarithmic axis. More are easier to read values from, until they collide on a small panel.
_MOST_GIVEN_TICKS, _MOST_POWERS = 3, 7


def axis_of(panel: Panel, which: Axis) -> dict[str, Any]:
    """Return plotly's settings for one axis of the panel, apart from where the axis stands."""
    if which == "x":
        label, is_log, limits, given_ticks = (
            panel.x_label,
            panel.log_x,
            panel.x_range,
            panel.x_ticks,
        )
    else:
        label, is_log, limits, given_ticks = panel.y_label, panel.log_y, panel.y_range, None
    axis: dict[str, Any] = {
        "title": {"text": escaped(label), "standoff": 6, "font": FONT},
        "tickfont": {"size": 12},
        "type": "log" if is_log else "date" if panel.dated and which == "x" else "linear",
        "exponentformat": "power",
        "minexponent": 3,
    }
    if limits is not None:
        axis["range"] = np.log10(limits).tolist() if is_log else limits
    if panel.cells is not None:
        columns, rows = panel.cells
        values = columns if which == "x" else rows
        axis |= _ticks(np.arange(len(values)), values, digits=3) | {"showgrid": False}
        axis |= {"range": [-0.5, len(values) - 0.5], "fixedrange": True}
    elif which == "x" and panel.x_names:
        names = list(map(escaped, panel.x_names))
        axis |= {"tickvals": np.arange(len(names)), "ticktext": names, "tickfont": FONT}
    elif given_ticks is not None:
        ticks = np.unique(given_ticks)
        ticks = ticks[:: math.ceil(len(ticks) / _MOST_GIVEN_TICKS)]
        axis |= _ticks(ticks, ticks, digits=2) | {"showgrid": True}
    elif is_log:
        room = min(panel.height, 1) if which == "y" else 1
        axis |= {"showgrid": True} | _log_ticks(panel.extent(which), room * _MOST_POWERS)
    return axis


def _ticks(places: np.ndarray, values: np.ndarray, *, digits: int) -> dict[str, Any]:
    return {"tickvals": places, "ticktext": [rounded(value, digits) for value in values]}


def _log_ticks(extent: Range | None, most_powers: float) -> dict[str, Any]:
    """Return a few ticks for a logarithmic axis. Plotly's own choice crowds a short one."""
    if extent is None:
        return {}
    low, high = np.log10(extent)
    mantissas = [1, 2, 5] if high - low < 2 else [1]
    powers = np.arange(np.floor(low), np.ceil(high) + 1)[:: 1 + int((high - low) // most_powers)]
    ticks = [(mantissa, power) for power in powers.tolist() for mantissa in mantissas]
    values = [mantissa * 10**power for mantissa, power in ticks]
    if low > -3 and high < 4:  # All are short enough to write out.
        return {"tickvals": values, "ticktext": [f"{value:g}" for value in values]}
    return {"tickvals": values, "ticktext": [_scientific(*tick) for tick in ticks]}


def _scientific(mantissa: int, power: float) -> str:
    text = f"10<sup>{power:.0f}</sup>".replace("-", "−")
    return text if mantissa == 1 else f"{mantissa}×{text}"
