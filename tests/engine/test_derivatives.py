"""Drifts that JAX can differentiate in one mode only, or not at all."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from tests.cautions import warns

EKF1 = pn.Solver("mixture", "ekf1")


@jax.custom_vjp
def reverse_only(x):
    return jnp.sin(x)


reverse_only.defvjp(lambda x: (jnp.sin(x), x), lambda x, slope: (slope * jnp.cos(x),))


def callback(**options):
    return lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x, **options)


def model(sine, k=1):
    return pn.SDE(lambda x, t: -k * sine(x), lambda t: 0.3, 1.0)


@pytest.mark.parametrize(
    "sine, solver",
    [
        (reverse_only, pn.Solver()),
        (reverse_only, EKF1),
        (callback(), pn.Solver()),
        (callback(vmap_method="expand_dims"), pn.Solver()),
    ],
)
def test_they_give_the_plain_drifts_answer(sine, solver):
    got, expected = (pn.solve(model(f), solver, 8, paths=2) for f in (sine, jnp.sin))
    assert_allclose(got.mean, expected.mean, rtol=1e-12)
    assert_allclose(got.cov, expected.cov, rtol=1e-12)


def test_what_needs_a_missing_jacobian_says_so():
    opaque = model(callback(vmap_method="expand_dims"))
    with pytest.raises(ValueError, match=r"cannot differentiate this drift.*Use EKF0"):
        pn.solve(opaque, EKF1, 8)
    with pytest.raises(ValueError, match="cannot differentiate this drift"):
        pn.calibrate(pn.solve(opaque, pn.Solver(variant="drift_only"), 8), "local")
    report = pn.check(opaque, tolerance=0.1)
    assert report.solver.linearisation == "ekf0"
    assert "cannot differentiate" in report.findings["stiffness"].summary


def test_instability_is_seen_without_a_jacobian():
    with warns(UNSTABLE_STEP, category=pn.DivergenceWarning):
        pn.solve(model(callback(), k=100), pn.Solver(), 16)


A = np.array([[2.0, 1], [-1, 3]])


@pytest.mark.parametrize("solver", [EKF1, pn.Solver("conditional")])
@pytest.mark.parametrize("divide", [jnp.linalg.solve, lambda A, x: jnp.linalg.inv(A) @ x])
@pytest.mark.sweep
def test_a_drift_that_solves_a_linear_system(divide, solver):
    def solved(divide):
        model = pn.SDE(lambda x, t: -divide(A + x[0] ** 2, x), lambda t: jnp.eye(2), [1, 0])
        return pn.solve(model, solver, 16, paths=2)

    def by_cramer(M, x):
        adjugate = jnp.array([[M[1, 1], -M[0, 1]], [-M[1, 0], M[0, 0]]])
        return adjugate @ x / (M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0])

    got, expected = solved(divide), solved(by_cramer)
    assert_allclose(got.mean, expected.mean, rtol=1e-10)
    assert_allclose(got.std, expected.std, rtol=1e-7)
