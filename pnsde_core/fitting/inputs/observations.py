"""A table's rows and columns, as times and values of a model's outputs.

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
from pnsde_core.fitting.inputs import measures as columns_of
from pnsde_core.fitting.inputs import timeline
from pnsde_core.fitting.inputs.measures import Measure
from pnsde_core.fitting.inputs.timeline import SECONDS_IN, Clock
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout.cells import MAX_ROWS

STARTS = ("data", "model")


class Series(NamedTuple):
    label: Hashable  # None if the table is one series.
    rows: slice
    params: tuple[tuple[str, float], ...]  # Those that its columns set.


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    index: pd.Index  # The data's own.
    t: Float[np.ndarray, " rows"]
    y: Float[np.ndarray, "rows outputs"]  # NaN where nothing was seen.
    names: tuple[str, ...]  # Of the outputs.
    measures: dict[str, Measure]  # For those that are observed.
    series: tuple[Series, ...]
    clock: Clock
    t1: float  # The end of the model's span.
    from_model: bool  # Whether each series begins at the model's start, and not at its first row.
    remarks: tuple[str, ...]  # On how the table was taken.
    doubts: tuple[str, ...]  # Columns that are named like a parameter, and do not set it.
    time_source: str

    @property
    def observed(self) -> list[int]:
        return [self.names.index(name) for name in self.measures]

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(each.formula for each in self.measures.values() if each.formula)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.names[: len(self.names) - len(self.formulas)]

    @property
    def has_labels(self) -> bool:
        return self.index.nlevels > 1

    @functools.cached_property
    def is_predicted(self) -> Bool[np.ndarray, " rows"]:
        """A row that sets the start is not."""
        rows = np.ones(len(self.t), bool)
        rows[[each.rows.start for each in self.series]] = self.from_model
        return rows

    @functools.cached_property
    def is_counted(self) -> Bool[np.ndarray, "predicted outputs"]:
        return np.isfinite(self.y[self.is_predicted])

    @property
    def count(self) -> int:
        """The values that enter the likelihood."""
        return int(self.is_counted.sum())

    @functools.cached_property
    def log_jacobian(self) -> float:
        """What takes a density of logarithms back to the data's own scale."""
        logged = [self.names.index(name) for name, each in self.measures.items() if each.is_logged]
        return -float(np.nansum(self.y[self.is_predicted][:, logged]))

    @functools.cached_property
    def level_in_moves(self) -> float:
        """The largest size of a column, as a multiple of its mean move from row to row."""
        columns = (column[np.isfinite(column)] for column in self.y.T)
        varying = (y for y in columns if np.diff(y).any())
        return max((np.abs(y).max() / np.abs(np.diff(y)).mean() for y in varying), default=0.0)

    def natural(self, j: int, values: np.ndarray) -> np.ndarray:
        """Values of output j, on the scale of its column."""
        measure = self.measures.get(self.names[j])
        with np.errstate(over="ignore"):
            return np.exp(values) if measure and measure.is_logged else values

    def coordinate_behind(self, j: int) -> int | None:
        """The one on which an observed output depends, if there is only one."""
        formula = self.measures[self.names[j]].formula
        first, *others = formula.coordinates if formula else (j,)
        return None if others else first

    def setters(self, series: Series) -> dict[int, int]:
        """For each coordinate that the first row sets, the output that sets it."""
        seen = [j for j in self.observed if np.isfinite(self.y[series.rows.start, j])]
        pairs = [(self.coordinate_behind(j), j) for j in reversed(seen) if not self.from_model]
        return {i: j for i, j in pairs if i is not None}

    def unset(self, series: Series) -> list[int]:
        """The coordinates that begin as the model says."""
        return sorted(set(range(len(self.coordinates))) - self.setters(series).keys())

    def origin(self, series: Series) -> float:
        """The time at which the model's own start holds."""
        t0, first = self.clock.t0, float(self.t[series.rows.start])
        return t0 if self.from_model or (t0 <= first <= self.t1 and self.unset(series)) else first

    def head(self, rows: int) -> "Observations":
        series = tuple(
            each._replace(rows=slice(each.rows.start, min(each.rows.stop, rows)))
            for each in self.series
            if each.rows.start < rows
        )
        cut = {name: getattr(self, name)[:rows] for name in ("index", "t", "y")}
        return dataclasses.replace(self, series=series, **cut)

    def without(self, cells: Bool[np.ndarray, "rows outputs"]) -> "Observations":
        return dataclasses.replace(self, y=np.where(cells, np.nan, self.y))

    def number_of(self, label: Any) -> int:
        """The place of a series."""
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
    data = _table(data)
    from_model = validation.one_of("start", start, STARTS) == "model"
    own_unit = data.attrs.get("time_unit")
    unit = own_unit if time_unit is None else validation.one_of("time_unit", time_unit, SECONDS_IN)
    named = [*model.names, *(columns.values() if isinstance(columns, Mapping) else ())]
    data, time_source, is_numbered = timeline.timed(data, named)
    alike = columns_of.named_like_parameters(model, data)
    constant = columns_of.set_by_columns(model, data)
    given = {name: column for name, column in constant.items() if name not in free}
    available = [column for column in data if column not in given.values()]
    measures = columns_of.measures(model, available, columns, observe)

    names = (*model.names, *(name for name in measures if name not in model.names))
    y = np.full((len(data), len(names)), np.nan)
    for name, measure in measures.items():
        y[:, names.index(name)] = _values(data[measure.column], is_logged=measure.is_logged)
    clock, times = Clock(model.t0, unit, own_unit), timeline.times_of(data.index)
    kept, t, series, empty = list[np.ndarray](), list[np.ndarray](), list[Series](), []
    for label, all_rows in timeline.series_in(data.index):
        # Rows before the first value or after the last one say nothing.
        seen = np.flatnonzero(np.isfinite(y[all_rows]).any(axis=1))
        if not seen.size:
            empty.append(str(label))
            continue
        rows, first = all_rows[seen[0] : seen[-1] + 1], series[-1].rows.stop if series else 0
        params = tuple((n, _setting(data[c].iloc[all_rows], label)) for n, c in given.items())
        series.append(Series(label, slice(first, first + len(rows)), params))
        kept.append(rows)
        t.append(clock.t(times[rows], times[rows[0]]))
    if (most := max(map(len, kept), default=0)) < 2 - from_model:
        raise ValueError(f"Too few rows: {most} with a value. A fit needs a longer series.")

    used = [each.column for each in measures.values()]
    remarks = [time_source] * is_numbered
    remarks += [f"The column {quoted(c)} sets {name}." for name, c in given.items()]
    if unused := [quoted(column) for column in available if column not in used]:
        remarks.append(f"Columns that are not used: {', '.join(unused[:10])}.")
    if empty:
        remarks.append(f"Series with no values are left out: {', '.join(empty[:10])}.")
    doubts = [
        f"The column {quoted(c)} does not set {name}, as "
        + (f"{name} is free." if name in constant else "it varies within a series.")
        for name, c in alike.items()
        if name not in given and c not in used and data.index.nlevels > 1
    ]
    rows = np.concatenate(kept)
    found = Observations(
        _index(data.index, times)[rows],
        np.concatenate(t),
        y[rows],
        names,
        measures,
        tuple(series),
        clock,
        model.t1,
        from_model,
        tuple(remarks),
        tuple(doubts),
        time_source,
    )
    _require_order(found)
    return found


