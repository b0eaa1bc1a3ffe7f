"""Each lesson's experiments run as a student runs them, and its answer is held to the result."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pages.state import lesson_files
from pages.state.catalogue import PAGES
from tests.pages.driver import (
    alerts,
    band,
    checked,
    click,
    figures,
    notes,
    open_page,
    series,
    words,
    y_range,
)

pytestmark = pytest.mark.xdist_group("lessons")

LESSONS = lesson_files.shelf().lessons
CLAIMS = {}


def claim(name):
    return lambda check: CLAIMS.setdefault(name, check)


def final_width(app, name):
    lower, upper = band(app, name)
    return upper[-1] - lower[-1]


def order(app, solver, error):
    return app.dataframe[0].value.set_index(["Solver", "Error"])["Order (slope)"][solver, error]


def cards(app):
    """Coverage in percent, Z-ratio and width, for each of the four bands."""
    numbers = [float(metric.value.strip("%").replace("−", "-")) for metric in app.metric]
    return np.reshape(numbers, (4, 3))


@claim("1-two-kinds-of-randomness")
def _(coarse, fine, law_coarse, law_fine):
    ratio = final_width(coarse, "95% band of runs") / final_width(fine, "95% band of runs")
    assert ratio == pytest.approx(16, rel=0.2)
    for law in (law_coarse, law_fine):
        assert final_width(law, "Middle 95% of X") == pytest.approx(1, rel=0.2)


@claim("2-why-a-parabola")
def _(step, study):
    path, parabola, line = (
        np.trapezoid(series(step, name), series(step, name, axis="x"))
        for name in ("Fine path", "Parabola", "Line, as Euler–Maruyama sees it")
    )
    assert abs(parabola - path) < 0.02 * abs(line - path)
    assert order(study, "ShARK", "strong global") >= 1.5
    for solver in ("Euler–Maruyama", "Mixture EKF0"):
        assert order(study, solver, "strong global") == pytest.approx(1, abs=0.15)


@claim("3-theta-and-eta")
def _(base, wide, reverting):
    errors = [series(app, "Mixture EKF0: mean", panel=2) for app in (base, wide, reverting)]
    halves = [band(app, "95% band", panel=2)[1] for app in (base, wide, reverting)]
    assert_allclose(errors[1], errors[0], atol=1e-7)
    assert_allclose(halves[1], 10 * halves[0], rtol=1e-6)
    assert np.abs(errors[2]).max() > 2 * np.abs(errors[1]).max()
    assert halves[2][-1] < halves[1][-1]


@claim("4-stiffness")
def _(ekf0, ekf1, small_steps):
    assert "blew up" in alerts(ekf0)
    path = series(ekf0, "Mixture EKF0, drift-only: mean")
    assert path[9] / path[8] == pytest.approx(14, abs=0.5)
    for app, name in ((ekf1, "EKF1"), (small_steps, "EKF0")):
        assert not alerts(app)
        assert np.abs(series(app, f"Mixture {name}, drift-only: mean", panel=2)).max() < 0.15


@claim("5-strong-and-weak-order")
def _(study, double_well):
    assert order(study, "Mixture EKF0", "strong global") == pytest.approx(1, abs=0.1)
    assert order(study, "Mixture EKF0", "weak") == pytest.approx(2, abs=0.25)
    euler, filtered = (series(study, name, panel=3) for name in ("Euler–Maruyama", "Mixture EKF0"))
    assert (euler > 10 * filtered).all()
    assert order(double_well, "Mixture EKF0", "weak") == pytest.approx(1, abs=0.1)


@claim("6-reading-z-scores")
def _(wide, narrow, right):
    assert cards(wide)[0, :2] == pytest.approx([100, 0.14], abs=0.005)
    assert cards(narrow)[0, 0] < 50
    assert cards(right)[0, 1] == pytest.approx(1, abs=0.05)
    assert "Too wide" in words(wide) and "Too narrow" in words(narrow)


@claim("7-calibration")
def _(figure, shrinking):
    assert cards(figure)[1, 1] < 0.1
    needed = "Width that the true error calls for"
    fitted, error = (series(shrinking, name, panel=2) for name in ("Mixture EKF0: band", needed))
    assert error[0] > 10 * error[-1]
    assert error[-1] < 0.01 * fitted[-1]
    assert fitted[-1] == pytest.approx(fitted[0], rel=0.25)
    local = series(shrinking, "Mixture EKF0, drift-only: band", panel=3)
    assert_allclose(local, series(shrinking, needed, panel=3), rtol=0.3)


@claim("8-marginalising")
def _(ours, paper):
    ours, paper = (app.dataframe[0].value["Variance ÷ h³"].to_numpy() for app in (ours, paper))
    assert ours[:4] == pytest.approx([3, 2.3, 3, 0], rel=0.1)
    assert paper[5] < paper[4] / 2


@claim("9-what-a-parabola-cannot-see")
def _(one_noise, two_noises, commuting, not_commuting, budget):
    for app in (one_noise, two_noises):
        assert 92 <= int(re.search(r"Coverage (\d+)%", notes(app)[-1])[1]) <= 98
    solver = "Conditional (ours)"
    assert order(commuting, solver, "strong global") > 1.5
    for name in (solver, "Euler–Maruyama"):
        assert order(not_commuting, name, "strong global") == pytest.approx(0.5, abs=0.1)
    assert "Area: 100%" in words(budget)


@claim("10-ito-against-stratonovich")
def _(ito, stratonovich, converted, ito_mean, stratonovich_mean):
    paths = [series(app, "Conditional (ours): mean") for app in (ito, stratonovich, converted)]
    assert paths[1][-1] / paths[0][-1] == pytest.approx(np.exp(0.5), rel=1e-4)
    assert_allclose(paths[2], paths[1], rtol=1e-6)
    means = [app.dataframe[0].value["Mean"].to_numpy()[:2] for app in (ito_mean, stratonovich_mean)]
    assert_allclose(means, [[1, 1], [np.exp(0.125)] * 2], rtol=0.03)


@claim("11-a-coarse-density")
def _(*apps):
    cells = [app.dataframe[0].value["Estimate ± s.e."] for app in apps]
    (k, error), (sigma, _) = np.array(
        [[c.split(" ± ") for c in each] for each in cells], float
    ).transpose(1, 2, 0)
    assert k[0] == pytest.approx((1 - np.exp(-1)) / 0.5, abs=error[0])
    assert 2 - k[0] > 5 * error[0] and sigma[0] < 0.35
    assert (k[2] - k[1]) / (k[2] - k[0]) == pytest.approx(1 / 3, abs=0.05)
    assert abs(k[2] - 2) < 2 * error[2]
    assert len({re.search(r"Log-likelihood (\S+)", words(app))[1] for app in apps}) == 1
    assert "too coarse" in alerts(apps[0]) and not alerts(apps[2])


@claim("12-where-to-spend-steps")
def _(rate, spike):
    mean = "Conditional (ours) with a tolerance: mean"
    r, h = series(rate, mean, panel=4), series(rate, "Step size", panel=5)
    assert r[h < h.max() / 16].max() < r.max() / 20 and h[r > r.max() / 2].min() == pytest.approx(
        h.max()
    )
    assert len(h) == pytest.approx(512 / 3, rel=0.15)
    equal, steered = (float(re.search(r"Error (\S+)$", note)[1]) for note in notes(rate))
    assert steered < equal
    t, x, h = (
        series(spike, mean, axis="x"),
        series(spike, mean),
        series(spike, "Step size", panel=2),
    )
    rise, *_, fall = t[x > x.max() / 10]
    shortest = t[h < 3 * h.min()]
    assert np.minimum(abs(shortest - rise), abs(shortest - fall)).max() < 0.2
    assert h[x > 0.7 * x.max()].max() > 10 * h.min()


@pytest.mark.parametrize("name", LESSONS)
def test_the_answer_holds(name):
    apps = []
    for k, experiment in enumerate(LESSONS[name].experiments):
        app = click(open_page("lessons", lesson=name), "Show the experiments")
        assert len(figures(app)) == len(LESSONS[name].experiments)
        checked(app.button(f"experiment.{k}").click().run())
        assert app.subheader[0].value == PAGES[experiment.address].heading
        apps.append(app)
    CLAIMS[name](*apps)


@pytest.mark.parametrize("name", LESSONS)
def test_the_marked_prediction_is_among_the_choices(name):
    (right,) = LESSONS[name].right
    assert right in LESSONS[name].predictions


def test_a_lesson_hides_its_charts_marks_the_prediction_and_leads_on():
    app = open_page("lessons", lesson="3-theta-and-eta")
    assert not figures(app)
    lesson = LESSONS["3-theta-and-eta"]
    for prediction in lesson.predictions:
        checked(app.radio("prediction.3-theta-and-eta").set_value(prediction).run())
        assert ("Right]" in words(app)) == (prediction in lesson.right)
        assert ("Not this time" in words(app)) != (prediction in lesson.right)
    assert y_range(app, 2, figure=0) == y_range(app, 2, figure=1)
    click(app, f"Next lesson: {LESSONS['4-stiffness'].title}")
    assert app.session_state["settings"].lesson == "4-stiffness" and not figures(app)


def test_a_lecturers_folder_adds_lessons_and_reports_faulty_ones(tmp_path, monkeypatch):
    text = (lesson_files.BUILT_IN / "4-stiffness.md").read_text(encoding="utf-8")
    mine = text.replace("(trajectories?", "(http://localhost:8501/trajectories?")
    (tmp_path / "9-mine.md").write_bytes(mine.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "typo.md").write_text(text.replace("steps=128", "steps=127"), encoding="utf-8")
    (tmp_path / "short.md").write_text("# Title\n## Question\nWhy?")
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    assert lesson_files.shelf().lessons["9-mine"] == LESSONS["4-stiffness"]
    shown = alerts(open_page("lessons"))
    assert "typo.md" in shown and "steps=127" in shown
    assert "short.md" in shown and "Found: Question" in shown
