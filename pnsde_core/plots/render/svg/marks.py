"""This module draws each kind of mark as SVG."""

from typing import NamedTuple, assert_never

import numpy as np

from pnsde_core.plots.marks import (
    Band,
    Bars,
    Dots,
    Guide,
    HeatMap,
    Intervals,
    Line,
    Lines,
    Points,
    Stairs,
)
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.axes import Axes, text
from pnsde_core.plots.style import SHADE_COLOUR, Style

_DASHES = {
    "solid": "none",
    "dot": "2 4",
    "dash": "9 5",
    "longdash": "15 5",
    "dashdot": "9 4 2 4",
    "longdashdot": "15 4 2 4",
}
# Empirical: how much bolder lines and markers are than in plotly. Bolder ones can be seen from the
# back of a lecture hall, and hide more of each other.
_BOLDER = 1.3


class DrawnMark(NamedTuple):
    """A drawn mark is the SVG of a mark, with what is needed to label it."""

    name: str
    colour: str  # For its label, so it is opaque.
    points: np.ndarray  # (points, 2), in pixels, with NaN for a gap.
    svg: str


def draw_mark(
    mark: Line | Lines | Stairs | Guide | Points | Dots | Bars | Band | Intervals | HeatMap,
    axes: Axes,
    most_points: int,
) -> DrawnMark:
    """Draw a mark on these axes, thinned to about `most_points`."""
    if isinstance(mark, Band):
        mark = mark.cut_to(axes.y.limits)
    x, y = mark.drawn(most_points)
    if isinstance(mark, Stairs):
        x, y = x.repeat(2)[:-1], y.repeat(2)[1:]
    elif isinstance(mark, Bars):
        edges = np.append(x - mark.widths / 2, x[-1] + mark.widths[-1] / 2)
        x, y = edges.repeat(2), np.pad(y.repeat(2), 1)
    points = np.column_stack([axes.x(x), axes.y(y)])
    match mark:
        case Line() | Lines() | Stairs() | Intervals() | Guide():
            colour, svg = mark.style.opaque.rgba, _path(points, stroke=mark.style)
            if isinstance(mark, Line) and mark.has_markers:
                svg += _circles(points, mark.style.colour, mark.marker_size)
        case Band():
            colour, svg = mark.fill.opaque.rgba, _path(points, stroke=mark.edge, fill=mark.fill)
        case Bars():
            colour, svg = mark.fill.opaque.rgba, _path(points, fill=mark.fill)
        case Points():
            colour = mark.style.colour
            svg = _circles(points, colour, mark.size, is_hollow=mark.is_hollow)
        case Dots():
            colour, svg = mark.style.colour, _circles(points, mark.style.colour, mark.size)
        case HeatMap():
            raise NotImplementedError("A heat map cannot be drawn as SVG. Use Chart.figure.")
        case _:
            assert_never(mark)
    return DrawnMark(mark.name, colour, points, svg)


def draw_overlay(panel: Panel, axes: Axes) -> str:
    """Draw what lies over the panel's other marks: its note, and the shade past its horizon."""
    _, top, _, height = axes.box
    svg = text(panel.note, axes.width / 2, top + height / 3, "middle", ' class="label"')
    for horizon in panel.shaded:
        start, end = axes.x([horizon.t, horizon.end]).tolist()
        outline = f"M{start:.1f} {top}H{end:.1f}v{height}H{start:.1f}z"
        svg += f'<path d="{outline}" fill="{SHADE_COLOUR}"/>'
        svg += text("Past the horizon", end - 4, top + 18, "end", ' class="label"')
    return svg


def _path(points: np.ndarray, *, stroke: Style | None = None, fill: Style | None = None) -> str:
    colour, width, dash = (
        (stroke.rgba, stroke.width, stroke.dash) if stroke else ("none", 0, "solid")
    )
    return (
        f'<path d="{_path_data(points)}" fill="{fill.rgba if fill else "none"}" '
        f'stroke-linejoin="round" stroke="{colour}" stroke-width="{_BOLDER * width:.1f}" '
        f'stroke-dasharray="{_DASHES[dash]}"/>'
    )


def _path_data(points: np.ndarray) -> str:
    """Write a curve as moves of whole tenths of a pixel, which are short and add up exactly."""
    gaps, pieces = np.flatnonzero(np.isnan(points).any(axis=1)), []
    for start, end in zip([0, *(gaps + 1)], [*gaps, len(points)], strict=True):
        if end - start > 1:
            tenths = np.round(10 * points[start:end])
            # Adding zero turns -0.0 into 0.0.
            x, y, *moves = (np.diff(tenths, axis=0, prepend=0) / 10 + 0.0).ravel().tolist()
            pieces.append(f"M{x} {y}l{' '.join(map(str, moves))}")
    return "".join(pieces)


def _circles(points: np.ndarray, colour: str, size: float, *, is_hollow: bool = False) -> str:
    circles = "".join(
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{_BOLDER * size / 2:.1f}"/>'
        for x, y in points[np.isfinite(points).all(axis=1)].tolist()
    )
    return f'<g fill="{"none" if is_hollow else colour}" stroke="{colour}">{circles}</g>'
