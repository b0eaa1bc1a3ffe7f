"""This module reads times in a format that the user gives, in the codes of `strptime`."""

import re

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series.errors import quoted
from pnsde_core.series.times.clocks import field

NO_YEAR = Code("format-has-no-year")

# A format is tried on this many rows. The number is empirical, and trades the time of trying every
# column against being misled by a few faulty rows.
SAMPLE_ROWS = 20

_SECONDS = {"%H": 3600, "%M": 60, "%S": 1}


def times_in(cells: pd.Series, time_format: str, notes: list[str]) -> np.ndarray:
    """Return the cells as dates, or as seconds if the format has no date."""
    times = _parsed(cells, time_format)
    if (failed := pd.isna(times)).any():
        line = cells.index[failed.argmax()]
        raise ValueError(
            f"Line {line} has {quoted(cells[line])}, which does not fit the time format "
            f"{quoted(time_format)}. Mend the one or the other."
        )
    if times.dtype.kind == "M" and not re.search("%[YyGcx]", time_format):
        notes.append(NO_YEAR.caution("The time format has no year, so the year is 1900."))
    return times


def fits(cells: pd.Series, time_format: str) -> bool:
    """Return whether most of the first cells are in this format."""
    return bool(pd.notna(_parsed(cells.head(SAMPLE_ROWS), time_format)).mean() > 0.5)


def _parsed(cells: pd.Series, time_format: str) -> np.ndarray:
    """Return dates or seconds, with NaT or NaN for a cell that does not fit the format."""
    codes = re.findall("%.", time_format)
    if codes and len(set(codes)) == len(codes) and set(codes) <= {*_SECONDS, "%f"}:
        return _elapsed(cells, time_format)
    # pandas takes a week only with a day in it.
    if set(codes) & {"%V", "%W", "%U"} and not set(codes) & {"%a", "%A", "%w", "%u"}:
        cells, time_format = cells + (" 0" if "%U" in codes else " 1"), time_format + " %w"
    try:
        if codes:
            dates = pd.to_datetime(cells, format=time_format, utc=True, errors="coerce")
            return dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    except (ValueError, re.error):
        pass
    raise ValueError(
        f"{quoted(time_format)} is no time format. Use the codes %Y, %m, %d, %H, %M and %S, each "
        "once, as in '%d.%m.%Y %H:%M'."
    )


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
