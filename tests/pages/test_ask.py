"""The page Ask gives the right number, shows what it does not know, and keeps its question."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pnsde_core as pn
from pages.ask.controls import BAD_ACCURACY
from pages.runtime import questions
from pages.state import own_models
from pages.state.settings import Settings
from pnsde_core.plots.views.answers import illustrated
from pnsde_core.questions import ask
from pnsde_core.questions.findings import UNKNOWN_PATHS
from tests.pages.driver import (
    alert_codes,
    alerts,
    checked,
    click,
    codes,
    figures,
    notes,
    open_page,
    run_script,
    series,
    typed,
    values,
    words,
)

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

DECAY = Settings("ornstein-uhlenbeck", within=0.02)


def chance_of_zero(t=1, k=2, sigma=0.5):
    """Return the exact chance of reaching 0 from 1. The process is a time-changed Brownian one."""
    return 2 * stats.norm.sf(1 / np.sqrt(sigma**2 * np.expm1(2 * k * t) / (2 * k)))


def sentence(app):
    found = (re.search(r'class="answer".*?>(.*)</p>', each.proto.body) for each in app.get("html"))
    return next((each[1] for each in found if each), None)


def interval(app):
    value, half = map(float, re.findall(r"\d+\.\d+", sentence(app)))
    return pytest.approx(value, abs=half)


def test_it_opens_on_an_answer_with_its_errors_and_its_crossings():
    app = open_page("ask", DECAY)
    assert chance_of_zero() == interval(app) and not alerts(app)
    assert "sampling error" in words(app) and "steps’ error" in words(app)
    assert_allclose(series(app, "Level", panel=2), 0, atol=1e-9)
    assert_allclose(series(app, "Crossings", panel=2), 0, atol=0.03)
    assert series(app, "Yes") + series(app, "No") == pytest.approx(100)
    assert any("not the paper’s" in each.proto.body for each in app.get("html"))
    assert not app.sidebar.select_slider and not app.sidebar.get("button_group")


def test_a_click_asks_another_question_which_the_link_holds():
    app = open_page("ask", DECAY)
    checked(app.get("button_group")[0].set_value("x(0.5)").run())
    assert np.exp(-1) == interval(app) and app.text_input[0].value == "x(0.5)"
    assert app.query_params["question"] == "x(0.5)" and "within" not in app.query_params
    spread = 0.5 * np.sqrt(-np.expm1(-2) / 4)
    exact = stats.norm.ppf([0.05, 0.5, 0.95], np.exp(-1), spread)
    assert_allclose(series(app, "Quantiles", axis="x")[::3], exact, atol=0.015)


def test_a_mistake_is_marked_at_its_place_and_stays_to_be_mended():
    app = checked(open_page("ask", DECAY).text_input[0].set_value("min(y) < 0").run())
    assert "column 5" in alerts(app) and app.code[0].value == "min(y) < 0\n    ^"
    assert not figures(app) and not sentence(app) and app.query_params["question"] == "min(y) < 0"
    assert sentence(checked(app.text_input[0].set_value("min(x) < 0").run()))


def test_the_accuracy_can_be_mistyped_and_emptied():
    app = checked(open_page("ask", DECAY, question="x(0.5)").text_input[1].set_value("-1").run())
    assert BAD_ACCURACY in codes(app) and app.text_input[1].value == "0.02"
    assert "within" not in checked(app.text_input[1].set_value("").run()).query_params


def test_a_bound_counts_the_paths_that_are_late_and_its_button_mends_it():
    app = open_page("ask", DECAY, question="time(x < 0)")
    assert "at least" in sentence(app) and alert_codes(app) == {UNKNOWN_PATHS}
    (late,) = (t for t in figures(app)[0]["data"] if t["meta"].startswith("Unknown"))
    assert values(late["y"]) == pytest.approx(100 * (1 - chance_of_zero()), abs=3)
    assert "95%: at least 1" in notes(app)[0]
    click(app, "Lengthen the span")
    t = np.linspace(0, 20, 20_001)[1:]
    assert 0.001 * np.sum(1 - chance_of_zero(t)) == interval(app) and not alerts(app)


@pytest.mark.sweep
def test_a_sweep_follows_the_exact_curve_and_the_code_draws_the_same():
    app = open_page("ask", DECAY)
    checked(app.main.selectbox[0].set_value("k").run())
    checked(app.number_input("ask.between.1").set_value(4.0).run())
    assert (app.query_params["across"], app.query_params["between"]) == ("k", "1,4")
    k, drawn = (series(app, "Answer", figure=1, axis=axis) for axis in "xy")
    assert_allclose(k, np.linspace(1, 4, 7))
    assert_allclose(drawn, chance_of_zero(k=k), atol=0.03)
    names, shown = run_script(app)
    assert names["answer"].sentence == sentence(app)
    for ours, theirs in zip(figures(app), shown, strict=True):
        assert [t["y"] for t in ours["data"]] == [t["y"] for t in theirs["data"]]


def test_an_interrupted_answer_is_not_kept_and_a_finished_one_is(monkeypatch):
    request, shares = questions.asked(DECAY.changed(seed=41)), []

    def interrupt(share, so_far):
        raise KeyboardInterrupt

    for _ in range(4):  # There are only three turns, so this would hang if one were not given back.
        with pytest.raises(KeyboardInterrupt):
            questions.answer(request, interrupt)
    found = questions.answer(request, lambda share, _: shares.append(share)).answer
    assert shares[0] < shares[-1] == 1
    monkeypatch.delattr(ask, "answers")
    assert questions.answer(request).answer.value == found.value


def test_the_question_outlives_an_edit_of_its_model():
    before = typed("dx = -k x dt + dW\nx(0) = 1\nk = 1").changed(question="x", across="k")
    asking = own_models.edited(before, "dx = -x dt + dW\nx(0) = 1").asking
    assert (asking.question, asking.across) == ("x", "")


def test_a_sweep_keeps_to_values_that_the_model_takes():
    assert questions.swept_range(Settings("heston", across="rho")) == (-0.875, -0.525)


def test_the_paths_that_are_drawn_show_a_rare_outcome_too():
    model = DECAY.choice.build().with_params(k=0.4)
    answers = (pn.ask(model, "min(x) < 0", accuracy=0.05, seed=seed) for seed in range(20))
    answer = next(a for a in answers if a.samples[:40].any() and not a.samples[:6].any())
    assert sorted(path.value for path in illustrated(answer).paths) == [0, 0, 0, 0, 0, 1]


def test_plot_takes_an_answer_and_says_what_is_wrong_with_a_sweep():
    model = DECAY.choice.build()
    with pytest.warns(RuntimeWarning, match="only a bound"):
        answer = pn.ask(model, "time(x < 0)", accuracy=0.05)
    with pytest.warns(RuntimeWarning, match="for k = 2"):
        drawn = {trace.meta for trace in pn.plot(answer, over={"k": [2, 40]}).data}
    assert drawn == {"Answer", "95% interval", "Only a bound"}
    for options, message in [
        ({"view": "sweep"}, "one parameter"),
        ({"over": {"q": [1]}}, "q"),
        ({"over": {"k": []}}, "at least one"),
        ({"coordinates": "y"}, "coordinate"),
    ]:
        with pytest.raises(ValueError, match=message):
            pn.plot(answer, **options)
