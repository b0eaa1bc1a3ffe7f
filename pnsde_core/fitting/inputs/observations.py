"""This module turns a table's rows and columns into times and values of a model's outputs.

The outputs are the model's coordinates, and after them the formulas that are observed.
"""

import dataclasses
import functools
import reprlib
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.fitting.inputs import measures as columns_of
from pnsde_core.fitting.inputs import timeline
from pnsde_core.fitting.inputs.measures import Measure
from pnsde_core.fitting.inputs.timeline import SECONDS_IN, Clock
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import MAX_LISTED, quoted
from pnsde_core.series.layout.cells import MAX_ROWS

STARTS = ("data", "model")


COLUMN_SETS_PARAMETER = Code("column-sets-parameter")
COLUMN_DOES_NOT_SET = Code("column-does-not-set-parameter")
UNUSED_COLUMNS = Code("unused-columns")
EMPTY_SERIES = Code("empty-series")

_MAX_VALUE = 1e150  # The square of a value must not overflow.


class Series(NamedTuple):
    """A series is one run of consecutive rows, such as one subject's."""

    label: Hashable  # It is None if the table is one series.
    rows: slice
    params: tuple[tuple[str, float], ...]  # The parameters that its columns set.


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """Observations are a table as a fit takes it, sorted by series and then by time.

    Attributes:
        index: Each row's time, and its series if there are several, as the table had them.
        t: Each row's time on the model's clock.
        y: The outputs' values, or their logarithms where those are observed. NaN is missing.
        names: The outputs' names.
        measures: The measure of each output that is observed.
        series: The series, in the order of their rows.
        clock: The conversion between the table's times and `t`.
        t1: The end of the model's span.
        starts_from_model: Whether each series begins at the model's start, not at its first row.
        notes: Sentences on how the table was taken.
        cautions: A caution for each column that is named like a parameter, and does not set it.
        time_source: A sentence that says where the time was found.
    """

    index: pd.Index
    t: Float[np.ndarray, " rows"]
    y: Float[np.ndarray, "rows outputs"]
    names: tuple[str, ...]
    measures: dict[str, Measure]
    series: tuple[Series, ...]
    clock: Clock
    t1: float
    starts_from_model: bool
    notes: tuple[str, ...]
    cautions: tuple[Caution, ...]
    time_source: str

    @property
    def observed(self) -> list[int]:
        """These are the positions of the observed outputs."""
        return [self.names.index(name) for name in self.measures]

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(each.formula for each in self.measures.values() if each.formula)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.names[: len(self.names) - len(self.formulas)]

    @property
    def has_labels(self) -> bool:
        """This says whether the table was indexed by series as well as by time."""
        return self.index.nlevels > 1

    @functools.cached_property
    def is_predicted(self) -> Bool[np.ndarray, " rows"]:
        """This says which rows the filter predicts. A row that sets the start is not predicted."""
        rows = np.ones(len(self.t), bool)
        rows[[each.rows.start for each in self.series]] = self.starts_from_model
        return rows

    @functools.cached_property
    def is_counted(self) -> Bool[np.ndarray, "predicted outputs"]:
        """This says which values of the predicted rows are present, and so enter the likelihood."""
        return np.isfinite(self.y[self.is_predicted])

    @property
    def count(self) -> int:
        """This is the number of values that enter the likelihood."""
        return int(self.is_counted.sum())

    @functools.cached_property
    def log_jacobian(self) -> float:
        """This term takes a log-density of logarithms back to the data's own scale."""
        logged = [self.names.index(name) for name, each in self.measures.items() if each.is_logged]
        return -float(np.nansum(self.y[self.is_predicted][:, logged]))

    @functools.cached_property
    def level_over_change(self) -> float:
        """This is the largest ratio of a column's size to its mean change from row to row."""
        columns = (column[np.isfinite(column)] for column in self.y.T)
        varying = (y for y in columns if np.diff(y).any())
        return max((np.abs(y).max() / np.abs(np.diff(y)).mean() for y in varying), default=0.0)

    def natural(self, j: int, values: np.ndarray) -> np.ndarray:
        """Return values of output j on the scale of its column, undoing any logarithm."""
        measure = self.measures.get(self.names[j])
        with np.errstate(over="ignore"):
            return np.exp(values) if measure and measure.is_logged else values

    def coordinate_behind(self, j: int) -> int | None:
        """Return the coordinate on which observed output j depends, or None if it has several."""
        formula = self.measures[self.names[j]].formula
        first, *others = formula.coordinates if formula else (j,)
        return None if others else first

    def set_by_first_row(self, series: Series) -> dict[int, int]:
        """Map each coordinate that the series' first row sets to the output that sets it."""
        if self.starts_from_model:
            return {}
        present = [j for j in self.observed if np.isfinite(self.y[series.rows.start, j])]
        pairs = [(self.coordinate_behind(j), j) for j in reversed(present)]
        return {i: j for i, j in pairs if i is not None}

    def left_to_model(self, series: Series) -> list[int]:
        """Return the coordinates whose start the model gives, as the first row does not."""
        return sorted(set(range(len(self.coordinates))) - self.set_by_first_row(series).keys())

    def origin(self, series: Series) -> float:
        """Return the time at which the model's own x0 holds for this series."""
        t0, first = self.clock.t0, float(self.t[series.rows.start])
        return (
            t0
            if self.starts_from_model or (t0 <= first <= self.t1 and self.left_to_model(series))
            else first
        )

    def head(self, rows: int) -> "Observations":
        """Return the observations in the first rows alone."""
        series = tuple(
            each._replace(rows=slice(each.rows.start, min(each.rows.stop, rows)))
            for each in self.series
            if each.rows.start < rows
        )
        cut = {name: getattr(self, name)[:rows] for name in ("index", "t", "y")}
        return dataclasses.replace(self, series=series, **cut)

    def without(self, cells: Bool[np.ndarray, "rows outputs"]) -> "Observations":
        """Return the observations with these cells marked as missing."""
        return dataclasses.replace(self, y=np.where(cells, np.nan, self.y))

    def number_of(self, label: Any) -> int:
        """Return the position of the series with this label, which may be given as a string."""
        labels = [each.label for each in self.series]
        if not self.has_labels:
            raise ValueError(f"The data are one series; got series={label!r}. Leave that out.")
        if label in labels:
            return labels.index(label)
        spelled = list(map(str, labels))
        return spelled.index(validation.one_of("series", str(label), spelled))

    @functools.cached_property
    def times(self) -> pd.Index:
        return timeline.times_of(self.index)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex)

    def when(self, row: int) -> str:
        """Describe a row by its time and its series, for a message."""
        at = self.times[row]
        time = f"t = {at:.10g}" if self.times.dtype.kind in "iuf" else str(at)
        series = f" in series {self.index[row][0]}" if self.has_labels else ""
        return time.removesuffix(" 00:00:00") + series


