"""This module reads columns of numbers, with a decimal point or a decimal comma."""

import re

import numpy as np
import pandas as pd

from pnsde_core.series import patterns
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout.cells import Cells

DECIMALS = {".": "A decimal point: 1,234.5", ",": "A decimal comma: 1.234,5"}

# Loggers and archives write these numbers for a missing value.
_MISSING_CODES = {
    sign * value
    for sign in (1, -1)
    for value in (99, 999, 9999, 99999, 999999, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99)
} | {-9.0, -9.99, -32768.0, 1e20, 1e30, -1e30}
# A code is suspect if it lies further from the other values than their range, and than this share
# of their size. The share is empirical, and trades a false alarm against a missed code.
_LEAST_REACH = 0.1


def is_numeric(cells: pd.Series) -> bool:
    """Return whether most of a column's cells are numbers, and not dates."""
    given = cells[cells != ""].iloc[:: 1 + len(cells) // patterns.SAMPLE_SIZE]
    is_date = patterns.matches(given, patterns.DATE)
    return bool((patterns.matches(given, patterns.NUMBER) & ~is_date).mean() > 0.5)


def numbers_in(
    columns: pd.DataFrame, decimal: str | None, file: Cells, wanted: list[str]
) -> pd.DataFrame:
    """Return the `wanted` columns as floats. The other columns help to settle the decimal mark."""
    bare = columns.apply(_bare)
    if file.floats:  # With an exponent, a number can only be read with a decimal point.
        bare = bare.mask(columns.isin(file.floats), bare + "e0")
    is_readable = {mark: bare.apply(_readable, mark=mark) for mark in DECIMALS}
    # A column that reads only one way settles the columns that read both ways.
    settled = {
        mark
        for mark in DECIMALS
        if (is_readable[mark].all() & ~is_readable[_other_mark(mark)].all()).any()
    }
    floats = {}
    for name, cells in bare[wanted].items():
        possible = [m for m in ([decimal] if decimal else DECIMALS) if is_readable[m][name].all()]
        if not possible:
            likelier = decimal or max(DECIMALS, key=lambda mark: is_readable[mark][name].sum())
            row = is_readable[likelier][name].argmin()
            raise ValueError(
                f"Line {columns.index[row]} has {quoted(columns[name].iloc[row])} in the column "
                f"{quoted(name)}, which is no number with {likelier!r} as the decimal mark. Write "
                "it as the others."
            )
        if len(possible) > 1:
            possible = (
                list(settled) if len(settled) == 1 else [_likeliest_mark(cells, file.delimiter)]
            )
        digits = cells.str.replace(_other_mark(possible[0]), "").str.replace(",", ".")
        floats[name] = digits.mask(digits == "", "nan").to_numpy(object).astype(float)
        if np.isinf(floats[name]).any():
            line = cells.index[np.isinf(floats[name])][0]
            raise ValueError(f"Line {line} has a number past 1e308 in {quoted(name)}. Mend it.")
    return pd.DataFrame(floats, index=columns.index)


def suspect_codes(values: np.ndarray) -> list[float]:
    """Return the values such as −999 that stand far from the rest, as codes for "missing" do."""
    is_code = np.isin(values, list(_MISSING_CODES))
    rest = values[~is_code & np.isfinite(values)]
    if len(rest) < 2:
        return []
    reach = max(np.ptp(rest), _LEAST_REACH * np.abs(rest).max())
    codes = np.unique(values[is_code]).tolist()
    is_positive = rest.min() >= 0
    return [
        code
        for code in codes
        if not rest.min() - reach <= code <= rest.max() + reach or (is_positive and code <= -99)
    ]


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _bare(cells: pd.Series) -> pd.Series:
    """Return the cells with a plain sign, and no currency, percent or spaces between thousands."""
    if not cells.str.contains("[^-+0-9.,e]|-$").any():
        return cells
    cells = cells.str.replace("[ '’$€£¥%]", "", regex=True).str.replace("[−–]", "-", regex=True)
    cells = cells.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace("d", "e")
    return cells.str.replace("^(.*)-$", r"-\1", regex=True)


def _readable(cells: pd.Series, mark: str) -> pd.Series:
    """Return whether each cell is empty or is a number with this decimal mark."""
    point, group = re.escape(mark), re.escape(_other_mark(mark))
    grouped = (
        f"[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    )
    number = (
        f"[-+]?(({grouped})({point}[0-9]*)?|([0-9]+{point}?[0-9]*|{point}[0-9]+)(e[-+]?[0-9]+)?)"
    )
    return cells.str.fullmatch(f"({number})?").astype(bool)


def _likeliest_mark(cells: pd.Series, delimiter: str | None) -> str:
    """Return the decimal mark of a column like 1.234 or 1,234, or ask if nothing suggests one."""
    marked = cells[cells.str.contains("[.,]")]
    if marked.empty:
        return "."
    has_whole_numbers = len(marked) < (cells != "").sum()
    if "." in marked.iloc[0] and (delimiter == "," or not (delimiter == ";" or has_whole_numbers)):
        return "."
    raise Ambiguous(
        f"Line {marked.index[0]} has {quoted(marked.iloc[0])}, and no other number shows whether "
        "that mark is a decimal one or separates thousands.",
        "decimal",
        DECIMALS,
    )
