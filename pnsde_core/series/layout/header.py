"""This module finds the line that names the columns, and which name stands over which column."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.findings import listed
from pnsde_core.series import patterns
from pnsde_core.series.layout.cells import COMMENT, SPACES, Cells

ROW_NAMES = "row names"

HEADER_CHOSEN = Code("header-chosen")
UNITS_LEFT_OUT = Code("units-left-out")
UNNAMED_ROW_NAMES = Code("unnamed-row-names")

_UNIT = re.compile(
    r"[\[(].*[\])]|[%°$€£].*|[mkµ]?[smgVA]|sec|min|h|(second|minute|hour|day|year)s|yr|Hz|K|-|\w+/\w+"
)
_LABEL = re.compile("(?i)tickers?|symbols?|units?|codes?|type|format")
# The header is sought in this many lines above the data. The number is empirical, and trades
# missing it above many lines of units against taking a line of the preamble for it.
_MOST_LINES = 8
# These weights score a line as the header. They are empirical, and trade the signs of a header
# against those of a line of units, codes or settings.
_HAS_TIME, _IS_FILLED, _ALL_DIFFER, _IS_NO_NAMES, _HAS_NUMBER = 2, 2, 1.5, -3, -1
_CLEAR_LEAD = 1  # If the best line leads by less, a note says which one was taken.


class Header(NamedTuple):
    """A header is the columns' names, with the line that they are from and notes on its choice."""

    names: pd.Series  # They are indexed like the grid's columns, with "" for no name.
    line: int  # It is 0 if there is no header.
    notes: list[str]


def header_of(cells: Cells, first: int, value_columns: pd.Index, line: int | None) -> Header:
    """Return the header of data that begin at row `first` of the grid.

    `line` is the user's choice: a line number, 0 for no header, or None to take the likeliest line.
    """
    grid, no_names = cells.grid, pd.Series("", cells.grid.columns)
    if line == 0:
        return Header(no_names, 0, [])
    above, comments = grid.iloc[:first], _wide_comments(cells, grid.index[first], line)
    if line is not None:
        rows = pd.concat([above, comments])
        if line not in rows.index:
            raise ValueError(
                f"Line {line} has no names. Give the header's line, counted from 1, or 0 for none."
            )
        return Header(rows.loc[line], line, _left_out(above.index[above.index > line], line))
    later = value_columns.difference(grid.columns[:1])  # A title stands in the first column.
    named = above[(above[later if len(later) else value_columns] != "").any(axis=1)]
    numbered = comments[comments.iloc[:, 0] == "#"]
    named = pd.concat([named, numbered]).sort_index() if len(named) else comments
    if named.empty:
        return Header(no_names, 0, [])
    # Only the last run of adjacent lines counts, as a title often has an empty line under it.
    named = named[named.index[-1] - named.index == np.arange(len(named))[::-1]].tail(_MOST_LINES)
    scores = named[value_columns].apply(_header_score, axis=1)
    line = int(scores.iloc[::-1].idxmax())
    names, below = _told_apart(named, line, value_columns), named.index[named.index > line]
    last = above.iloc[-1] if first else no_names
    if patterns.names_time(last.iloc[0]) and not last.iloc[1:].any():
        names.iloc[0] = last.iloc[0]  # pandas writes the index's name on a line of its own.
    notes = _left_out(below, line)
    if not notes and len(named) > 1 and -scores.nlargest(2).diff().iloc[-1] < _CLEAR_LEAD:
        notes = [HEADER_CHOSEN.caution(f"The names are from line {line}.")]
    return Header(names, line, notes)


def aligned(header: Header, body: pd.DataFrame, cells: Cells) -> pd.Series:
    """Return the name over each column that is to be kept, leaving out a column of row numbers.

    Rows whose cells may have slipped into the wrong columns are refused.
    """
    names, filled, delimiter = header.names, body != "", cells.delimiter
    used = filled.any()
    if delimiter == SPACES and (short := ~filled.loc[:, used].all(axis=1)).any():
        raise ValueError(
            f"Line {short.idxmax()} has fewer cells than others, and with spaces between them it "
            "is not clear which is missing. Write NA there, or separate the cells by commas."
        )
    counts_rows = body.iloc[:, 0].tolist() in (
        [str(n + k) for n in range(len(body))] for k in (0, 1)
    )
    named = names[names != ""]
    if len(named) and (beyond := used & (used.index > named.index[-1])).any():
        if beyond.sum() == 1 and filled.iloc[:, -1].any():
            is_clock = patterns.always(body.iloc[:, 1].str.lower(), patterns.CLOCK)
            if delimiter == SPACES and is_clock and not cells.opens_quoted:
                # The space between a date and its time of day made two cells under one name.
                return pd.Series([names.iloc[0], "", *names.iloc[1:-1]], names.index)
            if _has_row_names(names.iloc[0], body, cells, counts_rows=counts_rows):
                note = "The header has no name over the row names, as R writes it."
                header.notes.append(UNNAMED_ROW_NAMES.caution(note))
                shifted = pd.Series([ROW_NAMES, *names.iloc[:-1]], names.index)
                return shifted.iloc[1:] if counts_rows else shifted
        is_value = body.loc[:, beyond].map(patterns.is_value).any(axis=1)
        if delimiter in (",", SPACES) and is_value.any():
            raise ValueError(
                f"Line {is_value.idxmax()} has more cells than the header has names, as when a "
                "number holds the separator. Name every column, or separate them by semicolons."
            )
    if delimiter == SPACES and len(named) > used.sum():
        return _regrouped(named, used)
    return names.iloc[1:] if counts_rows and len(named) > 1 and not names.iloc[0] else names


