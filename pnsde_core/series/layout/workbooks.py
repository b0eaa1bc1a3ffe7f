"""This module reads the sheets of an .xlsx workbook as grids of text."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pnsde_core.series.errors import quoted
from pnsde_core.series.layout import cells
from pnsde_core.series.layout.cells import MAX_BYTES, MAX_LINES, Cells

_MAX_UNPACKED = 8 * MAX_BYTES  # A small archive can unpack to more than the memory holds.
_MAX_TITLES = 20  # An error lists this many sheets.
# A date this few years after the workbook's epoch is an elapsed time. The number is empirical, and
# trades the longest duration against the earliest date that a column of times can hold.
_ELAPSED_YEARS = 5
# This matches a formula with no saved value in a sheet's XML.
_NO_VALUE = re.compile(rb"</(\w+:)?f>\s*<(/|(\w+:)?v\s*(/>|></))")


def sheets_in(data: bytes, name: str | None, first_line: int) -> Iterator[Cells]:
    """Yield the cells of the sheet with this name, or else of each visible sheet that has any."""
    with _opened(data) as book:
        sheets = _sheets(book, name)
        for sheet in sheets:
            rows = _rows_of(sheet, first_line)
            _restore_elapsed(rows, book.epoch)
            texts = {number: list(map(_as_text, row)) for number, row in rows.items()}
            comments = {n: row for n, row in texts.items() if cells.COMMENT.match(row[0])}
            if kept := {n: row for n, row in texts.items() if n not in comments}:
                columns = itertools.zip_longest(*kept.values(), fillvalue="")
                grid = cells.trimmed(pd.DataFrame(dict(enumerate(columns)), list(kept), dtype=str))
                title = sheet.title if len(sheets) > 1 else ""
                yield Cells(grid, None, comments, title, unsaved=_unsaved(data, sheet))


def first_rows(data: bytes, name: str | None, count: int) -> list[list[str]]:
    """Return the first rows of the named sheet or the first visible one, for a preview."""
    with _opened(data) as book:
        for sheet in _sheets(book, name):
            sheet.reset_dimensions()
            rows = map(
                _without_empty_end, itertools.islice(sheet.iter_rows(values_only=True), count)
            )
            return [["" if value is None else str(value) for value in row] for row in rows]
    return []


@contextlib.contextmanager
def _opened(data: bytes, *, data_only: bool = True) -> Iterator[Any]:
    """Open a workbook to be read row by row. pandas would fill the rectangle up to a stray cell."""
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).filelist
        if sum(part.file_size for part in parts) > _MAX_UNPACKED:
            raise cells.past_limit(f"{_MAX_UNPACKED // 2**20} MB when unpacked")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About its styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        yield book
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, EOFError) as error:
        raise ValueError(
            "This is a zip archive, but no workbook that can be read. Unpack it, or save the table "
            "again as .xlsx or CSV."
        ) from error


def _sheets(book: Any, name: str | None) -> list[Any]:
    """Return the sheet with this name, or all visible sheets if there is no name."""
    if name is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not (found := [sheet for sheet in book.worksheets if sheet.title == name]):
        titles = ", ".join(map(quoted, book.sheetnames[:_MAX_TITLES]))
        raise ValueError(f"The workbook has no sheet {quoted(name)}. Choose from {titles}.")
    return found


def _rows_of(sheet: Any, first_line: int) -> dict[int, list[Any]]:
    """Return the values of each row that is not empty, by its number."""
    sheet.reset_dimensions()  # Some programs write wrong ones.
    rows, width = {}, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number >= first_line and (row := _without_empty_end(values)):
            rows[number], width = row, max(width, len(row))
        cells.require_size(len(rows) if number <= MAX_LINES else number, width)
    return rows


def _without_empty_end(values: Any) -> list[Any]:
    row = list(values)
    while row and row[-1] in (None, ""):
        row.pop()
    return row


def _restore_elapsed(rows: dict[int, list[Any]], epoch: datetime.datetime) -> None:
    """Turn dates in a column of times back into durations, in place.

    openpyxl gives a time of 24 hours or more as a date in the workbook's first years.
    """
    from openpyxl.utils.datetime import to_excel

    timed = {k for row in rows.values() for k, v in enumerate(row) if type(v) is datetime.time}
    for k, row in itertools.product(timed, rows.values()):
        value = row[k] if k < len(row) else None
        if isinstance(value, datetime.datetime) and value.year < epoch.year + _ELAPSED_YEARS:
            row[k] = datetime.timedelta(seconds=round(86400 * to_excel(value, epoch), 3))


def _unsaved(data: bytes, sheet: Any) -> tuple[str, ...]:
    """Return the addresses of the cells that have a formula and no saved value.

    openpyxl gives formulas or their saved values, and never both, so this reads the sheet twice.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = (name for name in archive.namelist() if "worksheets/" in name)
    if not any(_NO_VALUE.search(archive.read(name)) for name in parts):
        return ()
    with _opened(data, data_only=False) as book:
        formulas = book[sheet.title]
        formulas.reset_dimensions()
        pairs = itertools.chain.from_iterable(map(zip, formulas.iter_rows(), sheet.iter_rows()))
        # A formula whose saved value is an empty text has the type "str".
        return tuple(
            formula.coordinate
            for formula, saved in pairs
            if formula.data_type == "f" and saved.value is None and saved.data_type != "str"
        )


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, it can only be read with a decimal point.
        return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days, {value - datetime.timedelta(value.days)}"
    return "" if value is None else str(value)
