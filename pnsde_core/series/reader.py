"""`read_series`: a file as a table of floats, indexed by time."""

import os
import warnings
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.findings import listed
from pnsde_core.series import groups, numbers
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout import files
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import choice, clocks, dates, parts
from pnsde_core.series.times.source import Source, Times, times_in
from pnsde_core.series.values import NO_NUMBERS, codes_and_words, values_in

_COUNTED = "No column is the time, so the rows are counted from 0."


class Options(NamedTuple):
    """The arguments of `read_series`."""

    time: str | Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    missing: float | str | Sequence[float | str] = ()
    sheet: str | None = None
    header: int | None = None
    time_format: str | None = None
    by: str | None = None


class ParsedSeries(NamedTuple):
    data: pd.DataFrame
    notes: list[str]  # How the file was read.
    codes: dict[str, list[float]]  # By column, the values that look like codes for "missing".


Series = ParsedSeries  # SHIM: use ParsedSeries


def read_series(
    path: str | os.PathLike[str] | IO[Any],
    *,
    time: str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    repeats: str | None = None,
    missing: float | str | Sequence[float | str] = (),
    sheet: str | None = None,
    header: int | None = None,
    time_format: str | None = None,
    by: str | None = None,
) -> pd.DataFrame:
    """Read a delimited text file or an .xlsx workbook. A missing value is NaN.

    The index is the time, as numbers or dates, oldest first. `attrs["notes"]` says which column
    that is, and what was left out or assumed. A value that looks like a code for "missing" gives a
    `UserWarning`. Where the file has two readings, the error names the argument that settles it.

    Args:
        path: The file's path, or an open file.
        time: The column with the times, or several that hold them together. "" counts the rows.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        decimal: "." or ",".
        repeats: "mean", "first" or "last": what to keep of rows that have the same time.
        missing: Numbers or words that stand for a missing value, such as −999 or "BLQ".
        sheet: The name of the workbook's sheet. By default the first that holds a table.
        header: The line with the names, counted from 1, or 0 for none.
        time_format: In the codes of `strptime`, such as "%d.%m.%Y" or "%M:%S". Several columns are
            joined by a space. With no date in it, the times are seconds.
        by: The column that tells several series apart. The index is then (series, time). "" says
            that the rows are one series.
    """
    options = Options(time, date_order, decimal, repeats, missing, sheet, header, time_format, by)
    found = parse(files.contents(path), options)
    for name, values in found.codes.items():
        message = f"{about_codes(name, values)} If so, pass missing={values}."
        warnings.warn(message, UserWarning, stacklevel=2)
    found.data.attrs["notes"] = found.notes
    return found.data


def about_codes(column: str, codes: list[float]) -> str:
    listed = " and ".join(f"{code:g}" for code in codes)
    return f"In {quoted(column)}, {listed} looks like a code for a missing value."


def parse(data: bytes, options: Options) -> ParsedSeries:
    return series_in(table_in(data, options), options)


def table_in(data: bytes, options: Options) -> Table:
    """It depends on `sheet`, `header` and the words in `missing` alone."""
    header = options.header
    header = None if header is None else validation.whole_number("header", header, least=0)
    return files.first_table(data, options.sheet, header, codes_and_words(options.missing)[1])


def series_in(table: Table, options: Options) -> ParsedSeries:
    choices = {"date_order": dates.ORDERS, "decimal": numbers.DECIMALS, "repeats": groups.REPEATS}
    for name, valid in choices.items():
        if (chosen := getattr(options, name)) is not None:
            validation.one_of(name, chosen, valid)
    if not isinstance(options.time_format, str | None):
        raise ValueError(f"time_format must be text, such as '%M:%S'; got {options.time_format!r}.")
    unsaved = files.about_unsaved(table.cells.unsaved) if table.cells.unsaved else ""
    try:
        found = _series_in(table, options)
    except ValueError as error:
        if unsaved and not isinstance(error, Ambiguous):
            raise ValueError(f"{unsaved} As it is: {error}") from error
        raise
    found.notes.extend([unsaved] * bool(unsaved))
    return found


def _series_in(table: Table, options: Options) -> ParsedSeries:
    if options.time is None and not options.time_format:
        table = parts.months_as_rows(table) or table
    by = options.by
    labels = groups.labels_in(table, by) if by else np.zeros(len(table.written), int)
    if by:
        table = table._replace(values=table.values.drop(columns=by, errors="ignore"))
        table = table._replace(is_word=table.is_word[table.values.columns])
    times = _times(table, options, labels)
    columns = times.source.columns
    which = f"The time is {listed(list(map(quoted, columns)))}." if columns else _COUNTED
    notes = [which, *times.notes, *table.notes]
    values = values_in(table, [*columns, by or ""], options.decimal, options.missing, notes)
    index = pd.Index(times.at, name=times.source.name)
    if by:
        index = pd.MultiIndex.from_arrays([pd.Index(labels, name=by), index])
    elif by is None and (names := groups.series_columns(table, times)):
        if not options.repeats:
            raise groups.which_series(names, table)
        notes.append(f"{groups.about_series(names, table)} They are read as one.")
    elif times.source.kind == "clock" and not clocks.runs_one_way(times.at):
        raise ValueError("The times of day do not run one way. Add a column with the date.")
    if index.has_duplicates and not options.repeats:
        groups.require_whole_time(table, times, index)
        raise groups.which_repeats(index, values.index, may_be_series=by is None)
    codes = {name: numbers.suspect_codes(column.to_numpy()) for name, column in values.items()}
    data, levels = values.set_axis(index), list(range(index.nlevels))
    data = data.groupby(level=levels).agg(options.repeats) if index.has_duplicates else data
    data = data.sort_index()
    data.attrs |= {"time_unit": "second"} if times.is_in_seconds else {}
    return ParsedSeries(data, notes, {name: found for name, found in codes.items() if found})


def _times(table: Table, options: Options, labels: np.ndarray) -> Times:
    def read(source: Source) -> Times:
        return times_in(source, table, options.date_order, options.decimal)

    if table.values.columns.empty:
        raise ValueError(NO_NUMBERS)
    given = options.time
    if given is None:
        if options.time_format:
            return read(choice.by_format(table, options.time_format))
        return choice.likeliest(table, read, labels)
    names = np.ravel(np.array(given, object)).tolist()
    if names in ([], [""]):
        return choice.counted(table, labels)
    return read(choice.chosen(table, names, options.time_format))
