"""A Gaussian filter over the rows of the data, for several trial models side by side.

    m, P    the state's mean and covariance, given the rows so far
    r       the observation noise's standard deviation
    v, S    a value minus its prediction, and the variance of that

The trials fill the processor's vector lanes, so derivatives by differences cost little more than
one run. The rows, the substeps and the choice of free parameters compile nothing.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler import fusion
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.unrolled import entries_of
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics import pulses
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.fitting import updates
from pnsde_core.fitting.inputs.observations import Observations, Series
from pnsde_core.fitting.inputs.unknowns import Candidate
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Contender, numbers_of, scheme_of

LANES = 8

_ROWS = 512
_SERIES_SCANNED = 16


class Rows(NamedTuple):
    """Each is (trials, rows, outputs). v and S are given the values to their left in the row."""

    v: np.ndarray
    S: np.ndarray
    predicted: np.ndarray
    predicted_variance: np.ndarray  # Of the state, without the observation noise.
    filtered: np.ndarray
    filtered_variance: np.ndarray


class Gaussian(NamedTuple):
    m: Float[np.ndarray, "*trials d"]
    P: Float[np.ndarray, "*trials d d"]


class _Gaps(NamedTuple):
    """Each leads up to a row."""

    t: Float[np.ndarray, " rows"]
    t_next: Float[np.ndarray, " rows"]
    h: Float[np.ndarray, " rows"]
    substeps: np.ndarray
    numbers: Any


class Filter:
    """A typical gap takes `substeps` steps, and a longer one more in proportion."""

    def __init__(self, model: SDE, solver: Contender, seen: Observations, substeps: int) -> None:
        self.seen, self.substeps = seen, substeps
        before = np.roll(seen.t, 1)
        before[[each.rows.start for each in seen.series]] = list(map(seen.origin, seen.series))
        gaps = seen.t - before
        counts = substeps * gap_multiples(gaps, gaps[seen.is_predicted])
        self.steps = int(counts.sum())
        h = np.where(counts, gaps, 1) / counts.clip(min=1)
        numbers = jax.tree.map(lambda a: np.broadcast_to(a, h.shape), numbers_of(solver, h))
        self._gaps = _Gaps(before, seen.t, h, counts, numbers)
        self._block = functools.cache(self._block_from)
        structure = Structure.for_long_steps(model)
        self._program = compiled(_tile, structure, scheme_of(model, solver), seen.formulas)
        self._typical = np.full(model.dimension, np.nan)
        for i, column in enumerate(seen.y.T[: model.dimension]):
            values = column[np.isfinite(column)]
            self._typical[i] = np.median(values) if values.size else np.nan

    def tiles(self, trials: Sequence[Candidate], y: np.ndarray | None = None) -> Iterator[Rows]:
        """The rows that are predicted, a block at a time. `y` stands in for the data."""
        for k in range(len(self.seen.series)):
            for rows, _ in self._through(trials, k, self.seen.y if y is None else y):
                yield rows

    def run(self, trial: Candidate) -> Rows:
        return Rows(
            *(np.concatenate(each, axis=1)[0] for each in zip(*self.tiles([trial]), strict=True))
        )

    def opening(self, trial: Candidate, k: int) -> tuple[float, Gaussian]:
        """When and in what state series k begins: at its first row, or at the model's start."""
        series, (m, P) = self.seen.series[k], self._begin([trial] * LANES, k)[1]
        t = self.seen.origin(series) if self.seen.from_model else self.seen.t[series.rows.start]
        return float(t), Gaussian(m[0], P[0])

    def closing(self, trials: Sequence[Candidate], k: int) -> Gaussian:
        """Each trial's state at the last row of series k."""
        (_, states), *_ = collections.deque(self._through(trials, k, self.seen.y), maxlen=1)
        return Gaussian(
            *(np.concatenate(part)[: len(trials)] for part in zip(*states, strict=True))
        )

    def hidden_pulse(
        self, trial: Candidate, x: Float[np.ndarray, "rows d"]
    ) -> pulses.Hidden | None:
        """One that falls between the substeps, along the states `x` of the predicted rows."""
        states = np.empty((len(self.seen.t), x.shape[1]))
        states[self.seen.is_predicted] = x
        for k, (_, rows, _) in enumerate(self.seen.series[:_SERIES_SCANNED]):
            if not self.seen.from_model:
                states[rows.start] = self.opening(trial, k)[1].m
            t = np.append(self._gaps.t[rows.start], self.seen.t[rows])
            at_rows = np.append(0, self._gaps.substeps[rows].cumsum())
            grid = np.interp(np.arange(at_rows[-1] + 1), at_rows, t)
            path = np.vstack([states[rows.start], states[rows]])
            if len(grid) > 1 and (
                found := pulses.hidden_on_grid(trial.each[k], grid, path[None], t)
            ):
                return found
        return None

    def _through(
        self, trials: Sequence[Candidate], k: int, y: np.ndarray
    ) -> Iterator[tuple[Rows, Any]]:
        padded = [*trials, *[trials[0]] * (-len(trials) % LANES)]
        batches = [self._begin(padded[n : n + LANES], k) for n in range(0, len(padded), LANES)]
        rows = self.seen.series[k].rows
        begin = rows.start + (not self.seen.from_model)
        for first in range(begin, max(rows.stop, begin + 1), _ROWS):
            (at, gaps), count = self._block(first), min(_ROWS, rows.stop - first)
            runs = [self._program(lanes, state, gaps, y[at], count) for lanes, state in batches]
            batches = [(lanes, run[0]) for (lanes, _), run in zip(batches, runs, strict=True)]
            found = np.concatenate([np.asarray(run[1])[:count] for run in runs], axis=1)
            yield Rows(*found[:, : len(trials)].transpose(2, 1, 0, 3)), [run[0] for run in runs]

    def _block_from(self, first: int) -> tuple[np.ndarray, _Gaps]:
        at = np.arange(first, first + _ROWS).clip(max=len(self.seen.t) - 1)
        return at, jax.tree.map(lambda array: array[at], self._gaps)

    def _begin(self, trials: Sequence[Candidate], k: int) -> tuple[Any, Any]:
        models, series = [trial.each[k] for trial in trials], self.seen.series[k]
        params = jax.tree.map(lambda *each: np.array(each), *(model.params for model in models))
        m, r2 = np.array([model.x0 for model in models]), np.array([t.noise for t in trials]) ** 2
        lanes = params, r2, np.where(np.isnan(self._typical), m, self._typical)
        state, first = (m, np.zeros((*m.shape, m.shape[1]))), series.rows.start
        if self._gaps.substeps[first] and not self.seen.from_model:
            nothing = np.full((_ROWS, len(self.seen.names)), np.nan)
            state = self._program(lanes, state, self._block(first)[1], nothing, 1)[0]
        return lanes, self._set_by_first_row(series, params, r2, *map(np.array, state))

    def _set_by_first_row(
        self, series: Series, params: Any, r2: np.ndarray, m: np.ndarray, P: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the model said of these coordinates is dropped, as its start may be far off."""
        seen, first = self.seen, series.rows.start
        for i, j in seen.setters(series).items():
            y, slope = seen.y[first, j], 1.0
            if formula := seen.measures[seen.names[j]].formula:
                solve = compiled(updates.inverted, formula)
                y, slope = np.array(solve(params, m, seen.t[first], y, seen.natural(j, y))).T
            m[:, i], P[:, i], P[:, :, i] = y, 0, 0
            with np.errstate(all="ignore"):
                P[:, i, i] = r2[:, j] / slope**2
        return m, P


def gap_multiples(gaps: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """How many of the `usual` gaps each gap counts for."""
    usual = usual[usual > 0]
    typical = max(np.median(usual), usual.mean()) if usual.size else 1.0
    return (np.ceil(gaps / typical - 0.25).clip(1, 2**40) * (gaps > 0)).astype(int)


shares = gap_multiples  # SHIM: use gap_multiples


@dataclasses.dataclass(frozen=True)
class _Truncated(Dynamics):
    """An uncertain mean can stray out of the noise's domain, where the noise counts as zero."""

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        sigma = super().diffusion(x, t)
        return sigma if self.is_additive else linalg.finite_part(sigma)


def _tile(
    structure: Structure,
    scheme: Any,
    formulas: tuple[Formula, ...],
    lanes: Any,
    state: Any,
    gaps: _Gaps,
    y: Array,
    count: Array,
) -> tuple[Any, Array]:
    params, r2, typical = lanes
    lift = structure.lift

    def across(function: Any, *axes: int | None) -> Any:
        once = fusion.without_repeats(function)
        return fusion.in_one_loop(once) if structure.unrolled else jax.vmap(once, axes)

    def split(tree: Any) -> Any:
        """Arrays with a row for each lane, in the form that `across` takes."""
        return jax.vmap(entries_of, axis_size=LANES)(tree) if structure.unrolled else tree

    def begin(params: Any, typical: Array, m: Array, P: Array) -> tuple[Vector, Matrix]:
        # Truncation must not hide parameters for which there is no noise anywhere.
        sigma = Dynamics(structure, params).diffusion(lift(typical), gaps.t[0])
        return lift(jnp.where(linalg.all_finite(sigma), m, jnp.nan)), lift(P)

    def carry(params: Any, state: Any, numbers: Any, t: Array, h: Array) -> Any:
        return scheme.carry(_Truncated(structure, params), numbers, *state, t, h)

    def on_outputs(params: Any, state: Any, *row: Array) -> tuple[Any, Array]:
        state, found = updates.on_outputs(formulas, params, tuple(map(linalg.dense, state)), *row)
        return tuple(map(lift, state)), found

    def row(k: Array, loop: tuple[Any, Array]) -> tuple[Any, Array]:
        gap = jax.tree.map(lambda array: array[k], gaps)

        def substep(j: Array, state: Any) -> Any:
            step = across(carry, 0, 0, None, None, None)
            return step(split(params), state, gap.numbers, gap.t + j * gap.h, gap.h)

        state = jax.lax.fori_loop(0, gap.substeps, substep, loop[0])
        if formulas:
            state, found = jax.vmap(on_outputs, (0, 0, 0, None, None))(
                params, state, r2, y[k], gap.t_next
            )
        else:
            state, found = across(updates.on_coordinates, 0, 0, None)(state, split(r2), lift(y[k]))
            found = jnp.stack([jnp.stack(each, -1) for each in found], 1)
        return state, loop[1].at[k].set(found)

    blank = jnp.zeros((len(y), LANES, len(Rows._fields), y.shape[1]))
    state, found = jax.lax.fori_loop(
        0, count, row, (jax.vmap(begin)(params, typical, *state), blank)
    )
    return tuple(map(jax.vmap(linalg.dense), state)), found