def _wide_comments(cells: Cells, before: int, chosen: int | None) -> pd.DataFrame:
    """Return the comments above the data that have a cell for each column, as rows of the grid.

    The `chosen` line is always among them. A comment mark in a cell of its own may be a name.
    """
    columns, rows = cells.grid.columns, {}
    width = int(columns[-1]) + 1
    for line, (mark, *rest) in cells.comments.items():
        name = COMMENT.sub("", mark, count=1) if COMMENT.match(mark) else mark
        is_alone = not name and (
            cells.delimiter == SPACES or (cells.delimiter, len(rest)) == ("\t", width)
        )
        row = rest if is_alone else [name or mark, *rest]
        is_wide = len(row) == width or (
            len(row) > width and (row[0] == "#" or not any(row[width:]))
        )
        has_names = any(row[1:] if width > 1 else row)
        if line == chosen or (line < before and is_wide and has_names):
            rows[line] = [(row + [""] * width)[k] for k in columns]
    return pd.DataFrame(rows.values(), list(rows), columns, dtype=str)


def _header_score(row: pd.Series) -> float:
    """Score how much a line looks like the header.

    Names fill the line, differ, and include the time's. Units, codes and settings do not.
    """
    cells = row.tolist()
    rest = cells[1:] if len(cells) > 1 else cells
    is_timed = any(map(patterns.names_time, cells))
    is_units = all(_UNIT.fullmatch(cell) for cell in rest if cell) and (
        not cells[0] or bool(_UNIT.fullmatch(cells[0]))
    )
    is_setting = any(
        re.fullmatch(patterns.unnamed(patterns.MOMENT), c) or ":" in c[1:3] for c in rest
    )
    signs = [
        (_HAS_TIME, is_timed),
        (_IS_FILLED, all(rest)),
        (_ALL_DIFFER, len(set(cells)) == len(cells)),
        (_IS_NO_NAMES, is_units or is_setting or _LABEL.fullmatch(cells[0])),
        (_HAS_NUMBER, any(re.fullmatch(patterns.NUMBER, cell) for cell in cells)),
    ]
    return float(sum(weight for weight, holds in signs if holds))


def _told_apart(rows: pd.DataFrame, line: int, value_columns: pd.Index) -> pd.Series:
    """Return a line's names. Those that repeat take on a neighbouring line's, as `Close AAPL`."""
    names = rows.loc[line].copy()
    is_repeated = names.index.isin(value_columns) & names.duplicated(keep=False) & (names != "")
    for other in rows.index.intersection([line + 1, line - 1]):
        joined = (names + " " + rows.loc[other]).str.strip()
        if not joined[is_repeated].duplicated().any():
            return names.mask(is_repeated, joined)
    return names


def _left_out(lines: pd.Index, line: int) -> list[str]:
    """Return a note on the lines between the header and the data, if there are any."""
    if lines.empty:
        return []
    noun = "lines" if len(lines) > 1 else "line"
    which = f"{noun} {listed(list(map(str, lines[:_MOST_LINES])))}"
    note = f"The names are from line {line}. Left out, as units or codes: {which}."
    return [UNITS_LEFT_OUT.caution(note)]


def _has_row_names(first_name: str, body: pd.DataFrame, cells: Cells, *, counts_rows: bool) -> bool:
    """Return whether the rows have a cell too many because the first one names the row.

    The other cause of a cell too many is a number that holds the separator.
    """
    first, second = (body.iloc[:, k].str.lower() for k in (0, 1))
    is_timed, is_number = patterns.names_time(first_name), patterns.mostly(first, patterns.NUMBER)
    if not (first_name and first.is_unique) or (
        is_timed and patterns.mostly(first, patterns.MOMENT)
    ):
        return False
    if counts_rows and is_timed and not patterns.matches(second, patterns.NUMBER).any():
        return True
    return cells.opens_quoted or (
        cells.delimiter in (SPACES, "\t") and (counts_rows or not is_number)
    )


def _regrouped(words: pd.Series, used: pd.Series) -> pd.Series:
    """Return the names of a header between spaces that has more words than there are columns.

    `Time (s)` is two words and one name. Any other excess marks a title, which gives no names.
    """
    names = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(words))
    return pd.Series(names if len(names) == used.sum() else "", used.index[used])
