"""These tests read equations as their authors write them, and as a user would paste them."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.parse.word_roles import READ_AS_OTHER_SPELLING, READ_AS_PRODUCT
from pnsde_core.language.resolve.blanks import blanks_in, filled
from pnsde_core.language.resolve.reader import READ_AS_WHITE_NOISE
from pnsde_core.language.show.typeset import latex
from pnsde_core.language.show.writing import current_text
from pnsde_core.models.catalogue import BUILT_IN
from tests.cautions import codes_of
from tests.language.pasted_models import MODELS, TIME
from tests.server import ROOT


def coefficients(model, x):
    """Return the model's drift and σσᵀ at x."""
    state = [x] if model.calculus else []
    noise = np.asarray(model.diffusion(*state, TIME, model.params))
    return np.asarray(model.drift(x, TIME, model.params)), noise @ noise.T


def pasted(name):
    return pn.parse_model(f"{MODELS[name].text}\n{MODELS[name].numbers}")


@pytest.mark.parametrize("name", MODELS)
def test_a_pasted_model_needs_only_its_numbers(name):
    model, expected = pasted(name), MODELS[name]
    drift, covariance = coefficients(model, model.x0)
    assert_allclose(drift, expected.drift, rtol=1e-12)
    assert_allclose(covariance, expected.covariance, rtol=1e-12)
    assert model.calculus == expected.calculus


@pytest.mark.parametrize("name", [*BUILT_IN, *MODELS])
def test_the_typeset_model_reads_back(name):
    model = pn.load_model(name) if name in BUILT_IN else pasted(name)
    numbers = [f"{name} = {float(value)}" for name, value in model.params.items()]
    numbers += [f"{name}(0) = {value}" for name, value in zip(model.names, model.x0, strict=True)]
    again = pn.parse_model("\n".join([latex(model), *numbers]))
    assert (again.calculus, again.noises) == (model.calculus, model.noises)
    point = model.x0 * 0.9 + 0.05
    for got, wanted in zip(coefficients(again, point), coefficients(model, point), strict=True):
        assert_allclose(got, wanted, rtol=1e-12)


def cases(message, typed):
    return [(text.strip(), message) for text in typed.split(" | ")]


@pytest.mark.parametrize(
    "typed, message",
    cases("Jumps are not", r"dx = a dN | dx = a dN_t | dx = x dJ | dx = x_{t-} \, dW")
    + cases("delays are not", r"dx = x(t - \tau) dt; τ = 1 | dx = x_{t-\tau} dt | x' = -x(t - 1)")
    + cases("Delays are not", "dx = f(t - 1) dt; f(t) = a x | dx = f'(t) dt; f(t) = x")
    + cases("Integrals are not", r"x = 1 + \int_0^t a ds | dx = ∫x dt | dx = integral(x) dt")
    + cases("over an index", r"dx = \sum_j x dW_j | dx = ∑ x dt | dx = sum(x) dt")
    + cases("Vector notation", r"d\mathbf{x} = dW | dx = -\nabla V dt | dx = (a, b) dt")
    + cases("Vector notation", r"dx = \begin{pmatrix} a \\ b \end{pmatrix} dt")
    + cases("Partial derivatives", r"∂x/∂t = a | dx = \partial_t x dt")
    + cases("Fractional", "dx = dB^H | dx = dL_t")
    + cases("unit strength", r"x' = xi; \langle \xi(t) \xi(s) \rangle = 2D")
    + cases("which calculus", "x' = x xi | dx/dt = -x + sqrt(x) η(t) | x' = x dW/dt")
    + cases("enter linearly", "x' = xi_1^2 | x' = sin(xi) | x' = xi eta | x' x' = 1")
    + cases("equation for a derivative", "x' = a dW | dx = a xi(t) dt | dx/dt = a dt")
    + cases("no recursion", "dx = f(x) dt; f(u) = f(u - 1) | dx = dt; f(u) = g(u); g(u) = f(u)")
    + cases("got 2", "dx = f(x, a) dt; f(u) = u")
    + cases("in any argument", "dx = f'(x, a) dt; f(u, v) = u v")
    + cases("Give it its arguments", "dx = f dt; f(u) = u")
    + cases("unclear whether", "dx = f(2x) dt; f(x) = r x; r = x^2")
    + cases("from −1 to 1", "dx = dW1 + dW2; dW1 dW2 = 1.1 dt")
    + cases(
        "negative eigenvalue",
        "dx = dW1 + dW2 + dW3; corr(W1, W2) = 0.9; corr(W1, W3) = 0.9; corr(W2, W3) = -0.9",
    )
    + cases("must be constant", "dx = dW1 + dW2; corr(W1, W2) = x")
    + cases("with the dt", "dx = dW1 + dW2; dW1 dW2 = a | dx = dW1 + dW2; corr(W1, W2) = a dt")
    + cases("two of this model's noises", "dx = dW1 + dW2; corr(W1, W3) = 0")
    + cases("given twice", "dx = dW1 + dW2; corr(W1, W2) = 0; dW2 dW1 = 0")
    + cases("or a power of dW", "dx = a dW^2 | dx = a dW_t^2")
    + cases("or a power of xi", "x' = xi^2 | x' = xi^2 + xi^3")
    + cases("one noise or two", "dx = dW + dw")
    + cases("differential of the coordinate w", "dx = dw; dw = dt; w(0) = 0")
    + cases("Unknown name", "dx = aa dt | dx = aq dt | dx = xt dt")
    + cases("one first or second", "x" + "'" * 3 + " = 1 | x' + y' = 1")
    + cases("name of its own", r"d(\log x) = dW")
    + cases("mixed number", r"dx = 2\frac{1}{2} dt")
    + cases("inverse of sin", "dx = sin⁻¹(x) dt")
    + cases("one name here", r"dx = \phi dt + \varphi dW")
    + cases("is not known here", r"dx = \input{secret} dt")
    + cases("never closed", r"$dx = dW | dx = \frac{a}{b dt"),
)
def test_refusals_name_their_cause(typed, message):
    with pytest.raises(pn.ModelError) as caught:
        pn.parse_model(f"x(0) = 0.5; a = 2; b = 3\n{typed}")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "text, drift, variance",
    [
        ("x' = xi x + eta; xi = 3", 6, 1),
        ("x' = ξ x; xi = 3", 6, 0),
        ("dx = ax dt; ax = 5; a = 7", 5, 0),
        ("dx = dw dt + dW; dw = 3", 3, 1),
        ("dx = σ dt + sigma dW; σ = 2; sigma = 3", 2, 9),
        ("dx = f(3) dt; f(x) = x^2", 9, 0),
        ("dx = f(3) dt; f(u) = u x", 6, 0),
        ("dx = g(2t) dt; g(t) = 1 + t", 2, 0),
        ("dx = (x^2(t) + x²(t)) dt", 8, 0),
        ("dx = dW1 + dW2; dW1 dW2 = dt", 0, 4),
    ],
)
def test_what_the_model_defines_comes_first(text, drift, variance):
    model = pn.parse_model(f"{text}\nx(0) = 2")
    assert_allclose([each.item() for each in coefficients(model, model.x0)], [drift, variance])


