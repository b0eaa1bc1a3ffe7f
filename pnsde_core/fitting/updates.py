"""What one row of data does to the state. filtering.py defines the symbols.

A formula h is linearised where the state most likely is, given the value: the iterated extended
Kalman filter. So an exact value of log x leaves the same state as an exact value of x.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params

_NO_VARIANCE = 1e-13  # Of the variance before this row's other values were used.
_ITERATIONS, _SETTLED = 60, 1e-13


def on_coordinates(state: tuple[Vector, Matrix], r2: Vector, y: Vector) -> tuple[Any, Any]:
    """Condition on each value that is present, one at a time."""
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


def on_outputs(
    formulas: tuple[Formula, ...], params: Params, state: Any, r2: Array, y: Array, t: Array
) -> tuple[Any, Array]:
    """The same for coordinates and then formulas, on plain arrays."""
    d, before = len(state[0]), state
    hs = [lambda x, formula=formula: formula(x, t, params) for formula in formulas]
    state, found = on_coordinates(state, r2[:d], y[:d])
    vs, Ss = found[:2]
    for j, h in enumerate(hs, d):
        state, v, S = _on_formula(h, state, r2[j], y[j])
        S = jnp.where(_NO_VARIANCE * _moments([h], *before)[1][-1] < S, S, 0)
        vs, Ss = [*vs, v], [*Ss, S]
    return state, jnp.array([vs, Ss, *_moments(hs, *before), *_moments(hs, *state)])


def inverted(formula: Formula, params: Params, x: Array, t: Array, y: Array, guess: Array) -> Array:
    """For a formula of one coordinate: where it equals y, and its slope there. NaN if nowhere."""
    (i,) = formula.coordinates

    def from_(x: Array, params: Params) -> Array:
        def h(x: Array) -> Array:
            return formula(x, t, params)

        x = jnp.where(jnp.isfinite(h(x) / jax.jacfwd(h)(x)[i]), x, x.at[i].set(guess))
        x = _most_likely(h, x, y, lambda H: jnp.eye(len(x))[i] / H[i])
        slope = jax.jacfwd(h)(x)[i]
        is_root = jnp.abs(h(x) - y) <= 1e-8 * (jnp.abs(y) + jnp.abs(slope * x[i])) + 1e-30
        return jnp.where(is_root, jnp.array([x[i], slope]), jnp.nan)

    return jax.vmap(from_)(x, params)


def _on_formula(h: Callable[[Array], Array], state: Any, r2: Array, y: Array) -> tuple[Any, ...]:
    m, P = state

    def gain(H: Array) -> Array:
        return P @ H / (H @ P @ H + r2)

    x = _most_likely(h, m, y, gain)
    H = jax.jacfwd(h)(x)
    v, S = y - h(x) - H @ (m - x), H @ P @ H + r2
    after = m + gain(H) * v, linalg.symmetric(P - jnp.outer(gain(H), P @ H))
    return jax.tree.map(lambda a, b: jnp.where(jnp.isnan(y), a, b), state, after), v, S


def _most_likely(
    h: Callable[[Array], Array], m: Array, y: Array, gain: Callable[[Array], Array]
) -> Array:
    """Gauss and Newton's method. A step that leaves the domain of h is halved."""

    def step(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, good, x = loop
        H = jax.jacfwd(h)(x)
        further = m + gain(H) * (y - h(x) - H @ (m - x))
        is_inside = jnp.isfinite(further).all()
        return (
            count + 1,
            jnp.where(is_inside, x, good),
            jnp.where(is_inside, further, (good + x) / 2),
        )

    def moves(loop: tuple[Array, Array, Array]) -> Array:
        count, good, x = loop
        return (count == 0) | (count < _ITERATIONS) & (abs(x - good) > _SETTLED * abs(x)).any()

    return jax.lax.while_loop(moves, step, (jnp.array(0), m, m))[1]


def _moments(hs: Sequence[Callable[[Array], Array]], m: Array, P: Array) -> list[list[Array]]:
    """The outputs' means and variances."""
    slopes = [jax.jacfwd(h)(m) for h in hs]
    return [[*m, *(h(m) for h in hs)], [*jnp.diag(P), *(H @ P @ H for H in slopes)]]
