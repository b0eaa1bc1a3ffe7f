"""These tests hold `ask` to closed forms, and to saying what it does not know."""

import json
import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import pnsde_core as pn
from pnsde_core.questions import findings
from pnsde_core.questions.examples import example_paths
from tests.cautions import may_warn, warns
from tests.evidence import exhaustive, statistical
from tests.questions.closed_forms import BROWNIAN, DECISION, KNOWN, NEURON, chance_to_reach, covers

FAST = "passage", "maximum", "decision", "decision time"
SLOW = "window", "integral", "barrier option", "decay"


@pytest.mark.parametrize(
    "name", [n if n in FAST else statistical(n) if n in SLOW else exhaustive(n) for n in KNOWN]
)
def test_an_answer_matches_its_closed_form(name):
    model, question, exact, accuracy = KNOWN[name]
    answer = pn.ask(model, question, accuracy=accuracy)
    # This is three standard errors, so that a sound change of the paths seldom fails it.
    assert abs(answer.value - exact) < 1.5 * answer.sampling_error + answer.step_error
    assert max(answer.upper - answer.value, answer.value - answer.lower) <= accuracy
    assert answer.passed and not answer.unknown


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", KNOWN)
def test_the_interval_covers_the_closed_form(name):
    """An interval that covers 95% holds it on fewer than 181 of 200 seeds once in 370 tries."""
    with may_warn(findings.HEAVY_TAIL):
        assert sum(covers(name, seed) for seed in range(200)) >= 181


def test_the_default_accuracy_and_the_cost_of_a_level():
    answer = pn.ask(BROWNIAN, "max(x) > 1")
    assert answer.accuracy == 0.005 and answer.upper - answer.lower <= 0.01
    assert answer.steps / len(answer.samples) < 40
    assert answer.is_probability and set(answer.samples) == {0, 1}


def test_a_path_that_starts_on_a_level_crosses_it_at_once():
    assert pn.ask(BROWNIAN.with_start([1.0]), "max(x) > 1").lower == 1


def test_the_least_noise_counts_as_noise():
    answer = pn.ask(BROWNIAN.with_params(s=1e-19), "x > 0", accuracy=0.03)
    assert answer.sampling_error > 0.01 and answer.value == pytest.approx(0.5, abs=0.04)


def test_a_question_sees_the_level_on_which_an_event_stopped_the_path():
    model = DECISION.with_params(sigma=0, mu=1).with_span(0, 4)
    assert pn.ask(model, "time(abs(x) > 1)").value == pytest.approx(1)


@pytest.mark.exhaustive
def test_a_pulse_in_the_question_is_found():
    answer = pn.ask(BROWNIAN, "max(x^2 exp(-(1e5 (t - 0.51))^2))", accuracy=0.03)
    assert answer.value == pytest.approx(0.51, abs=0.045)


@pytest.mark.statistical
def test_an_extreme_that_is_tiny_beside_the_range():
    """Back from the end, −log N has the drift −1.02, and so a maximum whose mean is σ² / 2.04."""
    answer = pn.ask(KNOWN["decay"].model.with_span(0, 20), "log(N / min(N))", accuracy=0.01)
    assert 0 < answer.lower < 0.2**2 / 2.04 < answer.upper


def test_a_mean_near_zero_aims_for_a_share_of_the_values_sizes():
    answer = pn.ask(BROWNIAN, "x")
    assert answer.accuracy == pytest.approx(0.01 * math.sqrt(2 / math.pi), rel=0.02)
    assert answer.passed and abs(answer.value) < 1.5 * answer.accuracy


