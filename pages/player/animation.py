"""An animation is the frames of one figure, one for each value of a slider."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pages.state import glossary
from pages.state.messages import code_names
from pnsde_core.plots.chart import PAGE_WIDTH, Chart, inert
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.render.svg.scene import scene_of

SCRIPT = Path(__file__).with_name("player.js").read_text(encoding="utf-8")
STYLE = Path(__file__).with_name("player.css").read_text(encoding="utf-8")

_HALF_PAGE_WIDTH = 460  # In pixels: two panels of this width and a gap fill the page.


class Frame(NamedTuple):
    """A frame is what the figure shows at one value of the slider."""

    value: str  # As the slider shows it.
    panels: list[Panel]  # From left to right.
    cautions: list[str]
    about: str  # The settings, which are written under a saved picture.


class Animation(NamedTuple):
    """An animation has its frames both as panels and as the payload that the player takes."""

    frames: list[Frame]
    payload: dict[str, Any]

    @property
    def wording(self) -> str:
        """These are the last frame's words, and its solvers that are not from the paper.

        A page looks for glossary terms in them.
        """
        last = self.frames[-1]
        return " ".join([*(panel.wording for panel in last.panels), *glossary.ours_in(last.about)])

    def table(self) -> pd.DataFrame:
        """Return the tables of all the frames as one, with the slider's value in a first column."""
        tables = [Chart([frame.panels]).table() for frame in self.frames]
        values = [inert(frame.value) for frame in self.frames]
        return pd.concat(tables, keys=values, names=["slider", None]).reset_index(0)


def payload_of(control: str, frames: list[Frame]) -> dict[str, Any]:
    """Draw the frames, and return them as the JSON that `mountPlayer` in player.js takes.

    `control` is the slider's label. Many fragments of SVG are the same in several frames, so each
    is listed once under "pieces", and a frame holds their indices. Only those and each scene's
    "axes" are markup; all other strings are plain text. The "id" is a digest of all the rest.
    """
    pieces: dict[str, int] = {}
    columns = list(zip(*(frame.panels for frame in frames), strict=True))
    all_panels = [panel for column in columns for panel in column]

    def packed_scene(column: tuple[Panel, ...], width: int) -> dict[str, Any]:
        scene = scene_of(column, all_panels, width)
        indices = [[pieces.setdefault(svg, len(pieces)) for svg in each] for each in scene.frames]
        return {"size": [*scene.size], "box": scene.box, "axes": scene.axes, "frames": indices}

    # A panel that stands alone fills the page, and has a narrow scene as well for a phone.
    widths = [_HALF_PAGE_WIDTH, PAGE_WIDTH] if len(columns) == 1 else [_HALF_PAGE_WIDTH]
    panels = [
        {
            "titles": [panel.title for panel in column],
            "facts": [" · ".join(panel.facts) for panel in column],
            "scenes": [packed_scene(column, width) for width in widths],
        }
        for column in columns
    ]
    payload = {
        "control": control,
        "values": [frame.value for frame in frames],
        "cautions": [" ".join(frame.cautions) for frame in frames],
        "codes": [code_names(frame.cautions) for frame in frames],  # For tests to read.
        "about": [frame.about for frame in frames],
        "panels": panels,
        "pieces": list(pieces),
    }
    digest = hashlib.blake2b(json.dumps(payload).encode(), digest_size=8).hexdigest()
    return payload | {"id": digest}
