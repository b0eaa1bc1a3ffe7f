"""These tests read noise that depends on the state, in Itô's and in Stratonovich's sense."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.algebra.expressions import BINARY_FUNCTIONS, FUNCTIONS
from pnsde_core.language.show.typeset import latex, other_drift_rows
from pnsde_core.models.sde import functions_of

START = "\nx(0) = 1; s = 2"


@pytest.mark.parametrize(
    "text, calculus",
    [
        ("dx = x dW", "ito"),
        ("Itô\ndx = x dW", "ito"),
        ("dx = g dW; g = 2 f; f = x; ito", "ito"),
        ("dx = x ∘ dW", "stratonovich"),
        ("dx = -x dt + (1 + x)∘dW1 + ◦dW_2(t)", "stratonovich"),
        ("dx = x dW\n Stratonovich # as in the paper", "stratonovich"),
        ("Stratonovich\ndx = x dW1 + x ∘ dW2", "stratonovich"),
        ("dx = t ∘ dW", None),
        ("Stratonovich\ndx = dW", None),
    ],
)
def test_the_calculus(text, calculus):
    assert pn.parse_model(text + START).calculus == calculus


@pytest.mark.parametrize(
    "text, message",
    [
        ("dx = x ∘ dW1 + x dW2", "Use one calculus"),
        ("Ito\ndx = x ∘ dW", "Use one calculus"),
        ("Ito\nStratonovich\ndx = x dW", "Use one calculus"),
        ("dx = x ∘ s dW", "straight before each noise"),
        ("dx = x ∘ dt", "straight before each noise"),
        ("dx = x ∘ (s dW)", "straight before each noise"),
        ("dx = x o dW", "write ∘ dW"),
        ("dx = s(x) dW", "a function of the state, but s is one number"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(pn.ModelError) as caught:
        pn.parse_model(text + START)
    assert message in str(caught.value)


CALLS = [
    f"{name}(x, y^2) + {name}(y, x)"
    if function in BINARY_FUNCTIONS
    else f"{name}(x y + {int('cosh' in name)})"
    for name, function in FUNCTIONS.items()
    if not name.startswith("arc")
]


@pytest.mark.parametrize(
    "term", [*CALLS, "x^y + 2^x + y^s + x^1 + x^-2", "-x y/(1 + x)/y t r", "r^2"]
)
def test_the_correction_against_jaxs_derivatives(term):
    model = pn.parse_model(
        f"dx = ({term}) dW1 + y dW2; dy = q dW1; r = q + x; q = sin(x y); s = 1.5\n"
        "x(0) = 0.7; y(0) = 0.4"
    )
    point = model.x0, 0.3, model.params
    slopes = jax.jacfwd(model.diffusion)(*point)
    expected = 0.5 * np.einsum("ijk,kj->i", slopes, model.diffusion(*point))
    assert_allclose(functions_of(model).correction(*point), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "model, shown",
    [
        (pn.load_model("geometric-brownian-motion"), r"\mu S - \frac{S \sigma^{2}}{2}"),
        (pn.load_model("cox-ingersoll-ross"), r"\right) - \frac{\sigma^{2}}{4}"),
        (pn.load_model("heston"), r"\right) - \frac{\xi^{2}}{4}"),
        (pn.parse_model("dx = -x dt + 0.4 x ∘ dW" + START), "- x + 0.08 x"),
        (pn.parse_model(f"dx = {'(1 + x)' * 9} dW" + START), r"\nabla"),
    ],
)
def test_the_drift_in_the_other_calculus(model, shown):
    assert shown in " ".join(other_drift_rows(model))
    assert (r"\circ" in latex(model)) == (model.calculus == "stratonovich")
