"""This module reads a table that has a row for each series, and a column for each time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import MAX_LISTED, Ambiguous, quoted
from pnsde_core.series.layout.cells import require_size
from pnsde_core.series.layout.table import Table

TIMES_STACKED = Code("times-stacked")
SUMMARIES_LEFT_OUT = Code("summaries-left-out")

TIME, VALUE = "time", "value"  # The columns that replace those of the times.

_LEAST_TIMES = 3
_MOST_LINES_ABOVE = 30  # A header of times is sought in this many lines.
_SURE_RUN = 6  # A column that runs one way over this many rows is a time, and not one by chance.
_UNIT = "m?s|secs?|mins?|h|hrs?|d|wks?|(?:second|minute|hour|day|week|month|year)s?"
# This matches a time as a column's name: 0.5, 30 min, Day 7 or t=2.
_TIME_NAME = (
    f"(?:(?P<before>t|(?i:time|{_UNIT}))[ _=]*)?(?P<number>-?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)"
    f" ?(?P<after>(?i:{_UNIT}))?"
)
_DATE_NAME = patterns.unnamed(f"{patterns.MOMENT}|{patterns.CLOCK}|{patterns.WEEK}")
_LABEL_NAME = "(?i)(name|plant|tree|plot|strain|flask|chick|dog|rabbit|pig)s?([ _.]?(id|no))?"
_SUMMARY = "(?i)(grand )?total|sum|((geo|arith)[a-z]*[. ]*)?mean|average|avg|median|stdev|std|sem"
_SPREAD = "(?i)s[.]?[de][.]?|n|min(imum)?|max(imum)?|range|(geo[. ]*)?(% ?cv|cv[ (]*%?[)]?)"
_VARIABLE_NAME = "(?i)(variable|quantity|measure|indicator|channel|state)s?|species"


def line_of_times(grid: pd.DataFrame) -> int | None:
    """Return the first line with several numbers or dates, if it is a header that holds times."""
    counts = grid.head(_MOST_LINES_ABOVE).map(patterns.is_value).sum(axis=1)
    is_full = counts.to_numpy()[:-1] >= _LEAST_TIMES
    if not is_full.any() or not counts.iloc[(row := int(is_full.argmax())) + 1]:
        return None
    first, rows = grid.iloc[row], grid.iloc[row + 1 :]
    times = _times_among(first)
    # The line above may have one name for all the times, but not one for each.
    if not times or len(set(grid.iloc[:row][times].tail(1).to_numpy().ravel()) - {""}) > 1:
        return None
    if (label := _label(rows.drop(columns=times), first)) is None:
        return None
    if not _names_rows(first[label]):
        is_like_the_rest = _shape(first[label]) in set(map(_shape, rows[label].unique()))
        column = pd.to_numeric(grid[times[0]].iloc[row:].str.replace(",", "."), errors="coerce")
        is_ordered = column.is_monotonic_increasing or column.is_monotonic_decreasing
        if is_like_the_rest or (is_ordered and len(column) >= _SURE_RUN):
            return None
    return int(grid.index[row])


def times_as_rows(table: Table, by: str | None) -> tuple[Table, str] | None:
    """Return the table with its times in one column, and the column that labels its series.

    With "" for `by`, each row becomes a variable of one series. Return None if the table does not
    have a column for each time.
    """
    names = pd.Series(list(table.written), table.written.columns)
    times = _times_among(names)
    if not times or not (label := _label(table.written.drop(columns=times), names)):
        return None
    if _are_numbered(times) and _run_down(table.written.drop(columns=times), label):
        return None
    layout = f"The table has a column for each time, from {quoted(times[0])} to {quoted(times[-1])}"
    parts = names[times].str.extract(f"^{_TIME_NAME}$").fillna("")
    units = (
        (parts["before"] + parts["after"])
        .str.lower()
        .str.replace("([a-z]{2})s$", r"\1", regex=True)
    )
    if units[units != ""].nunique() > 1:
        raise ValueError(f"{layout}, but in several units. Write all the times in one.")
    is_summary = table.written[label].str.fullmatch(_SUMMARY).to_numpy(bool)
    if by != "" and is_summary.any() and not is_summary.all():
        # SD may be a place and Max a name, unless they follow a mean.
        is_spread = table.written[label].str.fullmatch(_SPREAD).to_numpy(bool)
        is_summary = is_summary | (is_spread & (is_summary.cumsum() > 0))
        shown = ", ".join(map(quoted, table.written[label][is_summary].head(MAX_LISTED)))
        note = SUMMARIES_LEFT_OUT.caution(f"Left out, as they sum up the other rows: {shown}.")
        table = table._replace(written=table.written[~is_summary], notes=[*table.notes, note])
    if (labels := table.written[label]).duplicated().any():
        raise ValueError(
            f"{layout}, but several rows have {quoted(labels[labels.duplicated()].iloc[0])} in "
            f"{quoted(label)}. Add a column with another name in each row, and keep one variable. "
            "If those columns are variables instead, say which column is the time."
        )
    if by is None and _may_be_variables(labels):
        reason = f"{layout}. Its rows could be several series, or the variables of one."
        raise Ambiguous(reason, "by", {label: "Each row is a series", "": "Each row is a variable"})
    at = parts["number"].mask(parts["number"] == "", names[times]).to_numpy()
    if by == "":
        require_size(len(times), len(labels) + 1)
        # The times share a line, so they are told apart by their order alone.
        written = table.written[times].set_axis(labels.replace(TIME, f"{TIME} (row)")).T
        written = written.assign(**{TIME: at}).set_axis([table.header] * len(times))
        note = TIMES_STACKED.caution(f"{layout}. Each row is read as a variable.")
        return table.rearranged(written.rename_axis(columns=None), list(written), note), ""
    require_size(len(labels) * len(times), 0, spare=0)
    renamed = {name: f"{name} (row)" for name in (TIME, VALUE)}
    others = table.written.drop(columns=times)
    written = others.rename(columns=renamed).iloc[np.arange(len(others)).repeat(len(times))]
    written = written.assign(
        **{TIME: np.tile(at, len(others)), VALUE: table.written[times].to_numpy().ravel()}
    )
    kept = [renamed.get(name, name) for name in others if name in table.values]
    note = TIMES_STACKED.caution(f"{layout}. Each row is read as a series of {VALUE!r}.")
    by = by or label
    return table.rearranged(written, [*kept, TIME, VALUE], note), renamed.get(by, by)


def _are_numbered(names: list[str]) -> bool:
    """Return whether the names are a letter and a count, as those of sensors are: S1, S2, S3."""
    counts = [int(name[1:]) for name in names if re.fullmatch("[A-Za-z][0-9]+", name)]
    return len(counts) == len(names) and bool((np.diff(counts) == 1).all())


def _run_down(others: pd.DataFrame, label: str) -> bool:
    """Return whether the time may run down the rows, as a label repeats or some numbers rise."""
    numbers = others.drop(columns=label).map(lambda cell: cell.replace(",", "."))
    steps = numbers.apply(pd.to_numeric, errors="coerce").diff().iloc[1:]
    return bool(others[label].duplicated().any() or (steps > 0).all().any())


def _may_be_variables(labels: pd.Series) -> bool:
    """Return whether the rows' names could be those of variables, as under a corner "Time"."""
    name = str(labels.name)
    is_open = patterns.names_time(name) or re.fullmatch(_VARIABLE_NAME, name)
    return bool(is_open) and labels.str.replace("[0-9]+", "", regex=True).nunique() > 1


