"""These tests hold a faulty text to an error that gives the place, the cause and the remedy."""

import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pnsde_core as pn
from pnsde_core.encoding import decode
from pnsde_core.language.errors import excerpt
from pnsde_core.language.resolve.blanks import blanks_in
from pnsde_core.language.show.typeset import latex, other_drift_rows
from pnsde_core.models.catalogue import BUILT_IN

START = "\nx(0) = 1"


@pytest.mark.parametrize(
    "text, line, column, message",
    [
        ("dx = -sigm x dt\nsigma = 1" + START, 1, 7, "Unknown name sigm. Did you mean sigma?"),
        ("dx = -X dt" + START, 1, 7, "Did you mean x?"),
        ("dx = -kax dt\nka = 1" + START, 1, 7, "the product ka x"),
        ("dx = sine(x) dt" + START, 1, 6, "Did you mean sin"),
        ("dx = dW\n dy = dW" + START, 2, 2, "y has no initial value"),
        ("dx = dW\ny(0) = 1" + START, 2, 1, "y has an initial value but no equation"),
        ("dx = k dW\nk = 1\nk = 2" + START, 3, 1, "k is defined twice, here and on line 2"),
        ("dx = dW\ndx_t = dt" + START, 2, 1, "equation for x is defined twice"),
        ("dx = dW\nx = 2", 2, 1, "For an initial value, write x(0)"),
        ("dx = dW\nt = 0 .. 1\nt = 0 .. 2" + START, 3, 1, "time span is defined twice"),
        ("dx = 1 - x dt" + START, 1, 6, "no dt or dW"),
        ("dx = -x" + START, 1, 6, "no dt or dW"),
        ("dx = x dt dW" + START, 1, 11, "dt is multiplied or divided by dW"),
        ("dx = sqrt(dt)" + START, 1, 11, "inside a function or a power"),
        ("dx = 1/dt" + START, 1, 8, "Cannot divide by dt"),
        ("dx = 1/x dt\nx(0) = 0", 1, 1, "drift of x is not finite at the start"),
        ("dy = dt\ndx = sqrt(x) dt\nx(0) = 0\ny(0) = 0", 2, 1, "Jacobian of the drift of x"),
        ("dx = dW/t" + START, 1, 1, "noise of x is not finite"),
        ("dx = 0,5 dW" + START, 1, 7, "decimal comma"),
        ("dx = exp(0,5) dW" + START, 1, 6, "decimal comma"),
        ("dx = 1 000 dW" + START, 1, 8, "no spaces inside a number"),
        ("dx = 1/2x dt" + START, 1, 7, "unclear what this divides by"),
        ("dx = sin 3t dt" + START, 1, 6, "unclear where this function's argument ends"),
        ("dx = sin x/2 dt" + START, 1, 6, "unclear where this function's argument ends"),
        ("dx = e^-2t dt" + START, 1, 6, "unclear where this exponent ends"),
        ("dx = sin^2(x) dt" + START, 1, 9, "sin(x)^2"),
        ("dx = x(t - 1) dt" + START, 1, 6, "delays are not supported"),
        ("dx = f(x) dt\nf = -x^3" + START, 1, 6, "a formula takes no argument"),
        ("dx = k(t) dt\nk = 1" + START, 1, 6, "k at time t, or k times t"),
        ("dB = dB\nB(0) = 1", 1, 6, "differential of the coordinate B"),
        ("dx = dW1 + dW_1" + START, 1, 12, "one noise or two"),
        ("dx = |x| dt" + START, 1, 6, "abs(x)"),
        ("dx = (x dt" + START, 1, 11, "bracket is still open"),
        ("dx = (x] dt" + START, 1, 8, "matching pair"),
        ("dx = dt\n  + dW" + START, 2, 3, "no = sign"),
        ("dx = a dt\na = b\nb = a" + START, 2, 1, "defined through itself"),
        ("dx = dW\ndt = 0.1" + START, 2, 1, "solver chooses the step"),
        ("dx = dW\nx(0) = t", 2, 8, "cannot depend on t"),
        ("dx = dW\nt = 1 .. 2" + START, 3, 3, "Write x(1)"),
        ("dx = dW\nt = 0 .. -1" + START, 2, 10, "must end after it starts"),
        ("# nothing", 1, 1, "no equation"),
        ("dx = __import__('os') dt" + START, 1, 6, "Unexpected"),
        ("dx = 9^9^9^9 dt" + START, 1, 8, "too large"),
        ("dx = dt\nk = 9^9^9^pi" + START, 2, 5, "finite number"),
        (f"dx = {'(' * 5000}x{')' * 5000} dt" + START, 1, 4966, "nested more than 40"),
        (f"dx = {'-' * 5000}x dt" + START, 1, 4966, "nested more than 40"),
        ("#" * 20_001, 1, 1, "past the limit of 20,000"),
        ("".join(f"dx{i} = dt\n" for i in range(51)), 1, 1, "51 coordinates, past the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_give_the_place_and_the_remedy(text, line, column, message):
    with pytest.raises(pn.ModelError) as caught:
        pn.parse_model(text)
    error = pickle.loads(pickle.dumps(caught.value))
    assert message in str(error)
    assert str(error).startswith(f"Line {line}, column {column}: ")


def test_the_excerpt_points_at_the_column():
    text = "x(0) = 1\r\ndx = -k x dt"
    with pytest.raises(pn.ModelError) as caught:
        pn.parse_model(text)
    assert excerpt(text, caught.value) == "dx = -k x dt\n      ^"


@pytest.mark.parametrize(
    "content, message",
    [
        (None, "Cannot read"),
        (b"dx = dW\nx(0)\0 = 1", "line 2 has a NUL byte"),
        (b"#" * 10**5, "limit"),
    ],
    ids=["missing", "binary", "long"],
)
def test_files_that_are_no_model(content, message, tmp_path):
    if content:
        (tmp_path / "model.sde").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        pn.read_model(tmp_path / "model.sde")


TOKENS = st.sampled_from(
    "x y k t e pi dx dy dt dW dB dW_t x_t x(t) x_0 σ d 0 1 2 0.5 1e308 1e-320 + - * / ^ ** ² ⁻¹ √ "
    "( ) ( ) [ } = .. , ; # sin sqrt log max abs".split()
) | st.sampled_from(" \n")
SOUP = st.lists(TOKENS, max_size=12).map("".join)
EXPRESSIONS = st.recursive(
    st.sampled_from("x k t e 0 1 2 0.5 1e300".split()),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            "({}+{}) ({}-{}) -{} {}*{} ({})/({}) ({})^({}) ({})({}) ({})⁻² √({}) sin({}) log({}) "
            "exp({}) sign({}) floor({}) acosh({}) max({},{}) atan2({},{})".split()
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@st.composite
def damaged_models(draw):
    text = pn.load_model(draw(st.sampled_from(BUILT_IN))).reading.text
    cut = draw(st.integers(0, len(text)))
    return text[:cut] + draw(SOUP | st.text(max_size=3)) + text[cut + draw(st.integers(0, 4)) :]


@settings(max_examples=1500)
@given(
    st.text()
    | SOUP
    | damaged_models()
    | st.builds("dx = {} dt + dW\nx(0) = 1\nk = 2\n{}".format, SOUP, SOUP)
    | st.builds("dx = {} dt + f dW\nx(0) = {}\nk = 2\nf = {}".format, *[EXPRESSIONS] * 3)
    | st.builds("dx = ({}) dW\nx(0) = 0.3\nk = 2".format, EXPRESSIONS)
    | st.builds("dx = {} dt\nx(0) = 0.3\nk = 2".format, EXPRESSIONS)
)
def test_any_text_gives_a_model_or_a_located_error(text):
    try:
        model = pn.parse_model(text)
    except pn.ModelError as error:
        assert excerpt(text, error).endswith("^")
    else:
        assert np.isfinite(model.x0).all()
        assert latex(model).startswith(r"\begin{aligned}")
        assert not model.calculus or len(other_drift_rows(model)) == model.dimension


@given(st.binary(max_size=40))
def test_any_bytes_give_text_or_a_value_error(data):
    with contextlib.suppress(ValueError):
        assert "\r" not in decode(data)


@pytest.mark.parametrize(
    "text",
    [
        "dθ_i = (ω_i + K/N Σ_j sin(θ_j - θ_i)) dt + σ dW_i",
        "dθ_i/dt = ω_i + (K/N) Σ_{j=1}^N sin(θ_j - θ_i) + ξ_i, i = 1, ..., N",
        "dθᵢ = (ωᵢ + Σⱼ sin(θⱼ - θᵢ)) dt + dWᵢ",
        "dx_i = -x_i dt + dW_i\nfor i = 1..N",
        "dx_i = (x_{i+1} - x_i) dt + dW_i",
        "dx_i = (x_j - x_i) dt + dW_i",
        "dx[i] = -x[i] dt + dW[i]",
        "dX^i_t = -X^i_t dt + dW^i_t",
    ],
)
def test_an_indexed_model_is_refused_for_its_index(text):
    with pytest.raises(pn.ModelError, match="over an index are not supported"):
        pn.parse_model(text)
    assert blanks_in(text) == []


def test_a_subscript_i_alone_is_no_index():
    text = "dV_i = (V_j - k V_i) dt; dV_j = dW; V_i(0) = 0; V_j(0) = 0"
    assert blanks_in(text) == ["k"]
    assert pn.parse_model(f"{text}; k = 1").names == ("V_i", "V_j")
    assert blanks_in("dx = (drag(x) + g_k + g_j) dt; x(0) = 0; g_k = 1\ndrag(n) = n") == ["g_j"]


@pytest.mark.parametrize(
    "text, code_page, message",
    [
        ("dx = sin(2πt) dW; x(0) = 1", "cp1253", "“π” in the Greek code page.*UTF-8.$"),
        ("dx = sigma dW; x(0) = 1\nσ = 2", "cp1253", "Line 2, column 1: .*code page 1253"),
        ("dx = σ dW; x(0) = 1", "cp1253", "code page 1253.*Unknown name"),
        ("dx = 2×k dW; x(0) = 1  # é", "cp1252", "^Line 1, column 8: Unknown name k"),
    ],
)
def test_a_wrong_code_page_is_named(tmp_path, text, code_page, message):
    (path := tmp_path / "model.sde").write_bytes(text.encode(code_page))
    with pytest.raises(pn.ModelError, match=message):
        pn.read_model(path)
