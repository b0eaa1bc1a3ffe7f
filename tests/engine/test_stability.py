import math
import re

import numpy as np
import pytest

import pnsde_core as pn
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from pnsde_core.solvers.filters.limits import OFF_CENTRE
from pnsde_core.solvers.solver import args_of, scheme_of
from tests.cautions import warns

FAST = pn.parse_model("dx = -k x dt + s dW\nx(0) = 1\nk = 100\ns = 1")
EXPLICIT = [
    pn.Solver(),
    pn.Solver("gaussian", theta=30, measurement_noise=20),
    pn.Solver("marginalised", variant="drift_only"),
    pn.Solver(prior="matern", theta=30),
    pn.Solver(order=3, prior="periodic", theta=30),
    pn.Solver("gaussian", "ekf1", order=2),
    pn.Solver("conditional"),
    "shark",
    "euler-maruyama",
]


def warns_of_instability():
    return warns(UNSTABLE_STEP, category=pn.DivergenceWarning)


def run(model, solver, steps):
    if isinstance(solver, str):
        return pn.reference(model, pn.sample_brownian(model, steps), solver)
    return pn.solve(model, solver, steps).mean


@pytest.mark.parametrize("solver", EXPLICIT, ids=str)
def test_the_growth_polynomial_is_what_a_step_does(solver):
    h = 0.01234
    (_, (after,)) = run(FAST.with_params(s=0).with_span(0, h), solver, 1)[0]
    assert scheme_of(FAST, solver).growth(args_of(solver, h), h)(-100 * h) == pytest.approx(after)


@pytest.mark.parametrize("solver", [pn.Solver(), "shark", "euler-maruyama"], ids=str)
def test_the_warning_starts_at_the_edge_of_the_region_and_its_step_will_do(solver):
    for steps in (45, 49):
        with warns_of_instability() as cautions:
            run(FAST, solver, steps)
        assert 0.016 < float(re.search(r"below ([\d.]*\d)", cautions[UNSTABLE_STEP])[1]) <= 0.02
    run(FAST, solver, 51)


def test_ekf1_is_not_explicit():
    assert np.abs(run(FAST, pn.Solver("mixture", "ekf1"), 45)).max() < 2


def test_ekf1_is_unstable_above_order_1_and_its_warning_names_what_is_not():
    solver = pn.Solver("gaussian", "ekf1", eta=1e-6, order=2)
    with warns_of_instability() as cautions:
        assert np.abs(run(FAST.with_params(s=0), solver, 8)).max() > 10
    assert "EKF1 with the paper's prior" in cautions[UNSTABLE_STEP]
    steps = math.ceil(1 / cautions[UNSTABLE_STEP].step)
    assert np.abs(run(FAST.with_params(s=0), solver, steps)).max() == 1


@pytest.mark.parametrize(
    "solver",
    [pn.Solver(theta=300), pn.Solver(order=3), pn.Solver(order=3, prior="matern", theta=60)],
    ids=str,
)
def test_the_advised_step_is_stable_with_the_prior_of_that_step(solver):
    model = FAST.with_params(s=0, k=1000).with_span(0, 0.04)
    with warns_of_instability() as cautions:
        run(model, solver, 2)
    longer = model.with_span(0, 100 * cautions[UNSTABLE_STEP].step)
    assert np.abs(run(longer, solver, 100)).max() == 1


def test_the_warning_follows_a_gain_that_changes_along_the_run():
    """The first step's gain would be stable on the spring, and unstable on the decay."""
    solver = pn.Solver(prior="periodic", theta=20)
    assert abs(run(FAST.with_params(s=0), solver, 49)[0, -1, 0]) < 1e-6
    spring = pn.parse_model("dx = 30 v dt; dv = -30 x dt; x(0) = 1; v(0) = 0; t = 0 .. 4")
    with warns_of_instability():
        assert np.abs(run(spring, solver, 512)).max() > 10


def test_a_prior_that_grows_a_state_at_rest_is_found():
    still, solver = (
        FAST.with_params(s=0, k=0),
        pn.Solver("gaussian", order=3, prior="matern", theta=1024),
    )
    with warns(UNSTABLE_STEP, OFF_CENTRE):
        assert run(still, solver, 512)[0, -1, 0] > 3


def test_an_oscillation_is_unstable_once_its_gain_adds_up():
    spring = pn.parse_model("dx = v dt\ndv = -100 x dt\nx(0) = 1\nv(0) = 0\nt = 0 .. 10")
    assert np.abs(run(spring, pn.Solver(), 1024)[0, :, 0]).max() < 1.05
    with warns_of_instability():
        assert np.abs(run(spring, pn.Solver(), 128)[0, :, 0]).max() > 10


def test_true_growth_is_no_instability():
    assert run(FAST.with_params(k=-10), pn.Solver(), 8)[0, -1, 0] > 1000


def test_one_unstable_path_among_many_is_found():
    model = pn.parse_model("dx = -k x dt\ndk = 0\nx(0) = 1\nk(0) = 1")
    starts = np.ones((300, 2))
    starts[177, 1] = 100
    with warns_of_instability() as cautions:
        pn.solve(model, pn.Solver(), 45, x0=starts)
    assert "on some paths" in cautions[UNSTABLE_STEP]


def test_a_short_stiff_spell_is_found():
    model = pn.parse_model("dx = -3000 e^(-(400(t - 0.508))^2) x dt + dW\nx(0) = 1")
    with warns_of_instability() as cautions:
        pn.solve(model, pn.Solver(), 1000)
    assert "t = 0.50" in cautions[UNSTABLE_STEP]


def test_a_transition_is_a_step_too():
    with warns_of_instability():
        pn.transition(FAST, pn.Solver("marginalised"), 1.0, 0.0, 0.03)
