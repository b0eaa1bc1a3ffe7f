"""These tests cover the built-in models, and the bad input that `SDE` refuses."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn

E = np.eye(2)

# Each row has the drift and the diffusion at this state and time, and then x0 and t1.
x, y, z, t = 0.3, 0.7, 1.1, 0.4
BUILT_IN = {
    "fitzhugh-nagumo": ([(x - x**3 - y) / 0.1, 0.8 + 1.5 * x - y], [[0], [0.3]], [0, 0], 1),
    "ornstein-uhlenbeck": ([-2 * x], [[0.5]], [1], 1),
    "double-well": ([x - x**3], [[0.7]], [0], 4),
    "oscillator": ([y, -4 * x - 0.5 * y], [[0], [0.5]], [1, 0], 4),
    "pendulum": ([y, -9.81 * np.sin(x) - 0.3 * y], [[0], [0.5]], [1.5, 0], 4),
    "van-der-pol": ([y, 2 * (1 - x**2) * y - x], [[0], [0.4]], [2, 0], 4),
    "lorenz": ([10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3], 2 * np.eye(3), [1, 1, 25], 1),
    "seasonal": ([np.sin(3 * t) - x], [[0.6 + 0.4 * np.cos(5 * t)]], [0], 2),
    "stiff": ([-200 * (x - np.cos(y)), -y], [[0], [1]], [1, 0], 1),
    "integrated-brownian-motion": ([y, 0], [[0], [1]], [0, 0], 1),
    "geometric-brownian-motion": ([0.1 * x], [[0.4 * x]], [1], 1),
    "logistic": ([1.5 * x * (1 - x)], [[0.5 * x]], [0.1], 4),
    "vasicek": ([0.05 - x], [[0.05]], [0.03], 10),
    "cox-ingersoll-ross": ([2 * (0.05 - x)], [[0.2 * x**0.5]], [0.03], 2),
    "lotka-volterra": ([x * (1.5 - y), y * (x - 3)], np.diag([0.2 * x, 0.2 * y]), [2, 1], 4),
    "sir": (
        [-2 * x * y, 2 * x * y - 0.5 * y],
        [[-((x * y / 500) ** 0.5), 0], [(x * y / 500) ** 0.5, -((y / 2000) ** 0.5)]],
        [0.95, 0.05],
        8,
    ),
    "heston": (
        [0.05 * x, 2 * (0.09 - y)],
        y**0.5 * np.array([[x, 0], [-0.21, 0.3 * 0.51**0.5]]),
        [1, 0.09],
        1,
    ),
    "integrate-and-fire": ([1.2 - x], [[0.3]], [0], 10),
    "decision": ([0.5], [[1]], [0], 15),
    "relaxation-oscillator": ([y, 30 * (1 - x**2) * y - x], [[0], [0.5]], [2, 0], 64),
    "oregonator": (
        [77.27 * (y + x - 8.375e-6 * x**2 - x * y), (z - y - x * y) / 77.27, 0.161 * (x - z)],
        0.1 * np.diag([x, y, z]),
        [1, 2, 3],
        30,
    ),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models(name):
    drift, diffusion, x0, t1 = BUILT_IN[name]
    model = pn.parse_model(pn.load_model(name).reading.text)
    state = np.array([x, y, z][: len(x0)])
    assert_allclose(model.drift(state, t, model.params), drift)
    arguments = (state, t) if model.calculus else (t,)
    assert_allclose(model.diffusion(*arguments, model.params), diffusion)
    assert (model.x0.tolist(), model.t0, model.t1) == (x0, 0, t1)
    assert model.reading.title and model.reading.description
    assert all(model.reading.declared.definitions[name].comment for name in model.params)


def test_with_params_leaves_the_original_alone():
    model = pn.load_model("double-well")
    assert model.with_params(sigma=2).params == {"a": 1, "sigma": 2}
    assert model.params == {"a": 1, "sigma": 0.7}


def test_a_drift_with_no_hash_works():
    @dataclasses.dataclass
    class Decay:
        rate: float

        def __call__(self, x, t):
            return -self.rate * x

    solution = pn.solve(pn.SDE(Decay(2), lambda t: 0, 1), pn.Solver(), 100)
    assert solution.mean[0, -1, 0] == pytest.approx(np.exp(-2), rel=1e-3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pn.SDE(lambda x, t: x, lambda t: jnp.ones(2), [0, 0]), "a column or a diagonal"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: jnp.ones((3, 1)), [0, 0]), r"\(2, m\).*\(3, 1\)"),
        (lambda: pn.SDE(lambda x, t: x[:1], lambda t: E, [0, 0]), r"\(2,\).*\(1,\)"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: E, [0, 0], 1, 1), "t0 = 1 and t1 = 1"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: E, [0, 0], t1=np.nan), "t1 must be finite"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: E, [0, np.nan]), "x0 must be finite"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: E, [[0, 0]]), r"got shape \(1, 2\)"),
        (lambda: pn.SDE(lambda x, t: np.sin(x), lambda t: E, [0, 0]), "write it in jax.numpy"),
        (lambda: pn.SDE(lambda x, t: x, lambda x, t: E, [0, 0]), "cannot depend on the state"),
        (lambda: pn.SDE(lambda x, t: 1j * x, lambda t: E, [0, 0]), r"drift.* returns complex"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: 1j * E, [0, 0]), r"diffusion.* returns complex"),
        (lambda: pn.load_model("lorentz"), "Did you mean 'lorenz'.*'double-well'"),
        (lambda: pn.load_model("stiff").with_params(rate=1), "'k', 'sigma'"),
        (lambda: pn.load_model("stiff").with_params(k=np.nan), "k must be finite"),
        (lambda: pn.load_model("stiff").with_params(k=[1, 2]), r"shape \(\).*\(2,\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
