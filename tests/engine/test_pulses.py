"""Switches and pulses in time, which a step can hide."""

import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import pnsde_core as pn
from pnsde_core.engine.diagnostics.pulses import HIDDEN_PULSE
from tests.cautions import warns
from tests.evidence import statistical

pytestmark = pytest.mark.sweep

CONDITIONAL = pn.Solver("conditional")
DOSE = "1000 (sign(t - a) - sign(t - a - 0.001))/2"


def forced(forcing, noise=0.1):
    return pn.parse_model(f"dx = ({forcing}) dt + {noise} dW; x(0) = 0; a = 8.1; t = 0 .. 24")


def warning(model, solver=CONDITIONAL, steps=64):
    with warns(HIDDEN_PULSE) as cautions:
        pn.solve(model, solver, steps)
    return cautions[HIDDEN_PULSE]


def number_after(words, message):
    return float(re.search(rf"{words} ([-+e.\d]*\d)", message)[1])


def tabled(x, t):
    return jnp.interp(t, jnp.array([0, 8.099, 8.1, 8.101, 24]), jnp.array([0, 0, 1000.0, 0, 0]))


@pytest.mark.parametrize(
    "model, when, dose",
    [
        (forced(DOSE, 0), 8.1, 1),
        (forced(DOSE, 0).with_params(a=12), 12, 1),  # At the end of a step.
        (forced("1000 exp(-((t - a)/0.001)^2)", 0), 8.1, np.pi**0.5),
        statistical(forced("0.001/(1e-6 + t^2 - 2a t + a^2)", 0), 8.1, np.pi),
        statistical(forced("500 (tanh(1e4 (t - a)) - tanh(1e4 (t - a - 0.001)))", 0), 8.1, 1),
        statistical(forced("100 (floor(t/5 + 0.02) - floor(t/5 + 0.019))", 0), 4.9, 2),
        statistical(forced("1e5 max(0, sin(t) - 0.9999)", 0), np.pi / 2, 4 * 40 / 3 * 0.0002**0.5),
        statistical(pn.SDE(tabled, lambda t: 0, 0, 0, 24), 8.1, 1),
        (
            pn.SDE(lambda x, t: jnp.where(abs(t - 8.1) < 5e-4, 1e3, 0), lambda t: 0, 0, 0, 24),
            8.1,
            1,
        ),
    ],
)
def test_a_pulse_is_found_and_the_step_that_is_advised_sees_it(model, when, dose):
    message = warning(model, pn.Solver())
    assert number_after("at t =", message) == pytest.approx(when, abs=0.02)
    steps = int(24 / number_after("steps below", message)) + 1
    assert pn.solve(model, pn.Solver(), steps).mean[0, -1, 0] == pytest.approx(dose, rel=0.07)


def test_its_size_is_told_wherever_it_falls():
    model = forced(f"-0.1x + {DOSE}")
    for a in np.random.default_rng(0).uniform(0, 23.9, 20):
        message = warning(model.with_params(a=a))
        assert number_after("at t =", message) == pytest.approx(a, abs=1e-4)
        assert number_after("off by", message) == 1


def test_a_busy_forcing_does_not_hide_a_late_dose():
    message = warning(forced(f"sin(50t)^2 + {DOSE}").with_params(a=23.1), steps=4096)
    assert number_after("at t =", message) == pytest.approx(23.1, abs=1e-3)


def test_a_burst_of_noise_is_found():
    assert "The noise of x" in warning(forced("-x", f"(0.1 + 0.03 * {DOSE})"))


@pytest.mark.parametrize(
    "forcing", ["sign(t - a)", "floor(t/3.3)", "sin(t)^2", "sqrt(t) + exp(-(t - a)^2) + abs(t - 3)"]
)
def test_what_the_steps_can_follow_is_not_warned_of(forcing, recwarn):
    pn.solve(forced(f"-0.1x + {forcing}"), pn.Solver(), 64)
    assert not recwarn.list


def test_every_way_to_solve_says_so():
    model = forced(f"-0.1x + {DOSE}")
    for call in (
        lambda: pn.reference(model, pn.sample_brownian(model, 512)),
        lambda: pn.transition(model, pn.Solver("marginalised"), 0.0, 8, 0.375),
    ):
        with warns(HIDDEN_PULSE):
            call()
    with pytest.warns(RuntimeWarning, match="t = 8.1"):  # A study's warning of this has no code.
        pn.convergence(model, [pn.Solver()], [16, 32], paths=8)
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(size=25)}, np.arange(25.0))
    assert pn.fit(model, data).findings["density"].summary.code == HIDDEN_PULSE


def test_the_check_recommends_nothing_that_steps_over_a_dose():
    model = forced(f"-0.1x + {DOSE}")
    report = pn.check(model)
    assert report.solver.tolerance and report.findings["recommendation"].measured["steps"] < 1000
    assert (report.errors["error"][report.errors["tolerance"].isna()].fillna(1) > 0.01).all()
