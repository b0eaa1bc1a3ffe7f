import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pages.state.catalogue import PAGES
from pages.state.settings import Settings
from tests.pages.driver import (
    alerts,
    checked,
    click,
    figures,
    open_page,
    revisit,
    series,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")

SOLVING = ["start", "trajectories", "one-step", "calibration", "convergence", "transition", "check"]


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


@pytest.mark.parametrize("address", [*SOLVING[1:], "model"])
def test_a_bad_span_gets_a_calm_message(address):
    app = open_page(address)
    checked(app.number_input(f"{address}.t1").set_value(-1.0).run())
    assert "must end after it starts" in alerts(app)
    checked(app.number_input(f"{address}.t1").set_value(1.0).run())
    assert not app.error


@pytest.mark.parametrize(
    "settings, message",
    [
        (typed("dx = x^2 dt + 0.1 dW\nx(0) = 2").changed(step=30), "blew up"),
        (typed("dx = -sqrt(x) dt\nx(0) = 0.01").changed(steps=4), "left the domain"),
        (Settings(params=(("eps", 0.0),)), "not finite"),
    ],
    ids=["blow-up", "domain", "parameter"],
)
@pytest.mark.parametrize("address", SOLVING)
def test_a_failing_model_gets_its_cause(address, settings, message):
    assert message in words(open_page(address, settings))


@pytest.mark.parametrize("view", ["path", "many"])
def test_no_variance_is_shown_as_undefined(view):
    app = open_page("calibration", typed("dx = 0\nx(0) = 1"), view=view)
    assert [metric.value for metric in app.metric][3:5] == ["undefined", "undefined"]
    assert "Z is undefined on x" in words(app)


@pytest.mark.parametrize(
    "address", ["trajectories", "one-step", "convergence", "transition", "check"]
)
def test_a_model_at_rest_is_no_error(address):
    app = open_page(address, typed("dx = 0\nx(0) = 1"), paths=256)
    assert not alerts(app)


def test_stiffness_says_when_and_offers_ekf1():
    app = open_page("trajectories", model="stiff", variant="drift_only")
    assert "blew up at t = 0." in alerts(app)
    assert max(map(abs, figures(app)[0]["layout"]["yaxis"]["range"])) < 5
    assert not alerts(click(app, "Switch to EKF1"))


def test_chaos_is_flagged():
    assert "cannot be judged" in alerts(
        open_page("trajectories", model="lorenz", t1=40.0, steps=8192)
    )


@pytest.mark.parametrize(
    "address, changes, reason",
    [
        ("trajectories", {"algorithm": "marginalised"}, "biased"),
        ("transition", {}, "biased"),
        ("calibration", {"model": "double-well"}, "does not converge"),
        ("convergence", {"model": "double-well", "paths": 256}, "does not converge"),
        ("one-step", {"model": "double-well"}, "does not converge"),
    ],
)
def test_a_known_failure_is_named_and_one_click_from_its_cure(address, changes, reason):
    app = open_page(address, linearisation="ekf1", **changes)
    assert reason in alerts(app)
    assert reason not in alerts(click(app, "Switch to drift-only"))
    assert app.session_state["settings"].solving.variant == "drift_only"


def test_a_failing_solver_in_a_comparison_is_named_too():
    app = open_page("convergence", compare=("marginalised.ekf1.paper",), paths=256)
    click(app, "Switch Marginalised EKF1 to drift-only")
    assert app.session_state["settings"].viewing.compare == ("marginalised.ekf1.drift_only",)


@pytest.mark.parametrize("band", ["mle", "local"])
def test_the_papers_band_offers_the_local_one(band):
    app = click(open_page("trajectories", band=band), "Switch to drift-only and local")
    assert not alerts(app)
    assert "own correction" in words(app)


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


@pytest.mark.parametrize(
    "address, changes",
    [
        ("convergence", {"reference": "euler-maruyama", "finest": 1024}),
        ("calibration", {"steps": 32768}),
    ],
)
def test_too_much_work_is_refused(address, changes):
    assert "limit" in alerts(open_page(address, **changes))


def test_the_editor_keeps_a_faulty_text_and_the_last_good_model():
    app = click(open_page("trajectories", model="double-well"), "Edit this model")
    app.switch_page("../model.py").run()
    good = app.text_area[0].value.replace("x^3", "x^5")
    checked(app.text_area[0].set_value(good).run())
    checked(app.text_area[0].set_value(good + "oops").run())
    assert "Line 8, column 1" in alerts(app)
    assert app.text_area[0].value == good + "oops"
    assert app.session_state["settings"].modelling.text == good
    assert click(app, "Discard this edit").text_area[0].value == good


def test_a_stale_address_does_not_undo_an_edit():
    """Clicking Apply sends the edit and then the click, both with the address from before."""
    app, text = open_page("model"), "dx = -x dt\nx(0) = 1"
    checked(app.text_area[0].set_value(text).run())
    app.query_params = {"v": "1"}
    assert click(app, "Apply").text_area[0].value == text


def test_a_typed_model_survives_a_look_at_another():
    app = open_page("model", typed("dx = -k x dt\nx(0) = 1\nk = 2"))
    checked(app.number_input("model.p.k").set_value(5.0).run())
    for name in ("stiff", "logistic", "typed"):
        checked(app.selectbox("model.model").set_value(name).run())
        assert app.latex and figures(app) and not app.error
    assert app.text_area[0].value.endswith("k = 5")


def test_the_checks_advice_opens_on_trajectories():
    app = click(open_page("check", model="ornstein-uhlenbeck", eta=5.0), "Open it on Trajectories")
    report, settings = pn.check(pn.load_model("ornstein-uhlenbeck")), app.session_state["settings"]
    assert app.subheader[0].value == PAGES["trajectories"].heading
    assert (settings.solver, settings.solving.steps) == (report.solver, report.steps)


def test_twenty_coordinates_on_a_page():
    lines = [f"dx{i} = (x{(i + 1) % 20} - x{i}) dt + 0.1 dW{i}\nx{i}(0) = {i}" for i in range(20)]
    settings = typed("\n".join(lines)).changed(coordinates=("x19", "x3"))
    app = open_page("trajectories", settings)
    assert series(app, "Reference")[0] == 19
    assert not alerts(revisit(app, settings.changed(algorithm="marginalised")))


def own_models(app):
    return [option for option in app.selectbox[0].options if option.startswith("Yours")]


def edit(app, text):
    return checked(app.text_area[0].set_value(text).run())


def test_every_typed_model_can_be_returned_to():
    first, unfinished = "dx = -k x dt\nx(0) = 1\nk = 2", "dz = oops"
    app = open_page("model", typed(first))
    edit(app, first.replace("2", "3"))  # New numbers make no new entry.
    checked(app.number_input[0].set_value(4.0).run())
    checked(app.selectbox[0].set_value("double-well").run())
    well = app.text_area[0].value.replace("x^3", "x^5")
    edit(edit(app, well), unfinished)
    checked(app.selectbox[0].set_value("typed").run())
    assert app.text_area[0].value == first.replace("2", "4")
    assert own_models(app) == [
        "Yours 3: dz = oops",
        "Yours 2: Double well",
        "Yours 1: dx = -k x dt",
    ]
    for option, text in (("typed.3", unfinished), ("typed.2", well)):
        assert checked(app.selectbox[0].set_value(option).run()).text_area[0].value == text


@pytest.mark.parametrize("span", ["0 .. 1e100", "0 .. 1e-99", "0 .. 1e308"])
@pytest.mark.parametrize("address", ["trajectories", "transition", "check", "model"])
def test_an_extreme_span_gets_a_message_and_no_traceback(address, span):
    app = open_page(address, typed(f"dx = -x dt + dW\nx(0) = 1\nt = {span}"))
    assert alerts(app) or address == "model"


def test_an_unstable_step_that_stays_finite_offers_ekf1():
    app = open_page("trajectories", typed("dx = -65 x dt + dW\nx(0) = 1"), variant="drift_only")
    assert "outside the solver's stability region" in alerts(app)
    assert not alerts(click(app, "Switch to EKF1"))


def test_ekf1s_dependence_on_units_is_said():
    spring = typed("dx = v dt; dv = -100 x dt + 0.1 dW; x(0) = 1; v(0) = 0; t = 0 .. 6")
    app = open_page("trajectories", spring, linearisation="ekf1", variant="drift_only", steps=1024)
    assert "depends on their units" in alerts(app)
    assert not alerts(click(app, "Switch to EKF0"))


def test_state_noise_selects_the_conditional_solver_and_says_why():
    app = open_page("trajectories", algorithm="gaussian", eta=5.0)
    checked(app.selectbox[0].set_value("logistic").run())
    assert "would solve another equation" in words(app) and not alerts(app)
    assert series(app, "Conditional (ours): mean")[0] == pytest.approx(0.1)
    assert [slider.disabled for slider in app.select_slider] == [False, True, True]
    checked(app.selectbox[0].set_value("fitzhugh-nagumo").run())
    assert app.session_state["settings"].solver == pn.Solver("gaussian", eta=5)


def test_the_prior_is_no_dead_end_for_state_noise():
    app = click(open_page("calibration", model="logistic", view="sweep"), "See its error budget")
    assert figures(app) and not alerts(app)


@pytest.mark.parametrize("address", ["trajectories", "calibration", "convergence", "check"])
def test_fallbacks_are_explained(address):
    params = (("kappa", 0.5), ("sigma", 0.4))
    app = open_page(address, model="cox-ingersoll-ross", params=params, paths=256, seed=1)
    assert "the band is too narrow there" in words(app)


def test_the_conditional_solver_on_a_stiff_model_offers_ekf1():
    app = open_page("trajectories", model="stiff", algorithm="conditional")
    assert "blew up" in alerts(app)
    assert not alerts(click(app, "Switch to EKF1"))


def test_the_typeset_model_names_its_calculus():
    app = open_page("model", model="geometric-brownian-motion")
    assert "In **Itô**'s calculus" in words(app) and r"\sigma^{2}" in app.latex[1].value


@pytest.mark.parametrize("address", ["trajectories", "convergence", "transition", "check"])
def test_a_model_that_would_compile_for_minutes_is_refused_at_once(address, compilations):
    chain = "".join(f"f{k + 1} = sin(f{k}) + x\n" for k in range(200))
    text = f"dx = f200 dt + x dW\nx(0) = 0\nf0 = x\n{chain}"
    with compilations() as compiled:
        app = open_page(address, typed(text))
    assert "past the limit of 300" in alerts(app)
    assert not [each for each in compiled if "traced" in each["fun_name"]]  # As our programs are.


@pytest.mark.parametrize("address", ["start", "trajectories", "calibration"])
def test_a_step_that_hides_a_dose_is_said(address):
    dose = "dx = (-0.1x + 1e4 (sign(t - 8.1) - sign(t - 8.1001))/2) dt + 0.1 dW"
    app = open_page(address, typed(f"{dose}; x(0) = 0; t = 0 .. 24"), paths=256)
    assert "changes suddenly at t = 8.1" in alerts(app).replace("\\", "")
    assert "chaotic" not in alerts(app)


def test_a_pasted_equation_gets_a_field_for_all_that_it_lacks():
    pasted = r"$m \ddot x = -V'(x) - cx + \sigma \xi(t)$"
    app = edit(open_page("model"), pasted)
    answers = {"m": "2", "V(x)": "x^4", "c": "3", "σ": "0.5", "x(0)": "1", "x′(0)": "0"}
    assert [field.label for field in app.text_input] == [f"`{left}` =" for left in answers]
    app.text_input[0].set_value("2")
    click(app, "Write them into the model")
    for field, answer in zip(app.text_input, list(answers.values())[1:], strict=True):
        field.set_value(answer)
    model = click(app, "Write them into the model").session_state["settings"].choice.build()
    assert app.text_area[0].value.startswith(pasted + "\nm = 2\nV(x) = x^4\n")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [0, -3.5])
    assert "cx is read as the product c x" in words(app)
