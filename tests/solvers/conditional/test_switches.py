"""Noise that jumps, and drifts that are undefined just outside the domain."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.solvers.conditional.edge import (
    FELL_BACK_AT_EDGE,
    FELL_BACK_AT_SWITCH,
    STRATONOVICH_SWITCH,
)
from tests.cautions import warns
from tests.evidence import exhaustive, statistical

pytestmark = pytest.mark.sweep

CONDITIONAL = pn.Solver("conditional")
SKEWED = pn.parse_model("dx = (1 + 0.5 sign(x)) dW; x(0) = 0.1")
PATHS = 20_000


def coded(sigma):
    return pn.SDE(lambda x, t: 0 * x, lambda x, t: sigma(x), 0.1, calculus="ito")


def ends(model, steps):
    with warns(FELL_BACK_AT_SWITCH):
        return pn.solve(model, CONDITIONAL, steps, PATHS).mean[:, -1, 0]


@pytest.mark.parametrize(
    "model",
    [
        SKEWED,
        statistical(pn.parse_model("dx = (1.5 + floor(max(-1, min(x, 0.5)))) dW; x(0) = 0.1")),
        statistical(
            pn.parse_model("dx = s dW1 + 0.3 s dW2; s = 1 + 0.5 sign(x - t/9); x(0) = 0.1")
        ),
        coded(lambda x: jnp.where(x > 0, 1.5, 0.5)),
        statistical(coded(lambda x: 1 + jnp.copysign(0.5, x))),
        statistical(coded(lambda x: jnp.array([0.5, 1.5])[jnp.searchsorted(jnp.zeros(1), x)])),
        statistical(
            coded(lambda x: jax.lax.cond(x[0] > -9, lambda: 1 + jnp.sign(x) / 2, lambda: x))
        ),
    ],
)
def test_a_martingale_keeps_its_mean(model):
    x = ends(model, 32)
    assert abs(x.mean() - 0.1) < 3 * x.std() / PATHS**0.5


@pytest.mark.statistical
def test_the_chance_to_be_above_the_jump_tends_to_a_quarter():
    shares = [np.mean(ends(SKEWED.with_start(x=0), steps) > 0) for steps in (16, 256, 2048)]
    assert shares[0] > shares[1] > shares[2] == pytest.approx(0.25, abs=0.01)


def test_falling_back_does_not_look_at_the_steps_own_noise():
    h, starts = 0.01, np.array([[0.59], [0.61], [-0.19], [-0.21]]).repeat(500, axis=0)
    with warns(FELL_BACK_AT_SWITCH):
        solution = pn.solve(SKEWED.with_span(0, h), CONDITIONAL, 1, x0=starts)
    assert (solution.fallbacks.reshape(4, 500).T == [True, False, True, False]).all()


@pytest.mark.parametrize(
    "model",
    [
        pn.parse_model("dx = (1 + 0.3 abs(x) + 0.1 max(x, 0)) dW; x(0) = 0.1"),
        pn.parse_model("dx = -sign(x) dt + (2 + sin(x)) dW; x(0) = 0.1"),
        exhaustive(coded(lambda x: jnp.interp(x, jnp.arange(-1.0, 2), jnp.array([1, 1.2, 1])))),
    ],
)
def test_kinks_and_jumps_in_the_drift_do_not_fall_back(model):
    assert not pn.solve(model, CONDITIONAL, 64, 8).fallbacks.any()


def test_a_jump_in_stratonovichs_sense_is_warned_of():
    model = pn.parse_model("dx = (1 + 0.5 sign(x)) ∘ dW; x(0) = 0.1")
    for call in (
        lambda: pn.solve(model, CONDITIONAL, 16),
        lambda: pn.reference(model, pn.sample_brownian(model, 16), "euler-maruyama"),
        lambda: pn.transition(model, CONDITIONAL, 0.1, 0, 0.1),
    ):
        with warns(STRATONOVICH_SWITCH):
            call()


def hill(x, t, p):
    return 0.05 + 2 * x ** p["n"] / (x ** p["n"] + 1) - x


@pytest.mark.parametrize(
    "model",
    [
        pn.parse_model("dX = (0.05 + 2X^2.5/(X^2.5 + 1) - X) dt + 0.3 sqrt(X) dW; X(0) = 0.1"),
        statistical(
            pn.SDE(hill, lambda x, t, p: 0.3 * jnp.sqrt(x), 0.1, params={"n": 2.5}, calculus="ito")
        ),
    ],
)
def test_a_fractional_power_of_a_negative_number_is_zero_in_a_step_that_falls_back(model):
    with warns(FELL_BACK_AT_EDGE):
        solution = pn.solve(model.with_span(0, 10), CONDITIONAL, 256, 1000)
        outside = pn.solve(model.with_span(0, 0.1), CONDITIONAL, 1, x0=[[-0.2]])
    assert np.isfinite(solution.std).all() and solution.mean.min() < 0
    assert_allclose(outside.mean[0, 1], -0.2 + 0.1 * (0.05 + 0.2))


def test_a_whole_power_of_a_negative_number_stays():
    model = pn.parse_model("dx = (1 - x^n) dt + sqrt(x) dW; n = 3; x(0) = 1; t = 0 .. 0.1")
    path = pn.reference(model, pn.sample_brownian(model, 1), "euler-maruyama", x0=[[-2]])
    assert_allclose(path[0, 1], -2 + 0.9)
