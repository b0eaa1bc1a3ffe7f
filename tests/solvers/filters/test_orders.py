"""These tests hold the priors of each family and order to known answers and to their evidence."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.analysis.failures import MISREAD_CURVATURE, known_failure, remaining_flaw
from pnsde_core.solvers.filters.limits import BAND_OMITS_PARABOLA, OFF_CENTRE, RESIDUAL_SWAMPED
from pnsde_core.solvers.filters.smoothness import NOT_SMOOTH
from tests.cautions import may_warn, warns
from tests.evidence import statistical

KNOWN = json.loads(Path(__file__).with_name("prior_answers.json").read_text())
MODEL = pn.parse_model(KNOWN["model"])
LOGISTIC = pn.parse_model("dx = r x (1 - x) dt + s dW; x(0) = 0.1; r = 3; s = 0; t = 0 .. 2")


@pytest.mark.parametrize(
    "case",
    [each if each["linearisation"] == "ekf0" else statistical(each) for each in KNOWN["cases"]],
    ids=lambda case: f"{case['prior']}-{case['order']}-{case['linearisation']}",
)
def test_known_answers(case):
    settings = {name: case[name] for name in ("linearisation", "theta", "prior", "order")}
    with warns(*[BAND_OMITS_PARABOLA] * (case["order"] == 4)):
        brownian = pn.Brownian([KNOWN["B"]], [KNOWN["I"]])
        solution = pn.solve(MODEL, pn.Solver(**settings), brownian=brownian)
    assert_allclose(solution.mean[0, -1], case["mean"], rtol=1e-12)
    assert_allclose(solution.cov[0, -1], case["cov"], rtol=1e-11)
    assert_allclose(pn.calibrate(solution).eta, case["fitted_eta"], rtol=1e-12)


@pytest.mark.parametrize("prior", ["ioup", "matern", "periodic"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_with_no_noise_the_solver_has_the_priors_order(prior, order):
    """Only at order 1 does the gain cancel the leading error too. Order 4 has no warning here."""
    errors = []
    for steps in (128, 256):
        solution = pn.solve(LOGISTIC, pn.Solver(prior=prior, order=order, theta=0.7), steps)
        exact = 1 / (1 + 9 * np.exp(-3 * solution.t))
        errors.append(np.abs(solution.mean[0, :, 0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(max(order, 2), abs=0.15)


def test_the_family_theta_and_eta_compile_nothing(compilations):
    pn.solve(LOGISTIC, pn.Solver(order=3), 8).at(0.1)
    with compilations() as compiled:
        other = pn.solve(LOGISTIC, pn.Solver(order=3, prior="matern", theta=2, eta=5), 16).at([1.1])
    assert not compiled and other.std[0, 0, 0] > 0


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"algorithm": "marginalised", "order": 2}, "not linear in the parabola.*order=2"),
        ({"variant": "drift_only", "order": 3}, "Drift-only takes only order 1"),
        ({"algorithm": "conditional", "order": 3}, "has no prior"),
        ({"algorithm": "conditional", "prior": "matern"}, "has no prior"),
        ({"order": 0}, "at least 1"),
        ({"order": 5}, "at most 4"),
        ({"order": 2.5}, "whole number"),
        ({"prior": "Matérn"}, "Did you mean 'matern'"),
    ],
)
def test_other_combinations_are_refused(settings, reason):
    with pytest.raises(ValueError, match=reason):
        pn.Solver(**settings)


def test_a_higher_order_says_which_function_has_no_derivative():
    def noise(t):
        return jax.pure_callback(np.cos, jax.ShapeDtypeStruct((), jnp.float64), t)

    with pytest.raises(ValueError, match=r"order 2 needs the diffusion's derivatives.*order=1"):
        pn.solve(pn.SDE(lambda x, t: -x, noise, [1.0]), pn.Solver(order=2), 4)


def test_a_derivative_that_is_infinite_at_the_start_loses_neither_the_path_nor_the_noise():
    model = pn.parse_model("dx = sqrt(t) dt + dW; x(0) = 0")
    with warns(NOT_SMOOTH):
        solution = pn.solve(model, pn.Solver(order=3), 64)
    assert solution.mean[0, -1, 0] == pytest.approx(2 / 3 + solution.brownian().B.sum(), abs=1e-3)


@pytest.mark.parametrize("switch, is_met", [(0.5, True), (5, False)])
def test_a_jump_is_warned_of_if_a_path_meets_it(switch, is_met):
    model = pn.parse_model(f"dx = sign(t - s) dt + 0.1 dW; x(0) = 0; s = {switch}")
    with warns(*[NOT_SMOOTH] * is_met):
        pn.solve(model, pn.Solver(order=2), 16)


def test_an_exact_filter_has_no_band_at_the_steps_and_the_brownian_one_between_them():
    solution = pn.solve(LOGISTIC.with_params(r=0, s=1), pn.Solver(order=3), 16, 50)
    fitted = pn.calibrate(solution)
    assert not fitted.cov.any()
    assert_allclose(fitted.at(1 / 16).cov, 1 / 8 / 16)


def test_a_large_coordinate_does_not_make_the_others_band_pass_for_rounding():
    model = pn.parse_model("dx = -x dt + dW; dn = 0 dt; x(0) = 1; n(0) = 1e12")
    assert pn.calibrate(pn.solve(model, pn.Solver(order=3), 16)).std[0, -1, 0] > 1e-5


def test_measurement_noise_that_swamps_the_prior_is_warned_of():
    with warns(RESIDUAL_SWAMPED):
        pn.solve(LOGISTIC, pn.Solver(order=3, measurement_noise=1e-3), 64)
    pn.solve(LOGISTIC, pn.Solver(order=3, measurement_noise=1e-3, eta=1e3), 64)


def test_only_order_1_is_said_to_misread_curvature():
    well = pn.load_model("double-well")
    assert (
        known_failure(well, pn.Solver("mixture", "ekf1", prior="matern")).code == MISREAD_CURVATURE
    )
    assert known_failure(well, pn.Solver("mixture", "ekf1", order=2)) is None


def test_what_is_left_of_that_flaw_is_warned_of_at_order_2_and_on_long_steps():
    model = pn.load_model("stiff")
    cases = (2, 512), (3, 32), (3, 512)
    found = [remaining_flaw(model, pn.Solver("mixture", "ekf1", order=q), n) for q, n in cases]
    assert list(map(bool, found)) == [True, True, False]


@pytest.mark.parametrize("prior", ["matern", "periodic"])
def test_a_prior_that_drags_a_coordinate_to_zero_warns(prior):
    kelvin = pn.parse_model("dx = (c - x) dt + 0.5 dW; x(0) = c; c = 300; t = 0 .. 4")
    with warns(OFF_CENTRE):
        assert abs(pn.solve(kelvin, pn.Solver(prior=prior, theta=2), 40).mean[0, -1, 0] - 300) > 3
    density = pn.Solver("marginalised", prior=prior, theta=2)
    with warns(OFF_CENTRE):
        assert abs(pn.transition(kelvin, density, 300.0, 0, 0.1)[0][0] - 300) > 0.2
    pn.solve(kelvin.with_params(c=0), pn.Solver(prior=prior, theta=2), 40)


# For 32, 128 and 512 steps: the median error at the end, the coverage and the Z-ratio. The figures
# come from a separate implementation, on other Brownian paths.
MEASURED = {
    "fitzhugh-nagumo": {
        ("ekf0", 1): [(1.6e-2, 0.99, 0.11), (3.5e-3, 1, 0.025), (8.6e-4, 1, 0.006)],
        ("ekf0", 2): [(2.4e-3, 0.99, 0.16), (4.7e-4, 0.97, 0.22), (1.1e-4, 0.95, 0.24)],
        ("ekf0", 3): [(4.1e-4, 0.92, 0.47), (2.0e-5, 0.89, 0.55), (1.3e-6, 0.88, 0.60)],
        ("ekf1", 3): [(3.4e-4, 0.97, 0.57), (2.0e-5, 0.95, 0.67), (1.4e-6, 0.95, 0.69)],
        ("ekf0", 4): [(3.0e-4, 0.48, None), (2.0e-5, 0.11, None), (1.2e-6, 0.03, None)],
    },
    "ornstein-uhlenbeck": {
        ("ekf0", 3): [(2.7e-5, 0.94, 0.94), (1.8e-6, 0.95, 0.95), (1.0e-7, 0.94, 0.98)],
        ("ekf1", 3): [(2.5e-5, 0.83, 1.4), (1.8e-6, 0.84, 1.4), (1.0e-7, 0.82, 1.5)],
    },
    "double-well": {
        ("ekf1", 1): [(0.27, 0.97, 0.36), (0.79, 0.96, 0.46), (0.75, 0.96, 0.34)],
        ("ekf1", 2): [(1.4e-2, 0.97, 0.62), (2.5e-3, 0.99, 0.53), (7.5e-4, 1, 0.55)],
        ("ekf1", 3): [(5.0e-3, 0.98, 0.47), (5.8e-4, 0.99, 0.43), (7.0e-5, 1, 0.36)],
    },
    "pendulum": {("ekf0", 3): [(8.8e-3, 0.87, 1.1), (1.9e-4, 0.92, 0.71), (9.8e-6, 0.94, 0.66)]},
    "lorenz": {("ekf0", 3): [(3.3e-2, 0.96, 0.55), (2.3e-3, 0.92, 0.75), (1.8e-4, 0.87, 0.91)]},
}


@pytest.mark.statistical
@pytest.mark.parametrize("name", MEASURED)
@may_warn(BAND_OMITS_PARABOLA)
def test_errors_and_fitted_bands(name):
    model = pn.load_model(name)
    fine = pn.sample_brownian(model, 8192, paths=400)
    truth = pn.reference(model, fine, "conditional")
    for (linearisation, order), row in MEASURED[name].items():
        for steps, (error, covered, ratio) in zip((32, 128, 512), row, strict=True):
            solver = pn.Solver("mixture", linearisation, order=order)
            solution = pn.calibrate(pn.solve(model, solver, brownian=fine.coarsen(8192 // steps)))
            ends = np.linalg.norm(solution.mean[:, -1] - truth[:, -1], axis=1)
            z, where = pn.z_scores(solution, truth), (linearisation, order, steps)
            # A median over 200 paths has a standard error of about a tenth.
            assert np.median(ends) == pytest.approx(error, rel=0.3), where
            assert pn.coverage(z) == pytest.approx(covered, abs=0.04), where
            assert ratio is None or pn.z_ratio(z) == pytest.approx(ratio, rel=0.25), where
