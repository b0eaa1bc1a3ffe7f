"""A Gaussian filter over the rows of the data, for several trial models side by side.

    m, P    the state's mean and covariance, given the rows so far
    r       the observation noise's standard deviation
    v, S    a value minus its prediction, and the variance of that

The trials fill the processor's vector lanes, so derivatives by differences cost little more than
one run. The rows, the substeps and the choice of free parameters compile nothing.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler import fusion
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.unrolled import entries_of
from pnsde_core.engine import linalg, pulses
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.fitting.observations import Observations
from pnsde_core.fitting.unknowns import Trial
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Contender, numbers_of, scheme_of

LANES = 8

_ROWS = 512
_NO_VARIANCE = 1e-13  # Of the variance before this row's other values were used.


class Rows(NamedTuple):
    """Each is (trials, rows, d). v and S are given the values to their left in the row."""

    v: np.ndarray
    S: np.ndarray
    predicted: np.ndarray
    predicted_variance: np.ndarray  # Of the state, without the observation noise.
    filtered: np.ndarray
    filtered_variance: np.ndarray


class _Gaps(NamedTuple):
    """From each row to the next."""

    t: Float[np.ndarray, " rows"]
    h: Float[np.ndarray, " rows"]
    substeps: np.ndarray
    numbers: Any
    y: Float[np.ndarray, "rows d"]


class Filter:
    """A typical gap takes `substeps` steps, and a longer one more in proportion."""

    def __init__(self, model: SDE, solver: Contender, seen: Observations, substeps: int) -> None:
        self.seen, self.substeps = seen, substeps
        gaps = np.diff(seen.t)
        counts = substeps * np.ceil(gaps / max(np.median(gaps), gaps.mean()) - 0.25).clip(min=1)
        self.steps = int(counts.sum())
        h = gaps / counts
        numbers = jax.tree.map(lambda a: np.broadcast_to(a, h.shape), numbers_of(solver, h))
        self._gaps = _Gaps(seen.t[:-1], h, counts.astype(int), numbers, seen.y[1:])
        self._structure = Structure.for_long_steps(model)
        self._program = compiled(_tile, self._structure, scheme_of(model, solver))
        self._typical = np.full(model.dimension, np.nan)
        for i in seen.observed:
            values = seen.y[np.isfinite(seen.y[:, i]), i]
            self._typical[i] = np.median(values) if values.size else np.nan

    def tiles(self, trials: Sequence[Trial]) -> Iterator[Rows]:
        """All rows but the first, a block at a time."""
        padded = [*trials, *[trials[0]] * (-len(trials) % LANES)]
        batches = [self._start(padded[k : k + LANES]) for k in range(0, len(padded), LANES)]
        for first in range(0, len(self._gaps.t), _ROWS):
            rows = np.arange(first, first + _ROWS).clip(max=len(self._gaps.t) - 1)
            gaps, count = (
                jax.tree.map(lambda a, rows=rows: a[rows], self._gaps),
                rows[-1] + 1 - first,
            )
            runs = [self._program(lanes, state, gaps, count) for lanes, state in batches]
            batches = [(lanes, run[0]) for (lanes, _), run in zip(batches, runs, strict=True)]
            found = np.concatenate([np.asarray(run[1])[:count] for run in runs], axis=1)
            yield Rows(*found[:, : len(trials)].transpose(2, 1, 0, 3))

    def hidden_pulse(self, model: SDE, x: Float[np.ndarray, "rows d"]) -> pulses.Hidden | None:
        """One that falls between the substeps, along the states `x` of all rows but the first."""
        at_rows = np.append(0, self._gaps.substeps.cumsum())
        grid = np.interp(np.arange(self.steps + 1), at_rows, self.seen.t)
        path = np.vstack([self.seen.first_state(model), x])
        return pulses.hidden_on_grid(model, grid, path[None], self.seen.t)

    def run(self, trial: Trial) -> Rows:
        return Rows(
            *(np.concatenate(each, axis=1)[0] for each in zip(*self.tiles([trial]), strict=True))
        )

    def _start(self, trials: Sequence[Trial]) -> tuple[Any, Any]:
        params = jax.tree.map(lambda *each: np.array(each), *(t.model.params for t in trials))
        x0, r2 = np.array([t.model.x0 for t in trials]), np.array([t.noise for t in trials]) ** 2
        is_seen = np.isfinite(self.seen.y[0])
        m = np.array([self.seen.first_state(t.model) for t in trials])
        P = (r2 * is_seen)[:, None] * np.eye(len(is_seen))
        return (params, r2, np.where(np.isnan(self._typical), x0, self._typical)), (m, P)


@dataclasses.dataclass(frozen=True)
class _Truncated(Dynamics):
    """An uncertain mean can stray out of the noise's domain, where the noise counts as zero."""

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        sigma = super().diffusion(x, t)
        return sigma if self.is_additive else linalg.finite_part(sigma)


def _tile(
    structure: Structure, scheme: Any, lanes: Any, state: Any, gaps: _Gaps, count: Array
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

    def row(k: Array, loop: tuple[Any, Array]) -> tuple[Any, Array]:
        gap = jax.tree.map(lambda array: array[k], gaps)

        def substep(j: Array, state: Any) -> Any:
            step = across(carry, 0, 0, None, None, None)
            return step(split(params), state, gap.numbers, gap.t + j * gap.h, gap.h)

        state = jax.lax.fori_loop(0, gap.substeps, substep, loop[0])
        state, found = across(_condition, 0, 0, None)(state, split(r2), lift(gap.y))
        return state, loop[1].at[k].set(jnp.stack([jnp.stack(each, -1) for each in found], 1))

    blank = jnp.zeros((len(gaps.t), LANES, len(Rows._fields), structure.dimension))
    state, found = jax.lax.fori_loop(
        0, count, row, (jax.vmap(begin)(params, typical, *state), blank)
    )
    return tuple(map(jax.vmap(linalg.dense), state)), found


def _condition(state: tuple[Vector, Matrix], r2: Vector, y: Vector) -> tuple[Any, Any]:
    """On each value that is present, one at a time."""
    m, P = before = state
    vs, Ss, d = [], [], y.shape[0]
    for i in range(d):
        is_seen, v, S = ~jnp.isnan(y[i]), y[i] - m[i], P[i, i] + r2[i]
        S = jnp.where(_NO_VARIANCE * jnp.abs(before[1][i, i]) < S, S, 0)
        gain = P[i] * jnp.where(is_seen, 1 / S, 0)
        m, P = m + gain * jnp.where(is_seen, v, 0), linalg.symmetric(P - linalg.outer(gain, P[i]))
        vs.append(v)
        Ss.append(S)

    def entries(m: Vector, P: Matrix) -> list[list[Array]]:
        return [[m[i] for i in range(d)], [P[i, i] for i in range(d)]]

    return (m, P), [vs, Ss, *entries(*before), *entries(m, P)]
