"""An equation that is copied from Wikipedia is read rightly, or refused with its true cause."""

import pytest

import pnsde_core as pn
from pnsde_core.language import unsupported
from pnsde_core.language.parse.left_sides import NO_EQUALS
from pnsde_core.language.resolve.blanks import blanks_in, filled
from pnsde_core.language.show.writing import current_text
from tests.language.test_pasting import coefficients

OU = r"dx_{t}=-\theta \,x_{t}\,dt+\sigma \,dW_{t}"
RENDERED = "d x t = − θ x t d t + σ d W t"
HESTON = (
    r"{\begin{aligned}dS_{t}&=\mu S_{t}\,dt+{\sqrt {\nu _{t}}}S_{t}\,dW_{t}^{S},\\d\nu _{t}&="
    r"\kappa (\theta -\nu _{t})\,dt+\xi {\sqrt {\nu _{t}}}\,dW_{t}^{\nu }.\end{aligned}}"
)
PLAIN_HESTON = "dS = μ S dt + sqrt(ν) S dW1; dν = κ*(θ - ν) dt + ξ sqrt(ν) dW2"


def copied(formula):
    return rf"{{\displaystyle {formula}}}"


def assert_same_model(text, plain):
    """Check that both texts ask for the same numbers, and are one model once they have them."""
    blanks = sorted(blanks_in(plain))
    assert sorted(blanks_in(text)) == blanks
    answers = {left: str(k + 1.5) for k, left in enumerate(blanks)}
    model, expected = (pn.parse_model(filled(each, answers)) for each in (text, plain))
    for got, wanted in zip(*(coefficients(m, m.x0) for m in (model, expected)), strict=True):
        assert got == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    "formula, plain",
    [
        (OU, "dx = -θ x dt + σ dW"),
        (r"{\frac {dx_{t}}{dt}}=-\theta \,x_{t}+\sigma \,\eta (t)", "dx = -θ x dt + σ dW"),
        (r"dS_{t}=\mu S_{t}\,dt+\sigma S_{t}\,dW_{t}\,.", "dS = μ S dt + σ S dW"),
        (r"{\frac {dS_{t}}{S_{t}}}=\mu \,dt+\sigma \,dW_{t}", "dS = μ S dt + σ S dW"),
        (r"dr_{t}=a(b-r_{t})\,dt+c{\sqrt {r_{t}}}\,dW_{t},", "dr = a*(b - r) dt + c sqrt(r) dW"),
        (HESTON, PLAIN_HESTON),
        (r"m{\ddot {x}}=-k{\dot {x}}+{\sqrt {2D}}\,\xi (t)", "m x'' = -k x' + sqrt(2 D) xi"),
        (r"m{\frac {\mathrm {d} v}{\mathrm {d} t}}=-v+\eta \left(t\right).", "m v' = -v + xi"),
        (r"dx=\exp {\bigl (}-x{\bigr )}\,dt+dW", "dx = exp(-x) dt + dW"),
        (r"dx_{t}=kx_{t}^{}\,dW_{t}", "dx = k x dW"),
        (r"{\rm {d}}x=k{\bar {x}}{\text{d}}t+{\big (}1+x{\big )}dW", "dx = k x_bar dt + (1+x) dW"),
        (r"dx=\sin {\sqrt {x}}\,dt+{\sqrt[{3}]{x}}^{2}dW", "dx = sin(sqrt(x)) dt + x^(2/3) dW"),
        (r"\left\{{\begin{array}{l}dx=v\,dt\\dv=dW\end{array}}\right.", "dx = v dt; dv = dW"),
        (r"dX_{t}=\mu (X_{t})\,dt+\sigma (X_{t})\,dB_{t}", "dX = μ(X) dt + σ(X) dW"),
    ],
)
def test_formulas(formula, plain):
    assert_same_model(copied(formula), plain)


