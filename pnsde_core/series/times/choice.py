"""This module chooses the source that is the time. Where two could be, it asks the user."""

import contextlib
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Code
from pnsde_core.findings import listed
from pnsde_core.series import groups, patterns
from pnsde_core.series.errors import MAX_CHOICES, Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import dotted, formats
from pnsde_core.series.times.clocks import runs_one_way
from pnsde_core.series.times.source import Source, Times, formatted, sources_in

COUNTED = "No column: count the rows"

OTHER_TIME_COLUMNS = Code("other-time-columns")

_MAX_OTHERS = 4  # A note names this many other columns that could be the time.
# These are empirical, and trade a needless question against taking row numbers for the time.
_SHORTEST_COUNT = 4  # This many rows in steps of 1 look like row numbers.
_EVEN_STEPS = 1.2  # A column whose steps differ by less than this factor looks like a time.

_Read = Callable[[Source], Times]


def chosen(table: Table, names: Sequence[str], time_format: str | None) -> Source:
    """Return the source in the columns that the user named."""
    names = [validation.one_of("time column", name, list(table.written)) for name in names]
    if time_format:
        return formatted(table, names, time_format)
    for name in names:
        if name not in table.values:
            raise _unreadable(table, name)
    # One column stands for the time that it is a part of.
    pool = table.values if len(names) == 1 else table.values[list(dict.fromkeys(names))]
    for source in sources_in(pool):
        if set(names) <= set(source.columns):
            return source
    example = " ".join(table.written[names].iloc[0])
    raise ValueError(
        f"Together these columns say {quoted(example)}, which is no known time. Give the time "
        "format too, such as '%d.%m.%Y %H%M'."
    )


def by_format(table: Table, time_format: str) -> Source:
    """Return the first column that fits the format, or else the first two or three neighbours."""
    names = sorted(table.written, key=lambda name: not patterns.names_time(name))
    if time_format == dotted.NUMBER:
        numeric = [name for name in names if name in table.values]
        numeric = [name for name in numeric if not patterns.names_series(name)] or numeric
        return formatted(table, numeric[:1], time_format)
    runs = (list(table.written)[k : k + n] for n in (2, 3) for k in range(len(names) - n + 1))
    head = table._replace(written=table.written.head(formats.SAMPLE_ROWS))
    for columns in itertools.chain(([name] for name in names), runs):
        if formats.fits(
            formatted(head, columns, time_format).cells, time_format, table.cells.is_workbook
        ):
            return formatted(table, columns, time_format)
    return formatted(table, names[:1], time_format)


def counted(table: Table, labels: np.ndarray) -> Times:
    """Return the rows' numbers within each series as their times."""
    at = pd.Series(labels).groupby(labels).cumcount().to_numpy(float)
    # In one column, an empty line is a missing value, unless every other line is empty.
    lines = table.written.index.to_numpy()
    if len(table.written.columns) == 1 and (np.diff(lines) == 1).any():
        at = (lines - lines[0]).astype(float)
    return Times(Source([], table.values.iloc[:, 0], "number"), at, [])


def likeliest(table: Table, read: _Read, labels: np.ndarray) -> Times:
    """Find the time among the columns, and read it.

    Dates come first, then a column that is named like a time, then times of day, and last the first
    column. `read` reads a source, and `labels` gives each row's series.
    """
    sources = sources_in(table.values)
    named = [s for s in sources if patterns.names_time(s.name) or s.kind == "seconds"]
    calendar, clocks = (
        [s for s in sources if s.is_calendar],
        [s for s in sources if s.kind == "clock"],
    )
    if candidates := calendar or named or clocks:
        times = _best_of(candidates, read, labels)
        if others := [quoted(s.name) for s in named if s is not times.source]:
            note = f"If the time is {' or '.join(others[:_MAX_OTHERS])}, choose that."
            times.notes.append(OTHER_TIME_COLUMNS.caution(note))
        return times
    texts = [name for name in table.written if name not in table.values]
    for name in texts:
        if patterns.names_time(name) and table.written[name].any():
            raise _unreadable(table, name)
    plain = [s for s in sources if not patterns.names_series(s.name)] or sources
    # Text with two numbers in each cell, and no cell twice, may be a time in an unknown format.
    spelled = [n for n in texts if patterns.mostly(table.written[n], ".*[0-9].*[^0-9].*[0-9].*")]
    if spelled := [name for name in spelled if table.written[name].is_unique]:
        example = quoted(table.written[spelled[0]].iloc[0])
        raise _which_column(f"The time could be in {quoted(spelled[0])}, as in {example}.", table)
    if len(sources) == 1:
        return counted(table, labels)
    times = read(plain[0])
    if not (_is_ordered(times.at, labels) or groups.series_columns(table, times)):
        reason = (
            f"The column that seems to be the time, {quoted(plain[0].name)}, does not run one way."
        )
        raise _which_column(reason, table)
    if rivals := _rivals_of_a_count(times, plain[1:], read, labels):
        raise _which_source([plain[0], *rivals])
    return times


