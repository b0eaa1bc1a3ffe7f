"""Stability where the noise depends on the state."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

import pnsde_core as pn
from pnsde_core.analysis.transitions import densities
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from tests.cautions import warns

EULER = "euler-maruyama"
LINEAR = pn.parse_model("dx = -k x dt + sqrt(v) x dW; x(0) = 1; k = 3; v = 3")


def run(model, method, h, steps=8):
    model = model.with_span(0, h * steps)
    return pn.reference(model, pn.sample_brownian(model, steps, 4), method)


def advice(model, method, h, steps=8):
    with warns(UNSTABLE_STEP, category=pn.DivergenceWarning) as cautions:
        run(model, method, h, steps)
    step = float(re.search(r"below ([\d.]*\d)", cautions[UNSTABLE_STEP])[1])
    run(model, method, step, steps)
    return step


@pytest.mark.parametrize("steps", [1, 8, 100])
@pytest.mark.parametrize("h", [0.34, 0.5, 0.65, 0.72])
def test_euler_maruyamas_limit_is_that_of_the_closed_form(h, steps):
    # A step multiplies E[x²] by (1 − 3h)² + 3h, which is 1 at h = ⅓.
    assert 0.27 < advice(LINEAR, EULER, h, steps) < 1 / 3


@pytest.mark.parametrize(
    "text",
    [
        "dx = -3x dt + x dW1 + x dW2 + x dW3; x(0) = 1",
        "dx = -4.5x dt + sqrt(3) x ∘ dW; x(0) = 1",
        "dx = -3x dt + sqrt(3) y dW; dy = -3y dt - sqrt(3) x dW; x(0) = 1; y(0) = 0",
        "dx = -3x dt + sqrt(3) x dW1; dy = y dt + y dW2; x(0) = 1; y(0) = 1",  # y truly grows.
    ],
)
def test_the_same_limit_in_other_forms(text):
    assert 0.27 < advice(pn.parse_model(text), EULER, 0.5) < 1 / 3


def test_one_noisy_coordinate_among_many():
    slopes = np.sqrt(3) * (np.arange(20) == 13)
    model = pn.SDE(
        lambda x, t: -3 * x, lambda x, t: jnp.diag(slopes * x), np.ones(20), calculus="ito"
    )
    assert 0.27 < advice(model, EULER, 0.5) < 1 / 3


def test_the_conditional_solvers_advice_against_its_own_steps():
    def mean_square(h):
        model = LINEAR.with_span(0, h)
        return np.mean(pn.reference(model, pn.sample_brownian(model, 1, 20_000))[:, -1] ** 2)

    step = advice(LINEAR, "conditional", 0.6)
    assert mean_square(step) < 1
    with warns(UNSTABLE_STEP, category=pn.DivergenceWarning):
        assert mean_square(1.3 * step) > 1


@pytest.mark.parametrize("method", [EULER, "conditional"])
@pytest.mark.parametrize("k, v", [(-0.1, 0.16), (-1, 1), (0, 1), (1, 3)])
def test_true_growth_in_mean_square_is_no_instability(method, k, v):
    run(LINEAR.with_params(k=k, v=v), method, 0.5)


@pytest.mark.parametrize("h", [0.01, 0.1, 0.4])
def test_a_root_near_zero_is_no_instability(h):
    run(pn.parse_model("dx = 2(0.02 - x) dt + 0.5 sqrt(x) dW; x(0) = 0.01"), EULER, h, 2000)


def test_a_study_and_the_transition_page_allow_for_the_noise():
    model = LINEAR.with_span(0, 2)
    errors = pn.convergence(model, [EULER], [4, 8, 16], paths=16).errors
    assert set(errors["steps"][errors["unstable"]]) == {4}
    found = densities(model, [pn.Solver("conditional")], model.x0, 0, 0.5, 0)
    assert found.euler is None and 0.27 < found.stable_step < 1 / 3
