"""Simulation shows the bias of a Gaussian likelihood, corrects it, and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma

import pnsde_core as pn
from pages.state import examples
from pnsde_core.fitting.findings import bias
from pnsde_core.fitting.simulation.forecast import MEAN_UNRELIABLE
from tests.fitting.series import (
    FREE,
    TRUTH,
    VASICEK,
    WELL,
    double_wells,
    draw,
    law,
    plain_fit,
    said,
)

pytestmark = pytest.mark.xdist_group("fitting")

SAMPLES = [3, pytest.param(12, marks=pytest.mark.exhaustive)]


@pytest.mark.statistical
@pytest.mark.parametrize("samples", SAMPLES)
def test_a_double_well_that_is_seen_seldom_is_biased_and_corrected(samples):
    fits = [pn.fit(WELL, data, list(WELL.params)) for data in double_wells(samples, 1)]
    assert all("in standard errors is -" in said(fit, "bias", code=bias.BIASED) for fit in fits)

    def z(tables):
        estimate, error = np.array(tables).T
        return (estimate.T - [1, 1, 0.7]) / error.T

    assert z([fit.estimates for fit in fits]).mean() < -2.5
    assert np.abs(z([fit.corrected() for fit in fits])).mean() < 1.3
    corrected = pn.parse_model(fits[0].model_text(corrected=True))
    assert_allclose(list(corrected.params.values()), fits[0].corrected()["estimate"])


@pytest.mark.parametrize("samples", SAMPLES)
def test_one_that_is_seen_often_is_not(samples):
    for data in double_wells(samples, 0.1):
        assert pn.fit(WELL, data, list(WELL.params)).findings["bias"].verdict == "pass"


def test_an_exact_likelihood_needs_no_correction():
    fit = plain_fit()
    said(fit, "bias", "pass", code=bias.LIKELIHOOD_IS_EXACT)
    assert fit.corrected().equals(fit.estimates)


def test_a_forecast_with_known_parameters_is_the_closed_form():
    data = draw(rows=30)
    ahead = np.array([0, 0.1, 0.5, 3])
    found = pn.fit(VASICEK, data).forecast(data.index[-1] + ahead)
    assert list(found) == ["t", "coordinate", "mean", "lower", "upper"]
    mean, std = law(data["x"].iloc[-1], ahead, **TRUTH)
    # Three standard errors of a quantile among 4,096 paths.
    for name, z in {"mean": 0, "lower": -1.96, "upper": 1.96}.items():
        assert (np.abs(found[name] - mean - z * std) <= 0.13 * std + 1e-12).all()


def test_a_forecast_includes_the_uncertainty_of_the_estimates():
    model = pn.parse_model("dx = m dt + 0.5 dW; x(0) = 0; m = 1")
    data = draw(rows=41)
    (found,) = pn.fit(model, data, ["m"]).forecast([4 + 12]).itertuples()
    # Four units of time give m a variance of σ²/4, which counts with the square of the 12 ahead.
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * 0.5 * (12 + 36) ** 0.5, rel=0.06)


@pytest.mark.statistical
@pytest.mark.parametrize("samples", [40, pytest.param(200, marks=pytest.mark.exhaustive)])
def test_forecasts_cover_what_comes(samples):
    inside = []
    for seed in range(samples):
        data = draw(seed, rows=140, gap=0.25)
        ahead = data.iloc[[100, 109, 119, 129, 139]]
        found = pn.fit(VASICEK, data.iloc[:100], FREE).forecast(ahead.index, seed=seed)
        inside += list(ahead["x"].reset_index(drop=True).between(found["lower"], found["upper"]))
    assert np.mean(inside) == pytest.approx(0.95, abs=2.6 * (0.95 * 0.05 / len(inside)) ** 0.5)


def test_a_forecast_stays_in_the_models_domain():
    fit = pn.fit(
        pn.load_model("cox-ingersoll-ross"), examples.table("federal-funds"), FREE, time_unit="year"
    )
    found = fit.forecast(["2000-01-01", "2020-01-01"])
    assert found["lower"][0] > 0.01 and 0 <= found["lower"][1] < 0.01


def test_a_forecast_speaks_in_the_datas_own_times_and_series():
    dated = draw(rows=50).set_axis(pd.date_range("2024-01-01", periods=50))
    fit = pn.fit(VASICEK, pd.concat({"a": dated, "b": dated + 9}), time_unit="week")
    found = fit.forecast(["2024-02-26"])
    assert list(found["series"]) == ["a", "b"] and set(found["t"]) == {pd.Timestamp("2024-02-26")}
    mean, _ = law(dated["x"].iloc[-1] + np.array([0, 9]), 1, **TRUTH)
    assert_allclose(found["mean"], mean, atol=0.02)
    for times, message in [(["2023-12-31"], "Nothing is known before"), ([3], "like the data's")]:
        with pytest.raises(ValueError, match=message):
            fit.forecast(times, series="a")


def test_the_text_of_a_fit_has_the_datas_start_span_and_unit():
    data = (draw(rows=181) + 1.5).set_axis(pd.date_range("2024-01-01", periods=181))
    fit = pn.fit(VASICEK, data, FREE, time_unit="day")
    kept = pn.parse_model(fit.model_text())
    assert (kept.t0, kept.t1, kept.x0[0]) == (0, 180, 2.5) and kept.params == fit.model.params
    assert "Time is in days from 2024-01-01, and rates are per day" in fit.model_text()
    again = pn.fit(kept, data, time_unit="week").model_text()
    assert again.count("fitted") == 1 and "per week" in again and "per day" not in again


@pytest.mark.parametrize("ahead", [1e3, 1e6, 1e12])
def test_far_ahead_a_stable_linear_model_has_its_stationary_law(ahead):
    found = pn.fit(VASICEK, draw()).forecast([ahead])[["lower", "mean", "upper"]]
    assert_allclose(found.iloc[0], 1 + 0.25 * np.array([-1.96, 0, 1.96]), atol=0.03)


@pytest.mark.parametrize(
    "equations, mean, variance",
    [
        ("dx = v dt; dv = (8 - 400 x - 0.01 v) dt + dW", 0.02, 1 / 8),
        ("dx = -1000 (x - v) dt; dv = -0.01 v dt + dW", 0, 50),
        ("dx = 0.5 dt + dW; dv = 0 dt", 5e5, 1e6),
    ],
    ids=["oscillating", "stiff", "drifting"],
)
def test_far_ahead_any_linear_model_has_its_exact_law(equations, mean, variance):
    model = pn.parse_model(f"{equations}; x(0) = 0; v(0) = 0")
    fit = pn.fit(
        model, pd.DataFrame({"x": [0, 0.001, 0.002]}, [0, 0.001, 0.002]), observation_noise=1
    )
    found = fit.forecast([1e6])[["lower", "mean", "upper"]].iloc[0]
    assert_allclose((found - mean) / variance**0.5, [-1.96, 0, 1.96], atol=0.12)


def test_far_ahead_a_square_root_process_has_its_gamma_law():
    data = pd.DataFrame({"r": [0.05, 0.06, 0.04]}, [0, 0.1, 0.2])
    found = pn.fit(pn.load_model("cox-ingersoll-ross"), data).forecast([1e6])
    assert_allclose(
        found[["lower", "upper"]].iloc[0], gamma(5, scale=0.01).ppf([0.025, 0.975]), 0.05
    )


@pytest.mark.exhaustive
def test_too_far_ahead_a_nonlinear_model_is_not_said_to_blow_up():
    with pytest.raises(pn.DivergenceError, match="too far ahead"):
        pn.fit(WELL, draw()).forecast([1e6])


def test_a_mean_that_few_paths_make_is_called_unreliable():
    price = pn.parse_model("dS = 0.1 S dt + 0.2 S dW; S(0) = 100")
    log_prices = np.random.default_rng(0).normal(0.08 / 12, 0.2 / 12**0.5, 120).cumsum()
    fit = pn.fit(price, pd.DataFrame({"S": 100 * np.exp(log_prices)}, np.arange(120) / 12))
    fit.forecast([20])
    with pytest.warns(RuntimeWarning) as caught:
        found = fit.forecast([510])
    assert [each.message.args[0].code for each in caught] == [MEAN_UNRELIABLE]
    middle = np.log(found["lower"] * found["upper"] / 100**2)[0] / 2
    assert middle == pytest.approx(log_prices[-1] + 0.08 * 500, abs=0.5)
