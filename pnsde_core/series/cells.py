"""A file's bytes as a grid of trimmed text, indexed by line number."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pnsde_core import encoding
from pnsde_core.series.errors import quoted
from pnsde_core.series.patterns import MISSING, is_value

MAX_BYTES = 20 * 2**20
MAX_ROWS = 200_000
MAX_COLUMNS = 200
MAX_CELLS = 5_000_000
MAX_PREAMBLE = 1000  # Lines above the data.

SPACES = " "

_MAX_UNPACKED = 8 * MAX_BYTES
_MAX_LINES = 2**20  # With the empty ones, of which a spreadsheet can save this many.
_LONGEST_CELL = 200
_SAMPLE = 200
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # The first wins a tie.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?A|NV|DIV|VALUE|NUM|REF)|%|//)+\s*')


class Cells(NamedTuple):
    grid: pd.DataFrame
    delimiter: str | None  # None for a workbook.
    comments: dict[int, list[str]]  # By line. One may be the header.
    sheet: str = ""


def sheets_in(data: bytes, name: str | None) -> Iterator[Cells]:
    """One grid for a text file, and one for each sheet of a workbook."""
    if len(data) > MAX_BYTES:
        raise _past(f"{MAX_BYTES // 2**20} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls or a locked workbook. Save it as .xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _of_workbook(data, name)
    return iter([_of_text(encoding.decode(data))])


def require_size(rows: int, columns: int, *, spare: int = MAX_PREAMBLE) -> None:
    if rows > MAX_ROWS + spare:
        raise _past(f"{MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise _past(f"{MAX_COLUMNS} columns")
    if (rows - spare) * columns > MAX_CELLS:
        raise _past(f"{MAX_CELLS:,} cells")


def _past(limit: str) -> ValueError:
    return ValueError(
        f"The table is past the limit of {limit}. Keep only the columns and the period that you "
        "need, with one row for each time."
    )


def _of_text(text: str) -> Cells:
    if text.count("\n") > _MAX_LINES:
        raise _past(f"{MAX_ROWS:,} rows")
    lines, comments, number, position = dict[int, str](), dict[int, str](), 1, 0
    for found in re.finditer(r"[^\n]+", text):
        number, position = number + text.count("\n", position, found.start()), found.start()
        if marker := _COMMENT.match(line := found[0]):
            if len(comments) < MAX_PREAMBLE:
                comments[number] = line[marker.end() :]
        elif line.strip(" \t,;") and not re.fullmatch('"?sep=."?', line):
            lines[number] = line
            require_size(len(lines), 0)
    if not lines:
        raise ValueError("The file has no rows. Give a column of times and a column of values.")
    listed = list(lines.values())
    sample = [line[:5000] for line in listed[:: 1 + len(listed) // _SAMPLE]]
    delimiter = max(_DELIMITERS, key=lambda each: _share_of_values(sample, each))
    if delimiter == SPACES:
        listed = [re.sub(r"\s+", " ", line.strip()) for line in listed]
    # A quoted name may hold a line break.
    records = _joined(dict(zip(lines, listed, strict=True)), delimiter)
    width = 1 + max(re.sub('"[^"]*"', "", line).count(delimiter) for line in records.values())
    require_size(len(records), width)
    try:
        grid = pd.read_csv(
            io.StringIO("\n".join(records.values())),
            sep=delimiter,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).set_axis(list(records))
    except ValueError:
        raise ValueError("The file's quotation marks do not pair up. Remove them.") from None
    headers = {number: _split(line[:5000], delimiter) for number, line in comments.items()}
    return Cells(_trimmed(grid), delimiter, headers)


def _joined(lines: dict[int, str], delimiter: str) -> dict[int, str]:
    records: dict[int, list[str]] = {}
    opening, open_since = re.compile(f'(^|{re.escape(delimiter)}) *"[^"]*$'), 0
    for number, line in lines.items():
        records.setdefault(open_since or number, []).append(line)
        if line.count('"') % 2:
            open_since = number if not open_since and opening.search(line) else 0
    if open_since:
        raise ValueError(f"Line {open_since} opens a quotation that never closes. Mend it.")
    return {number: " ".join(parts) for number, parts in records.items()}


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == SPACES else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [" ".join(cell.split()) for cell in cells]


def _share_of_values(lines: list[str], delimiter: str) -> float:
    """How much of the text this delimiter leaves in cells that make sense."""
    good = 0.0
    for cells in (_split(line, delimiter) for line in lines):
        known = sum(len(c) for c in cells if c.lower() in MISSING or is_value(c[:_LONGEST_CELL]))
        good += (len(cells) > 1) * known / max(1, sum(map(len, cells)))
    # Spaces cut any text into pieces, some of which are numbers.
    return round(good / len(lines) * (0.6 if delimiter == SPACES else 1), 2)


def _trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    def trim(column: pd.Series) -> pd.Series:
        text = column.fillna("").str.replace("[\u200b\ufeff]", "", regex=True)
        if text.str.contains("[０-９]").any():
            text = text.str.translate(_FULL_WIDTH)
        text = text.str.replace("[ \t\n\xa0\u2009\u202f\u3000]+", " ", regex=True).str.strip()
        return text.where(text.str.len() <= _LONGEST_CELL, text.str.slice(0, _LONGEST_CELL) + "…")

    grid = grid.apply(trim)
    filled = grid != ""
    return grid.loc[filled.any(axis=1), filled.any(axis=0)]


def _of_workbook(data: bytes, name: str | None) -> Iterator[Cells]:
    # Row by row, as pandas would fill in the whole rectangle up to a stray cell.
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).filelist)
            > _MAX_UNPACKED
        ):
            raise _past(f"{_MAX_UNPACKED // 2**20} MB when unpacked")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About its styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if name is not None and not (shown := [s for s in book.worksheets if s.title == name]):
            titles = ", ".join(map(quoted, book.sheetnames[:20]))
            raise ValueError(f"The workbook has no sheet {quoted(name)}. Choose from {titles}.")
        for sheet in shown:
            if rows := _rows_of(sheet):
                width = max(map(len, rows.values()))
                padded = [row + [""] * (width - len(row)) for row in rows.values()]
                grid = pd.DataFrame(padded, index=list(rows), dtype=str)
                title = sheet.title if len(shown) > 1 else ""
                yield Cells(_trimmed(grid), None, {}, title)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, EOFError) as error:
        raise ValueError(
            "This is a zip archive, but no workbook that can be read. Unpack it, or save the table "
            "again as .xlsx or CSV."
        ) from error


def _rows_of(sheet: Any) -> dict[int, list[str]]:
    sheet.reset_dimensions()  # Some programs write wrong ones.
    rows, width = {}, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = list(map(_as_text, values))
        while row and not row[-1]:
            row.pop()
        if row and not _COMMENT.match(row[0]):
            rows[number], width = row, max(width, len(row))
        require_size(len(rows) if number <= _MAX_LINES else number, width)
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, it can only be read with a decimal point.
        return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.timedelta):
        return _as_text(value.total_seconds())
    return "" if value is None else str(value)
