"""The solvers reach the right limit: linear models have Gaussian laws in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import expm

import pnsde_core as pn
from tests.evidence import statistical_except

PATHS = 20_000
LINEAR = {
    "ornstein-uhlenbeck": ([[-2]], [[0.5]]),
    "oscillator": ([[0, 1], [-4, -0.5]], [[0], [0.5]]),
    "integrated-brownian-motion": ([[0, 1], [0, 0]], [[0], [1]]),
}
SOUND_SOLVERS = [
    pn.Solver(algorithm, linearisation, variant=variant)
    for algorithm in ("gaussian", "mixture", "marginalised")
    for linearisation in ("ekf0", "ekf1")
    for variant in ("paper", "drift_only")
    if (algorithm, linearisation, variant) != ("marginalised", "ekf1", "paper")
]


def exact_law(name):
    model = pn.load_model(name)
    if name == "seasonal":
        mean = quad(lambda s: np.exp(s - 2) * np.sin(3 * s), 0, 2)[0]
        variance = quad(lambda s: (np.exp(s - 2) * (0.6 + 0.4 * np.cos(5 * s))) ** 2, 0, 2)[0]
        return model, np.array([mean]), np.array([[variance]])
    A, sigma = map(np.array, LINEAR[name])
    d = len(A)
    blocks = expm(np.block([[A, sigma @ sigma.T], [0 * A, -A.T]]) * model.t1)
    return model, blocks[:d, :d] @ model.x0, blocks[:d, d:] @ blocks[:d, :d].T


def assert_law(draws, mean, cov):
    """Within 4.5 standard errors, after whitening."""
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T)
    error = 4.5 / np.sqrt(len(draws))
    assert_allclose(white.mean(axis=1), 0, atol=error)
    assert_allclose(np.atleast_2d(np.cov(white)), np.eye(len(mean)), atol=error * np.sqrt(2))


@pytest.mark.parametrize("solver", statistical_except(SOUND_SOLVERS, pn.Solver()), ids=str)
@pytest.mark.parametrize("name", ["ornstein-uhlenbeck", "oscillator"])
def test_filters(name, solver):
    model, mean, cov = exact_law(name)
    assert_law(pn.solve(model, solver, 200, PATHS // 4, seed=1).sample[:, -1], mean, cov)


@pytest.mark.parametrize("method, steps", [("shark", 256), ("euler-maruyama", 2048)])
@pytest.mark.parametrize("name", statistical_except([*LINEAR, "seasonal"], "oscillator"))
def test_classical_schemes(name, method, steps):
    model, mean, cov = exact_law(name)
    paths = PATHS if method == "shark" else PATHS // 8
    assert_law(
        pn.reference(model, pn.sample_brownian(model, steps, paths), method)[:, -1], mean, cov
    )


def test_reference_is_exact_on_integrated_brownian_motion():
    model = pn.load_model("integrated-brownian-motion")
    brownian = pn.sample_brownian(model, 5, paths=3)
    whole = brownian.coarsen(5)
    expected = np.concatenate([whole.B / 2 - whole.I / np.sqrt(6), whole.B], axis=2)
    assert_allclose(pn.reference(model, brownian)[:, -1:], expected, atol=1e-14)


@pytest.mark.parametrize("calibration", [None, "mle", "local"])
def test_mixture_draws_follow_the_stated_covariance(calibration):
    model = pn.load_model("oscillator")
    one_path = pn.sample_brownian(model, 32).repeat(PATHS)
    solution = pn.solve(
        model, pn.Solver("mixture", "ekf1", variant="drift_only"), brownian=one_path
    )
    if calibration:
        solution = pn.calibrate(solution, calibration)
    assert_law(solution.sample[:, -1], solution.mean[0, -1], solution.cov[0, -1])


@pytest.mark.parametrize("algorithm", ["gaussian", "marginalised"])
@pytest.mark.parametrize("d", [2, 5])
def test_one_steps_draws_follow_the_stated_covariance(algorithm, d):
    rng = np.random.default_rng(0)
    A, sigma = rng.normal(size=(d, d)), rng.normal(size=(d, 1))
    model = pn.SDE(lambda x, t: A @ x, lambda t: sigma * (1 + t), np.ones(d), 0.3, 0.8)
    brownian = pn.sample_brownian(model, 1, PATHS)
    if algorithm == "gaussian":
        brownian = pn.sample_brownian(model, 1).repeat(PATHS)
    solution = pn.solve(model, pn.Solver(algorithm, "ekf1", 1.0, 2.0), brownian=brownian)
    assert_law(solution.sample[:, 1], solution.mean[0, 1], solution.cov[0, 1])


def test_drift_only_ekf0_is_heuns_method():
    model = pn.load_model("double-well")
    brownian, h = pn.sample_brownian(model, 16), 0.25
    x = 0.0
    for B in brownian.B[0, :, 0]:
        guess = x + h * (x - x**3) + 0.7 * B
        x += h / 2 * (x - x**3 + guess - guess**3) + 0.7 * B
    solution = pn.solve(model, pn.Solver(variant="drift_only"), brownian=brownian)
    assert_allclose(solution.mean[0, -1], [x], rtol=1e-12)
