"""Which of the sources is the time. Where two could be, the user is asked."""

import contextlib
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.findings import listed
from pnsde_core.series import groups, patterns
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import formats
from pnsde_core.series.times.clocks import runs_one_way
from pnsde_core.series.times.source import Source, Times, formatted, sources_in

COUNTED = "No column: count the rows"

_Read = Callable[[Source], Times]


def chosen(table: Table, names: Sequence[str], time_format: str | None) -> Source:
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
    """The first column that fits it, or the first two or three neighbours."""
    names = sorted(table.written, key=lambda name: not patterns.names_time(name))
    runs = (list(table.written)[k : k + n] for n in (2, 3) for k in range(len(names) - n + 1))
    head = table._replace(written=table.written.head(20))
    for columns in itertools.chain(([name] for name in names), runs):
        if formats.fits(formatted(head, columns, time_format).cells, time_format):
            return formatted(table, columns, time_format)
    return formatted(table, names[:1], time_format)


def counted(table: Table, labels: np.ndarray) -> Times:
    at = pd.Series(labels).groupby(labels).cumcount().to_numpy(float)
    # In one column, an empty line is a missing value, unless every other line is empty.
    lines = table.written.index.to_numpy()
    if len(table.written.columns) == 1 and (np.diff(lines) == 1).any():
        at = (lines - lines[0]).astype(float)
    return Times(Source([], table.values.iloc[:, 0], "number"), at, [])


def likeliest(table: Table, read: _Read, labels: np.ndarray) -> Times:
    """Dates, or else a column that is named as a time, or else a clock, or else the first."""
    sources = sources_in(table.values)
    named = [s for s in sources if patterns.names_time(s.name) or s.kind == "seconds"]
    calendar, clocks = (
        [s for s in sources if s.is_calendar],
        [s for s in sources if s.kind == "clock"],
    )
    if candidates := calendar or named or clocks:
        times = _one_of(candidates, read, labels)
        if others := [quoted(s.name) for s in named if s is not times.source]:
            times.notes.append(f"If the time is {' or '.join(others[:4])}, choose that.")
        return times
    texts = [name for name in table.written if name not in table.values]
    for name in texts:
        if patterns.names_time(name) and table.written[name].any():
            raise _unreadable(table, name)
    plain = [s for s in sources if not patterns.names_series(s.name)] or sources
    spelled = [n for n in texts if patterns.mostly(table.written[n], ".*[0-9].*[^0-9].*[0-9].*")]
    if spelled := [name for name in spelled if table.written[name].is_unique]:
        example = quoted(table.written[spelled[0]].iloc[0])
        raise _question(f"The time could be in {quoted(spelled[0])}, as in {example}.", table)
    if len(sources) == 1:
        return counted(table, labels)
    times = read(plain[0])
    if not (_is_ordered(times.at, labels) or groups.series_columns(table, times)):
        reason = (
            f"The column that seems to be the time, {quoted(plain[0].name)}, does not run one way."
        )
        raise _question(reason, table)
    if rivals := _rivals_of_a_count(times, plain[1:], read, labels):
        raise _either([plain[0], *rivals])
    return times


def _is_strict(at: np.ndarray, labels: np.ndarray) -> bool:
    return not pd.MultiIndex.from_arrays([labels, at]).has_duplicates


def _is_ordered(at: np.ndarray, labels: np.ndarray) -> bool:
    return all(runs_one_way(at[rows]) for rows in pd.Series(at).groupby(labels).indices.values())


def _one_of(candidates: list[Source], read: _Read, labels: np.ndarray) -> Times:
    """One that has a time of its own for each row comes first, and then one that varies."""
    if len(candidates) == 1 or not (found := _readable(candidates, read)):
        return read(candidates[0])
    found = (
        [t for t in found if _is_strict(t.at, labels) and _is_ordered(t.at, labels)]
        or [t for t in found if len(set(t.at)) > 1]
        or found
    )
    # A start and an end, or two zones, give the same fit.
    first, *rest = found
    rivals = [
        t
        for t in rest
        if t.at.dtype != first.at.dtype or not np.array_equal(np.diff(t.at), np.diff(first.at))
    ]
    if rivals:
        raise _either([t.source for t in (first, *rivals)])
    return first


def _readable(sources: list[Source], read: _Read) -> list[Times]:
    """A question about one is asked, as it may be the time."""
    found = []
    for source in sources:
        try:
            found.append(read(source))
        except ValueError as error:
            if source is sources[0] and (isinstance(error, Ambiguous) or source.cells.all()):
                raise
    return found


def _rivals_of_a_count(
    times: Times, others: list[Source], read: _Read, labels: np.ndarray
) -> list[Source]:
    """Where the first column only numbers the rows: the others that rise as a time does."""
    is_named = patterns.names_counter(times.source.name)
    is_next = labels[1:] == labels[:-1]
    if not (is_named or (len(labels) > 3 and (np.diff(times.at)[is_next] == 1).all())):
        return []
    rivals = []
    for source in others:
        with contextlib.suppress(ValueError):
            steps = np.diff(read(source).at)[is_next]
            if steps.size and steps.min() > 0 and (is_named or steps.max() < 1.2 * steps.min()):
                rivals.append(source)
    return rivals


def _either(sources: list[Source]) -> Ambiguous:
    reason = f"{listed([quoted(s.name) for s in sources[:6]])} could each be the time."
    return Ambiguous(reason, "time", {s.columns[0]: s.name for s in sources})


def _question(reason: str, table: Table) -> Ambiguous:
    choices = {name: name for name in table.written}
    return Ambiguous(reason, "time", {"": COUNTED} | choices)


def _unreadable(table: Table, name: str) -> ValueError:
    return ValueError(
        f"The column {quoted(name)} has {quoted(table.written[name].max())}, which is no known "
        "time. Give the time format, such as '%d.%m.%Y %H:%M', or choose another column."
    )
