"""These tests hold what people type to what it must mean."""

import codecs
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.language.show.typeset import latex
from pnsde_core.language.show.writing import current_text

x, t, a, b = 0.7, 0.4, 2.0, 3.0


def at_the_test_point(model):
    state = np.full(model.dimension, x)
    return np.array(model.drift(state, t, model.params)), np.array(model.diffusion(t, model.params))


@pytest.mark.parametrize(
    "typed, value",
    [
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2**-x", 2**-x),
        ("-2^2", -4),
        ("a^-b^x", a ** -(b**x)),
        ("a - b - x", a - b - x),
        ("a/b/x", a / b / x),
        ("a/b*x", a / b * x),
        ("2x", 2 * x),
        ("a x", a * x),
        ("a(b - x)", a * (b - x)),
        ("x(1 - x)", x * (1 - x)),
        ("(a - x)(b + x)", (a - x) * (b + x)),
        ("2x^2", 2 * x**2),
        ("x^2a", x**2 * a),
        ("a/b sin(x)", a / b * math.sin(x)),
        ("-1/2 x", -x / 2),
        ("[a - {b + x}]", a - b - x),
        ("a·x − b×x²", a * x - b * x**2),
        ("x⁻¹ + √x + √(a x) + √2 x", 1 / x + x**0.5 + (a * x) ** 0.5 + 2**0.5 * x),
        ("1e-3 + 2.E2 + .5", 200.501),
        ("2πt + pi + e^(-t)", 2 * math.pi * t + math.pi + math.exp(-t)),
        ("a sin x cos t", a * math.sin(x) * math.cos(t)),
        ("sin(x)^2 + ln(x) + log10(x)", math.sin(x) ** 2 + math.log(x) + math.log10(x)),
        ("max(x, 1) + min(0,5) + abs(-x) + atan2(x, a)", 1 + x + math.atan2(x, a)),
        ("tanh(x) + asin(x) + exp(x)", math.tanh(x) + math.asin(x) + math.exp(x)),
        ("x_t + x(t) + x_{t}", 3 * x),
        ("(x - 1)^b", (x - 1) ** 3),
    ],
)
def test_expressions(typed, value):
    model = pn.parse_model(f"dx = ({typed}) dt\nx(0) = 0.5\na = 2\nb = 3")
    assert at_the_test_point(model)[0] == pytest.approx([value], rel=1e-14)


@pytest.mark.parametrize(
    "equation, drift, diffusion",
    [
        ("dx = dW", 0, [1]),
        ("dx = 0", 0, [0]),
        ("dx = -x dt", -x, [0]),
        ("dx = a dW - x dt + dt - 0.5dW", 1 - x, [a - 0.5]),
        ("dx = dt*(a - x) + dW/b", a - x, [1 / b]),
        ("dx = (x dt - dB)/a", x / a, [-1 / a]),
        ("dx = -(x dt + t dW1) + dW_2", -x, [-t, 1]),
        ("dx_t = x_t/a dt + dW_t + dW", x / a, [2]),
        ("dx(t) = x(t) dt + dW(t) + dW_{1,t} + dW₁", x, [1, 2]),
        ("dx = r(1 - r) dt\nr = 2x", 2 * x * (1 - 2 * x), [0]),
        ("d x = f dt + g(t) dW\nf = c x\nc = a b\ng(t) = 1 + t", a * b * x, [1 + t]),
    ],
)
def test_terms(equation, drift, diffusion):
    mu, sigma = at_the_test_point(pn.parse_model(f"{equation}\nx(0) = 1\na = 2\nb = 3"))
    assert_allclose(mu, [drift])
    assert_allclose(sigma, [diffusion])


def test_the_same_name_is_the_same_noise_and_lines_come_in_any_order():
    model = pn.parse_model("y(1) = 2; t = 1..3\ndy = dW + 2 dB\nX(1) = 1\ndX = 3 dB # note")
    assert (model.names, model.x0.tolist(), model.t0, model.t1) == (("y", "X"), [2, 1], 1, 3)
    assert_array_equal(at_the_test_point(model)[1], [[1, 2], [0, 3]])


