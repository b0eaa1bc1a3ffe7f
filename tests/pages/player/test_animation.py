"""What the SVG shows, read back as a viewer reads it: against the numbers on its axes."""

import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pages.player.animation import Animation, Frame, payload_of
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.axes import LETTER
from pnsde_core.plots.style import EULER, REFERENCE

X = np.linspace(1, 9, 17)
PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")


def frame(y, name="a", **options):
    panel = Panel("t", "y", **options)
    panel.line(name, X, y, REFERENCE)
    return Frame("=1", [panel], "", "")


def elements(found, k):
    scene = found["panels"][0]["scenes"][0]
    inside = "".join(found["pieces"][n] for n in scene["frames"][k])
    return (ElementTree.fromstring(f"<g>{svg}</g>") for svg in (scene["axes"], inside))


def value(label):
    if power := re.fullmatch("(?:(.)·)?10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", label):
        return float(f"{power[1] or 1}e{power[2].translate(PLAIN)}")
    return float(label.translate(PLAIN))


def read_back(axes, path, is_log):
    """The path's heights, by the grid lines and their labels."""
    rows = [float(y) for y in re.findall(r"M\S+ ([\d.]+)H", axes.find("path").get("d"))]
    ticks = [value(each.text) for each in axes.iter("text") if each.get("text-anchor") == "end"]
    assert 3 <= len(ticks) <= 8
    line = np.polyfit(rows, np.log(ticks) if is_log else ticks, 1)
    pieces = [
        np.array(re.split("[ l]", piece), float).reshape(-1, 2).cumsum(axis=0)
        for piece in path.get("d").split("M")[1:]
    ]
    heights = np.polyval(line, np.vstack(pieces)[:, 1])
    return np.exp(heights) if is_log else heights, len(pieces)


@pytest.mark.parametrize(
    "curves, is_log",
    [
        ([np.sin(X), 3 * np.sin(X)], False),
        ([5e6 + X / 10, 5e6 - X / 10], False),
        ([1e-9 * X, -1e-9 * X], False),
        ([X**-6, X**-2], True),
        ([1e-7 * X, 2e-7 * X], True),
        ([10 + X, 20 + X], True),
    ],
)
def test_every_frame_stands_where_the_axis_says(curves, is_log):
    found = payload_of("k", [frame(y, log_y=is_log) for y in curves])
    for k, y in enumerate(curves):
        axes, inside = elements(found, k)
        heights, _ = read_back(axes, inside.find("path"), is_log)
        assert_allclose(
            heights, y, **{"rtol": 0.01} if is_log else {"rtol": 0, "atol": np.ptp(curves) / 500}
        )


def test_a_lost_stretch_is_a_gap_and_nothing_at_all_is_no_error():
    y = np.where((X > 4) & (X < 6), [np.nan, np.inf] * 8 + [0], X)
    found = payload_of("k", [frame(y), frame(np.nan * X)])
    axes, inside = elements(found, 0)
    heights, pieces = read_back(axes, inside.find("path"), is_log=False)
    assert pieces == 2
    assert_allclose(heights, y[np.isfinite(y)], atol=0.02)


def test_labels_of_curves_that_coincide_stay_apart_and_inside():
    crowded = frame(X, "The first")
    for name in ("The second", "The third"):
        crowded.panels[0].line(name, X, X, EULER)
    found = payload_of("k", [crowded])
    left, top, width, height = found["panels"][0]["scenes"][0]["box"]
    texts = [each for each in list(elements(found, 0))[1].iter("text") if each.text]
    places = [(float(e.get("x")), float(e.get("y")), LETTER * len(e.text) / 2) for e in texts]
    assert len(places) == 3
    assert all(
        left + w <= x <= left + width - w + 1 and top < y < top + height for x, y, w in places
    )
    for (x, y, w), (other_x, other_y, other_w) in itertools.combinations(places, 2):
        assert abs(x - other_x) >= w + other_w - 1 or abs(y - other_y) >= 16


def test_words_stay_words_in_the_picture_and_in_the_table():
    hostile = frame(X, "<b>&amp;</b>")
    hostile.panels[0].y_label = hostile.panels[0].note = "<script>"
    axes, inside = elements(payload_of("k", [hostile]), 0)
    assert {each.text for each in inside.iter("text")} == {"<b>&amp;</b>", "<script>"}
    assert "<script>" in [each.text for each in axes.iter("text")]
    assert set(Animation([hostile], {}).table()["slider"]) == {"'=1"}


@pytest.mark.parametrize("y", [0 * X, 1 + 1e-16 * X, 1e-320 * X, 1e307 * np.sin(X)])
def test_flat_and_vast_curves_get_an_axis(y):
    axes, inside = elements(payload_of("k", [frame(y)]), 0)
    labels = [each.text for each in axes.iter("text") if each.get("text-anchor") == "end"]
    assert 3 <= len(set(labels)) == len(labels) and inside.find("path").get("d")
