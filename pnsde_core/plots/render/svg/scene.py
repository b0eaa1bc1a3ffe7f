"""A scene is one panel through all the frames of an animation, on axes that hold still."""

from collections.abc import Sequence
from typing import NamedTuple

from pnsde_core.plots.marks import Horizon
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.axes import HEIGHT, Axes
from pnsde_core.plots.render.svg.labels import labels_of
from pnsde_core.plots.render.svg.marks import draw_mark, draw_overlay


class Scene(NamedTuple):
    """A scene has its axes and each of its frames as fragments of SVG. Lengths are in pixels."""

    size: tuple[int, int]  # The width and the height.
    box: list[float]  # The x, y, width and height of the area between the axes.
    axes: str
    frames: list[list[str]]  # For each frame, its fragments from back to front, to clip to `box`.


def scene_of(frames: Sequence[Panel], beside: Sequence[Panel], width: int) -> Scene:
    """Draw a panel for each frame on one pair of axes.

    The y axis also holds those of the panels `beside` that show the same quantity, so that the
    scenes can be compared.
    """
    axes = Axes.holding(frames, beside, width)
    drawn = [
        [draw_mark(m, axes, panel.most_points) for m in panel.marks if not isinstance(m, Horizon)]
        for panel in frames
    ]
    fragments = [
        [*(mark.svg for mark in marks), labels, draw_overlay(panel, axes)]
        for panel, marks, labels in zip(frames, drawn, labels_of(drawn, axes), strict=True)
    ]
    return Scene((width, HEIGHT), axes.box, axes.svg(), fragments)