def observations(
    model: SDE,
    data: Any,
    columns: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    observe: Mapping[Any, str] | None = None,
    start: str = "data",
    free: Collection[str] = (),
) -> Observations:
    """Check a table against a model, and return its observations. `fit` describes the arguments."""
    data = _table(data)
    starts_from_model = validation.one_of("start", start, STARTS) == "model"
    data_unit = data.attrs.get("time_unit")
    unit = data_unit if time_unit is None else validation.one_of("time_unit", time_unit, SECONDS_IN)
    named = [*model.names, *(columns.values() if isinstance(columns, Mapping) else ())]
    data, time_source, is_numbered = timeline.indexed_by_time(data, named)
    namesakes = columns_of.named_like_parameters(model, data)
    constant = columns_of.set_by_columns(model, data)
    given = {name: column for name, column in constant.items() if name not in free}
    available = [column for column in data if column not in given.values()]
    measures = columns_of.measures(model, available, columns, observe)

    names = (*model.names, *(name for name in measures if name not in model.names))
    y = np.full((len(data), len(names)), np.nan)
    for name, measure in measures.items():
        y[:, names.index(name)] = _values(data[measure.column], is_logged=measure.is_logged)
    clock, times = Clock(model.t0, unit, data_unit), timeline.times_of(data.index)
    kept, t, series, empty = list[np.ndarray](), list[np.ndarray](), list[Series](), []
    for label, all_rows in timeline.series_in(data.index):
        # Rows before the first value or after the last one say nothing.
        filled = np.flatnonzero(np.isfinite(y[all_rows]).any(axis=1))
        if not filled.size:
            empty.append(str(label))
            continue
        rows, first = all_rows[filled[0] : filled[-1] + 1], series[-1].rows.stop if series else 0
        params = tuple((n, _parameter_in(data[c].iloc[all_rows], label)) for n, c in given.items())
        series.append(Series(label, slice(first, first + len(rows)), params))
        kept.append(rows)
        t.append(clock.t(times[rows], times[rows[0]]))
    if (most := max(map(len, kept), default=0)) < (1 if starts_from_model else 2):
        raise ValueError(f"Too few rows: {most} with a value. A fit needs a longer series.")

    used = [each.column for each in measures.values()]
    notes = [time_source] if is_numbered else []
    for name, column in given.items():
        notes.append(COLUMN_SETS_PARAMETER.caution(f"The column {quoted(column)} sets {name}."))
    if unused := ", ".join([quoted(c) for c in available if c not in used][:MAX_LISTED]):
        notes.append(UNUSED_COLUMNS.caution(f"Columns that are not used: {unused}."))
    if empty:
        labels = ", ".join(empty[:MAX_LISTED])
        notes.append(EMPTY_SERIES.caution(f"Series with no values are left out: {labels}."))
    cautions = [
        _does_not_set(column, name, is_constant=name in constant)
        for name, column in namesakes.items()
        if name not in given and column not in used and data.index.nlevels > 1
    ]
    rows = np.concatenate(kept)
    result = Observations(
        _index(data.index, times)[rows],
        np.concatenate(t),
        y[rows],
        names,
        measures,
        tuple(series),
        clock,
        model.t1,
        starts_from_model,
        tuple(notes),
        tuple(cautions),
        time_source,
    )
    _require_order(result)
    return result


