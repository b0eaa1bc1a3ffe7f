import json
from pathlib import Path

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn

KNOWN = json.loads(Path(__file__).with_name("known_answers.json").read_text())
PROBLEM = KNOWN["problem"]
MODEL = pn.SDE(
    lambda x, t: jnp.array([x[1] - x[0] ** 3, jnp.cos(t) - 2 * jnp.sin(x[0]) - x[0] * x[1]]),
    lambda t: jnp.array([[0.2, 0, 0.1 * t], [0.3 * t, 0.5, -0.4]]),
    PROBLEM["x0"],
    PROBLEM["t0"],
    PROBLEM["t1"],
)
BROWNIAN = pn.Brownian([PROBLEM["B"]], [PROBLEM["I"]])

pytestmark = pytest.mark.parametrize(
    "case", KNOWN["cases"], ids=lambda c: f"{c['variant']}-{c['linearisation']}-{c['theta']}"
)


def solver(algorithm, case):
    options = ("variant", "linearisation", "theta", "eta", "measurement_noise")
    return pn.Solver(algorithm, **{name: case[name] for name in options})


def assert_matches(mean, cov, expected):
    assert_allclose(mean, expected["mean"], rtol=1e-10)
    assert_allclose(cov, expected["cov"], rtol=1e-10)


@pytest.mark.parametrize("algorithm", ["gaussian", "mixture"])
def test_first_step(case, algorithm):
    solution = pn.solve(MODEL, solver(algorithm, case), brownian=BROWNIAN)
    assert_matches(solution.mean[0, 1], solution.cov[0, 1], case["first_step"])


def test_mixture_and_its_calibration(case):
    expected = case["mixture_at_t1"]
    solution = pn.solve(MODEL, solver("mixture", case), brownian=BROWNIAN)
    assert_matches(solution.mean[0, -1], solution.cov[0, -1], expected)
    assert_allclose(pn.calibrate(solution, "mle").eta, [expected["eta_mle"]], rtol=1e-10)
    if case["variant"] == "drift_only":
        local = pn.calibrate(solution, "local")
        assert_allclose(local.cov[0, -1], expected["cov_local"], rtol=1e-10)


def test_marginalised(case):
    expected, marginalised = case["marginalised_first_step"], solver("marginalised", case)
    assert_matches(*pn.transition(MODEL, marginalised, MODEL.x0, MODEL.t0, 0.125), expected)
    solution = pn.solve(MODEL, marginalised, brownian=BROWNIAN)
    assert_matches(solution.mean[0, 1], solution.cov[0, 1], expected)
