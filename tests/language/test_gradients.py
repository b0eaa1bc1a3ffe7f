"""These tests read partial derivatives of formulas and functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.resolve.blanks import blanks_in

x, y = 0.7, -1.3
START = f"dy = dW; x(0) = {x}; y(0) = {y}; k = 3"
FORMULA, FUNCTION = "V = k x^3 sin(y)", "V(x, y) = k x^3 sin(y)"
BY_X, BY_Y = 9 * x**2 * np.sin(y), 3 * x**3 * np.cos(y)


def drift(typed, definitions):
    model = pn.parse_model(f"dx = ({typed}) dt\n{definitions}\n{START}")
    return model.drift(model.x0, 0.5, model.params)[0]


@pytest.mark.parametrize("definition", [FORMULA, FUNCTION, "V = k u sin(y); u = w^3; w = x"])
@pytest.mark.parametrize(
    "typed, expected",
    [
        ("∂V/∂x", BY_X),
        ("-2 ∂V / ∂y", -2 * BY_Y),
        ("∂V/∂x ∂V/∂y", BY_X * BY_Y),
        ("∂V/∂x / k + (∂V/∂y)^2", BY_X / 3 + BY_Y**2),
        ("∂V/∂x (1 - x)", BY_X * (1 - x)),
        ("∂_x V + ∂/∂y V", BY_X + BY_Y),
        ("dV/dx", BY_X),
        ("∂V/∂k", x**3 * np.sin(y)),
        ("∂V/∂t", 0),
        ("∂²V/∂x²", 18 * x * np.sin(y)),
        ("d²V/dx²", 18 * x * np.sin(y)),
        ("∂²V/∂x∂y / k", 3 * x**2 * np.cos(y)),
        ("∂²V/∂x∂y", 9 * x**2 * np.cos(y)),
        ("∂²V/∂x² ∂V/∂y", 18 * x * np.sin(y) * BY_Y),
        (r"\frac{\partial V}{\partial x_t}", BY_X),
        (r"\frac{\partial}{\partial y} V - \partial_{x} V", BY_Y - BY_X),
        (r"\frac{\partial^2 V}{\partial x \partial y}", 9 * x**2 * np.cos(y)),
        (r"\frac{\mathrm{d}V}{\mathrm{d}y}", BY_Y),
    ],
)
def test_each_spelling(typed, expected, definition):
    assert_allclose(drift(typed, definition), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "typed, definitions, expected",
    [
        ("∂V(x, y)/∂x", "V(p, q) = k p^3 sin(q)", BY_X),
        ("∂V(y, x)/∂x", "V(q, p) = k p^3 sin(q)", BY_X),
        (r"\frac{\partial V}{\partial y}(x, y)", FUNCTION, BY_Y),
        ("F", f"F = -∂V/∂x; {FORMULA}", -BY_X),
        ("F(2x)", "F(p) = ∂V(p)/∂p; V(q) = q^3", 12 * x**2),
        ("∂V/∂r", "V = r^3; r = sqrt(x^2 + y^2)", 3 * (x**2 + y**2)),
        ("∂V/∂x", "V(r) = r^3; r = sqrt(x^2 + y^2)", 3 * x * np.hypot(x, y)),
        ("∂Φ/∂x", "Phi = x t", 0.5),
        ("dV/dk", "dV = 6; dk = 2; V = x", 3),
    ],
)
def test_what_a_partial_derivative_keeps_fixed(typed, definitions, expected):
    assert_allclose(drift(typed, definitions), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "typed, definitions, message",
    [
        ("∂V/∂x", "V = 2", "is a number"),
        ("∂V/∂x", "V(r) = 1/r", "Say what those are"),
        ("∂V/∂r", "V = x^2; r = x", "not written in terms of r"),
        ("∂V/∂x^2", FORMULA, "orders above and below"),
        ("∂_x V^2", FORMULA, "unclear"),
        ("∂V/∂x(y, x)", FUNCTION, "unclear"),
        ("∂V/∂x(1 - x)", FORMULA, "unclear"),
        ("∂(x^2)/∂x", "", "named formula or function"),
        ("∂y/∂x", "", "of a coordinate"),
        ("∂V/∂x", "V = ∂V/∂y", "no recursion"),
        ("∂V/∂x", "", "Give it a formula"),
        ("F(r)", "F(r) = ∂V/∂x; V = r^2; r = x", "Rename the argument"),
    ],
)
def test_refusals(typed, definitions, message):
    with pytest.raises(pn.ModelError, match=message):
        drift(typed, definitions)


def test_a_missing_potential_is_asked_for():
    assert blanks_in("dx = -∂V/∂x dt + dW; x(0) = 1") == ["V"]
    assert blanks_in("dx = -∂V(x, y)/∂x dt; dy = dW; x(0) = 1; y(0) = 1") == ["V(x, y)"]


def test_derivatives_that_double_in_size_are_refused():
    chain = "".join(f"f{k + 1} = f{k} sin(f{k})\n" for k in range(100))
    with pytest.raises(pn.ModelError, match="past the limit"):
        drift("∂f100/∂x", f"f0 = x\n{chain}")
