"""The conditional solver's transition density."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pnsde_core as pn

SOLVER = pn.Solver("conditional")
x, h = 0.3, 0.05
decay = np.exp(-2 * h)


@pytest.mark.parametrize(
    "equation, mean, variance",
    [
        ("-2x dt + 0.5 dW", x * decay, 0.25 * (1 - decay**2) / 4),
        ("0.1x dt + 0.4x dW", x * np.exp(0.1 * h), x**2 * np.exp(0.2 * h) * np.expm1(0.16 * h)),
        ("0.1x dt + 0.4x∘dW", x * np.exp(0.18 * h), x**2 * np.exp(0.36 * h) * np.expm1(0.16 * h)),
        (
            "2(0.05 - x) dt + 0.2 sqrt(x) dW",
            0.05 + (x - 0.05) * decay,
            0.02 * x * (decay - decay**2) + 0.0005 * (1 - decay) ** 2,
        ),
    ],
)
def test_closed_form_moments(equation, mean, variance):
    model = pn.parse_model(f"dx = {equation}; x(0) = 1")
    got = pn.transition(model, SOLVER, x, 0.7, h)
    assert_allclose([got[0][0], got[1][0, 0]], [mean, variance], rtol=2e-7)
    density = pn.transition_log_density(model, SOLVER, x, 0.7, h, 0.31)
    assert density == pytest.approx(norm(mean, variance**0.5).logpdf(0.31), abs=1e-6)


def test_noise_reaches_the_first_coordinate_in_full():
    model, step = pn.load_model("fitzhugh-nagumo"), 2.0**-8
    _, cov = pn.transition(model, SOLVER, model.x0, 0, step)
    assert cov[0, 0] / step**3 == pytest.approx(3.08, abs=0.005)


@pytest.mark.exhaustive
def test_gradient_against_finite_differences():
    def log_density(sigma):
        model = pn.load_model("cox-ingersoll-ross").with_params(sigma=sigma)
        return pn.transition_log_density(
            model, SOLVER, [[0.03], [0.1]], 0.0, h, [[0.04], [0.1]]
        ).sum()

    slope = (log_density(0.2 + 1e-6) - log_density(0.2 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(log_density))(0.2) == pytest.approx(float(slope), rel=1e-6)


def test_no_density_is_said_plainly():
    with pytest.raises(ValueError, match="singular"):
        pn.transition_log_density(pn.parse_model("dx = -x dt; x(0) = 1"), SOLVER, x, 0, h, x)
