"""These tests cover how a question is read: its statistics, its bounds and its errors."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.compiler import levels
from pnsde_core.language.errors import excerpt
from pnsde_core.language.question import statistics as s
from pnsde_core.language.question.reading import read_question

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MODEL = pn.parse_model(
    """
    dx = -k x dt + sigma dW; dS = r S dt + S dW2 + I; x(1) = 0; S(1) = 100; t = 1 .. T
    k = 2; sigma = 1; r = 0.05; K = 100; T = 10; theta = 1; half = K/2
    U = x^2; f(t) = x t; g(t) = 3t; V(u) = u^4; I = 0.1 dW3
    when x > theta: x = 0
    when S < 1 or S > 300: stop
    """
)
X, S, TIME, INF = 0.25, 80.0, 4.0, np.inf


def described(part, model=MODEL, state=(X, S)):
    """Return a statistic as plain data, with each formula's value at one point."""

    def value(formula):
        return round(float(formula(np.array(state), TIME, model.params)), 12)

    match part:
        case s.Comparison(level, is_strict):
            return value(level), ">" if is_strict else ">="
        case s.AllOf(parts) | s.AnyOf(parts):
            return type(part), *map(described, parts)
        case s.Ever(condition) | s.FirstTime(condition):
            return type(part), described(condition, model, state)
        case s.ValueAt(formula, time):
            return s.ValueAt, value(formula), value(time)
        case s.Count(event):
            return s.Count, event
    return type(part), value(part.formula)


def bounds(text, *intervals, model=MODEL):
    """Return a question's bounds on one path, from each statistic's value or interval."""
    ends = np.array([np.broadcast_to(each, 2) for each in intervals], float)
    low, high = read_question(model, text).bounds(model, ends[:, :1], ends[:, 1:])
    return low.item(), high.item()


@pytest.mark.parametrize(
    "text, statistics, values, result",
    [
        ("x^2 + kx + t", [(s.Final, X), (s.Final, TIME)], [3, 5], 20),
        ("U/σ + V'(x) + ∂U/∂x", [(s.Final, X**2), (s.Final, X)], [7, 2], 43),
        ("x(1 - x) + S (K - 1)", [(s.Final, X), (s.Final, S)], [3, 1], 93),
        ("x(2.5)^2 - x(2.5)", [(s.ValueAt, X, 2.5)], [3], 6),
        ("U(T/2) + S(t = T - 1)", [(s.ValueAt, X**2, 5), (s.ValueAt, S, 9)], [1, 2], 3),
        ("f(2) g(20)", [(s.ValueAt, X * TIME, 2)], [2], 120),
        ("max(x) - min(2x)", [(s.Largest, X), (s.Largest, -2 * X)], [1, 3], 4),
        ("max(max(x), 0)", [(s.Largest, X)], [-1], 0),
        ("integral(V(2x) t)", [(s.Integral, 0.25)], [3], 3),
        ("mean(t)", [(s.Integral, TIME), (s.Final, TIME)], [6, 4], 2),
        ("integral(0 < x < 1 and not S > 90)", [(s.Integral, 1)], [3], 3),
        ("integral(x > 1 or S > 90)", [(s.Integral, 0)], [3], 3),
        ("count(x > 1) + count(1 < x) + count(2x >= 2theta)", [(s.Count, 0)], [2], 6),
        ("count(S > 300 or S < 1)", [(s.Count, 2), (s.Count, 1)], [1, 0], 1),
        (
            "time(not (x > 1 or S <= half))",
            [(s.FirstTime, (s.AllOf, (0.75, ">="), (30, ">")))],
            [3],
            3,
        ),
        (
            "exp(-r) max(S - 70, 0) (min(S) > 60)",
            [(s.Final, S), (s.Ever, (-20, ">="))],
            [75, 0],
            5 * np.exp(-0.05),
        ),
        ("x(max(x) > 1)", [(s.Final, X), (s.Ever, (-0.75, ">"))], [3, 1], 3),
    ],
)
def test_a_number_is_split_into_statistics_and_put_together_again(text, statistics, values, result):
    question = read_question(MODEL, text)
    assert list(map(described, question.statistics)) == statistics
    assert bounds(text, *values) == pytest.approx((result, result))
    assert not question.is_probability


def holds(condition, state):
    """Evaluate a condition at a state."""
    if isinstance(condition, s.Comparison):
        level = condition.level.in_numpy(state, TIME, MODEL.params)
        return level > 0 if condition.is_strict else level >= 0
    return (all if isinstance(condition, s.AllOf) else any)(
        holds(c, state) for c in condition.parts
    )


