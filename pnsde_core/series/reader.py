"""This module defines `read_series`, which reads a file as a table of floats, indexed by time."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code, warn
from pnsde_core.findings import listed
from pnsde_core.series import groups, numbers
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout import files, wide
from pnsde_core.series.layout.table import Table
from pnsde_core.series.missing import Marks, Missing, about_zeros, has_suspect_zeros
from pnsde_core.series.times import choice, clocks, dates, parts, strays
from pnsde_core.series.times.source import Source, Times, times_in
from pnsde_core.series.values import NO_NUMBERS, values_in

TIME_COLUMN = Code("time-column")
ROWS_COUNTED = Code("rows-counted")
SUSPECT_CODE = Code("suspect-missing-code")
COLUMN_NUMBERS = Code("column-numbers")

_MAX_ZERO_NOTES = 4
_NUMBERED_AS_IN_FILE = COLUMN_NUMBERS.caution(
    "Columns with no name are numbered as in the file, where empty ones count too."
)


class Options(NamedTuple):
    """Options are the keyword arguments of `read_series`, which describes them."""

    time: str | Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    missing: Marks | Mapping[str, Marks] = ()
    sheet: str | None = None
    header: int | None = None
    time_format: str | None = None
    by: str | None = None


class ParsedSeries(NamedTuple):
    """This is the table that was read from a file, with what its reader should be told."""

    data: pd.DataFrame
    notes: list[str]  # How the file was read. The first says which column is the time.
    codes: dict[str, list[float]]  # By column, the values that look like codes for "missing".
    zeros: dict[str, str]  # By column, the note among `notes` on its many exact zeros.
    warnings: list[str]  # Each names a line whose time seems to be mistyped.


def read_series(
    path: str | os.PathLike[str] | IO[Any],
    *,
    time: str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    repeats: str | None = None,
    missing: float | str | Sequence[float | str] | Mapping[str, Any] = (),
    sheet: str | None = None,
    header: int | None = None,
    time_format: str | None = None,
    by: str | None = None,
) -> pd.DataFrame:
    """Read a time series from a delimited text file or an .xlsx workbook.

    The separator, the encoding, the header and the time's column are found from the file. A value
    that looks like a code for "missing", such as −999, gives a `UserWarning`, and so does a time
    that seems to be mistyped.

    Args:
        path: The file's path, or an open file.
        time: The name of the column with the times, or the names of several that hold them
            together. With "", the rows are counted from 0.
        date_order: The order within dates such as 01/02/03: "dmy", "mdy" or "ymd".
        decimal: The decimal mark: "." or ",".
        repeats: What to keep of rows that have the same time: "mean", "first" or "last".
        missing: Numbers or words that stand for a missing value, such as −999 or "BLQ". For one
            column alone, give a mapping such as `{"DV": 0}`, or text such as "DV=0".
        sheet: The name of the workbook's sheet. The default is the first that holds a table.
        header: The line with the columns' names, counted from 1, or 0 if there is none.
        time_format: The times' format in the codes of `strptime`, such as "%d.%m.%Y" or "%M:%S".
            Several columns are joined by a space. If it has no date, the times are in seconds.
            With "number", a time such as 2000.01 is a decimal number, and not a month.
        by: The column that tells several series apart. The index is then (series, time). With "",
            the rows are one series.

    Returns:
        A table of floats, with NaN for a missing value. Its index is the time, as numbers or dates,
        oldest first. Its `attrs["notes"]` says which column that is, and what was left out or
        assumed. If a time seems to be mistyped, `attrs["mistyped_times"]` maps the warning
        to it.

    Raises:
        ValueError: If the file cannot be read. Where it can be read in two ways, the message names
            the argument that settles it.
    """
    options = Options(time, date_order, decimal, repeats, missing, sheet, header, time_format, by)
    parsed = parse(files.contents(path), options)
    for name, codes in parsed.codes.items():
        message = f"{about_codes(name, codes)} If so, pass missing={ {name: codes} }."
        warn([SUSPECT_CODE.caution(message)], UserWarning)
    warn(parsed.warnings, UserWarning)
    # A program may still name the columns by the other numbers.
    warn([note for note in parsed.notes if note is _NUMBERED_AS_IN_FILE], UserWarning)
    # The notes are plain strings, so that a pickled table opens without this package.
    parsed.data.attrs["notes"] = list(map(str, parsed.notes))
    return parsed.data


def about_time(columns: list[str]) -> Caution:
    """Return the note that says which columns hold the time, or that none does."""
    if not columns:
        return ROWS_COUNTED.caution("No column is the time, so the rows are counted from 0.")
    return TIME_COLUMN.caution(f"The time is {listed(list(map(quoted, columns)))}.")


def about_codes(column: str, codes: list[float]) -> Caution:
    """Return the caution that these values in a column may stand for a missing one."""
    values = " and ".join(f"{code:g}" for code in codes)
    return SUSPECT_CODE.caution(
        f"In {quoted(column)}, {values} looks like a code for a missing value."
    )


def parse(data: bytes, options: Options) -> ParsedSeries:
    """Read a series from a file's bytes, by `table_in` and then `series_in`."""
    return series_in(table_in(data, options), options)


