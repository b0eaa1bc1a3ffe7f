"""This module cuts the gaps between the data's rows into the steps that a filter takes."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from pnsde_core.engine.dynamics import Ramp
from pnsde_core.fitting.problem.inputs import ramps_from, values_at, with_knots
from pnsde_core.fitting.problem.observations import Observations

# A gap may exceed a multiple of the typical gap by this share before it takes more steps. The share
# is empirical. It keeps jitter in the times from doubling the work, at the price of longer steps.
_GAP_SLACK = 0.25
_MAX_MULTIPLE = 2**40  # This keeps the count of steps within an integer's range.


class Gaps(NamedTuple):
    """This holds, for each row, the interval that leads up to it and the steps that cross it."""

    t: Float[np.ndarray, " rows"]
    t_next: Float[np.ndarray, " rows"]
    h: Float[np.ndarray, " rows"]  # The length of a substep.
    substeps: np.ndarray
    ramps: dict[str, Ramp]  # Each input's line over the gap.
    inputs: dict[str, Float[np.ndarray, " rows"]]  # Each input's value at the row itself.
    args: Any = None  # The scheme's traced arguments, for a step of that length.

    def at(self, rows: np.ndarray) -> "Gaps":
        return jax.tree.map(lambda array: array[rows], self)


class Schedule:
    """A schedule gives a typical gap `substeps` steps, and a longer one more in proportion."""

    def __init__(self, data: Observations, substeps: int) -> None:
        self._data, self._substeps = data, substeps
        before = np.roll(data.t, 1)
        before[[each.rows.start for each in data.series]] = list(map(data.start_time, data.series))
        self._usual = (data.t - before)[data.is_predicted]
        by_series = [ramps_from(each.inputs, before[each.rows]) for each in data.series]
        ramps = jax.tree.map(lambda *parts: np.concatenate(parts), *by_series)
        self.to_rows = self._gaps(before, data.t, ramps, data.inputs_at_rows)

    def before_first_row(self, k: int) -> Gaps | None:
        """Return the gaps from the model's start to a first row that is not predicted, if any."""
        data, series = self._data, self._data.series[k]
        span = np.array([data.start_time(series), data.t[series.rows.start]])
        if data.starts_from_model or span[0] == span[1]:
            return None
        t, inputs = with_knots(span, series.inputs), series.inputs
        return self._gaps(t[:-1], t[1:], ramps_from(inputs, t[:-1]), values_at(inputs, t[1:]))

    def _gaps(self, t: np.ndarray, t_next: np.ndarray, ramps: Any, inputs: Any) -> Gaps:
        counts = self._substeps * gap_multiples(t_next - t, self._usual)
        h = np.where(counts, t_next - t, 1) / counts.clip(min=1)
        return Gaps(t, t_next, h, counts, ramps, inputs)


def gap_multiples(gaps: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return how many typical gaps each gap counts for: 0 if it is empty, and else at least 1.

    The typical gap is the larger of the median and the mean of `usual`.
    """
    usual = usual[usual > 0]
    typical = max(np.median(usual), usual.mean()) if usual.size else 1.0
    return (np.ceil(gaps / typical - _GAP_SLACK).clip(1, _MAX_MULTIPLE) * (gaps > 0)).astype(int)
