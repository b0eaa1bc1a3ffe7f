"""Runge–Kutta errors that add up with their signs, against closed forms."""

import numpy as np
import pytest
import scipy

import pnsde_core as pn

CONDITIONAL = pn.Solver("conditional")
SPRING = pn.parse_model(
    "dx = v dt; dv = (f cos(t) - x) dt + s dW; x(0) = 1; v(0) = 0; f = 0; s = 0; t = 0 .. 1000"
)


def exact(t, f=0):
    return np.stack(
        [np.cos(t) + f * t / 2 * np.sin(t), f * t / 2 * np.cos(t) + (f / 2 - 1) * np.sin(t)], -1
    )


@pytest.mark.parametrize("f", [0, 0.01], ids=["free", "at resonance"])
def test_a_long_oscillation_keeps_its_tolerance(f):
    solution = pn.solve(SPRING.with_params(f=f), pn.Solver("conditional", tolerance=0.01))
    truth = exact(solution.t, f)
    assert (np.abs(solution.mean[0] - truth) < 0.01 * np.ptp(truth, axis=0)).all()
    assert pn.coverage(pn.z_scores(solution, truth[None])) > 0.95


@pytest.mark.parametrize("steps", [1024, 4096])
def test_its_band_holds_on_equal_steps(steps):
    solution = pn.solve(SPRING.with_params(s=1e-9), CONDITIONAL, steps, 16)
    z = pn.z_scores(solution, np.tile(exact(solution.t), (16, 1, 1)))
    assert pn.coverage(z) > 0.95 and pn.z_ratio(z) > 0.15


@pytest.mark.parametrize("tolerance, steps", [(None, 128), (0.01, 4)])
def test_a_sample_holds_the_bias(tolerance, steps):
    solver = pn.Solver("conditional", tolerance=tolerance)
    solution = pn.solve(SPRING.with_span(0, 100), solver, steps, 1500)
    error = (solution.sample - solution.mean)[:, -1]
    assert error.std(axis=0) == pytest.approx(solution.std[0, -1], rel=0.06)
    few = pn.solve(solution.model, solver, steps, 3)
    assert (few.sample - few.mean)[:, -1] == pytest.approx(error[:3], rel=1e-6)


@pytest.mark.filterwarnings("ignore::pnsde_core.DivergenceWarning")
def test_a_wild_geometric_brownian_motion_is_covered_at_the_end():
    model = pn.parse_model("dx = 0.5 x dt + sqrt(6) x dW; x(0) = 1; t = 0 .. 5")
    solution = pn.solve(model, CONDITIONAL, 16, 1000)
    truth = np.exp(-2.5 * 5 + 6**0.5 * solution.brownian().B.sum(axis=1))
    assert np.mean(np.abs(solution.mean[:, -1] - truth) < 1.96 * solution.std[:, -1]) > 0.92


@pytest.mark.statistical
def test_a_long_swing_of_a_pendulum_keeps_its_tolerance_and_its_band():
    model = pn.parse_model("dx = v dt; dv = -sin(x) dt; x(0) = 0.2; v(0) = 0; t = 0 .. 1000")
    k = np.sin(0.1)
    for solver, steps in ((pn.Solver("conditional", tolerance=0.01), 128), (CONDITIONAL, 4096)):
        solution = pn.solve(model, solver, steps)
        sn, cn, *_ = scipy.special.ellipj(solution.t + scipy.special.ellipk(k**2), k**2)
        truth = np.stack([2 * np.arcsin(k * sn), 2 * k * cn], -1)
        assert np.abs(solution.mean[0] - truth).max() < 0.01 * 0.4
        assert pn.coverage(pn.z_scores(solution, truth[None])) > 0.95
