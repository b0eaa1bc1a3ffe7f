"""This module checks a table against a model, and turns it into observations."""

import dataclasses
import reprlib
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.findings import split_remedy
from pnsde_core.fitting.problem import dependence, origins, timeline
from pnsde_core.fitting.problem import inputs as driving
from pnsde_core.fitting.problem import measures as columns_of
from pnsde_core.fitting.problem.inputs import HOLD, INTERPOLATIONS, LINEAR
from pnsde_core.fitting.problem.measures import Measure
from pnsde_core.fitting.problem.observations import Observations, Series
from pnsde_core.fitting.problem.timeline import SECONDS_IN, Clock
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import MAX_LISTED, quoted
from pnsde_core.series.layout.cells import MAX_ROWS

STARTS = ("data", "model")

COLUMN_SETS_PARAMETER = Code("column-sets-parameter")
COLUMN_IS_INPUT = Code("column-is-input")
INPUT_HAS_GAPS = Code("input-has-gaps")
COLUMN_DOES_NOT_SET = Code("column-does-not-set-parameter")
UNUSED_COLUMNS = Code("unused-columns")
EMPTY_SERIES = Code("empty-series")
READER_WARNED = Code("reader-warned")
ORIGIN_OF_TIME = Code("origin-of-time")

_MAX_VALUE = 1e150  # The square of a value must not overflow.


class _Roles(NamedTuple):
    """The roles say what a fit does with each column of a table."""

    measures: dict[str, Measure]  # By output.
    constants: dict[str, Any]  # The column that sets each parameter, once in a series.
    inputs: dict[str, Any]  # The column that drives each parameter.
    unused: list[Any]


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
    roles = _roles(model, data, free, columns, observe, inputs)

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
    formulas = [each.formula for each in roles.measures.values() if each.formula]
    origin_matters = times.dtype.kind == "M" and dependence.on_time(model, formulas)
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
        series.append(
            Series(
                label,
                slice(begin, begin + int(last + 1 - first)),
                tuple((n, _parameter_in(table[c], label)) for n, c in roles.constants.items()),
                driving.of_series(table, all_t, roles.inputs, label, is_linear=is_linear),
                own_origin,
            )
        )
        kept.append(rows[first : last + 1])
        t.append(all_t[first : last + 1])
    if (most := max(map(len, kept), default=0)) < (1 if starts_from_model else 2):
        raise ValueError(f"Too few rows: {most} with a value. A fit needs a longer series.")

    rows = np.concatenate(kept)
    notes = [time_source] if is_numbered else []
    notes += _about_columns(roles, data.iloc[rows], interpolation)
    problems = [
        split_remedy(READER_WARNED.caution(each)) for each in data.attrs.get("warnings", ())
    ]
    if empty := [str(label) for label, each in all_series if not has_value[each].any()]:
        labels = ", ".join(empty[:MAX_LISTED])
        notes.append(EMPTY_SERIES.caution(f"Series with no values are left out: {labels}."))
    problems += [
        _idle_input(n, c)
        for n, c in roles.inputs.items()
        if not dependence.on_parameter(model, formulas, n)
    ]
    overruled = _overruled_columns(model, data, roles, free)
    if data.index.nlevels > 1:
        problems += [
            (each, "If it is meant to, leave that parameter out of the fit.") for each in overruled
        ]
    else:  # In one series, such a column is as likely to hold error bars or the like.
        notes += overruled
    if origin is None and origin_matters and starts_from_model and firsts.nunique() > 1:
        problems.append(origins.own_clocks())
    result = Observations(
        index=_index(data.index, times)[rows],
        t=np.concatenate(t),
        y=y[rows],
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


def _roles(
    model: SDE, data: pd.DataFrame, free: Collection[str], columns: Any, observe: Any, inputs: Any
) -> _Roles:
    """Return the columns' roles. What the arguments leave open goes by the columns' names."""
    measured = columns_of.asked_for(list(data), columns, observe)
    if inputs is None:
        likely = driving.likely_columns(model, data, measured)
        inputs = {name: column for name, column in likely.items() if name not in free}
    inputs = driving.checked_columns(model, data, inputs, free)
    if twice := [column for column in inputs.values() if column in measured]:
        raise ValueError(
            f"The column {quoted(twice[0])} is both measured and an input. Choose one."
        )
    constants = {
        name: column
        for name, column in columns_of.set_by_columns(model, data).items()
        if name not in (*free, *inputs)
    }
    available = [c for c in data if c not in (*constants.values(), *inputs.values())]
    measures = columns_of.measures(model, available, columns, observe)
    used = [each.column for each in measures.values()]
    return _Roles(measures, constants, inputs, [c for c in available if c not in used])


def _about_columns(roles: _Roles, rows: pd.DataFrame, interpolation: str) -> list[str]:
    """Return a note on each column that sets or drives a parameter, and one on the unused ones."""
    notes: list[str] = []
    for name, column in roles.constants.items():
        notes.append(COLUMN_SETS_PARAMETER.caution(f"The column {quoted(column)} sets {name}."))
    for name, column in roles.inputs.items():
        how = INTERPOLATIONS[interpolation]
        notes.append(
            COLUMN_IS_INPUT.caution(f"The column {quoted(column)} is the input {name}, {how}.")
        )
        if count := rows[column].isna().sum():
            remedy = "joined across" if interpolation == LINEAR else "carried on over"
            gaps = f"{name} is missing in {count:,} of {len(rows):,} rows, and is {remedy} them."
            notes.append(INPUT_HAS_GAPS.caution(f"The input {gaps}"))
    if unused := ", ".join(map(quoted, roles.unused[:MAX_LISTED])):
        notes.append(UNUSED_COLUMNS.caution(f"Columns that are not used: {unused}."))
    return notes


def _idle_input(name: str, column: Any) -> tuple[Caution, str]:
    """Return the warning for an input that the equations never read, and its remedy."""
    caution = COLUMN_DOES_NOT_SET.caution(
        f"The column {quoted(column)} varies within a series, but {name} is in no equation, so "
        "only its first value can count."
    )
    return caution, "Give it one value in each series, or put it into the drift."


def _overruled_columns(
    model: SDE, data: pd.DataFrame, roles: _Roles, free: Collection[str]
) -> list[Caution]:
    """Return a caution for each unused column that is named like a free parameter."""
    return [
        COLUMN_DOES_NOT_SET.caution(
            f"The column {quoted(column)} does not set {name}, as {name} is free."
        )
        for name, column in columns_of.named_like_parameters(model, data).items()
        if name in free and column in roles.unused
    ]


def _with_first_inputs(series: Series, t: float) -> Series:
    """Set each input's parameter to its value at the start, on which the model's x0 may depend."""
    values = driving.values_at(series.inputs, np.array([t]))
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