def table_in(data: bytes, options: Options) -> Table:
    """Find the table in a file. Only `sheet`, `header` and the words in `missing` affect it."""
    header = options.header
    header = None if header is None else validation.whole_number("header", header, least=0)
    return files.first_table(data, options.sheet, header, Missing.of(options.missing))


def series_in(table: Table, options: Options) -> ParsedSeries:
    """Read the times and the values of a table, as the options say."""
    choices = {"date_order": dates.ORDERS, "decimal": numbers.DECIMALS, "repeats": groups.REPEATS}
    for name, valid in choices.items():
        if (chosen := getattr(options, name)) is not None:
            validation.one_of(name, chosen, valid)
    if not isinstance(options.time_format, str | None):
        raise ValueError(f"time_format must be text, such as '%M:%S'; got {options.time_format!r}.")
    unsaved = files.about_unsaved(table.cells.unsaved) if table.cells.unsaved else ""
    try:
        parsed = _series_in(table, options)
    except ValueError as error:
        if unsaved and not isinstance(error, Ambiguous):
            raise ValueError(f"{unsaved} As it is: {error}") from error
        raise
    if unsaved:
        parsed.notes.append(unsaved)
    return parsed


def _series_in(table: Table, options: Options) -> ParsedSeries:
    table, by = _numbered(table, options), options.by
    if options.time is None and not options.time_format:
        table = parts.months_as_rows(table) or table
    if options.time is None and (stacked := wide.times_as_rows(table, by)):
        table, by = stacked
        options = options._replace(time=wide.TIME)
    labels = groups.labels_in(table, by) if by else np.zeros(len(table.written), int)
    if by:
        table = table._replace(values=table.values.drop(columns=by, errors="ignore"))
        table = table._replace(is_word=table.is_word[table.values.columns])
    times = _times(table, options, labels)
    columns = times.source.columns
    notes = [about_time(columns), *times.notes, *table.notes]
    values = values_in(
        table, [*columns, by or ""], options.decimal, Missing.of(options.missing), notes
    )
    index = pd.Index(times.at, name=times.source.name)
    if by:
        index = pd.MultiIndex.from_arrays([pd.Index(labels, name=by), index])
    elif by is None and (names := groups.series_columns(table, times)):
        if not options.repeats:
            raise groups.which_series(names, table)
        notes.append(groups.read_as_one(names, table))
    elif times.source.kind == "clock" and not clocks.runs_one_way(times.at):
        raise ValueError("The times of day do not run one way. Add a column with the date.")
    if index.has_duplicates and not options.repeats:
        groups.require_whole_time(table, times, index)
        raise groups.which_repeats(index, values.index, may_be_series=by is None)
    codes = {name: numbers.suspect_codes(column.to_numpy()) for name, column in values.items()}
    data, levels = values.set_axis(index), list(range(index.nlevels))
    data = data.groupby(level=levels).agg(options.repeats) if index.has_duplicates else data
    data = data.sort_index()
    if times.is_in_seconds:
        data.attrs["time_unit"] = "second"
    if warnings := strays.warnings_on(table, times, labels):
        data.attrs["mistyped_times"] = {str(message): time for message, time in warnings.items()}
    with_zeros = [name for name, column in values.items() if has_suspect_zeros(column.to_numpy())]
    zeros: dict[str, str] = {
        name: about_zeros(values[name]) for name in with_zeros[:_MAX_ZERO_NOTES]
    }
    codes = {name: suspects for name, suspects in codes.items() if suspects}
    return ParsedSeries(data, [*notes, *zeros.values()], codes, zeros, [*warnings])


def _numbered(table: Table, options: Options) -> Table:
    """Return the table with its unnamed columns numbered as the options number them.

    Earlier releases did not count empty columns. A program that names a column which exists only
    in that numbering gets it throughout.
    """
    if not (gapless := table.gapless_names):
        return table
    named = {*map(str, np.ravel(np.array(options.time, object))), options.by}
    if not named & (set(gapless.values()) - set(table.written)):
        return table._replace(notes=[*table.notes, _NUMBERED_AS_IN_FILE])
    note = (
        "Columns with no name are numbered without the empty ones, to suit the one that you chose."
    )
    written, values, is_word = (part.rename(columns=gapless) for part in table[:3])
    notes = [*table.notes, COLUMN_NUMBERS.caution(note)]
    return table._replace(written=written, values=values, is_word=is_word, notes=notes)


def _times(table: Table, options: Options, labels: np.ndarray) -> Times:
    """Read the time from the columns that the options name, or else from the likeliest ones."""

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
