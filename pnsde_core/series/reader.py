"""`read_series`: a file as a table of floats, indexed by time."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series import dates, numbers, patterns, times
from pnsde_core.series.cells import MAX_BYTES, Cells, sheets_in
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.table import NoTable, Table, table_in

REPEATS = {"mean": "Take their mean", "first": "Keep the first", "last": "Keep the last"}


class Options(NamedTuple):
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    missing: tuple[float, ...] = ()
    sheet: str | None = None


class Series(NamedTuple):
    data: pd.DataFrame
    notes: list[str]  # How the file was read, where that is not obvious.
    codes: dict[str, list[float]]  # By column, the values that look like codes for "missing".


def read_series(
    path: str | os.PathLike[str] | IO[Any],
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    repeats: str | None = None,
    missing: float | Sequence[float] = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a delimited text file or an .xlsx workbook. A missing value is NaN.

    The index is the time, as numbers or dates, oldest first. `attrs["notes"]` lists what was left
    out or assumed. A value that looks like a code for "missing" gives a `UserWarning`. Where the
    file has two readings, the error names the argument that settles it.

    Args:
        path: The file's path, or an open file.
        time: The name of the column with the times.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        decimal: "." or ",".
        repeats: "mean", "first" or "last": what to keep of rows that have the same time.
        missing: Numbers that stand for a missing value, such as −999.
        sheet: The name of the workbook's sheet. By default the first that holds a table.
    """
    codes = tuple(validation.finite_array("missing", missing).ravel().tolist())
    found = parse(contents(path), Options(time, date_order, decimal, repeats, codes, sheet))
    for name, values in found.codes.items():
        message = f"{about_codes(name, values)} If so, pass missing={values}."
        warnings.warn(message, UserWarning, stacklevel=2)
    found.data.attrs["notes"] = found.notes
    return found.data


def about_codes(column: str, codes: list[float]) -> str:
    listed = " and ".join(f"{code:g}" for code in codes)
    return f"In {quoted(column)}, {listed} looks like a code for a missing value."


def contents(source: Any) -> bytes:
    if hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
        return data.encode(errors="replace") if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, or an open file; got {quoted(source)}.")
    try:
        with Path(source).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {source}: {error.strerror}. Check the path.") from error


def parse(data: bytes, options: Options) -> Series:
    choices = {"date_order": dates.ORDERS, "decimal": numbers.DECIMALS, "repeats": REPEATS}
    for name, valid in choices.items():
        if (chosen := getattr(options, name)) is not None:
            validation.one_of(name, chosen, valid)
    cells, (table, notes) = _first_table(data, options.sheet)
    table = table[(table != "").any(axis=1)]
    source = times.source_in(table, options.time)
    times.require_times(source, table)

    own = source.columns if source.kind == "number" else []
    numeric = [name for name in table if name not in source.columns and _is_numeric(table[name])]
    if other := [quoted(name) for name in table if name not in (*source.columns, *numeric)]:
        notes.append(f"Left out, as they are further dates or times: {', '.join(other[:10])}.")
    if not numeric:
        raise ValueError("The table has times, but no numbers. Add a column of values.")
    if any(table[name].str.endswith("%").any() for name in numeric):
        notes.append("Percentages are read as they stand: 5% is 5.")
    values = numbers.numbers_in(table[own + numeric], options.decimal, cells.delimiter)
    at = (
        values.pop(own[0]).to_numpy()
        if own
        else times.moments_in(source, options.date_order, notes)
    )
    times.require_order(source, at, list(table))
    values = values.mask(values.isin(options.missing))
    codes = {name: numbers.suspect_codes(column.to_numpy()) for name, column in values.items()}
    index = pd.Index(at, name=" ".join(source.columns))
    series = _without_repeats(values, index, options.repeats)
    return Series(series, notes, {name: found for name, found in codes.items() if found})


def _first_table(data: bytes, sheet: str | None) -> tuple[Cells, Table]:
    problem = NoTable("The workbook is empty. Give a column of times and a column of values.")
    for cells in sheets_in(data, sheet):
        try:
            table = table_in(cells)
        except NoTable as error:
            problem = error
            continue
        table.notes.extend([f"Read from the sheet {quoted(cells.sheet)}."] * bool(cells.sheet))
        return cells, table
    raise problem


def _is_numeric(cells: pd.Series) -> bool:
    given = cells[cells != ""]
    is_date = given.str.fullmatch(patterns.unnamed(patterns.DATE))
    return bool((given.str.fullmatch(patterns.NUMBER) & ~is_date).mean() > 0.5)


def _without_repeats(values: pd.DataFrame, index: pd.Index, repeats: str | None) -> pd.DataFrame:
    again = index.duplicated()
    if again.any() and repeats is None:
        lines = values.index[np.flatnonzero(index == index[again][0])]
        raise Ambiguous(
            f"Lines {lines[0]} and {lines[1]} have the same time, {index[again][0]}. In all, "
            f"{again.sum():,} of {len(index):,} times are repeated.",
            "repeats",
            REPEATS,
        )
    series = values.set_axis(index)
    return series.groupby(level=0).agg(repeats) if again.any() else series.sort_index()
