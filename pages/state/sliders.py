"""This module reads a lesson's "Slider:" line into the settings of each panel at each value.

docs/lessons.md describes the line.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pages.state import links
from pages.state.settings import FIELDS, STEPS, SUBSTEPS, Settings
from pages.state.settings.fields import NUMBER
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.plots.views.paths import QUOTABLE
from pnsde_core.plots.views.table import PANELS
from pnsde_core.plots.views.view import Subject
from pnsde_core.validation import one_of

_VALUE = r"[^\s,]+"
LINE = re.compile(
    rf"(?i:slider): *(?:experiments|(?P<key>[\w.]+) *= *"
    rf"(?:(?P<first>{_VALUE}?) *\.\. *(?P<last>{_VALUE})|(?P<list>{_VALUE}(?: *, *{_VALUE})+)))"
)

# These counts are empirical. Each frame is solved before the figure shows, so more of them make the
# slider smoother and the wait longer.
_MOST_VALUES = 41
_VALUES_IN_A_RANGE = 21
_USUAL_VIEWS = {
    "one-step": "parabola",
    "calibration": "z-scores",
    "convergence": "strong",
    "transition": "density",
    "data": "estimate",
}
_CONTROLS = {
    "steps": "Steps",
    "step": "Step number",
    "theta": "Prior's θ",
    "eta": "Prior's η",
    "prior": "Prior's family",
    "order": "Prior's order",
    "seed": "Brownian path",
    "accuracy": "Tolerance",
    "substeps": "Steps between rows",
    "gap": "Time between rows",
}


class Experiment(NamedTuple):
    """An experiment is a link in a lesson: its label, its page and its settings."""

    label: str
    address: str
    settings: Settings


class PanelSpec(NamedTuple):
    """This says what one panel of one frame shows."""

    experiment: Experiment
    view: str  # A key of `PANELS`.
    quoted: tuple[str, ...] = ()  # The numbers to state or, for an estimate, its parameter.
    is_growing: bool = False  # Whether a curve over the number of steps ends at this frame's.


class Slider(NamedTuple):
    """A slider has a label, and for each of its values a frame of one or two panels."""

    control: str
    values: tuple[str, ...]
    frames: tuple[tuple[PanelSpec, ...], ...]
    first: int = 0  # The frame that it opens on.

    @property
    def models(self) -> list[TypedModel]:
        """These are the models in its frames, each once."""
        panels = (panel for frame in self.frames for panel in frame)
        return list(dict.fromkeys(each.experiment.settings.choice.as_written for each in panels))


def panel_of(experiment: Experiment, title: str) -> PanelSpec:
    """Return the panel that a link's title asks for, as in "error: width, coverage"."""
    view, _, rest = (part.strip() for part in title.partition(":"))
    view = one_of("view", view or _USUAL_VIEWS.get(experiment.address, "path"), PANELS)
    is_of_fit = PANELS[view].subject is Subject.EXAMPLE_FIT
    known = list(experiment.settings.choice.as_written.params) if is_of_fit else QUOTABLE
    quoted = tuple(one_of("name", word, known) for word in rest.replace(",", " ").split())
    return PanelSpec(experiment, view, quoted)


def from_line(line: re.Match[str], panels: Sequence[PanelSpec]) -> Slider:
    """Return the slider that a match of `LINE` asks for, over the links above it."""
    if not (key := line["key"]):
        _require_count(len(panels), "links above it")
        values = tuple(str(k + 1) for k in range(len(panels)))
        return Slider("Picture", values, tuple((panel,) for panel in panels))
    if not 1 <= len(panels) <= 2:
        raise ValueError(
            f"The links above it are the figure's panels, and there are {len(panels)}. Put one or "
            "two there, and any others below it."
        )
    if key in panels[0].experiment.settings.choice.as_written.params and key not in FIELDS:
        raise ValueError(f"{key} is a parameter of the model. Write p.{key}.")
    if line["list"]:
        return over(key, line["list"].replace(",", " ").split(), panels)
    return over(key, _between(key, line["first"], line["last"]), panels)


def over(key: str, values: Sequence[str], panels: Sequence[PanelSpec]) -> Slider:
    """Return a slider that gives a link's `key` each of these values, in every panel.

    It opens on the first panel's own value, if that is among them.
    """
    values = list(dict.fromkeys(values))
    _require_count(len(values), "values")
    frames = tuple(tuple(_moved(panel, key, value) for panel in panels) for value in values)
    unmoved = _spelled_out(panels[0])
    first = next((k for k, frame in enumerate(frames) if _spelled_out(frame[0]) == unmoved), 0)
    control = _CONTROLS.get(key, key.removeprefix("p."))
    return Slider(control, tuple(values), frames, first)


def _spelled_out(panel: PanelSpec) -> Settings:
    """Return the panel's settings with every parameter given, so that they can be compared."""
    settings = panel.experiment.settings
    params = settings.choice.as_written.params | dict(settings.choice.params)
    return settings.changed(params=tuple(sorted(params.items())))


def _moved(panel: PanelSpec, key: str, value: str) -> PanelSpec:
    query = links.to_query(panel.experiment.settings) | {key: value}
    settings, ignored = links.from_query(query)
    if ignored:
        raise ValueError(" ".join(ignored))
    experiment = panel.experiment._replace(settings=settings)
    return panel._replace(experiment=experiment, is_growing=key == "steps")


def _between(key: str, *ends: str) -> list[str]:
    """Return the values of a range, rounded so that they read well on a slider."""
    try:
        first, last = map(NUMBER.read, ends)
    except ValueError:
        raise ValueError("A range runs from one number to another, as in 0.1 .. 10.") from None
    low, high = sorted([first, last])
    if key in ("steps", "substeps"):
        values = [n for n in {*STEPS, *SUBSTEPS} if low <= n <= high and n.bit_count() == 1]
    elif key in ("seed", "step", "order"):
        _require_count(int(high - low) + 1, "values")
        values = list(range(int(low), int(high) + 1))
    else:
        is_wide = high >= 10 * low > 0
        values = (np.geomspace if is_wide else np.linspace)(low, high, _VALUES_IN_A_RANGE).tolist()
        sizes = values if is_wide else [high - low or 1] * len(values)
        digits = [(1 if is_wide else 3) - math.floor(math.log10(size)) for size in sizes]
        values = [low, *map(round, values[1:-1], digits[1:]), high]
    return [f"{value + 0.0:.12g}" for value in sorted(values, reverse=first > last)]


def _require_count(count: int, what: str) -> None:
    if not 2 <= count <= _MOST_VALUES:
        raise ValueError(f"It needs 2 to {_MOST_VALUES} {what}, and has {count:,}.")
