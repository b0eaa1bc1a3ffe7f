"""Pins, axes that hold still, and the way from a verdict to a better setting."""

import re

import pytest
from numpy.testing import assert_array_equal

from pages.state.catalogue import PAGES
from pages.state.links import from_query
from pages.state.settings import Settings
from pnsde_core.solvers.table import ALGORITHMS
from tests.pages.driver import (
    alerts,
    band,
    checked,
    click,
    figures,
    notes,
    open_page,
    series,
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
    alone = band(app, "95% band", panel=2)[1]
    slide(click(app, "Pin"), "trajectories.eta", 10.0)
    assert_array_equal(band(app, "95% band", panel=2)[1], alone)
    assert band(app, "95% band", panel=4)[1] == pytest.approx(10 * alone, rel=1e-6)
    assert_array_equal(series(app, "Reference"), series(app, "Reference", panel=3))
    assert y_range(app, 2) == y_range(app, 4)
    pinned, now = notes(app)
    assert all(part in pinned for part in ("Pin 1", "η = 1 ", "Coverage 66%", "Z-ratio", "Error"))
    assert all(part in now for part in ("Now", "η = 10", "Coverage 100%"))
    assert from_query(app.query_params).settings.pins == (Settings().pin,)


def test_there_are_three_pins_and_each_can_go():
    app = open_page("trajectories")
    for eta in (2.0, 5.0, 10.0):
        slide(click(app, "Pin"), "trajectories.eta", eta)
    assert next(button for button in app.button if button.label == "Pin").disabled
    assert [pin.eta for pin in click(app, "Pin 2").session_state["settings"].pins] == [1, 5]


@pytest.mark.parametrize("address", ["trajectories", "calibration"])
def test_a_pinned_failure_is_reported_beside_a_run_that_works(address):
    pins = (Settings("stiff").pin,)
    app = open_page(address, model="stiff", linearisation="ekf1", variant="drift_only", pins=pins)
    assert "blew up" in alerts(app) and figures(app)


def test_a_filters_pin_on_state_noise_shows_the_solver_that_ran():
    app = open_page("trajectories", model="logistic", pins=(Settings().pin,), steps=64)
    assert all("Conditional" in note for note in notes(app))


def test_axes_hold_still_so_that_a_band_is_seen_to_shrink():
    app = open_page("trajectories")
    before = y_range(app, 2)
    assert y_range(slide(app, "trajectories.steps", 512), 2) == before
    low, high = y_range(click(app, "Fit the axes"), 2)
    assert high - low < (before[1] - before[0]) / 3
    slide(app, "trajectories.eta", 100.0)
    assert y_range(app, 2)[1] >= band(app, "95% band", panel=2)[1].max() > high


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
    assert all("Coverage" in note and "Z-ratio" in note for note in notes(app))


def test_start_has_one_slider_and_explains_its_misses():
    app = open_page("start")
    assert len(app.select_slider) == 1 and not app.number_input and not app.get("button_group")
    paper, ours = map(int, re.findall(r"holds the truth (\d+)%", words(app)))
    assert paper < 80 and 93 <= ours <= 97
    assert "nothing has tuned" in words(app)


@pytest.mark.parametrize("address", [address for address in PAGES if address != "lessons"])
def test_the_equation_and_the_terms_are_on_every_page(address):
    app = open_page(address, model="ornstein-uhlenbeck", paths=256)
    assert r"\sigma" in app.main.latex[0].value
    assert any("<dfn" in element.proto.body for element in app.get("html"))


def test_a_typed_model_gets_a_workable_step():
    app = checked(open_page("model").text_area[0].set_value(DUFFING.replace("40", "8")).run())
    assert app.session_state["settings"].steps > 32 and not alerts(app)
    mean, truth = series(app, "Mixture EKF0: mean"), series(app, "Reference")
    assert mean[-1] == pytest.approx(truth[-1], abs=0.3)


def test_the_steps_that_are_offered_work():
    app = open_page("trajectories", typed(DUFFING))
    remedy, other = (b.label for b in app.button if b.label.startswith("Use"))
    assert other == "Use a tolerance"
    assert remedy.startswith("Use") and not alerts(click(app, remedy))
    hidden = open_page("trajectories", typed(DUFFING), linearisation="ekf1", variant="drift_only")
    assert "far from the reference" in alerts(hidden)


def test_the_default_transition_shows_the_way_forward():
    app = open_page("transition")
    assert "without the Jacobian" in alerts(app)
    assert not alerts(click(app, "Switch to drift-only EKF1"))


def test_the_filters_symbols_keep_clear_of_the_models():
    model = typed("dx = -(A x + Q) dt + dW\nx(0) = 1\nA = 1\nQ = 2")
    shown = " ".join(f.value for f in open_page("one-step", model, stage="prior").main.latex[1:])
    assert r"\mathbf{A}_{\mathrm{KF}}" in shown and r"\mathbf{Q}_{\mathrm{KF}}" in shown
    assert r"\mathbf{P}_{\mathrm{KF}}" not in shown
