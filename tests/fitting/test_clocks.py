"""These tests ask which of the data's times is the model's t = 0."""

import io
import re

import pandas as pd
import pytest

import pnsde_core as pn
from pnsde_core.fitting.problem.origins import CLOCKS_DIFFER, OTHER_ORIGIN
from tests.fitting.series import DATED, SEASONS, SUMMER, VASICEK, WINTER, draw, said


def on_numbers(shift_summer=0.0, shift_winter=0.0):
    """Return the log-likelihood of the same rows, with the model's own t as their index."""
    (summer, later), (winter, earlier) = SUMMER, WINTER
    parts = {
        "b": summer.set_axis(later + shift_summer),
        "a": winter.set_axis(earlier + shift_winter),
    }
    return pn.fit(SEASONS, pd.concat(parts)).log_likelihood


def test_dated_series_share_a_clock_if_the_model_depends_on_t():
    fit = pn.fit(SEASONS, DATED, ["k", "s"], time_unit="year")
    estimate, error = fit.estimates.loc["k"]
    assert fit.passed and abs(estimate - 20) < 2 * error < 5
    assert "share one clock, with t = 0 at 2020-01-01" in said(fit, "data", "note")


@pytest.mark.parametrize(
    "origin, shifts, words",
    [
        ("first", (0, 0), "t = 0 at 2020-01-01"),
        ("each", (-183 / 365.25, 0), "its own clock"),
        ("2019-10-01", (92 / 365.25, 92 / 365.25), "t = 0 at 2019-10-01"),
        (pd.Timestamp("2020-02-01"), (-31 / 365.25, -31 / 365.25), "t = 0 at 2020-02-01"),
    ],
)
def test_the_origin_can_be_chosen(origin, shifts, words):
    fit = pn.fit(SEASONS, DATED, time_unit="year", origin=origin)
    assert fit.log_likelihood == pytest.approx(on_numbers(*shifts), abs=1e-6)
    assert words in said(fit, "data", fit.findings["data"].verdict)


def test_numbers_can_have_an_origin_too():
    table, t = SUMMER
    years = pn.fit(SEASONS, table.set_axis(t + 1999.3), origin=1999.3)
    own = pn.fit(SEASONS, table.set_axis(t))
    assert years.log_likelihood == pytest.approx(own.log_likelihood, abs=1e-6)
    ahead, expected = years.forecast([2001.3]), own.forecast([2.0])
    assert ahead["t"][0] == 2001.3 and ahead["mean"][0] == pytest.approx(expected["mean"][0], 1e-3)


def test_a_forecast_and_the_saved_model_stay_on_the_shared_clock():
    fit = pn.fit(SEASONS.with_params(k=20, s=0.5), DATED, time_unit="year")
    ahead = fit.forecast(["2022-04-20"])  # This is the cycle's peak, of 0.954.
    assert ahead["mean"].tolist() == pytest.approx([0.954, 0.954], abs=0.01)
    assert pn.parse_model(fit.model_text()).t0 == pytest.approx(183 / 365.25)


def test_series_that_start_from_the_model_keep_their_own_clocks_with_a_warning():
    options = {"time_unit": "year", "start": "model", "observation_noise": 0.01}
    said(pn.fit(SEASONS, DATED, **options), "data", code=CLOCKS_DIFFER)
    assert pn.fit(SEASONS, DATED, origin="each", **options).findings["data"].verdict == "note"


def test_series_keep_their_own_clocks_if_the_model_ignores_t():
    fit = pn.fit(VASICEK, DATED, time_unit="year")
    assert "its own clock" in said(fit, "data", "pass")


@pytest.mark.parametrize("origin", ["yesterday", 3.0, ["2020-01-01"]])
def test_a_bad_origin_is_refused(origin):
    with pytest.raises(ValueError, match=r"origin must be .*'first' or 'each'"):
        pn.fit(SEASONS, DATED, time_unit="year", origin=origin)


def test_a_mistyped_time_keeps_a_fit_from_passing():
    days = pd.date_range("2019-01-01", periods=120).strftime("%Y-%m-%d").tolist()
    days[50] = days[50].replace("2019", "2091")
    text = draw().iloc[:120].set_axis(days).rename_axis("date").to_csv()
    with pytest.warns(UserWarning, match="Line 52"):
        data = pn.read_series(io.StringIO(text))
    assert "Line 52" in said(pn.fit(VASICEK, data, time_unit="year"), "data", "warning")
    assert "Line 52" not in str(pn.fit(VASICEK, data.loc[:"2020"], time_unit="year"))


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_fitted_model_is_not_moved_to_another_clock_in_silence(is_dated):
    values, t = WINTER
    data = DATED.loc["a"] if is_dated else values.set_axis(t + 1900.3)
    options, origin = ({"time_unit": "year"}, "2020-01-01") if is_dated else ({}, 1900.3)
    saved = pn.parse_model(pn.fit(SEASONS, data[5:], origin=origin, **options).model_text())
    warning = said(pn.fit(saved, data[40:], **options), "data", "warning", code=OTHER_ORIGIN)
    advised = re.search(r"at (\S+( [\d:]+)?)\. These", warning)[1]
    found = pn.fit(saved, data[40:], origin=advised if is_dated else float(advised), **options)
    expected = pn.fit(SEASONS, data[40:], origin=origin, **options)
    assert found.findings["data"].verdict != "warning"
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-4)


def test_a_time_with_an_offset_is_spelled_in_utc_for_data_that_have_none():
    with pytest.raises(ValueError, match="2020-06-01 08:00:00"):
        pn.fit(SEASONS, DATED, time_unit="year", origin="2020-06-01 10:00+02:00")
