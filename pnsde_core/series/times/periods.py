"""This module reads weeks and seasons, which are easily taken for months or numbers."""

import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import require
from pnsde_core.series.times.clocks import field

WEEK_NUMBERING = Code("week-numbering")

# This matches a year and a week with no W between them, as in 201902.
_NUMBERED = "(1[89]|2[01])[0-9]{2}([-/ ][1-9]|[-/ ]?(0[1-9]|[1-4][0-9]|5[0-3]))"
_DAY = np.timedelta64(1, "D")
# Each numbering is keyed by the day on which its weeks begin, counted from Monday.
_NUMBERINGS = {0: "ISO weeks, each at its Monday", -1: "US weeks, each at its Sunday"}


def are_weeks(cells: pd.Series, name: str) -> bool:
    """Return whether the column with this name holds a year and a week in each cell."""
    if patterns.mostly(cells, patterns.WEEK):
        return True
    if not patterns.always(cells, _NUMBERED):
        return False
    if re.search("(?i)week|woche|semaine|semana|^(wk|kw)$", name):
        return True
    # With any other name, only the step from a year's last week to the next year's first shows it.
    numbers = np.unique(field(cells[cells != ""].str.replace("[-/ ]", "", regex=True)))
    steps = np.diff(numbers)
    return bool(np.isin(steps, (48, 49)).any() and (steps == 1).mean() > 0.5)


def weeks_in(cells: pd.Series, notes: list[str]) -> np.ndarray:
    """Return the date on which each week begins, or that of the day that is given with it.

    Week 1 holds 4 January. Which years have a week 53 tells the two numberings apart.
    """
    parts = cells.str.extract("^([0-9]{4})[-/ ]?w?([0-9]{1,2})(?:-([1-7]))?$")
    year, week, day = (field(parts[k]).astype(int) for k in range(3))
    readings, exists = {}, {}
    for shift in _NUMBERINGS:
        begin, end = (_first_week(year + k, shift) for k in (0, 1))
        days = begin + (7 * (week - 1) + (day - 1).clip(min=0)) * _DAY
        exists[shift] = (week > 0) & (days < end)
        if exists[shift].all():
            readings[shift] = days
    if not readings:
        require(exists[0], cells, "week")
    shift = min(readings, key=lambda each: np.ptp(readings[each]))
    or_day = " or the day given" if day.any() else ""
    notes.append(WEEK_NUMBERING.caution(f"The times are {_NUMBERINGS[shift]}{or_day}."))
    return readings[shift].astype("datetime64[us]")


def are_seasons(cells: pd.Series) -> bool:
    """Return whether each cell is a year and the next, as in 2001/02."""
    if cells.nunique() < 2 or not patterns.always(cells, patterns.SEASON):
        return False
    return bool(((field(cells.str.slice(5)) - years_in(cells)) % 100 == 1)[cells != ""].all())


def years_in(seasons: pd.Series) -> np.ndarray:
    """Return the first year of each season."""
    return field(seasons.str.slice(0, 4))


def _first_week(year: np.ndarray, shift: int) -> np.ndarray:
    """Return the date on which week 1 of each year begins."""
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3 * _DAY
    return fourth - (fourth.astype(int) + 3 - shift) % 7 * _DAY  # Day 0 is a Thursday.
