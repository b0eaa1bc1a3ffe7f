"""A lesson's “Slider:” line asks for a moving figure."""

import pytest

from pages.state import lesson_files
from tests.pages.state.test_lesson_files import LINK, lesson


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
        "```\nSlider: eta = 1, 2\n```",
        "<!-- Slider: eta = 1, 2 -->",
    ],
)
def test_a_lessons_own_words_ask_for_nothing(text):
    assert read(f"\n{text}").slider is None


@pytest.mark.parametrize(
    "line, links, reason",
    [
        ("Slider: steps = 16, 17", LINK, "steps=17: the choices are 4, 8"),
        ("Slider: colour = 1, 2", LINK, "no such setting"),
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
