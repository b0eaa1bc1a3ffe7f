"""This module conditions the state on one row of data. `filtering.py` defines the symbols.

A formula h is linearised where the state most likely is, given the value. That is the iterated
extended Kalman filter. So an exact value of log x leaves the same state as an exact value of x.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine import linalg, pytrees
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params

# A variance below this share of what it was before the row counts as 0. The share is empirical: a
# smaller one takes rounding for variance, and a larger one refuses precise measurements.
_NO_VARIANCE = 1e-13
# The iteration ends after this many steps, or once its relative change is this small. Both are
# empirical, and trade the time for each row against the accuracy of the linearisation point.
_MAX_ITERATIONS, _SETTLED = 60, 1e-13
# A formula counts as inverted within this relative error. It is empirical: a smaller one refuses a
# root for its rounding, and a larger one accepts a near miss.
_ROOT_TOLERANCE = 1e-8


def on_coordinates(state: tuple[Vector, Matrix], r2: Vector, y: Vector) -> tuple[Any, Any]:
    """Condition the state on each coordinate that the row holds, one at a time.

    Return the new state, and the fields of `FilterOutput` as lists. A missing value is NaN.
    """
    m, P = before = state
    vs, Ss, d = [], [], y.shape[0]
    for i in range(d):
        is_present, v, S = ~jnp.isnan(y[i]), y[i] - m[i], P[i, i] + r2[i]
        S = jnp.where(_NO_VARIANCE * jnp.abs(before[1][i, i]) < S, S, 0)
        gain = P[i] * jnp.where(is_present, 1 / S, 0)
        m, P = (
            m + gain * jnp.where(is_present, v, 0),
            linalg.symmetric(P - linalg.outer(gain, P[i])),
        )
        vs.append(v)
        Ss.append(S)

    def entries(m: Vector, P: Matrix) -> list[list[Array]]:
        return [[m[i] for i in range(d)], [P[i, i] for i in range(d)]]

    return (m, P), [vs, Ss, *entries(*before), *entries(m, P)]


def on_outputs(
    formulas: tuple[Formula, ...], params: Params, state: Any, r2: Array, y: Array, t: Array
) -> tuple[Any, Array]:
    """Condition the state on the row's coordinates and then on its formulas, in plain arrays."""
    d, before = len(state[0]), state
    hs = [lambda x, formula=formula: formula(x, t, params) for formula in formulas]
    state, output = on_coordinates(state, r2[:d], y[:d])
    vs, Ss = output[:2]
    for j, h in enumerate(hs, d):
        state, v, S = _on_formula(h, state, r2[j], y[j])
        S = jnp.where(_NO_VARIANCE * moments([h], *before)[1][-1] < S, S, 0)
        vs, Ss = [*vs, v], [*Ss, S]
    return state, jnp.array([vs, Ss, *moments(hs, *before), *moments(hs, *state)])


def inverted(formula: Formula, params: Params, x: Array, t: Array, y: Array, guess: Array) -> Array:
    """Solve formula = y for the formula's one coordinate.

    Return the root and the formula's slope there, or NaN if none is found. The search begins at x,
    or at `guess` if the formula is undefined or flat at x.
    """
    (i,) = formula.coordinates

    def h(x: Array) -> Array:
        return formula(x, t, params)

    x = jnp.where(jnp.isfinite(h(x) / jax.jacfwd(h)(x)[i]), x, x.at[i].set(guess))
    x = _most_likely(h, x, y, lambda H: jnp.eye(len(x))[i] / H[i])
    slope = jax.jacfwd(h)(x)[i]
    size = jnp.abs(y) + jnp.abs(slope * x[i])
    is_root = jnp.abs(h(x) - y) <= _ROOT_TOLERANCE * size + 1e-30
    return jnp.where(is_root, jnp.array([x[i], slope]), jnp.nan)


def _on_formula(h: Callable[[Array], Array], state: Any, r2: Array, y: Array) -> tuple[Any, ...]:
    """Condition the state on y = h(x) + noise. Return the new state, v and S."""
    m, P = state

    def gain(H: Array) -> Array:
        return P @ H / (H @ P @ H + r2)

    is_missing, y = jnp.isnan(y), jnp.where(jnp.isnan(y), h(m), y)
    x = _most_likely(h, m, y, gain)
    H = jax.jacfwd(h)(x)
    v, S = y - h(x) - H @ (m - x), H @ P @ H + r2
    after = m + gain(H) * v, linalg.symmetric(P - jnp.outer(gain(H), P @ H))
    return pytrees.where(is_missing, state, after), jnp.where(is_missing, jnp.nan, v), S


def _most_likely(
    h: Callable[[Array], Array], m: Array, y: Array, gain: Callable[[Array], Array]
) -> Array:
    """Find the most likely state given y, by the Gauss–Newton method from the mean m.

    `gain` turns the gradient of h into the Kalman gain. A step that leaves h's domain is halved.
    """

    def improved(x: Array) -> Array:
        H = jax.jacfwd(h)(x)
        return m + gain(H) * (y - h(x) - H @ (m - x))

    def step(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, last_inside, x = loop
        is_inside = jnp.isfinite(further := improved(x)).all()
        return (
            count + 1,
            jnp.where(is_inside, x, last_inside),
            jnp.where(is_inside, further, (last_inside + x) / 2),
        )

    def is_unsettled(loop: tuple[Array, Array, Array]) -> Array:
        count, last_inside, x = loop
        return (count == 0) | (count < _MAX_ITERATIONS) & (
            abs(x - last_inside) > _SETTLED * abs(x)
        ).any()

    # The fixed point's own equation gives it derivatives, which the loop would not.
    return jax.lax.custom_root(
        lambda x: x - improved(x),
        m,
        solve=lambda _, m: jax.lax.while_loop(is_unsettled, step, (jnp.array(0), m, m))[1],
        tangent_solve=lambda linear, b: jnp.linalg.inv(jax.jacfwd(linear)(jnp.zeros_like(m))) @ b,
    )


def moments(hs: Sequence[Callable[[Array], Array]], m: Array, P: Array) -> list[list[Array]]:
    """Return the means and the variances of the coordinates, and then of the formulas `hs`."""
    slopes = [jax.jacfwd(h)(m) for h in hs]
    return [[*m, *(h(m) for h in hs)], [*jnp.diag(P), *(H @ P @ H for H in slopes)]]
