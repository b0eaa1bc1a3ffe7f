"""This module defines observations: the times and values of a model's outputs, and its inputs.

The outputs are the model's coordinates, and after them the formulas that are observed.
"""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from pnsde_core import validation
from pnsde_core.fitting.problem import timeline
from pnsde_core.fitting.problem.inputs import Inputs, values_at
from pnsde_core.fitting.problem.measures import Measure
from pnsde_core.fitting.problem.timeline import Clock
from pnsde_core.language.model.formulas import Formula


class Series(NamedTuple):
    """A series is one run of consecutive rows, such as one subject's."""

    label: Hashable  # It is None if the table is one series.
    rows: slice
    params: tuple[tuple[str, float], ...]  # The parameters that its columns set. Inputs begin so.
    inputs: Inputs
    origin: Any  # The data's time that is at the model's t0, or None if the times are its t.


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """Observations are a table as a fit takes it, sorted by series and then by time.

    Attributes:
        index: Each row's time, and its series if there are several, as the table had them.
        t: Each row's time on the model's clock.
        y: The outputs' values, or their logarithms where those are observed. NaN is missing.
        names: The outputs' names.
        measures: The measure of each output that is observed.
        input_columns: The column of each parameter that is an input.
        series: The series, in the order of their rows.
        clock: The conversion between the table's times and `t`.
        t1: The end of the model's span.
        starts_from_model: Whether each series begins at the model's start, not at its first row.
        notes: Sentences on how the table was taken.
        problems: What may be wrong with how it was taken, each with its remedy.
        time_source: A sentence that says where the time was found.
    """

    index: pd.Index
    t: Float[np.ndarray, " rows"]
    y: Float[np.ndarray, "rows outputs"]
    names: tuple[str, ...]
    measures: dict[str, Measure]
    input_columns: dict[str, Any]
    series: tuple[Series, ...]
    clock: Clock
    t1: float
    starts_from_model: bool
    notes: tuple[str, ...]
    problems: tuple[tuple[str, str], ...]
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
    def typical_state(self) -> Float[np.ndarray, " d"]:
        """This is each coordinate's median, or NaN. The noise should be defined at that state."""
        columns = (column[np.isfinite(column)] for column in self.y.T[: len(self.coordinates)])
        return np.array([np.median(values) if values.size else np.nan for values in columns])

    @functools.cached_property
    def level_over_change(self) -> float:
        """This is the largest ratio of a column's size to its mean change from row to row."""
        columns = (column[np.isfinite(column)] for column in self.y.T)
        varying = (y for y in columns if np.diff(y).any())
        return max((np.abs(y).max() / np.abs(np.diff(y)).mean() for y in varying), default=0.0)

    @functools.cached_property
    def inputs_at_rows(self) -> dict[str, Float[np.ndarray, " rows"]]:
        """These are the values of each input, at the rows' times."""
        parts = [values_at(each.inputs, self.t[each.rows]) for each in self.series]
        return {name: np.concatenate([part[name] for part in parts]) for name in self.input_columns}

    @property
    def input_means(self) -> dict[str, float]:
        """These are the means of the inputs over time, in all the series together."""
        spans = [(self.start_time(each), self.t[each.rows.stop - 1]) for each in self.series]
        if not (total := sum(end - start for start, end in spans)):
            return {name: float(values.mean()) for name, values in self.inputs_at_rows.items()}
        pairs = list(zip(self.series, spans, strict=True))
        return {
            name: float(sum(each.inputs[name].integral(*span) for each, span in pairs) / total)
            for name in self.input_columns
        }

    @property
    def about_origin(self) -> str:
        """This sentence says which of the data's times is the model's t0, if they are converted."""
        first, *others = dict.fromkeys(each.origin for each in self.series)
        t0 = f"t = {self.clock.t0:g}"
        if others:
            return f"Each series has its own clock, with {t0} at its first row."
        if first is None or first == pd.Timedelta(0):
            return ""
        at = timeline.spelled(first)
        if self.has_labels:
            return f"The series share one clock, with {t0} at {at}."
        return f"The model's {t0} is at {at}."

    def natural(self, j: int, values: np.ndarray) -> np.ndarray:
        """Return values of output j on the scale of its column, undoing any logarithm."""
        measure = self.measures.get(self.names[j])
        with np.errstate(over="ignore"):
            return np.exp(values) if measure and measure.is_logged else values

    def on_own_scales(self, values: Float[np.ndarray, "... outputs"]) -> np.ndarray:
        """Return values of all the outputs, each on the scale of its column."""
        return np.stack([self.natural(j, values[..., j]) for j in range(len(self.names))], axis=-1)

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

    def start_time(self, series: Series) -> float:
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

    def alone(self, k: int, more: np.ndarray) -> "Observations":
        """Return series k alone, with an empty row at each of the `more` times that has none."""
        series = self.series[k]
        t = np.union1d(self.t[series.rows], more)
        y = np.full((len(t), len(self.names)), np.nan)
        y[np.searchsorted(t, self.t[series.rows])] = self.y[series.rows]
        only = series._replace(rows=slice(0, len(t)))
        index = self.clock.times(t, series.origin)
        return dataclasses.replace(self, index=index, t=t, y=y, series=(only,))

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
        time = ("t = " if self.times.dtype.kind in "iuf" else "") + timeline.spelled(
            self.times[row]
        )
        series = f" in series {self.index[row][0]}" if self.has_labels else ""
        return time + series