def _times_among(names: pd.Series) -> list[Any]:
    """Return the columns whose names in this line are times, in order, after some that are not."""
    is_date = names.str.lower().str.fullmatch(_DATE_NAME).to_numpy(bool)
    parts = names.str.extract(f"^{_TIME_NAME}$")
    is_time = is_date if is_date.any() else parts["number"].notna().to_numpy()
    if is_time.sum() < _LEAST_TIMES or is_time[0]:
        return []
    # Times with units may start again at a larger unit.
    if not is_date.any() and parts["after"].nunique() < 2:
        steps = np.diff(parts["number"][is_time].str.replace(",", ".").astype(float))
        if not ((steps > 0).all() or (steps < 0).all()):
            return []
    return list(names.index[is_time])


def _label(others: pd.DataFrame, names: pd.Series) -> Any:
    """Return the column that best names the rows, or None if none does, or one holds times."""
    labels: list[tuple[bool, int, Any]] = []
    for key, cells in others.items():
        name, text = names[key], cells.str.lower()
        is_text = bool(cells.any()) and not patterns.mostly(text, patterns.VALUE)
        is_spelled_time = patterns.mostly(cells, _TIME_NAME) or patterns.mostly(text, "[0-9].*")
        if _names_rows(name) or (is_text and not is_spelled_time):
            labels.append((not (cells.is_unique and cells.all()), len(labels), key))
        elif (
            patterns.names_time(name) or patterns.mostly(text, _DATE_NAME) or key == names.index[0]
        ):
            return None
    return min(labels)[-1] if labels else None


def _names_rows(name: str) -> bool:
    return patterns.names_series(name) or bool(re.fullmatch(_LABEL_NAME, name))


def _shape(label: str) -> str:
    """Return a label without what counts it, so that S1 and S2, or a and b, come out the same."""
    return re.sub(r"[0-9]+|\b\w\b", "#", label)
