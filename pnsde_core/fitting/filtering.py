"""This module runs a Gaussian filter over the rows of the data, for several models side by side.

    m, P    the state's mean and covariance, given the rows so far
    r, r2   the observation noise's standard deviation, and its variance
    v, S    the innovation (a value minus its prediction), and its variance

Each candidate model takes one of the processor's vector lanes, so derivatives by differences cost
little more than one run. The rows go through one compiled program in tiles of a fixed size. So
other rows, other substeps or another choice of free parameters compile nothing.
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
from pnsde_core.compiler.layouts.unrolled import entries_of
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics import pulses
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.fitting import updates
from pnsde_core.fitting.gaps import Gaps, Schedule
from pnsde_core.fitting.problem.observations import Observations, Series
from pnsde_core.fitting.problem.unknowns import Candidate
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import replaced
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import SolverOrName, args_of, scheme_of

# These two give a tile's shape: the candidates that run side by side, and the rows in one call.
# Both are empirical. A larger tile needs fewer calls, and wastes more on padding.
LANES = 8
TILE_ROWS = 512
# Only this many series are searched for a hidden pulse. The number is empirical, and trades the
# time of the search against missing a pulse that only a later series has.
_SERIES_SCANNED = 16


class FilterOutput(NamedTuple):
    """This holds what the filter found at each row, as arrays of (candidates, rows, outputs).

    A row's values are used one at a time, so v and S are also given the values to their left.
    """

    v: np.ndarray
    S: np.ndarray
    predicted: np.ndarray
    predicted_variance: np.ndarray  # Of the state, without the observation noise.
    filtered: np.ndarray
    filtered_variance: np.ndarray


class Gaussian(NamedTuple):
    """A Gaussian is the mean and the covariance of the state, for one or several candidates."""

    m: Float[np.ndarray, "*trials d"]
    P: Float[np.ndarray, "*trials d d"]


def tile_of(gaps: Gaps, first: int) -> tuple[np.ndarray, Gaps]:
    """Return the rows of the tile that begins at `first`, and their gaps. The last repeats."""
    rows = np.arange(first, first + TILE_ROWS).clip(max=len(gaps.t) - 1)
    return rows, gaps.at(rows)


class Filter:
    """A filter carries the state's mean and covariance through the data, with one solver.

    A typical gap between rows takes `substeps` steps, and a longer one more in proportion.
    """

    def __init__(self, model: SDE, solver: SolverOrName, data: Observations, substeps: int) -> None:
        self.data, self.substeps, self.solver = data, substeps, solver
        self._schedule = Schedule(data, substeps)
        self.gaps = self._with_args(self._schedule.to_rows)
        self.steps = int(self.gaps.substeps.sum())
        self._tile_at = functools.cache(functools.partial(tile_of, self.gaps))
        self._lead_in = functools.cache(self._before_first_row)
        structure = Structure.for_long_steps(model)
        self._program = compiled(_filter_tile, structure, scheme_of(model, solver), data.formulas)

    def tiles(
        self, candidates: Sequence[Candidate], y: np.ndarray | None = None
    ) -> Iterator[FilterOutput]:
        """Yield the output for the predicted rows, a tile at a time. `y` replaces the data."""
        for k in range(len(self.data.series)):
            for rows, _ in self._run_series(candidates, k, self.data.y if y is None else y):
                yield rows

    def run(self, candidate: Candidate) -> FilterOutput:
        """Return one candidate's output at all the predicted rows, as arrays of (rows, outputs)."""
        return FilterOutput(
            *(
                np.concatenate(each, axis=1)[0]
                for each in zip(*self.tiles([candidate]), strict=True)
            )
        )

    def initial_state(self, candidate: Candidate, k: int) -> tuple[float, Gaussian]:
        """Return the time and state at which series k begins: its first row, or the model's t0."""
        series, (m, P) = self.data.series[k], self._start([candidate] * LANES, k)[1]
        t = (
            self.data.start_time(series)
            if self.data.starts_from_model
            else self.data.t[series.rows.start]
        )
        return float(t), Gaussian(m[0], P[0])

    def final_states(self, candidates: Sequence[Candidate], k: int) -> Gaussian:
        """Return each candidate's state at the last row of series k."""
        (_, states), *_ = collections.deque(self._run_series(candidates, k, self.data.y), maxlen=1)
        return Gaussian(
            *(np.concatenate(part)[: len(candidates)] for part in zip(*states, strict=True))
        )

    def hidden_pulse(
        self, candidate: Candidate, x: Float[np.ndarray, "rows d"]
    ) -> pulses.HiddenPulse | None:
        """Return a pulse in the model that falls between the substeps, if there is one.

        The search follows `x`, the filtered states at the predicted rows.
        """
        states = np.empty((len(self.data.t), x.shape[1]))
        states[self.data.is_predicted] = x
        for k, (_, rows, *_) in enumerate(self.data.series[:_SERIES_SCANNED]):
            if not self.data.starts_from_model:
                states[rows.start] = self.initial_state(candidate, k)[1].m
            t = np.append(self.gaps.t[rows.start], self.data.t[rows])
            at_rows = np.append(0, self.gaps.substeps[rows].cumsum())
            grid = np.interp(np.arange(at_rows[-1] + 1), at_rows, t)
            path = np.vstack([states[rows.start], states[rows]])
            if len(grid) > 1 and (
                found := pulses.hidden_on_grid(candidate.by_series[k], grid, path[None], t)
            ):
                return found
        return None

    def _run_series(
        self, candidates: Sequence[Candidate], k: int, y: np.ndarray
    ) -> Iterator[tuple[FilterOutput, Any]]:
        """Yield the output of each tile of series k, and each batch's state at the tile's end."""
        padded = [*candidates, *[candidates[0]] * (-len(candidates) % LANES)]
        batches = [self._start(padded[n : n + LANES], k) for n in range(0, len(padded), LANES)]
        rows = self.data.series[k].rows
        begin = rows.start + (not self.data.starts_from_model)
        for first in range(begin, max(rows.stop, begin + 1), TILE_ROWS):
            (at, gaps), count = self._tile_at(first), min(TILE_ROWS, rows.stop - first)
            runs = [self._program(lanes, state, gaps, y[at], count) for lanes, state in batches]
            batches = [(lanes, run[0]) for (lanes, _), run in zip(batches, runs, strict=True)]
            output = np.concatenate([np.asarray(run[1])[:count] for run in runs], axis=1)
            yield (
                FilterOutput(*output[:, : len(candidates)].transpose(2, 1, 0, 3)),
                [run[0] for run in runs],
            )

    def _with_args(self, gaps: Gaps) -> Gaps:
        args = args_of(self.solver, gaps.h)
        return gaps._replace(args=jax.tree.map(lambda a: np.broadcast_to(a, gaps.h.shape), args))

    def _before_first_row(self, k: int) -> list[tuple[Gaps, int]]:
        """Return the tiles from the model's start to series k's first row, and their lengths."""
        if (gaps := self._schedule.before_first_row(k)) is None:
            return []
        gaps, firsts = self._with_args(gaps), range(0, len(gaps.t), TILE_ROWS)
        return [(tile_of(gaps, first)[1], min(TILE_ROWS, len(gaps.t) - first)) for first in firsts]

    def _start(self, candidates: Sequence[Candidate], k: int) -> tuple[Any, Any]:
        """Return what is fixed in each lane, and the lanes' state when series k begins."""
        models, series = [candidate.by_series[k] for candidate in candidates], self.data.series[k]
        params = jax.tree.map(lambda *each: np.array(each), *(model.params for model in models))
        m, r2 = (
            np.array([model.x0 for model in models]),
            np.array([t.noise for t in candidates]) ** 2,
        )
        lanes = params, r2, np.where(np.isnan(self.data.typical_state), m, self.data.typical_state)
        state = m, np.zeros((*m.shape, m.shape[1]))
        # The coordinates that the first row does not set are carried to it from t0.
        for gaps, count in self._lead_in(k):
            nothing = np.full((TILE_ROWS, len(self.data.names)), np.nan)
            state = self._program(lanes, state, gaps, nothing, count)[0]
        return lanes, self._apply_first_row(series, params, r2, *map(np.array, state))

    def _apply_first_row(
        self, series: Series, params: Any, r2: np.ndarray, m: np.ndarray, P: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Set the coordinates that the first row observes to their observed values.

        What the model predicted for them is dropped, as its own start may be far off.
        """
        data, first = self.data, series.rows.start
        for i, j in data.set_by_first_row(series).items():
            y, slope = data.y[first, j], 1.0
            if formula := data.measures[data.names[j]].formula:
                solve = compiled(_inverted_in_lanes, formula)
                now = {n: np.full(len(m), u[first]) for n, u in data.inputs_at_rows.items()}
                y, slope = np.array(
                    solve(replaced(params, now), m, data.t[first], y, data.natural(j, y))
                ).T
            m[:, i], P[:, i], P[:, :, i] = y, 0, 0
            with np.errstate(all="ignore"):
                P[:, i, i] = r2[:, j] / slope**2
        return m, P


@dataclasses.dataclass(frozen=True)
class Truncated(Dynamics):
    """These dynamics count the noise as zero outside its domain, where an uncertain mean may go."""

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        sigma = super().diffusion(x, t)
        return sigma if self.is_additive else linalg.finite_part(sigma)


def _inverted_in_lanes(formula: Formula, params: Any, x: Array, *row: Array) -> Array:
    return jax.vmap(lambda params, x: updates.inverted(formula, params, x, *row))(params, x)


def _filter_tile(
    structure: Structure,
    scheme: Any,
    formulas: tuple[Formula, ...],
    lanes: Any,
    state: Any,
    gaps: Gaps,
    y: Array,
    count: Array,
) -> tuple[Any, Array]:
    """Filter the first `count` rows of a tile. Return the last state, and each row's output."""
    params, r2, typical = lanes
    lift = structure.lift

    def across(function: Any, *axes: int | None) -> Any:
        """Map a function over the lanes."""
        once = fusion.without_repeats(function)
        return fusion.in_one_loop(once) if structure.unrolled else jax.vmap(once, axes)

    def split(tree: Any) -> Any:
        """Put arrays that have a row for each lane into the form that `across` takes."""
        return jax.vmap(entries_of, axis_size=LANES)(tree) if structure.unrolled else tree

    def begin(params: Any, typical: Array, m: Array, P: Array) -> tuple[Vector, Matrix]:
        # Truncation must not hide parameters for which there is no noise anywhere.
        ramps = jax.tree.map(lambda array: array[0], gaps.ramps)
        sigma = Dynamics(structure, params, ramps=ramps).diffusion(lift(typical), gaps.t[0])
        return lift(jnp.where(linalg.all_finite(sigma), m, jnp.nan)), lift(P)

    def carry(params: Any, state: Any, args: Any, ramps: Any, t: Array, h: Array) -> Any:
        return scheme.carry(Truncated(structure, params, ramps=ramps), args, *state, t, h)

    def on_outputs(params: Any, inputs: Any, state: Any, *row: Array) -> tuple[Any, Array]:
        params = replaced(params, inputs)
        state, output = updates.on_outputs(formulas, params, tuple(map(linalg.dense, state)), *row)
        return tuple(map(lift, state)), output

    def row(k: Array, loop: tuple[Any, Array]) -> tuple[Any, Array]:
        gap = jax.tree.map(lambda array: array[k], gaps)

        def substep(j: Array, state: Any) -> Any:
            step = across(carry, 0, 0, None, None, None, None)
            return step(split(params), state, gap.args, gap.ramps, gap.t + j * gap.h, gap.h)

        state = jax.lax.fori_loop(0, gap.substeps, substep, loop[0])
        if formulas:
            state, output = jax.vmap(on_outputs, (0, None, 0, 0, None, None))(
                params, gap.inputs, state, r2, y[k], gap.t_next
            )
        else:
            state, output = across(updates.on_coordinates, 0, 0, None)(state, split(r2), lift(y[k]))
            output = jnp.stack([jnp.stack(each, -1) for each in output], 1)
        return state, loop[1].at[k].set(output)

    blank = jnp.zeros((len(y), LANES, len(FilterOutput._fields), y.shape[1]))
    state, output = jax.lax.fori_loop(
        0, count, row, (jax.vmap(begin)(params, typical, *state), blank)
    )
    return tuple(map(jax.vmap(linalg.dense), state)), output