def _does_not_set(column: Any, name: str, *, is_constant: bool) -> Caution:
    reason = f"{name} is free" if is_constant else "it varies within a series"
    return COLUMN_DOES_NOT_SET.caution(
        f"The column {quoted(column)} does not set {name}, as {reason}."
    )


def _index(index: pd.Index, times: pd.Index) -> pd.Index:
    """Return the index with these times in place of its own."""
    several = index.nlevels > 1
    return pd.MultiIndex.from_arrays([index.get_level_values(0), times]) if several else times


def _table(data: Any) -> pd.DataFrame:
    """Return the argument `data` as a DataFrame, or refuse it."""
    data = data.to_frame() if isinstance(data, pd.Series) else data
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"Expected a DataFrame that is indexed by time; got {reprlib.repr(data)}. Get one "
            "from read_series(path)."
        )
    validation.whole_number("The number of rows", len(data), least=0, most=MAX_ROWS)
    if data.columns.has_duplicates:
        raise ValueError("Two columns have the same name. Rename one.")
    return data


def _require_order(data: Observations) -> None:
    """Refuse a repeated time, and a first row that comes before the start that it should follow."""
    for _, rows, _ in data.series:
        if (same := np.flatnonzero(np.diff(data.t[rows]) == 0)).size:
            raise ValueError(
                f"The time {data.when(rows.start + same[0])} is repeated. If these are several "
                "series, index them by (series, time), as read_series(..., by=) does. If not, "
                "keep one row for each time."
            )
        if data.starts_from_model and data.t[rows.start] < data.clock.t0:
            raise ValueError(
                f"The first row, at {data.when(rows.start)}, comes before the model's start at "
                f"t = {data.clock.t0:g}. Begin the model's span earlier, or start from the data."
            )


def _parameter_in(column: pd.Series, label: Hashable) -> float:
    """Return the value to which a column sets a parameter in one series."""
    if not column.count():
        raise ValueError(
            f"The column {quoted(column.name)} sets a parameter, and has no value in series "
            f"{label}. Give it one there."
        )
    return validation.finite_number(f"The column {quoted(column.name)}", column.dropna().iloc[0])


def _values(column: pd.Series, *, is_logged: bool) -> np.ndarray:
    """Return a column as floats, or as their logarithms. Refuse one that cannot be fitted."""
    if column.dtype.kind not in "iuf":
        raise ValueError(
            f"The column {quoted(column.name)} holds {column.dtype}, not numbers. Convert it, or "
            "read the file with read_series."
        )
    values = column.to_numpy(float, na_value=np.nan)
    if np.isnan(values).all():
        raise ValueError(f"The column {quoted(column.name)} has no values. Leave it out.")
    if (huge := values[np.abs(values) > _MAX_VALUE]).size:
        raise ValueError(
            f"The column {quoted(column.name)} holds {huge[0]:g}. Use NaN for a missing value, or "
            "a larger unit."
        )
    if is_logged and (low := np.flatnonzero(values <= 0)).size:
        at = column.index.get_level_values(-1)[low[0]]
        raise ValueError(
            f"The column {quoted(column.name)} holds {values[low[0]]:g} at {at}, which has no "
            "logarithm. Mark such values as missing, or observe the column itself."
        )
    return np.log(values) if is_logged else values