def test_second_order_has_x_and_then_its_derivative():
    model = pasted("oscillator")
    assert (model.names, model.x0.tolist()) == (("x", "x′"), [1, 2])


def test_a_correlation_is_a_parameter_like_any_other(compilations):
    model, solver = pasted("two factors"), pn.Solver("conditional")
    pn.solve(model, solver, 8, 20_000)
    with compilations() as compiled:
        changed = model.with_params(ρ=-0.8, a=0, b=0)
        ends = pn.solve(changed, solver, 8, 20_000, seed=1).mean[:, -1]
    assert not compiled
    assert np.corrcoef(ends.T)[0, 1] == pytest.approx(-0.8, abs=0.01)
    assert pn.parse_model(current_text(changed)).params["ρ"] == -0.8
    with pytest.raises(ValueError, match="from −1 to 1"):
        model.with_params(ρ=2)


@pytest.mark.parametrize(
    "name, code, words",
    [
        ("energy balance", READ_AS_PRODUCT, ["BT", "B T"]),
        ("Vasicek", READ_AS_OTHER_SPELLING, ["σ", "sigma"]),
    ],
)
def test_a_note_says_how_a_word_was_read(name, code, words):
    notes = [note for note in pasted(name).reading.notes if note.code == code]
    assert any(all(word in note for word in words) for note in notes)


def test_white_noise_has_a_note_and_a_plain_model_has_none():
    assert codes_of(pn.parse_model("x' = xi; x(0) = 0").reading.notes) == {READ_AS_WHITE_NOISE}
    assert not pn.load_model("heston").reading.notes


@pytest.mark.parametrize(
    "text, blanks",
    [
        (MODELS["Cox–Ingersoll–Ross"].text, "κ θ σ r(0)"),
        (MODELS["oscillator"].text, "m c k s x(0) x′(0)"),
        (MODELS["logistic"].text, "r K σ x(0)"),
        ("dx = -V'(x) dt + g(t) dW\nt = 1 .. 2", "V(x) g(t) x(1)"),
        ("dx = a dN", ""),
        ("dx = (a dt", ""),
    ],
)
def test_all_that_is_missing_is_listed(text, blanks):
    assert blanks_in(text) == blanks.split()


@pytest.mark.parametrize("name", MODELS)
def test_filling_the_blanks_gives_a_model_with_those_controls(name):
    text = MODELS[name].text
    answers = dict.fromkeys(blanks_in(text), "0.25") | ({"T": "2"} if name == "bridge" else {})
    model = pn.parse_model(filled(text, answers))
    assert len(model.params) == len(pasted(name).params)


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's.")
@pytest.mark.parametrize("damaged", [60, pytest.param(1500, marks=pytest.mark.exhaustive)])
@pytest.mark.sweep
def test_hostile_texts_stay_within_caps_on_time_and_memory(damaged):
    command = [sys.executable, "-m", "tests.language.hostile_texts", str(damaged)]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-300:] + run.stderr[-3000:]
