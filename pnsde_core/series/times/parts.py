"""This module joins a time that is split over several columns, or over a column for each month."""

import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import MAX_LISTED
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import fiscal, periods
from pnsde_core.series.times.clocks import field

MONTHS_STACKED = Code("months-stacked")

MONTH, VALUE = "month", "value"  # The columns that replace the twelve.

_DATE_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|année|annee|año|anno",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo|mm|monat|mois|mes|mese",
    "day": "day|dd|dy|tag|jour|día|dia|giorno",
    "day of the year": "doy|yday|jday|julian[ _]?day|day[ _]?of[ _]?year",
    "week": "week|wk|kw|woche|epi[ _]?week",
}
_CLOCK_PARTS = {
    "hour": "hours?|hr|hh|h|stunde",
    "minute": "minutes?|mins?|mm|mn",
    "second": "seconds?|secs?|ss",
}
_RANGES = {
    "hour": "[01]?[0-9]|2[0-4]",
    "minute": "[0-5]?[0-9]",
    "second": "[0-6]?[0-9]([.,][0-9]+(e[-+][0-9]+)?)?",
}
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_YEAR = "[12][0-9]{3}"


def date_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series, str, tuple[str, ...]] | None:
    """Return the columns that hold a date together, its text, its kind, and notes on it."""
    by_part = _by_name(table, _DATE_PARTS)
    if not ("year" in by_part and by_part.keys() - {"year", "day"}):
        by_part = _by_position(table)

    def cells(part: str, default: str = "") -> pd.Series:
        return _whole(table[by_part[part]]) if part in by_part else pd.Series(default, table.index)

    def columns(*parts: str) -> list[str]:
        return [by_part[part] for part in ("year", *parts) if part in by_part]

    year = cells("year")
    if "month" in by_part and (
        "day" in by_part or not by_part.keys() & {"day of the year", "week"}
    ):
        year, notes = fiscal.calendar_years(year, cells("month"))
        text = year + "-" + cells("month") + "-" + cells("day", "1")
        return columns("month", "day"), text, "split date", notes
    if "day of the year" in by_part:
        written = year + " day " + cells("day of the year")
        days = pd.to_datetime(written, format="%Y day %j", errors="coerce")
        if days.notna().mean() > 0.5:
            text = days.dt.strftime("%Y-%m-%d").fillna(written)
            return columns("day of the year"), text, "split date", ()
    if "week" in by_part and patterns.always(cells("week"), "[0-4]?[0-9]|5[0-3]"):
        return columns("week"), year + "-w" + cells("week"), "week", ()
    if "quarter" in by_part:
        text = year + "-q" + cells("quarter").str.removeprefix("q")
        return columns("quarter"), text, "split date", ()
    return None


def clock_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series] | None:
    """Return the columns for the hour and its smaller units, and the time of day as text."""
    by_part = _in_range(table, _by_name(table, _CLOCK_PARTS), list(_CLOCK_PARTS))
    if not by_part or (by_part["hour"].lower() == "h" and len(by_part) == 1):
        return None
    hour, minute, second = (
        _whole(table[by_part[part]]) if part in by_part else pd.Series("0", table.index)
        for part in _CLOCK_PARTS
    )
    seconds = second.str.replace(",", ".").map(lambda s: f"{float(s):09.6f}" if s else s)
    return list(by_part.values()), hour + ":" + minute.str.zfill(2) + ":" + seconds


def elapsed_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series] | None:
    """Return columns such as `day, hour` or `min, sec`, and the seconds that they add up to."""
    by_part = _by_name(table, {"day": "days?"} | _CLOCK_PARTS)
    if len(by_part) < 2:
        return None
    largest, *_ = by_part
    smaller = _in_range(table, by_part, list(_SECONDS)[list(_SECONDS).index(largest) + 1 :])
    if not (smaller and patterns.always(_whole(table[by_part[largest]]), "[0-9]+")):
        return None
    used = {largest: by_part[largest]} | smaller
    seconds = sum(_SECONDS[part] * field(table[name]) for part, name in used.items())
    return list(used.values()), pd.Series(np.char.mod("%.6f", seconds), table.index, dtype=str)


