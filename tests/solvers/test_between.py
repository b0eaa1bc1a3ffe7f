"""`Solution.at` is held to exact Gaussian conditioning, and to a fine reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import pnsde_core as pn
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.solvers.filters.limits import BAND_OMITS_PARABOLA
from tests.cautions import may_warn, warns
from tests.evidence import statistical

CONDITIONAL, ADAPTIVE = pn.Solver("conditional"), pn.Solver("conditional", tolerance=0.003)
DECAY = pn.load_model("ornstein-uhlenbeck")
SPRING = pn.parse_model(
    "dx = y dt + 0.1 dW1; dy = (-2x - y) dt + 0.3 dW1 + 0.5 dW2\n"
    "x(0.3) = 1; y(0.3) = 0; t = 0.3 .. 0.8"
)
BANDS = [
    (pn.Solver(), None),
    (pn.Solver(order=3), "mle"),
    (pn.Solver("mixture", "ekf1"), "mle"),
    (pn.Solver(variant="drift_only"), "local"),
    (CONDITIONAL, None),
    (ADAPTIVE, None),
]


def solved(model, solver, calibration, *arguments, **options):
    solution = pn.solve(model, solver, *arguments, **options)
    return pn.calibrate(solution, calibration) if calibration else solution


def given_the_parabolas(brownian, t, parts=4000):
    """Return the exact mean and covariance of SPRING at t, given each step's B and I."""
    J, G = np.array([[0, 1], [-2, -1]]), np.array([[0.1, 0], [0.3, 0.5]])
    dt, h = 0.5 / parts, 0.5 / brownian.steps
    s = (np.arange(parts) + 0.5) * dt
    response = (expm(J * (t - 0.3 - s)[:, None, None]) @ G) * (s < t - 0.3)[:, None, None]
    k, u = (s // h).astype(int), s / h % 1
    slope = (brownian.B[0, k] + 6**0.5 * (2 * u - 1)[:, None] * brownian.I[0, k]) / h
    mean = expm(J * (t - 0.3)) @ [1, 0] + np.einsum("sij,sj->i", response, slope) * dt
    # The parabolas reveal the noise along the first two Legendre polynomials of each step.
    basis = [(k == n) * shape for n in range(brownian.steps) for shape in (1, 3**0.5 * (2 * u - 1))]
    seen = np.einsum("bs,sij->bij", basis, response) * dt / h**0.5
    return mean, np.einsum("sij,skj->ik", response, response) * dt - np.einsum(
        "bij,bkj->ik", seen, seen
    )


@pytest.mark.parametrize("solver", [CONDITIONAL, pn.Solver(order=3)], ids=str)
def test_a_linear_model_gets_its_exact_conditional_law(solver):
    brownian, times = pn.sample_brownian(SPRING, 8, seed=3), [0.7, 0.31, 0.5]
    between = pn.solve(SPRING, solver, brownian=brownian).at(times)
    assert between.t.tolist() == times
    for k, t in enumerate(times):
        mean, cov = given_the_parabolas(brownian, t)
        assert_allclose(between.mean[0, k], mean, atol=1e-4)
        assert_allclose(between.cov[0, k], cov, rtol=2e-3)


@pytest.mark.parametrize("solver, calibration", BANDS, ids=str)
def test_it_equals_the_solution_at_the_steps_and_meets_it_from_both_sides(solver, calibration):
    solution = solved(DECAY, solver, calibration, 8, 3)
    same = solution.at(solution.t)
    assert_array_equal(same.mean, solution.mean)
    assert_allclose(same.cov, solution.cov, rtol=1e-14)
    for side in (-2e-11, 2e-11):
        near = solution.at(solution.t[1:-1] + side)
        assert_allclose(near.mean, solution.mean[:, 1:-1], atol=1e-9)
        # So near a step, the noise has added σ² times the distance.
        assert_allclose(near.cov - 0.25 * abs(side), solution.cov[:, 1:-1], rtol=1e-3)


@may_warn(BAND_OMITS_PARABOLA)
def test_ekf1_of_a_high_order_is_not_thrown_by_rounding_just_after_a_step():
    solution = pn.solve(DECAY, pn.Solver("mixture", "ekf1", order=4), 8, 3)
    near = pn.calibrate(solution).at(0.5 + np.geomspace(1e-12, 1e-3, 19))
    assert_allclose(near.mean, solution.mean[:, [4] * 19], atol=0.01)
    assert (
        near.std**2
        <= 0.25 * (near.t[:, None] - 0.5) + pn.calibrate(solution).std[:, [4]] ** 2 * 1.01
    ).all()


def test_with_no_noise_the_conditional_band_still_meets_the_steps():
    solution = pn.solve(DECAY.with_params(sigma=0), CONDITIONAL, 4)
    assert_allclose(solution.at(solution.t[1:] - 1e-9).std, solution.std[:, 1:], rtol=1e-6)


def test_a_calibration_scales_only_the_solvers_own_part():
    one, ten = (pn.solve(DECAY, pn.Solver(eta=eta), 8).at(0.3) for eta in (1, 10))
    own = (ten.cov - one.cov) / 99
    fitted = pn.calibrate(one)
    assert_allclose(fitted.cov, one.cov + (fitted.eta**2 - 1) * own)


COVERED = [
    ("ornstein-uhlenbeck", pn.Solver(order=3), "mle", 32, [0.95]),
    ("ornstein-uhlenbeck", ADAPTIVE, None, 4, [0.95]),
    statistical("fitzhugh-nagumo", pn.Solver(order=3), "mle", 32, [0.9, 0.95]),
    statistical("double-well", pn.Solver("mixture", "ekf1", order=3), "mle", 32, [0.95]),
    statistical("pendulum", CONDITIONAL, None, 32, [0.95, 0.95]),
    statistical("lotka-volterra", CONDITIONAL, None, 64, [0.95, 0.95]),
    statistical("stiff", ADAPTIVE, None, 4, [0.95, 0.95]),
]


@pytest.mark.parametrize("name, solver, calibration, steps, expected", COVERED, ids=str)
def test_coverage_between_the_steps(name, solver, calibration, steps, expected):
    model = pn.load_model(name)
    solution = solved(model, solver, calibration, steps, 100)
    truth = pn.reference(model, solution.brownian(4096), "conditional")
    z = pn.z_scores(solution.at(np.linspace(model.t0, model.t1, 4097)[3::38]), truth[:, 3::38])
    for i, covered in enumerate(expected):
        assert pn.coverage(z[..., i]) == pytest.approx(covered, abs=0.025)
        assert pn.z_ratio(z[..., i]) == pytest.approx(1, abs=0.15)


def test_a_lost_path_is_nan_after_its_last_step():
    model = pn.parse_model("dx = x^3 dt + 0.1 dW; x(0) = 0")
    with warns(BLEW_UP, category=pn.DivergenceWarning):
        solution = pn.solve(model, pn.Solver(), 16, x0=[[0], [2], [0.1]])
    between = solution.at(np.linspace(0, 1, 101))
    is_lost = between.t > solution.diverged_at[:, None] - 1 / 16
    assert is_lost[1].any()
    for values in (between.mean, between.std):
        assert_array_equal(np.isnan(values[..., 0]), is_lost)


def test_the_result_is_a_solution_without_steps():
    solution = pn.solve(DECAY, pn.Solver(), 8, 2)
    between = solution.at([0.1, 0.2, 0.3])
    assert isinstance(between, pn.Solution) and between.mean.shape == (2, 3, 1)
    assert list(between.to_frame()) == ["path", "t", "coordinate", "mean", "std"]
    assert_array_equal(between.at(0.9).mean, solution.at(0.9).mean)
    assert_array_equal(between.brownian().B, solution.brownian().B)
    with pytest.raises(AttributeError, match="no sample"):
        _ = between.sample
    with pytest.raises(ValueError, match="solution that this came from"):
        pn.plot(between)
    with pytest.raises(ValueError, match="a row for each of them"):
        pn.z_scores(between, pn.reference(DECAY, solution.brownian(64)))


@pytest.mark.parametrize(
    "times, reason",
    [
        (1.5, "from 0 to 1; got 1.5"),
        ([np.nan], "finite"),
        ([], "one or more"),
        ("a", "real"),
    ],
)
def test_bad_times(times, reason):
    with pytest.raises(ValueError, match=reason):
        pn.solve(DECAY, pn.Solver(), 8).at(times)


def test_a_filter_that_draws_has_no_band_between_its_steps():
    with pytest.raises(ValueError, match="that of a single step"):
        pn.solve(DECAY, pn.Solver("gaussian"), 8).at(0.3)
