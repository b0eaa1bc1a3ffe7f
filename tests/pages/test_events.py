"""Each page honours a model's events, or says why it cannot and leads on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pages.runtime import subjects
from pages.state.settings import Settings
from pages.widgets.controls.pins import PINS_LEFT_OUT
from pages.widgets.display import EVENTS_NEED_TOLERANCE, NOT_WITH_EVENTS
from pnsde_core.analysis.convergence.grid_study import EVENTS_AT_THE_ENDS
from pnsde_core.fitting.fit import CANNOT_FIT_EVENTS
from pnsde_core.plots.views.table import PANELS
from pnsde_core.solvers.events.cautions import MISSED_CROSSINGS
from tests.pages.driver import (
    alert_codes,
    click,
    codes,
    figures,
    open_page,
    run_script,
    series,
    values,
)

pytestmark = pytest.mark.xdist_group("integrate-and-fire")

NEURON = Settings("integrate-and-fire")


def test_trajectories_choose_a_tolerance_and_their_code_draws_the_same():
    settings = NEURON.changed(params=(("theta", 0.8),), pins=(Settings().pin,), euler=True)
    app = open_page("trajectories", settings)
    assert {EVENTS_NEED_TOLERANCE, PINS_LEFT_OUT} <= codes(app)
    assert alert_codes(app) == {MISSED_CROSSINGS}
    assert_allclose(series(app, "Level"), 0.8)
    with pytest.warns(RuntimeWarning, match="only at the ends"):
        _, (drawn,) = run_script(app)
    assert_allclose(series(app, "Event"), 0.8, atol=0.005)
    for ours, theirs in zip(figures(app)[0]["data"], drawn["data"], strict=True):
        assert_allclose(values(ours["y"]), values(theirs["y"]), atol=1e-7)


@pytest.mark.parametrize("address", ["one-step", "transition"])
def test_a_page_about_one_step_says_why_it_cannot_and_leads_on(address):
    app = open_page(address, NEURON)
    assert NOT_WITH_EVENTS in codes(app) and not figures(app)
    assert np.isfinite(series(click(app, "See its paths and events"), "Event")).all()


@pytest.mark.parametrize("view", ["steps", "sweep", "budget"])
def test_calibration_leaves_out_its_views_of_equal_steps(view):
    app = open_page("calibration", NEURON, view=view)
    assert NOT_WITH_EVENTS in codes(app) and not figures(app) and not app.error


@pytest.mark.parametrize("view", ["between", "widths", "density", "variance"])
def test_a_lessons_panel_of_equal_steps_refuses_events(view):
    with pytest.raises(ValueError, match="one length"):
        subjects.subject_of(PANELS[view], NEURON)


def test_the_data_page_refuses_events():
    app = open_page("data", NEURON)
    assert alert_codes(app) == {CANNOT_FIT_EVENTS} and not figures(app)


@pytest.mark.sweep
def test_convergence_offers_classical_schemes_and_then_tolerances():
    app = open_page("convergence", NEURON, compare=("heun", "gaussian.ekf1.paper"), paths=256)
    assert EVENTS_AT_THE_ENDS in alert_codes(app)
    assert set(app.dataframe[0].value["Solver"]) == {"Heun"}
    with pytest.warns(RuntimeWarning, match="only at their ends"):
        names, _ = run_script(app)
    assert_allclose(
        names["study"].fits["slope"], app.dataframe[0].value["Order (slope)"], atol=1e-3
    )
    solvers = click(app, "Compare tolerances").dataframe[0].value["Solver"]
    assert set(solvers) == {"Conditional (ours) with a tolerance"}
