import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm

import pnsde_core as pn
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.scheme import Step
from pnsde_core.solvers.conditional import exponential

J = np.array([[-900.0, 400, 0], [1, -2, 3], [0, -30, -0.5]])
G = np.array([[0.3, 0], [0, 0], [1, -2]])
PUSH, TREND = np.array([1.0, 0, -2]), np.array([0, 5.0, 1])
LINEAR = pn.SDE(lambda x, t: J @ x + PUSH + TREND * t, lambda t: G, [1, 2, 3])


def stepper(model):
    def step(x, t, h, W, H):
        dynamics = Dynamics(Structure.of(model).plain, model.params)
        return exponential.advance(dynamics, x, Step(t, t + h, h, W, -np.sqrt(6) * H, None))[:3]

    return jax.jit(step)


LINEAR_STEP = stepper(LINEAR)


@pytest.mark.parametrize("h", [1e-3, 0.05, 1.234])
def test_it_is_the_exact_conditional_law_of_a_linear_model(h):
    t, W, H = 0.3, np.array([0.2, -0.1]), np.array([0.03, 0.05])

    def integral(function):
        return quad_vec(lambda s: function(expm((h - s) * J), s), 0, h, epsrel=1e-12)[0]

    with_W, with_H = integral(lambda E, s: E @ G), integral(lambda E, s: E @ G * (0.5 - s / h))
    mean = expm(h * J) @ LINEAR.x0 + integral(lambda E, s: E @ (PUSH + TREND * (t + s)))
    mean += with_W @ W / h + with_H @ H * 12 / h
    total = integral(lambda E, s: E @ G @ G.T @ E.T)
    cov = total - with_W @ with_W.T / h - with_H @ with_H.T * 12 / h
    found = LINEAR_STEP(LINEAR.x0, t, h, W, H)
    assert_allclose(found[0], mean, rtol=1e-9)
    assert_allclose(found[1], expm(h * J), atol=1e-12)
    assert_allclose(found[2], cov, atol=1e-10 * total.max())


def test_the_known_answer():
    known = json.loads(Path(__file__).with_name("exponential_answer.json").read_text())
    model = pn.parse_model(known["model"] + "; x(0) = 1; y(0) = 1")
    found = stepper(model)(*(jnp.array(known[name]) for name in ("x", "t", "h", "W", "H")))
    for value, name in zip(found, ("mean", "Phi", "N"), strict=True):
        assert_allclose(value, known[name], rtol=1e-10)
