"""A user's function is solved like any scheme, and its covariance is carried and judged."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.solvers.classical.own_step import NEGATIVE_VARIANCE
from tests.cautions import warns

DECAY = pn.parse_model("dx = -2 x dt + 0.5 dW; x(0) = 1")
PAIR = pn.parse_model("dx = y dt; dy = -x dt + dW; x(0) = 1; y(0) = 0")


def euler(drift, diffusion, x, t, h, W, H, scale=1.0):
    return x + scale * h * drift(x, t) + diffusion(x, t) @ W


def test_it_gets_itos_drift_and_the_steps_own_noise():
    def step(drift, diffusion, x, t, h, W, H):
        return euler(drift, diffusion, x, t, h, W, H) + t * H

    model = pn.parse_model("dx = 2 x ∘ dW; x(1) = 1; t = 1 .. 2")
    brownian, expected = pn.sample_brownian(model, 4), [1.0]
    for t, W, I in zip(1 + np.arange(4) / 4, brownian.B.flat, brownian.I.flat, strict=True):
        expected.append(expected[-1] * (1 + 2 / 4 + 2 * W) - t * I / 6**0.5)
    assert_allclose(pn.solve(model, step, brownian=brownian).mean[0, :, 0], expected, rtol=1e-13)


def test_a_true_covariance_is_carried_and_found_calibrated():
    def exact(drift, diffusion, x, t, h, W, H):
        """Return the law of `DECAY`, given the increment alone."""
        weight = (1 - jnp.exp(-2 * h)) / (2 * h)
        variance = 0.25 * ((1 - jnp.exp(-4 * h)) / 4 - h * weight**2)
        return jnp.exp(-2 * h) * x + 0.5 * weight * W, variance * jnp.eye(1)

    fine = pn.sample_brownian(DECAY, 256, 2000)
    solution = pn.solve(DECAY, exact, brownian=fine.coarsen(32))
    added = exact(None, None, 0, 0, 1 / 8, 0, 0)[1].item()
    assert_allclose(solution.cov[0, 1:, 0, 0], added * np.exp(-np.arange(8) / 2).cumsum())
    for truth in (pn.reference(DECAY, fine), solution.sample):
        assert pn.coverage(pn.z_scores(solution, truth)) == pytest.approx(0.95, abs=0.01)


def test_a_solution_keeps_the_values_that_its_step_read():
    setting = {"variance": 1.0}

    def step(drift, diffusion, x, t, h, W, H):
        return x, setting["variance"] * jnp.eye(1)

    first = pn.solve(DECAY, step, 1, 400)
    setting["variance"] = -4.0
    with warns(NEGATIVE_VARIANCE):
        assert pn.solve(DECAY, first.solver, 1, 400).cov[0, -1] == -4
    assert first.sample[:, -1].std() == pytest.approx(1, abs=0.1)


def test_a_steps_own_coefficient_has_a_gradient():
    def end(scale):
        step = functools.partial(euler, scale=scale)
        return pn.solve(DECAY, step, brownian=pn.Brownian(*np.zeros((2, 1, 4, 1)))).mean[0, -1, 0]

    assert jax.grad(end)(1.0) == pytest.approx(-2 * 0.5**3)  # Of (1 − scale/2)⁴.


@pytest.mark.parametrize(
    "step, message",
    [
        (lambda f, g, x, t, h, W, H: x + g(x, t) * W, r"state .* \(2,\); got the shape \(2, 2\)"),
        (lambda f, g, x, t, h, W, H: (x, h * x), r"covariance .* \(2, 2\); got the shape \(2,\)"),
        (lambda f, g, x, t, h, W, H: None, "got None"),
        (lambda f, g, x, t, h, W, H: x + f(t, x), "state first"),
        (lambda f, g, x, t, h, W, H: x if h > 0 else -x, "jnp.where"),
        (lambda f, g, x, t, h, W, H: np.sin(x), "jax.numpy"),
        (lambda f, g, x, t, h, W: x, r"step\(drift, diffusion, x, t, h, W, H\)"),
    ],
)
def test_a_wrong_step_is_refused(step, message):
    with pytest.raises(ValueError, match=message):
        pn.solve(PAIR, step, 4)
