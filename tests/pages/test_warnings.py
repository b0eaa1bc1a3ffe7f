"""A solver that fails is warned of, and its remedy is one click away."""

import re

import pytest

from pages.calibration.sections import NO_PRIOR_TO_TUNE
from pages.widgets.trajectory_view import PAPERS_BAND
from pnsde_core.analysis.check.noise import REACHES_BOUNDARY
from pnsde_core.analysis.failures import BIASED_NOISE, MISREAD_CURVATURE
from pnsde_core.analysis.reference.equal_steps import REFERENCE_TOO_LARGE
from pnsde_core.analysis.reference.truth import REFERENCE_UNCONVERGED
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.engine.diagnostics.pulses import HIDDEN_PULSE
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from pnsde_core.solvers.conditional.edge import FELL_BACK_AT_EDGE
from pnsde_core.solvers.filters.units import UNEVEN_UNITS
from tests.evidence import exhaustive
from tests.pages.driver import (
    alert_codes,
    alerts,
    click,
    codes,
    figures,
    open_page,
    run_script,
    text_of,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")


def test_stiffness_says_when_and_offers_ekf1():
    app = open_page("trajectories", model="stiff", variant="drift_only")
    assert "at t = 0." in text_of(app, BLEW_UP)
    assert max(map(abs, figures(app)[0]["layout"]["yaxis"]["range"])) < 5
    assert not alerts(click(app, "Switch to EKF1"))


@pytest.mark.xdist_group("lorenz")
@pytest.mark.sweep
def test_chaos_is_flagged():
    assert REFERENCE_UNCONVERGED in alert_codes(
        open_page("trajectories", model="lorenz", t1=40.0, steps=8192)
    )


@pytest.mark.parametrize(
    "address, changes, reason",
    [
        ("trajectories", {"algorithm": "marginalised"}, BIASED_NOISE),
        ("transition", {}, BIASED_NOISE),
        ("calibration", {"model": "double-well"}, MISREAD_CURVATURE),
        ("convergence", {"model": "double-well", "paths": 256}, MISREAD_CURVATURE),
        ("one-step", {"model": "double-well"}, MISREAD_CURVATURE),
    ],
)
def test_a_known_failure_is_named_and_one_click_from_its_cure(address, changes, reason):
    app = open_page(address, linearisation="ekf1", **changes)
    assert reason in alert_codes(app)
    assert reason not in codes(click(app, "Switch to drift-only"))
    assert app.session_state["settings"].solving.variant == "drift_only"


def test_a_failing_solver_in_a_comparison_is_named_too():
    app = open_page("convergence", compare=("marginalised.ekf1.paper",), paths=256)
    assert BIASED_NOISE in alert_codes(app)
    click(app, "Switch Marginalised EKF1 to drift-only")
    assert app.session_state["settings"].viewing.compare == ("marginalised.ekf1.drift_only",)


@pytest.mark.parametrize("band", ["mle", "local"])
def test_the_papers_band_offers_the_local_one(band):
    app = open_page("trajectories", band=band)
    assert alert_codes(app) == {PAPERS_BAND}
    assert not alerts(click(app, "Switch to drift-only and local"))
    assert "own correction" in words(app)


def test_an_unstable_step_that_stays_finite_offers_ekf1():
    app = open_page("trajectories", typed("dx = -65 x dt + dW\nx(0) = 1"), variant="drift_only")
    assert UNSTABLE_STEP in alert_codes(app)
    assert not alerts(click(app, "Switch to EKF1"))


def test_ekf1s_dependence_on_units_is_said():
    spring = typed("dx = v dt; dv = -100 x dt + 0.1 dW; x(0) = 1; v(0) = 0; t = 0 .. 6")
    app = open_page("trajectories", spring, linearisation="ekf1", variant="drift_only", steps=1024)
    assert UNEVEN_UNITS in alert_codes(app)
    assert not alerts(click(app, "Switch to EKF0"))


def test_the_prior_is_no_dead_end_for_state_noise():
    app = open_page("calibration", model="logistic", view="sweep")
    assert alert_codes(app) == {NO_PRIOR_TO_TUNE}
    click(app, "See its error budget")
    assert figures(app) and not alerts(app)


@pytest.mark.parametrize(
    "address", ["trajectories", "check", *map(exhaustive, ["calibration", "convergence"])]
)
@pytest.mark.sweep
def test_fallbacks_are_explained(address):
    params = (("kappa", 0.5), ("sigma", 0.4))
    small = {"tolerance": 0.1, "compare": (), "finest": 32}  # These keep the check and study short.
    app = open_page(address, model="cox-ingersoll-ross", params=params, paths=256, seed=1, **small)
    assert "the band is too narrow there" in words(app)
    assert codes(app) & {FELL_BACK_AT_EDGE, REACHES_BOUNDARY}


def test_the_conditional_solver_on_a_stiff_model_offers_ekf1():
    app = open_page("trajectories", model="stiff", algorithm="conditional")
    assert BLEW_UP in alert_codes(app)
    assert not alerts(click(app, "Switch to EKF1"))


@pytest.mark.parametrize("address", ["start", "trajectories", "calibration"])
@pytest.mark.sweep
def test_a_step_that_hides_a_dose_is_said(address):
    dose = "dx = (-0.1x + 1e4 (sign(t - 8.1) - sign(t - 8.1001))/2) dt + 0.1 dW"
    app = open_page(address, typed(f"{dose}; x(0) = 0; t = 0 .. 24"), paths=256)
    assert HIDDEN_PULSE in alert_codes(app) and "at t = 8.1" in alerts(app)
    assert REFERENCE_UNCONVERGED not in codes(app)  # It would blame chaos.


@pytest.mark.parametrize(
    ("address", "changes"),
    [
        # EKF1's limit is 1/16 here, and the warning rounds that down.
        (
            "transition",
            {"params": (("k", 16.0),), "linearisation": "ekf1", "variant": "drift_only"},
        ),
        pytest.param("trajectories", {"params": (("k", 200.0),)}, marks=pytest.mark.sweep),
    ],
)
def test_the_button_keeps_to_the_step_that_is_advised(address, changes):
    app = open_page(address, model="ornstein-uhlenbeck", steps=4, **changes)
    advised = min(map(float, re.findall(r"below (?:h = )?([\d.]*\d)", alerts(app))))
    (steps,) = (found[1] for b in app.button if (found := re.match(r"Use (\d+) steps", b.label)))
    t1 = app.session_state["settings"].choice.build().t1
    assert t1 / int(steps) <= advised and "Solver(" not in alerts(app)


@pytest.mark.sweep
@pytest.mark.parametrize("linearisation", ["ekf0", "ekf1"])
@pytest.mark.parametrize("address", ["transition", "convergence"])
def test_ekf1_is_advised_unless_it_is_chosen(address, linearisation):
    study = {"coarsest": 16, "finest": 128, "paths": 256, "compare": ("euler-maruyama",)}
    app = open_page(
        address, model="stiff", linearisation=linearisation, variant="drift_only", **study
    )
    is_advised = bool(re.search(r"(use|or|noise,) EKF1", alerts(app)))
    assert alerts(app) and is_advised == (linearisation == "ekf0")


@pytest.mark.sweep
def test_transition_shows_its_code_when_the_means_are_too_costly():
    app = open_page("transition", steps=32768)
    assert REFERENCE_TOO_LARGE in alert_codes(app)
    (drawn,) = run_script(app)[1]
    assert [each["name"] for each in drawn["data"]] == [
        each["name"] for each in figures(app)[0]["data"]
    ]
