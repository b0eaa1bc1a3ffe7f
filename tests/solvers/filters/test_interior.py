import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pnsde_core as pn
from pnsde_core.analysis.one_step import one_step
from pnsde_core.analysis.reference import Request, truth_for
from tests import oracle

pytestmark = pytest.mark.xdist_group("interior")

MODEL = pn.parse_model(
    "dx = (y - x^3) dt + 0.2 dW1 + t dW2\ndy = (cos(t) - x y) dt + 0.5 t dW1\n"
    "x(0.3) = 0.7\ny(0.3) = -0.4\nt = 0.3 .. 1.534"
)


@pytest.fixture(scope="module")
def truth():
    return truth_for(Request(MODEL, "shark", 4, paths=1, seed=2))


@pytest.mark.parametrize("variant", ["paper", "drift_only"])
@pytest.mark.parametrize("linearisation", ["ekf0", "ekf1"])
@pytest.mark.parametrize("algorithm", ["gaussian", "mixture", "marginalised"])
@pytest.mark.sweep
def test_the_drawn_posterior_runs_from_one_point_of_solve_to_the_next(
    truth, algorithm, linearisation, variant
):
    solver = pn.Solver(algorithm, linearisation, 2.5, 1.7, 0.6, variant)
    solution = pn.solve(MODEL, solver, brownian=truth.brownian, seed=2)
    inside = one_step(truth, solver, 2).inside
    assert_allclose(inside.state.posterior.mean[-1], solution.mean[0, 3], rtol=1e-11)
    assert_allclose(inside.state.posterior.std[-1], solution.std[0, 3], rtol=1e-9)
    start = solution.mean if algorithm == "mixture" else solution.sample
    assert_allclose(inside.state.prior.mean[0], start[0, 2], rtol=1e-12)
    for part in ("prior", "posterior"):
        state, slope = (getattr(belief, part).mean for belief in (inside.state, inside.slope))
        assert_allclose(np.gradient(state, inside.t, axis=0, edge_order=2), slope, atol=1e-3)


def test_the_middle_of_the_step_against_gaussian_conditioning(truth):
    one = one_step(truth, pn.Solver("gaussian", "ekf0", 2.5, 1.7), 1)
    A, Q = oracle.prior(2.5, 1.7, one.step.h / 2)
    with_end_slope, S = (Q @ A.T)[0, 1], (A @ Q @ A.T + Q)[1, 1]
    prior, _, posterior = one.inside.state
    shift = -with_end_slope / S * one.inside.working.prediction.z
    assert_allclose(posterior.mean[64] - prior.mean[64], shift, rtol=1e-10)
    assert_allclose(posterior.std[64] ** 2, Q[0, 0] - with_end_slope**2 / S, rtol=1e-10)


def test_the_exact_solution_against_scipy(truth):
    one = one_step(truth, pn.Solver(), 1)
    t0, _, h, B, I, _ = one.step

    def field(t, x):
        forcing = (B + np.sqrt(6) * (2 * (t - t0) / h - 1) * I) / h
        return MODEL.drift(x, t, {}) + MODEL.diffusion(t, {}) @ forcing

    t = one.inside.t
    exact = solve_ivp(field, t[[0, -1]], one.form.m[:2], "DOP853", t, rtol=1e-10, atol=1e-12).y.T
    assert_allclose(one.exact, exact, atol=1e-7)