def months_as_rows(table: Table) -> Table | None:
    """Turn a table with a column for each month into one with a row for each, or return None."""
    months = {n[:3].lower(): n for n in table.written if re.fullmatch(patterns.MONTH, n.lower())}
    if len(months) < 12:
        return None
    # The file's order counts if it follows the calendar. A pivot table's may follow the alphabet.
    steps = set(np.diff([patterns.MONTHS.index(month) for month in months]) % 12)
    order = list(months) if steps == {1} else [*months][::-1] if steps == {11} else patterns.MONTHS
    years = {
        name: found
        for name, cells in table.written.drop(columns=[*months.values()]).items()
        if (found := _as_years(cells, is_fiscal=order[0] != "jan")) is not None
    }
    if not years:
        return None
    year = next(iter(years))
    others = [n for n in table.written if n not in (year, *months.values())]
    labels = [n for n in others if patterns.names_series(n) or n not in table.values]

    def stacked(part: pd.DataFrame) -> pd.DataFrame:
        part = part.rename(columns={year: "year"} | {v: k for k, v in months.items()})
        kept = [name for name in ("year", *labels) if name in part and name not in (MONTH, VALUE)]
        rows = part.melt(kept, order, MONTH, VALUE, ignore_index=False)
        return rows.sort_index(kind="stable")

    note = f"The twelve columns of months are read as one, {VALUE!r}."
    if left_out := [name for name in others if name not in labels]:
        note += f" Left out: {', '.join(map(repr, left_out[:MAX_LISTED]))}."
    return table.rearranged(
        stacked(table.written.assign(**{year: years[year]})),
        ["year", MONTH, VALUE],
        MONTHS_STACKED.caution(note),
    )


def names_year(name: str) -> bool:
    return bool(re.fullmatch(f"({_DATE_PARTS['year']}|wy|fy)s?", name, re.I))


def _as_years(cells: pd.Series, *, is_fiscal: bool) -> pd.Series | None:
    """Return a column's years without a prefix such as WY, or None if it holds something else.

    Under a name such as "Year ending June", each becomes a season, which settles when it begins.
    """
    years = _whole(cells.str.replace("^[WwFf][Yy] ?", "", regex=True))
    if is_fiscal and periods.are_seasons(years):
        return years
    if not patterns.always(years, _YEAR):
        return None
    if is_fiscal and years.all() and re.search(r"(?i)\bend(ing|ed)?\b", str(cells.name)):
        seasons = (years.astype(int) - 1).astype(str) + "/" + years
        return seasons if periods.are_seasons(seasons) else years
    return years


def _by_name(table: pd.DataFrame, spellings: dict[str, str]) -> dict[str, str]:
    """Return the column for each part whose name has one of its spellings."""
    by_part: dict[str, str] = {}
    for part, pattern in spellings.items():
        names = [n for n in table if re.fullmatch(pattern, n, re.I) and n not in by_part.values()]
        if names:
            by_part[part] = names[0]
    return by_part


def _in_range(table: pd.DataFrame, by_part: dict[str, str], parts: list[str]) -> dict[str, str]:
    """Return the columns of these parts, up to the first that is missing or out of its range.

    A column `min` beside a column `max` is a minimum, and no minute.
    """
    kept = {}
    for part in parts:
        name = by_part.get(part, "")
        is_minimum = name.lower() == "min" and "max" in map(str.lower, table)
        if not name or is_minimum or not patterns.always(_whole(table[name]), _RANGES[part]):
            break
        kept[part] = name
    return kept


def _by_position(table: pd.DataFrame) -> dict[str, str]:
    """Return the first columns as year, month and perhaps day, if their values look like that."""
    if len(table.columns) < 3:
        return {}
    year, month, *rest = table
    if any(map(patterns.names_series, (year, month))):
        return {}
    is_year = table[year].str.fullmatch(_YEAR).all() and table[year].duplicated().any()
    if is_year and table[month].str.fullmatch(f"0?[1-9]|1[0-2]|{patterns.MONTH}").all():
        is_daily = len(rest) > 1 and table.duplicated([year, month]).mean() > 0.5
        return {"year": year, "month": month} | ({"day": rest[0]} if is_daily else {})
    return {}


def _whole(cells: pd.Series) -> pd.Series:
    """Return the cells without a fraction that is zero, as in 2024.0."""
    return cells.str.replace(r"[.,]0+$", "", regex=True)
