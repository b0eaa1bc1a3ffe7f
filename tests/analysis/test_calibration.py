import functools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.models.catalogue import BUILT_IN
from tests.evidence import statistical_except

FHN = pn.load_model("fitzhugh-nagumo")
DRIFT_ONLY = pn.Solver(variant="drift_only")


def scores(model, solver, method, steps, paths=400):
    fine = pn.sample_brownian(model, 8 * steps, paths)
    solution = pn.calibrate(pn.solve(model, solver, brownian=fine.coarsen(8)), method)
    return solution, pn.z_scores(solution, pn.reference(model, fine))


@pytest.mark.parametrize("linearisation", ["ekf0", "ekf1"])
@pytest.mark.parametrize("name", statistical_except(BUILT_IN[:9], "fitzhugh-nagumo"))
def test_the_local_band_covers_and_is_not_much_too_wide(name, linearisation):
    model, solver = pn.load_model(name), pn.Solver("mixture", linearisation, variant="drift_only")
    _, z = scores(model, solver, "local", steps=int(256 * model.t1))
    assert pn.coverage(z) >= 0.92
    assert 0.45 <= pn.z_ratio(z) <= 1.2


def test_the_local_band_narrows_at_order_one_and_the_papers_does_not():
    def order(solver, method):
        steps = np.array([64, 128, 256, 512])
        widths = [np.median(scores(FHN, solver, method, n, 100)[0].std[:, 1:]) for n in steps]
        return np.polyfit(-np.log(steps), np.log(widths), 1)[0]

    assert order(DRIFT_ONLY, "local") == pytest.approx(1, abs=0.1)
    assert order(pn.Solver(), "mle") == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("steps, ratio", [(64, 0.047), (512, 0.006)])
def test_the_papers_calibration_is_too_wide(steps, ratio):
    assert pn.z_ratio(scores(FHN, pn.Solver(), "mle", steps)[1]) == pytest.approx(ratio, rel=0.15)


@pytest.mark.parametrize("linearisation", ["ekf0", "ekf1"])
def test_mle_is_a_second_solve_with_the_estimate(linearisation):
    solver = functools.partial(pn.Solver, "mixture", linearisation, 1.5)
    calibrated = pn.calibrate(pn.solve(FHN, solver(eta=3, measurement_noise=2), 50))
    eta = calibrated.eta[0]
    again = pn.solve(FHN, solver(eta=eta, measurement_noise=2 * (eta / 3) ** 2), 50)
    assert_allclose(calibrated.mean, again.mean, atol=1e-11)
    assert_allclose(calibrated.cov, again.cov, rtol=1e-9)


def test_calibrating_again_starts_from_the_solvers_own_output():
    solution = pn.solve(FHN, DRIFT_ONLY, 32)
    twice = pn.calibrate(pn.calibrate(solution, "local"), "mle")
    assert_array_equal(twice.cov, pn.calibrate(solution, "mle").cov)
    assert_array_equal(twice.mean, solution.mean)


def test_summaries_of_normal_scores():
    z = np.append(np.random.default_rng(0).normal(size=200_000), [np.nan] * 50_000)
    assert pn.coverage(z) == pytest.approx(0.95, abs=0.002)
    assert pn.coverage(z, 0.5) == pytest.approx(0.5, abs=0.004)
    assert pn.z_ratio(z / 100) == pytest.approx(0.01, rel=0.01)


def test_z_is_undefined_where_there_is_no_variance():
    still, z = scores(pn.parse_model("dx = 0\nx(0) = 1"), pn.Solver(), "mle", 8, 2)
    assert_array_equal(still.eta, 0)
    assert np.isnan([*z.ravel(), pn.coverage(z), pn.z_ratio(z)]).all()

    _, z = scores(pn.load_model("integrated-brownian-motion"), DRIFT_ONLY, "local", 8, 2)
    assert np.isnan(z[:, 0]).all() and np.isnan(z[..., 1]).all()
    assert np.isfinite(z[:, 1:, 0]).all()


def test_bad_input():
    solution = pn.solve(FHN, pn.Solver(), 16)
    with pytest.raises(ValueError, match=r"needs variant='drift_only'.*known jump"):
        pn.calibrate(solution, "local")
    with pytest.raises(ValueError, match="'mle', 'local'"):
        pn.calibrate(solution, "best")
    with pytest.raises(ValueError, match="Only the mixture filter"):
        pn.calibrate(pn.solve(FHN, pn.Solver("gaussian"), 16))
    with pytest.raises(ValueError, match=r"\(1, 20, 2\).*\(1, 17, 2\)"):
        pn.z_scores(solution, np.zeros((1, 20, 2)))
    kinked = pn.SDE(lambda x, t: -x * jnp.sqrt(x**2), lambda t: 1, 0)
    with pytest.raises(ValueError, match="Jacobian, which is not finite"):
        pn.calibrate(pn.solve(kinked, DRIFT_ONLY, 16), "local")
