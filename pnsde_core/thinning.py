"""This module thins a long series to the rows that a chart needs, and loses no swing or outlier."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

# Empirical: fewer bins would keep many rough columns within their limit of rows, and blur the line.
_FEWEST_BINS = 100
# Empirical: each try takes this share of the bins that should just fit. A share nearer 1 keeps more
# rows, and needs more tries.
_SHRINK = 0.95


def extremes(x: ArrayLike, columns: ArrayLike, most: int) -> Int[np.ndarray, " kept"]:
    """Return the rows that hold each column's least and greatest value in each short bin of x.

    `columns` is (rows,) or (rows, n). The first and last rows are kept, and a line through the
    result never crosses a gap of values that are not finite. The bins are as short as `most` rows
    allow, but many rough columns can need more rows than that. An x that turns back, as in a phase
    plot, counts as one more column, and the bins are then runs of rows.
    """
    x = np.asarray(x, dtype=np.float64)
    if len(x) <= most:
        return np.arange(len(x))
    table = np.column_stack([np.asarray(columns, dtype=np.float64)])
    if not (x[0] < x[-1] and (x[:-1] <= x[1:]).all()):
        x, table = np.arange(len(x)), np.column_stack([x, table])
    by_column = np.where(np.isfinite(table), table, np.nan).T.copy()
    position, bin_count = (x - x[0]) / (x[-1] - x[0]), most - 1
    while True:
        kept = _kept(by_column, (position * bin_count).astype(int))
        if len(kept) <= most or bin_count <= _FEWEST_BINS:
            return kept
        bin_count = max(_FEWEST_BINS, int(_SHRINK * bin_count * most / len(kept)))


def _kept(columns: Float[np.ndarray, "n rows"], bins: Int[np.ndarray, " rows"]) -> np.ndarray:
    """Return the rows to keep, given the bin of each row: the ends, extremes and gaps' edges."""
    peaks = [_peaks(sign * column, bins) for column in columns for sign in (1, -1)]
    rows = np.unique(np.concatenate([[0, len(bins) - 1], *peaks]))
    return np.unique(np.concatenate([rows, *(_gap_edges(column, rows) for column in columns)]))


def _peaks(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Return the row of each bin's greatest value."""
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    greatest = np.fmax.reduceat(values, firsts).repeat(np.diff(firsts, append=len(bins)))
    rows = np.flatnonzero(values == greatest)
    rows = rows[np.diff(bins[rows], prepend=-1) > 0]
    # On a slope two neighbouring bins share a row, so a smooth line gets twice as many bins.
    after = np.minimum(rows + 1, len(bins) - 1)
    return np.where((values[after] > values[rows]) & (bins[after] == bins[rows] + 1), after, rows)


def _gap_edges(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the rows on either side of where each unbroken run that holds one of `rows` ends."""
    changes = np.flatnonzero(np.diff(np.isnan(values)))
    following = np.searchsorted(changes, rows[~np.isnan(values[rows])])
    nearest = np.append(following - 1, following)
    edges = changes[nearest[(nearest >= 0) & (nearest < len(changes))]]
    return np.append(edges, edges + 1)
