"""A model that fails, or asks for too much, gets a calm message on every page."""

import pytest

from pages.calibration.sections import Z_UNDEFINED
from pages.runtime.studies import STUDY_TOO_LARGE
from pages.state.messages import OTHER_ERROR
from pnsde_core.analysis.cost import TOO_LONG_TO_COMPILE
from pnsde_core.analysis.reference.equal_steps import REFERENCE_TOO_LARGE
from pnsde_core.engine.diagnostics.divergence import BLEW_UP, LEFT_DOMAIN
from tests.pages.driver import (
    alert_codes,
    alerts,
    checked,
    codes,
    open_page,
    text_of,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")

SOLVING = ["start", "trajectories", "one-step", "calibration", "convergence", "transition", "check"]


@pytest.mark.parametrize("address", [*SOLVING[1:], "model"])
@pytest.mark.sweep
def test_a_bad_span_gets_a_calm_message(address):
    app = open_page(address)
    checked(app.number_input(f"{address}.t1").set_value(-1.0).run())
    assert alert_codes(app) == {OTHER_ERROR} and "must end after it starts" in alerts(app)
    checked(app.number_input(f"{address}.t1").set_value(1.0).run())
    assert not app.error


@pytest.mark.parametrize(
    "settings, cause",
    [
        (typed("dx = x^2 dt + 0.1 dW\nx(0) = 2").changed(step=30), BLEW_UP),
        (typed("dx = -sqrt(x) dt\nx(0) = 0.01").changed(steps=4), LEFT_DOMAIN),
    ],
    ids=["blow-up", "domain"],
)
@pytest.mark.parametrize("address", SOLVING)
@pytest.mark.sweep
def test_a_failing_model_gets_its_cause(address, settings, cause):
    assert cause in codes(open_page(address, settings))


@pytest.mark.parametrize("address", SOLVING)
def test_a_parameter_that_breaks_the_model_gets_its_cause(address):
    assert "not finite" in words(open_page(address, params=(("eps", 0.0),)))


@pytest.mark.parametrize("view", ["path", "many"])
def test_no_variance_is_shown_as_undefined(view):
    app = open_page("calibration", typed("dx = 0\nx(0) = 1"), view=view)
    assert [metric.value for metric in app.metric][3:5] == ["undefined", "undefined"]
    assert "on x" in text_of(app, Z_UNDEFINED)


@pytest.mark.parametrize(
    "address", ["trajectories", "one-step", "convergence", "transition", "check"]
)
@pytest.mark.sweep
def test_a_model_at_rest_is_no_error(address):
    app = open_page(address, typed("dx = 0\nx(0) = 1"), paths=256)
    assert not alerts(app)


@pytest.mark.parametrize(
    "address, changes, code",
    [
        ("convergence", {"reference": "euler-maruyama", "finest": 1024}, STUDY_TOO_LARGE),
        ("calibration", {"steps": 32768}, REFERENCE_TOO_LARGE),
    ],
)
def test_too_much_work_is_refused(address, changes, code):
    assert code in alert_codes(open_page(address, **changes))


@pytest.mark.parametrize("span", ["0 .. 1e100", "0 .. 1e-99", "0 .. 1e308"])
@pytest.mark.parametrize("address", ["trajectories", "transition", "check", "model"])
@pytest.mark.sweep
def test_an_extreme_span_gets_a_message_and_no_traceback(address, span):
    app = open_page(address, typed(f"dx = -x dt + dW\nx(0) = 1\nt = {span}"))
    assert alerts(app) or address == "model"


@pytest.mark.parametrize("address", ["trajectories", "convergence", "transition", "check"])
def test_a_model_that_would_compile_for_minutes_is_refused_at_once(address, compilations):
    chain = "".join(f"f{k + 1} = sin(f{k}) + x\n" for k in range(200))
    text = f"dx = f200 dt + x dW\nx(0) = 0\nf0 = x\n{chain}"
    with compilations() as compiled:
        app = open_page(address, typed(text))
    assert "limit of 300" in text_of(app, TOO_LONG_TO_COMPILE)
    assert not [each for each in compiled if "traced" in each["fun_name"]]  # As our programs are.
