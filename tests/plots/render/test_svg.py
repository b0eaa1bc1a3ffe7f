"""These tests read the SVG back as a viewer does: against the numbers on its axes."""

import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.axes import LETTER_WIDTH
from pnsde_core.plots.render.svg.scene import scene_of
from pnsde_core.plots.style import EULER, REFERENCE, style_of
from pnsde_core.solvers.table import METHODS

X = np.linspace(1, 9, 17)
PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")


def frame(y, name="a", **options):
    panel = Panel("t", "y", **options)
    panel.line(name, X, y, REFERENCE)
    return panel


def draw(*frames):
    return scene_of(frames, beside=[], width=460)


def elements(scene, k):
    """Return the axes, and what frame k draws between them."""
    inside = "".join(scene.frames[k])
    return (ElementTree.fromstring(f"<g>{svg}</g>") for svg in (scene.axes, inside))


def value(label):
    if power := re.fullmatch("(?:(.)·)?10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", label):
        return float(f"{power[1] or 1}e{power[2].translate(PLAIN)}")
    return float(label.translate(PLAIN))


def read_back(axes, path, is_log):
    """Return the path's heights by the grid lines and their labels, and its number of pieces."""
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
    scene = draw(*(frame(y, log_y=is_log) for y in curves))
    for k, y in enumerate(curves):
        axes, inside = elements(scene, k)
        heights, _ = read_back(axes, inside.find("path"), is_log)
        assert_allclose(
            heights, y, **{"rtol": 0.01} if is_log else {"rtol": 0, "atol": np.ptp(curves) / 500}
        )


def test_a_lost_stretch_is_a_gap_and_nothing_at_all_is_no_error():
    y = np.where((X > 4) & (X < 6), [np.nan, np.inf] * 8 + [0], X)
    scene = draw(frame(y), frame(np.nan * X))
    axes, inside = elements(scene, 0)
    heights, pieces = read_back(axes, inside.find("path"), is_log=False)
    assert pieces == 2
    assert_allclose(heights, y[np.isfinite(y)], atol=0.02)


def test_labels_of_curves_that_coincide_stay_apart_and_inside():
    crowded = frame(X, "The first")
    for name in ("The second", "The third"):
        crowded.line(name, X, X, EULER)
    scene = draw(crowded)
    left, top, width, height = scene.box
    texts = [each for each in list(elements(scene, 0))[1].iter("text") if each.text]
    places = [(float(e.get("x")), float(e.get("y")), LETTER_WIDTH * len(e.text) / 2) for e in texts]
    assert len(places) == 3
    assert all(
        left + w <= x <= left + width - w + 1 and top < y < top + height for x, y, w in places
    )
    for (x, y, w), (other_x, other_y, other_w) in itertools.combinations(places, 2):
        assert abs(x - other_x) >= w + other_w - 1 or abs(y - other_y) >= 16


def test_words_stay_words():
    hostile = frame(X, "<b>&amp;</b>")
    hostile.y_label = hostile.note = "<script>"
    axes, inside = elements(draw(hostile), 0)
    assert {each.text for each in inside.iter("text")} == {"<b>&amp;</b>", "<script>"}
    assert "<script>" in [each.text for each in axes.iter("text")]


@pytest.mark.parametrize("y", [0 * X, 1 + 1e-16 * X, 1e-320 * X, 1e307 * np.sin(X)])
def test_flat_and_vast_curves_get_an_axis(y):
    axes, inside = elements(draw(frame(y)), 0)
    labels = [each.text for each in axes.iter("text") if each.get("text-anchor") == "end"]
    assert 3 <= len(set(labels)) == len(labels) and inside.find("path").get("d")


def test_a_band_stairs_and_bars_have_their_corners_where_the_data_say():
    x, y = np.array([1.0, 2.0, 4.0]), np.array([3.0, 1.0, 2.0])
    panel = Panel("t", "y", y_range=(0, 4))
    panel.band("", x, y - 1, y + 1, REFERENCE)
    panel.stairs("", x, y, REFERENCE)
    panel.bars("", x, y[:2], REFERENCE)
    axes, inside = elements(draw(panel), 0)
    band, stairs, bars = (read_back(axes, path, is_log=False)[0] for path in inside.iter("path"))
    assert_allclose(band, [4, 2, 3, 1, 0, 2], atol=0.01)
    assert_allclose(stairs, [3, 1, 1, 2, 2], atol=0.01)
    assert_allclose(bars, [0, 3, 3, 1, 1, 0], atol=0.01)


def test_a_method_with_no_style_of_its_own_is_drawn(monkeypatch):
    for name in ("a-new-method", "another"):
        monkeypatch.setitem(METHODS, name, METHODS["shark"])
    assert style_of("a-new-method") != style_of("another")
    panel = Panel("t", "y")
    panel.line("New", X, X, style_of("a-new-method"))
    _, inside = elements(draw(panel), 0)
    assert inside.find("path").get("stroke-dasharray") != "none"


def test_a_heat_map_is_refused():
    panel = Panel("x", "y")
    panel.ratios("z", X, X, np.outer(X, X))
    with pytest.raises(NotImplementedError, match="heat map"):
        draw(panel)
