"""Each lesson's experiments run as a student runs them, and its answer is held to the result."""

import json
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pages.animations.frames import animation_of
from pages.export import web_page
from pages.state import lesson_files
from pages.state.catalogue import PAGES
from pages.state.settings import Settings
from pages.state.slider_slips import SLIDER_SLIP
from pages.widgets.lesson_controls import PREDICTED_RIGHT, PREDICTED_WRONG
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.fitting.findings.soundness import COARSE_DENSITY
from pnsde_core.plots.charts.bands import AT_THE_STEPS
from pnsde_core.plots.marks import Band
from pnsde_core.solvers.classical.milstein import AREAS_LEFT_OUT
from tests.cautions import codes_of
from tests.evidence import exhaustive
from tests.pages.driver import (
    alert_codes,
    alerts,
    animations,
    checked,
    click,
    codes,
    figures,
    headings,
    notes,
    open_page,
    series,
    text_of,
    typed,
    values,
    words,
    y_range,
)
from tests.server import ROOT

pytestmark = pytest.mark.xdist_group("lessons")

LESSONS = lesson_files.shelf().lessons
CLAIMS = {}


def claim(name):
    return lambda check: CLAIMS.setdefault(name, check)


class Figure:
    """A figure holds a lesson's frames, by the slider's value."""

    def __init__(self, name):
        self.frames = {frame.value: frame for frame in animation_of(LESSONS[name].slider).frames}

    def curve(self, value, panel, name, key="y"):
        drawn = self.frames[value].panels[panel].series
        return np.asarray(next(each for each in drawn if each["series"].startswith(name))[key])

    def at_steps(self, steps, panel):
        mean = self.curve(steps, panel, "Solver")
        return mean[:: len(mean) // int(steps)]

    def width(self, value, panel, name=AT_THE_STEPS):
        return self.curve(value, panel, name, "upper") - self.curve(value, panel, name, "lower")

    def numbers(self, value, panel):
        facts = " ".join(self.frames[value].panels[panel].facts)
        return [float(each) for each in re.findall(r"(?<![\w.])\d+\.?\d*", facts)]

    def order(self, value, panel, name):
        steps, errors = (self.curve(value, panel, name, key) for key in "xy")
        return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


def order(app, solver, error):
    return app.dataframe[0].value.set_index(["Solver", "Error"])["Order (slope)"][solver, error]


def cards(app):
    """Return the coverage in percent, the Z-ratio and the width of each of the four bands."""
    numbers = [float(metric.value.strip("%").replace("−", "-")) for metric in app.metric]
    return np.reshape(numbers, (4, 3))


@claim("0-what-is-an-sde")
def _(figure):
    t, calm = (figure.curve("1", 0, "True path", key) for key in "xy")
    assert_allclose(calm, np.exp(-2 * t), rtol=1e-5)
    t, truth = (figure.curve("2", 0, "True path", key) for key in "xy")
    assert_allclose(figure.curve("3", 0, "The first path"), truth)
    at_steps = np.interp(figure.curve("4", 0, "Euler", "x"), t, truth)
    assert np.abs(figure.curve("4", 0, "Euler") - at_steps).max() > 0.1
    lower, upper = (figure.curve("5", 0, AT_THE_STEPS, key) for key in ("lower", "upper"))
    assert ((lower <= at_steps) & (at_steps <= upper)).all()
    assert not any(frame.cautions for frame in figure.frames.values())


@claim("1-two-kinds-of-randomness")
def _(figure):
    assert figure.width("16", 0)[-1] / figure.width("256", 0)[-1] == pytest.approx(16, rel=0.2)
    for steps in figure.frames:
        assert figure.width(steps, 1, "95% of all")[-1] == pytest.approx(1, rel=0.2)
        assert figure.numbers(steps, 0) == [pytest.approx(figure.width(steps, 0)[-1], rel=0.005)]


@claim("2-why-a-parabola")
def _(figure, study):
    path, line, parabola = (
        np.array([np.trapezoid(figure.curve(step, *which)) for step in figure.frames])
        for which in ((0, "Brownian path"), (0, "Line"), (1, "Parabola"))
    )
    assert np.abs(parabola - path).max() < 0.02 * np.abs(line - path).mean()
    assert order(study, "ShARK", "strong global") >= 1.5
    for solver in ("Euler–Maruyama", "Mixture EKF0"):
        assert order(study, solver, "strong global") == pytest.approx(1, abs=0.15)


@claim("3-theta-and-eta")
def _(figure):
    base, wide, reverting = (
        figure.curve(*at, "True error") for at in (("1", 0), ("10", 0), ("10", 1))
    )
    assert_allclose(wide, base, atol=1e-7)
    assert_allclose(figure.width("10", 0), 10 * figure.width("1", 0), rtol=1e-6)
    assert np.abs(reverting).max() > 2 * np.abs(wide).max()
    assert figure.numbers("10", 1)[0] < figure.numbers("10", 0)[0]


@claim("4-stiffness")
def _(figure):
    cautions = figure.frames["32"].cautions
    assert cautions[0].code == BLEW_UP and all(each.startswith("EKF0: ") for each in cautions)
    assert not figure.frames["128"].cautions
    path = figure.at_steps("32", 0)
    assert path[9] / path[8] == pytest.approx(14, abs=0.5)
    for steps, panel in (("32", 1), ("128", 0)):
        mean, truth = figure.at_steps(steps, panel), figure.curve(steps, panel, "True path")
        truth = np.interp(np.linspace(0, 1, len(mean)), np.linspace(0, 1, len(truth)), truth)
        assert np.abs(mean - truth).max() < 0.15


@claim("5-strong-and-weak-order")
def _(figure, double_well, shorter):
    for panel, error in enumerate(["strong global", "weak"]):
        assert figure.order("256", panel, "Euler") > 1.2
        assert order(shorter, "Euler–Maruyama", error) == pytest.approx(1, abs=0.1)
    assert figure.order("256", 0, "Mixture EKF0") == pytest.approx(1, abs=0.1)
    assert figure.order("256", 1, "Mixture EKF0") == pytest.approx(2, abs=0.25)
    assert (figure.curve("256", 1, "Euler") > 10 * figure.curve("256", 1, "Mixture")).all()
    assert figure.curve("64", 1, "Mixture", "x").tolist() == [32, 64]
    assert order(double_well, "Mixture EKF0", "weak") == pytest.approx(1, abs=0.1)


@claim("6-reading-z-scores")
def _(figure):
    assert figure.numbers("10", 1) == [256, 100, 0.14]
    assert figure.numbers("0.1", 1)[1] < 50
    assert figure.numbers("1.4", 1)[2] == pytest.approx(1, abs=0.05)


@claim("7-calibration")
def _(figure, papers):
    fitted, error = (figure.curve("512", 1, name) for name in ("The band", "What the error"))
    assert error[0] > 10 * error[-1]
    assert error[-1] < 0.01 * fitted[-1]
    assert fitted[-1] == pytest.approx(fitted[0], rel=0.25)
    assert cards(papers)[1, 1] < 0.1
    shrinking = open_page("calibration", view="steps", steps=512, coordinate="w")
    local = series(shrinking, "Mixture EKF0, drift-only: band", panel=3)
    needed = series(shrinking, "Width that the true error calls for", panel=3)
    assert_allclose(local, needed, rtol=0.3)


@claim("8-marginalising")
def _(figure, paper):
    true, ours = (figure.curve("256", 0, name)[-1] * 256**3 for name in ("True", "Marginalised"))
    assert (true, ours) == pytest.approx([3, 2.3], rel=0.1)
    assert figure.numbers("512", 0) + figure.numbers("512", 1) == pytest.approx([8, 2], rel=0.05)
    variances = paper.dataframe[0].value["Variance ÷ h³"].to_numpy()
    assert variances[3] == 0 and variances[5] < variances[4] / 2


@claim("9-what-a-parabola-cannot-see")
def _(figure, one_step, budget):
    assert figure.numbers("64", 0) == pytest.approx([4, 2], rel=0.1)
    for name in ("Conditional", "Euler–Maruyama"):
        assert figure.order("128", 0, name) == pytest.approx(0.5, abs=0.1)
    assert figure.order("128", 1, "Conditional") > 1.5
    for app in (one_step, open_page("one-step", model="logistic")):
        assert 92 <= int(re.search(r"Coverage (\d+)%", notes(app)[-1])[1]) <= 98
    assert "Area: 100%" in words(budget)


@claim("10-ito-against-stratonovich")
def _(figure, converted, ito_mean, stratonovich_mean):
    for seed in figure.frames:
        ito, stratonovich = (figure.curve(seed, panel, "True path")[-1] for panel in (0, 1))
        assert stratonovich / ito == pytest.approx(np.exp(0.5), rel=1e-4)
    own = open_page("trajectories", LESSONS["10-ito-against-stratonovich"].experiments[1].settings)
    assert_allclose(
        *(series(app, "Conditional (ours): mean") for app in (converted, own)), rtol=1e-6
    )
    means = [app.dataframe[0].value["Mean"].to_numpy()[:2] for app in (ito_mean, stratonovich_mean)]
    assert_allclose(means, [[1, 1], [np.exp(0.125)] * 2], rtol=0.03)


@claim("11-a-coarse-density")
def _(figure, exact):
    (coarse, error), (four, _) = figure.numbers("1", 0), figure.numbers("4", 0)
    k, own_error = map(float, exact.dataframe[0].value["Estimate ± s.e."][0].split(" ± "))
    assert coarse == pytest.approx((1 - np.exp(-1)) / 0.5, abs=error)
    assert 2 - coarse > 5 * error and figure.numbers("1", 1)[0] < 0.35
    assert (k - four) / (k - coarse) == pytest.approx(1 / 3, abs=0.05)
    assert abs(k - 2) < 2 * own_error
    one_step = open_page("data", LESSONS["11-a-coarse-density"].experiments[0].settings)
    assert (
        len({re.search(r"Log-likelihood (\S+)", words(app))[1] for app in (one_step, exact)}) == 1
    )
    assert COARSE_DENSITY in codes_of(figure.frames["1"].cautions) and not alerts(exact)
    assert [value for value, frame in figure.frames.items() if not frame.cautions] == ["64"]


@claim("12-where-to-spend-steps")
def _(figure, against, spike):
    r, h = figure.curve("0.01", 0, "A dot"), figure.curve("0.01", 1, "Step size")
    assert r[h < h.max() / 16].max() < r.max() / 20
    assert h[r > r.max() / 2].min() == pytest.approx(h.max())
    assert len(h) == pytest.approx(512 / 3, rel=0.15)
    equal, adaptive = (float(re.search(r"error (\S+)$", note)[1]) for note in headings(against))
    assert adaptive < equal
    mean = "Conditional (ours) with a tolerance: mean"
    t, x = (series(spike, mean, axis=axis) for axis in "xy")
    h = series(spike, "Step size", panel=2)
    rise, *_, fall = t[x > x.max() / 10]
    shortest = t[h < 3 * h.min()]
    assert np.minimum(abs(shortest - rise), abs(shortest - fall)).max() < 0.2
    assert h[x > 0.7 * x.max()].max() > 10 * h.min()


@claim("13-between-the-steps")
def _(figure, papers):
    (at_steps,), between = figure.numbers("8", 0), figure.curve("8", 1, "True error")
    assert 50 < np.sqrt(np.mean(between**2)) / at_steps < 200
    assert all(93 <= figure.numbers(steps, 1)[0] <= 97 for steps in figure.frames)
    few, many = (figure.width(steps, 1, "95% band between") for steps in ("8", "32"))
    assert few.max() / many.max() == pytest.approx(2, rel=0.05)
    assert few[0] == 0 and few[16] < 0.9 * few[:32].max()
    assert not alerts(papers)


@claim("14-a-smoother-prior")
def _(figure, study):
    band, error = (
        {order: figure.order(order, 0, name) for order in figure.frames}
        for name in ("The band", "What the error")
    )
    assert (band["1"], error["1"]) == pytest.approx((0, 1), abs=0.2)
    assert (band["3"], error["3"]) == pytest.approx((2, 2), abs=0.2)
    three, four = (figure.curve(order, 0, "What the error")[-1] for order in "34")
    assert four == pytest.approx(three, rel=0.2) and band["4"] > 2.8
    assert figure.numbers("3", 1)[1] > 92 and figure.numbers("4", 1)[1] < 20
    assert [each for each, frame in figure.frames.items() if frame.cautions] == ["4"]
    assert order(study, "Mixture EKF0, order-3 prior", "strong global") == pytest.approx(
        2, abs=0.15
    )


@claim("15-a-periodic-prior")
def _(figure):
    error = {theta: figure.numbers(theta, 0)[0] for theta in figure.frames}
    assert min(error, key=error.get) == "2" and error["3"] > error["0"] > 1000 * error["2"]
    assert figure.numbers("2", 1)[0] > 90 and all(
        figure.numbers(each, 1)[0] < 60 for each in ("0", "1.9", "2.1")
    )


@claim("16-when-milstein-helps")
def _(figure, one_path, heston):
    euler, milstein = (figure.curve("256", 0, name) for name in ("Euler", "Milstein"))
    assert euler[0] / milstein[0] == pytest.approx(10, abs=0.5)
    assert 36 < euler[-1] / milstein[-1] < 40
    assert figure.numbers("256", 0) == [round(euler[-1] / milstein[-1])]
    orders = [figure.order("256", panel, n) for panel in (0, 1) for n in ("Euler", "Milstein")]
    assert orders == pytest.approx([0.5, 1, 1, 1], abs=0.05)
    assert_allclose(*(figure.curve("256", 1, name) for name in ("Euler", "Milstein")))
    assert not any(frame.cautions for frame in figure.frames.values())
    euler, milstein = (series(one_path, name, panel=2) for name in ("Euler–Maruyama", "Milstein"))
    assert np.abs(milstein).max() < np.abs(euler).max() / 3
    for name in ("Euler–Maruyama", "Milstein"):
        assert order(heston, name, "strong global") == pytest.approx(0.5, abs=0.1)
    assert AREAS_LEFT_OUT in alert_codes(heston)


@claim("17-missed-crossings")
def _(figure, asked):
    exact, sampling = 200 * norm.cdf(-1), 0.7
    steps, found = (figure.curve("256", 1, "Found", key) for key in "xy")
    true = figure.curve("256", 1, "The true share")[0]
    assert true == pytest.approx(exact, abs=sampling) and exact == pytest.approx(31.73, abs=0.005)
    # Broadie, Glasserman and Kou's shift of the level, which holds for short steps.
    assert_allclose(found[2:], 200 * norm.cdf(-1 - 0.5826 / np.sqrt(steps[2:])), atol=sampling)
    assert round(found[2]) == 26 and found[-1] < 30
    missed = true - found
    assert missed[2] / true == pytest.approx(1 / 5, abs=0.02)
    assert all(1.5 < fall < 2 for fall in missed[:-2] / missed[2:])
    t, x = (figure.curve("16", 0, "True path", key) for key in "xy")
    ends_t, ends = (figure.curve("16", 0, "The steps' ends", key) for key in "xy")
    assert x[-1] == pytest.approx(1, abs=1e-3) and ends.max() < 0.9 and ends_t[-1] == 1
    assert_allclose(ends[ends_t < t[-1]], np.interp(ends_t[ends_t < t[-1]], t, x), atol=1e-9)
    assert_allclose(figure.curve("16", 0, "Level"), 1)
    assert figure.curve("256", 0, "The steps' ends")[-1] > 1
    assert not any(frame.cautions for frame in figure.frames.values())
    (answer,) = (each.proto.body for each in asked.get("html") if "role=" in each.proto.body)
    chance, half_width = map(float, re.findall(r"\d+\.\d+", answer))
    assert chance == pytest.approx(exact / 100, abs=half_width) and not alerts(asked)
    exported = web_page.of_lesson("17", LESSONS["17-missed-crossings"])
    assert 'class="katex-error"' not in exported  # The event is typeset with its equation.


@pytest.mark.parametrize("name", LESSONS)
@pytest.mark.sweep
def test_the_answer_holds(name):
    (sent,) = animations(click(open_page("lessons", lesson=name), "Show it now"))
    assert len(json.dumps(sent)) < 1e6 and len(sent["animation"]["panels"]) <= 2
    further = (open_page(each.address, each.settings) for each in LESSONS[name].further)
    CLAIMS[name](Figure(name), *further)


@pytest.mark.parametrize("name", LESSONS)
def test_the_marked_prediction_is_among_the_choices(name):
    (right,) = LESSONS[name].right
    assert right in LESSONS[name].predictions


@pytest.mark.parametrize("name", LESSONS)
def test_the_figure_opens_on_its_links_and_all_share_one_seed(name):
    slider, links = LESSONS[name].slider, LESSONS[name].experiments
    opening = [panel.experiment for panel in slider.frames[slider.first]]
    assert all(each in links for each in opening)
    alike = opening[0].address, opening[0].settings.modelling.model
    beside = [each for each in links if (each.address, each.settings.modelling.model) == alike]
    assert len({each.settings.solving.seed for each in beside}) == 1


def test_a_further_experiment_stays_on_the_brownian_path_that_the_slider_shows():
    name = "10-ito-against-stratonovich"
    app = open_page("lessons", lesson=name)
    app.session_state["frames"] = {(name, LESSONS[name].slider.values): 6}
    click(click(app, "Show it now"), "Itô, with a drift of S/2")
    assert app.session_state["settings"].solving.seed == 7
    assert [each.settings.solving.seed for each in LESSONS[name].further_at(6)] == [7, 0, 0]


# The full pages have these views as a table, as a law, or about the mean and not about zero.
# With events they follow a tolerance, and have no curve over a chosen number of steps.
NOT_AS_CURVES = ("variance", "estimate", "solutions", "between", "crossing", "found")


@pytest.mark.sweep
@pytest.mark.parametrize("name", [exhaustive(n) if k % 3 else n for k, n in enumerate(LESSONS)])
def test_each_curve_of_a_lesson_is_on_its_full_page(name):
    slider = LESSONS[name].slider
    frames = list(zip(slider.frames, animation_of(slider).frames, strict=True))
    for specs, frame in frames if slider.control == "Picture" else frames[-1:]:
        for spec, panel in zip(specs, frame.panels, strict=True):
            app = open_page(spec.experiment.address, spec.experiment.settings)
            traces = [trace for figure in figures(app) for trace in figure["data"]]
            drawn = np.concatenate([values(trace["y"]) for trace in traces])
            assert spec.view != "solutions" or len(series(app, "Reference: middle 95%"))
            for mark in panel.marks if spec.view not in NOT_AS_CURVES else ():
                is_shading = isinstance(mark, Band) and not mark.name
                if not is_shading and mark.name not in ("Its error", "An honest band"):
                    _, y = mark.drawn(panel.most_points)
                    if mark.name in ("Line", "Parabola"):  # The page has other points on them.
                        y = y[[0, len(y) // 2, -1] if mark.name == "Parabola" else [0, -1]]
                    nearest = np.nanmin(np.abs(y[np.isfinite(y), None] - drawn), axis=1)
                    assert nearest.max() <= 1e-6 * np.nanmax(np.abs(y)), (spec.view, mark.name)


def marks(app):
    return codes(app) & {PREDICTED_RIGHT, PREDICTED_WRONG}


@pytest.mark.parametrize("is_right", [True, False])
def test_a_lesson_hides_its_figure_marks_the_first_prediction_and_leads_on(is_right):
    app, lesson = open_page("lessons", lesson="3-theta-and-eta"), LESSONS["3-theta-and-eta"]
    assert not animations(app)
    right_last = sorted(lesson.predictions, key=lesson.right.__contains__)
    for choice in right_last[:: -1 if is_right else 1]:
        checked(app.radio[0].set_value(choice).run())
        assert marks(app) == {PREDICTED_RIGHT if is_right else PREDICTED_WRONG}
    assert animations(app) and f"you chose: {choice}" in words(app)
    click(app, "Next lesson")
    assert app.session_state["settings"].viewing.lesson == "4-stiffness" and not animations(app)


def test_a_choice_made_with_the_figure_in_view_is_not_marked():
    app = click(open_page("lessons", lesson="3-theta-and-eta"), "Show it now")
    assert not marks(checked(app.radio[0].set_value(LESSONS["3-theta-and-eta"].right[0]).run()))


def test_a_stored_lesson_shows_its_charts_side_by_side(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests" / "stored" / "lesson-format-1.md", tmp_path / "old.md")
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    app = click(open_page("lessons", lesson="old"), "Show it now")
    assert len(figures(app)) == 3 and BLEW_UP in alert_codes(app) and not animations(app)
    assert y_range(app, 2, figure=1) == y_range(app, 2, figure=2)
    checked(app.button("experiment.2").click().run())
    assert app.subheader[0].value == PAGES["trajectories"].heading
    assert app.session_state["settings"].solving.steps == 128


@pytest.mark.parametrize("way", ["Back to the lesson", "End it, and bring back my settings"])
def test_an_experiment_gives_the_users_settings_back(way):
    own = typed("dx = -k x dt + dW; x(0) = 1; k = 2").changed(params=(("k", 3.0),), eta=5.0, seed=9)
    own = own.changed(pins=(own.pin,), draft="dx = ", lesson="3-theta-and-eta")
    app = click(open_page("lessons", own), "Show it now")
    shelf = dict(app.session_state["saved_models"])
    checked(app.button("experiment.1").click().run())
    assert app.session_state["settings"] == Settings(
        "oscillator", theta=10, lesson=own.viewing.lesson
    )
    app.switch_page("../trajectories.py")
    checked(app.select_slider("trajectories.eta").set_value(2.0).run())
    click(app, way)
    assert app.session_state["settings"] == (own if "Back" in way else own.changed(lesson=""))
    assert app.session_state["saved_models"] == shelf
    checked(app.switch_page("../lessons.py").run())
    assert app.session_state["settings"] == own


def test_a_lesson_with_a_slip_in_its_slider_opens_with_a_warning(tmp_path, monkeypatch):
    text = (lesson_files.BUILT_IN / "4-stiffness.md").read_text(encoding="utf-8")
    (tmp_path / "0.md").write_text(text.replace("64, 128", "64 to 128"), encoding="utf-8")
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    assert "two points" in text_of(open_page("lessons"), SLIDER_SLIP)


def test_a_lecturers_folder_adds_lessons_and_reports_faulty_ones(tmp_path, monkeypatch):
    text = (lesson_files.BUILT_IN / "4-stiffness.md").read_text(encoding="utf-8")
    mine = text.replace("(trajectories?", "(http://localhost:8501/trajectories?")
    (tmp_path / "9-mine.md").write_bytes(mine.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "typo.md").write_text(text.replace("64, 128", "64, 127"), encoding="utf-8")
    (tmp_path / "short.md").write_text("# Title\n## Question\nWhy?")
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    assert lesson_files.shelf().lessons["9-mine"] == LESSONS["4-stiffness"]
    shown = text_of(open_page("lessons"), lesson_files.FAULTY_LESSON)
    assert "typo.md" in shown and "steps=127" in shown
    assert "short.md" in shown and "Found: Question" in shown


def test_two_lessons_with_one_title_can_each_be_chosen(tmp_path, monkeypatch):
    for name in ("a", "b"):
        shutil.copy(lesson_files.BUILT_IN / "4-stiffness.md", tmp_path / f"{name}.md")
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    app = open_page("lessons")
    for name in ("b", "a"):
        checked(app.selectbox[0].set_value(name).run())
        assert app.session_state["settings"].viewing.lesson == name
