"""Which line names the columns, and which name stands over which."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.findings import listed
from pnsde_core.series import patterns
from pnsde_core.series.layout.cells import COMMENT, SPACES, Cells

ROW_NAMES = "row names"

_UNIT = re.compile(
    r"[\[(].*[\])]|[%°$€£].*|[mkµ]?[smgVA]|sec|min|h|(second|minute|hour|day|year)s|yr|Hz|K|-|\w+/\w+"
)
_LABEL = re.compile("(?i)tickers?|symbols?|units?|codes?|type|format")
_MOST_LINES = 8


class Header(NamedTuple):
    names: pd.Series  # By the grid's columns. Empty where there is none.
    line: int  # 0 if there is none.
    notes: list[str]


def header_of(cells: Cells, first: int, valued: pd.Index, line: int | None) -> Header:
    """For data that begin at row `first` of the grid."""
    grid, none = cells.grid, pd.Series("", cells.grid.columns)
    if line == 0:
        return Header(none, 0, [])
    above, remarks = grid.iloc[:first], _commented(cells, grid.index[first], line)
    if line is not None:
        rows = pd.concat([above, remarks])
        if line not in rows.index:
            raise ValueError(
                f"Line {line} has no names. Give the header's line, counted from 1, or 0 for none."
            )
        return Header(rows.loc[line], line, _left_out(above.index[above.index > line], line))
    later = valued.difference(grid.columns[:1])  # A title stands in the first column.
    named = above[(above[later if len(later) else valued] != "").any(axis=1)]
    counted = remarks[remarks.iloc[:, 0] == "#"]
    named = pd.concat([named, counted]).sort_index() if len(named) else remarks
    if named.empty:
        return Header(none, 0, [])
    # The lines that follow each other up to the last. A title often has an empty one under it.
    named = named[named.index[-1] - named.index == np.arange(len(named))[::-1]].tail(_MOST_LINES)
    scores = named[valued].apply(_likelihood_of_names, axis=1)
    line = int(scores.iloc[::-1].idxmax())
    names, below = _told_apart(named, line, valued), named.index[named.index > line]
    last = above.iloc[-1] if first else none
    if patterns.names_time(last.iloc[0]) and not last.iloc[1:].any():
        names.iloc[0] = last.iloc[0]  # pandas writes the index's name on a line of its own.
    is_open = len(named) > 1 and scores.nlargest(2).diff().iloc[-1] > -1
    return Header(names, line, _left_out(below, line) or [_from(line)] * bool(is_open))


def aligned(header: Header, body: pd.DataFrame, cells: Cells) -> pd.Series:
    """The name over each column that is to be kept. Refuses rows whose cells may have slipped."""
    names, filled, delimiter = header.names, body != "", cells.delimiter
    used = filled.any()
    if delimiter == SPACES and (short := ~filled.loc[:, used].all(axis=1)).any():
        raise ValueError(
            f"Line {short.idxmax()} has fewer cells than others, and with spaces between them it "
            "is not clear which is missing. Write NA there, or separate the cells by commas."
        )
    counts = body.iloc[:, 0].tolist() in ([str(n + k) for n in range(len(body))] for k in (0, 1))
    named = names[names != ""]
    if len(named) and (beyond := used & (used.index > named.index[-1])).any():
        if beyond.sum() == 1 and filled.iloc[:, -1].any():
            is_clock = patterns.always(body.iloc[:, 1].str.lower(), patterns.CLOCK)
            if delimiter == SPACES and is_clock and not cells.opens_quoted:
                return pd.Series([names.iloc[0], "", *names.iloc[1:-1]], names.index)
            if _has_row_names(names.iloc[0], body, cells, counts=counts):
                header.notes.append("The header has no name over the row names, as R writes it.")
                shifted = pd.Series([ROW_NAMES, *names.iloc[:-1]], names.index)
                return shifted.iloc[1:] if counts else shifted
        is_value = body.loc[:, beyond].map(patterns.is_value).any(axis=1)
        if delimiter in (",", SPACES) and is_value.any():
            raise ValueError(
                f"Line {is_value.idxmax()} has more cells than the header has names, as when a "
                "number holds the separator. Name every column, or separate them by semicolons."
            )
    if delimiter == SPACES and len(named) > used.sum():
        return _regrouped(named, used)
    return names.iloc[1:] if counts and len(named) > 1 and not names.iloc[0] else names


def _commented(cells: Cells, before: int, chosen: int | None) -> pd.DataFrame:
    """The comments that have a cell for each column. A mark in a cell of its own may be a name."""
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
        if line == chosen or (line < before and is_wide and any(row[width > 1 :])):
            rows[line] = [(row + [""] * width)[k] for k in columns]
    return pd.DataFrame(rows.values(), list(rows), columns, dtype=str)


def _likelihood_of_names(row: pd.Series) -> float:
    """Names fill the line, differ, and include the time's. Units, codes and settings do not."""
    cells = row.tolist()
    rest = cells[len(cells) > 1 :]
    is_timed = any(map(patterns.names_time, cells))
    is_units = all(_UNIT.fullmatch(cell) for cell in rest if cell) and (
        not cells[0] or bool(_UNIT.fullmatch(cells[0]))
    )
    is_setting = any(
        re.fullmatch(patterns.unnamed(patterns.MOMENT), c) or ":" in c[1:3] for c in rest
    )
    return (
        2 * is_timed
        + 2 * all(rest)
        + 1.5 * (len(set(cells)) == len(cells))
        - 3 * (is_units or is_setting or bool(_LABEL.fullmatch(cells[0])))
        - any(re.fullmatch(patterns.NUMBER, cell) for cell in cells)
    )


def _told_apart(rows: pd.DataFrame, line: int, valued: pd.Index) -> pd.Series:
    """Names that repeat take on the next line's, as in `Close AAPL`."""
    names = rows.loc[line].copy()
    again = names.index.isin(valued) & names.duplicated(keep=False) & (names != "")
    for other in rows.index.intersection([line + 1, line - 1]):
        joined = (names + " " + rows.loc[other]).str.strip()
        if not joined[again].duplicated().any():
            return names.mask(again, joined)
    return names


def _from(line: int) -> str:
    return f"The names are from line {line}."


def _left_out(lines: pd.Index, line: int) -> list[str]:
    which = f"line{'s' * (len(lines) > 1)} {listed(list(map(str, lines[:8])) or [''])}"
    return [f"{_from(line)} Left out, as units or codes: {which}."] * bool(len(lines))


def _has_row_names(first_name: str, body: pd.DataFrame, cells: Cells, *, counts: bool) -> bool:
    """The other cause of a cell too many is a number that holds the separator."""
    first, second = (body.iloc[:, k].str.lower() for k in (0, 1))
    is_timed, is_number = patterns.names_time(first_name), patterns.mostly(first, patterns.NUMBER)
    if not (first_name and first.is_unique) or (
        is_timed and patterns.mostly(first, patterns.MOMENT)
    ):
        return False
    if counts and is_timed and not patterns.matches(second, patterns.NUMBER).any():
        return True
    return cells.opens_quoted or (cells.delimiter in (SPACES, "\t") and (counts or not is_number))


def _regrouped(words: pd.Series, used: pd.Series) -> pd.Series:
    """Between spaces, `Time (s)` is two cells. Any other excess of words is a title."""
    names = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(words))
    return pd.Series(names if len(names) == used.sum() else "", used.index[used])
