"""With the paths on the last axis, a function must give what it gives under `jax.vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.compiler.layouts import lanes

PATHS = 7


def products(shared, A, x):
    cube = A[:, :, None] * x
    return [
        A @ A.T @ A @ x,
        shared @ A,
        jnp.einsum("ijk,kij->j", cube, cube.transpose(2, 0, 1)),
        jnp.einsum("ijk,ikl->lij", cube, cube[:, :, :2]),
        jnp.ones((50, 4)) @ x,
        jnp.tile(x, 20) @ jnp.tile(x, 20),
        x.astype(jnp.float32) @ x,
        cube.sum(axis=(0, 2)) / x[:0].prod() + x[:0].sum(),
    ]


def rearrangements(shared, A, x):
    return [
        jnp.pad(A[::2, ::-1], 1).reshape(-1),
        jnp.hstack([shared, A]).max(axis=0),
        jnp.stack(jnp.split(x, 2))[1, 0] * A[:1] ** 2,
        A[:, np.array([3, 0, 3])],
        x.at[np.array([1, 9])].get(mode="fill", fill_value=5.0),
        jnp.where(x > 0, 1.0, shared[0, 0]),
        shared,
    ]


def without_rules(shared, A, x):
    k = x.argmax()
    return [A[:, k], x[jnp.argsort(x)], x.at[k].set(0), jnp.cumsum(x), jax.nn.softplus(x)]


def loops(shared, A, x):
    def turn(k, carry):
        rows, a, b, count = carry
        # It takes two turns for b to differ between the paths.
        rows = lax.dynamic_update_index_in_dim(rows, A[k] * b, k, 0)
        return rows, a + x[k], a * shared[k, k], count + (x[k] > 0)

    return [
        lax.fori_loop(0, 3, turn, (jnp.zeros((3, 4)), 1.0, 2.0, 0)),
        lax.scan(lambda total, row: (total + row @ x, total), 0.0, A),
        lax.while_loop(lambda y: y < 9, lambda y: 2 * y, 1 + x @ x),
    ]


def branches(shared, A, x):
    return [
        lax.cond(x[0] > 0, lambda: (A @ x, 1), lambda: (shared[0], 2)),
        lax.cond(x[0] > 99, lambda: x * jnp.nan, lambda: x),
        lax.switch(shared.argmax() % 3, [jnp.sin, jnp.cos, jnp.exp], x),
    ]


@pytest.mark.parametrize("function", [products, rearrangements, without_rules, loops, branches])
def test_lanes_give_what_vmap_does(function):
    normal = np.random.default_rng(0).normal
    arguments = normal(size=(3, 3)), normal(size=(PATHS, 3, 4)), normal(size=(4, PATHS))

    def both(*arguments):
        return [vmap(function, (None, 0, -1), 0)(*arguments) for vmap in (lanes.vmap, jax.vmap)]

    program = jax.jit(both, compiler_options={"xla_backend_optimization_level": 0})
    for ours, expected in zip(*map(jax.tree.leaves, program(*arguments)), strict=True):
        assert_allclose(ours, expected, rtol=1e-12, strict=True)


def test_five_coordinates_in_lanes_agree_with_the_plain_back_end(monkeypatch):
    """EKF0 is the case in which the paths must go on sharing one covariance."""
    model = pn.SDE(lambda x, t: jnp.roll(x, 1) - x**3, lambda t: jnp.eye(5, 2), np.arange(5) / 5)
    tuned = pn.solve(model, pn.Solver("mixture", "ekf0"), 16, 9)
    monkeypatch.setenv("PNSDE_BACKEND", "plain")
    plain = pn.solve(model, pn.Solver("mixture", "ekf0"), 16, 9)
    assert_allclose(tuned.mean, plain.mean, rtol=1e-12, atol=1e-14)
    assert_allclose(tuned.cov, plain.cov, rtol=1e-12, atol=1e-18)