@pytest.mark.parametrize("seed", [3, jax.random.key(3)])
def test_one_seed_gives_one_answer_and_more_paths_keep_the_first(seed):
    one, same, finer = (pn.ask(BROWNIAN, "x", accuracy=a, seed=seed) for a in (0.03, 0.03, 0.02))
    assert one.to_dict() == same.to_dict() != pn.ask(BROWNIAN, "x", accuracy=0.03).to_dict()
    assert_array_equal(finer.samples[: len(one.samples)], one.samples)
    assert json.loads(json.dumps(one.to_dict(), allow_nan=False))["value"] == one.value


def test_progress_gets_running_answers():
    seen = []
    answer = pn.ask(BROWNIAN, "x", accuracy=0.02, progress=lambda *given: seen.append(given))
    shares, running = zip(*seen, strict=True)
    assert len(seen) > 2 and list(shares) == sorted(shares) and shares[-2] < shares[-1] == 1
    assert running[-1] is answer and running[0].sampling_error > 5 * answer.sampling_error


def test_the_work_is_bounded():
    with warns(findings.INACCURATE):
        answer = pn.ask(BROWNIAN, "x", accuracy=1e-6, max_steps=100_000)
    assert 90_000 < answer.steps <= 105_000 and answer.lower < 0 < answer.upper


def test_answers_over_a_parameter_share_their_brownian_paths():
    table = pn.ask(BROWNIAN, "x^2", accuracy=1).over(s=[1, 2, 0.5])
    assert list(table.columns) == ["s", "value", "lower", "upper"]
    assert_allclose(table["value"] / table["s"] ** 2, table["value"][0], rtol=1e-9)


def test_paths_that_have_not_arrived_make_the_answer_a_bound():
    model = DECISION.with_span(0, 1)
    with warns(findings.UNKNOWN_PATHS) as said:
        answer = pn.ask(model, "time(abs(x) > 1)", accuracy=0.02)
    assert answer.is_bound and math.isnan(answer.value) and answer.upper == math.inf
    assert 0.6 < answer.lower < 2 * math.tanh(0.5) and "at least" in answer.sentence
    assert f"{answer.unknown:,} of" in said[findings.UNKNOWN_PATHS]
    longer = model.with_span(0, answer.findings["paths"].measured["longer_end"])
    assert pn.ask(longer, "time(abs(x) > 1)", accuracy=0.02).passed


@pytest.mark.statistical
def test_a_path_that_has_not_arrived_may_still_have_a_value():
    answer = pn.ask(BROWNIAN, "time(x > 1) < 0.25", accuracy=0.006)
    assert not answer.unknown and answer.value == pytest.approx(chance_to_reach(2), abs=0.009)
    answer = pn.ask(BROWNIAN.with_span(0, 20), "exp(-time(x > 1))", accuracy=0.01)
    assert answer.unknown and answer.findings["paths"].verdict == "note"
    assert answer.value == pytest.approx(math.exp(-math.sqrt(2)), abs=0.015)


@pytest.mark.statistical
def test_a_path_that_stops_elsewhere_never_arrives():
    with warns(findings.UNKNOWN_PATHS):
        answer = pn.ask(DECISION, "time(x > 1)")
    assert answer.lower == math.inf and answer.findings["paths"].measured["stopped"] > 400


def test_lost_paths_are_counted_on_either_side():
    model = pn.parse_model("dx = x^2 dt + dW; x(0) = 0; t = 0 .. 2")
    with warns(findings.UNKNOWN_PATHS):
        answer = pn.ask(model, "x > 0", accuracy=0.03)
    lost = answer.findings["paths"].measured["blew_up"] / len(answer.samples)
    least = np.nansum(answer.samples) / len(answer.samples)
    assert lost > 0.2 and answer.lower < least < least + lost < answer.upper


def test_an_undefined_value_is_not_dropped():
    with may_warn(findings.UNKNOWN_PATHS, findings.HEAVY_TAIL):
        answer = pn.ask(BROWNIAN, "log(x)")
    assert (answer.lower, answer.upper) == (-math.inf, math.inf) and not answer.passed


