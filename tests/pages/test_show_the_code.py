"""Each page's script runs on the public interface, and draws the page's figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.animations import start
from pages.animations.frames import animation_of
from pages.runtime import drawings
from pages.state.settings import STAGES, VIEWS, Pin, Settings, TolerancePin
from pages.widgets.text import latex_number
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.plots.charts.bands import AT_THE_STEPS
from pnsde_core.plots.views.bands import DIVERGED_PATHS_LEFT_OUT
from pnsde_core.plots.words import number, percent
from tests.pages.driver import (
    alert_codes,
    band,
    figures,
    open_page,
    run_script,
    series,
    typed,
    values,
    words,
)

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

# Quotes in a comment must not break out of the script's string.
TEXT = "# \"\"\" ''' \\\ndx = -lambda x dt + dW\nx(0) = 1\nlambda = 2"
MINE = typed(TEXT).changed(params=(("lambda", 3.0),), t1=2.0, theta=1.0, eta=2.0, seed=4)
PINS = (
    Pin("gaussian", "ekf0", "paper", 0.0, 1.0, 16, "fixed"),
    Pin("conditional", "ekf0", "paper", 0.0, 1.0, 64, "fixed"),
)

CASES = [
    ("trajectories", {"steps": 512, "euler": True}),
    ("trajectories", {"classical": ("milstein", "shark"), "euler": True}),
    ("trajectories", {"band": "local", "variant": "drift_only"}),
    *(("trajectories", {"algorithm": a}) for a in ("gaussian", "marginalised", "conditional")),
    ("trajectories", {"pins": PINS}),
    *(
        (page, {"algorithm": "conditional", "accuracy": 0.001})
        for page in ("trajectories", "calibration")
    ),
    ("trajectories", {"pins": (TolerancePin("conditional", 0.003),)}),
    ("trajectories", {"model": "fitzhugh-nagumo", "params": (), "t1": None}),
    *(("one-step", {"stage": stage, "step": 7}) for stage in STAGES),
    ("one-step", {"algorithm": "conditional", "step": 7}),
    *(("calibration", {"view": view}) for view in VIEWS),
    ("calibration", {"pins": PINS}),
    ("calibration", {"algorithm": "marginalised", "view": "many"}),
    ("convergence", {"paths": 256}),
    ("transition", {"state": (0.3,), "time": 0.5}),
    ("check", {"tolerance": 0.03}),
    ("data", {"noise": "fit"}),
]


@pytest.mark.parametrize("address, changes", CASES, ids=str)
@pytest.mark.sweep
def test_the_script_draws_the_pages_figures(address, changes):
    app = open_page(address, MINE, **changes)
    scripted = run_script(app)[1]
    assert scripted
    for ours, theirs in zip(scripted, figures(app), strict=True):
        is_timed = "time" in theirs["layout"]["xaxis"].get("title", {}).get("text", "")
        for a, b in zip(ours["data"], theirs["data"], strict=True):
            assert a["name"] == b["name"]
            for axis in {"x", "y", "z"} & set(b) - ({"x"} if is_timed else set()):
                assert_allclose(values(a[axis]), values(b[axis]), rtol=1e-6, atol=1e-12)


def test_starts_script_draws_its_frame():
    shown = drawings.start_settings(MINE)
    slider = start.slider_for(shown)
    _, error = animation_of(slider).frames[slider.first].panels
    (figure,) = run_script(open_page("start", MINE))[1]
    assert_allclose(values(figure["data"][-1]["y"]), error.series[-1]["y"], rtol=1e-6, atol=1e-12)


STIFF = Settings("stiff")
EXPLOSIVE = typed("dx = x^2 dt + 0.1 dW; x(0) = 2")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "address, settings",
    [
        ("trajectories", STIFF),
        ("trajectories", STIFF.changed(band="mle")),
        ("trajectories", STIFF.changed(algorithm="gaussian", pins=(STIFF.pin,))),
        ("trajectories", EXPLOSIVE),
        ("calibration", STIFF.changed(view="steps")),
        ("transition", STIFF.changed(steps=64)),
    ],
)
@pytest.mark.sweep
def test_the_script_draws_a_blow_up_as_the_page_does(address, settings):
    app = open_page(address, settings)
    ours, theirs = run_script(app)[1][0], figures(app)[0]
    assert alert_codes(app) & {BLEW_UP, DIVERGED_PATHS_LEFT_OUT} and theirs["data"]
    for a, b in zip(ours["data"], theirs["data"], strict=True):
        assert_allclose(values(a["y"]), values(b["y"]), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    "changes, name",
    [
        ({"steps": 512}, "Mixture EKF0"),
        ({"band": "local", "variant": "drift_only"}, "Mixture EKF0, drift-only"),
        ({"algorithm": "conditional"}, "Conditional (ours)"),
    ],
)
def test_trajectories_draws_the_librarys_numbers(changes, name):
    app = open_page("trajectories", MINE, **changes)
    got, _ = run_script(app)
    mean, std = got["solution"].mean[0, :, 0], got["solution"].std[0, :, 0]
    truth = got["truth"][0, :: (got["truth"].shape[1] - 1) // (len(mean) - 1), 0]
    t, curve = (series(app, f"{name}: mean", axis=axis) for axis in "xy")
    assert_allclose(curve, got["solution"].at(t).mean[0, :, 0], atol=1e-4)  # The times are rounded.
    assert_allclose(series(app, f"{name}: mean", panel=2), truth - mean, rtol=1e-6, atol=1e-12)
    assert_allclose(band(app, AT_THE_STEPS, panel=2)[1], 1.959964 * std, rtol=1e-6)


def test_one_step_shows_the_librarys_numbers():
    app = open_page("one-step", MINE, stage="posterior", step=7)
    mean = run_script(app)[0]["solution"].mean[0, 7, 0]
    assert series(app, "Posterior: mean", panel=2)[-1] == pytest.approx(mean, rel=1e-6)
    assert any(f"= {{{latex_number(mean)}}}" in formula.value for formula in app.main.latex)


def test_calibration_shows_the_librarys_scores():
    app = open_page("calibration", MINE)
    got, _ = run_script(app)
    scores = list(map(pn.z_scores, got["solutions"], got["truths"]))
    shown = np.reshape([metric.value for metric in app.metric], (4, 3))[:, :2].tolist()
    assert shown == [[percent(pn.coverage(z)), number(pn.z_ratio(z), 2)] for z in scores]
    assert_allclose(series(app, "Mixture EKF0", panel=6), scores[1][0, :, 0], rtol=1e-6)


def test_convergence_shows_the_librarys_slopes():
    app = open_page("convergence", MINE, paths=256)
    slopes = run_script(app)[0]["study"].fits["slope"]
    assert_allclose(app.dataframe[0].value["Order (slope)"], slopes.round(3))
    layout = figures(app)[0]["layout"]
    label = next(n for n in layout["annotations"] if n["text"] == f"<b>{slopes[1]:.2f}</b>")
    assert (label["xref"], 10 ** label["x"]) == ("x2", pytest.approx(2 / 256))
    assert 10 ** label["y"] == pytest.approx(series(app, "Mixture EKF0", panel=2)[-1], rel=1)


def test_transition_shows_the_librarys_laws():
    app = open_page("transition", Settings(state=(0.3, -0.2), time=0.5))
    names = ("Marginalised EKF0", "Conditional (ours)")
    for name, (mean, cov) in zip(names, run_script(app)[0]["laws"], strict=True):
        table = app.dataframe[0].value.query(f"Law == '{name}'")
        assert_allclose(table["Mean"], mean)
        assert_allclose(table["Variance"], np.diag(cov))


@pytest.mark.parametrize("settings", [MINE, Settings("stiff")], ids=["passes", "warns"])
def test_the_check_says_each_finding_once(settings):
    app = open_page("check", settings, tolerance=0.03)
    for finding in run_script(app)[0]["report"].findings.values():
        assert words(app).replace("\u2060", "").count(finding.summary) == 1, finding
