"""A panel's traces as SVG."""

import html
from typing import Any, NamedTuple

import numpy as np

from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.axes import Axes, text

_DASHES = {"solid": "none", "dot": "2 4", "dash": "9 5", "dashdot": "9 4 2 4"}
_SHADE = "rgba(128,128,128,0.2)"
_BOLDER = 1.3  # For the back row.


class Mark(NamedTuple):
    name: str
    colour: str
    points: np.ndarray  # (points, 2), in pixels, with NaN for a gap.
    svg: str


def mark(trace: dict[str, Any], axes: Axes) -> Mark:
    x, y = (np.asarray(trace[key], float) for key in "xy")
    pen, dot, fill = trace.get("line", {}), trace.get("marker", {}), trace.get("fillcolor")
    mode = trace.get("mode", "")
    if trace["type"] == "bar":
        edges = np.append(x - trace["width"] / 2, x[-1] + trace["width"][-1] / 2)
        x, y, fill = edges.repeat(2), np.pad(y.repeat(2), 1), dot["color"]
    elif pen.get("shape") == "vh":
        x, y = x.repeat(2)[:-1], y.repeat(2)[1:]
    points, svg = np.column_stack([axes.x(x), axes.y(y)]), ""
    if fill or "lines" in mode:
        svg += (
            f'<path d="{_path(points)}" fill="{fill or "none"}" stroke-linejoin="round" '
            f'stroke="{pen.get("color", "none")}" '
            f'stroke-width="{_BOLDER * pen.get("width", 0):.1f}" '
            f'stroke-dasharray="{_DASHES[pen.get("dash", "solid")]}"/>'
        )
    if "markers" in mode:
        inside = "none" if dot.get("symbol", "").endswith("-open") else dot["color"]
        radius = _BOLDER * dot["size"] / 2
        circles = "".join(
            f'<circle cx="{cx:.1f}" cy="{cy:.1f}" r="{radius:.1f}"/>'
            for cx, cy in points[np.isfinite(points).all(axis=1)].tolist()
        )
        svg += f'<g fill="{inside}" stroke="{dot["color"]}">{circles}</g>'
    colour = pen.get("color") or dot["color"]
    opaque = colour.rpartition(",")[0] + ",1)" if colour.startswith("rgba") else colour
    return Mark(html.unescape(trace["name"]), opaque, points, svg)


def backdrop(panel: Panel, axes: Axes) -> str:
    """The panel's note, and the stretch past its horizon."""
    _, top, _, height = axes.box
    svg = text(panel.note, axes.width / 2, top + height / 3, "middle", ' class="label"')
    if panel.shaded:
        start, end = axes.x(panel.shaded[:2]).tolist()
        svg += f'<path d="M{start:.1f} {top}H{end:.1f}v{height}H{start:.1f}z" fill="{_SHADE}"/>'
        svg += text("Past the horizon", end - 4, top + 18, "end", ' class="label"')
    return svg


def _path(points: np.ndarray) -> str:
    """In moves of whole tenths of a pixel, which are short to write and add up exactly."""
    gaps, pieces = np.flatnonzero(np.isnan(points).any(axis=1)), []
    for start, end in zip([0, *(gaps + 1)], [*gaps, len(points)], strict=True):
        if end - start > 1:
            tenths = np.round(10 * points[start:end])
            x, y, *moves = (np.diff(tenths, axis=0, prepend=0) / 10 + 0.0).ravel().tolist()
            pieces.append(f"M{x} {y}l{' '.join(map(str, moves))}")
    return "".join(pieces)