def test_what_was_never_seen_gets_an_upper_bound():
    answer = pn.ask(BROWNIAN, "x > 7")
    assert (answer.value, answer.lower) == (0, 0)
    assert (1 - answer.sampling_error) ** len(answer.samples) == pytest.approx(0.025)
    with warns(findings.NEVER_SEEN):
        assert pn.ask(BROWNIAN, "max(x - 7, 0)", max_steps=10**5).upper == math.inf
    silent = pn.ask(NEURON.with_span(0, 0.1), f"count({NEURON.events[0].name})")
    assert silent.value == 0 < silent.upper < 0.005
    with warns(findings.NEVER_SEEN):
        dear = pn.ask(silent.model, f"1000 {silent.question}", max_steps=10**5)
    assert (dear.lower, dear.upper) == (0, math.inf)


def test_a_few_paths_that_make_the_variance_are_warned_of():
    with warns(findings.HEAVY_TAIL):
        pn.ask(BROWNIAN, "exp(3 x)", accuracy=50)
    assert pn.ask(BROWNIAN, "exp(x / 2)").passed


@pytest.mark.exhaustive
def test_a_count_at_a_wall_is_warned_of():
    with warns(findings.COUNTLESS, findings.INACCURATE):
        pn.ask(KNOWN["sticky wall"].model, "count(x < 0)", max_steps=4 * 10**6)


@pytest.mark.statistical
def test_without_noise_the_interval_is_the_steps_error_alone():
    """A long oscillation errs the same way in every step, by far more than ε."""
    model = pn.parse_model("dx = v dt; dv = -x dt; x(0) = 0; v(0) = 1; t = 0 .. 100")
    answer = pn.ask(model, "max(x) + time(x < -0.5)")
    assert answer.sampling_error == 0 < answer.step_error < 1e-3
    assert answer.lower < 1 + 7 * math.pi / 6 < answer.upper


@pytest.mark.statistical
def test_a_round_answer_has_a_steps_error_too():
    """Both walks overshoot the level to the node at t = 1. A steady level would be timed."""
    model = pn.parse_model("dx = dt; x(0) = 0; t = 0 .. 4\nwhen x^2 > 0.9999^2: stop")
    answer = pn.ask(model, "t")
    assert answer.lower <= 0.9999 <= answer.upper < 1.01


@pytest.mark.statistical
def test_a_question_sees_a_reset_in_the_instant_of_a_stop():
    model = pn.parse_model(
        "dx = dW; dhit = 0 dt; x(0) = 0; hit(0) = 0\nwhen x > 1: hit = 1\nwhen x > 1: stop"
    )
    answer = pn.ask(model, "hit + max(hit) + (max(hit) > 0.5)", accuracy=0.1)
    assert set(answer.samples) == {0, 3}
    assert answer.value == pytest.approx(3 * chance_to_reach(1), abs=0.1)


@pytest.mark.parametrize(
    "question",
    [
        statistical("(time(c > 0) <= 2 p) + (time(c > 0) < 2 p)"),
        exhaustive("(t <= 2 p) + (t < 2 p)"),
    ],
)
def test_a_time_is_exactly_on_its_date(question):
    """A symmetric walk is first positive at its first step by 1/2, and at its second by 1/8."""
    model = pn.parse_model(
        "dx = dW; dc = 0 dt; dk = 0 dt; x(0) = 0; c(0) = -1; k(0) = 1; p = 0.3333333333333\n"
        "when t > k p: k = k + 1, c = x\nwhen c > 0: stop"
    )
    answer = pn.ask(model.with_span(0, 0.9), question, accuracy=0.03)
    assert answer.value == pytest.approx(5 / 8 + 1 / 2, abs=0.045)


