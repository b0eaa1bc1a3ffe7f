"""This module draws how a question's value is distributed over the paths.

Every share is of all the paths. Those whose value is unknown get a bar of their own.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnsde_core.plots.panel import UPRIGHT, Panel, Range
from pnsde_core.plots.style import GUIDE, HIGHLIGHT, REFERENCE, Style
from pnsde_core.plots.words import number

KNOWN = Style("#1682C5")
UNKNOWN = Style("#E69F00")
OUTCOMES = {"No": REFERENCE, "Yes": KNOWN, "Unknown": UNKNOWN}
_ATOM = Style("#009E73")
_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
BINS = "Paths"
ANYTHING = -math.inf, math.inf

# These are empirical, and trade the detail of the bulk against how much of the rest is in sight.
_BIN_COUNT = 40
_ATOM_SHARE = 0.02  # A value that this share of the paths have exactly gets a bar of its own.
_MOST_ATOMS = 3
_TAIL, _REACH = 0.01, 0.5  # The axis reaches this many of its widths past the tails' quantiles.
_LOG_RATIO = 20  # The axis is logarithmic if the upper tail's quantile is this many medians.
_TALLEST = 3  # A bar for one value is cut off at this many times the histogram's height.
_HEADROOM = 1.08

_BAR = np.array([-0.4, 0.4])  # The edges of a lone bar, in bins.


def outcomes_panel(samples: np.ndarray, label: str) -> Panel:
    """Draw the shares of the paths on which a condition holds, fails or is unknown."""
    no, yes, unknown = np.mean([samples == 0, samples == 1, np.isnan(samples)], axis=1)
    shares = {"No": no, "Yes": yes} | ({"Unknown": unknown} if unknown else {})
    return _shares_panel(shares, len(samples), label)


def histogram_panel(
    samples: np.ndarray, mean: float, label: str, unknown: Range = ANYTHING
) -> Panel:
    """Draw the values' histogram and quantiles, and their `mean` unless that is NaN.

    A NaN among the samples stands for some value in the range `unknown`.
    """
    known = samples[np.isfinite(samples)]
    if not known.size:
        return _shares_panel({"Unknown": 1.0}, len(samples), label)
    axis = _axis_for(known)
    panel = Panel(label, _share_of(len(samples)), log_x=axis.is_log, remark=UPRIGHT)
    top = _draw_bars(panel, axis, known, len(samples))

    quantiles = {name: _quantile(samples, share, unknown) for name, share in _QUANTILES.items()}
    facts = [f"{name}: {_between(*ends, axis.digits)}" for name, ends in quantiles.items()]
    places = axis.place(known)
    if (outside := known[(places < axis.edges[0]) | (places > axis.edges[-1])]).size:
        furthest = number(outside[np.abs(outside - np.median(known)).argmax()])
        facts.append(f"{_percent(outside.size / len(samples))} off the axis, as far as {furthest}")
    panel.facts = facts

    # A quantile that the unknown paths could move by more than a bin is only given in words.
    with np.errstate(all="ignore"):
        firm = [ends[0] for ends in quantiles.values() if np.ptp(axis.place(ends)) < axis.width]
    if firm:
        heights = np.tile([0, top], (len(firm), 1))
        panel.lines("Quantiles", np.c_[firm], heights, GUIDE._replace(width=2))
    if math.isfinite(mean):
        panel.line("Mean", [mean, mean], [0, top], HIGHLIGHT)
    return panel


class _Axis(NamedTuple):
    """An axis has bins of one width. A *place* on it is a value, or else that value's logarithm."""

    edges: np.ndarray  # As places.
    is_log: bool
    is_whole: bool  # Whether all the values are whole numbers.
    digits: int  # As many as tell its values apart.

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    def place(self, values: ArrayLike) -> np.ndarray:
        return np.log(values) if self.is_log else np.asarray(values)

    def value(self, places: ArrayLike) -> np.ndarray:
        return np.exp(places) if self.is_log else np.asarray(places)


def _axis_for(values: np.ndarray) -> _Axis:
    low, high = _bulk(values)
    if (values == values.round()).all():
        return _Axis(_whole_edges(low, high), False, True, digits_for(low, high))
    if values.min() > 0 and np.quantile(values, 1 - _TAIL) > _LOG_RATIO * np.median(values):
        return _Axis(_edges(np.log(values)), True, False, 3)
    return _Axis(_edges(values), False, False, digits_for(low, high))