def _index(index: pd.Index, times: pd.Index) -> pd.Index:
    several = index.nlevels > 1
    return pd.MultiIndex.from_arrays([index.get_level_values(0), times]) if several else times


def _table(data: Any) -> pd.DataFrame:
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


def _require_order(seen: Observations) -> None:
    for _, rows, _ in seen.series:
        if (same := np.flatnonzero(np.diff(seen.t[rows]) == 0)).size:
            raise ValueError(
                f"The time {seen.when(rows.start + same[0])} is repeated. If these are several "
                "series, index them by (series, time), as read_series(..., by=) does. If not, "
                "keep one row for each time."
            )
        if seen.from_model and seen.t[rows.start] < seen.clock.t0:
            raise ValueError(
                f"The first row, at {seen.when(rows.start)}, comes before the model's start at "
                f"t = {seen.clock.t0:g}. Begin the model's span earlier, or start from the data."
            )


def _setting(column: pd.Series, label: Hashable) -> float:
    if not column.count():
        raise ValueError(
            f"The column {quoted(column.name)} sets a parameter, and has no value in series "
            f"{label}. Give it one there."
        )
    return validation.finite_number(f"The column {quoted(column.name)}", column.dropna().iloc[0])


def _values(column: pd.Series, *, is_logged: bool) -> np.ndarray:
    if column.dtype.kind not in "iuf":
        raise ValueError(
            f"The column {quoted(column.name)} holds {column.dtype}, not numbers. Convert it, or "
            "read the file with read_series."
        )
    values = column.to_numpy(float, na_value=np.nan)
    if np.isnan(values).all():
        raise ValueError(f"The column {quoted(column.name)} has no values. Leave it out.")
    if (np.abs(values) > 1e150).any():
        raise ValueError(
            f"The column {quoted(column.name)} holds {values[np.abs(values) > 1e150][0]:g}. Use "
            "NaN for a missing value, or a larger unit."
        )
    if is_logged and (low := np.flatnonzero(values <= 0)).size:
        at = column.index.get_level_values(-1)[low[0]]
        raise ValueError(
            f"The column {quoted(column.name)} holds {values[low[0]]:g} at {at}, which has no "
            "logarithm. Mark such values as missing, or observe the column itself."
        )
    return np.log(values) if is_logged else values
