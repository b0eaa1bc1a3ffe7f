"""These tests cover how frames are packed for the player, and their table."""

import numpy as np

from pages.player.animation import Animation, Frame, payload_of
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.scene import scene_of
from pnsde_core.plots.style import EULER, REFERENCE

X = np.linspace(1, 9, 17)


def frame(value, y):
    panel = Panel("t", "y")
    panel.line("The same in every frame", X, X, REFERENCE)
    panel.line("Its own", X, y, EULER)
    return Frame(value, [panel], [], "")


def test_each_frame_unpacks_to_its_own_drawing_and_what_repeats_is_sent_once():
    frames = [frame("1", np.sin(X)), frame("2", np.cos(X))]
    payload = payload_of("k", frames)
    (panel,), pieces = payload["panels"], payload["pieces"]
    assert len(panel["scenes"]) == 2  # For a phone, and for a wide page.
    for packed in panel["scenes"]:
        scene = scene_of([each.panels[0] for each in frames], [], packed["size"][0])
        assert [[pieces[n] for n in indices] for indices in packed["frames"]] == scene.frames
        assert (packed["axes"], packed["box"]) == (scene.axes, scene.box)
        first, second = packed["frames"]
        assert first[0] == second[0] and first[1] != second[1]


def test_a_sliders_value_is_no_formula_in_the_table():
    assert set(Animation([frame("=1", X)], {}).table()["slider"]) == {"'=1"}
