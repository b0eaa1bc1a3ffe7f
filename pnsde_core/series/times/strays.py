"""This module finds mistyped times, which sorting the rows would hide.

A real gap, or rows in no order, must raise no alarm. So a time is suspect only if the other rows
are in order, and they show that it belongs somewhere else.
"""

import bisect

import numpy as np
import pandas as pd

from pnsde_core.cautions import Caution, Code
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times.clocks import runs_one_way
from pnsde_core.series.times.source import Times

MISTYPED_TIME = Code("mistyped-time")

_MAX_WARNINGS = 3
# These are empirical, and trade a false alarm on rows in no order against a missed slip.
_LEAST_ROWS = 5
_MOST_STRAYS = 0.2  # As a share of the rows.
_FAR = 1.5  # A stray lies this many times their span from the other rows.
_FEW_ROWS, _FAR_FOR_FEW = 8, 10  # Among fewer rows, it lies further.
_EVEN_SHARE, _EVEN_WITHIN = 0.7, 0.15  # Steps are even if this share is so near to their median.
_DAY = 86400e6  # In microseconds, as dates are compared.


def warnings_on(table: Table, times: Times, labels: np.ndarray) -> dict[Caution, float | str]:
    """Return a warning for each of the first lines whose time seems mistyped, with that time."""
    is_dated = times.at.dtype.kind == "M"
    at = times.at.astype("datetime64[us]").astype(float) if is_dated else times.at
    strays: list[int] = []
    for rows in pd.Series(at).groupby(labels).indices.values():
        if len(rows) < _LEAST_ROWS:
            continue
        own = at[rows]
        if runs_one_way(own):
            strays += [rows[k] for k in (0, -1) if _has_wrong_year(own, k, is_dated=is_dated)]
        else:
            strays += rows[_out_of_step(own)].tolist()
    written = table.written[times.source.columns].iloc[strays := sorted(strays)]
    is_first = ~written.index.duplicated()
    written, suspects = written[is_first], times.at[strays][is_first]
    reasons = [
        f"Line {line} has the time {quoted(' '.join(cells))}, which is far out of step with the "
        "lines beside it."
        for line, cells in written.head(_MAX_WARNINGS).iterrows()
    ]
    if len(written) > _MAX_WARNINGS:
        reasons[-1] += f" In all, {len(written):,} lines have such a time."
    return {
        MISTYPED_TIME.caution(f"{reason} Mend it, or remove the line."): (
            str(time) if is_dated else float(time)
        )
        for reason, time in zip(reasons, suspects, strict=False)
    }


def _out_of_step(at: np.ndarray) -> list[int]:
    """Return the rows that break the order of the others, and would not fit in once sorted."""
    at = at if (np.diff(at) > 0).sum() >= (np.diff(at) < 0).sum() else -at
    most = max(1, _MOST_STRAYS * len(at))
    if (np.diff(at) < 0).sum() > most:
        return []
    # Near either end, dropping the stray or its neighbour leaves a run of the same length.
    from_the_end = len(at) - 1 - _longest_rise(-at[::-1])[::-1]
    kept = min(_longest_rise(at), from_the_end, key=lambda rows: np.ptp(at[rows]))
    strays, rest = np.setdiff1d(np.arange(len(at)), kept), at[kept]
    if len(strays) > most or not np.ptp(rest):
        return []
    steps = np.diff(np.unique(rest))
    step = np.median(steps)
    is_even = (np.abs(steps / step - 1) < _EVEN_WITHIN).mean() >= _EVEN_SHARE

    def gap_at(places: np.ndarray) -> np.ndarray:
        """Return the step that the rest take at these places, or 0 beyond their ends."""
        return np.diff(rest, prepend=rest[0], append=rest[-1])[places]

    place = np.searchsorted(kept, strays)
    in_a_row = np.bincount(place)[place]
    beyond = np.maximum(rest[0] - at[strays], at[strays] - rest[-1])
    far = np.ptp(rest) * (_FAR_FOR_FEW if len(at) < _FEW_ROWS else _FAR)
    # A row that was only moved leaves its hole where it is sorted to, and not where it stands.
    fills_a_hole = gap_at(np.searchsorted(rest, at[strays])) > 1.5 * step
    fits = np.where(beyond > 0, beyond <= max(steps.max(), 1.5 * step), fills_a_hole)
    room = gap_at(place) / step - 1
    spare = 2.5 if step == _DAY else 0.5  # A weekend may widen the hole.
    stands_in_a_hole = (room > in_a_row - 0.5) & (room < in_a_row + spare)
    is_extra = is_even & (len(steps) == len(rest) - 1) & (np.abs(room) < 0.5)
    is_far = (in_a_row == 1) & (beyond > far) & ~is_extra
    return list(strays[is_far | (is_even & stands_in_a_hole & ~fits)])


def _longest_rise(at: np.ndarray) -> np.ndarray:
    """Return the positions of the longest subsequence that never falls, by patience sorting."""
    ends: list[float] = []
    lengths = []
    for time in at.tolist():
        lengths.append(length := bisect.bisect_right(ends, time))
        ends[length : length + 1] = [time]
    kept: list[int] = []
    for row in reversed(range(len(at))):
        if lengths[row] == len(ends) - 1 - len(kept):
            kept.append(row)
    return np.array(kept[::-1])


def _has_wrong_year(at: np.ndarray, end: int, *, is_dated: bool) -> bool:
    """Return whether the first or last of ordered times is far off, but for its year alone.

    Such a slip keeps the order, and so looks like a real gap. With long steps a real gap often
    ends in the right month, so there the year must have two digits swapped.
    """
    *_, last, lone = rows = at if end else at[::-1]
    if not 0 < abs(last - rows[0]) < abs(lone - last):
        return False
    steps = np.diff(np.unique(rows[:-1]))
    step, direction = np.median(steps), np.sign(lone - last)
    if not is_dated:
        return 1000 <= lone < 10_000 and _is_swapped(f"{lone:g}", f"{last + direction * step:g}")
    typed, neighbour = np.array([lone, last]).astype("datetime64[us]")
    year, month = (typed.astype(f"datetime64[{unit}]") for unit in "YM")
    shifts = np.array([0, direction]).astype("timedelta64[Y]")
    for meant in neighbour.astype("datetime64[Y]") + shifts:
        mended = (meant + (month - year)) + (typed - month)
        is_next = 0 < direction * (mended - neighbour).astype(float) <= min(steps.max(), 4 * step)
        if is_next and (step <= 7 * _DAY or _is_swapped(str(year), str(meant))):
            return True
    return False


def _is_swapped(typed: str, meant: str) -> bool:
    return typed != meant and sorted(typed) == sorted(meant)
