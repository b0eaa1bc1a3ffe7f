"""Each page's script runs on the public interface, and gives the numbers that the page draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state.settings import Settings
from pages.widgets.text import latex_number, number, percent
from tests.pages.driver import band, open_page, run_script, series, typed, words

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

# Quotes in a comment must not break out of the script's string.
TEXT = "# \"\"\" ''' \\\ndx = -lambda x dt + dW\nx(0) = 1\nlambda = 2"
MINE = typed(TEXT).changed(params=(("lambda", 3.0),), t1=2.0, theta=1.0, eta=2.0, seed=4)


@pytest.mark.parametrize(
    "changes, name, band_name",
    [
        ({"steps": 512}, "Mixture EKF0", "95% band"),
        ({"band": "local", "variant": "drift_only"}, "Mixture EKF0, drift-only", "95% band"),
        ({"algorithm": "gaussian"}, "Gaussian EKF0", "95% band of runs"),
        ({"algorithm": "marginalised"}, "Marginalised EKF0", None),
        ({"algorithm": "conditional"}, "Conditional (ours)", "95% band"),
    ],
)
def test_trajectories(changes, name, band_name):
    app = open_page("trajectories", MINE, **changes)
    got = run_script(app)
    assert_allclose(series(app, f"{name}: mean"), got["mean"][:, 0], rtol=1e-6)
    assert_allclose(
        series(app, f"{name}: mean", panel=2), got["error"][:, 0], rtol=1e-6, atol=1e-12
    )
    if band_name:
        assert_allclose(band(app, band_name, panel=2)[1], 1.959964 * got["std"][:, 0], rtol=1e-6)


def test_one_step():
    app = open_page("one-step", MINE, stage="posterior", step=7)
    got = run_script(app)
    assert series(app, "Posterior: mean")[-1] == pytest.approx(got["mean"][0], rel=1e-6)
    assert f"= {latex_number(got['mean'][0])}" in app.main.latex[0].value


def test_one_step_of_the_conditional_solver():
    app = open_page("one-step", MINE, algorithm="conditional", step=7)
    got, shown = run_script(app), app.main.latex[0].value
    assert f"({latex_number(got['predicted'].std[0, 1, 0], 3)})^2" in shown
    assert f"deviation }} {latex_number(got['landings'].std(), 3)}" in shown


def test_calibration():
    app = open_page("calibration", MINE)
    scores = run_script(app)["scores"]
    shown = np.reshape([metric.value for metric in app.metric], (4, 3))[:, :2].tolist()
    assert shown == [[percent(pn.coverage(z)), number(pn.z_ratio(z), 2)] for z in scores]
    assert_allclose(series(app, "Mixture EKF0", panel=6), scores[1][0, :, 0], rtol=1e-6)


def test_convergence():
    app = open_page("convergence", MINE, paths=256)
    assert_allclose(
        app.dataframe[0].value["Order (slope)"], run_script(app)["study"].fits["slope"].round(3)
    )


def test_transition():
    app = open_page("transition", Settings(state=(0.3, -0.2), time=0.5))
    names = ("Marginalised EKF0", "Conditional (ours)")
    for name, (mean, cov) in zip(names, run_script(app)["laws"], strict=True):
        table = app.dataframe[0].value.query(f"Law == '{name}'")
        assert_allclose(table["Mean"], mean)
        assert_allclose(table["Variance"], np.diag(cov))


def test_check():
    app = open_page("check", MINE, tolerance=0.03)
    assert all(f.summary in words(app) for f in run_script(app)["report"].findings.values())
