"""JAX builds its functions from other operations in each release, so each spelling is tried."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from pnsde_core.compiler.levels import jumps

EDGES = jnp.array([0.0, 1, 2])


def crosses(function, before=0.9, after=1.1):
    pairs = zip(*(jumps(function, jnp.array(x)) for x in (before, after)), strict=True)
    return any(np.any(np.abs(b.value - a.value) > a.distance) for a, b in pairs)


@pytest.mark.parametrize(
    "function",
    [
        jnp.floor,
        jnp.ceil,
        jnp.trunc,
        lambda x: jnp.sign(x - 1),
        lambda x: jnp.round(x / 2),
        lambda x: jnp.heaviside(x - 1, 0.5),
        lambda x: jnp.copysign(1, x - 1),
        lambda x: jnp.signbit(x - 1),
        lambda x: jnp.arctan2(x - 1, -1),
        lambda x: x % 1,
        lambda x: x // 1,
        lambda x: x.astype(int),
        lambda x: jnp.where(x >= 1, 1, 2),
        lambda x: jnp.select([x < 1], [1], 2),
        lambda x: jnp.piecewise(x, [x < 1], [1, 2]),
        lambda x: jnp.digitize(x, EDGES),
        lambda x: EDGES[jnp.searchsorted(EDGES, x)],
        lambda x: jnp.argmax(jnp.array([x, 1])),
        lambda x: jnp.argsort(jnp.array([x, 1])),
        lambda x: jax.lax.cond(x < 1, lambda: 1, lambda: 2),
    ],
)
def test_a_jump_is_seen_where_it_is_and_not_elsewhere(function):
    assert crosses(function) and not crosses(function, 0.6, 0.8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.abs(x - 1) + jnp.maximum(x, 1) + jnp.clip(x, 1, 2),
        lambda x: jax.nn.relu(x - 1) + jax.nn.softplus(x - 1),
        lambda x: jnp.interp(x, EDGES, EDGES**2),
        lambda x: jnp.sort(jnp.array([x, 1])),
        lambda x: jnp.linalg.solve(jnp.array([[x, 0], [1, 1]]), jnp.ones(2)),
        lambda x: jnp.linalg.cholesky(jnp.array([[2, x], [x, 2]])),
    ],
)
def test_what_is_continuous_has_none(function):
    assert not crosses(function)
