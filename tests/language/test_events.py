"""These tests cover the `when` lines of a typed model."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.language.resolve.blanks import blanks_in
from pnsde_core.language.show.typeset import latex
from pnsde_core.language.show.writing import current_text
from pnsde_core.models.sde import functions_of

STORED = Path(__file__).parents[1] / "stored"
BASE = "dx = dW; dy = -k y dt; x(0) = 1; y(0) = 2; k = 3; r = x y; f(u) = u^2\n"
X, Y, T = 0.3, 0.7, 0.4


def outcomes(model, state, t):
    """Return each event's level, and its new state or None."""
    at = np.array(state, float), t, model.params
    return [
        (float(event.level(*at)[0]), event.reset and event.reset(*at).tolist())
        for event in functions_of(model).events
    ]


@pytest.mark.parametrize(
    "line, name, level, reset",
    [
        ("when x < 0: stop", "x < 0", -X, None),
        ("When  x>=k :Stop.", "x >= k", X - 3, None),
        ("when x<-1: x=-x", "x < -1", -1 - X, [-X, Y]),
        ("when (x ≥ 2t): x = y, y = x", "x ≥ 2t", X - 2 * T, [Y, X]),
        ("when (x + 1) ⩽ (y): y := max(y, kx)", "(x + 1) ≤ (y)", Y - X - 1, [X, 3 * X]),
        ("when r > f(t): y(t) = f'(x_t) + r", "r > f(t)", X * Y - T**2, [X, 2 * X + X * Y]),
        ("when t > 1: x = x + 1  # A kick", "t > 1", T - 1, [X + 1, Y]),
        (r"\text{when } |x| \geq \frac{k}{2}: x \gets 0", "abs(x) ≥ (k/2)", X - 1.5, [0, Y]),
        (r"$\text{when}\ x \lt y \colon \text{stop}$", "x < y", Y - X, None),
        ("c = 2, when x > c: x = 0, y = c", "x > c", X - 2, [0, 2]),
        ("when x > c: x = 0; c = 2", "x > c", X - 2, [0, Y]),
        ("when stop > when or: x = stop; stop = y; when = 2; or = 4", None, Y - 8, [Y, Y]),
    ],
)
def test_a_when_line_gives_a_level_and_a_reset(line, name, level, reset):
    model = pn.parse_model(BASE + line)
    ((got_level, got_reset),) = outcomes(model, [X, Y], T)
    assert got_level == pytest.approx(level)
    assert got_reset == (reset and pytest.approx(reset))
    assert name in (None, model.events[0].name)


def test_a_stop_may_have_conditions_joined_by_or():
    model = pn.parse_model(BASE + "when (x < 0) or x > k: stop")
    assert [event.name for event in model.events] == ["x < 0", "x > k"]
    assert outcomes(model, [X, Y], T) == [(-X, None), (X - 3, None)]


@pytest.mark.parametrize("velocity", ["x'", "ẋ", "dx/dt", r"\dot{x}"])
def test_an_equation_of_second_order_can_reset_its_velocity(velocity):
    text = f"x'' = -9.81 + xi; x(0) = 1; x'(0) = 0\nwhen x < 0: {velocity} = -0.5 {velocity}"
    assert outcomes(pn.parse_model(text), [X, Y], T) == [(-X, [X, -Y / 2])]


def test_equal_equations_have_equal_events_that_jax_can_differentiate():
    one = pn.parse_model(BASE + "when x^2 > k: y = k x y")
    other = pn.parse_model("when k<x^2 : y=k*x*y\n" + BASE).with_params(k=5)
    assert hash(functions_of(one)) == hash(functions_of(other))
    assert functions_of(pickle.loads(pickle.dumps(one))) == functions_of(other)
    assert functions_of(one) != functions_of(pn.parse_model(BASE + "when x^2 > k: stop"))
    (event,), at = functions_of(other).events, (np.array([X, Y]), T, other.params)
    assert_allclose(jax.jit(jax.jacfwd(event.level))(*at), [[2 * X, 0]])
    assert_allclose(jax.jit(jax.jacfwd(event.reset))(*at), [[1, 0], [5 * Y, 5 * X]])


def test_events_stay_when_the_drift_is_replaced_by_a_function():
    model = pn.load_model("integrate-and-fire")
    model.drift = lambda x, t, params: -x
    assert outcomes(model, [X], T) == [(X - 1, [0])]


def test_names_that_only_events_use_are_asked_for_and_written_back():
    text = "dv = dW; v(0) = 0\nwhen v > theta: v = c + g(v)  # A spike\n"
    assert blanks_in(text) == ["theta", "c", "g(v)"]
    model = pn.parse_model(text + "theta = 1; c = 0; g(u) = u/2").with_params(theta=2, c=-1)
    assert current_text(model) == text + "theta = 2; c = -1; g(u) = u/2"
    assert outcomes(model, [X], T) == [(X - 2, [X / 2 - 1])]


def test_the_built_in_models_have_their_events():
    assert outcomes(pn.load_model("integrate-and-fire"), [X], T) == [(X - 1, [0])]
    assert outcomes(pn.load_model("decision"), [X], T) == [(X - 1, None), (-1 - X, None)]


def test_a_stored_model_with_events_keeps_its_meaning_and_is_typeset_with_them():
    model = pn.read_model(STORED / "model-format-1-events.sde")
    expected = [
        (-95, [-60, -5, 1, -2]),
        (-1, [-65, -13, 1, 1.8]),
        (-17, [-13, -65, 1, -2]),
        (-37, None),
        (-148, None),
    ]
    assert outcomes(model, model.x0, 2.0) == expected
    numbers = "\n".join(model.reading.text.splitlines()[-3:])
    assert outcomes(pn.parse_model(f"{latex(model)}\n{numbers}"), model.x0, 2.0) == expected