@pytest.mark.parametrize(
    "form",
    ["{e}(x) {c} 1", "half/50 {c} {e}(x)", "3 - 2*{e}(x) {c} 1", "-{e}(x)/-2 {c} 0.5"],
)
def test_an_extreme_that_is_compared_is_a_level(form):
    """Python's own max and min judge it, on paths that stay below, touch and pass the level."""
    paths = list(itertools.combinations_with_replacement([0.0, 1.0, 2.0], 2))
    for extreme, sign in itertools.product(["max", "min"], ["<", "<=", ">", ">="]):
        text = form.format(e=extreme, c=sign)
        question = read_question(MODEL, text)
        (statistic,) = question.statistics
        assert isinstance(statistic, s.Ever) and question.is_probability
        ever = [[any(holds(statistic.condition, (x, S)) for x in path) for path in paths]]
        expected = [eval(text, {"x": path, "half": 50}) for path in paths]  # noqa: S307
        assert question.bounds(MODEL, ever, ever)[0].tolist() == expected


def test_the_extreme_of_a_condition_is_a_level_too():
    for one, other in [("max(x > 1)", "max(x) > 1"), ("min(x > 1)", r"$\min(x) \gt 1$")]:
        assert read_question(MODEL, one).statistics == read_question(MODEL, other).statistics
        assert bounds(one, 1) == bounds(other, 1) and read_question(MODEL, one).is_probability
    # These sides are not constant, or could change their sign with a parameter.
    for text in ["max(x) > t", "max(x) > x", "k max(x) > 1"]:
        assert isinstance(read_question(MODEL, text).statistics[0], s.Largest)


@pytest.mark.parametrize(
    "text, intervals, expected",
    [
        ("time(x > 1) < 5", [(10, INF)], (0, 0)),
        ("time(x > 1) <= T", [(10, INF)], (0, 0)),
        ("time(x > 1) <= T", [10], (1, 1)),
        ("time(x > 1) < 11", [(10, INF)], (0, 1)),
        ("exp(-time(x > 1))", [(10, INF)], (0, np.exp(-10))),
        ("min(time(x > 1), 3)", [(10, INF)], (3, 3)),
        ("1/time(x > 1)", [(10, INF)], (0, 0.1)),
        ("time(x > 1)", [INF], (INF, INF)),
        ("time(x > 1) < time(x < -1)", [2, INF], (1, 1)),
        ("time(x > 1) - time(x < -1)", [INF, INF], (-INF, INF)),
        ("(x > 0) time(x > 1)", [-1, INF], (0, 0)),
        ("x (max(x) > 1)", [(-INF, INF), 0], (0, 0)),
        ("x^2 + abs(x)", [(-INF, INF)], (0, INF)),
        ("x > 0 or max(x) > 1", [(-INF, INF), 1], (1, 1)),
        (r"x > 0 \text{ and } \max(x) > 1", [(-INF, INF), 1], (0, 1)),
        ("count(x > 1) == 0", [(1, INF)], (0, 0)),
        ("count(x > 1) != k", [(1, INF)], (0, 1)),
        ("log(x)", [-1], (-INF, INF)),
        ("sqrt(x) > 1", [-1], (0, 1)),
        ("(x > 0) log(x)", [-1], (0, 0)),
        ("x > 0 and log(x) < 1", [-1], (0, 0)),
        ("x", [np.nan], (-INF, INF)),
        ("x/(exp(x) - 1)", [0], (1, 1)),
    ],
)
def test_bounds_say_what_is_known(text, intervals, expected):
    assert bounds(text, *intervals) == expected


FORMULAS = st.recursive(
    st.sampled_from("x S t k 0 1 0.5".split()),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            "({}+{}) ({}-{}) ({})*({}) ({})/({}) ({})^({}) ({})^2 ({})^3 ({})^(-2) sqrt({}) "
            "log({}) exp({}) sin({}) tan({}) cosh({}) abs({}) acos({}) floor({}) max({},{}) "
            "atan2({},{}) ({}<{}) ({}>={}) (¬{0}<1∨{1}>0) (sign({})==floor({}))".split()
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=120)
@given(FORMULAS)
def test_bounds_hold_every_value_that_the_statistics_allow(text):
    try:
        question = read_question(MODEL, text)
    except pn.ModelError:
        return
    grid = [-INF, -3, -1, -0.5, 0, 0.5, 1, 2, 3, INF]
    shape = 3, len(question.statistics), 500
    low, point, high = np.sort(np.random.default_rng(0).choice(grid, shape), axis=0)
    (least, largest), (one, other) = (
        question.bounds(MODEL, low, high),
        question.bounds(MODEL, point, point),
    )
    assert (least <= largest).all()
    is_known = (one == other) & np.isfinite(point).all(axis=0) & np.isfinite(one)
    assert ((least <= one) & (one <= largest))[is_known].all()


