"""This module works out what the inputs do after the last row, for a forecast."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core.cautions import Caution, Code
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.problem import timeline
from pnsde_core.fitting.problem.inputs import Inputs, inputs_in
from pnsde_core.fitting.problem.measures import namesakes
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.roles import may_name_input
from pnsde_core.models.parameters import by_name
from pnsde_core.series.errors import MAX_LISTED, quoted

INPUT_HELD = Code("forecast-holds-input")

_ROUNDING = 1e-13  # A time that is typed as the last row's may differ from it by this share.


def inputs_until(
    end: float, data: Observations, k: int, given: Inputs
) -> tuple[Inputs, list[Caution]]:
    """Return the inputs of series k with their future, and a caution for each that runs out.

    An input whose future is not `given` goes on as in the data.
    """
    series, cautions = data.series[k], []
    now = data.t[series.rows.stop - 1]
    where = f" in series {series.label}" if data.has_labels else ""
    inputs = {name: own.continued(now, given.get(name, own)) for name, own in series.inputs.items()}
    for name, each in inputs.items():
        is_constant = name in given and len(given[name].t) == 1  # Then holding it is the point.
        if end > each.t[-1] and not is_constant:
            last = data.clock.times(each.t[-1:], series.origin)[0]
            cautions.append(
                INPUT_HELD.caution(
                    f"The input {name} is not known after {timeline.spelled(last)}{where}, so the "
                    f"forecast holds it at its last value, {each.values[-1]:.4g}.",
                    in_python="Give its future as inputs=.",
                )
            )
    return inputs, cautions


def constant(data: Observations, k: int, values: Mapping[str, float]) -> pd.DataFrame | None:
    """Return the table of future inputs that keeps these values, from series k's last row on."""
    last = data.times[data.series[k].rows][-1:].rename("t")
    return pd.DataFrame(dict(values), last) if values else None


def given_in(table: Any, estimate: Estimate, k: int) -> Inputs:
    """Return the inputs that the argument `inputs` of a forecast gives for series k."""
    if table is None:
        return {}
    data = estimate.data
    series, table = data.series[k], table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            "The future inputs must be a DataFrame that is indexed by time; got "
            f"{reprlib.repr(table)}."
        )
    model = estimate.candidate.by_series[k]
    named = {n: c for n, c in namesakes(model, table).items() if may_name_input(c, n)}
    columns = {name: named[name] for name in data.input_columns if name in named}
    columns |= {name: column for name, column in data.input_columns.items() if column in table}
    if not columns:
        wanted = ", ".join(map(quoted, data.input_columns.values())) or "none"
        present = ", ".join(map(quoted, table.columns[:MAX_LISTED]))
        raise ValueError(
            f"The future inputs have the columns {present}, and the fit's inputs are {wanted}. "
            "Name a column after one of them."
        )
    unit = table.attrs.get("time_unit") or data.clock.data_unit
    table, _, is_numbered = timeline.indexed_by_time(table, list(columns.values()))
    if is_numbered:
        raise ValueError("The future inputs have no times. Index them by time, as the data are.")
    if table.index.nlevels > 1:
        table = table[table.index.get_level_values(0).astype(str) == str(series.label)]
        if table.empty:
            return {}
    for name, column in named.items():
        is_input = name in columns or column in columns.values()
        if not is_input and (table[column].dropna() != by_name(model.params)[name]).any():
            raise ValueError(
                f"The future inputs change {name}, but that is no input of the fit. Name it among "
                f"the fit's inputs, or leave out the column {quoted(column)}."
            )
    times = timeline.like(data.times, table.index.get_level_values(-1), "future inputs' times")
    t = data.clock._replace(data_unit=unit).t(times, series.origin)
    now = data.t[series.rows.stop - 1]
    t = np.where(np.isclose(t, now, _ROUNDING, 0), now, t)
    if t.max() < now:
        raise ValueError(
            f"The future inputs end at {timeline.spelled(times.max())}, before the last row at "
            f"{data.when(series.rows.stop - 1)}. Give their times as the data's are given."
        )
    order, is_linear = np.argsort(t), any(each.is_linear for each in series.inputs.values())
    return inputs_in(table.iloc[order], t[order], columns, series.label, is_linear=is_linear)
