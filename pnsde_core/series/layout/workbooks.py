"""This module reads the sheets of an .xlsx workbook as grids of text."""

import contextlib
import datetime
import io
import itertools
import lzma
import re
import warnings
import zipfile
import zlib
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
_LIKE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
# Strict Open XML differs from the usual form in its namespaces, which openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# A damaged file raises one of these, in the archive, its compression or its XML.
_DAMAGE = (
    *(zipfile.BadZipFile, EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError),
    *(LookupError, SyntaxError, TypeError, UnicodeError),
)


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
                floats = (str(v) for row in rows.values() for v in row if isinstance(v, float))
                pointed = frozenset(filter(_LIKE_THOUSANDS.fullmatch, floats))
                yield Cells(
                    grid, None, comments, title, unsaved=_unsaved(data, sheet), floats=pointed
                )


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
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.filelist) > _MAX_UNPACKED:
            raise cells.past_limit(f"{_MAX_UNPACKED // 2**20} MB when unpacked")
        if "_rels/.rels" in archive.namelist() and _STRICT.search(archive.read("_rels/.rels")):
            data = _with_usual_namespaces(archive)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About its styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        if not book.sheetnames:  # openpyxl skips a sheet whose part is lost.
            raise zipfile.BadZipFile
        yield book
    except _DAMAGE as error:
        raise ValueError(
            "This is a zip archive, but no workbook, or a damaged one. Unpack it, or save the "
            "table again as .xlsx or CSV."
        ) from error


def _with_usual_namespaces(strict: zipfile.ZipFile) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as usual:
        for name in dict.fromkeys(strict.namelist()):
            usual.writestr(name, _STRICT.sub(_USUAL, strict.read(name)))
    return file.getvalue()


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
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days, {value - datetime.timedelta(value.days)}"
    return "" if value is None else str(value)
