"""A control changes what it should, and nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pages.calibration.sections import SWITCHED_TO_MAPPED
from pages.state.catalogue import PAGES
from pages.state.settings import Settings
from pages.widgets.controls.solver_controls import BAND_NEEDS_VARIANT
from pages.widgets.frame.sidebar import NO_FILTER
from tests.pages.driver import (
    alerts,
    checked,
    click,
    codes,
    figures,
    open_page,
    revisit,
    series,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")


def test_a_smaller_step_sees_the_same_path_and_a_smaller_error():
    app, references, errors = open_page("trajectories"), [], []
    for steps in (50, 256, 2048):
        checked(app.select_slider("trajectories.steps").set_value(steps).run())
        references.append([series(app, "Reference", panel=3, axis=axis) for axis in "xy"])
        errors.append(np.abs(series(app, "Mixture EKF0: mean", panel=4)).max())
    assert_array_equal(references[0], references[1])
    # The finest run has a finer reference, whose extremes fall at other times.
    (t, x), (finer_t, finer) = references[0], references[2]
    shared, rows, finer_rows = np.intersect1d(t, finer_t, return_indices=True)
    assert len(shared) > 100
    assert_allclose(finer[finer_rows], x[rows], atol=1e-4)
    assert errors[0] > 2 * errors[1] > 8 * errors[2]


@pytest.mark.parametrize("algorithm", ["gaussian", "mixture", "marginalised", "conditional"])
def test_moving_a_control_compiles_nothing(algorithm, compilations):
    app = open_page("trajectories", algorithm=algorithm, linearisation="ekf1", euler=True)
    moves = [
        (app.select_slider, "theta", 5.0),
        (app.select_slider, "eta", 2.0),
        (app.number_input, "p.sigma", 0.4),
        (app.number_input, "seed", 3),
        (app.number_input, "t1", 1.5),
        (app.select_slider, "steps", 50),
    ]
    with compilations() as compiled:
        for widgets, name, value in moves[2 * (algorithm == "conditional") :]:
            before = figures(app)
            checked(getattr(app, widgets[0].type)(f"trajectories.{name}").set_value(value).run())
            assert figures(app) != before, name
    assert not compiled


@pytest.mark.parametrize(
    "address, absent",
    [("convergence", "steps"), ("transition", "algorithm"), ("check", "eta"), ("lessons", "model")],
)
def test_idle_controls_are_hidden(address, absent):
    assert f"trajectories.{absent}" in open_page("trajectories").session_state
    assert f"{address}.{absent}" not in open_page(address).session_state


def test_calibration_offers_the_papers_figure():
    app = click(
        open_page("calibration", algorithm="gaussian", model="seasonal"), "The paper's figure"
    )
    settings = app.session_state["settings"]
    assert (settings.modelling.model, settings.solving.eta**2, settings.solving.steps) == (
        "fitzhugh-nagumo",
        pytest.approx(10),
        50,
    )


def test_the_checks_advice_opens_on_trajectories():
    app = click(open_page("check", model="ornstein-uhlenbeck", eta=5.0), "Open it on Trajectories")
    report, settings = pn.check(pn.load_model("ornstein-uhlenbeck")), app.session_state["settings"]
    assert app.subheader[0].value == PAGES["trajectories"].heading
    assert (settings.solver, settings.solving.steps) == (report.solver, report.steps)


@pytest.mark.exhaustive
def test_twenty_coordinates_on_a_page():
    lines = [f"dx{i} = (x{(i + 1) % 20} - x{i}) dt + 0.1 dW{i}\nx{i}(0) = {i}" for i in range(20)]
    settings = typed("\n".join(lines)).changed(coordinates=("x19", "x3"))
    app = open_page("trajectories", settings)
    assert series(app, "Reference")[0] == 19
    assert not alerts(revisit(app, settings.changed(algorithm="marginalised")))


def test_state_noise_selects_the_conditional_solver_and_says_why():
    app = open_page("trajectories", algorithm="gaussian", eta=5.0)
    checked(app.selectbox[0].set_value("logistic").run())
    assert NO_FILTER in codes(app) and not alerts(app)
    assert series(app, "Conditional (ours): mean")[0] == pytest.approx(0.1)
    assert [slider.key for slider in app.select_slider] == ["trajectories.steps"]
    assert [each.label for each in app.sidebar.get("button_group")] == ["Steps"]
    checked(app.selectbox[0].set_value("fitzhugh-nagumo").run())
    assert app.session_state["settings"].solver == pn.Solver("gaussian", eta=5)


def control(app, label):
    return next(each for each in app.get("button_group") if each.label == label)


@pytest.mark.parametrize("address", ["trajectories", "calibration"])
def test_the_band_that_is_selected_is_the_one_in_use(address):
    app = open_page(address, band="local", pins=(Settings(eta=2.0).pin,))
    assert control(app, "Band").value == "fixed"
    for label, value, band in (("Band", "local", "local"), ("Variant", "paper", None)):
        checked(control(app, label).set_value(value).run())
        assert app.session_state["settings"].calibration == band
        assert control(app, "Band").value == (band or "fixed") and BAND_NEEDS_VARIANT in codes(app)
    assert not alerts(app)


def test_the_cards_of_pins_say_whose_they_are():
    app = open_page("calibration", pins=(Settings(eta=2.0).pin,))
    assert "**Pin 1:** Mixture EKF0, prior's θ = 0, prior's η = 2" in words(app)
    assert "**Now:** Mixture EKF0, prior's θ = 0, prior's η = 1" in words(app)


def test_the_maps_button_says_that_it_changes_the_solver():
    app = open_page("calibration", view="sweep", algorithm="gaussian", band="mle")
    (label,) = (each.label for each in app.button if "matches the error" in each.label)
    assert label.startswith("Switch to the mixture filter's fixed band")
    settings = click(app, label).session_state["settings"]
    assert (settings.solver.algorithm, settings.calibration) == ("mixture", None)
    assert SWITCHED_TO_MAPPED in codes(app) and f"η = {settings.solver.eta:g}," in label


def test_the_choice_of_classical_schemes_takes_over_from_an_old_link_and_suits_the_noise():
    app = open_page("trajectories", model="ornstein-uhlenbeck", euler=True)
    choice = app.multiselect("trajectories.classical")
    assert choice.value == ["euler-maruyama"] and "ShARK" in choice.options
    checked(choice.set_value(["shark", "milstein"]).run())
    names = {trace["meta"] for trace in figures(app)[0]["data"]}
    assert {"ShARK", "Milstein"} <= names and "Euler–Maruyama" not in names
    app = open_page("trajectories", model="geometric-brownian-motion", classical=("shark",))
    assert "ShARK" not in app.multiselect("trajectories.classical").options
