"""This module reads years that do not begin in January, such as water years and fiscal years."""

import calendar

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.times import periods
from pnsde_core.series.times.clocks import field

FISCAL_YEARS = Code("fiscal-years")

_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(patterns.MONTHS, 1)
    for spelling in (name, str(number), f"{number:02}")
}
# This share of the rows must follow the one before within a month. It is empirical, and trades a
# record with gaps against rows in no order, where January may follow December by chance.
_IN_ORDER = 0.75
_JULY = 7  # A year that begins later has most of its months in the calendar year of its end.


def calendar_years(years: pd.Series, months: pd.Series) -> tuple[pd.Series, tuple[str, ...]]:
    """Return each row's calendar year, and a note if that is not always the year as written.

    It is not where the rows run from December into January under one year.
    """
    is_season = periods.are_seasons(years)
    month = months.str.slice(0, 3).map(_MONTH_NUMBERS).to_numpy(float)
    if np.isnan(month).any() or not (is_season or years.str.fullmatch("[0-9]{4}").all()):
        return years, ()
    year = field(years.str.slice(0, 4))
    first = _first_month(year, month) or _first_month(year[::-1], month[::-1])
    if not first:
        return years, ()
    begins = -1 if first > _JULY and not is_season else 0
    example = int(year[0]) + begins
    note = (
        f"The years begin in {calendar.month_name[first]}, and {years.iloc[0]} is taken to run "
        f"from {calendar.month_name[first]} {example} to {calendar.month_name[first - 1]} "
        f"{example + 1}."
    )
    shifted = (year + begins + (month < first)).astype(int)
    return pd.Series(shifted, years.index).astype(str), (FISCAL_YEARS.caution(note),)


def _first_month(year: np.ndarray, month: np.ndarray) -> int | None:
    """Return the month in which the years begin, if it is not January. The months must rise."""
    step, is_same_year = np.diff(month) % 12, np.diff(year) == 0
    is_january = (month[1:] == 1) & (step == 1)
    if not (is_january.any() and is_same_year[is_january].all()) or (step <= 1).mean() < _IN_ORDER:
        return None
    # A record of winters alone has no step of one month between its years.
    openings = month[1:][~is_same_year & (step == 1)]
    openings = openings if openings.size else month[np.append(True, ~is_same_year)]
    first = int(np.bincount(openings.astype(int)).argmax())
    return first if first > 1 else None
