"""This module reads times in a format that the user gives, in the codes of `strptime`."""

import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series.errors import quoted
from pnsde_core.series.times import dates, dotted
from pnsde_core.series.times.clocks import field

NO_YEAR = Code("format-has-no-year")

# A format is tried on this many rows. The number is empirical, and trades the time of trying every
# column against being misled by a few faulty rows.
SAMPLE_ROWS = 20

_SECONDS = {"%H": 3600, "%M": 60, "%S": 1}
# These match the parts of a format that are for the date, and for the time of day.
_DATE_PART, _CLOCK_PART = "%[aAYymbBdj](.*%[aAYymbBdj])?", "%[HI](.*%[MSfp])?"


def times_in(cells: pd.Series, time_format: str, notes: list[str], is_workbook: bool) -> np.ndarray:
    """Return the cells as dates, or as seconds if the format has no date."""
    times = _read(cells, time_format, is_workbook)
    if (failed := pd.isna(times)).any():
        line = cells.index[failed.argmax()]
        raise ValueError(
            f"Line {line} has {quoted(cells[line])}, which does not fit the time format "
            f"{quoted(time_format)}. Mend the one or the other."
        )
    if times.dtype.kind == "M" and not re.search("%[YyGcx]", time_format):
        if (times < np.datetime64("1901")).any():
            notes.append(NO_YEAR.caution("The time format has no year, so the year is 1900."))
    elif re.search("%[yx]", time_format):
        notes.append(dates.about_short_years(times))
    return times


def fits(cells: pd.Series, time_format: str, is_workbook: bool) -> bool:
    """Return whether most of the first cells are in this format."""
    return bool(pd.notna(_read(cells.head(SAMPLE_ROWS), time_format, is_workbook)).mean() > 0.5)


def _read(cells: pd.Series, time_format: str, is_workbook: bool) -> np.ndarray:
    """Parse the cells by the format. A workbook's cells of dates and times need not follow it."""
    times = _parsed(cells, time_format)
    for other in _as_in_a_workbook(time_format) if is_workbook else ():
        if pd.isna(times).any() and (found := _parsed(cells, other)).dtype == times.dtype:
            times = np.where(pd.isna(times), found, times)
    return times


def _as_in_a_workbook(time_format: str) -> list[str]:
    """Return the format with its date, its time of day or both as a workbook's cells give them."""
    clocks = ("%H:%M:%S", "%H:%M:%S.%f")
    timed = [time_format, *(re.sub(_CLOCK_PART, clock, time_format) for clock in clocks)]
    dated = [
        re.sub(_DATE_PART, day, each) for each in timed for day in ("%Y-%m-%d 00:00:00", "%Y-%m-%d")
    ]
    whole = ["%Y-%m-%d", *(f"%Y-%m-%d {clock}" for clock in clocks)]
    # A format that mixes the two parts, or has a code for both, may now have a code twice.
    return [
        each
        for each in (*timed[1:], *dated, *whole)
        if not re.search(r"(%\w).*\1|%[cxXGVUW]", each)
    ]


def _parsed(cells: pd.Series, time_format: str) -> np.ndarray:
    """Return dates or seconds, with NaT or NaN for a cell that does not fit the format."""
    codes = re.findall("%.", time_format)
    if codes and len(set(codes)) == len(codes) and set(codes) <= {*_SECONDS, "%f"}:
        return _elapsed(cells, time_format)
    # pandas takes a week only with a day in it.
    if set(codes) & {"%V", "%W", "%U"} and not set(codes) & {"%a", "%A", "%w", "%u"}:
        cells, time_format = cells + (" 0" if "%U" in codes else " 1"), time_format + " %w"
    if time_format == dotted.MONTH_FORMAT:
        cells = dotted.with_whole_octobers(cells)
    try:
        if codes:
            days = pd.to_datetime(cells, format=time_format, utc=True, errors="coerce")
            days = _in_one_run(days) if {"%y", "%x"} & set(codes) else days
            return days.dt.tz_localize(None).to_numpy("datetime64[us]")
    except (ValueError, re.error):
        pass
    raise ValueError(
        f"{quoted(time_format)} is no time format. Use the codes %Y, %m, %d, %H, %M and %S, each "
        "once, as in '%d.%m.%Y %H:%M'."
    )


def _in_one_run(days: pd.Series) -> pd.Series:
    """Move dates by centuries into one run of years. `strptime` puts 68 a century after 69."""
    days, is_read = days.copy(), days.notna().to_numpy()
    years, shifts = days[is_read].dt.year.to_numpy(int), np.zeros(len(days), int)
    shifts[is_read] = dates.full_years(years % 100) - years
    for shift in set(shifts.tolist()) - {0}:
        days[shifts == shift] = (days[shifts == shift] + pd.DateOffset(years=shift)).array
    return days


def _elapsed(cells: pd.Series, time_format: str) -> np.ndarray:
    """Return the seconds in a format of hours, minutes and seconds alone.

    The largest unit has no upper end, and the smallest may have a fraction.
    """
    pieces = re.split("(%[HMS])", re.sub("(?<=%S)[.,]%f", "", time_format))
    units = sorted(pieces[1::2], key=_SECONDS.__getitem__)

    def pattern(piece: str) -> str:
        if piece not in units:
            return re.escape(piece)
        if piece == units[-1]:
            digits = "[0-9]{1,12}?"
        elif "" in pieces[1:-1]:  # Units that touch need both their digits.
            digits = "[0-5][0-9]"
        else:
            digits = "[0-5]?[0-9]"
        fraction = "([.,][0-9]+)?" if piece == units[0] else ""
        return f"(?P<{piece[1]}>{digits}{fraction})"

    parts = cells.str.extract(f"^(?P<whole>{''.join(map(pattern, pieces))})$")
    seconds = sum(_SECONDS[unit] * field(parts[unit[1]]) for unit in units)
    return np.where(parts["whole"].notna() & bool(units), seconds, np.nan)
