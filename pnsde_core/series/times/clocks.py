"""This module reads times of day and elapsed times."""

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import Ambiguous, quoted, require

ZONE_AS_WRITTEN = Code("zone-as-written")
CONVERTED_TO_UTC = Code("converted-to-utc")

_READINGS = {"%H:%M": "Hours and minutes", "%M:%S": "Minutes and seconds"}
_ZONES = {  # By hours east of UTC.
    0: "z utc gmt wet",
    1: "cet mez west bst",
    2: "cest mesz eet",
    3: "eest msk",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_HOURS_EAST = {name: hours for hours, names in _ZONES.items() for name in names.split()}
_AMBIGUOUS_ZONES = {"cst", "bst", "pst", "mst"}  # Alone, each could be on either of two continents.


def seconds_in(cells: pd.Series, notes: list[str]) -> np.ndarray:
    """Return times of day or elapsed times in seconds. Ask whether 12:34 has hours, if unclear."""
    if not patterns.always(cells, patterns.ELAPSED) and patterns.mostly(cells, patterns.CLOCK):
        parts = cells.str.extract(f"^{patterns.CLOCK}$")
        require(parts["hour"].notna().to_numpy(), cells, "time of day")
        return since_midnight(parts, cells, notes) / np.timedelta64(1, "s")
    parts = cells.str.extract(f"^{patterns.ELAPSED}$")
    days, first, middle, last = (field(parts[name]) for name in ("days", "first", "middle", "last"))
    require(parts["first"].notna().to_numpy() & (middle < 60) & (last < 61), cells, "time")
    is_short, sign = ~_is_given(parts["middle"]), np.where(_is_given(parts["minus"]), -1, 1)
    short, long = 60 * first + last, 3600 * first + 60 * middle + last
    in_minutes, in_hours = (
        86400 * days + sign * np.where(is_short, k * short, long) for k in (1, 60)
    )
    if cells[is_short].str.contains("[.,][0-9]").any():
        return in_minutes
    if is_short.all():
        reason = (
            f"Line {cells.index[-1]} has {quoted(cells.iloc[-1])}, which could be hours and "
            "minutes, or minutes and seconds."
        )
        if not runs_one_way(in_hours):
            reason = (
                "The times do not run one way. Add a column with the date, if they lack one. "
                + reason
            )
        raise Ambiguous(
            reason,
            "time_format",
            _READINGS,
        )
    # A stopwatch shows the hours only once there are some.
    return in_minutes if runs_one_way(in_minutes) and not runs_one_way(in_hours) else in_hours


def since_midnight(parts: pd.DataFrame, cells: pd.Series, notes: list[str]) -> np.ndarray:
    """Return the time since midnight, from the groups that `patterns.CLOCK` extracted.

    It is in UTC where an offset or a known zone is given.
    """
    hour, minute, second = (field(parts[name]) for name in ("hour", "minute", "second"))
    require((hour <= 24) & (minute < 60) & (second < 61), cells, "time of day")
    half = parts["half"].fillna("").to_numpy(object)
    hour = np.where(half == "", hour, hour % 12 + np.where(half == "p", 12, 0))
    hours_east, minutes_east = np.zeros((2, len(cells)))
    if _is_given(parts["offset"]).any():
        offset = parts["offset"].fillna("").astype(str).str.replace(":", "")
        digits = field(offset)
        hours_east = np.where(offset.str.len() > 3, np.trunc(digits / 100), digits)
        minutes_east = np.where(offset.str.len() > 3, digits - 100 * hours_east, 0)
    hours_east = hours_east + _hours_east_of(parts["zone"].fillna(""), cells, notes)
    if hours_east.any() or minutes_east.any():
        note = "The times name their zone or offset, and are converted to UTC."
        notes.append(CONVERTED_TO_UTC.caution(note))
    hour = hour - hours_east
    seconds = 3600 * hour + 60 * (minute - minutes_east) + second
    return np.round(1e6 * seconds).astype("timedelta64[us]")


def runs_one_way(times: np.ndarray) -> bool:
    """Return whether the times never fall, or never rise."""
    earlier, later = times[:-1], times[1:]
    return bool((earlier <= later).all() or (earlier >= later).all())


def field(text: pd.Series) -> np.ndarray:
    """Return one field of a time as floats, with 0 where it is left out."""
    text = text.fillna("").astype(str).str.replace(",", ".")
    return text.mask(text == "", "0").to_numpy(object).astype(float)


def _is_given(text: pd.Series) -> np.ndarray:
    return (text.fillna("") != "").to_numpy()


def _hours_east_of(names: pd.Series, cells: pd.Series, notes: list[str]) -> np.ndarray | float:
    """Return the offset of each named zone. A lone zone that is not surely known counts as 0."""
    zones = set(names.unique())
    if len(zones) == 1 and (name := zones.pop()) not in _HOURS_EAST.keys() - _AMBIGUOUS_ZONES:
        if name:
            notes.append(ZONE_AS_WRITTEN.caution(f"The times are in {name.upper()}, as written."))
        return 0.0
    hours = names.map({"": 0} | _HOURS_EAST).to_numpy(float)
    require(np.isfinite(hours), cells, "time in a known zone, as the others are in another")
    return hours
