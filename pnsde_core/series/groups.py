"""This module tells several series in one table apart, and asks what to do about repeated times."""

import re

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times.clocks import runs_one_way
from pnsde_core.series.times.source import Times

REPEATS = {"mean": "Take their mean", "first": "Keep the first", "last": "Keep the last"}
ONE_SERIES = "All rows are one series"

READ_AS_ONE = Code("series-read-as-one")

# These judge whether a column labels series. They are empirical, and trade a needless question
# against reading several series as one.
_LEAST_ROWS_EACH = 2  # A series has at least this many rows, on average.
_REPEATS_LEFT = 0.5  # A column explains the repeated times if it leaves at most this share.
_MANY_REPEATS = 0.25  # Series may be interleaved if more than this share of the times repeat.


def labels_in(table: Table, by: str) -> np.ndarray:
    """Return each row's label from the column `by`, as integers if all of them are."""
    cells = table.written[validation.one_of("column", by, list(table.written))]
    if (lacking := cells == "").any():
        raise ValueError(
            f"Line {lacking.idxmax()} has no {quoted(by)}, and so belongs to no series. Fill it in."
        )
    is_whole = patterns.always(cells, "0|-?[1-9][0-9]{0,17}")
    return cells.to_numpy(object).astype(int) if is_whole else cells.to_numpy(object)


def series_columns(table: Table, times: Times) -> list[str]:
    """Return the columns that divide the rows into series whose times overlap, likeliest first."""
    at, ranked = times.at, []
    repeated = pd.Index(at).duplicated().sum()
    if not repeated and runs_one_way(at) and not any(map(patterns.names_series, table.written)):
        return []
    for name, cells in table.written.drop(columns=times.source.columns).items():
        is_named, count = patterns.names_series(name), cells.nunique()
        is_label = is_named or name not in table.values or patterns.always(cells, "[0-9]+")
        divides = 2 <= count <= len(at) / _LEAST_ROWS_EACH
        if not (is_label and divides and cells.all()) or _is_timelike(cells):
            continue
        spans = pd.Series(at).groupby(cells.to_numpy()).agg(["min", "max"]).sort_values("min")
        overlaps = (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any()
        still_repeated = pd.MultiIndex.from_arrays([cells, at]).duplicated().sum()
        is_in_blocks = (cells.to_numpy()[1:] != cells.to_numpy()[:-1]).sum() == count - 1
        explains = still_repeated <= _REPEATS_LEFT * repeated and (
            is_in_blocks or repeated > _MANY_REPEATS * len(at)
        )
        if overlaps and (is_named or explains):
            ranked.append((not is_named, count, name))
    return [name for *_, name in sorted(ranked)]


def read_as_one(names: list[str], table: Table) -> Caution:
    """Return the note that rows which look like several series were read as one."""
    return READ_AS_ONE.caution(f"{_about_series(names, table)} They are read as one.")


def _about_series(names: list[str], table: Table) -> str:
    count = table.written[names[0]].nunique()
    return f"The column {quoted(names[0])} seems to divide the rows into {count:,} series."


def which_series(names: list[str], table: Table) -> Ambiguous:
    """Return the error that asks which of these columns, if any, labels the series."""
    choices = {name: f"One series for each {name}" for name in names} | {"": ONE_SERIES}
    return Ambiguous(_about_series(names, table), "by", choices)


def require_whole_time(table: Table, times: Times, index: pd.Index) -> None:
    """Refuse times that repeat only because a part of them, such as the hour, was not read."""
    is_repeated = index.duplicated(keep=False)
    if not is_repeated.any():
        return
    which_time = index[is_repeated].factorize()[0]
    for name, cells in table.written.items():
        if name in (*times.source.columns, index.names[0]) or not _is_timelike(cells):
            continue
        if (pd.Series(cells.to_numpy()[is_repeated]).groupby(which_time).nunique() > 1).any():
            example = " ".join(table.written[[*times.source.columns, name]].iloc[0])
            raise ValueError(
                f"Times are repeated, and the column {quoted(name)} tells them apart, so it seems "
                "to be a part of the time. Choose it as the time, or choose both with a time "
                f"format for {quoted(example)}, such as '%Y-%m-%d %H%M'."
            )


def which_repeats(index: pd.Index, lines: pd.Index, *, may_be_series: bool) -> Ambiguous:
    """Return the error that asks what to keep of rows that have the same time.

    Rows that stand apart in the file are not measurements of one moment, so their mean is not
    offered.
    """
    is_repeat, codes = index.duplicated(), index.factorize()[0]
    rows = np.flatnonzero(codes == codes[is_repeat][0])
    reason = (
        f"Lines {lines[rows[0]]} and {lines[rows[1]]} have the same time, "
        f"{index.get_level_values(-1)[rows[0]]}. In all, {is_repeat.sum():,} of {len(index):,} "
        "times are repeated."
    )
    if may_be_series and not runs_one_way(codes):
        reason += (
            " The time starts again: if these are several series, add a column that names them."
        )
        return Ambiguous(reason, "repeats", {k: v for k, v in REPEATS.items() if k != "mean"})
    return Ambiguous(reason, "repeats", REPEATS)


def _is_timelike(cells: pd.Series) -> bool:
    """Return whether a column's name or its cells suggest a time, or a part of one."""
    name = str(cells.name)
    is_part = re.fullmatch(
        r"(?i)hhmm(ss)?|uhrzeit|heure|hora|ms|msec|millis\w*|mins?|secs?|doy", name
    )
    is_clock = patterns.mostly(cells.str.lower(), "(.* )?[0-9]{1,2}([:h][0-9]{2}| ?[ap]m).*")
    return bool(patterns.names_time(name) or is_part or is_clock)
