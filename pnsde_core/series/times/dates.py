"""This module reads dates in their usual spellings, and settles the order of day and month."""

import datetime
import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Caution, Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import Ambiguous, quoted, require
from pnsde_core.series.times.clocks import since_midnight

ORDERS = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}

TWO_DIGIT_YEARS = Code("two-digit-years")

# A two-digit year may lie this many years ahead. The number is empirical, and trades reading a
# projection as a century old against reading an old record as a future one.
_MAX_YEARS_AHEAD = 10


def dates_in(cells: pd.Series, order: str | None, notes: list[str]) -> np.ndarray:
    """Return the dates, with their times of day. With no `order`, each one is tried."""
    parts = cells.str.extract(f"^{patterns.MOMENT}$")
    require(parts["date"].notna().to_numpy(), cells, "date")
    rows, spellings = pd.factorize(parts["date"])
    fields = [_fields(spelling) for spelling in spellings]
    readings, exists = {}, {}
    orders = [order or "ymd"] if order or all(one[0] for one in fields) else ORDERS
    for each in orders:
        year, month, day = np.array([_in_order(one, each) for one in fields]).T
        days, exists[each] = _days(full_years(year), month, day)
        if exists[each].all():
            readings[each] = days
    if not readings:
        require(max(exists.values(), key=np.sum)[rows], cells, "date that fits the others")
    days = _only_reading(readings, rows, cells)
    if any(max(len(field) for field in one[1:]) < 3 for one in fields):
        notes.append(about_short_years(days))
    return days[rows].astype("datetime64[us]") + since_midnight(parts, cells, notes)


def about_short_years(days: np.ndarray) -> Caution:
    """Return the note that says which years these dates got, as the file gives only two digits."""
    years = days.astype("datetime64[Y]")
    note = f"Years have two digits, and are read as {years.min()} to {years.max()}."
    return TWO_DIGIT_YEARS.caution(note)


def can_be_dates(cells: pd.Series) -> bool:
    """Return whether the cells are dates in at least one order."""
    try:
        dates_in(cells[cells != ""], None, [])
    except ValueError as error:
        return isinstance(error, Ambiguous)
    return True


def _fields(spelling: str) -> tuple[str, str, str, str]:
    """Return a date's order, or "" if its spelling does not show it, and its three numbers."""
    numbers = re.findall("[0-9]+", spelling)
    if quarter := re.search("q([1-4])", spelling):
        year = re.findall("[0-9]{4}", spelling.replace(quarter[0], " "))[0]
        return "ymd", year, str(3 * int(quarter[1]) - 2), "1"
    if name := re.search("|".join(patterns.MONTHS), spelling):
        month = str(patterns.MONTHS.index(name[0]) + 1)
        year, day = (numbers[0], numbers[-1]) if len(numbers[0]) == 4 else (numbers[-1], numbers[0])
        return "ymd", year, month, day if len(numbers) > 1 else "1"
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        return "ymd", year, month, "1"
    order = "ymd" if len(numbers[0]) > 2 else ""
    return order, numbers[0], numbers[1], numbers[2]


def _in_order(fields: tuple[str, str, str, str], order: str) -> tuple[int, int, int]:
    """Return the year, the month and the day, using `order` if the fields have none."""
    named = dict(zip(fields[0] or order, map(int, fields[1:]), strict=True))
    return named["y"], named["m"], named["d"]


def full_years(year: np.ndarray) -> np.ndarray:
    """Expand two-digit years to the latest run of years that has no needless gap."""
    short = np.unique(year[year < 100])
    if not short.size:
        return year
    last = short[np.diff(short, append=short[0] + 100).argmax()]
    latest = datetime.date.today().year + _MAX_YEARS_AHEAD
    return np.where(year < 100, latest - (latest - last) % 100 - (last - year) % 100, year)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the dates, and whether each exists."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return days, (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)


def _only_reading(
    readings: dict[str, np.ndarray], rows: np.ndarray, cells: pd.Series
) -> np.ndarray:
    """Return the dates on which all possible orders agree, or ask for the order."""
    # The year seldom comes first in two digits, so that counts only if it makes a shorter series.
    others = [days for order, days in readings.items() if order != "ymd"]
    if others and "ymd" in readings and np.ptp(readings["ymd"]) >= min(map(np.ptp, others)):
        del readings["ymd"]
    first, *rest = readings.values()
    differs = np.any([days != first for days in rest], axis=0)
    if differs.any():
        row = int(differs[rows].argmax())
        meanings = " or ".join(str(days[rows[row]]) for days in readings.values())
        raise Ambiguous(
            f"No row settles the order of day and month: {quoted(cells.iloc[row])} on line "
            f"{cells.index[row]} could be {meanings}.",
            "date_order",
            {order: ORDERS[order] for order in readings},
        )
    return first
