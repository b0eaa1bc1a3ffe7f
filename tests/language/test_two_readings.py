"""These tests cover products that could be read in two ways, roots at zero, and long models."""

import math
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.language.resolve.unknown_names import (
    MISTYPED_NAME,
    NOT_A_VALUE,
    UNDEFINED_NAME,
    suggests_a_slip,
)
from pnsde_core.language.show.typeset import latex

x, t, a, b = 0.7, 0.4, 2.0, 3.0
REST = "\nx(0) = 0.5\na = 2\nb = 3\nθ = 1\nf = x^3\nr = 2x\ns = t - 1"


def read(equation):
    model = pn.parse_model(equation + REST)
    return model.drift(np.array([x]), t, model.params), model.diffusion(t, model.params)


def cases(message, typed):
    return [(text.strip(), message) for text in typed.split(";")]


@pytest.mark.parametrize(
    "typed, message",
    cases(
        "delays are not supported",
        "-x(t - 1); x(t-1)^3; x(t/2); x(t-a-b); x (t-1); x[t-1]; x(-a + t); x(2t); x (t + 1); x(s);"
        "x(floor(t)); x^2(t - 1); a^x(t-1); √x (t-1); x (0); x[1]; x_{t-1}; a x(t - x); b/a*x(-t)",
    )
    + cases("with an index", "x(a); x[b]")
    + cases("leave out the (t)", "x^2 (t)")
    + cases("a call", "-f(x); f(x)^2; f (x); f[x]; f(2x); f(-x); f(x - 1); f^2(x); r(x/2); s(t-1)")
    + cases("an index", "a[1]")
    + cases("argument ends", "cos 2*pi*t; sin x * a; -cos 2*t; a^sin x b; sin 2*(t - 1)")
    + cases(
        "exponent ends",
        "e^-2 t; e^-2*t; e^-a t; e^a*t; e^2 t; e^-t/a; e^t/a; -e^-x^2/2; 2^-a t; e^-a (t - 1);"
        "x^1/2; x^-1/2; e^-x^2/(2a)",
    )
    + cases("starred name", "a(θ* − x); a(θ*-x); θ* + x; θ*+x; a θ* -x; θ*- x")
    + cases("cannot hold a star", "a(x - θ*); θ^* - x")
    + cases("could be the decimal", "0·5; 2⋅25 x")
    + cases("power of ten", "1 e-3")
    + cases("±", "a +- 1")
    + cases("a at time t, or a times t", "a (t); a[t]"),
)
def test_a_drift_with_two_readings_is_refused(typed, message):
    with pytest.raises(pn.ModelError) as caught:
        read(f"dx = ({typed}) dt")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "typed, message",
    cases("equation number", "0.5 dW (2.1); dW + dt (3); dW a [12]; dW (2a); dW   (3-1)")
    + cases("noise number 2, or 2 times dW", "dW(2); dW[2]")
    + cases("subscript of dW", "a dW t; dW 1 + dW 2")
    + cases("noise at another time", "dW(t - 1); dW (2t); dW(a); dW(2.1)"),
)
def test_a_noise_with_two_readings_is_refused(typed, message):
    with pytest.raises(pn.ModelError) as caught:
        read(f"dx = {typed}")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "typed, value",
    [
        ("x[t] + x (t) + x{t} + x[ t ]^2", 3 * x + x**2),
        ("x(1 + t) + x (a - b t) + x(a + sin(t))", x * (1 + t + a - b * t + a + math.sin(t))),
        ("x(a t - x^2) + x (t - x)", x * (a * t - x**2 + t - x)),
        ("x*(t - 1) + x(t)(t - 1) + a(t - 1)", (2 * x + a) * (t - 1)),
        ("r(1 - x) + r (x + a) + f (1 - x) + f*(x)", 2 * x * (1 + a) + x**3),
        ("a(x) + pi (t) + x(-a)", math.pi * t),
        ("e^x/(1 + e^x) + e^-x/(1 + e^-x)", 1),
        (
            "e^-t sin(x) + e^-t (1 - x) + e^x a",
            math.exp(-t) * (math.sin(x) + 1 - x) + a * math.e**x,
        ),
        ("10^-3 x + 2^x a + x^-2 a + x^3/3", 1e-3 * x + 2**x * a + a / x**2 + x**3 / 3),
        ("sin x * cos t", math.sin(x) * math.cos(t)),
        ("a*-2 + a * -x + b*-x", -2 * a - a * x - b * x),
        ("2·10^-1 + 1.5·2 + 2 · 3 + x^2·3", 9.2 + 3 * x**2),
    ],
)
def test_what_has_one_reading_keeps_it(typed, value):
    assert_allclose(read(f"dx = ({typed}) dt")[0], [value], rtol=1e-14)


@pytest.mark.parametrize(
    "typed, row",
    [
        ("a dW(1) + b dW(2)", [a, b]),
        ("a dW[1] + b dW[2] + dW_2", [a, b + 1]),
        ("a dW_t(1) + b dW(2)(t)", [a, b]),
        ("dW (t) + dW[t] + dW", [3]),
        ("dW (a + b) + dW*t + dW 0.5 + dW*(2.1)", [a + b + t + 2.6]),
    ],
)
def test_noises(typed, row):
    assert_allclose(read(f"dx = {typed}")[1], [row])