def test_names_that_other_systems_reserve_are_ordinary():
    names = ["gamma", "beta", "lambda", "E", "N", "T", "e", "d", "delta", "self", "values"]
    values = "".join(f"{name} = {i + 1}\n" for i, name in enumerate(names))
    model = pn.parse_model(f"dS = {' '.join(names)} dt\ndI = S I dt\nS(0)=1\nI(0)=1\n{values}")
    assert_allclose(at_the_test_point(model)[0], [math.factorial(len(names)), x * x])
    assert model.with_params(**{"lambda": 0, "self": 0}).params["lambda"] == 0


def test_greek_letters():
    model = pn.parse_model("dθ_t = κ(µ − θ_t)dt + σdW_t\nθ_0 = 1\nκ = 2\nμ = 3\nσ = 0.5")
    mu, sigma = at_the_test_point(model)
    assert (model.names, model.x0, mu, sigma) == (("θ",), 1, 2 * (3 - x), 0.5)


def test_the_start_and_the_span_follow_their_parameters():
    model = pn.parse_model("dx = dW\nx(0) = 2c\nt = 0 .. T\nT = 5\nc = 1").with_params(T=7, c=3)
    assert (model.x0, model.t1) == (6, 7)


def test_a_norm_has_a_slope_at_the_origin():
    drag = "dx = -x sqrt(x^2 + y^2) dt + dW\ndy = -y (x² + y²)^0.5 dt\nx(0) = 0\ny(0) = 0"
    solver = pn.Solver("mixture", "ekf1")
    assert np.isfinite(pn.solve(pn.parse_model(drag), solver, 8).cov).all()


def test_twenty_coordinates():
    lines = [f"dx{i} = (x{(i + 1) % 20} - x{i}) dt + 0.1 dW{i}\nx{i}(0) = {i}" for i in range(20)]
    model = pn.parse_model("\n".join(lines))
    brownian = pn.sample_brownian(model, 64)
    solution = pn.solve(model, pn.Solver("mixture", "ekf1"), brownian=brownian)
    assert solution.mean[0, -1].sum() == pytest.approx(190 + 0.1 * brownian.B.sum(), abs=1e-3)


CLEAN = "# Café\ndx = -k·x² dt + 0.5 dW\nx(0) = 1\nk = 2\n"
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "UTF-16 little-endian, no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252 and CRLF": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "UTF-8 with a stray Windows byte": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form, tmp_path):
    (tmp_path / "model.sde").write_bytes(SAVED[form])
    model = pn.read_model(tmp_path / "model.sde")
    assert model.reading.title == "Café"
    assert at_the_test_point(model) == (pytest.approx([-2 * x**2]), 0.5)


@pytest.mark.parametrize("span", ["", "t = 0 .. 3  # long\n"])
def test_current_values_are_written_back_and_the_rest_is_kept(span):
    text = f"# Mine\ndx = -k x dt + s dW\nx(0) = 1\n{span}k = 8/3; s = 1 # noise\nc = 1/3\n"
    changed = pn.parse_model(text).with_params(k=0.1, s=-1e-9).with_span(1, 2)
    written = current_text(changed)
    again = pn.parse_model(written)
    assert (again.params, again.t0, again.t1) == (changed.params, 1, 2)
    assert "k = 0.1; s = -1e-09 # noise\nc = 1/3" in written
    assert current_text(pn.parse_model(text)) == text


@pytest.mark.parametrize(
    "typed, shown",
    [
        ("(a - x)/eps dt", r"\frac{a - x}{\varepsilon}\,\mathrm{d}t"),
        ("-x*2/3 dt - dW_2", r"- \frac{2 x}{3}\,\mathrm{d}t - \,\mathrm{d}W_{2}"),
        ("(a - (1 - x)) dt", r"\left(a - \left(1 - x\right)\right)"),
        ("(-x)^2 (x^2)^3 dt", r"\left(- x\right)^{2} \left(x^{2}\right)^{3}"),
        ("2*3*local dt", r"2 \cdot 3\,\mathrm{local}"),
        ("a local x dt", r"a\,\mathrm{local}\,x"),
        ("(x - x + 1e-5) dt", r"x - x + 10^{-5}"),
    ],
)
def test_typesetting_shows_what_was_typed(typed, shown):
    assert shown in latex(pn.parse_model(f"dx = {typed}\nx(0) = 1\na = 1\neps = 1\nlocal = 1"))
