"""Pins, axes that hold still, and the way from a verdict to a better setting."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pages.state.catalogue import PAGES
from pages.state.descriptions import about, described
from pages.state.links import from_query
from pages.state.settings import Settings
from pages.widgets.controls.pins import PINS_LEFT_OUT
from pnsde_core.analysis.trajectories import MEAN_FAR_OFF
from pnsde_core.analysis.transitions import JACOBIAN_HELPS
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.plots.charts.bands import AT_THE_STEPS
from pnsde_core.solvers.table import ALGORITHMS
from tests.pages.driver import (
    alert_codes,
    alerts,
    animations,
    band,
    checked,
    click,
    codes,
    figures,
    headings,
    notes,
    open_page,
    run_script,
    series,
    text_of,
    typed,
    words,
    y_range,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")

DUFFING = "x'' + 0.2 x' - x + x^3 = 0.3 cos(1.2 t) + 0.1 xi\nx(0) = 1\nx'(0) = 0\nt = 0 .. 40"


def slide(app, key, value):
    return checked(app.select_slider(key).set_value(value).run())


def test_a_pin_stays_while_the_controls_change():
    app = open_page("trajectories")
    alone = band(app, AT_THE_STEPS, panel=2)[1]
    slide(click(app, "Pin"), "trajectories.eta", 10.0)
    assert_array_equal(band(app, AT_THE_STEPS, panel=2)[1], alone)
    assert band(app, AT_THE_STEPS, panel=4)[1] == pytest.approx(10 * alone, rel=1e-6)
    assert_array_equal(series(app, "Reference"), series(app, "Reference", panel=3))
    assert y_range(app, 2) == y_range(app, 4)
    pinned, now = headings(app)
    assert all(part in pinned for part in ("Pin 1", "η = 1 ", "Coverage 66%", "This path, in v"))
    assert all(part in now for part in ("Now", "η = 10", "Coverage 100%"))
    assert from_query(app.query_params).settings.viewing.pins == (Settings().pin,)


def test_there_are_three_pins_and_each_can_go():
    app = open_page("trajectories")
    for eta in (2.0, 5.0, 10.0):
        slide(click(app, "Pin"), "trajectories.eta", eta)
    assert next(button for button in app.button if button.label == "Pin").disabled
    assert [pin.eta for pin in click(app, "Pin 2").session_state["settings"].viewing.pins] == [1, 5]


@pytest.mark.parametrize("address", ["trajectories", "calibration"])
def test_a_pinned_failure_is_reported_beside_a_run_that_works(address):
    pins = (Settings("stiff").pin,)
    app = open_page(address, model="stiff", linearisation="ekf1", variant="drift_only", pins=pins)
    assert BLEW_UP in alert_codes(app) and figures(app)


@pytest.mark.parametrize("address", ["trajectories", "calibration"])
def test_a_filters_pin_rests_on_state_noise_and_says_so(address):
    pins = Settings().pin, Settings(algorithm="conditional").pin
    app = open_page(address, model="logistic", pins=pins, steps=64)
    assert [re.search(r"Pin \d|Now", each)[0] for each in headings(app)] == ["Pin 2", "Now"]
    assert "Pin 1." in text_of(app, PINS_LEFT_OUT)
    assert app.session_state["settings"].viewing.pins == pins


def test_errors_can_take_their_own_scales_and_the_ratio_is_said():
    app = open_page("trajectories", pins=(Settings().pin,), eta=100.0)
    assert "1/100 of the widest band" in notes(app) and y_range(app, 2) == y_range(app, 4)
    checked(app.toggle("trajectories.own_scales").set_value(True).run())
    assert np.ptp(y_range(app, 4)) > 10 * np.ptp(y_range(app, 2))
    assert y_range(app, 1) == y_range(app, 3) and "1/100 of the widest band" in notes(app)
    assert "matches" not in run_script(app)[1][0]["layout"]["yaxis4"]


def test_no_z_score_runs_off_its_axis():
    app = open_page("calibration", eta=0.01)
    z = series(app, "Mixture EKF0", panel=3)
    assert y_range(app, 3)[1] >= np.nanmax(np.abs(z)) > 100
    app = open_page("calibration", eta=0.01, view="many")
    assert y_range(app, 1)[1] >= series(app, "Mixture EKF0").max() > 1


def test_each_coverage_says_what_it_is_over_and_the_pages_agree():
    one = "This path, in v · Coverage 66% at the steps · Z-ratio 1.8 · RMS error 0.023"
    assert one in headings(open_page("trajectories"))[0]
    calibration = open_page("calibration")
    assert one in headings(calibration)[0]
    error = series(calibration, "Mixture EKF0", panel=2)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(0.023, abs=5e-4)
    many = headings(open_page("calibration", view="many"))[0]
    assert f"256 paths, in all coordinates · Coverage {calibration.metric[0].value}" in many
    (start,) = animations(open_page("start"))
    assert (
        "On this path, v is inside at 66% of the steps"
        in start["animation"]["panels"][1]["facts"][start["at"]]
    )


def test_axes_hold_still_so_that_a_band_is_seen_to_shrink():
    app = open_page("trajectories")
    before = y_range(app, 2)
    assert y_range(slide(app, "trajectories.steps", 512), 2) == before
    low, high = y_range(click(app, "Fit the axes"), 2)
    assert high - low < (before[1] - before[0]) / 3
    slide(app, "trajectories.eta", 100.0)
    assert y_range(app, 2)[1] >= band(app, AT_THE_STEPS, panel=2)[1].max() > high


def test_the_recommended_eta_can_be_set_and_is_right():
    app = open_page("calibration", model="ornstein-uhlenbeck", view="sweep")
    click(app, next(button.label for button in app.button if button.label.startswith("Set η")))
    checked(app.get("button_group")[0].set_value("path").run())
    assert float(app.metric[1].value) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_calibration_judges_every_algorithm(algorithm):
    app = open_page("calibration", algorithm=algorithm)
    assert not alerts(app)
    assert any(ALGORITHMS[algorithm].split()[0] in t["meta"] for t in figures(app)[0]["data"])
    assert all("Coverage" in note and "Z-ratio" in note for note in headings(app))


def test_start_says_what_an_sde_is_and_judges_each_band():
    app = open_page("start")
    assert "stochastic differential equation" in app.main.markdown[0].value
    assert not app.select_slider and not figures(app) and "nothing has tuned" in words(app)
    covered = r"Over 256 paths, in v, with 32 steps, it holds the truth at (\d+)% of the steps"
    assert int(re.search(covered, words(app))[1]) < 80
    checked(app.get("button_group")[0].set_value("conditional").run())
    assert 93 <= int(re.search(covered, words(app))[1]) <= 97


@pytest.mark.parametrize("address", PAGES)
def test_every_page_has_the_equation_the_terms_and_a_way_to_save_each_chart(address):
    app = open_page(address, model="ornstein-uhlenbeck", paths=256)
    app = click(app, "Show it now") if address == "lessons" else app
    tables = [each for each in app.get("download_button") if each.proto.label == "CSV"]
    assert len(tables) == len(figures(app)) + len(animations(app)) > 0
    assert r"\sigma" in app.main.latex[0].value
    assert any("<dfn" in element.proto.body for element in app.get("html"))


def test_a_typed_model_gets_a_workable_step():
    app = checked(open_page("model").text_area[0].set_value(DUFFING.replace("40", "8")).run())
    assert app.session_state["settings"].solving.steps > 32 and not alerts(app)
    mean, truth = series(app, "Mixture EKF0: mean"), series(app, "Reference")
    assert mean[-1] == pytest.approx(truth[-1], abs=0.3)


def test_the_steps_that_are_offered_work():
    app = open_page("trajectories", typed(DUFFING))
    remedy, other = (b.label for b in app.button if b.label.startswith("Use"))
    assert other == "Use a tolerance"
    assert remedy.startswith("Use") and not alerts(click(app, remedy))
    hidden = open_page("trajectories", typed(DUFFING), linearisation="ekf1", variant="drift_only")
    assert MEAN_FAR_OFF in alert_codes(hidden)


def test_the_default_transition_shows_the_way_forward():
    app = open_page("transition")
    assert JACOBIAN_HELPS in codes(app) and not alerts(app)
    assert JACOBIAN_HELPS not in codes(click(app, "Switch to drift-only EKF1"))


def test_the_filters_symbols_keep_clear_of_the_models():
    model = typed("dx = -(A x + Q) dt + dW\nx(0) = 1\nA = 1\nQ = 2")
    shown = " ".join(f.value for f in open_page("one-step", model, stage="prior").main.latex[1:])
    assert r"\mathbf{A}_{\mathrm{KF}}" in shown and r"\mathbf{Q}_{\mathrm{KF}}" in shown
    assert r"\mathbf{P}_{\mathrm{KF}}" not in shown


@pytest.mark.parametrize(
    ("pinned", "now"), [("mixture", "mixture"), ("marginalised", "mixture"), ("marginalised",) * 2]
)
def test_the_caption_of_pins_says_whether_they_show_one_path_or_a_law(pinned, now):
    pins = (Settings(algorithm=pinned, eta=2.0).pin,)
    said = words(open_page("trajectories", algorithm=now, pins=pins))
    assert ("All columns have one Brownian path" in said) == (pinned == "mixture")
    assert ("law of X" in said) == (pinned == "marginalised")
    assert ("a good band holds 95%" in said) == (now == "mixture")


def test_a_saved_figure_tells_the_priors_theta_from_the_models():
    settings = typed("dx = -θ x dt + dW; x(0) = 1; θ = 3").changed(theta=5.0)
    said = " ".join(about(settings, [described(settings)]))
    assert "(θ = 3" in said and "prior's θ = 5" in said
