"""Which columns give the time, and what they say together."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series import dates, patterns
from pnsde_core.series.errors import Ambiguous, quoted

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|annee|año|anno",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo|mm|monat|mois|mes|mese",
    "day": "day|dd|tag|jour|día|dia|giorno",
    "hour": "hour|hr|hh",
    "minute": "minute",
    "second": "second",
}
_SERIAL = "[1-6][0-9]{4}([.,][0-9]+)?|[1-6][.][0-9]+e.04"
_COMPACT = "(1[89]|2[01])[0-9]{2}(0[1-9]|1[0-2])"


class Source(NamedTuple):
    """The time, still as text."""

    columns: list[str]
    cells: pd.Series
    kind: str  # "date", "clock", "number", or a spreadsheet's "serial" day.
    is_guess: bool = False  # Whether another column might be the time.


def source_in(table: pd.DataFrame, chosen: str | None) -> Source:
    if chosen is not None:
        validation.one_of("time column", chosen, list(table))
    candidates = [chosen] if chosen else list(table)
    clocks = [name for name in table if _mostly(table[name], patterns.CLOCK)]
    for name in candidates:
        is_dotted = _mostly(table[name], r"[0-9]{1,3}(\.[0-9]{3})+")
        if _mostly(table[name], patterns.MOMENT) and not is_dotted:
            return _with_clock(table, [name], table[name], clocks)
    if (parts := _parts(table)) and chosen in (None, *parts.values()):
        return _with_clock(table, list(parts.values()), _assembled(table, parts), clocks)
    named = [name for name in candidates if patterns.names_time(name)]
    name = next(iter(named or [name for name in candidates if name in clocks] or candidates))
    if (spelled := _compact_dates(table[name], name)) is not None:
        return _with_clock(table, [name], spelled, clocks)
    is_serial = re.search("(?i)date|datum", name) and _mostly(table[name], _SERIAL)
    kind = "clock" if name in clocks else "serial" if is_serial else "number"
    return Source([name], table[name], kind, is_guess=not chosen and named != [next(iter(table))])


def require_times(source: Source, table: pd.DataFrame) -> None:
    if (lacking := (table[source.columns] == "").any(axis=1)).any():
        raise ValueError(
            f"Line {lacking.idxmax()} has values, but no time in {quoted(source.columns[0])}. "
            "Give it one, or remove the line."
        )


def require_order(source: Source, times: np.ndarray, names: list[str]) -> None:
    """Rows are sorted by time, which would scramble them if that column were something else."""
    earlier, later = times[:-1], times[1:]
    if source.kind == "date" or (earlier <= later).all() or (earlier >= later).all():
        return
    if source.kind == "clock":
        raise ValueError("The times of day do not run one way. Add a column with the date.")
    if source.is_guess:
        raise Ambiguous(
            f"The column that seems to be the time, {quoted(source.columns[0])}, does not run one "
            "way. If no column is the time, add one.",
            "time",
            {name: name for name in names},
        )


def _mostly(cells: pd.Series, pattern: str) -> bool:
    given = cells[cells != ""]
    return bool(len(given)) and given.str.fullmatch(patterns.unnamed(pattern)).mean() > 0.5


def _with_clock(table: pd.DataFrame, names: list[str], day: pd.Series, clocks: list[str]) -> Source:
    if not clocks or day.str.contains(":[0-9]").any():
        return Source(names, day, "date")
    return Source([*names, clocks[0]], day + " " + table[clocks[0]], "date")


def _parts(table: pd.DataFrame) -> dict[str, str]:
    """The columns for the year, the month and so on, if the date is split over them."""
    found = {
        part: name
        for part, spellings in _PARTS.items()
        for name in reversed(list(table))
        if re.fullmatch(spellings, name, re.IGNORECASE)
    }
    if "year" in found and found.keys() & {"month", "quarter"}:
        return {part: found[part] for part in _PARTS if part in found}
    year, month, *rest = table
    is_year = table[year].str.fullmatch("[12][0-9]{3}").all() and table[year].duplicated().any()
    if rest and is_year and table[month].str.fullmatch(f"0?[1-9]|1[0-2]|{patterns.MONTH}").all():
        is_daily = len(rest) > 1 and table.duplicated([year, month]).mean() > 0.5
        return {"year": year, "month": month} | ({"day": rest[0]} if is_daily else {})
    return {}


def _assembled(table: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    def cells(part: str, default: str = "") -> pd.Series:
        given = table[parts[part]] if part in parts else pd.Series(default, table.index)
        return given.str.replace(r"[.,]0+$", "", regex=True)

    if "month" not in parts:
        return cells("year") + "-q" + cells("quarter").str.removeprefix("q")
    day = cells("year") + "-" + cells("month") + "-" + cells("day", "1")
    if "hour" not in parts:
        return day
    minute, second = (cells(part, "0").str.zfill(2) for part in ("minute", "second"))
    return day + " " + cells("hour") + ":" + minute + ":" + second


def _compact_dates(cells: pd.Series, name: str) -> pd.Series | None:
    """20240131 and 202401, with their hyphens."""
    given = cells[cells != ""]
    day = "-" + cells.str.slice(6)
    if not given.str.fullmatch(_COMPACT + "(0[1-9]|[12][0-9]|3[01])").all():
        is_dated = given.str.slice(0, 4).nunique() > 1 or re.search("(?i)date|month", name)
        if not (is_dated and given.str.fullmatch(_COMPACT).all()):
            return None
        day = ""
    return cells.str.slice(0, 4) + "-" + cells.str.slice(4, 6) + day


def moments_in(source: Source, order: str | None, notes: list[str]) -> np.ndarray:
    if source.kind == "date":
        return dates.dates_in(source.cells, order, notes)
    if source.kind == "serial":
        notes.append("The dates are numbers, and are read as a spreadsheet's days since 1900.")
        days = pd.to_numeric(source.cells.str.replace(",", "."), errors="coerce").to_numpy(float)
        dates.require(np.abs(days) < 1e6, source.cells, "date")
        return np.datetime64("1899-12-30", "us") + np.round(86400 * days).astype("timedelta64[s]")
    notes.append("The times have no date, and are read as seconds since midnight.")
    return dates.seconds_in(source.cells)
