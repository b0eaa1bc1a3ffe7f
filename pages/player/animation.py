"""The frames of one figure, as a table and as what player.js takes."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pages.state import glossary
from pnsde_core.plots.chart import Chart, inert
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg import labels
from pnsde_core.plots.render.svg.axes import HEIGHT, NARROW, WIDE, Axes
from pnsde_core.plots.render.svg.marks import backdrop, mark

SCRIPT, STYLE = (
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("player.js", "player.css")
)


class Frame(NamedTuple):
    value: str
    panels: list[Panel]
    caution: str
    about: str  # The settings, for under a saved picture.


class Animation(NamedTuple):
    frames: list[Frame]
    payload: dict[str, Any]

    @property
    def drawn(self) -> dict[str, Any]:  # SHIM: use payload
        return self.payload

    @property
    def wording(self) -> str:
        """The words on it, and whichever of its solvers are ours."""
        *_, last = self.frames
        return " ".join([*(panel.wording for panel in last.panels), *glossary.ours_in(last.about)])

    def table(self) -> pd.DataFrame:
        tables = [Chart([frame.panels]).table() for frame in self.frames]
        keys = [inert(frame.value) for frame in self.frames]
        return pd.concat(tables, keys=keys, names=["slider", None]).reset_index(0)


def payload_of(control: str, frames: list[Frame]) -> dict[str, Any]:
    """Pieces of SVG are listed once, and a frame holds their numbers. The rest is plain text."""
    pieces: dict[str, int] = {}
    columns = list(zip(*(frame.panels for frame in frames), strict=True))
    every = [panel for column in columns for panel in column]

    def scene(panels: tuple[Panel, ...], width: int) -> dict[str, Any]:
        axes = Axes.of(panels, every, width)
        marks = [[mark(trace, axes) for trace in panel.traces] for panel in panels]
        notes = [backdrop(panel, axes) for panel in panels]
        numbers = [
            [pieces.setdefault(svg, len(pieces)) for svg in (*(m.svg for m in own), *words)]
            for own, *words in zip(marks, labels.labelled(marks, axes), notes, strict=True)
        ]
        return {"size": [width, HEIGHT], "box": axes.box, "axes": axes.drawn(), "frames": numbers}

    # A panel that stands alone is wide, except on a phone.
    widths = [NARROW, *[WIDE] * (len(columns) == 1)]
    panels = [
        {
            "titles": [panel.title for panel in column],
            "facts": [" · ".join(panel.facts) for panel in column],
            "scenes": [scene(column, width) for width in widths],
        }
        for column in columns
    ]
    found = {
        "control": control,
        "values": [frame.value for frame in frames],
        "cautions": [frame.caution for frame in frames],
        "about": [frame.about for frame in frames],
        "panels": panels,
        "pieces": list(pieces),
    }
    return found | {"id": hashlib.blake2b(json.dumps(found).encode(), digest_size=8).hexdigest()}