def test_a_question_follows_the_parameters_and_the_span_that_it_is_given():
    question, ones = read_question(MODEL, "half mean(x) + x(T/2)"), np.ones((3, 1))
    changed = MODEL.with_params(K=10).with_span(-1, 6)
    for high in (ones, ones + np.array([[0], [0], [1]])):
        assert question.bounds(changed, ones, high)[0] == 5 / 2 + 1
    with pytest.raises(pn.ModelError, match=r"column 16: .*t = 5, outside the time span 1 .. 4"):
        question.bounds(MODEL.with_span(1, 4), ones, ones)


def test_equal_questions_have_equal_statistics():
    one = read_question(MODEL, "time(x > k) + mean(U > 1)")
    other = read_question(MODEL.with_params(k=5), "time( k<x )+mean(U>1)")
    assert hash(one.statistics) == hash(other.statistics) and one.statistics == other.statistics
    assert pickle.loads(pickle.dumps(one)) == one


def test_the_compiler_sees_each_jump_of_an_indicator():
    formula = read_question(MODEL, "integral(x > 1 or not S < 90)").statistics[0].formula
    found = levels.jumps(lambda x: formula(x, TIME, MODEL.params), jnp.array([X, S]))
    assert [float(level.value) for level in found] == [X - 1, S - 90]
    assert_allclose(jax.jit(jax.grad(formula))(np.array([X, S]), TIME, MODEL.params), 0)


def test_a_coded_model_lends_its_names_and_its_events():
    model = pn.SDE(
        lambda x, t, p: -x,
        lambda t, p: jnp.eye(2),
        [0.0, 0.0],
        params={"theta": 1.5, "a": 2.0, "e": np.ones(2), "x1": 7.0},
        events=[
            pn.Event(lambda x, t, p: x[1] - p["theta"], name="other"),
            pn.Event(lambda x, t, p: (x[0] - p["theta"]) / 10, lambda x, t, p: 0 * x, name="spike"),
        ],
    )
    text = "count(x1 > θ) + count(1.5 < x1) + a integral(a x1 x2) + e"
    statistics = read_question(model, text).statistics
    assert [described(each, model) for each in statistics] == [(s.Count, 1), (s.Integral, 40)]
    assert bounds(text, 1, 3, model=model.with_params(a=5)) == (17 + np.e,) * 2
    with pytest.raises(pn.ModelError, match="Count one of these: other; spike"):
        read_question(model, "count(x1 > 1.5001)")
    with pytest.raises(pn.ModelError, match=r"The model's names are x1, x2, theta, a. Use"):
        read_question(model, "x[0]")


def test_events_that_agree_for_now_are_told_apart_by_their_names():
    model = pn.parse_model("dx = dW; x(0) = 0; a = 1; b = 1\nwhen x > a: x = 0\nwhen x > b: stop")
    assert read_question(model, "count(x > b)").statistics == (s.Count(1),)


def test_a_model_keeps_names_that_questions_use_too():
    model = pn.parse_model(
        "dx = dW; dcount = dt; x(0) = 0; count(0) = 0; mean = 3; time = 2; or = 5; P = 1; E = 1\n"
        "when x > 1: x = 0"
    )
    text = "mean(x) + mean + count(0.5) + count(x > 1) + time time(x > 1) + or"
    kinds = [s.Integral, s.Final, s.ValueAt, s.Count, s.FirstTime]
    assert list(map(type, read_question(model, text).statistics)) == kinds
    assert bounds(text, 1, 1, 1, 1, 1, model=model) == (13, 13)
    assert bounds("x > (or) ∨ x < 0", 4, model=model) == (0, 0)
    for text in ["x > 1 or x < 0", "mean (x)", "P(x > 1)", "E[x]"]:
        with pytest.raises(pn.ModelError, match=r"model's own name|name of the model"):
            read_question(model, text)


def test_a_question_is_typeset_as_it_was_understood():
    assert read_question(MODEL, "x(2)/σ (min(S) >= 90 or x < 0)").latex == (
        r"\frac{x\left(t = 2\right) \mathbf{1}\left[\min_t\left(S\right) \ge 90\ \text{or}\ "
        r"x < 0\right]}{\sigma}"
    )