def _is_distinct(at: np.ndarray, labels: np.ndarray) -> bool:
    return not pd.MultiIndex.from_arrays([labels, at]).has_duplicates


def _is_ordered(at: np.ndarray, labels: np.ndarray) -> bool:
    return all(runs_one_way(at[rows]) for rows in pd.Series(at).groupby(labels).indices.values())


def _best_of(candidates: list[Source], read: _Read, labels: np.ndarray) -> Times:
    """Read the best of several candidates, or ask if two are as good and differ.

    One that gives each row its own time, in order, comes first, and then one that varies at all.
    """
    if len(candidates) == 1 or not (readings := _readable(candidates, read)):
        return read(candidates[0])
    readings = (
        [t for t in readings if _is_distinct(t.at, labels) and _is_ordered(t.at, labels)]
        or [t for t in readings if len(set(t.at)) > 1]
        or readings
    )
    # A start and an end, or two zones, give the same fit.
    first, *rest = readings
    rivals = [
        t
        for t in rest
        if t.at.dtype != first.at.dtype or not np.array_equal(np.diff(t.at), np.diff(first.at))
    ]
    if rivals:
        raise _which_source([t.source for t in (first, *rivals)])
    return first


def _readable(sources: list[Source], read: _Read) -> list[Times]:
    """Return the times of each source that can be read.

    The first source is the likeliest, so its error is raised if that is a question, or if its
    column has no gaps.
    """
    readings = []
    for source in sources:
        try:
            readings.append(read(source))
        except ValueError as error:
            if source is sources[0] and (isinstance(error, Ambiguous) or source.cells.all()):
                raise
    return readings


def _rivals_of_a_count(
    times: Times, others: list[Source], read: _Read, labels: np.ndarray
) -> list[Source]:
    """Return the other columns that rise as a time does, if the first only numbers the rows."""
    is_named = patterns.names_counter(times.source.name)
    is_next = labels[1:] == labels[:-1]
    if not (
        is_named or (len(labels) >= _SHORTEST_COUNT and (np.diff(times.at)[is_next] == 1).all())
    ):
        return []
    rivals = []
    for source in others:
        with contextlib.suppress(ValueError):
            steps = np.diff(read(source).at)[is_next]
            rises = steps.size and steps.min() > 0
            if rises and (is_named or steps.max() < _EVEN_STEPS * steps.min()):
                rivals.append(source)
    return rivals


def _which_source(sources: list[Source]) -> Ambiguous:
    reason = f"{listed([quoted(s.name) for s in sources[:MAX_CHOICES]])} could each be the time."
    return Ambiguous(reason, "time", {s.columns[0]: s.name for s in sources})


def _which_column(reason: str, table: Table) -> Ambiguous:
    choices = {name: name for name in table.written}
    return Ambiguous(reason, "time", {"": COUNTED} | choices)


def _unreadable(table: Table, name: str) -> ValueError:
    return ValueError(
        f"The column {quoted(name)} has {quoted(table.written[name].max())}, which is no known "
        "time. Give the time format, such as '%d.%m.%Y %H:%M', or choose another column."
    )