@pytest.mark.parametrize(
    "text",
    [
        rf"{{\textstyle {OU}}}.",
        f"${copied(OU)}$",
        f':<math display="block">{OU}</math>',
        f"{RENDERED} {copied(OU)},",
        f"𝑑𝑥𝑡=−𝜃𝑥𝑡𝑑𝑡+𝜎𝑑𝑊𝑡{copied(OU)}",
        "\n  ".join([*RENDERED.split(), copied(OU)]),
        f"{RENDERED} {copied(OU)} {copied(OU)}",
        copied(OU) + OU,
    ],
)
def test_what_a_browser_adds(text):
    assert_same_model(text, "dx = -θ x dt + σ dW")


def test_a_system_with_or_without_its_wrapper():
    rendered = "d S t = μ S t d t + ν t S t d W t S , d ν t = κ ( θ − ν t ) d t + ξ ν t d W t ν ."
    assert_same_model(f"{rendered} {copied(HESTON)}", PLAIN_HESTON)
    assert_same_model(HESTON, PLAIN_HESTON)


def test_derivatives_without_the_wrapper():
    assert_same_model(r"m{\ddot {x}}=-k{\frac {dx}{dt}}+\xi (t)", "m x'' = -k x' + xi")


def test_a_statement_with_the_same_letters_is_not_taken_for_the_rendered_formula():
    assert_same_model("dx = y dt\n" + copied(r"dy=x\,dt"), "dx = y dt; dy = x dt")


def test_braces_inside_a_statement_stay_brackets():
    assert_same_model(r"dx = 2{\displaystyle 1+x} dt + dW", "dx = (2 + 2x) dt + dW")


def test_a_new_value_is_written_into_the_copy():
    text = f"{RENDERED} {copied(OU)}\nθ = 1; x(0) = 0\nσ 2 {copied('σ=2')}"
    model = pn.parse_model(text).with_params(σ=3)
    assert pn.parse_model(current_text(model)).params == {"θ": 1, "σ": 3}


@pytest.mark.parametrize(
    "text, reason",
    [
        (copied(r"m{\frac {d\mathbf {v} }{dt}}=-\mathbf {v}"), unsupported.VECTOR),
        (copied(r"X_{t}=\int _{0}^{t}\mu (X_{u},u)du"), unsupported.INTEGRAL),
        (copied(r"dS_{t}^{i}=\mu _{i}S_{t}^{i}\,dt+dW_{t}^{i},"), unsupported.INDEX),
        (f"It is defined by {copied(OU)}", NO_EQUALS),
        (copied(OU)[:-10], "never closed"),
        ("dX = mu(X, t) dt; mu = 1", "defined with none"),
        ("dX = X(X, t) dt", "takes no arguments"),
        ("dx = k(1,5 - x) dt", "decimal comma"),
        ("dx = k (x, 1) dt; x(0) = 1", "k(u1, u2) = …"),
        (copied(r"{dx \over dt}=-x"), r"Write \frac{a}{b}"),
        (copied(r"dP=rP\left(1-P\right)dt") + "\nP(0) = 1", "give r a value"),
        ("dx = Max(x, 0) dt; x(0) = 1", "Did you mean max?"),
        ("dx = -(x, 1) dt", unsupported.VECTOR),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(pn.ModelError) as raised:
        pn.parse_model(text)
    assert reason in raised.value.reason


@pytest.mark.parametrize(
    "text",
    [
        r"dX_t = \mu(X_t, t) dt + \sigma(t, X_t) dW_t",
        copied(r"\mathrm {d} X_{t}=\mu (X_{t},t)\,\mathrm {d} t+\sigma (t,X_{t})\,dB_{t},"),
    ],
)
def test_the_general_equation_asks_for_its_functions(text):
    with pytest.raises(pn.ModelError, match=r"Unknown name μ.*μ\(X, t\) =") as raised:
        pn.parse_model(text)
    assert text[raised.value.column - 1 :].startswith(r"\mu")
    answers = {"μ(X, t)": "t - X", "σ(t, X)": "2 X + t", "X(0)": "1"}
    assert blanks_in(text) == list(answers)
    assert_same_model(filled(text, answers), "dX = (t - X) dt + (2 X + t) dW; X(0) = 1")
