"""This module divides a table's rows into series, and puts their times on the model's clock."""

import contextlib
import numbers
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series.errors import MAX_CHOICES, Ambiguous, quoted
from pnsde_core.series.patterns import names_time
from pnsde_core.series.reader import about_time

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


class TimedTable(NamedTuple):
    """This is a table whose index holds the time, with an account of where that came from."""

    data: pd.DataFrame  # It is indexed by time, or by series and time.
    source: str  # Where the time was found, as a sentence.
    is_counted: bool  # Whether the rows' numbers stand in for it.


def indexed_by_time(data: pd.DataFrame, measured: Collection[Any]) -> TimedTable:
    """Return the table with its time as the last level of the index.

    An index of row numbers gives way to a column of times. A `measured` column is never the time.
    """
    index = data.index
    if index.nlevels > 2:
        raise ValueError(
            f"The index has {index.nlevels} levels. Index the rows by time, or by (series, time)."
        )
    if index.name is None and index.nlevels == 1 and index.dtype.kind in "iu":
        others = {name: data[name] for name in data if name not in measured}
        time_columns = [
            n for n, column in others.items() if column.dtype.kind in "Mm" or names_time(str(n))
        ]
        if len(time_columns) > 1:
            choices = " or ".join(map(quoted, time_columns[:MAX_CHOICES]))
            raise ValueError(
                f"The time could be in {choices}. Choose one, as in "
                f"data.set_index({time_columns[0]!r})."
            )
        if time_columns:
            return indexed_by_time(data.set_index(time_columns[0]), measured)
        if index.equals(pd.RangeIndex(len(index))):
            return TimedTable(data, about_time([]), True)
    if index.nlevels == 2 and _is_time(index, 0) and not _is_time(index, 1):
        data = data.swaplevel()
    name = data.index.names[-1]
    return TimedTable(data, f"The time is {'the index' if name is None else quoted(name)}.", False)


def series_in(index: pd.Index) -> list[tuple[Hashable, np.ndarray]]:
    """Return the label of each series, and its rows in the order of time."""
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
    """Return the times in an index, as numbers, dates or durations. Refuse any other kind."""
    times = index.get_level_values(-1)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if times.dtype.kind not in "iufMm" or times.hasnans:
        raise ValueError(
            "The time must be a number or a date for each row; it has "
            f"{'gaps' if times.dtype.kind in 'iufMm' else times.dtype}. Set the time as the index, "
            "or read the file with read_series."
        )
    return times


def as_typed(text: str) -> str | float:
    """Return a time that was typed, as a number if it is one."""
    with contextlib.suppress(ValueError):
        return float(text)
    return text.strip()


def spelled(time: Any) -> str:
    """Return one of the data's times as a message gives it."""
    is_number = isinstance(time, numbers.Real)
    return f"{time:.10g}" if is_number else str(time).removesuffix(" 00:00:00")


def like(known: pd.Index, times: Any, argument: str) -> pd.Index:
    """Return times as numbers, dates or durations, whichever the `known` are, or refuse them."""
    given = pd.Index(times if pd.api.types.is_list_like(times) else [times])
    if given.empty:
        raise ValueError(f"The {argument} must hold at least one time; got none.")
    if known.dtype.kind in "iuf":
        return pd.Index(validation.finite_array(argument, given.to_numpy()))
    in_utc = None
    if given.dtype.kind not in "iuf":
        with contextlib.suppress(ValueError, TypeError):
            if isinstance(known, pd.DatetimeIndex):
                found = pd.to_datetime(given, format="ISO8601")
                found = found if found.tz else found.tz_localize(known.tz)
            else:
                found = pd.to_timedelta(given)
            if getattr(found, "tz", None) and not known.tz:
                in_utc = found.tz_convert(None)[0]
            elif not found.hasnans:
                return found
    if in_utc is not None:
        raise ValueError(
            f"The data's times have no offset, and {quoted(given[0])} has one. If they come from "
            f"a file with offsets, they are in UTC, so write {quoted(in_utc)}."
        )
    raise ValueError(
        f"The {argument} must be like the data's times, as in {quoted(known[-1])}; got "
        f"{quoted(given[0])}."
    )


class Clock(NamedTuple):
    """A clock converts between the data's own times and the model's t."""

    t0: float
    unit: str | None  # The unit of the model's time.
    data_unit: str | None  # The unit of times that are numbers, if the reader knew it.

    def t(self, times: pd.Index, origin: Any) -> np.ndarray:
        """Convert the data's times to the model's t, with the time `origin` at t0.

        Numbers need no origin, and are then the model's own t.
        """
        if times.dtype.kind in "iuf":
            values = validation.finite_array("The time", times.to_numpy(float))
            if origin is None:
                return values / self._data_units_per_unit
            return self.t0 + (values - origin) / self._data_units_per_unit
        if self.unit is None:
            raise Ambiguous(
                "The times are dates, and the model's rates need a unit of time.",
                "time_unit",
                {name: name for name in SECONDS_IN},
            )
        return self.t0 + (times - origin).total_seconds().to_numpy() / SECONDS_IN[self.unit]

    def times(self, t: np.ndarray, origin: Any) -> pd.Index:
        """Convert the model's t to the data's times. This is the inverse of `t`."""
        if origin is None:
            return pd.Index(t * self._data_units_per_unit)
        if not isinstance(origin, pd.Timestamp | pd.Timedelta):
            return pd.Index(origin + (t - self.t0) * self._data_units_per_unit)
        seconds = (t - self.t0) * SECONDS_IN[self.unit or "second"]
        elapsed = pd.TimedeltaIndex((1e6 * seconds).round().astype("timedelta64[us]"))
        return origin.as_unit("us") + elapsed

    @property
    def _data_units_per_unit(self) -> float:
        return (
            SECONDS_IN[self.unit] / SECONDS_IN[self.data_unit]
            if self.unit and self.data_unit
            else 1
        )


def _is_time(index: pd.Index, level: int) -> bool:
    return index.get_level_values(level).dtype.kind in "Mm" or names_time(str(index.names[level]))
