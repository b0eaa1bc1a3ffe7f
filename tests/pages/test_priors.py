"""The prior is chosen in the sidebar, and each page draws the band between the steps."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state.links import from_query
from pages.state.session import OPENING
from pages.state.settings import Settings
from pages.widgets.controls.solver_controls import ORDER_NEEDS_VARIANT
from pages.widgets.trajectory_view import UNFITTED_BAND
from pnsde_core.plots.charts.bands import AT_THE_STEPS, BETWEEN_THE_STEPS
from pnsde_core.solvers.filters.limits import BAND_OMITS_PARABOLA
from tests.pages.driver import (
    alert_codes,
    alerts,
    animations,
    band,
    checked,
    click,
    codes,
    headings,
    open_page,
    open_query,
    run_script,
    series,
    words,
    y_range,
)

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

DECAY = Settings("ornstein-uhlenbeck", steps=8)


def choose(app, key, value):
    group = next(each for each in app.get("button_group") if each.key.partition("#")[0] == key)
    return checked(group.set_value(value).run())


def test_start_opens_on_a_band_that_holds_the_path_and_the_papers_filter_is_one_click_away():
    app = open_query("start", {})
    (figure,) = animations(app)
    assert figure["animation"]["values"][figure["at"]] == "8" and not alerts(app)
    at_steps, between = map(int, re.findall(r"holds the truth (?:at )?(\d+)%", words(app)))
    assert at_steps >= 90 and 93 <= between <= 97
    assert from_query(app.query_params).settings == OPENING
    assert choose(app, "start.algorithm", "mixture").session_state["settings"] == DECAY


def test_links_and_the_other_pages_keep_the_papers_settings():
    assert open_query("start", {"v": "1"}).session_state["settings"] == Settings()
    app = checked(open_query("start", {}).switch_page("../trajectories.py").run())
    assert app.session_state["settings"] == DECAY


def test_the_band_is_drawn_between_the_steps_as_the_library_gives_it():
    app = open_page("trajectories", DECAY, order=3, band="mle")
    solution = run_script(app)[0]["solution"]
    t = series(app, "Mixture EKF0, order-3 prior: mean", axis="x")
    between, (lower, upper) = solution.at(t), band(app, BETWEEN_THE_STEPS)
    assert_allclose(upper - lower, 2 * 1.959964 * between.std[0, :, 0], atol=1e-5)
    bars = series(app, AT_THE_STEPS)
    assert_allclose(bars[1::3] - bars[::3], 2 * 1.959964 * solution.std[0, :, 0], atol=1e-6)
    times, truth = (series(app, "Reference", axis=axis) for axis in "xy")
    is_inside = (np.interp(times, t, lower) <= truth) & (truth <= np.interp(times, t, upper))
    assert is_inside.mean() > 0.85 and "at the steps" in headings(app)[0]


def test_the_sidebar_names_theta_and_says_what_else_an_order_changes():
    app = choose(open_page("trajectories", DECAY, variant="drift_only"), "trajectories.order", 3)
    settings = app.session_state["settings"]
    assert (settings.solver, settings.calibration) == (pn.Solver(order=3), "mle")
    assert ORDER_NEEDS_VARIANT in codes(app) and not alerts(app)
    assert "frequency" in choose(app, "trajectories.prior", "periodic").select_slider[1].label
    assert alert_codes(choose(app, "trajectories.order", 4)) == {BAND_OMITS_PARABOLA}
    assert ORDER_NEEDS_VARIANT in codes(choose(app, "trajectories.variant", "drift_only"))
    assert app.session_state["settings"].solver.order == 1


def test_a_pin_keeps_its_prior():
    app = choose(click(open_page("trajectories", DECAY), "Pin"), "trajectories.order", 3)
    choose(click(app, "Pin"), "trajectories.prior", "matern")
    titles = [re.search(r"Mixture[^<·]*", each)[0].strip() for each in headings(app)]
    assert titles == [
        f"Mixture EKF0{end}" for end in ("", ", order-3 prior", ", order-3 Matérn prior")
    ]


def test_one_step_shows_the_priors_draws_and_offers_an_eta_that_fits():
    app = open_page("one-step", DECAY, order=3, stage="prior")
    assert np.nanmax(np.abs(series(app, "Draws", panel=4))) > 0.2 * np.ptp(y_range(app, 4))
    assert alert_codes(app) == {UNFITTED_BAND}
    click(app, next(each.label for each in app.button if "fitted η" in each.label))
    fitted = pn.calibrate(run_script(app)[0]["solution"]).eta[0]
    assert app.session_state["settings"].solving.eta == pytest.approx(fitted, rel=0.05)
    assert not alerts(app)


@pytest.mark.sweep
def test_the_preset_compares_the_orders():
    app = click(
        open_page("convergence", DECAY, paths=256, algorithm="conditional"), "Compare the orders"
    )
    fits = app.dataframe[0].value.query("Error == 'strong global'")
    assert_allclose(fits["Order (slope)"], [1, 1, 2, 2], atol=0.15)
    assert fits["Paper proves"].notna().tolist() == [True, False, False, False]


@pytest.mark.sweep
def test_the_map_of_theta_and_eta_follows_the_prior():
    app = open_page("calibration", DECAY, view="sweep", prior="periodic", order=3, steps=32)
    click(app, next(button.label for button in app.button if button.label.startswith("Set η")))
    checked(app.get("button_group")[0].set_value("path").run())
    assert float(app.metric[1].value) == pytest.approx(1, abs=0.06)
