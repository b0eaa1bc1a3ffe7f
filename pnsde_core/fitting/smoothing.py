"""This module finds the state given all the rows, by the Rauch–Tung–Striebel smoother.

    m, P     the state's mean and covariance at a row, given the rows up to it
    m⁻, P⁻   the same, given only the rows before it
    Φ        the transition matrix from the last row, of the model linearised along the mean
    G        the smoother's gain, P Φᵀ (P⁻)⁻¹

The forward pass is the fit's own filter. So the smoother is exact where the likelihood is, and
otherwise shares its Gaussian approximation.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from pnsde_core import validation
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Structure
from pnsde_core.fitting import updates
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import TILE_ROWS, Filter, Gaussian, Truncated, tile_of
from pnsde_core.fitting.gaps import Gaps
from pnsde_core.fitting.problem.inputs import values_at
from pnsde_core.fitting.problem.unknowns import Candidate
from pnsde_core.fitting.simulation import edges
from pnsde_core.fitting.uncertainty import Z_95
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.solvers.solver import scheme_of

# A direction counts as known exactly below this share of the largest variance. The share is
# empirical: a smaller one lets rounding into the gain, and a larger one ignores real information.
_NO_VARIANCE = 1e-11


class Smoothed(NamedTuple):
    """This is each output's law at some times, without observation noise.

    The bounds are those of a 95% band, and stop at the edge of the model's domain. An output whose
    logarithm is observed is given as that logarithm.
    """

    mean: Float[np.ndarray, "times outputs"]
    std: Float[np.ndarray, "times outputs"]
    lower: Float[np.ndarray, "times outputs"]
    upper: Float[np.ndarray, "times outputs"]


def table(estimate: Estimate) -> pd.DataFrame:
    """Return the table `Fit.smoothed`."""
    data, filter, candidate = estimate.data, estimate.likelihood().filter, estimate.candidate
    parts = [
        _with_band(estimate, k, data.t[series.rows], *_outputs(filter, candidate, k))
        for k, series in enumerate(data.series)
    ]
    return pd.concat(
        {
            name: pd.DataFrame(np.vstack(each), data.index, list(data.names))
            for name, each in zip(Smoothed._fields, zip(*parts, strict=True), strict=True)
        },
        axis=1,
    )


def at_times(
    estimate: Estimate, k: int, t: np.ndarray, pushes: np.ndarray | None = None
) -> Smoothed:
    """Smooth series k at the model's times t, which lie inside it.

    Each of the `pushes` moves the unknowns' values by one standard error, in a direction of its
    own. What it does to the mean is added to the variance.
    """
    alone, unknowns = estimate._replace(data=estimate.data.alone(k, t)), estimate.unknowns
    filter, rows = alone.likelihood().filter, np.searchsorted(alone.data.t, t)

    def outputs(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        candidate = unknowns.candidate(u)
        only = candidate._replace(by_series=(candidate.by_series[k],))
        mean, variance = _outputs(filter, only, 0)
        return mean[rows], variance[rows]

    mean, variance = outputs(estimate.u)
    for push in () if pushes is None else pushes:
        # At the edge of its range, an estimate can move only one way.
        points = unknowns.point(unknowns.values(estimate.u) + np.array([push, -push]))
        moved = (outputs(u)[0] for u in points if unknowns.at(u))
        variance += (next((each for each in moved if np.isfinite(each).all()), mean) - mean) ** 2
    return _with_band(estimate, k, t, mean, variance)


def _with_band(
    estimate: Estimate, k: int, t: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> Smoothed:
    model, inputs = estimate.candidate.by_series[k], estimate.data.series[k].inputs
    std, d = np.sqrt(variance.clip(min=0)), model.dimension
    bounds = np.stack([mean - Z_95 * std, mean + Z_95 * std])
    inside = np.median(mean[:, :d], axis=0)
    bounds[..., :d] = edges.clipped_to_domain(model, inputs, inside, bounds[..., :d], t)
    return Smoothed(mean, std, *bounds)


def _outputs(filter: Filter, candidate: Candidate, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of each output at the rows of series k."""
    data, (m, P) = filter.data, _backward(*_forward(filter, candidate, k))
    if not data.formulas:
        return m, np.diagonal(P, axis1=1, axis2=2).copy()
    program = compiled(_of_outputs, data.formulas)
    program = functools.partial(program, candidate.by_series[k].params)
    t = data.t[data.series[k].rows]
    mean, variance = in_batches(
        program, m, P, t, values_at(data.series[k].inputs, t), size=TILE_ROWS
    )
    return mean, variance


