"""Random non-linear, time-dependent problems, against the dense filter of tests/oracle.py."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.solvers.filters.limits import BAND_OMITS_PARABOLA, OFF_CENTRE, RESIDUAL_SWAMPED
from tests import oracle
from tests.cautions import may_warn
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

    def derivatives(self, x, t, h, B, I, order):
        """Return x and its derivatives on the parabola's ODE, by Picard's iteration on series."""
        p, n = self.p, order + 1
        s, one = np.eye(n)[1][:, None], np.eye(n)[0][:, None]

        def times(a, b):
            return np.array([sum(a[j] * b[k - j] for j in range(k + 1)) for k in range(n)])

        slope = (one * (B - 6**0.5 * I) + s * 2 * 6**0.5 * I / h) / h
        noise = slope @ self.diffusion(t).T + times(s, slope @ p["T"].T)
        series = one * x
        for _ in range(order):
            angle = series @ p["C"].T + t * one + s
            sine, power = 0, one
            for k in range(n):
                sine = sine + np.sin(angle[0] + k * np.pi / 2) * power / math.factorial(k)
                power = times(power, angle - one * angle[0])
            field = series @ p["A"].T + sine + noise
            series = np.vstack([x, field[:-1] / np.arange(1, n)[:, None]])
        return series * [[math.factorial(k)] for k in range(n)]


FILTERS = itertools.product(
    ["gaussian", "mixture", "marginalised"], ["ekf0", "ekf1"], ["paper", "drift_only"]
)
# Dimension 5 takes the dense code path, and the others the unrolled one.
SHAPES = [(1, 2), (3, 2), (5, 3)]
# The filters take turns at the shapes in `make test`, and `make evidence` has the other pairs.
CASES = [
    (*settings, 1, *shape) if turn % len(SHAPES) == place else statistical(*settings, 1, *shape)
    for turn, settings in enumerate(FILTERS)
    for place, shape in enumerate(SHAPES)
]
CASES += [
    ("gaussian", "ekf0", "paper", 4, 1, 2),
    ("mixture", "ekf1", "paper", 3, 5, 3),
    statistical("gaussian", "ekf1", "paper", 2, 3, 2),
    statistical("mixture", "ekf0", "paper", 3, 5, 3),
    statistical("mixture", "ekf1", "paper", 4, 1, 2),
]


@pytest.mark.parametrize("algorithm, linearisation, variant, order, d, m", CASES)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    prior=st.sampled_from(["ioup", "matern", "periodic"]),
    theta=st.just(0.0) | st.floats(1e-6, 4),
    eta=st.floats(0.1, 10),
    noise=st.just(0.0) | st.floats(0, 3),
    h=st.floats(0.01, 0.4),
)
def test_every_step_matches(
    algorithm, linearisation, variant, order, d, m, seed, prior, theta, eta, noise, h
):
    rng = np.random.default_rng(seed)
    problem = NumpyProblem(rng, d, m)
    model = pn.SDE(drift, diffusion, np.zeros(d), 0.3, 0.3 + STEPS * h, problem.p)
    solver = pn.Solver(
        algorithm, linearisation, theta, eta, noise, variant, prior=prior, order=order
    )
    brownian = pn.sample_brownian(model, STEPS, paths=2, seed=seed)
    starts = rng.normal(size=(2, d))
    with may_warn(BAND_OMITS_PARABOLA, OFF_CENTRE, RESIDUAL_SWAMPED):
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