@pytest.mark.statistical
def test_a_stop_on_a_date_is_on_that_date_in_any_formula():
    model = pn.parse_model("dx = dW; x(0) = 0; T = 1; t = 0 .. 3\nwhen t >= T: stop")
    for date in (1, 1 / 3):
        assert pn.ask(model.with_params(T=date), "ceil(t) + sqrt(T - t) <= 1").lower > 0.99
    answer = pn.ask(model, "t")
    assert answer.passed and 0.99 < answer.lower < answer.value == 1


@pytest.mark.statistical
def test_a_question_sees_the_doses_at_both_ends_of_the_span():
    model = pn.parse_model(
        "dx = 0.1 dW; dn = 0 dt; x(0) = 0; n(0) = 0; t = 0 .. 3\nwhen t >= n: x = x + 5, n = n + 3"
    )
    answer = pn.ask(model, "max(x) + 1e12 time(x > 2)", accuracy=0.1)
    assert answer.passed and answer.value == pytest.approx(10, abs=0.015)


@pytest.mark.parametrize("end", [1e9, 1e12])
def test_a_span_that_is_too_long_for_the_shortest_step_is_warned_of(end):
    with warns(findings.SPAN_TOO_LONG):
        pn.ask(DECISION.with_span(0, end), "t", accuracy=0.1)
    answer = pn.ask(DECISION.with_span(0, end / 1e7), "t", accuracy=0.1)
    assert answer.value == pytest.approx(KNOWN["decision time"].exact, abs=0.06)


@pytest.mark.exhaustive
def test_a_small_reset_has_a_finite_count():
    """Each harvest takes log 0.98 from log N, whose drift is 0.48."""
    model = pn.parse_model("dN = 0.5 N dt + 0.2 N dW; N(0) = 1; t = 0 .. 4\nwhen N > 2: N = 0.98 N")
    answer = pn.ask(model, "log(N) - log(0.98) count(N > 2)", accuracy=0.05)
    assert answer.passed and answer.value == pytest.approx(4 * 0.48, abs=0.03)


def test_a_count_must_name_an_event_for_each_value_of_a_parameter():
    answer = pn.ask(DECISION, "count(x > 1)", accuracy=0.1)
    with pytest.raises(pn.ModelError, match="x > a"):
        answer.over(a=[1, 2])


@pytest.mark.statistical
def test_a_coded_model_is_asked_in_its_own_names():
    stop = pn.Event(lambda x, t, p: x[0] - p["a"])
    model = pn.SDE(lambda x, t, p: 0.0, lambda t, p: 1.0, [0.0], params={"a": 1}, events=[stop])
    # A stopped martingale keeps its mean, and x² − t is one too.
    answer = pn.ask(model, "count(x > a) + x + x^2 - t", accuracy=0.03)
    assert answer.value == pytest.approx(2 * ndtr(-1), abs=0.045)


def test_example_paths_show_the_crossings_that_the_answer_counted():
    answer = pn.ask(DECISION, "x > 0", accuracy=0.05)
    for path, value in zip(example_paths(answer, range(8)), answer.samples, strict=False):
        assert path.value == value
        assert_allclose(path.x[path.crossings, 0], [2 * value - 1], atol=0.02)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pn.ask("decision", "x"), "Expected a model"),
        (lambda: pn.ask(BROWNIAN, "x", accuracy=0), "accuracy"),
        (lambda: pn.ask(BROWNIAN, "x", max_steps=5), "max_steps"),
        (lambda: pn.ask(BROWNIAN, "x", progress=True), "progress"),
        (lambda: pn.ask(BROWNIAN, "y"), "column 1: .*y"),
        (lambda: pn.ask(BROWNIAN, "x", accuracy=1).over(), "one parameter"),
        (lambda: pn.ask(BROWNIAN, "x", accuracy=1).over(k=[1]), "parameter.*'k'"),
        (lambda: pn.ask(BROWNIAN, "x", accuracy=1).over(s=[]), "flat list"),
        (lambda: jax.jit(lambda s: pn.ask(BROWNIAN.with_params(s=s), "x"))(1.0), "trac"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
