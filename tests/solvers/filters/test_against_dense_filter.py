"""Random non-linear, time-dependent problems, against the dense filter of tests/oracle.py."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pnsde_core as pn
from tests import oracle
from tests.evidence import statistical

STEPS = 3


def drift(x, t, p):
    return p["A"] @ x + jnp.sin(p["C"] @ x + t)


def diffusion(t, p):
    return p["S"] + t * p["T"]


class NumpyProblem:
    def __init__(self, rng, d, m):
        shapes = {"A": (d, d), "C": (d, d), "S": (d, m), "T": (d, m)}
        self.p = {name: rng.normal(size=shape) / np.sqrt(d) for name, shape in shapes.items()}

    def drift(self, x, t):
        return self.p["A"] @ x + np.sin(self.p["C"] @ x + t)

    def jacobian(self, x, t):
        return self.p["A"] + np.cos(self.p["C"] @ x + t)[:, None] * self.p["C"]

    def diffusion(self, t):
        return self.p["S"] + t * self.p["T"]


FILTERS = itertools.product(
    ["gaussian", "mixture", "marginalised"], ["ekf0", "ekf1"], ["paper", "drift_only"]
)
# Dimension 5 takes the dense code path, and the others the unrolled one.
SHAPES = [(1, 2), (3, 2), (5, 3)]
# The filters take turns at the shapes in `make test`, and `make evidence` has the other pairs.
CASES = [
    (*settings, *shape) if turn % len(SHAPES) == place else statistical(*settings, *shape)
    for turn, settings in enumerate(FILTERS)
    for place, shape in enumerate(SHAPES)
]


@pytest.mark.parametrize("algorithm, linearisation, variant, d, m", CASES)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    theta=st.just(0.0) | st.floats(1e-6, 4),
    eta=st.floats(0.1, 10),
    noise=st.just(0.0) | st.floats(0, 3),
    h=st.floats(0.01, 0.4),
)
def test_every_step_matches(algorithm, linearisation, variant, d, m, seed, theta, eta, noise, h):
    rng = np.random.default_rng(seed)
    problem = NumpyProblem(rng, d, m)
    model = pn.SDE(drift, diffusion, np.zeros(d), 0.3, 0.3 + STEPS * h, problem.p)
    solver = pn.Solver(algorithm, linearisation, theta, eta, noise, variant)
    brownian = pn.sample_brownian(model, STEPS, paths=2, seed=seed)
    starts = rng.normal(size=(2, d))
    solution = pn.solve(model, solver, brownian=brownian, x0=starts)

    x, P, misfit = starts[1], np.zeros((d, d)), 0
    for k in range(STEPS):
        given_noise = algorithm != "marginalised"
        B, I = brownian.B[1, k] * given_noise, brownian.I[1, k] * given_noise
        mean, cov, step_misfit = oracle.step(
            problem, solver, x, P, solution.t[k], h, B, I, marginalise=not given_noise
        )
        assert_allclose(solution.mean[1, k + 1], mean, rtol=1e-9, atol=1e-11)
        assert_allclose(solution.cov[1, k + 1], cov, rtol=0, atol=1e-9 * np.abs(cov).max())
        x, P = (mean, cov) if algorithm == "mixture" else (solution.sample[1, k + 1], P)
        misfit += step_misfit
    if algorithm == "mixture":
        assert_allclose(pn.calibrate(solution).eta[1], eta * np.sqrt(misfit / STEPS / d), rtol=1e-8)
