"""Nothing is computed while JAX's float64 is off."""

import contextlib

import jax
import numpy as np
import pandas as pd
import pytest

import pnsde_core as pn

TEXT = "dx = -k x dt + dW; x(0) = 1; k = 0.1"
MODEL, SOLVER = pn.parse_model(TEXT), pn.Solver("conditional")
DATA = pd.DataFrame({"x": np.random.default_rng(0).normal(size=25).cumsum()}, np.arange(25.0))


@contextlib.contextmanager
def off_everywhere():
    jax.config.update("jax_enable_x64", False)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", True)


def refusal():
    return pytest.raises(ValueError, match=r"float64 is switched off.*jax_enable_x64', True")


@pytest.mark.parametrize("off", [off_everywhere, lambda: jax.enable_x64(False)])
def test_every_entry_that_computes_refuses(off):
    brownian, fit = pn.sample_brownian(MODEL, 8), pn.fit(MODEL, DATA)
    solution = pn.solve(MODEL, pn.Solver(variant="drift_only"), 8)
    for call in (
        lambda: pn.SDE(lambda x, t: -0.1 * x, lambda t: 1.0, 1),
        lambda: pn.solve(MODEL, SOLVER, 8),
        lambda: pn.solve(MODEL, pn.Solver("conditional", tolerance=0.01)),
        lambda: pn.reference(MODEL, brownian),
        lambda: pn.transition(MODEL, SOLVER, 1, 0, 0.1),
        lambda: jax.jit(lambda x: pn.transition_log_density(MODEL, SOLVER, x, 0, 0.1, 1))(1.0),
        lambda: pn.convergence(MODEL, [SOLVER], [4, 8], paths=8),
        lambda: pn.check(MODEL),
        lambda: pn.fit(MODEL, DATA),
        lambda: fit.forecast(30),
        lambda: solution.sample,
        lambda: pn.calibrate(solution, "local"),
        lambda: pn.plot(solution),
    ):
        with off(), refusal():
            call()


def test_switching_it_on_for_one_thread_is_not_enough():
    with off_everywhere(), jax.enable_x64(True), refusal():
        pn.solve(MODEL, pn.Solver(), 8, paths=2000)


def test_a_model_that_was_typed_while_it_was_off_keeps_all_its_digits():
    with off_everywhere():
        model = pn.parse_model("dx = -0.1 x dt; x(0) = 1/3")
    end = pn.solve(model, SOLVER, 64).mean[0, -1, 0]
    assert end == pytest.approx(np.exp(-0.1) / 3, rel=1e-13)
