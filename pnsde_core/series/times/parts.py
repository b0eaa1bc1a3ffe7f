"""A time that is split over several columns, or a table with a column for each month."""

import re

import numpy as np
import pandas as pd

from pnsde_core.series import patterns
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times.clocks import field

MONTH, VALUE = "month", "value"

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


def date_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series, str] | None:
    """The columns that hold a date together, its spelling, and whether that is a date or a week."""
    found = _named(table, _DATE_PARTS)
    if not ("year" in found and found.keys() - {"year", "day"}):
        found = _unnamed(table)

    def cells(part: str, default: str = "") -> pd.Series:
        return _whole(table[found[part]]) if part in found else pd.Series(default, table.index)

    def columns(*parts: str) -> list[str]:
        return [found[part] for part in ("year", *parts) if part in found]

    year = cells("year")
    if "month" in found and ("day" in found or not found.keys() & {"day of the year", "week"}):
        return (
            columns("month", "day"),
            year + "-" + cells("month") + "-" + cells("day", "1"),
            "date",
        )
    if "day of the year" in found:
        written = year + " day " + cells("day of the year")
        days = pd.to_datetime(written, format="%Y day %j", errors="coerce")
        if days.notna().mean() > 0.5:
            return columns("day of the year"), days.dt.strftime("%Y-%m-%d").fillna(written), "date"
    if "week" in found and patterns.always(cells("week"), "[0-4]?[0-9]|5[0-3]"):
        return columns("week"), year + "-w" + cells("week"), "week"
    if "quarter" in found:
        return columns("quarter"), year + "-q" + cells("quarter").str.removeprefix("q"), "date"
    return None


def clock_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series] | None:
    """The columns for the hour and what follows it, and the time of day that they spell."""
    found = _in_range(table, _named(table, _CLOCK_PARTS), list(_CLOCK_PARTS))
    if not found or (found["hour"].lower() == "h" and len(found) == 1):
        return None
    hour, minute, second = (
        _whole(table[found[part]]) if part in found else pd.Series("0", table.index)
        for part in _CLOCK_PARTS
    )
    seconds = second.str.replace(",", ".").map(lambda s: f"{float(s):09.6f}" if s else s)
    return list(found.values()), hour + ":" + minute.str.zfill(2) + ":" + seconds


def elapsed_parts(table: pd.DataFrame) -> tuple[list[str], pd.Series] | None:
    """Columns such as `day, hour` or `min, sec`, and the seconds that they add up to."""
    found = _named(table, {"day": "days?"} | _CLOCK_PARTS)
    if len(found) < 2:
        return None
    largest, *_ = found
    smaller = _in_range(table, found, list(_SECONDS)[list(_SECONDS).index(largest) + 1 :])
    if not (smaller and patterns.always(_whole(table[found[largest]]), "[0-9]+")):
        return None
    used = {largest: found[largest]} | smaller
    seconds = sum(_SECONDS[part] * field(table[name]) for part, name in used.items())
    return list(used.values()), pd.Series(np.char.mod("%.6f", seconds), table.index, dtype=str)


def months_as_rows(table: Table) -> Table | None:
    """A table of years with a column for each month, as one with a row for each month."""
    months = {n[:3].lower(): n for n in table.written if re.fullmatch(patterns.MONTH, n.lower())}
    years = [name for name, cells in table.values.items() if patterns.always(_whole(cells), _YEAR)]
    years = [name for name in years if name not in months.values()]
    if len(months) < 12 or not years:
        return None
    others = [n for n in table.written if n not in (years[0], *months.values())]
    labels = [n for n in others if patterns.names_series(n) or n not in table.values]

    def stacked(part: pd.DataFrame) -> pd.DataFrame:
        part = part.rename(columns={years[0]: "year"} | {v: k for k, v in months.items()})
        kept = [name for name in ("year", *labels) if name in part and name not in (MONTH, VALUE)]
        rows = part.melt(kept, patterns.MONTHS, MONTH, VALUE, ignore_index=False)
        return rows.sort_index(kind="stable")

    written = stacked(table.written)
    values = written[["year", MONTH, VALUE]].apply(lambda column: column.str.lower())
    is_word = values.ne("") & ~values.apply(lambda c: c.str.fullmatch(patterns.VALUE))
    left = f" Left out: {', '.join(map(repr, [n for n in others if n not in labels][:10]))}."
    note = f"The twelve columns of months are read as one, {VALUE!r}.{left * (others != labels)}"
    return table._replace(
        written=written, values=values, is_word=is_word, notes=[*table.notes, note]
    )


def _named(table: pd.DataFrame, spellings: dict[str, str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for part, pattern in spellings.items():
        names = [n for n in table if re.fullmatch(pattern, n, re.I) and n not in found.values()]
        found |= {part: names[0]} if names else {}
    return found


def _in_range(table: pd.DataFrame, found: dict[str, str], parts: list[str]) -> dict[str, str]:
    """The first of these parts that are there, up to one that is not. `min` may be a minimum."""
    kept = {}
    for part in parts:
        name = found.get(part, "")
        is_minimum = name.lower() == "min" and "max" in map(str.lower, table)
        if not name or is_minimum or not patterns.always(_whole(table[name]), _RANGES[part]):
            break
        kept[part] = name
    return kept


def _unnamed(table: pd.DataFrame) -> dict[str, str]:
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
    return cells.str.replace(r"[.,]0+$", "", regex=True)
