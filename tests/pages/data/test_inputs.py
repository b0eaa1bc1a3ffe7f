"""The page Your data takes inputs and an origin of time, and shows the smoothed state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnsde_core.fitting.simulation.future import INPUT_HELD
from tests.fitting.series import DATED, HEATER, SEASONS, heated
from tests.pages.data.driver import box, estimates, paste, table
from tests.pages.driver import band, checked, click, codes, run_script, series, words

pytestmark = pytest.mark.xdist_group("fitting")


def pasted(data, model=HEATER):
    return paste(data.rename_axis("t").to_csv(), model.reading.text)


def test_a_column_named_like_a_parameter_is_an_input_and_is_drawn():
    app = pasted(heated())
    assert series(app, "Input", panel=2).max() == pytest.approx(heated()["u"].max(), rel=1e-6)
    found = estimates(click(app, "Fit"))
    assert list(found) == ["k", "mu", "s"] and found["mu"][0] == pytest.approx(2, abs=0.05)
    assert "Inputs: u." in words(app) and series(app, "Input", panel=3).size
    checked(app.radio[0].set_value("linear").run())
    assert table(click(app, "Fit"), "AIC")["Interpolation"].tolist() == ["hold", "linear"]


def test_any_column_can_be_an_input_and_stays_out_of_the_link():
    app = pasted(heated().rename(columns={"u": "secret"}))
    click(checked(box(app, "The column secret drives").set_value("u").run()), "Fit")
    assert estimates(app)["mu"][0] == pytest.approx(2, abs=0.05)
    settings = click(app, "Use on every page").session_state["settings"]
    assert settings.choice.build().params["u"] == pytest.approx(heated()["u"][:-1].mean())
    assert "u is held at its mean" in settings.choice.build().reading.text
    assert "secret" not in f"{settings!r} {app.query_params}"


def test_an_input_can_be_switched_off():
    app = pasted(heated())
    click(checked(box(app, "The column u drives").set_value("").run()), "Fit")
    assert "u" in table(app, "Parameter")["Parameter"].tolist() and "Inputs: u" not in words(app)


def test_a_forecast_says_what_it_holds_and_its_code_holds_the_same(capsys, monkeypatch):
    app = click(click(pasted(heated()), "Fit"), "Forecast")
    assert INPUT_HELD in codes(app)
    field = next(each for each in app.number_input if "from the last row on" in each.label)
    checked(field.set_value(10).run())
    assert INPUT_HELD not in codes(app) and series(app, "Input", panel=2, figure=4)[-1] == 10
    end = series(app, "Mean", figure=4)[-1]
    assert end == pytest.approx(20, rel=0.02)
    monkeypatch.setattr("pnsde_core.read_series", lambda *_, **__: heated())
    run_script(app)
    assert float(capsys.readouterr().out.split()[-3]) == pytest.approx(end, abs=0.02)


def test_the_smoother_fills_a_gap():
    data = heated().copy()
    data.iloc[100:110, 0] = np.nan
    app = click(pasted(data), "Fit")
    t, (lower, upper) = series(app, "Mean", figure=1, axis="x"), band(app, "95% band", figure=1)
    hidden = heated()["x"].iloc[100:110]
    lower, upper = (np.interp(hidden.index, t, each) for each in (lower, upper))
    assert np.mean((lower < hidden) & (hidden < upper)) >= 0.8
    (k, _), _, (s, _) = estimates(app).values()
    since = -np.expm1(-2 * k * 0.2 * np.arange(1, 12))
    bridge = s * np.sqrt(since[:-1] * since[-2::-1] / since[-1] / (2 * k))
    assert_allclose(upper - lower, 2 * 1.96 * bridge, rtol=0.01)


def test_dated_series_share_a_clock_unless_the_user_parts_them():
    app = paste(DATED.rename_axis(["site", "date"]).to_csv(), SEASONS.reading.text)
    click(app, "One series for each site")
    click(checked(box(app, "Unit of time").set_value("year").run()), "Fit")
    assert "t = 0 at 2020-01-01" in words(app) and estimates(app)["k"][0] > 15
    click(checked(box(app, "Origin of time").set_value("Each series' first row").run()), "Fit")
    assert "its own clock" in words(app) and estimates(app)["k"][0] < 2
