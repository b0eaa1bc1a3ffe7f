"""This module reads dates that look like decimal numbers, such as 2000.01 for January 2000.

A decimal year passes through all fractions. A count of months starts again after .12, and that
jump tells the two apart.
"""

import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series.errors import Ambiguous, quoted, require
from pnsde_core.series.times import periods
from pnsde_core.series.times.clocks import field

DOTTED_DATES = Code("dotted-dates")

NUMBER = "number"  # As a time format, this keeps the times as the numbers that they are.
MONTH_FORMAT = "%Y.%m"

_YEAR_FIRST = "[12][0-9]{3}[.,][0-9]+"
_MONTH_FIRST = "(0?[1-9]|1[0-2])[.,](1[5-9][0-9]{0,2}|2([01][0-9]{0,2})?)"
_ROUNDING = 1e-6  # A count may be this far from a whole number.


def dates_in(cells: pd.Series, at: np.ndarray, name: str, notes: list[str]) -> np.ndarray | None:
    """Return the dates that times stand for, or None if they are just the numbers `at`."""
    if ((at > 1000) & (at < 3000)).all() and not cells.str.fullmatch(_YEAR_FIRST).all():
        cells = pd.Series(at.round(9), cells.index).astype(str)  # From 2.00001e+03 or 2,000.01.
    is_named = bool(re.search("(?i)date|datum|month|monat|yyyy.?mm", name))
    if cells.str.fullmatch(_YEAR_FIRST).all():
        found = _year_first(cells, notes, is_named=is_named)
    elif cells.str.fullmatch(_MONTH_FIRST).all():
        found = _month_first(cells, is_named=is_named)
    else:
        return None
    if found is None:
        return None
    meaning, dates = found
    note = (
        f"A time such as {quoted(cells.iloc[0])} is read as {meaning}. If it is a decimal number, "
        f"give the time format {NUMBER!r}."
    )
    notes.append(DOTTED_DATES.caution(note))
    return dates.astype("datetime64[us]")


def with_whole_octobers(cells: pd.Series) -> pd.Series:
    """Return months with a point, and with the zero that a spreadsheet drops from 2000.10."""
    cells = cells.str.replace(",", ".")
    if cells.str.contains("[.][2-9]$").any() or not cells.str.contains("[.]0[1-9]$").any():
        return cells
    return cells.str.replace("[.]1$", ".10", regex=True)


def _year_first(
    cells: pd.Series, notes: list[str], *, is_named: bool
) -> tuple[str, np.ndarray] | None:
    """Read a year with its month, quarter, week or day after the point, and say which it is."""
    year, fraction = np.divmod(field(cells), 1)

    def count(digits: int, most: int) -> np.ndarray | None:
        """Return the fractions as counts with so many digits, if all are from 1 to `most`."""
        whole = np.round(fraction * 10**digits)
        is_whole = np.abs(fraction * 10**digits - whole) < _ROUNDING
        return whole if (is_whole & (whole >= 1) & (whole <= most)).all() else None

    if np.ptp(fraction) < _ROUNDING:
        return None
    if (month := count(2, 12)) is not None:
        if is_named or _runs_on(year, month, 12):
            return "a year and its month", _months(year, month)
        raise Ambiguous(
            f"Line {cells.index[-1]} has {quoted(cells.iloc[-1])}, which could be a year and its "
            "month, or a decimal number.",
            "time_format",
            {MONTH_FORMAT: "A year and its month", NUMBER: "A decimal number"},
        )
    if (quarter := count(1, 4)) is not None and _runs_on(year, quarter, 4):
        return "a year and its quarter", _months(year, 3 * quarter - 2)
    if (month := _unpadded_months(cells)) is not None and _runs_on(year, month, 12):
        return "a year and its month", _months(year, month)
    if (week := count(2, 53)) is not None and _runs_on(year, week, 53):
        spelled = cells.str.slice(0, 4) + "-w" + week.astype(int).astype(str)
        return "a year and its week", periods.weeks_in(spelled, notes)
    if (day := count(3, 366)) is not None and _runs_on(year, day, 366):
        days = _months(year, np.ones(1)) + (day - 1).astype("timedelta64[D]")
        require(days < _months(year + 1, np.ones(1)), cells, "day of its year")
        return "a year and its day", days
    return None


def _month_first(cells: pd.Series, *, is_named: bool) -> tuple[str, np.ndarray] | None:
    month, fraction = np.divmod(field(cells), 1)
    year = np.round(10_000 * fraction)
    has_full_years = cells.str.contains("[.,][0-9]{4}$").all()
    if (is_named and has_full_years) or _runs_on(year, month, 12):
        return "a month and its year", _months(year, month)
    return None


def _unpadded_months(cells: pd.Series) -> np.ndarray | None:
    """Return the months of 2000.1, …, 2000.9, 2000.10, 2000.11, or None if they are not such."""
    digits = cells.str.slice(5)
    if not (digits.str.fullmatch("[1-9]|1[0-2]").all() and digits.isin(["11", "12"]).any()):
        return None
    month = pd.Series(field(digits))
    # A spreadsheet saves October like January, so only the neighbours tell them apart.
    is_autumn = month.shift(1).isin([9, 11]) | month.shift(-1).isin([9, 11])
    return month.mask((month == 1) & is_autumn & ("10" not in set(digits)), 10).to_numpy()


def _runs_on(year: np.ndarray, count: np.ndarray, per_year: int) -> bool:
    """Return whether some year ends about where the next begins, if it has so many periods."""
    at = np.unique(year * per_year + count - 1)
    steps, is_new_year = np.diff(at), np.diff(at // per_year) > 0
    if is_new_year.all() or not is_new_year.any():
        return False
    spare = per_year > 12  # Most years lack the last week or day.
    return bool(steps[is_new_year].min() <= np.median(steps[~is_new_year]) + spare)


def _months(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    return (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