def _forward(filter: Filter, candidate: Candidate, k: int) -> tuple[Gaussian, Gaussian, np.ndarray]:
    """Filter series k. Return the state before and after each row's update, and each row's Φ."""
    data, model, rows = filter.data, candidate.by_series[k], filter.data.series[k].rows
    validation.fits_in_memory(
        paths=1, steps=rows.stop - rows.start, numbers_each=3 * model.dimension**2
    )
    structure, scheme = Structure.for_long_steps(model).plain, scheme_of(model, filter.solver)
    program = compiled(_forward_tile, structure, scheme, data.formulas)
    state, tiles = filter.initial_state(candidate, k)[1], []
    for first in range(rows.start, rows.stop, TILE_ROWS):
        at, gaps = tile_of(filter.gaps, first)
        # A first row that sets the start is in that state already.
        is_used = data.is_predicted[at] & (first + np.arange(TILE_ROWS) < rows.stop)
        gaps = gaps._replace(substeps=gaps.substeps * is_used)
        y = np.where(is_used[:, None], data.y[at], np.nan)
        state, found = program(model.params, candidate.noise**2, state, gaps, y)
        tiles.append(jax.tree.map(lambda a, n=rows.stop - first: np.asarray(a)[:n], found))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *tiles)


def _forward_tile(
    structure: Structure,
    scheme: Any,
    formulas: tuple[Formula, ...],
    params: Params,
    r2: Array,
    state: Gaussian,
    gaps: Gaps,
    y: Array,
) -> tuple[Gaussian, tuple[Gaussian, Gaussian, Array]]:
    def row(state: Gaussian, given: Any) -> tuple[Gaussian, Any]:
        gap, values = given
        dynamics = Truncated(structure, params, ramps=gap.ramps)

        def substep(j: Array, loop: tuple[Gaussian, Array]) -> tuple[Gaussian, Array]:
            def carried(m: Any, P: Any) -> Gaussian:
                return Gaussian(*scheme.carry(dynamics, gap.args, m, P, gap.t + j * gap.h, gap.h))

            # The filter moves P by the slope at the mean, so Φ must not feel the spread round it.
            (m, P), Phi = loop
            return carried(m, P), jax.jacfwd(lambda m: carried(m, 0 * P).m)(m) @ Phi

        before, Phi = jax.lax.fori_loop(0, gap.substeps, substep, (state, jnp.eye(len(state.m))))
        now = replaced(params, gap.inputs)
        after = Gaussian(*updates.on_outputs(formulas, now, before, r2, values, gap.t_next)[0])
        return after, (before, after, Phi)

    return jax.lax.scan(row, state, (gaps, y))


def _backward(predicted: Gaussian, filtered: Gaussian, Phi: np.ndarray) -> Gaussian:
    """Return the state at each row given all the rows, from what `_forward` found."""
    m, P = filtered.m.copy(), filtered.P.copy()
    if not (np.isfinite(m).all() and np.isfinite(P).all()):
        return Gaussian(m * np.nan, P * np.nan)
    Phi = np.where(np.isfinite(Phi), Phi, 0)[1:]  # At a kink, nothing is passed back.
    # Rebuilding P⁻ from Φ and a valid Q keeps the gain bounded, if the linearisation is poor.
    carried = Phi @ P[:-1] @ Phi.mT
    scale = np.sqrt(np.diagonal(carried + predicted.P[1:], axis1=1, axis2=2).clip(min=0))
    scale = np.where(scale > 0, scale, 1)
    scales = scale[:, :, None] * scale[:, None, :]
    variances, directions = np.linalg.eigh((predicted.P[1:] - carried) / scales)
    Q = directions * variances.clip(min=0)[:, None] @ directions.mT * scales
    inverse = np.linalg.pinv((carried + Q) / scales, _NO_VARIANCE, hermitian=True) / scales
    G = P[:-1] @ Phi.mT @ inverse
    rest = np.eye(m.shape[1]) - G @ Phi
    unexplained = rest @ P[:-1] @ rest.mT + G @ Q @ G.mT  # Joseph's form is never negative.
    for n in reversed(range(len(G))):
        m[n] += G[n] @ (m[n + 1] - predicted.m[n + 1])
        P[n] = unexplained[n] + G[n] @ P[n + 1] @ G[n].T
    return Gaussian(m, P)


def _of_outputs(formulas: tuple[Formula, ...], params: Params, *rows: Any) -> list[Array]:
    def at(m: Array, P: Array, t: Array, inputs: dict[str, Array]) -> list[Array]:
        hs = [functools.partial(each, t=t, params=replaced(params, inputs)) for each in formulas]
        return list(map(jnp.stack, updates.moments(hs, m, P)))

    return jax.vmap(at)(*rows)
