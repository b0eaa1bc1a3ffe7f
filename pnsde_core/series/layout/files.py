"""This module opens a text file or a workbook, and returns its table or its first lines."""

import os
from collections.abc import Iterator
from typing import Any

from pnsde_core import encoding
from pnsde_core.cautions import Caution, Code
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout import cells, instruments, wide, workbooks
from pnsde_core.series.layout.cells import MAX_BYTES, Cells
from pnsde_core.series.layout.table import NoTable, Table, table_in
from pnsde_core.series.missing import Missing

UNSAVED_FORMULA = Code("unsaved-formula")

_WIDEST_LINE = 300  # A preview shows this many characters of a line.


def contents(source: Any) -> bytes:
    """Return the bytes of a path or an open file, up to one more than the limit allows."""
    if hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
        return data.encode(errors="replace") if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, or an open file; got {quoted(source)}.")
    return encoding.first_bytes(source, MAX_BYTES + 1)


def is_workbook(data: bytes) -> bool:
    """Return whether the file is a zip archive, as an .xlsx workbook is."""
    return data.startswith(b"PK\x03\x04")


def first_table(data: bytes, sheet: str | None, header: int | None, missing: Missing) -> Table:
    """Return the table in a text file, or the first table among a workbook's sheets.

    A sheet with only one column of values is taken only if no sheet has more.
    """
    narrow = None
    problem = NoTable("The workbook is empty. Give a column of times and a column of values.")
    for grid in map(instruments.without_settings, _grids(data, sheet, header or 1)):
        try:
            table = table_in(
                grid, wide.line_of_times(grid.grid) if header is None else header, missing
            )
        except NoTable as error:
            problem = NoTable(about_unsaved(grid.unsaved)) if grid.unsaved else error
            continue
        if len(table.values.columns) > 1 or (grid.unsaved and len(table.values) > 2):
            return table
        narrow = max(narrow or table, table, key=lambda each: len(each.values))
    if narrow is None:
        raise problem
    return narrow


def about_unsaved(places: tuple[str, ...]) -> Caution:
    """Return the caution that the cells at these addresses have a formula and no value."""
    others = f", like {len(places) - 1:,} others" if len(places) > 1 else ""
    return UNSAVED_FORMULA.caution(
        f"The cell {places[0]} has a formula and no saved value{others}. Open the workbook in a "
        "spreadsheet, and save it again."
    )


def first_lines(data: bytes, sheet: str | None, count: int) -> list[str]:
    """Return the file's first lines as they stand, for a preview."""
    _require_readable(data)
    if is_workbook(data):
        lines = [" │ ".join(row) for row in workbooks.first_rows(data, sheet, count)]
    else:
        lines = encoding.decode(data).split("\n", count)[:count]
    return [line[:_WIDEST_LINE] for line in lines]


def _require_readable(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise cells.past_limit(f"{MAX_BYTES // 2**20} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls or a locked workbook. Save it as .xlsx or as CSV.")


def _grids(data: bytes, sheet: str | None, first_line: int) -> Iterator[Cells]:
    _require_readable(data)
    if is_workbook(data):
        return workbooks.sheets_in(data, sheet, first_line)
    text = encoding.decode(data)
    if text.startswith(instruments.LABVIEW):
        return iter([instruments.of_labview(cells.of_text(text, 1))])
    return iter([cells.of_text(text, first_line)])
