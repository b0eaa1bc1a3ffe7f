"""These tests read a noise inside a named formula, and refuse names that are likely noises."""

import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.resolve.blanks import blanks_in
from pnsde_core.language.resolve.unknown_names import NOT_A_VALUE


@pytest.mark.parametrize(
    "text, drift, noise",
    [
        ("dv/dt = -v + I; I = 0.5 + 0.3 xi", -1.5, [0.3]),
        ("2 v' = -v + I(t); I(t) = 0.5 + s ξ(t); s = 3", -0.75, [1.5]),
        ("v' = 2J - I; J = I + eta; I = 1 + 3 xi", 1, [3, 2]),
        ("v' = f(v); f(u) = -u + 3 dW/dt", -2, [3]),
        ("dv = -v dt + 2 kick; kick = 0.3 dW1 + v dW2", -2, [0.6, 4]),
        ("v' = I; I = 0.5 + 0.3 xi; xi = 10", 3.5, [0]),
    ],
)
def test_a_formula_may_hold_a_noise(text, drift, noise):
    model = pn.parse_model(f"{text}; v(0) = 2")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [drift])
    state = [model.x0] if model.calculus else []
    assert_allclose(model.diffusion(*state, 0.0, model.params), [noise])


@pytest.mark.parametrize(
    "text, message",
    [
        ("v' = I^2; I = xi", "enter linearly"),
        ("v' = v I; I = xi", "which calculus"),
        ("v' = I(t - 1); I(t) = xi", "another time"),
        ("v' = I; I = 2 dW", "equation for a derivative"),
        ("v' = xi - v/g; g = 6 pi eta", "unless you define it"),
        ("v' = 1; I = xi", "a formula that an equation uses"),
        ("dv = y dt; y = -y + dW", "write dy"),
        ("v' = I; I = xi; t = 0 .. I", "cannot depend on"),
    ],
)
def test_it_must_enter_as_a_noise_can(text, message):
    with pytest.raises(pn.ModelError, match=message):
        pn.parse_model(f"{text}; v(0) = 2")


@pytest.mark.parametrize(
    "text",
    [
        "dv = (-v + I) dt; I = 0.5 + 0.3 xi",
        "dv = (-v + ξ_1) dt; dy = dW; y(0) = 0",
        "dv = (-v + eta) dt",
        "v' = -v + 0.3 noise",
        "v' = -v + zeta",
        "v' = -v + Γ(t)",
        "v' = -v + xi + randn",
    ],
)
def test_no_number_is_advised_for_a_likely_noise(text):
    with pytest.raises(pn.ModelError, match="looks like a noise") as caught:
        pn.parse_model(f"{text}; v(0) = 2")
    assert caught.value.reason.code == NOT_A_VALUE and blanks_in(text) == []
    assert "= 1" not in str(caught.value)


def test_beside_a_noise_those_names_are_parameters():
    assert blanks_in("dv = -eta v dt + xi sqrt(v) dW; v(0) = 1") == ["eta", "xi"]
    assert blanks_in("v'' + 2 zeta v' = xi; v(0) = 1; v'(0) = 0") == ["zeta"]
