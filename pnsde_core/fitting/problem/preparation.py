"""This module checks a table against a model, and turns it into observations."""

import contextlib
import dataclasses
import reprlib
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Code
from pnsde_core.findings import split_remedy
from pnsde_core.fitting.problem import dependence, origins, timeline
from pnsde_core.fitting.problem.inputs import (
    HOLD,
    INTERPOLATIONS,
    LINEAR,
    inputs_in,
    values_at,
)
from pnsde_core.fitting.problem.observations import Observations, Series
from pnsde_core.fitting.problem.roles import roles_of
from pnsde_core.fitting.problem.timeline import SECONDS_IN, Clock
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import MAX_LISTED, quoted
from pnsde_core.series.layout.cells import MAX_ROWS
from pnsde_core.series.times.strays import MISTYPED_TIME

STARTS = ("data", "model")

EMPTY_SERIES = Code("empty-series")
ORIGIN_OF_TIME = Code("origin-of-time")

_MAX_VALUE = 1e150  # The square of a value must not overflow.


def observations(
    model: SDE,
    data: Any,
    free: Collection[str] = (),
    *,
    columns: Mapping[str, Any] | None = None,
    observe: Mapping[Any, str] | None = None,
    inputs: Mapping[str, Any] | None = None,
    interpolation: str = HOLD,
    time_unit: str | None = None,
    origin: Any = None,
    start: str = "data",
) -> Observations:
    """Check a table against a model, and return its observations. `fit` describes the arguments."""
    data = _table(data)
    starts_from_model = validation.one_of("start", start, STARTS) == "model"
    is_linear = validation.one_of("interpolation", interpolation, INTERPOLATIONS) == LINEAR
    data_unit = data.attrs.get("time_unit")
    unit = data_unit if time_unit is None else validation.one_of("time_unit", time_unit, SECONDS_IN)
    named = [*model.names, *(columns.values() if isinstance(columns, Mapping) else ())]
    data, time_source, is_numbered = timeline.indexed_by_time(data, named)
    roles = roles_of(model, data, free, columns, observe, inputs)

    names = (*model.names, *(name for name in roles.measures if name not in model.names))
    y = np.full((len(data), len(names)), np.nan)
    for name, measure in roles.measures.items():
        y[:, names.index(name)] = _values(data[measure.column], is_logged=measure.is_logged)
    clock, times = Clock(model.t0, unit, data_unit), timeline.times_of(data.index)
    has_value = np.isfinite(y).any(axis=1)
    all_series = timeline.series_in(data.index)
    filled = [(label, rows) for label, rows in all_series if has_value[rows].any()]
    # An input acts from the model's start, which may be before the first value.
    has_lead_in = starts_from_model and bool(roles.inputs)
    firsts = times[[rows[0 if has_lead_in else has_value[rows].argmax()] for _, rows in filled]]
    origin_matters = times.dtype.kind == "M" and dependence.on_time(model, roles.formulas)
    is_shared = origin_matters and not starts_from_model

    kept, t, series = list[np.ndarray](), list[np.ndarray](), list[Series]()
    for (label, rows), own_origin in zip(
        filled, origins.of_series(firsts, origin, share_by_default=is_shared), strict=True
    ):
        table, all_t = data.iloc[rows], clock.t(times[rows], own_origin)
        # Other rows before the first value or after the last one say nothing of the state.
        first, last = np.flatnonzero(has_value[rows])[[0, -1]]
        first = min(first, np.searchsorted(all_t, model.t0)) if has_lead_in else first
        begin = series[-1].rows.stop if series else 0
        place = slice(begin, begin + int(last + 1 - first))
        params = tuple((n, _parameter_in(table[c], label)) for n, c in roles.constants.items())
        driving = inputs_in(table, all_t, roles.inputs, label, is_linear=is_linear)
        series.append(Series(label, place, params, driving, own_origin))
        kept.append(rows[first : last + 1])
        t.append(all_t[first : last + 1])
    if (most := max(map(len, kept), default=0)) < (1 if starts_from_model else 2):
        raise ValueError(f"Too few rows: {most} with a value. A fit needs a longer series.")

    used = np.concatenate(kept)
    notes = [time_source] if is_numbered else []
    notes += roles.notes(data.iloc[used], interpolation)
    if empty := [str(label) for label, each in all_series if not has_value[each].any()]:
        labels = ", ".join(empty[:MAX_LISTED])
        notes.append(EMPTY_SERIES.caution(f"Series with no values are left out: {labels}."))
    problems = _mistyped_times(data, times)
    problems += roles.doubtful_inputs(model, are_guessed=inputs is None)
    overruled = roles.about_overruled()
    if data.index.nlevels > 1:
        problems += [
            (each, "If it is meant to, leave that parameter out of the fit.") for each in overruled
        ]
    else:  # In one series, such a column is as likely to hold error bars or the like.
        notes += overruled
    if origin is None and origin_matters and starts_from_model and firsts.nunique() > 1:
        problems.append(origins.own_clocks())
    saved = origins.saved_in(model, times, clock) if origin is None else None
    if saved is not None and dependence.on_time(model, roles.formulas):
        problems += origins.moved(saved, [each.origin for each in series], clock)
    result = Observations(
        index=_index(data.index, times)[used],
        t=np.concatenate(t),
        y=y[used],
        names=names,
        measures=roles.measures,
        input_columns=roles.inputs,
        series=tuple(series),
        clock=clock,
        t1=model.t1,
        starts_from_model=starts_from_model,
        notes=tuple(notes),
        problems=tuple(problems),
        time_source=time_source,
    )
    _require_order(result)
    if origin_matters:
        notes.append(ORIGIN_OF_TIME.caution(result.about_origin))
    begun = tuple(_with_first_inputs(each, result.start_time(each)) for each in series)
    return dataclasses.replace(result, series=begun, notes=tuple(notes))


def _mistyped_times(data: pd.DataFrame, times: pd.Index) -> list[tuple[str, str]]:
    """Return the reader's warnings with their remedies, but for rows that were removed since."""
    problems = []
    for message, time in data.attrs.get("mistyped_times", {}).items():
        with contextlib.suppress(ValueError):  # The times may have been converted since.
            if not timeline.like(times, time, "time").isin(times).any():
                continue
        problems.append(split_remedy(MISTYPED_TIME.caution(message)))
    return problems


def _with_first_inputs(series: Series, t: float) -> Series:
    """Set each input's parameter to its value at the start, on which the model's x0 may depend."""
    values = values_at(series.inputs, np.array([t]))
    return series._replace(params=(*series.params, *((n, v.item()) for n, v in values.items())))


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
    for _, rows, *_ in data.series:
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
    return validation.finite_number(
        f"The column {quoted(column.name)}", float(column.dropna().iloc[0])
    )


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
