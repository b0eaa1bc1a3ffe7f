"""A file of either kind: its table, and its first lines as they stand."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pnsde_core import encoding
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout import cells, workbooks
from pnsde_core.series.layout.cells import MAX_BYTES, Cells
from pnsde_core.series.layout.table import NoTable, Table, table_in

_WIDEST_LINE = 300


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


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def first_table(
    data: bytes, sheet: str | None, header: int | None, missing: Collection[str]
) -> Table:
    """A sheet with one column of values counts only if none has more."""
    narrow = None
    problem = NoTable("The workbook is empty. Give a column of times and a column of values.")
    for grid in _grids(data, sheet, header or 1):
        try:
            table = table_in(grid, header, missing)
        except NoTable as error:
            problem = NoTable(about_unsaved(grid.unsaved)) if grid.unsaved else error
            continue
        if len(table.values.columns) > 1 or (grid.unsaved and len(table.values) > 2):
            return table
        narrow = max(narrow or table, table, key=lambda each: len(each.values))
    if narrow is None:
        raise problem
    return narrow


def about_unsaved(places: tuple[str, ...]) -> str:
    others = f", like {len(places) - 1:,} others" * (len(places) > 1)
    return (
        f"The cell {places[0]} has a formula and no saved value{others}. Open the workbook in a "
        "spreadsheet, and save it again."
    )


def first_lines(data: bytes, sheet: str | None, count: int) -> list[str]:
    _require_readable(data)
    if is_workbook(data):
        lines = [" │ ".join(row) for row in workbooks.first_rows(data, sheet, count)]
    else:
        lines = encoding.decode(data).split("\n", count)[:count]
    return [line[:_WIDEST_LINE] for line in lines]


def _require_readable(data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise cells.past(f"{MAX_BYTES // 2**20} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls or a locked workbook. Save it as .xlsx or as CSV.")


def _grids(data: bytes, sheet: str | None, first_line: int) -> Iterator[Cells]:
    _require_readable(data)
    if is_workbook(data):
        return workbooks.sheets_in(data, sheet, first_line)
    return iter([cells.of_text(encoding.decode(data), first_line)])
