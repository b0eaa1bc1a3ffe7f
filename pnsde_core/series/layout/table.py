"""This module finds the table in a grid: its rows of data, its columns and their names."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout.cells import Cells, require_size
from pnsde_core.series.layout.header import aligned, header_of
from pnsde_core.series.missing import Missing

SHEET_CHOSEN = Code("sheet-chosen")
FOOTER_LEFT_OUT = Code("footer-left-out")

_ALSO_NAMES = {word for word in patterns.MISSING if word.isalpha()}


class NoTable(ValueError):
    """This error says that a grid holds no table, so the next sheet may be tried."""


class Table(NamedTuple):
    """A table is the rows of data as text, indexed by line number, with "" for a missing value.

    Attributes:
        written: Every column, as the file has it.
        values: The columns that hold numbers, dates or times, in lower case.
        is_word: Which cells of `values` hold none of those.
        header: The header's line, or 0 if there is none.
        cells: The grid in which the table was found.
        notes: What was left out or assumed.
        gapless_names: The columns' names where they differ if empty columns are not counted.
    """

    written: pd.DataFrame
    values: pd.DataFrame
    is_word: pd.DataFrame
    header: int
    cells: Cells
    notes: list[str]
    gapless_names: Mapping[str, str]

    def rearranged(self, written: pd.DataFrame, value_columns: list[str], note: str) -> "Table":
        """Return the table with other rows and columns, and a note that says so."""
        values = written[value_columns].apply(lambda column: column.str.lower())
        is_word = values.ne("") & ~values.apply(lambda c: c.str.fullmatch(patterns.VALUE))
        return Table(written, values, is_word, self.header, self.cells, [*self.notes, note], {})


def table_in(cells: Cells, header_line: int | None, missing: Missing) -> Table:
    """Find the table between a grid's preamble and its footer."""
    grid = cells.grid
    lower = grid.apply(lambda column: column.str.lower())
    gaps = patterns.MISSING | missing.words()
    text = lower.mask(lower.isin(gaps | missing.words_of_any_column()), "")
    is_value = text.apply(lambda column: column.str.fullmatch(patterns.VALUE)).astype(bool)
    # A line with several months is a header, though a month's name is otherwise a value.
    names_months = text.isin(patterns.MONTHS).sum(axis=1) > 2
    if header_line and grid.index[-1] <= header_line:
        raise NoTable(f"No row comes after line {header_line}. Give the header's line, from 1.")
    is_value[names_months | (grid.index == header_line)] = False
    is_word = (text != "") & ~is_value
    is_full = _full_rows(is_value)
    value_columns = grid.columns[is_value[is_full].sum() > is_word[is_full].sum()]
    if value_columns.empty:
        raise NoTable(
            "No column holds numbers. Give a column of times and a column of values, separated by "
            "commas, semicolons, tabs or spaces."
        )
    faults = is_word[value_columns].sum(axis=1).where(is_full)
    first = _first_row(text[value_columns], is_value[value_columns], int(faults.argmin()))
    first = max(first, int(grid.index.searchsorted(header_line or 0, side="right")))
    is_data = is_value[value_columns[0]] | (is_full & ~is_word[value_columns[0]])
    if len(value_columns) == 1:
        is_data |= text[value_columns[0]].eq("") & grid[value_columns[0]].ne("")
    last = int(np.flatnonzero(is_data)[-1])
    header = header_of(cells, first, value_columns, header_line)
    body = grid.index[first : last + 1]
    # Files that were joined repeat their header.
    body = body[~(grid.loc[body] == header.names).all(axis=1)] if header.line else body
    require_size(len(body), 0, spare=0)
    given = aligned(header, grid.loc[body], cells)
    names = _names(given, given.index + 1)
    gapless = _names(given, pd.RangeIndex(1, len(given) + 1))
    own = {k: {str(mark).lower() for mark in missing.own_marks(names[k])} for k in names}
    # A word for one column is still a fault in the others.
    for k in names if any(own.values()) else ():
        is_fault = (text[k] == "") & ~lower[k].isin(gaps | own[k])
        text[k], is_word[k] = text[k].mask(is_fault, lower[k]), is_word[k] | is_fault

    notes = [*cells.notes, *header.notes]
    if cells.sheet:
        notes.insert(0, SHEET_CHOSEN.caution(f"Read from the sheet {quoted(cells.sheet)}."))
    if len(footer := grid.iloc[last + 1 :]):
        start = quoted(" ".join(footer.iloc[0]).strip())
        note = f"From line {footer.index[0]} on, {start}, there is no time: left out."
        notes.append(FOOTER_LEFT_OUT.caution(note))
    kept = [k for k in value_columns if k in names]
    if (
        len(value_columns) > 1
    ):  # Otherwise the rows may be counted, and one with no value counts too.
        body = body[(text.loc[body, kept] != "").any(axis=1)]
    shown = [k for k in names if k in kept or header.names[k] or text.loc[body, k].any()]
    is_gap = text.loc[body] == ""
    # Among names, NA is one too: that of Namibia, or of noradrenaline.
    for k in set(shown) - set(kept):
        if not is_gap[k].all() or patterns.names_series(names[k]):
            is_name = lower.loc[body, k].isin(_ALSO_NAMES - missing.words() - own[k])
            is_gap[k] &= ~is_name
    parts = (
        grid.loc[body].mask(is_gap, "")[shown],
        text.loc[body, kept],
        is_word.loc[body, kept],
    )
    written, values, words = (part.rename(columns=names) for part in parts)
    renumbered = {names[k]: gapless[k] for k in shown if names[k] != gapless[k]}
    return Table(written, values, words, header.line, cells, notes, renumbered)


def _full_rows(is_value: pd.DataFrame) -> pd.Series:
    """Return which rows have enough values to count as data.

    That is two, so that a long preamble has no say. It is one if the data have a single column,
    which shows in more values after the last row with two than there are such rows.
    """
    counts = is_value.sum(axis=1)
    has_two = counts >= 2
    trailing = counts[has_two.iloc[::-1].cumsum().iloc[::-1] == 0]
    if has_two.any() and trailing.sum() <= has_two.sum():
        return has_two
    return counts >= 1


def _first_row(text: pd.DataFrame, is_value: pd.DataFrame, clean: int) -> int:
    """Return the position of the first row of data, given that of the first `clean` row.

    Rows with a gap or a fault may come before the clean one, and are no header.
    """
    is_data = (is_value.any(axis=1) | (text == "").all(axis=1)).to_numpy()[:clean]
    first = int(np.flatnonzero(~is_data).max(initial=-1)) + 1
    if first and (text.iloc[first - 1, 1:] != "").all():
        return first
    # With no other header, the names may be numbers, as in `year,1,2`.
    untimed = np.flatnonzero(~is_value.iloc[first:clean, 0])
    return first + int(untimed.max(initial=-1)) + 1


def _names(header: pd.Series, positions: pd.Index) -> dict[int, str]:
    """Return a distinct name for each column. One with no name is called by its position."""
    names: dict[int, str] = {}
    for position, (k, given) in zip(positions, header.items(), strict=True):
        name = given or f"column {position}"
        names[k] = f"{name} (column {position})" if name in names.values() else name
    return names
