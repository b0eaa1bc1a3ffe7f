"""Find the table in a grid: its header, its rows of data and its columns of values."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.series import patterns
from pnsde_core.series.cells import SPACES, Cells, require_size
from pnsde_core.series.errors import quoted

_UNIT = re.compile(r"[\[(].*[\])]|[%°$€£].*|[mkµ]?[smgVA]|sec|min|h|days?|years?|yr|Hz|K|-|\w+/\w+")


class NoTable(ValueError):
    pass


class Table(NamedTuple):
    columns: pd.DataFrame  # Lower-case text by line number, and "" for a missing value.
    notes: list[str]


def table_in(cells: Cells) -> Table:
    grid = cells.grid
    text = grid.apply(lambda column: column.str.lower())
    text = text.mask(text.isin(patterns.MISSING), "")
    is_value = text.apply(lambda column: column.str.fullmatch(patterns.VALUE)).astype(bool)
    is_word = (text != "") & ~is_value
    # Judged on rows with two values, so that a long preamble has no say.
    rich = is_value.sum(axis=1) >= 2
    valued = grid.columns[is_value[rich].sum() > is_word[rich].sum()]
    is_clean = rich & ~is_word[valued].any(axis=1)
    if len(valued) < 2 or not is_clean.any():
        raise NoTable(
            "No row has both a time and a number. Give a column of times and a column of values, "
            "separated by commas, semicolons, tabs or spaces."
        )
    first = _first_row(text[valued], is_value[valued], int(is_clean.to_numpy().argmax()))
    last = int(np.flatnonzero(is_value[valued[0]] | (rich & ~is_word[valued[0]]))[-1])
    header = _header(cells, first, valued)
    body = grid.index[first : last + 1]
    body = body[~(grid.loc[body] == header).all(axis=1)] if header.any() else body
    require_size(len(body), 0, spare=0)
    names = _names(_aligned(header, grid.loc[body], cells.delimiter))

    notes = []
    if len(footer := grid.iloc[last + 1 :]):
        start = quoted(" ".join(footer.iloc[0]).strip())
        notes.append(f"From line {footer.index[0]} on, {start}, there is no time: left out.")
    if unused := [quoted(name) for k, name in names.items() if k not in valued and header[k]]:
        notes.append(f"Left out, as they hold no numbers: {', '.join(unused[:10])}.")
    kept = [k for k in valued if k in names]
    for k in kept:
        if (words := is_word.loc[body, k]).any():
            line = words.idxmax()
            raise ValueError(
                f"Line {line} has {quoted(grid.loc[line, k])} in the column {quoted(names[k])}, "
                "which is no number and no date. Mend it, or leave the cell empty."
            )
    return Table(text.loc[body, kept].rename(columns=names), notes)


def _first_row(text: pd.DataFrame, is_value: pd.DataFrame, clean: int) -> int:
    """Rows with a gap or a fault may come before the first clean one, and are no header."""
    is_data = (is_value.any(axis=1) | (text == "").all(axis=1)).to_numpy()[:clean]
    first = int(np.flatnonzero(~is_data).max(initial=-1)) + 1
    if first and (text.iloc[first - 1, 1:] != "").all():
        return first
    # With no other header, the names may be numbers, as in `year,1,2`.
    untimed = np.flatnonzero(~is_value.iloc[first:clean, 0])
    return first + int(untimed.max(initial=-1)) + 1


def _header(cells: Cells, first: int, valued: pd.Index) -> pd.Series:
    """The last line above the data that names its columns, not counting a line of units."""
    grid = cells.grid
    above = grid.iloc[:first]
    named = above[(above[valued[1:]] != "").any(axis=1)]
    if len(named) > 1:
        upper, lower = (named[valued].iloc[k].tolist() for k in (-2, -1))
        is_units = all(_UNIT.fullmatch(cell) for cell in lower[1:] if cell)
        is_units |= patterns.names_time(upper[0]) and not any(map(patterns.is_value, upper))
        if is_units and all(upper[1:]) and lower[0].lower() not in ("t", "time", "date"):
            return named.iloc[-2]
    if len(named):
        return named.iloc[-1]
    remarks = [names for line, names in cells.comments.items() if line < grid.index[first]]
    if remarks and len(remarks[-1]) == grid.columns[-1] + 1:
        return pd.Series(remarks[-1])[grid.columns]
    return pd.Series("", grid.columns)


def _aligned(header: pd.Series, body: pd.DataFrame, delimiter: str | None) -> pd.Series:
    """The name over each column that is to be kept. Refuses rows whose cells may have slipped."""
    filled = body != ""
    used = filled.any()
    if delimiter == SPACES and (short := ~filled.loc[:, used].all(axis=1)).any():
        raise ValueError(
            f"Line {short.idxmax()} has fewer cells than others, and with spaces between them it "
            "is not clear which is missing. Write NA there, or separate the cells by commas."
        )
    counts = body.iloc[:, 0].tolist() in ([str(n + k) for n in range(len(body))] for k in (0, 1))
    named = header[header != ""]
    if len(named) and (beyond := used & (used.index > named.index[-1])).any():
        is_clock = body.iloc[:, 1].str.lower().str.fullmatch(patterns.unnamed(patterns.CLOCK)).all()
        if beyond.sum() == 1 and filled.iloc[:, -1].all() and delimiter == SPACES and is_clock:
            return pd.Series([header.iloc[0], "", *header.iloc[1:-1]], header.index)
        if (
            beyond.sum() == 1
            and counts
            and header.index[0] in named
            and patterns.names_time(header.iloc[0])
        ):
            is_dated = not body.iloc[:, 1].str.fullmatch(patterns.NUMBER).any()
            if is_dated or delimiter == SPACES:  # R writes no name over its row numbers.
                return pd.Series(header.to_numpy()[:-1], header.index[1:])
        is_value = body.loc[:, beyond].map(patterns.is_value).any(axis=1)
        if delimiter in (",", SPACES) and is_value.any():
            raise ValueError(
                f"Line {is_value.idxmax()} has more cells than the header has names, as when a "
                "number holds the separator. Name every column, or separate them by semicolons."
            )
    if delimiter == SPACES and len(named) > used.sum():
        return _regrouped(named, used)
    return header.iloc[1:] if counts and len(named) > 1 and not header.iloc[0] else header


def _regrouped(words: pd.Series, used: pd.Series) -> pd.Series:
    """Between spaces, `Time (s)` is two cells. Any other excess of words is a title."""
    names = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(words))
    return pd.Series(names if len(names) == used.sum() else "", used.index[used])


def _names(header: pd.Series) -> dict[int, str]:
    names: dict[int, str] = {}
    for position, (k, given) in enumerate(header.items(), 1):
        name = given or f"column {position}"
        names[k] = f"{name} (column {position})" if name in names.values() else name
    return names
