"""A lesson's “Slider:” line asks for a moving figure."""

import pytest

from pages.state import lesson_files
from pages.state.slider_slips import SLIDER_SLIP
from tests.pages.state.test_lesson_files import LINK, lesson
from tests.server import ROOT


def read(line, links=LINK):
    return lesson_files.parse(lesson(experiment=f"Look.\n\n{links}\n{line}"))


@pytest.mark.parametrize(
    "line, values, first",
    [
        ("Slider: steps = 16 .. 256", "16 32 64 128 256", 2),
        ("slider: steps=128..32", "128 64 32", 1),
        ("Slider: steps = 50, 64,128", "50 64 128", 1),
        ("Slider: seed = 3 .. 5", "3 4 5", 0),
        ("Slider: linearisation = ekf1, ekf0", "ekf1 ekf0", 1),
        ("Slider: p.s = -1 .. 1", " ".join(f"{k / 10:g}" for k in range(-10, 11)), 10),
        ("Slider: eta = 0.1 .. 10", "0.1 0.13 0.16 0.2 0.25 0.32 0.4 0.5 0.63 0.79 1 1.3", 10),
    ],
)
def test_values(line, values, first):
    found = read(line)
    assert " ".join(found.slider.values).startswith(values) and found.slider.first == first
    assert found.instructions == "Look."


def test_each_panel_takes_each_value_and_later_links_stay_apart():
    two = f'{LINK}\n- [Other](calibration?v=1&theta=2 "error: width")'
    found = read("Slider: eta = 2, 3\n- [More](check)", two)
    assert [(spec.view, spec.quoted) for spec in found.slider.frames[1]] == [
        ("path", ()),
        ("error", ("width",)),
    ]
    settings = [spec.experiment.settings.solving for spec in found.slider.frames[1]]
    assert [(s.eta, s.theta, s.steps) for s in settings] == [(3, 0, 64), (3, 2, 32)]
    assert [each.label for each in found.further] == ["More"]


@pytest.mark.parametrize(
    "text",
    [
        "Slider: eta = 10 gives a wide band.",
        "Slider: move it, then look",
        "Slider: drag it from 1 to 2.",
        "Slider: steps",
        "Slider 1 moves 2 of them.",
        "```\nSlider: eta = 1, 2\n```",
        "<!-- Slider: eta = 1, 2 -->",
    ],
)
def test_a_lessons_own_words_ask_for_nothing(text):
    found = read(f"\n{text}")
    assert found.slider is None and not found.slips


@pytest.mark.parametrize(
    "line, links, reason",
    [
        ("Slider: steps = 16, 17", LINK, "steps=17: the choices are 4, 8"),
        ("Slider: colour = 1, 2", LINK, "no such setting"),
        ("Slider: s = 1, 2", LINK, "Write p.s"),
        ("Slider: eta = 0,5, 1,5", LINK, "decimal comma"),
        ("Slider: p.s = 0,5..2", LINK, "decimal comma"),
        ("Slider: p.s = [1, 2]", LINK, "no brackets"),
        ("Slider: p.s = 1, 2, ..., 9", LINK, "two points"),
        ("Slider: p.zeta = 1, 2", LINK, "no such parameter"),
        ("Slider: eta = a .. b", LINK, "from one number to another"),
        ("Slider: eta = 1 .. inf", LINK, "from one number to another"),
        ("Slider: eta = 1 .. 1", LINK, "needs 2 to 41 values, and has 1"),
        ("Slider: seed = 0 .. 1e15", LINK, "needs 2 to 41 values"),
        ("Slider: p.s = -1e308 .. 1e308", LINK, "from one number to another"),
        ("Slider: eta = 1, 2", "\n".join([LINK] * 3), "there are 3"),
        (f"Slider: eta = 1, 2\n{LINK}", "", "there are 0"),
        ("Slider: experiments", LINK, "2 to 41 links"),
        ("Slider: eta = 1, 2\nSlider: seed = 1, 2", LINK, "Keep one"),
        ("Slider: eta = 1, 2", '- [Go](trajectories "eror")', "Did you mean 'error'"),
        ("Slider: eta = 1, 2", '- [Go](trajectories "path: size")', "'end', 'width'"),
    ],
)
def test_a_faulty_line_is_explained(line, links, reason):
    with pytest.raises(ValueError, match=reason):
        read(line, links)


