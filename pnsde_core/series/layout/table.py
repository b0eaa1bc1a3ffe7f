"""Find the table in a grid: its rows of data, its columns of values and their names."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.series import patterns
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout.cells import Cells, require_size
from pnsde_core.series.layout.header import aligned, header_of


class NoTable(ValueError):
    pass


class Table(NamedTuple):
    """Text by line number, with "" for a missing value."""

    written: pd.DataFrame  # Every column, as the file has it.
    values: pd.DataFrame  # The columns that hold numbers, dates or times, in lower case.
    is_word: pd.DataFrame  # Their cells that hold none of those.
    header: int  # Its line, or 0.
    cells: Cells
    notes: list[str]


def table_in(cells: Cells, header_line: int | None, missing: Collection[str]) -> Table:
    grid = cells.grid
    text = grid.apply(lambda column: column.str.lower())
    text = text.mask(text.isin(patterns.MISSING | {word.lower() for word in missing}), "")
    is_value = text.apply(lambda column: column.str.fullmatch(patterns.VALUE)).astype(bool)
    is_names = text.isin(patterns.MONTHS).sum(axis=1) > 2
    if header_line and grid.index[-1] <= header_line:
        raise NoTable(f"No row comes after line {header_line}. Give the header's line, from 1.")
    is_value[is_names | (grid.index == header_line)] = False
    is_word = (text != "") & ~is_value
    rich = _rich_rows(is_value)
    valued = grid.columns[is_value[rich].sum() > is_word[rich].sum()]
    if valued.empty:
        raise NoTable(
            "No column holds numbers. Give a column of times and a column of values, separated by "
            "commas, semicolons, tabs or spaces."
        )
    faults = is_word[valued].sum(axis=1).where(rich)
    first = _first_row(text[valued], is_value[valued], int(faults.argmin()))
    first = max(first, int(grid.index.searchsorted(header_line or 0, side="right")))
    is_data = is_value[valued[0]] | (rich & ~is_word[valued[0]])
    if len(valued) == 1:
        is_data |= text[valued[0]].eq("") & grid[valued[0]].ne("")
    last = int(np.flatnonzero(is_data)[-1])
    header = header_of(cells, first, valued, header_line)
    body = grid.index[first : last + 1]
    body = body[~(grid.loc[body] == header.names).all(axis=1)] if header.line else body
    require_size(len(body), 0, spare=0)
    names = _names(aligned(header, grid.loc[body], cells))

    notes = [f"Read from the sheet {quoted(cells.sheet)}."] * bool(cells.sheet) + header.notes
    if len(footer := grid.iloc[last + 1 :]):
        start = quoted(" ".join(footer.iloc[0]).strip())
        notes.append(f"From line {footer.index[0]} on, {start}, there is no time: left out.")
    kept = [k for k in valued if k in names]
    if len(valued) > 1:  # Otherwise the rows may be counted, and one with no value counts too.
        body = body[(text.loc[body, kept] != "").any(axis=1)]
    shown = [k for k in names if k in kept or header.names[k] or text.loc[body, k].any()]
    parts = (
        grid.mask(text == "", "").loc[body, shown],
        text.loc[body, kept],
        is_word.loc[body, kept],
    )
    written, values, words = (part.rename(columns=names) for part in parts)
    return Table(written, values, words, header.line, cells, notes)


def _rich_rows(is_value: pd.DataFrame) -> pd.Series:
    """Those with two values, so that a long preamble has no say. Or with one, if the data have."""
    counts = is_value.sum(axis=1)
    since_two = counts[(counts >= 2).iloc[::-1].cumsum().iloc[::-1] == 0]
    return counts >= (
        1 if since_two.sum() > max(1, (counts >= 2).sum()) else min(2, counts.max()) or 1
    )


def _first_row(text: pd.DataFrame, is_value: pd.DataFrame, clean: int) -> int:
    """Rows with a gap or a fault may come before the first clean one, and are no header."""
    is_data = (is_value.any(axis=1) | (text == "").all(axis=1)).to_numpy()[:clean]
    first = int(np.flatnonzero(~is_data).max(initial=-1)) + 1
    if first and (text.iloc[first - 1, 1:] != "").all():
        return first
    # With no other header, the names may be numbers, as in `year,1,2`.
    untimed = np.flatnonzero(~is_value.iloc[first:clean, 0])
    return first + int(untimed.max(initial=-1)) + 1


def _names(header: pd.Series) -> dict[int, str]:
    names: dict[int, str] = {}
    for position, (k, given) in enumerate(header.items(), 1):
        name = given or f"column {position}"
        names[k] = f"{name} (column {position})" if name in names.values() else name
    return names
