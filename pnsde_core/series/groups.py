"""Several series in one table, and times that are repeated."""

import re

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series import patterns
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times.clocks import runs_one_way
from pnsde_core.series.times.source import Times

REPEATS = {"mean": "Take their mean", "first": "Keep the first", "last": "Keep the last"}
ONE_SERIES = "All rows are one series"


def labels_in(table: Table, by: str) -> np.ndarray:
    cells = table.written[validation.one_of("column", by, list(table.written))]
    if (lacking := cells == "").any():
        raise ValueError(
            f"Line {lacking.idxmax()} has no {quoted(by)}, and so belongs to no series. Fill it in."
        )
    is_whole = patterns.always(cells, "0|-?[1-9][0-9]{0,17}")
    return cells.to_numpy(object).astype(int) if is_whole else cells.to_numpy(object)


def series_columns(table: Table, times: Times) -> list[str]:
    """The columns that divide the rows into series whose times overlap."""
    at, found = times.at, []
    repeated = pd.Index(at).duplicated().sum()
    if not repeated and runs_one_way(at) and not any(map(patterns.names_series, table.written)):
        return []
    for name, cells in table.written.drop(columns=times.source.columns).items():
        is_named, count = patterns.names_series(name), cells.nunique()
        is_label = is_named or name not in table.values or patterns.always(cells, "[0-9]+")
        if not (is_label and 2 <= count <= len(at) / 2 and cells.all()) or _is_timelike(cells):
            continue
        spans = pd.Series(at).groupby(cells.to_numpy()).agg(["min", "max"]).sort_values("min")
        overlaps = (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any()
        left = pd.MultiIndex.from_arrays([cells, at]).duplicated().sum()
        is_in_blocks = (cells.to_numpy()[1:] != cells.to_numpy()[:-1]).sum() == count - 1
        explains = left <= repeated / 2 and (is_in_blocks or repeated > len(at) / 4)
        if overlaps and (is_named or explains):
            found.append((not is_named, count, name))
    return [name for *_, name in sorted(found)]


def about_series(names: list[str], table: Table) -> str:
    count = table.written[names[0]].nunique()
    return f"The column {quoted(names[0])} seems to divide the rows into {count:,} series."


def which_series(names: list[str], table: Table) -> Ambiguous:
    choices = {name: f"One series for each {name}" for name in names} | {"": ONE_SERIES}
    return Ambiguous(about_series(names, table), "by", choices)


def require_whole_time(table: Table, times: Times, index: pd.Index) -> None:
    """A time that repeats for want of its hour is no repeat."""
    again = index.duplicated(keep=False)
    for name, cells in table.written.items():
        if name in (*times.source.columns, index.names[0]) or not again.any():
            continue
        if (
            _is_timelike(cells)
            and (
                pd.Series(cells.to_numpy()[again]).groupby(index[again].factorize()[0]).nunique()
                > 1
            ).any()
        ):
            example = " ".join(table.written[[*times.source.columns, name]].iloc[0])
            raise ValueError(
                f"Times are repeated, and the column {quoted(name)} tells them apart, so it seems "
                "to be a part of the time. Choose it as the time, or choose both with a time "
                f"format for {quoted(example)}, such as '%Y-%m-%d %H%M'."
            )


def which_repeats(index: pd.Index, lines: pd.Index, *, may_be_series: bool) -> Ambiguous:
    """Rows that stand apart are not measurements of one moment, so their mean is not offered."""
    again, codes = index.duplicated(), index.factorize()[0]
    rows = np.flatnonzero(codes == codes[again][0])
    reason = (
        f"Lines {lines[rows[0]]} and {lines[rows[1]]} have the same time, "
        f"{index.get_level_values(-1)[rows[0]]}. In all, {again.sum():,} of {len(index):,} times "
        "are repeated."
    )
    if may_be_series and not runs_one_way(codes):
        reason += (
            " The time starts again: if these are several series, add a column that names them."
        )
        return Ambiguous(reason, "repeats", {k: v for k, v in REPEATS.items() if k != "mean"})
    return Ambiguous(reason, "repeats", REPEATS)


def _is_timelike(cells: pd.Series) -> bool:
    name = str(cells.name)
    is_part = re.fullmatch(
        r"(?i)hhmm(ss)?|uhrzeit|heure|hora|ms|msec|millis\w*|mins?|secs?|doy", name
    )
    is_clock = patterns.mostly(cells.str.lower(), "(.* )?[0-9]{1,2}([:h][0-9]{2}| ?[ap]m).*")
    return bool(patterns.names_time(name) or is_part or is_clock)
