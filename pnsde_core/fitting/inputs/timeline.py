"""A table's rows, as one or several series of times on the model's clock."""

from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.patterns import names_time

_DAY = 86400.0
SECONDS_IN = {
    "year": 365.25 * _DAY,
    "month": 365.25 * _DAY / 12,
    "week": 7 * _DAY,
    "day": _DAY,
    "hour": 3600.0,
    "minute": 60.0,
    "second": 1.0,
}


class Timed(NamedTuple):
    data: pd.DataFrame  # Indexed by time, or by series and time.
    source: str  # Where the time was found, as a sentence.
    is_counted: bool  # Whether the rows' numbers stand in for it.


def timed(data: pd.DataFrame, measured: Collection[Any]) -> Timed:
    """An index of row numbers gives way to a column of times."""
    index = data.index
    if index.nlevels > 2:
        raise ValueError(
            f"The index has {index.nlevels} levels. Index the rows by time, or by (series, time)."
        )
    if index.name is None and index.nlevels == 1 and index.dtype.kind in "iu":
        free = {name: data[name] for name in data if name not in measured}
        found = [n for n, column in free.items() if column.dtype.kind in "Mm" or names_time(str(n))]
        if len(found) > 1:
            raise ValueError(
                f"The time could be in {' or '.join(map(quoted, found[:6]))}. Choose one, as in "
                f"data.set_index({found[0]!r})."
            )
        if found:
            return timed(data.set_index(found[0]), measured)
        if index.equals(pd.RangeIndex(len(index))):
            return Timed(data, "No column is the time, so the rows are counted from 0.", True)
    if index.nlevels == 2 and _is_time(index, 0) and not _is_time(index, 1):
        data = data.swaplevel()
    name = data.index.names[-1]
    return Timed(data, f"The time is {'the index' if name is None else quoted(name)}.", False)


def series_in(index: pd.Index) -> list[tuple[Hashable, np.ndarray]]:
    """The label of each series, and its rows in the order of time."""
    codes, labels = np.zeros(len(index), int), [None]
    if index.nlevels == 2:
        codes, levels = pd.factorize(index.get_level_values(0))
        labels = levels.tolist()
        if (codes < 0).any():
            raise ValueError("Some rows belong to no series. Give each a label in the index.")
    order = np.lexsort((times_of(index).to_numpy(), codes))
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return list(zip(labels, parts, strict=False))


def times_of(index: pd.Index) -> pd.Index:
    times = index.get_level_values(-1)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if times.dtype.kind not in "iufMm" or times.hasnans:
        raise ValueError(
            "The time must be a number or a date for each row; it has "
            f"{'gaps' if times.dtype.kind in 'iufMm' else times.dtype}. Set the time as the index, "
            "or read the file with read_series."
        )
    return times


class Clock(NamedTuple):
    """How the data's own times become the model's t."""

    t0: float
    unit: str | None  # The model's.
    own_unit: str | None  # That of times which are numbers, if the reader knew it.

    def t(self, times: pd.Index, first: Any) -> np.ndarray:
        """A series' `first` date is at t0."""
        if times.dtype.kind in "iuf":
            return validation.finite_array("The time", times.to_numpy(float)) / self._stretch
        if self.unit is None:
            raise Ambiguous(
                "The times are dates, and the model's rates need a unit of time.",
                "time_unit",
                {name: name for name in SECONDS_IN},
            )
        elapsed = times - first if times.dtype.kind == "M" else times
        return self.t0 + elapsed.total_seconds().to_numpy() / SECONDS_IN[self.unit]

    def times(self, t: np.ndarray, first: Any) -> pd.Index:
        """The inverse of `t`."""
        if not isinstance(first, pd.Timestamp | pd.Timedelta):
            return pd.Index(t * self._stretch)
        seconds = (t - self.t0) * SECONDS_IN[self.unit or "second"]
        elapsed = pd.TimedeltaIndex((1e6 * seconds).round().astype("timedelta64[us]"))
        return first.as_unit("us") + elapsed if isinstance(first, pd.Timestamp) else elapsed

    @property
    def _stretch(self) -> float:
        return (
            SECONDS_IN[self.unit] / SECONDS_IN[self.own_unit] if self.unit and self.own_unit else 1
        )


def _is_time(index: pd.Index, level: int) -> bool:
    return index.get_level_values(level).dtype.kind in "Mm" or names_time(str(index.names[level]))