@pytest.mark.parametrize(
    "file, names, start, span, drift",
    [
        ("keywords", ("x", "count"), [1, 4], (2, 3), [(3 + 35 + 11 + 6 * 4 + 2) / 2, 15]),
        ("keyword-coordinates", ("when", "time"), [1, 5], (0, 1), [2 - 5, 3 - 4]),
    ],
)
def test_stored_models_may_use_the_words_of_events_as_names(file, names, start, span, drift):
    model = pn.read_model(STORED / f"model-format-1-{file}.sde")
    assert (model.names, model.x0.tolist(), (model.t0, model.t1)) == (names, start, span)
    assert model.events == ()
    assert_allclose(model.drift(model.x0, 2.0, model.params), drift)


@pytest.mark.parametrize(
    "line, column, message",
    [
        ("when x < 0 stop", 11, "colon is missing"),
        ("when x < 0 x = -x", 11, "colon is missing"),
        ("when x < 0, x = -x", 11, "colon is missing"),
        ("when x < 0 then stop", 11, "colon is missing"),
        ("when x = 0 stop", 11, "colon is missing"),
        ("when x < 0: stop: stop", 17, "one colon"),
        ("if x < 0: stop", 1, "starts with “when”, not “if”"),
        ("if x < 0 then x = 0", 1, "starts with “when”"),
        ("when x = 0: stop", 8, "from one side"),
        ("when x == 0: stop", 8, "from one side"),
        ("when x != 0: stop", 8, "from one side"),
        ("when x: stop", 6, "compares two formulas"),
        ("when: stop", 5, "compares two formulas"),
        ("when x <: stop", 8, "a formula on each side"),
        ("when x < 0 or: stop", 14, "compares two formulas"),
        ("when x < 0 and y > 1: stop", 12, "min(a, b) > 0"),
        (r"when x < 0 \text{ and } y > 1: stop", 27, "min(a, b) > 0"),
        ("when 0 < x < 1: stop", 12, "one comparison"),
        ("when not x < 0: stop", 6, "Turn the comparison round"),
        ("when x < 0 or x > 1: x = 0", 12, "a when line for each"),
        ("when k > 1: stop", 6, "neither the state nor t"),
        ("when log(x - 1) > 1: stop", 6, "not finite at the start"),
        ("when x < 0:", 12, "Write stop here"),
        ("when x < 0: halt", 13, "Write stop here"),
        ("when x < 0: x = 0, stop", 20, "either stops the path or resets it"),
        ("when x < 0: k = 1", 13, "dk = 0 dt"),
        ("when x < 0: r = 1", 13, "only a coordinate (x, y)"),
        ("when x < 0: t = 0", 13, "the time go on"),
        ("when x < 0: dx = 0", 13, "The equations and the time go on"),
        ("when x < 0: x' = 0", 13, "second order"),
        ("when x < 0: x(0) = 1", 13, "bare name"),
        ("when x < 0: x = 0, x_t = 1", 20, "x is set twice"),
        ("when x < 0: x = 0 y = 1", 21, "Put a comma"),
        ("when x < 0: x = 0 and y = 1", 25, "Put a comma"),
        ("when x < 0: x = 0,5", 18, "decimal comma"),
        ("when x < 0: x =", 15, "a value after"),
        ("when x < 0: x = 1 +", 20, "ends too early"),
        ("when x < 0: y += 1", 15, "y = y + …"),
        ("when x < 0: x = 0; y = y + 1", 20, "A semicolon ends the event"),
        ("when x < 0: x = 0; k = 1", 20, "A semicolon ends the event"),
        ("when x < 0: x = 0; spiked = 1", 20, "A semicolon ends the event"),
        ("when x < n: x = 0; n = n + 1", 20, "A semicolon ends the event"),
        ("when x < 0: x = 0; y' = 0", 20, "A semicolon ends the event"),
        ("when x < 0: x = dW", 17, "cannot use dW"),
        ("when x + dt < 0: stop", 10, "cannot use dt"),
        ("dz = I; z(0) = 0; I = 2 dW2; when x > I: stop", 39, "cannot use dW2"),
        ("when x > kk: stop", 10, "Unknown name kk"),
        ("when x(t - 1) > 0: stop", 6, "delays are not supported"),
        ("when x > 1/2k: stop", 11, "unclear what this divides by"),
        ("x < 0: stop", 3, "when x < 0: stop"),
        ("dz = (x > 0) dt", 9, "write a switch with sign"),
        ("y = 0; when x < 0: x = 0", 1, "put this on the when line"),
    ],
)
def test_a_mistake_in_an_event_is_placed_and_has_a_remedy(line, column, message):
    with pytest.raises(pn.ModelError) as caught:
        pn.parse_model(BASE + line)
    assert message in caught.value.reason
    assert (caught.value.line, caught.value.column) == (2, column)


@pytest.mark.parametrize("span", ["0 ≤ t ≤ 2", "0 < t < 2", "when ≤ t ≤ 2; when = 0"])
def test_a_span_written_with_comparisons_is_no_event(span):
    model = pn.parse_model(BASE + span)
    assert (model.t0, model.t1, model.events) == (0, 2, ())


def test_the_number_of_events_is_limited():
    with pytest.raises(pn.ModelError, match="51 events, past the limit of 50"):
        pn.parse_model(BASE + "when x > 2: stop\n" * 51)
