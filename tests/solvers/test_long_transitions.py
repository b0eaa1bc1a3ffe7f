"""Transition densities over steps that one Runge–Kutta step cannot take."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pnsde_core as pn
from pnsde_core.analysis.transitions import densities
from pnsde_core.cautions import for_python
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.solvers.conditional import moments
from pnsde_core.solvers.transition import MOMENTS_UNSOLVED, TOO_LONG_FOR_FORCING, TOO_LONG_FOR_RATE
from tests.cautions import warns
from tests.evidence import statistical

pytestmark = pytest.mark.sweep

SOLVER = pn.Solver("conditional")
LINEAR = pn.parse_model("dx = -k x dt + dW; x(0) = 1; k = 1")


def variance(k, h=2.0, x=1.0):
    return pn.transition(LINEAR.with_params(k=k), SOLVER, x, 0, h)[1][0, 0]


def exact_variance(k, h=2.0):
    return -jax.numpy.expm1(-2 * k * h) / (2 * k)


# At k = −1 and h = ⅔ the variance's embedded error is exactly 0.
@pytest.mark.parametrize(
    "k, h, x", [(1, 1.65, 1), (1, 2, 1), (3000, 1, 1), (-1, 2 / 3, 0), (-1, 30, 1)]
)
def test_decay_growth_and_stiffness(k, h, x):
    mean, cov = pn.transition(LINEAR.with_params(k=k), SOLVER, x, 0, h)
    assert mean[0] == pytest.approx(x * np.exp(-k * h), rel=2e-6, abs=1e-6)
    assert cov[0, 0] == pytest.approx(float(exact_variance(k, h)), rel=2e-6)


@pytest.mark.parametrize(
    "A, h", [(np.array([[0, 1], [-25, -0.1]]), 20), (np.eye(4, k=1), 1)], ids=["spring", "chain"]
)
def test_linear_systems_against_the_matrix_exponential(A, h):
    d = len(A)
    sigma = np.eye(d)[:, -1:]
    blocks = expm(h * np.block([[-A, sigma @ sigma.T], [0 * A, A.T]]))
    cov = blocks[d:, d:].T @ blocks[:d, d:]
    model = pn.SDE(lambda x, t: A @ x, lambda t: sigma, np.ones(d))
    got, std = pn.transition(model, SOLVER, model.x0, 0, h), np.sqrt(np.diag(cov))
    assert_allclose(got[0], expm(h * A) @ model.x0, atol=1e-5)
    assert_allclose((got[1] - cov) / np.outer(std, std), 0, atol=2e-6)


@pytest.mark.parametrize(
    "equation, h, mean, spread",
    [
        ("cos(2 pi t) dt + dW", 40, 0, 40),  # Each stage of a whole step falls on a peak.
        statistical("sign(t - 0.97) dt + (1 + sign(t - 0.5)) dW", 1, -0.94, 2),
        ("1e4 exp(-(1e4 (t - 0.31))^2) dt + dW", 1, np.pi**0.5, 1),
        statistical(
            "(1 + sign(sin(2 pi t) - 0.9999)) dt + dW", 20, 40 * np.arccos(0.9999) / np.pi, 20
        ),
    ],
)
def test_forcing_in_time_under_jit(equation, h, mean, spread):
    model = pn.parse_model(f"dx = {equation}; x(0) = 0")
    got = jax.jit(lambda x, t: pn.transition(model, SOLVER, x, t, h))(0.0, 0.0)
    assert_allclose([got[0][0], got[1][0, 0]], [mean, spread], atol=2e-5)


def test_a_batch_of_a_nonlinear_model_against_scipy():
    def field(t, y):
        m, P = y
        return m - m * m - P, 2 * (1 - 2 * m) * P + 0.01 * (m * m + P)

    model, x = pn.parse_model("dx = x (1 - x) dt + 0.1 x dW; x(0) = 1"), [0.05, 1, 30]
    exact = [solve_ivp(field, (0, 4), [each, 0], rtol=1e-11, atol=1e-14).y[:, -1] for each in x]
    mean, cov = pn.transition(model, SOLVER, np.c_[x], 0, 4)
    assert_allclose(np.c_[mean, cov[:, 0]], exact, rtol=2e-6)


def test_a_short_step_is_still_one_runge_kutta_step():
    dynamics = Dynamics(Structure.of(LINEAR).plain, LINEAR.params)
    one = moments.carry(dynamics, jax.numpy.ones(1), jax.numpy.zeros((1, 1)), 0.0, 0.1)
    assert variance(1.0, 0.1) == pytest.approx(float(one[1][0, 0]), rel=1e-14)


def test_derivatives_under_jit_and_vmap_and_nan_where_the_parts_run_out():
    k = np.array([0.01, 1, -2, 200, 1e6])
    got = jax.jit(jax.vmap(jax.value_and_grad(variance)))(k)
    for ours, exact in zip(got, jax.vmap(jax.value_and_grad(exact_variance))(k), strict=True):
        assert_allclose(ours[:-1], exact[:-1], rtol=2e-5)
        assert np.isnan(ours[-1])
    assert jax.hessian(variance)(1.0) == pytest.approx(
        float(jax.hessian(exact_variance)(1.0)), rel=1e-4
    )


def test_the_derivative_at_rest_in_a_stiff_model():
    model = pn.parse_model("dx = -100 x dt; x(0) = 0")
    slope = jax.jacfwd(lambda x: pn.transition(model, SOLVER, x, 0, 1)[0][0])(0.0)
    assert abs(slope) < 1e-30


def test_a_refused_part_that_leaves_the_domain_does_not_spoil_the_gradient():
    model = pn.parse_model("dx = -k x log(x) dt; x(0) = 9; k = 1")

    def mean(k):
        return pn.transition(model.with_params(k=k), SOLVER, 9.0, 0, 3)[0][0]

    exact = jax.grad(lambda k: 9 ** jax.numpy.exp(-3 * k))(1.0)
    assert jax.grad(mean)(1.0) == pytest.approx(float(exact), rel=1e-5)


def test_a_short_step_onto_a_jump_in_the_drift_has_a_density():
    model = pn.parse_model("dx = -sign(x) dt + dW; x(0) = 1")
    mean, cov = pn.transition(model, SOLVER, 0.001, 0, 0.01)
    assert abs(mean[0]) < 0.001 and cov[0, 0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    "equation",
    [
        "-1e6 x dt + dW",
        "(1 + x^2) dt + dW",  # It blows up.
        "1/(t - 0.3) dt + dW",
        "(x - x^3) dt + dW",  # The equations give a variance of 27, and the law's is below 1.
    ],
)
def test_what_cannot_be_right_is_nan_with_a_warning(equation):
    model = pn.parse_model(f"dx = {equation}; x(0) = 0")
    with warns(MOMENTS_UNSOLVED, category=pn.DivergenceWarning):
        assert np.isnan(pn.transition_log_density(model, SOLVER, 0, 0, 2, 0))


@pytest.mark.parametrize("linearisation, h", [("ekf0", 1.65), ("ekf1", 50)])
def test_the_filter_warns_where_it_is_far_off_and_its_advice_will_do(linearisation, h):
    solver = pn.Solver("marginalised", linearisation, eta=0.01, variant="drift_only")
    with warns(TOO_LONG_FOR_RATE, category=pn.DivergenceWarning) as cautions:
        assert not 0.5 < pn.transition(LINEAR, solver, 1, 0, h)[1][0, 0] / exact_variance(1, h) < 2
    h = float(re.search(r"below ([\d.]*\d)", cautions[TOO_LONG_FOR_RATE])[1])
    assert 0.9 < pn.transition(LINEAR, solver, 1, 0, h)[1][0, 0] / exact_variance(1, h) < 1.6


@pytest.mark.parametrize("equation", ["5 sin(pi t) dt + dW", "sin(pi t) dW"])
def test_the_filter_warns_of_what_happens_between_the_ends_of_its_step(equation):
    model, solver = pn.parse_model(f"dx = {equation}; x(0) = 0"), pn.Solver("marginalised")
    with warns(TOO_LONG_FOR_FORCING, category=pn.DivergenceWarning):
        pn.transition(model, solver, 0, 0, 1)
    pn.transition(model, solver, np.zeros((64, 1)), np.arange(64) / 32, 1 / 32)


def test_the_page_draws_a_coarse_filter_with_a_caution_and_a_step_that_needs_none():
    model, solvers = LINEAR.with_span(0, 2), [pn.Solver("marginalised"), SOLVER]
    found = densities(model, solvers, model.x0, 0, 1.65, 0)
    assert list(found.laws) == solvers
    # This caution has lost its code on the way, so it is compared with the one that has it.
    with warns(TOO_LONG_FOR_RATE) as cautions:
        pn.transition(model, solvers[0], model.x0, 0, 1.65)
    assert for_python(found.cautions[0]).endswith(cautions[TOO_LONG_FOR_RATE])
    assert found.share_inside(found.laws[SOLVER], [0]) == pytest.approx(0.95, abs=0.015)
    assert not densities(model, solvers, model.x0, 0, found.stable_step, 0).cautions
