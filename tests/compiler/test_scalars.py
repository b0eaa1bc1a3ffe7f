import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.layouts.scalars import on_scalars

A = np.array([[1.0, 0, 2], [0, 0, 0], [-3, 4, 0.5]])
POINT = np.array([0.3, -0.7, 1.1]), 0.4, {"k": 2.0, "M": np.arange(6.0).reshape(2, 3)}


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t, p: jnp.array([x[1], -p["k"] * jnp.sin(x[0] + t), 0]),
        lambda x, t, p: A @ x + x @ A - p["M"].T @ (p["M"] @ x),
        lambda x, t, p: jnp.diag(x**2) @ A + jnp.outer(x, x[::-1]).T,
        lambda x, t, p: jnp.roll(x, 1) / jnp.linalg.norm(x) + (p["M"] * x).sum(axis=0),
        lambda x, t, p: jnp.zeros((3, 2)).at[1, 0].set(x[2]).at[0].set(t),
        lambda x, t, p: jnp.where((x > 0) & (t < 1), jnp.sqrt(jnp.abs(x)), jnp.maximum(x, -0.5)),
        lambda x, t, p: jnp.concatenate([x[np.array([2, 0])], jnp.tanh(x[:1])]) * (x > 0),
        lambda x, t, p: jnp.eye(3),
    ],
)
def test_the_entries_are_the_functions(function):
    x, t, params = POINT
    entries = on_scalars(Frozen(function, POINT)).entries(list(x), t, params)
    assert_allclose(entries, np.ravel(function(jnp.asarray(x), t, params)), rtol=1e-14)


def test_zeros_stay_known():
    entries = on_scalars(Frozen(lambda x, t, p: 2 * jnp.diag(x), POINT)).known
    assert entries == [None, 0, 0, 0, None, 0, 0, 0, None]


@pytest.mark.parametrize(
    "function",
    [
        jnp.cumsum,
        jax.nn.relu,
        jnp.sort,
        lambda x: x[jnp.argmax(x)],
        lambda x: jnp.linalg.solve(A, x),
    ],
)
def test_what_has_no_scalar_form_is_left_alone(function):
    assert on_scalars(Frozen(lambda x, t, p: function(x), POINT)) is None