@pytest.mark.parametrize(
    "text, column, message",
    [
        ("  # nothing", 1, "The question is empty"),
        ("2k", 1, "the same on every path"),
        ("x + max(k)", 5, "neither the state nor t"),
        ("x + max(3)", 5, "Give it a coordinate or t"),
        ("P(x > 1)", 1, "Write just the condition"),
        ("2 E[x]", 3, "always its mean over paths"),
        ("var(x)", 1, "(x - m)^2"),
        ("std(x)", 1, "(x - m)^2"),
        ("median(x)", 1, "share of paths"),
        ("S(end)", 3, "Write just S for its value at the end"),
        ("S_T", 1, "Write just S for its value at the end"),
        ("x_max", 1, "Did you mean max(x)"),
        ("2 sigm x", 3, "Did you mean sigma"),
        ("time(x > 1) < inf", 15, "max(x) > 1"),
        ("1 + x(11)", 5, "outside the time span 1 .. 10"),
        ("x(0)", 1, "outside the time span"),
        ("S(K - 1)", 1, "S(t = K - 1) for a time, or S*(K - 1)"),
        ("x (2)", 1, "x(2) for a time"),
        ("x[1]", 1, "an index"),
        ("x(t - 1)", 1, "another time"),
        ("x(t = S)", 1, "This time varies"),
        ("x(time(x > 1))", 1, "stop the path there"),
        ("time(max(x) > 1)", 6, "Leave it out, as in time(x > 1)"),
        ("mean(max(x))", 6, "Ask for max(…) alone"),
        ("max(integral(x))", 5, "dy = x dt"),
        ("max(x - x(1))", 9, "Move it outside"),
        ("time(x)", 1, "takes a condition"),
        ("2 time", 3, "t is when the path ends"),
        ("mean(x, 1)", 1, "one argument"),
        ("count(x > 2)", 7, "x > theta; S < 1; S > 300"),
        ("count(x < 1)", 7, "No event"),
        ("count(x > 1 and S > 1)", 13, "one comparison"),
        ("x == 1", 3, "other whole numbers"),
        ("count(x > 1) = 0.5", 14, "other whole numbers"),
        ("time(floor(x) == 1)", 15, "from one side"),
        ("x > 0 and 1", 7, "whole conditions"),
        ("0 < x > 1", 7, "A chain runs one way"),
        ("x => 1", 3, "= sign second"),
        ("x > 0, S > 1", 6, "one formula"),
        (r"x > 0 \quad S > 1", 7, "one formula"),
        ("x; S", 2, "one formula"),
        ("x > 0,5", 6, "decimal comma"),
        ("x > 0 && S > 1", 7, "Write “and”"),
        ("|x| > 1", 1, "abs(x)"),
        ("x > 1/2k", 6, "unclear what this divides by"),
        ("(x > 1", 7, "still open"),
        ("integral(x dt)", 12, "no limits and no dt"),
        (r"\int_0^1 x", 1, "integral(x^2)"),
        ("x + I", 5, "holds the noise dW3"),
        ("x" + " " * 1000, 1, "past the limit of 1,000"),
        (" + ".join(f"x({1 + k / 4:.2f})" for k in range(21)), 201, "at most 20"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_placed_in_the_question_and_has_a_remedy(text, column, message):
    with pytest.raises(pn.ModelError) as caught:
        read_question(MODEL, text)
    assert message in caught.value.reason
    assert (caught.value.line, caught.value.column) == (1, column)


def test_count_needs_an_event_and_a_question_must_be_text():
    model = pn.load_model("double-well")
    with pytest.raises(pn.ModelError, match="the model has none"):
        read_question(model, "count(x > 1)")
    with pytest.raises(ValueError, match="A question is text"):
        read_question(model, lambda path: path[-1])


TOKENS = st.sampled_from(
    r"x S t k U f g V I 0 2 2.5 x( f( V( max( min( mean( time( count( integral( ( ) ) ) [ , > < >= "
    r"= == and or not + - * / ^ ' (t) dt ∂U/∂x \quad \text{and} $ # ; :".split()
) | st.sampled_from(" \n")


@settings(max_examples=400)
@given(st.lists(TOKENS, max_size=10).map("".join) | st.text(max_size=8))
def test_any_text_gives_a_question_or_a_located_error(text):
    try:
        question = read_question(MODEL, text)
    except pn.ModelError as error:
        assert error.line <= len(text.replace("\r", "\n").split("\n"))
        assert excerpt(text, error).endswith("^")
    else:
        assert question.statistics and question.latex
