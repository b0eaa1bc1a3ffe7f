"""These tests cover parameters as any pytree, and a start that is set after the model is built."""

import dataclasses
import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn

CONDITIONAL = pn.Solver("conditional")


class Rates(NamedTuple):
    slow: float
    fast: float


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Box:
    k: np.ndarray


def decay(rates, params):
    return pn.SDE(lambda x, t, p: -rates(p) * x, lambda t, p: jnp.eye(2), [1, 1], params=params)


def rates_of(model):
    still = pn.Brownian(*np.zeros((2, 1, 32, 2)))
    return -np.log(pn.solve(model, CONDITIONAL, brownian=still).mean[0, -1])


@pytest.mark.parametrize(
    "rates, params",
    [
        (lambda p: jnp.array([p["a"]["k"], p["a"]["more"][0]]), {"a": {"k": 1, "more": [2.0]}}),
        (lambda p: p["net"][0][0] @ p["net"][0][1], {"net": [(np.eye(2), np.arange(1.0, 3))]}),
        (lambda p: p["k"][p["i"]], {"k": np.array([2.0, 9, 1]), "i": np.array([2, 0])}),
        (lambda p: p["k"][p["row"]], {"k": [[9.0, 9], [1, 2]], "row": 1}),
        (lambda p: jnp.where(p["on"], 1, 2), {"on": np.array([True, False]), "none": None}),
        (lambda p: jnp.array([p.slow, p.fast]), Rates(1, 2)),
        (lambda p: p.k, Box(np.array([1.0, 2]))),
        (lambda p: p, jnp.array([1.0, 2])),
        (lambda p: p["A"] @ jnp.ones(2), {"A": [[1, 0], [1, 1]]}),  # Rows make one array.
        (lambda p: 2 * p["k"] ** -1, {"k": np.array([2, 1])}),  # Whole numbers act as floats.
    ],
)
def test_any_pytree(rates, params):
    assert_allclose(rates_of(decay(rates, params).with_params()), [1, 2], rtol=1e-8)


def test_an_index_stays_whole_and_changes_without_compiling(compilations):
    model = decay(lambda p: p["k"][p["i"]], {"k": [1.0, 2.0], "i": np.array([0, 1])})
    assert model.params["i"].dtype.kind == "i" and rates_of(model)[0] == pytest.approx(1)
    with compilations() as compiled:
        assert_allclose(rates_of(model.with_params(i=[1, 0], k=[3, 4])), [4, 3], rtol=1e-6)
    assert not compiled
    with pytest.raises(ValueError, match="i must hold whole numbers"):
        model.with_params(i=[0.5, 1])


def test_parts_are_changed_by_name():
    assert_allclose(rates_of(decay(jnp.array, Rates(1, 2)).with_params(fast=2.5)), [1, 2.5])
    model = decay(lambda p: p["a"]["k"], {"a": {"k": 1.0}})
    assert_allclose(rates_of(model.with_params(a={"k": 2})), [2, 2])
    with pytest.raises(ValueError, match="must keep its structure"):
        model.with_params(a={"j": 2})
    with pytest.raises(ValueError, match=r"Parameter a\['k'\] must hold real numbers"):
        decay(lambda p: 1, {"a": {"k": "fast"}})


def test_nested_parameters_are_fitted_as_flat_ones_are():
    flat = decay(lambda p: p["k"], {"k": np.array([1.0, 2])})
    path = pn.reference(flat.with_span(0, 50), pn.sample_brownian(flat.with_span(0, 50), 400))[0]
    data = pd.DataFrame(path, np.linspace(0, 50, 401), flat.names)
    nested = decay(lambda p: p["a"]["k"][p["i"]], {"a": {"k": np.array([1.0, 2])}, "i": [0, 1]})
    found = pn.fit(nested, data, ["a"]).estimates
    assert list(found.index) == ["a['k'][0]", "a['k'][1]"]
    assert_allclose(found, pn.fit(flat, data, ["k"]).estimates, rtol=1e-4)
    with pytest.raises(ValueError, match="cannot be fitted"):
        pn.fit(nested, data, ["i"])


TYPED = pn.parse_model("dx = (y - k x) dt + dW; dy = -y dt; x(0) = k; y_0 = 2; k = 1")


def assigned(model, x0):
    model = model.with_params()
    model.x0 = x0
    return model


@pytest.mark.parametrize(
    "model", [assigned(TYPED, [5, 7]), TYPED.with_start([5, 7]), TYPED.with_start(y=7, x=5)]
)
def test_a_start_that_was_set_is_kept_by_all(model):
    assert pn.solve(model, pn.Solver(), 4).mean[0, 0].tolist() == [5, 7]
    later = pickle.loads(pickle.dumps(model)).with_params(k=3, y_0=4).with_span(1, 2)
    assert later.x0.tolist() == [5, 7] and TYPED.x0.tolist() == [1, 2]
    t = np.linspace(0, 2, 41)
    fit = pn.fit(model, pd.DataFrame({"x": (5 + 7 * t) * np.exp(-t)}, t), ["k"])
    assert fit.model.x0.tolist() == [5, 7]
    assert_allclose(fit.predictions["filtered"]["y"], 7 * np.exp(-t[1:]), rtol=1e-6)


def test_the_other_coordinates_still_follow_their_parameters():
    assert TYPED.with_start(x=1).with_params(k=3, y_0=4).x0.tolist() == [1, 4]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: TYPED.with_start([1]), r"shape \(2,\), a value for each of x, y"),
        (lambda: assigned(TYPED, [1, np.nan]), "x0 must be finite"),
        (lambda: TYPED.with_start(z=1), "Unknown coordinate 'z'"),
        (lambda: TYPED.with_start(x=[1, 2]), "The start of x must be a single real number"),
    ],
)
def test_a_bad_start(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_list_with_a_tracer_in_it_is_one_array():
    model = pn.SDE(lambda x, t, p: p["u"], lambda t, p: np.eye(2), [1, 1], params={"u": [1.0, 2.0]})
    assert jax.grad(lambda a: model.with_params(u=[3 * a, 2.0]).params["u"].sum())(1.0) == 3
