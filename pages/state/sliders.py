"""A figure's slider, as the settings of each panel at each value. docs/lessons.md has the line."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pages.state import links
from pages.state.settings import STEPS, SUBSTEPS, Settings
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.validation import one_of

_VALUE = r"[^\s,]+"
LINE = re.compile(
    rf"(?i:slider): *(?:experiments|(?P<key>[\w.]+) *= *"
    rf"(?:(?P<first>{_VALUE}?) *\.\. *(?P<last>{_VALUE})|(?P<list>{_VALUE}(?: *, *{_VALUE})+)))"
)
PATH_VIEWS = ("path", "error", "steps", "solution", "solutions", "euler", "line", "parabola")
VIEWS = (*PATH_VIEWS, "z-scores", "widths", "strong", "weak", "density", "variance", "estimate")
NUMBERS = ("end", "width", "error", "coverage", "steps")

_MOST_VALUES, _IN_A_RANGE = 41, 21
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
    "theta": "θ",
    "eta": "η",
    "seed": "Brownian path",
    "accuracy": "Tolerance",
    "substeps": "Steps between rows",
    "gap": "Time between rows",
}


class Experiment(NamedTuple):
    label: str
    address: str
    settings: Settings


class Shot(NamedTuple):
    """One panel of one frame."""

    experiment: Experiment
    view: str
    words: tuple[str, ...] = ()  # The numbers to show or, for an estimate, its parameter.
    is_growing: bool = False  # Whether a curve over the number of steps ends at this frame's.


class Slider(NamedTuple):
    control: str
    values: tuple[str, ...]
    frames: tuple[tuple[Shot, ...], ...]
    first: int = 0  # The frame that it opens on.

    @property
    def models(self) -> list[TypedModel]:
        shots = (shot for frame in self.frames for shot in frame)
        return list(dict.fromkeys(shot.experiment.settings.choice.as_written for shot in shots))


def shot_of(experiment: Experiment, title: str) -> Shot:
    """From a link's title, such as "error: width, coverage"."""
    view, _, rest = (part.strip() for part in title.partition(":"))
    view = one_of("view", view or _USUAL_VIEWS.get(experiment.address, "path"), VIEWS)
    words = tuple(rest.replace(",", " ").split())
    known = list(experiment.settings.choice.as_written.params) if view == "estimate" else NUMBERS
    return Shot(experiment, view, tuple(one_of("name", word, known) for word in words))


def from_line(line: re.Match[str], shots: Sequence[Shot]) -> Slider:
    if not (key := line["key"]):
        _require_count(len(shots), "links above it")
        numbers = tuple(str(k + 1) for k in range(len(shots)))
        return Slider("Picture", numbers, tuple((shot,) for shot in shots))
    if not 1 <= len(shots) <= 2:
        raise ValueError(
            f"The links above it are the figure's panels, and there are {len(shots)}. Put one or "
            "two there, and any others below it."
        )
    if line["list"]:
        return over(key, line["list"].replace(",", " ").split(), shots)
    return over(key, _between(key, line["first"], line["last"]), shots)


def over(key: str, values: Sequence[str], shots: Sequence[Shot]) -> Slider:
    """`key` and `values` are as in a link. It opens on the first panel's own, if that is one."""
    values = list(dict.fromkeys(values))
    _require_count(len(values), "values")
    frames = tuple(tuple(_moved(shot, key, value) for shot in shots) for value in values)
    own = (k for k, (shot, *_) in enumerate(frames) if _spelled_out(shot) == _spelled_out(shots[0]))
    control = _CONTROLS.get(key, key.removeprefix("p."))
    return Slider(control, tuple(values), frames, next(own, 0))


def _spelled_out(shot: Shot) -> Settings:
    settings = shot.experiment.settings
    params = settings.choice.as_written.params | dict(settings.params)
    return settings.changed(params=tuple(sorted(params.items())))


def _moved(shot: Shot, key: str, value: str) -> Shot:
    settings, ignored = links.from_query(links.to_query(shot.experiment.settings) | {key: value})
    if ignored:
        raise ValueError(" ".join(ignored))
    experiment = shot.experiment._replace(settings=settings)
    return shot._replace(experiment=experiment, is_growing=key == "steps")


def _between(key: str, *ends: str) -> list[str]:
    try:
        first, last = map(links.NUMBER.read, ends)
    except ValueError:
        raise ValueError("A range runs from one number to another, as in 0.1 .. 10.") from None
    low, high = sorted([first, last])
    if key in ("steps", "substeps"):
        values = [n for n in {*STEPS, *SUBSTEPS} if low <= n <= high and n.bit_count() == 1]
    elif key in ("seed", "step"):
        _require_count(int(high - low) + 1, "values")
        values = list(range(int(low), int(high) + 1))
    else:
        is_wide = high >= 10 * low > 0
        values = (np.geomspace if is_wide else np.linspace)(low, high, _IN_A_RANGE).tolist()
        sizes = values if is_wide else [high - low or 1] * _IN_A_RANGE
        digits = [(1 if is_wide else 3) - math.floor(math.log10(size)) for size in sizes]
        values = [low, *map(round, values[1:-1], digits[1:]), high]
    return [f"{value + 0.0:.12g}" for value in sorted(values, reverse=first > last)]


def _require_count(count: int, what: str) -> None:
    if not 2 <= count <= _MOST_VALUES:
        raise ValueError(f"It needs 2 to {_MOST_VALUES} {what}, and has {count:,}.")
