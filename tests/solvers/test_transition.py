import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import pnsde_core as pn
from pnsde_core.solvers.transition import TOO_LONG_FOR_RATE
from tests.cautions import may_warn

FHN = pn.load_model("fitzhugh-nagumo")
SOLVER = pn.Solver("marginalised", "ekf1", variant="drift_only")


def test_noise_reaches_the_first_coordinate_at_third_order():
    h = 2.0**-10
    _, cov = pn.transition(FHN, SOLVER, FHN.x0, 0, h)
    assert cov[0, 0] / h**3 == pytest.approx((0.3 / 0.1) ** 2 / 4 + 1 / 12, rel=0.02)
    short = FHN.with_span(0, h)
    draws = pn.reference(short, pn.sample_brownian(short, 8, 20_000))[:, -1, 0]
    assert draws.var() / h**3 == pytest.approx(3, rel=0.04)


@may_warn(TOO_LONG_FOR_RATE)
def test_log_density_of_a_batch_against_scipy():
    rng = np.random.default_rng(0)
    x, x_next, t = rng.normal(size=(4, 2)), rng.normal(size=(4, 2)), rng.random(4)
    expected = [
        multivariate_normal(*pn.transition(FHN, SOLVER, x[i], t[i], 0.1)).logpdf(x_next[i])
        for i in range(4)
    ]
    assert_allclose(pn.transition_log_density(FHN, SOLVER, x, t, 0.1, x_next), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["eps", "sigma"])
def test_gradient_against_finite_differences(name):
    def log_density(value):
        model = FHN.with_params(**{name: value})
        return pn.transition_log_density(model, SOLVER, [0.3, 0.1], 0.0, 0.05, [0.4, 0.2])

    slope = (log_density(0.2 + 1e-6) - log_density(0.2 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(log_density))(0.2) == pytest.approx(float(slope), rel=1e-6)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((FHN, pn.Solver(), [0, 0], 0, 0.1), "Only the marginalised filter"),
        ((FHN, SOLVER, [0, 0, 0], 0, 0.1), r"\(2,\).*\(3,\)"),
        ((FHN, SOLVER, [0, 0], [0, 1], 0.1), "t must be one time"),
        ((FHN, SOLVER, [0, 0], 0, 0), "step must be greater than 0"),
        ((FHN, SOLVER, [1e200, 0], 0, 0.1), "not finite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        pn.transition(*arguments)
