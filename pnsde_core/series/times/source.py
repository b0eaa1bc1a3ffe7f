"""This module lists the columns that could give the time, and reads the times from one of them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import numbers, patterns
from pnsde_core.series.errors import quoted, require
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import clocks, dates, dotted, formats, parts, periods

ROW_NUMBER = "row number"

SEASON_AS_YEAR = Code("season-as-year")
SERIAL_DATES = Code("serial-dates")
IN_SECONDS = Code("times-in-seconds")

# A serial date is a spreadsheet's count of days, such as 45294.
_MAX_SERIAL = 1e6  # A larger count is thousands of years away.
_SERIAL = "[1-6][0-9]{4}([.,][0-9]+)?|[1-6][.][0-9]+e.04"
# A compact date has no separators, as in 202401.
_COMPACT = "(1[89]|2[01])[0-9]{2}(0[1-9]|1[0-2])"
# Programs put one of these dummy dates before a time of day.
_NO_DATE = "^(0 days?,? |(1899-12-3[01]|1900-01-01|1970-01-01)[ t])"


class Source(NamedTuple):
    """A source is one or several columns that could be the time, joined and still as text."""

    columns: list[str]
    cells: pd.Series
    kind: str  # It says how `times_in` reads the cells.
    notes: tuple[str, ...] = ()  # What was assumed in joining the columns.
    time_format: str = ""

    @property
    def name(self) -> str:
        return " ".join(self.columns) or ROW_NUMBER

    @property
    def is_calendar(self) -> bool:
        return self.kind in ("date", "split date", "week", "season", "serial")


class Times(NamedTuple):
    """These are the rows' times as numbers or dates, with their source and notes on reading it."""

    source: Source
    at: np.ndarray
    notes: list[str]

    @property
    def is_in_seconds(self) -> bool:
        return self.source.kind in ("clock", "seconds", "format") and self.at.dtype.kind == "f"


def sources_in(table: pd.DataFrame) -> list[Source]:
    """Return a table's sources: dates and times in several columns, then each remaining column."""
    by_column = {name: _of_column(table, name) for name in table}
    sources, rest = [], table.drop(columns=[n for n, each in by_column.items() if each.is_calendar])
    if split := parts.date_parts(table):
        sources.append(Source(*split))
        rest = rest.drop(columns=sources[0].columns, errors="ignore")
    sources += [
        each for each in by_column.values() if each.is_calendar and not _is_in(each, sources)
    ]
    if not sources and (elapsed := parts.elapsed_parts(table)):
        sources.append(Source(*elapsed, "seconds"))
    of_day = [each[:2] for each in by_column.values() if each.kind == "clock"]
    if clock := next(iter(of_day), None) or (sources and parts.clock_parts(rest)):
        sources = [_with_clock(each, *clock) for each in sources]
    return sources + [each for each in by_column.values() if not _is_in(each, sources)]


def formatted(table: Table, columns: list[str], time_format: str) -> Source:
    """Return the source that reads these columns, joined by spaces, in the user's format."""
    cells = table.written[columns[0]]
    if time_format == dotted.NUMBER:
        if len(columns) > 1 or columns[0] not in table.values:
            raise ValueError(
                f"The time format {time_format!r} needs one column of numbers. Choose it."
            )
        return Source(columns, table.values[columns[0]], "number", time_format=time_format)
    for name in columns[1:]:
        cells = cells + " " + table.written[name].to_numpy()
    return Source(columns, cells, "format", time_format=time_format)


def times_in(source: Source, table: Table, order: str | None, decimal: str | None) -> Times:
    """Read a source's times. `order` and `decimal` are the user's choices, if there are any."""
    cells, notes = source.cells, list(source.notes)
    if (lacking := (table.written[source.columns] == "").any(axis=1)).any():
        raise ValueError(
            f"Line {lacking.idxmax()} has values, but no time in {quoted(source.columns[0])}. "
            "Give it one, or remove the line."
        )
    match source.kind:
        case "date" | "split date":
            at = dates.dates_in(cells, order if source.kind == "date" else "ymd", notes)
        case "week":
            at = periods.weeks_in(cells, notes)
        case "season":
            at = periods.years_in(cells)
            note = f"A season such as {quoted(cells.iloc[0])} counts as its first year."
            notes.append(SEASON_AS_YEAR.caution(note))
        case "serial":
            at = _serial_days(cells)
            note = "The dates are numbers, and are read as a spreadsheet's days since 1900."
            notes.append(SERIAL_DATES.caution(note))
        case "clock":
            at = clocks.seconds_in(cells, notes)
        case "format":
            at = formats.times_in(cells, source.time_format, notes, table.cells.is_workbook)
        case "seconds":
            at = clocks.field(cells)
        case _:
            require(cells.str.fullmatch(patterns.NUMBER).to_numpy(bool), cells, "number")
            at = _numbers(source, table, decimal)
            days = None if source.time_format else dotted.dates_in(cells, at, source.name, notes)
            at = _across_a_century(source, at, notes) if days is None else days
    times = Times(source, at, notes)
    if times.is_in_seconds:
        notes.append(IN_SECONDS.caution("The times have no date, and are read in seconds."))
    return times


