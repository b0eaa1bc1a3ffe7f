import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state.settings import Pin, Settings, TolerancePin
from pnsde_core.analysis.reference.adaptive import REFERENCE_UNSURE
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.pages.driver import (
    alert_codes,
    alerts,
    animations,
    checked,
    click,
    figures,
    headings,
    open_page,
    run_script,
    series,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")

MEAN = "Conditional (ours) with a tolerance: mean"


def stepping(app):
    return [each for each in app.get("button_group") if each.label == "Steps"]


@pytest.mark.parametrize("address", ["trajectories", "calibration"])
def test_the_conditional_solver_offers_a_tolerance_and_draws_its_steps(address):
    assert not stepping(open_page(address, accuracy=0.01))
    app = open_page(address, algorithm="conditional")
    checked(stepping(app)[0].set_value("tolerance").run())
    loose = series(app, "Step size", panel=2)
    checked(next(s for s in app.select_slider if "Tolerance" in s.label).set_value(1e-4).run())
    tight = series(app, "Step size", panel=2)
    assert app.query_params["accuracy"] in ("0.0001", ["0.0001"]) and not alerts(app)
    assert len(tight) > 3 * len(loose) and tight[1:].sum() == pytest.approx(1)
    checked(stepping(app)[0].set_value("equal").run())
    assert "accuracy" not in app.query_params


def test_a_pin_keeps_its_tolerance_beside_other_solvers_on_one_path():
    app = click(open_page("trajectories", algorithm="conditional", accuracy=1e-4), "Pin")
    settings = app.session_state["settings"]
    assert settings.viewing.pins == (TolerancePin("conditional", 1e-4),)
    pins = (*settings.viewing.pins, Pin("conditional", "ekf0", "paper", 0, 1, 50, "fixed"))
    app = open_page("trajectories", settings, pins=pins, algorithm="mixture")
    assert ["tolerance 0.0001" in note for note in headings(app)] == [True, False, False]
    t, mean = (series(app, MEAN, axis=axis) for axis in "xy")
    reference = (series(app, "Reference", panel=4, axis=axis) for axis in "xy")
    judged = np.linspace(0, 1, 51)
    assert_allclose(np.interp(judged, t, mean), np.interp(judged, *reference), atol=3e-4)
    assert set(series(app, "Step size", panel=8)) == {1 / 32}


@pytest.mark.xdist_group("lorenz")
@pytest.mark.sweep
def test_a_horizon_is_drawn_and_explained():
    app = open_page("trajectories", model="lorenz", t1=40.0, algorithm="conditional", accuracy=0.01)
    assert {OUT_OF_REACH, REFERENCE_UNSURE} <= alert_codes(app) and "chaos" in alerts(app)
    assert "Past the horizon" in str(figures(app)[0]["layout"]["shapes"])


@pytest.mark.parametrize("address", ["start", "one-step", "transition"])
def test_other_pages_keep_equal_steps(address):
    plain, asked = (open_page(address, algorithm="conditional", accuracy=a) for a in (None, 1e-3))
    assert figures(plain) == figures(asked) and words(plain) == words(asked)
    assert animations(plain) == animations(asked) and not stepping(asked)


def test_a_run_that_fails_offers_a_tolerance():
    app = click(open_page("trajectories", Settings("stiff")), "Use a tolerance")
    assert not alerts(app) and np.isfinite(series(app, MEAN)).all()


def test_choosing_a_model_that_needs_a_tolerance_gives_it_one():
    app = open_page("trajectories")
    checked(app.sidebar.selectbox[0].set_value("relaxation-oscillator").run())
    assert not alerts(app) and series(app, MEAN).min() == pytest.approx(-2, abs=0.1)


def test_euler_maruyama_takes_about_as_many_steps_as_the_tolerance_and_says_how_many():
    app = open_page("trajectories", algorithm="conditional", accuracy=1e-4, euler=True)
    solution = run_script(app)[0]["solution"]
    taken, drawn = solution.steps_taken.sum(), series(app, "Euler–Maruyama")
    steps = len(drawn) - 1
    assert taken > 200 and 2**-0.5 <= steps / taken <= 2**0.5
    assert re.fullmatch(f"{taken:,} steps · .* · Euler–Maruyama: {steps:,} steps", headings(app)[0])
    euler = pn.reference(solution.model, solution.brownian(steps), "euler-maruyama")[0, :, 0]
    assert_allclose(drawn, euler, atol=1e-6)
    error = solution.mean[0, :, 0] + series(app, MEAN, panel=3) - euler[:: steps // 50]
    assert_allclose(series(app, "Euler–Maruyama", panel=3), error, atol=1e-6)


def test_a_pin_counts_the_steps_of_the_path_that_is_drawn_or_says_that_it_averages():
    settings = Settings(pins=(TolerancePin("conditional", 0.01),))
    path, judged, many = (
        re.search(r"\d+ steps( on average)?", headings(open_page(address, settings, view=view))[0])
        for address, view in (
            ("trajectories", "path"),
            ("calibration", "path"),
            ("calibration", "many"),
        )
    )
    assert path[0] == judged[0] and many[1] and not path[1]
