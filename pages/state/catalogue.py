"""This module lists the pages. Their keys are their addresses, which links rely on."""

from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent.parent

_MODEL = frozenset({"model"})
_ALL = _MODEL | {"parameters", "algorithm", "prior", "steps", "seed"}
_PATHS = _ALL | {"stepping"}
_LEARN, _EXPLORE, _CHECK = "Learn", "Explore", "Check your model"


class Page(NamedTuple):
    """This says how a page appears in the navigation, and what its frame shows."""

    group: str
    title: str
    heading: str
    controls: frozenset[str]  # The sidebar's controls that have an effect there.


PAGES = {
    "start": Page("", "Start", "An SDE solver that reports its own error", _MODEL),
    "ask": Page("", "Ask", "Ask the model a question", _MODEL | {"parameters", "seed"}),
    "lessons": Page(_LEARN, "Lessons", "Lessons", frozenset()),
    "one-step": Page(_LEARN, "One step", "One step in slow motion", _ALL),
    "trajectories": Page(_EXPLORE, "Trajectories", "Trajectories and their bands", _PATHS),
    "calibration": Page(_EXPLORE, "Calibration", "Can the band be trusted?", _PATHS),
    "convergence": Page(_EXPLORE, "Convergence", "How fast does the error fall?", _ALL - {"steps"}),
    "transition": Page(_EXPLORE, "Transition", "Where does one step land?", _ALL - {"algorithm"}),
    "model": Page(_CHECK, "Your model", "Type a model of your own", _MODEL),
    "check": Page(_CHECK, "Model check", "Does the model behave?", _MODEL | {"parameters", "seed"}),
    "data": Page(
        _CHECK, "Your data", "Does the model fit the data?", _MODEL | {"parameters", "seed"}
    ),
}


def script_of(address: str) -> Path:
    """Return a page's script, which is `<name>/page.py` if the page has a folder."""
    name = address.replace("-", "_")
    in_folder = _FOLDER / name / "page.py"
    return in_folder if in_folder.exists() else _FOLDER / f"{name}.py"
