"""A model, a Brownian path and a solution keep the values that they were made with."""

import copy
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn

EKF1 = pn.Solver("mixture", "ekf1")


def silent(t, *params):
    return 0.0


def rate(model, solver=EKF1):
    """Return the k of a model dx = −k x dt, as its solution shows it."""
    return pytest.approx(-np.log(pn.solve(model, solver, 512).mean[0, -1, 0]), rel=1e-3)


class Decay:
    def __init__(self):
        self.k, self.array = 1.0, np.ones(1)

    def by_number(self, x, t):
        return -self.k * x

    def by_array(self, x, t):
        return -self.array * x

    def in_a_loop(self, x, t):
        return jax.lax.fori_loop(0, 1, lambda _, y: jax.jit(lambda z: -self.array * z)(y), x)

    def set(self, k):
        self.k = self.array[0] = k


@pytest.mark.parametrize("method", ["by_number", "by_array", "in_a_loop"])
def test_a_new_model_sees_what_its_function_reads_now(method):
    decay = Decay()
    old = pn.SDE(getattr(decay, method), silent, 1)
    assert rate(old) == 1
    decay.set(5)
    assert rate(pn.SDE(getattr(decay, method), silent, 1)) == 5
    assert rate(old) == 1


@pytest.mark.parametrize("method", ["by_number", "by_array"])
def test_an_old_model_keeps_its_values_for_solvers_that_it_has_not_met(method):
    decay = Decay()
    old = pn.SDE(getattr(decay, method), silent, 1)
    decay.set(5)
    assert rate(old, pn.Solver()) == 1


def test_a_closure_in_the_diffusion():
    def diffusion(t):
        return size

    def drift(x, t):
        return 0 * x

    ends = []
    for size in (1.0, 3.0):  # noqa: B007
        ends.append(pn.solve(pn.SDE(drift, diffusion, 0), pn.Solver(), 4).mean[0, -1])
    assert_allclose(ends[1], 3 * ends[0])


def scaled(x, t, p):
    return -p["k"] * x


def test_the_same_computation_compiles_once(compilations):
    model = pn.SDE(scaled, silent, 1, params={"k": 1.0})
    assert rate(model) == 1
    with compilations() as compiled:
        assert rate(model.with_params(k=2)) == 2
        assert rate(pn.SDE(scaled, silent, 1, params={"k": 3.0})) == 3
        assert rate(pickle.loads(pickle.dumps(model))) == 1
        assert rate(copy.deepcopy(model)) == 1
    assert not compiled


def test_a_drift_that_is_assigned_is_used():
    model = pn.SDE(scaled, silent, 1, params={"k": 1.0})
    model.drift = lambda x, t, p: -2 * x
    assert rate(model) == 2


def test_arrays_in_params_are_copied():
    given, later = np.ones(1), np.full(1, 2.0)
    model = pn.SDE(scaled, silent, 1, params={"k": given})
    changed, longer = model.with_params(k=later), model.with_span(0, 1)
    given[0] = later[0] = 9
    assert (rate(model), rate(changed)) == (1, 2)
    model.params["k"][0] = 7
    assert rate(longer) == 1


def test_a_solution_outlives_changes_to_what_it_was_made_from():
    model, solver = pn.load_model("double-well"), pn.Solver(variant="drift_only")
    B, I = np.random.default_rng(0).normal(scale=0.1, size=(2, 2, 64, 1))
    brownian = pn.Brownian(B, I)
    same, first = brownian.coarsen(1), B[0, 0, 0]
    early, late = (pn.solve(model, solver, brownian=brownian) for _ in range(2))
    expected = early.sample, pn.calibrate(early, "local").cov
    B[:] = 0
    assert brownian.B[0, 0, 0] == first
    brownian.B[:], model.params["a"] = 0, 3.0
    assert same.B[0, 0, 0] == first
    assert_array_equal(late.sample, expected[0])
    assert_array_equal(pn.calibrate(late, "local").cov, expected[1])


def test_a_model_that_closes_over_a_tracer_has_a_gradient():
    def mean(k):
        model = pn.SDE(lambda x, t: -k * x, lambda t: 1.0, 1)
        return pn.transition(model, pn.Solver("marginalised"), 1.0, 0.0, 0.1)[0][0]

    for k in (1.0, 2.0):  # Heun's method: 1 − kh + (kh)²/2.
        assert jax.grad(mean)(k) == pytest.approx(-0.1 + 0.01 * k)