def _draw_bars(panel: Panel, axis: _Axis, known: np.ndarray, paths: int) -> float:
    """Draw the bins, the atoms and the unknown paths. Set both axes, and return the top."""
    atoms = {} if axis.is_whole else _atoms(known)
    counts, _ = np.histogram(axis.place(known[~np.isin(known, list(atoms))]), axis.edges)
    if counts.any():
        panel.bars(BINS, axis.value(axis.edges), 100 * counts / paths, KNOWN)
    lone = [
        (f"Exactly {number(value, axis.digits)}", float(axis.place(value)), count, _ATOM)
        for value, count in atoms.items()
    ]
    start, end = axis.edges[0] - axis.width / 2, axis.edges[-1] + axis.width / 2
    if len(known) < paths:
        # It stands on a grey ground, past the last value, as its place means nothing.
        ground = np.array([end, end + max(len(counts) / 8, 1.5) * axis.width])
        left, right = axis.value(ground)
        panel.horizon(left, right, "", in_table=False)
        lone.append(("Unknown", ground.mean(), paths - len(known), UNKNOWN))
        end = ground[1]
    tallest = max([counts.max(), *(count for _, _, count, _ in lone)])
    most = _HEADROOM * min(tallest, _TALLEST * counts.max() or tallest)
    for name, place, count, style in lone:
        name = f"{name}: {_percent(count / paths)}{', cut off' if count > most else ''}"
        edges = axis.value(place + axis.width * _BAR)
        panel.bars(name, edges, np.array([100 * count / paths]), style)
    panel.x_range = float(axis.value(start)), float(axis.value(end))
    panel.y_range = 0, 100 * float(most) / paths
    return panel.y_range[1]


def _shares_panel(shares: Mapping[str, float], paths: int, label: str) -> Panel:
    panel = Panel(label, _share_of(paths), x_range=(-0.6, len(shares) - 0.4), y_range=(0, 100))
    panel.x_names = [f"{name}: {_percent(share)}" for name, share in shares.items()]
    for k, (name, share) in enumerate(shares.items()):
        panel.bars(name, k + _BAR, np.array([100 * share]), OUTCOMES[name])
    return panel


def _share_of(paths: int) -> str:
    return f"% of {paths:,} paths"


def _quantile(samples: np.ndarray, share: float, unknown: Range) -> Range:
    """Return the least and the most that a quantile can be, whatever the NaNs stand for."""
    filled = (np.where(np.isnan(samples), end, samples) for end in unknown)
    low, high = (float(np.quantile(each, share, method="inverted_cdf")) for each in filled)
    return low, high


def _bulk(values: np.ndarray) -> tuple[float, float]:
    """Return the range of the values, without any that lie far out in a tail."""
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    reach = _REACH * (high - low) or np.inf
    return max(values.min(), low - reach), min(values.max(), high + reach)


def _edges(values: np.ndarray) -> np.ndarray:
    low, high = _bulk(values)
    if high - low <= 1e-12 * abs(high):  # They differ by rounding at most.
        low, high = low - 0.01 * (abs(low) or 1), high + 0.01 * (abs(low) or 1)
    return np.linspace(low, high, _BIN_COUNT + 1)


def _whole_edges(low: float, high: float) -> np.ndarray:
    """Return bins that each hold equally many whole numbers, with an empty one at either end."""
    low, high = np.floor(low), np.ceil(high)
    width = np.ceil(max(high - low + 1, 1e-9 * abs(high)) / _BIN_COUNT)
    return low - 0.5 + width * np.arange(-1, (high - low) // width + 3)


def _atoms(values: np.ndarray) -> dict[float, int]:
    """Return each value that many paths share, such as an option's payoff of 0, with its count."""
    distinct, counts = np.unique(values, return_counts=True)
    is_atom = counts > max(_ATOM_SHARE * len(values), 1)
    if is_atom.sum() > _MOST_ATOMS:  # The histogram itself then shows them.
        return {}
    return dict(zip(distinct[is_atom].tolist(), counts[is_atom].tolist(), strict=True))


def digits_for(low: float, high: float) -> int:
    """Return enough significant digits to tell the values of this range apart."""
    ratio = max(abs(low), abs(high)) / (high - low) if high > low else 1
    return min(3 + max(0, int(math.log10(ratio))), 12)


def _between(low: float, high: float, digits: int) -> str:
    least, most = number(low, digits), number(high, digits)
    if math.isinf(low):
        return "unknown" if math.isinf(high) else f"at most {most}"
    if math.isinf(high):
        return f"at least {least}"
    return least if least == most else f"{least} to {most}"


def _percent(share: float) -> str:
    """Write a share as a percentage, which is 0 or 100 only if it is so exactly."""
    rest = min(share, 1 - share)
    decimals = max(0, -math.floor(math.log10(100 * rest))) if rest else 0
    return f"{share:.{decimals}%}"
