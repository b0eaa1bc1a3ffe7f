"""A table's rows and columns, as times and values of a model's coordinates."""

import dataclasses
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.models.sde import SDE
from pnsde_core.series.cells import MAX_ROWS
from pnsde_core.series.errors import Ambiguous, quoted

_DAY = 86400.0
SECONDS_IN = {
    "year": 365.25 * _DAY,
    "month": 365.25 * _DAY / 12,
    "week": 7 * _DAY,
    "day": _DAY,
    "hour": 3600.0,
    "minute": 60.0,
    "second": 1.0,
}


class Unmatched(Ambiguous):
    def __init__(self, reason: str, name: str, column: object) -> None:
        super().__init__(reason, "columns", {f"{name}={column}": ""})
        self.args = (f"{reason} Match them, as in columns={ {name: column} }.",)


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    index: pd.Index  # The data's own times.
    t: Float[np.ndarray, " rows"]
    y: Float[np.ndarray, "rows d"]  # NaN where nothing was seen.
    names: tuple[str, ...]
    columns: dict[str, Any]  # For each observed coordinate.
    unused: list[Any]
    time_unit: str | None

    @property
    def observed(self) -> list[int]:
        return [self.names.index(name) for name in self.columns]

    @property
    def count(self) -> int:
        """The values that enter the likelihood."""
        return int(np.isfinite(self.y[1:]).sum())

    def head(self, rows: int) -> "Observations":
        return dataclasses.replace(self, index=self.index[:rows], t=self.t[:rows], y=self.y[:rows])

    def first_state(self, model: SDE) -> Float[np.ndarray, " d"]:
        """The first row, with the model's start where that has no value."""
        return np.where(np.isnan(self.y[0]), model.x0, self.y[0])

    def when(self, row: int) -> str:
        at = self.index[row]
        if self.index.dtype.kind in "iuf":
            return f"t = {at:.10g}"
        return str(at).removesuffix(" 00:00:00")

    @property
    def is_dated(self) -> bool:
        return isinstance(self.index, pd.DatetimeIndex)

    def dates_at(self, t: np.ndarray) -> np.ndarray:
        elapsed = (t - self.t[0]) * SECONDS_IN[self.time_unit or "second"] * 1e6
        start = self.index[:1].tz_localize(None).to_numpy("datetime64[us]")
        return start + elapsed.round().astype("timedelta64[us]")


def observations(
    model: SDE, data: Any, columns: Mapping[str, Any] | None, time_unit: str | None
) -> Observations:
    data = data.to_frame() if isinstance(data, pd.Series) else data
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"Expected a DataFrame that is indexed by time; got {reprlib.repr(data)}. Get one "
            "from read_series(path)."
        )
    validation.whole_number("The number of rows", len(data), least=0, most=MAX_ROWS)
    if data.columns.has_duplicates:
        raise ValueError("Two columns have the same name. Rename one.")
    matched = (
        matching(model.names, list(data)) if columns is None else _checked(model, data, columns)
    )
    if not matched:
        reason = (
            f"No column is named after a coordinate. The model has {', '.join(model.names)}, and "
            f"the data {', '.join(map(quoted, data.columns[:10]))}."
        )
        raise Unmatched(reason, model.names[0], next(iter(data), "name"))
    if time_unit is not None:
        validation.one_of("time_unit", time_unit, SECONDS_IN)
    y = np.full((len(data), model.dimension), np.nan)
    for name, column in matched.items():
        y[:, model.names.index(name)] = _values(data[column])
    index = data.index.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data.index
    t = _times(index, time_unit)
    rows = np.argsort(t)
    # Rows before the first value or after the last one say nothing.
    seen = np.flatnonzero(np.isfinite(y[rows]).any(axis=1))
    if len(seen) < 2:
        raise ValueError(f"Too few rows: {len(seen)} with a value. A fit needs a longer series.")
    rows = rows[seen[0] : seen[-1] + 1]
    t = t[rows] if index.dtype.kind in "iuf" else model.t0 + t[rows] - t[rows[0]]
    unused = [column for column in data if column not in matched.values()]
    found = Observations(index[rows], t, y[rows], model.names, matched, unused, time_unit)
    if (same := np.flatnonzero(np.diff(t) == 0)).size:
        raise ValueError(
            f"The time {found.when(same[0])} is repeated. Keep one row for each time, as "
            "read_series(..., repeats='mean') does."
        )
    return found


def matching(names: Sequence[str], columns: Sequence[Any]) -> dict[str, Any]:
    """By name, in any case if that leaves no doubt. One column suits a model of one coordinate."""
    if len(names) == len(columns) == 1:
        return {names[0]: columns[0]}
    matched = {}
    for name in names:
        alike = [c for c in columns if str(c).lower() == name.lower() and c not in names]
        if name in columns or len(alike) == 1:
            matched[name] = name if name in columns else alike[0]
    return matched


def _checked(model: SDE, data: pd.DataFrame, columns: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns must map coordinates to column names; got {columns!r}.")
    for name, column in columns.items():
        validation.one_of("coordinate", name, model.names)
        if column not in list(data):
            validation.one_of("column", column, list(map(str, data)))
    if len(set(columns.values())) < len(columns):
        raise ValueError("One column is matched to two coordinates. Leave one of them unobserved.")
    return {name: columns[name] for name in model.names if name in columns}


def _values(column: pd.Series) -> np.ndarray:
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
    return values


def _times(index: pd.Index, unit: str | None) -> np.ndarray:
    if index.dtype.kind not in "iufMm" or index.hasnans:
        raise ValueError(
            "The index must hold a number or a date for each row; it has "
            f"{'gaps' if index.dtype.kind in 'iufMm' else index.dtype}. Set the time as the index."
        )
    if index.dtype.kind in "iuf":
        return validation.finite_array("The time", index.to_numpy(float))
    if unit is None:
        raise Ambiguous(
            "The times are dates, and the model's rates need a unit of time.",
            "time_unit",
            {name: name for name in SECONDS_IN},
        )
    return (index - index.min()).total_seconds().to_numpy() / SECONDS_IN[unit]
