"""A bad fit is never passed off as a good one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.fitting import search
from pnsde_core.fitting.findings import linearity, soundness, start
from pnsde_core.series import reader
from tests.fitting.series import FREE, VASICEK, draw, plain_fit, said

pytestmark = pytest.mark.xdist_group("fitting")

RNG = np.random.default_rng(3)
WHITE, HEAVY = RNG.normal(size=500), RNG.standard_t(3, 499) / 3**0.5


@pytest.mark.parametrize(
    "topic, data, free, advice",
    [
        ("mean", draw() + 0.3, [], "above"),
        ("spread", draw(shocks=0.7 * WHITE[1:]), [], "too much noise"),
        ("tails", draw(shocks=HEAVY), FREE, "jumps"),
        ("autocorrelation", draw(shocks=WHITE[1:] + WHITE[:-1]), FREE, "hidden coordinate"),
        ("level", np.exp(2 * draw()), FREE, "grow with the level"),
    ],
)
def test_a_wrong_model_is_found_out(topic, data, free, advice):
    assert advice in said(pn.fit(VASICEK, data, free), topic)
    right = plain_fit() if free else pn.fit(VASICEK, draw())
    assert right.findings[topic].verdict == "pass"


def test_errors_of_measurement_suggest_observation_noise():
    data = draw(gap=0.01) + 0.1 * WHITE[:, None]
    assert "Fit observation noise" in said(pn.fit(VASICEK, data, FREE), "autocorrelation")


def test_parameters_that_cannot_be_told_apart_or_have_no_effect():
    model = pn.parse_model(
        "dx = a b (c - x) dt + s dW; dy = -u y dt; x(0) = 1; y(0) = 1\n"
        "a = 1; b = 3; c = 2; s = 1; u = 1"
    )
    fit = pn.fit(model, draw(), list(model.params))
    text = said(fit, "identifiability", code=soundness.CONFOUNDED)
    assert "a and b" in text and "u has no effect" in text
    measured = fit.findings["identifiability"].measured
    assert (measured["confounded"], measured["no_effect"]) == ([["a", "b"]], ["u"])
    errors, plain = fit.estimates["standard_error"], plain_fit().estimates
    assert np.isinf(errors[["a", "b", "u"]]).all() and "not determined" in str(fit)
    assert errors[["c", "s"]].tolist() == pytest.approx(
        plain["standard_error"].iloc[1:].tolist(), rel=1e-3
    )
    assert fit.model.params["a"] * fit.model.params["b"] == pytest.approx(
        plain.iloc[0, 0], rel=1e-3
    )


def test_a_parameter_stays_in_its_range():
    model = pn.parse_model(
        "dx = 2 (1 - x) dt + s dW1 + sqrt(D) (x - 1) dW2; x(0) = 1; D = 1; s = 1"
    )
    calmer_far_out = draw(
        shocks=WHITE[1:] / (1 + 2 * np.abs(draw(shocks=WHITE[1:])["x"].to_numpy()[:-1] - 1))
    )
    fit = pn.fit(model, calmer_far_out, ["D", "s"])
    assert " D " in said(fit, "convergence", code=soundness.AT_EDGE)
    assert 0 <= fit.model.params["D"] < 1e-4
    alone = pn.fit(VASICEK, calmer_far_out, ["sigma"]).model.params["sigma"]
    assert fit.model.params["s"] == pytest.approx(alone, rel=1e-3)


def test_an_optimiser_that_stops_early_is_named(monkeypatch):
    monkeypatch.setattr(search, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(search, "_MAX_NEWTON_ITERATIONS", 1)
    said(pn.fit(VASICEK, 50 * draw(), FREE), "convergence", code=soundness.NOT_CONVERGED)


@pytest.mark.parametrize("solver", ["euler-maruyama", pn.Solver("conditional")])
def test_a_coarse_density_is_never_told_to_become_itself(solver):
    finding = soundness.density(solver, 64, 5.0, [], is_fixed=False)
    assert finding.verdict == "warning"
    assert ("moment equations" in finding.next_step) == (solver == "euler-maruyama")


@pytest.mark.parametrize(
    "unit, free, is_named",
    [("week", ["sigma"], True), ("day", ["sigma"], False), ("week", FREE, False)],
)
def test_a_rate_that_was_fitted_in_another_unit_of_time_is_named(unit, free, is_named):
    data = draw().set_axis(pd.date_range("2020-01-01", periods=len(draw())))
    per_day = pn.parse_model(pn.fit(VASICEK, data, FREE, time_unit="day").model_text())
    finding = pn.fit(per_day, data, free, time_unit=unit).findings["data"]
    assert (finding.verdict == "warning") == is_named
    assert ("per day" in finding.summary and "kappa and theta" in finding.summary) == is_named


def test_a_likelihood_with_no_top_is_named():
    fit = pn.fit(VASICEK, 0 * draw(rows=50) + 1, ["sigma"])
    said(fit, "convergence", code=soundness.NOT_CONVERGED)


def test_suspect_data_are_named():
    said(pn.fit(VASICEK, draw(rows=12), FREE), "data", code=soundness.TOO_FEW_ROWS)
    data = draw()
    data.iloc[7] = -999
    assert "-999" in said(pn.fit(VASICEK, data), "data", code=reader.SUSPECT_CODE)
    both = pd.DataFrame({"v": [0, 0.01, 0.02], "w": [np.nan, 0, 0]}, [0, 0.01, 0.02])
    fit = pn.fit(pn.load_model("fitzhugh-nagumo"), both)
    assert said(fit, "data", code=start.NO_FIRST_VALUE).startswith("w ")


def test_a_level_far_from_its_start_is_found():
    plain = plain_fit().estimates
    far = pn.fit(VASICEK, draw() + 5e6, FREE)
    assert far.passed
    assert_allclose(far.estimates.to_numpy() - [[0, 0], [5e6, 0], [0, 0]], plain, rtol=5e-3)


def test_a_variance_at_zero_gets_a_note():
    smoother = draw(shocks=(WHITE[1:] + 0.12 * WHITE[:-1]))
    fit = pn.fit(VASICEK, smoother, FREE, observation_noise="fit")
    assert "noise[x]" in said(fit, "convergence", "note", code=soundness.AT_ZERO)
    assert fit.log_likelihood == pytest.approx(
        pn.fit(VASICEK, smoother, FREE).log_likelihood, abs=0.01
    )


def test_the_text_and_the_chart_agree_on_the_largest_autocorrelation():
    fit = pn.fit(VASICEK, draw(shocks=WHITE[1:] + 0.5 * np.roll(WHITE, 13)[1:]), FREE)
    assert "at lag 13" in said(fit, "autocorrelation")
    (bars,) = pn.plot(fit, view="residuals").select_traces({"type": "bar"})
    assert np.abs(bars.y).argmax() + 1 == 13


def test_a_mean_reversion_that_the_data_do_not_show_is_named():
    t = 0.1 * np.arange(500)
    walk = pn.fit(VASICEK, pd.DataFrame({"x": 0.1 * WHITE.cumsum()}, t), FREE)
    said(walk, "identifiability", "note")
    assert walk.findings["identifiability"].measured["no_reversion"] == ["x"]
    growing = np.exp(0.05 * t) * (3 + (0.1 * np.exp(-0.05 * t) * WHITE).cumsum())
    fit = pn.fit(VASICEK, pd.DataFrame({"x": growing}, t), FREE)
    said(fit, "identifiability", code=linearity.REPELLING)
    assert plain_fit().findings["identifiability"].verdict == "pass"


def test_a_column_of_times_counts_before_the_numbers_of_the_rows():
    fit = pn.fit(VASICEK, draw().rename_axis("t").reset_index(), FREE)
    assert_allclose(fit.estimates, plain_fit().estimates)
    assert "The time is 't'" in fit.findings["data"].summary
    counted = pn.fit(VASICEK, draw().reset_index(drop=True), FREE)
    said(counted, "data", "note", code=reader.ROWS_COUNTED)


@pytest.mark.parametrize(
    "model, data, options, message",
    [
        (VASICEK, draw(rows=4), {"free": FREE}, "Too few rows"),
        (
            pn.load_model("cox-ingersoll-ross"),
            draw() - 1,
            {},
            "outside the model's domain.*first at t = 0",
        ),
        (pn.parse_model("dx = -x dt; x(0) = 1"), draw(rows=5), {}, "Add observation noise"),
        (pn.parse_model("dx = 99 x^3 dt + dW; x(0) = 1"), draw(rows=5), {}, "not finite"),
        (VASICEK, draw(), {"free": ["kapa"]}, "Did you mean 'kappa'"),
        (VASICEK, draw().assign(y=1).add_prefix("a"), {}, "columns={'x': 'ax'}"),
        (VASICEK, draw().astype(str), {}, "not numbers"),
        (VASICEK, draw().set_axis([0, *range(499)]), {}, "t = 0 is repeated"),
        (VASICEK, draw().reset_index(names="t").assign(day=1), {}, "could be in 't' or 'day'"),
        (VASICEK, draw(), {"start": "first"}, "'data'"),
        (VASICEK, draw(), {"observe": {"x": "2 z"}}, "formula '2 z' cannot be read"),
        (VASICEK, draw(), {"observe": {"x": "kappa"}}, "no coordinate"),
        (VASICEK, draw() - 1, {"observe": {"log(x)": "log(x)"}}, "has no logarithm"),
        (VASICEK, draw().set_axis(draw().index - 1), {"start": "model"}, "before the model's"),
        (VASICEK, "data.csv", {}, "read_series"),
        (VASICEK, draw(), {"observation_noise": -1}, "0 or greater"),
        (VASICEK, draw(), {"solver": pn.Solver("mixture")}, "needs a transition density"),
        (pn.load_model("logistic"), draw(), {"solver": pn.Solver("marginalised")}, "additive"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, data, options, message):
    with pytest.raises(ValueError, match=message):
        pn.fit(model, data, **options)