@pytest.mark.parametrize("span", ["0...10", "0 ... 10", "0…10", "0..10", "0.0...10.", "0. .. 10"])
def test_the_span(span):
    model = pn.parse_model(f"dx = dW\nx(0) = 0\nt = {span}")
    assert (model.t0, model.t1) == (0, 10)


@pytest.mark.parametrize(
    "typed, offered, code",
    [
        ("dU", "written dW, dB or dZ", NOT_A_VALUE),
        ("xt dt", "x for its value at time t", NOT_A_VALUE),
        ("sinx dt", "sin(x)? If not", MISTYPED_NAME),
        ("cot(x) dt", "If it is a function, define it", UNDEFINED_NAME),
        ("x0 dt", "x0 = 1", UNDEFINED_NAME),
    ],
)
def test_hints_lead_to_the_model_that_was_meant(typed, offered, code):
    with pytest.raises(pn.ModelError) as caught:
        read(f"dx = {typed}")
    assert offered in str(caught.value) and caught.value.reason.code == code
    assert suggests_a_slip(pickle.loads(pickle.dumps(caught.value))) == (code == MISTYPED_NAME)


@pytest.mark.parametrize(
    "drift, slope",
    [
        ("-x sqrt(x^2 + 2y^2)", 0),
        ("-x r", 0),
        ("-x sqrt(q) - 3x", -3),
        ("x (x^2 + x y + y^2/a)^(1/4)", 0),
        ("x q^p", 0),
        ("x sqrt(abs(x))", 0),
        ("x + sqrt(max(x - 1, 0))", 1),
    ],
)
def test_a_root_at_zero_has_its_true_slope(drift, slope):
    model = pn.parse_model(
        f"dx = ({drift}) dt + dW\ndy = dt\nx(0) = 0; y(0) = 0\n"
        "q = a x^2 + 2y^2; r = sqrt(q); a = 3; p = 0.5"
    )
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_array_equal(jacobian(model.drift)(model.x0, 0.0, model.params), [[slope, 0], [0, 0]])


@pytest.mark.parametrize("drift", ["sqrt(abs(x))", "(x^2)^0.25", "x^0.8", "1000 + sqrt(-x)"])
def test_an_infinite_slope_at_the_start_is_refused(drift):
    with pytest.raises(pn.ModelError, match="Jacobian of the drift"):
        pn.parse_model(f"dx = ({drift}) dt\nx(0) = 0")


@pytest.mark.parametrize(
    "level, step",
    [
        ("1 + x({})", lambda inner: 1 + x * inner),
        ("1 - x sin({})", lambda inner: 1 - x * math.sin(inner)),
    ],
)
def test_nesting_is_counted_in_brackets(level, step):
    typed, value = "1 + x", 1 + x
    for _ in range(38):
        typed, value = level.format(typed), step(value)
    model = pn.parse_model(f"dx = ({typed}) dt\nx(0) = 0.7")
    copied = pickle.loads(pickle.dumps(model))
    assert_allclose(copied.drift(model.x0, 0.0, {}), [value], rtol=1e-6)
    assert np.isfinite(pn.solve(copied.with_span(0, 1e-12), pn.Solver(), 1).mean).all()
    assert latex(model).count("x") >= 1
    with pytest.raises(pn.ModelError, match="more than 40 levels"):
        pn.parse_model(f"dx = ({level.format(typed)}) dt\nx(0) = 0.7")


def test_a_long_series_compiles_as_one_term():
    terms = "".join(f" {'+-'[k % 2]} sin({k}x + t)^2/{k}" for k in range(1, 401))
    model = pn.parse_model(f"dx = (a {terms} + x^3) dt\nx(0) = 0\na = 2")
    k = np.arange(1, 401)
    expected = a + np.sum((-1.0) ** k * np.sin(k * x + t) ** 2 / k) + x**3
    assert_allclose(model.drift(np.array([x]), t, model.params), [expected], rtol=1e-13)
    assert len(jax.make_jaxpr(model.drift)(model.x0, t, model.params).eqns) < 30


def test_a_series_over_coordinates_and_a_series_of_series():
    inner = " + ".join(f"{k} x{k}" for k in range(9))
    outer = " - ".join(f"cos(x{k} + {inner})" for k in range(9))
    model = pn.parse_model("".join(f"dx{k} = ({outer}) dt; x{k}(0) = {k}\n" for k in range(9)))
    cosines = np.cos(model.x0 + model.x0 @ model.x0)
    assert_allclose(model.drift(model.x0, 0.0, {}), cosines[0] - cosines[1:].sum())


def test_too_many_operations_are_refused():
    chain = "".join(f"f{k + 1} = sin(f{k}) + x\n" for k in range(300))
    with pytest.raises(pn.ModelError, match="600 operations, past the limit of 530"):
        pn.parse_model(f"dx = f300 dt\nx(0) = 0\nf0 = x\n{chain}")