@pytest.mark.parametrize(
    "line, fault",
    [
        ("Slider: p.s from 0.25 to 2", "An = must follow p.s. A range is"),
        ("Slider: p.s = 0.25 to 2", "two points"),
        ("Slider: p.s = 0.25 - 2", "two points"),
        ("Slider: p.s = 0.25 … 2", "two points"),
        ("Slider: p.s = 0.25 ... 2", "two points"),
        ("Slider: p.s = 0.25:0.25:2", "two points"),
        ("Slider: p.s = 0 .. 2 step 0.5", "two points"),
        ("Slider: p.s = 0,25 .. 2", "decimal comma"),
        ("Slider: p.s = 0,5; 1,5", "decimal comma"),
        ("Slider: p.s = 0.5; 1.5", "Only commas"),
        ("Slider: steps = 16 32 64", "Only commas"),
        ("Slider: linearisation = ekf0 or ekf1", "Only commas"),
        ("Slider: p.s in [0.25, 2]", "no brackets"),
        ("Slider: p.s = 1, 2,", "after the last comma"),
        ("Slider: p.s = 1", "at least two"),
        ("Slider: eta = 0.1 .. 10 (log scale)", "Nothing may follow"),
        ("Slider: p.s: 1, 2", "An = must"),
        ("Slider p.s = 1, 2", "must begin with"),
        ("Slider : p.s = 1, 2", "must begin with"),
        ("- Slider: p.s = 1, 2", "no bullet"),
        ("**Slider:** p.s = 1, 2", "no bullet"),
        ("`Slider: p.s = 1, 2`", "no bullet"),
        ("Slider: Experiments", "exactly"),
    ],
)
def test_a_near_miss_stays_as_text_and_its_fault_is_named(line, fault):
    found = read(f"\n{line}")
    assert found.slider is None and line in found.instructions
    (slip,) = found.slips
    assert slip.code == SLIDER_SLIP and fault in slip


def test_a_slider_in_another_section_is_named():
    assert "## Experiment" in lesson_files.parse(lesson(answer="Slider: eta = 1, 2")).slips[0]


@pytest.mark.parametrize(
    "line, values, fault",
    [
        ("Slider: p.s = 0,5, 1,5", "0 5 1", "decimal comma"),
        ("Slider: p.s = 0,5,1,5", "0 5 1", "decimal comma"),
        ("Slider: eta = 1,5, 7", "1 5 7", "decimal comma"),
        ("Slider: p.s = 1...5", "1 0.975", "two points"),
        ("Slider: p.s = 1,2,4", "1 2 4", None),
        ("Slider: p.s = 0.5,2, 1", "0.5 2 1", None),
        ("Slider: seed = 3,1, 2", "3 1 2", None),
        ("Slider: eta = 1, 2\n\nSlider: eta from 1 to 2", "1 2", None),
    ],
)
def test_doubtful_values_keep_their_reading_and_get_a_warning(line, values, fault):
    found = read(line)
    assert " ".join(found.slider.values).startswith(values)
    assert fault in found.slips[0] if fault else not found.slips


def test_no_lesson_that_is_shipped_or_stored_gets_a_warning():
    lessons = lesson_files.read([lesson_files.BUILT_IN, ROOT / "tests" / "stored"]).lessons
    assert [slip for each in lessons.values() for slip in each.slips] == []


def test_a_slider_on_theta_says_whose_it_is():
    link = "- [Go](trajectories?v=1&model=vasicek&algorithm={})"
    assert "p.theta" in read("Slider: theta = 1, 2", link.format("conditional")).slips[0]
    found = read("Slider: theta = 1, 2", link.format("mixture"))
    assert found.slider.control == "Prior's θ" and not found.slips
