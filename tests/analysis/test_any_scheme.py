"""A study takes any scheme, and any function for its weak error."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.analysis.convergence import study as module
from pnsde_core.analysis.convergence.tally import Tally
from pnsde_core.analysis.convergence.weak import observable_of

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

MODEL = pn.load_model("ornstein-uhlenbeck")
STATES = np.array([[0.5, 2.0], [1.5, -1.0]])


def rows(study, measure="weak"):
    return study.errors[study.errors["measure"] == measure]


def study_of(weak, model=MODEL, steps=4):
    return pn.convergence(model, ["euler-maruyama"], [steps], 200, seed=2, weak=weak)


@pytest.mark.parametrize(
    "weak, expected",
    [
        (lambda x: jnp.maximum(x[0] - 1, 0), [[0], [0.5]]),
        (lambda x: np.maximum(x[0] - 1, 0), [[0], [0.5]]),
        (lambda x: max(x[0] - 1, 0), [[0], [0.5]]),
        (lambda x: math.floor(x[0]), [[0], [1]]),
        (lambda x: x > 1, [[0, 1], [1, 0]]),
        (lambda x: 1 if x[0] > 1 else 0, [[0], [1]]),
        (lambda x: (x[1], x[0] > 1), [[2, 0], [-1, 1]]),
        (lambda x: np.multiply(x, 2, out=x), [[1, 4], [3, -2]]),
        (None, [[0.25, 1, 1, 4], [2.25, -1.5, -1.5, 1]]),
    ],
)
def test_the_weak_function_may_be_jax_numpy_or_plain_python(weak, expected):
    states = STATES.copy()
    assert_allclose(observable_of(weak, 2)(states), expected)
    assert (states == STATES).all()


@pytest.mark.parametrize(
    "weak, message",
    [
        ("x ** 2", "must be a function"),
        (lambda x, t: x, "failed at x = .*TypeError"),
        (lambda x: x[:, 0], r"one state, of shape \(2,\)"),
        (lambda x: x[2], r"one state, of shape \(2,\)"),
        (lambda x: None, "got None"),
        (lambda x: 1j * x, "real number"),
        (lambda x: x[x > 0], "the same shape"),
    ],
)
def test_a_bad_weak_function_is_named(weak, message):
    with pytest.raises(ValueError, match=message):
        observable_of(weak, 2)(STATES)


def test_the_weak_error_against_a_computation_by_hand():
    study = study_of(lambda x: [x[0] > 0.1, jnp.sin(x[0])])
    fine = pn.sample_brownian(MODEL, study.reference_steps, 200, seed=2)
    x, truth = 1.0, pn.reference(MODEL, fine)[:, -1, 0]
    for increment in fine.coarsen(fine.steps // 4).B[..., 0].T:
        x = x - 2 * x / 4 + 0.5 * increment
    gap = np.array([1.0 * (x > 0.1) - (truth > 0.1), np.sin(x) - np.sin(truth)])
    expected = np.linalg.norm(gap.mean(axis=1)), np.sqrt(gap.var(axis=1, ddof=1).sum() / 200)
    assert_allclose(rows(study)[["error", "standard_error"]], [expected])


@pytest.mark.parametrize(
    "weak, status",
    [
        (lambda x: 1e-20 * x, "fitted"),
        (lambda x: x + 1e13, "exact to rounding"),
        (lambda x: x > 100, "within Monte Carlo noise"),
    ],
)
def test_rounding_is_judged_by_the_weak_functions_own_size(weak, status):
    assert rows(study_of(weak))["status"].item() == status


def test_a_weak_function_that_is_undefined_somewhere():
    with pytest.raises(ValueError, match=r"not finite at x = \[-"):
        study_of(jnp.log)
    # One step overshoots to about −1, and the truth stays near 0.14.
    with pytest.warns(RuntimeWarning) as caught:
        study = study_of(jnp.log, MODEL.with_params(sigma=0.01), steps=1)
    assert caught[0].message.args[0].code == module.WEAK_UNDEFINED
    assert rows(study)["error"].isna().all()


def test_the_weak_function_never_sees_a_lost_path():
    weak, ends = observable_of(lambda x: int(x[0]), 1), np.ones((2, 2, 1))
    tally = Tally.of(ends * [[[np.nan]], [[3]]], ends, np.zeros(2), weak)
    tally += Tally.of(ends * np.nan, ends, np.zeros(2), weak)
    row = tally.row("", "weak", 1, 1.0, paths=4)
    assert (row["error"], row["diverged"]) == (2, 3)


@pytest.mark.exhaustive
def test_a_study_of_tolerances_takes_the_weak_function():
    solvers = [pn.Solver("conditional", tolerance=0.01)]
    once, tripled = (
        rows(pn.convergence(MODEL, solvers, paths=16, weak=lambda x, k=k: k * x))["error"].item()
        for k in (1, 3)
    )
    assert tripled == pytest.approx(3 * once)


def test_steps_of_one_name_stay_apart_in_the_tables_and_on_the_chart():
    steps = [lambda f, g, x, t, h, W, H, k=k: x + h * f(x, t) + k * g(x, t) @ W for k in (1, 0)]
    study = pn.convergence(MODEL, [*steps, "euler-maruyama", steps[0]], [8, 16], 32)
    assert list(study.solvers) == ["Your step (1)", "Your step (2)", "Euler–Maruyama"]
    first, second, euler = rows(study, "strong global")["error"].to_numpy().reshape(3, 2)
    assert_allclose(first, euler)
    assert (second > 2 * euler).all()
    assert len({each.marker.color for each in pn.plot(study).data if each.mode == "markers"}) == 3


@pytest.mark.parametrize("name", ["milstein", "heun", "implicit-euler"])
def test_no_scheme_is_a_reference_by_being_in_the_table(name):
    with pytest.raises(ValueError, match="Unknown reference"):
        pn.convergence(MODEL, ["euler-maruyama"], [8], reference=name)
