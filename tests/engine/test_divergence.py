import numpy as np
import pytest

import pnsde_core as pn
from pnsde_core.engine.diagnostics.divergence import LEFT_DOMAIN, UNDEFINED_AT_A_TIME
from tests.cautions import warns


def test_an_unstable_step_says_when_and_what_to_try():
    stiff = pn.load_model("stiff")
    with pytest.raises(pn.DivergenceError, match=r"blew up.* t = 0\.\d+.*smaller step, or EKF1"):
        pn.solve(stiff, pn.Solver(), steps=32, paths=10)
    assert np.abs(pn.solve(stiff, pn.Solver("mixture", "ekf1"), 32, 10).mean).max() < 5


def test_leaving_the_domain_says_when_and_what_to_try():
    model = pn.parse_model("dx = -sqrt(x) dt\nx(0) = 0.01")
    with pytest.raises(pn.DivergenceError, match=r"left the domain.*t = 0\.25.*smaller step"):
        pn.solve(model, pn.Solver(), steps=4)


@pytest.mark.parametrize("linearisation", ["ekf0", "ekf1"])
def test_a_few_lost_paths_warn_and_are_marked(linearisation):
    model = pn.parse_model("dx = -sqrt(x) dt\nx(0) = 1")
    with warns(LEFT_DOMAIN, category=pn.DivergenceWarning) as cautions:
        solution = pn.solve(model, pn.Solver("mixture", linearisation), 4, x0=[[4], [0.01], [9]])
    assert "1 of 3 paths" in cautions[LEFT_DOMAIN]
    assert solution.diverged_at.tolist() == [np.inf, 0.25, np.inf]
    for values in (solution.mean, solution.std, solution.sample, pn.calibrate(solution).std):
        assert np.isnan(values[1, 1:]).all()
        assert np.isfinite(values[[0, 2]]).all()


def test_a_true_blow_up_is_placed_at_its_time():
    model = pn.parse_model("dx = x^2 dt\nx(0) = 2")
    with pytest.raises(pn.DivergenceError, match=r"blew up at t = 0\.50"):
        pn.reference(model, pn.sample_brownian(model, 4096))


def test_large_values_alone_are_no_blow_up():
    model = pn.parse_model("dx = 1e20 dt + 1e18 dW\nx(0) = 0")
    assert pn.solve(model, pn.Solver(), 4).mean[0, -1, 0] == pytest.approx(1e20, rel=0.1)


@pytest.mark.parametrize(
    "equation, message",
    [
        ("(1-x)/(1-t) dt + dW", r"drift is undefined at t = 1, the end .* at t = 0\.99"),
        ("-x dt + dW/(1-t)", "noise is undefined at t = 1, the end"),
        ("log(abs(t - 0.5)) dt", r"drift is undefined at t = 0\.5, and"),
    ],
)
@pytest.mark.parametrize("solver", [pn.Solver(), pn.Solver("gaussian", "ekf1")])
def test_a_model_that_is_undefined_at_a_time_is_not_said_to_blow_up(equation, message, solver):
    model = pn.parse_model(f"dx = {equation}\nx(0) = 0")
    with pytest.raises(pn.DivergenceError, match=message) as caught:
        pn.solve(model, solver, 32, paths=3)
    assert caught.value.args[0].code == UNDEFINED_AT_A_TIME
