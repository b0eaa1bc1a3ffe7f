"""This module defines inputs: columns that vary in time, and drive a parameter of the model."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.engine.dynamics import Ramp
from pnsde_core.series.errors import quoted

HOLD, LINEAR = "hold", "linear"
INTERPOLATIONS = {HOLD: "held from each row to the next", LINEAR: "joined linearly"}


class Input(NamedTuple):
    """An input is a parameter's value over time, in one series.

    It is known at the knots `t`. Before the first and after the last, it keeps their values.
    """

    t: Float[np.ndarray, " knots"]
    values: Float[np.ndarray, " knots"]
    is_linear: bool  # Whether it is joined linearly between the knots, and not held.

    @classmethod
    def from_column(cls, column: pd.Series, t: np.ndarray, *, is_linear: bool) -> "Input":
        """Return the input that has a knot at each value of a column. `t` has the rows' times."""
        if column.dtype.kind not in "iufb":
            raise ValueError(
                f"The input {quoted(column.name)} holds {column.dtype}, not numbers. Convert it."
            )
        values = column.to_numpy(float, na_value=np.nan)
        is_known = ~np.isnan(values)
        known = validation.finite_array(f"The input {quoted(column.name)}", values[is_known])
        return cls(t[is_known], known, is_linear)

    def ramp(self, t: np.ndarray) -> Ramp:
        """Return the line that the input follows from each of the times t until its next knot."""
        last = np.searchsorted(self.t, t, side="right") - 1
        slopes = np.zeros(len(self.t) + 1)  # The last entry serves the times before all knots.
        if self.is_linear:
            slopes[:-2] = np.diff(self.values) / np.diff(self.t)
        knot = last.clip(min=0)
        return Ramp(self.t[knot], self.values[knot], slopes[last])

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.ramp(t).at(t)

    def integral(self, start: float, end: float) -> float:
        t = with_knots(np.array([start, end]), {"": self})
        return float(np.diff(t) @ self.at((t[:-1] + t[1:]) / 2))

    def continued(self, now: float, future: "Input") -> "Input":
        """Return the input with the knots of `future` in place of its own, from `now` on."""
        is_past, is_later = self.t < now, future.t > now
        value = (future if future.t[0] <= now else self).at(np.array([now]))
        return self._replace(
            t=np.r_[self.t[is_past], now, future.t[is_later]],
            values=np.r_[self.values[is_past], value, future.values[is_later]],
        )


Inputs = Mapping[str, Input]  # By the parameter that each drives.


def values_at(inputs: Inputs, t: np.ndarray) -> dict[str, np.ndarray]:
    return {name: each.at(t) for name, each in inputs.items()}


def ramps_from(inputs: Inputs, t: np.ndarray) -> dict[str, Ramp]:
    """Return the inputs' lines over gaps that begin at the times t, and have no knot inside."""
    return {name: each.ramp(t) for name, each in inputs.items()}


def with_knots(t: np.ndarray, inputs: Inputs) -> np.ndarray:
    """Return the ascending times t, with all the inputs' knots that lie between their ends."""
    inside = [each.t[(t[0] < each.t) & (each.t < t[-1])] for each in inputs.values()]
    return np.sort(np.append(t, np.setdiff1d(np.concatenate([[], *inside]), t)))


def inputs_in(
    rows: pd.DataFrame,
    t: np.ndarray,
    columns: Mapping[str, Any],
    label: Hashable,
    *,
    is_linear: bool,
) -> Inputs:
    """Return the inputs in one series' rows, whose times t ascend."""
    inputs = {}
    for name, column in columns.items():
        inputs[name] = found = Input.from_column(rows[column], t, is_linear=is_linear)
        where = "" if label is None else f" in series {label}"
        if not found.t.size:
            raise ValueError(f"The input {quoted(column)} has no value{where}. Give it one.")
        if not np.diff(found.t).all():
            raise ValueError(
                f"The input {quoted(column)} has two values at one time{where}. Keep one of them."
            )
    return inputs