def _numbers(source: Source, table: Table, decimal: str | None) -> np.ndarray:
    """Read a time that is a plain number. The other columns may settle its decimal mark."""
    columns = table.values[source.columns]
    if columns.iloc[:, 0].str.fullmatch(r"-?[0-9]{1,3}([.,][0-9]{3})?").all():
        columns = table.values.loc[:, table.values.apply(numbers.is_numeric) & ~table.is_word.any()]
    return numbers.numbers_in(columns, decimal, table.cells, source.columns)[source.name].to_numpy()


def _across_a_century(source: Source, at: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the times as they are, or as whole years if they have two digits and pass 99."""
    if source.time_format or not (parts.names_year(source.name) and np.isin(at, range(100)).all()):
        return at
    years = dates.full_years(at.astype(int))
    if clocks.runs_one_way(at) or not clocks.runs_one_way(years):
        return at
    notes.append(dates.about_short_years((years - 1970).astype("datetime64[Y]")))
    return years.astype(float)


def _of_column(table: pd.DataFrame, name: str) -> Source:
    """Return one column as a source, of the kind that its cells and its name suggest."""
    cells = table[name]
    if periods.are_seasons(cells):
        return Source([name], cells, "season")
    if periods.are_weeks(cells, name):
        return Source([name], cells, "week")
    if patterns.always(cells, patterns.DOTTED_CLOCK) and _is_dotted_clock(table, name):
        return Source([name], cells.str.replace(".", ":", n=2), "clock")
    if patterns.always(cells, _NO_DATE[1:] + patterns.CLOCK) and _follows_a_date(table, name):
        return Source([name], cells.str.replace(_NO_DATE, "", regex=True), "clock")
    if _is_dated(cells):
        return Source([name], cells, "date")
    if patterns.mostly(cells, f"{patterns.CLOCK}|{patterns.ELAPSED}"):
        return Source([name], cells, "clock")
    if (spelled := _compact_dates(cells, name)) is not None:
        return Source([name], spelled, "date")
    is_serial = re.search("(?i)date|datum", name) and patterns.mostly(cells, _SERIAL)
    return Source([name], cells, "serial" if is_serial else "number")


def _is_dated(cells: pd.Series) -> bool:
    is_grouped = patterns.mostly(cells, r"[0-9]{1,3}(\.[0-9]{3})+")
    return patterns.mostly(cells, patterns.MOMENT) and not is_grouped


def _follows_a_date(table: pd.DataFrame, name: str) -> bool:
    return any(_is_dated(table[other]) for other in table.columns[: table.columns.get_loc(name)])


def _is_dotted_clock(table: pd.DataFrame, name: str) -> bool:
    """Return whether cells like 10.11.12 are times of day, and not dates."""
    is_beside = _follows_a_date(table, name) and not re.search("(?i)dat", name)
    return is_beside or not dates.can_be_dates(table[name])


def _is_in(source: Source, others: list[Source]) -> bool:
    return any(source.columns[0] in other.columns for other in others)


def _with_clock(day: Source, columns: list[str], clock: pd.Series) -> Source:
    """Join a source of dates with a time of day, unless it has one already.

    A workbook's date comes with a midnight, which does not count as one.
    """
    if not patterns.mostly(clock, patterns.CLOCK):
        return day
    if day.kind == "serial" and day.cells.str.fullmatch("[0-9]{5}([.,]0+)?").all():
        spelled = np.datetime_as_string(_serial_days(day.cells), "D")
        day = day._replace(cells=pd.Series(spelled, day.cells.index, str), kind="split date")
    if day.kind not in ("date", "split date"):
        return day
    cells = day.cells.str.replace(r"[ t]0?0:00(:00([.]0+)?)?$", "", regex=True)
    if cells.str.contains(r":[0-9]{2}|[ t][0-9]{1,2}\.[0-9]{2}(?:\.[0-9]{2})?$").any():
        return day
    return day._replace(columns=[*day.columns, *columns], cells=cells + " " + clock.to_numpy())


def _compact_dates(cells: pd.Series, name: str) -> pd.Series | None:
    """Return dates like 20240131 or 202401 with their hyphens, or None if the cells are not."""
    year, month, day = cells.str.slice(0, 4), cells.str.slice(4, 6), cells.str.slice(6)
    if patterns.always(cells, _COMPACT + "(0[1-9]|[12][0-9]|3[01])"):
        return year + "-" + month + "-" + day
    # Six digits within one year could be any count, unless the column's name says otherwise.
    if patterns.always(cells, _COMPACT) and (
        year[cells != ""].nunique() > 1 or re.search("(?i)date|month", name)
    ):
        return year + "-" + month
    return None


def _serial_days(cells: pd.Series) -> np.ndarray:
    """Return the dates that a spreadsheet's counts of days stand for, to the second."""
    days = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    require(np.abs(days) < _MAX_SERIAL, cells, "date")
    return np.datetime64("1899-12-30", "us") + np.round(86400 * days).astype("timedelta64[s]")
