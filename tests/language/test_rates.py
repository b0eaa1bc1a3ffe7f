"""These tests evaluate Hodgkin and Huxley's rates at and near the point where they are 0/0."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.algebra import bernoulli
from pnsde_core.language.show.typeset import latex

# Each is u/(eᵘ − 1), with u = (25 − V)/10.
SPELLINGS = [
    "a = 0.1 (25 - V)/(exp((25 - V)/10) - 1)",
    "a = 0.1 (V - 25)/(1 - exp(-(V - 25)/10))",
    "a = -0.1*(V - 25)/(exp(-0.1*(V - 25)) - 1)",
    "a = (2.5 - 0.1V)/(e^(2.5 - 0.1V) - 1)",
    "a = (-1 + exp(2.5 - V/10))^-1 (25 - V)/10",
    "a = A (V - h)/(1 - exp((h - V)/k)); A = 0.1; h = 25; k = 10",
    "a = u/(E - 1); E = exp(u); u = (25 - V)/10",
    "a = 0.1 trap(25 - V, 10); trap(p, q) = p/(exp(p/q) - 1)",
    "a = 1/((exp(u) - 1)/u); u = 2.5 - V/10",
    r"a = \frac{0.1 (25 - V)}{\exp\left(\frac{25 - V}{10}\right) - 1}",
]


def exact(u, order):
    with mpmath.workdps(60):
        return float(mpmath.diff(lambda u: u / mpmath.expm1(u) if u else 1, mpmath.mpf(u), order))


@pytest.mark.parametrize("order", range(5))
def test_the_function_and_its_derivatives(order):
    u = np.array([-800, -30, -1.01, -0.99, -1e-9, 0, 1e-5, 0.3, 0.999, 1, 4, 50, 800])
    expected = [exact(each, order) for each in u]
    for library in (np, jax.numpy):
        with np.errstate(over="ignore"):
            assert_allclose(bernoulli.value(library, order, u), expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_is_smooth(spelling):
    model = pn.parse_model(f"dV = a dt + dW; V(0) = 25\n{spelling}")
    derivatives = [lambda V: model.drift(V[None], 0.0, model.params)[0]]
    derivatives += [jax.grad(derivatives[0]), jax.grad(jax.grad(derivatives[0]))]
    for V in np.array([25, 25 + 1e-10, -40]):
        expected = [exact((25 - V) / 10, order) * (-0.1) ** order for order in range(3)]
        assert_allclose([each(V) for each in derivatives], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "typed, V, expected",
    [
        ("2 V (3 - exp(-z V))/(1 - exp(-z V))", 0, 1),  # Goldman, Hodgkin and Katz's current.
        ("2 z V/(exp(z V) - 1)", 0, 2),
        ("f'(V) + f(25)", 25, 10.5),
        ("∂a/∂V", 25, 0.5),
        ("2/(exp(V) - 1)", 1, 2 / np.expm1(1)),
        ("(V - 1)/(exp(V - 2) - 1)", 3, 2 / np.expm1(1)),
        ("V/(exp(V) + 1)", 1, 1 / (np.e + 1)),
        ("g(V, 2)", 3, 3 / 7),
    ],
)
def test_their_relatives(typed, V, expected):
    others = "z = 4; f(p) = (25 - p)/(exp((25 - p)/10) - 1); a = f(V); g(p, e) = p/(e^p - 1)"
    model = pn.parse_model(f"dV = ({typed}) dt; V(0) = {V}; {others}")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [expected], rtol=1e-13)
    assert "bernoulli" not in latex(model)


def test_an_e_of_the_models_own_is_no_exponential():
    model = pn.parse_model("dV = V/(e^V - 1) dt; V(0) = 3; e = 2")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [3 / 7])


def test_a_gate_is_solved_through_that_point_and_shown_as_typed():
    gate = "dm = (a (1 - m) - m) dt + 0.01 sqrt(a (1 - m) + m) dW1; m(0) = a0/(a0 + 1); a0 = 1"
    model = pn.parse_model(f"dV = 0.1 dW2; V(0) = 25; {gate}\n{SPELLINGS[0]}")
    at, beside = (
        pn.solve(model.with_start(V=V), pn.Solver("conditional"), 16) for V in (25, 25 + 1e-9)
    )
    assert not at.fallbacks.any()
    assert_allclose(at.mean, beside.mean, atol=2e-9)
    assert "25 - V" in latex(model) and "[" not in latex(model)
