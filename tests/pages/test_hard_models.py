"""Models that equal steps follow only by the thousand, on each page."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pages.convergence.controls import (
    COMPARES_TOLERANCES,
    NEEDS_SHORTER_SPAN,
    NEEDS_TOLERANCE,
    STARTS_FINER,
)
from pages.state.settings import Settings
from pages.widgets.display import SPAN_SHORTENED
from pnsde_core.analysis.check.accuracy import STATISTICS_HOLD
from pnsde_core.analysis.check.horizon import SHORT_HORIZON
from pnsde_core.analysis.transitions import DENSITY_LEFT_OUT, EULER_LEFT_OUT
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.solvers.solver import CONDITIONAL, label
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from pnsde_core.solvers.transition import MOMENTS_UNSOLVED
from tests.pages.driver import (
    alert_codes,
    alerts,
    animations,
    checked,
    click,
    codes,
    figures,
    open_page,
    run_script,
    series,
    text_of,
    typed,
)

pytestmark = pytest.mark.xdist_group("fast chase")

CHASE = "dx = -k (x - cos t) dt + 0.3 x dW; x(0) = 1; k = 500; t = 0 .. 10"
MEAN = "Conditional (ours) with a tolerance: mean"


def applied(app, text):
    return checked(app.text_area[0].set_value(text).run())


@pytest.mark.sweep
def test_it_is_drawn_right_the_first_time_and_the_next_model_gets_the_old_settings():
    app = applied(open_page("model", steps=64), CHASE)
    assert_allclose(series(app, MEAN), np.cos(series(app, MEAN, axis="x")), atol=0.05)
    for address in ("start", "transition"):
        other = open_page(address, app.session_state["settings"])
        assert (
            not alerts(other)
            and len(figures(other) or animations(other)[0]["animation"]["panels"]) == 2
        )
    assert "t = 1.25" in text_of(other, SPAN_SHORTENED)
    settings = checked(app.sidebar.selectbox[0].set_value("pendulum").run()).session_state.settings
    assert settings == typed(CHASE).changed(
        model="pendulum", steps=64, text=settings.modelling.text
    )


@pytest.mark.sweep
def test_a_tolerance_stands_in_for_a_reference_that_fails():
    later = typed("dx = -1e5 t^4 (x - cos t) dt + 0.1 dW; x(0) = 1; t = 0 .. 2")
    app = open_page("trajectories", later, linearisation="ekf1", variant="drift_only")
    assert alert_codes(app) == set()
    assert series(app, "Reference")[-1] == pytest.approx(np.cos(2), abs=0.002)
    names, _ = run_script(app)
    drawn = np.interp(np.linspace(0, 2, 51), *(series(app, "Reference", axis=a) for a in "xy"))
    assert_allclose(names["truth"][0, ::16, 0], drawn, atol=1e-6)


@pytest.mark.sweep
def test_a_step_that_blows_up_is_not_blamed_on_the_model():
    """Both have one code, so each phrase is also required where it belongs."""
    explosive = typed("dx = x^2 dt + 0.1 dW; x(0) = 2")
    step, model = (
        text_of(open_page("trajectories", s), BLEW_UP) for s in (typed(CHASE), explosive)
    )
    for phrase, right, wrong in (("not at fault", step, model), ("solution itself", model, step)):
        assert phrase in right and phrase not in wrong


@pytest.mark.sweep
def test_convergence_says_at_once_that_no_step_works_and_compares_tolerances():
    app = open_page("convergence", typed(CHASE))
    assert "1,024" in text_of(app, NEEDS_TOLERANCE) and not figures(app)
    app = click(app, "Compare tolerances")
    assert COMPARES_TOLERANCES in codes(app)
    errors = series(app, "Conditional (ours) with a tolerance")
    assert len(errors) == 3 and (np.diff(errors) < 0).all() and not alerts(app)


@pytest.mark.sweep
def test_convergence_moves_to_steps_that_work():
    app = open_page("convergence", typed(CHASE).changed(params=(("k", 60.0),), paths=256))
    assert STARTS_FINER in codes(app) and label(CONDITIONAL) not in alerts(app)
    assert_allclose(series(app, "Conditional (ours)", axis="x"), 10 / np.array([256, 512, 1024]))


def test_one_grid_that_works_is_not_said_to_fail():
    slow = typed(CHASE).changed(params=(("k", 1.0),), paths=256, compare=())
    app = open_page("convergence", slow, coarsest=64, finest=64)
    assert figures(app) and not codes(app) & {
        STARTS_FINER,
        NEEDS_TOLERANCE,
        NEEDS_SHORTER_SPAN,
        COMPARES_TOLERANCES,
    }


@pytest.mark.sweep
def test_transition_splits_a_stiff_step_and_draws_no_unstable_density():
    app = open_page("transition", typed(CHASE), steps=2048, accuracy=0.01)
    assert EULER_LEFT_OUT in alert_codes(app) and not codes(app) & {
        DENSITY_LEFT_OUT,
        MOMENTS_UNSOLVED,
    }
    assert "Conditional (ours): holds 9" in str(figures(app)[0]["data"])
    app = click(app, "Use 4,096 steps")
    assert not alerts(app) and "Conditional (ours): holds 9" in str(figures(app)[0]["data"])


@pytest.mark.xdist_group("lorenz")
@pytest.mark.exhaustive
def test_a_chaotic_span_gets_its_statistics_drawn_and_a_shorter_span_for_convergence():
    app = open_page("check", model="lorenz", t1=30.0)
    assert STATISTICS_HOLD in codes(app) and SHORT_HORIZON in alert_codes(app)
    assert "Past the horizon" in str(figures(app)[0]["layout"]["shapes"])
    assert click(app, "Open it on Trajectories").session_state["settings"].solving.accuracy == 0.01
    app = open_page("convergence", model="lorenz", t1=30.0)
    assert NEEDS_SHORTER_SPAN in alert_codes(app)
    assert any(button.label.startswith("End the span") for button in app.button)


@pytest.mark.xdist_group("lorenz")
@pytest.mark.sweep
def test_start_shades_what_lies_past_the_horizon_and_keeps_its_axis_on_the_path(monkeypatch):
    # The figure has one path. Each further one, for the sidebar's coverage, takes seconds here.
    monkeypatch.setattr("pages.runtime.cache.MANY_PATHS", 1)
    chaos = Settings("lorenz", t1=40.0, algorithm="conditional", accuracy=0.01)
    app = open_page("start", chaos)
    (sent,) = animations(app)
    assert OUT_OF_REACH in alert_codes(app) and "chaos" in alerts(app)
    assert "Past the horizon" in str(sent["animation"]["pieces"])
    ticks = re.findall(r'"end">−?([\d.e+]+)<', sent["animation"]["panels"][1]["scenes"][0]["axes"])
    assert 1 < max(map(float, ticks)) < 30
