"""The pages. Their keys are their addresses, which links rely on."""

from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent.parent

_ALL = frozenset({"model", "parameters", "algorithm", "prior", "steps", "seed"})


class Page(NamedTuple):
    title: str
    heading: str
    controls: frozenset[str]  # The sidebar's controls that have an effect there.


PAGES = {
    "start": Page("Start", "An SDE solver that reports its own error", _ALL),
    "trajectories": Page("Trajectories", "Trajectories and their bands", _ALL),
    "one-step": Page("One step", "One step in slow motion", _ALL),
    "calibration": Page("Calibration", "Can the band be trusted?", _ALL),
    "convergence": Page("Convergence", "How fast does the error fall?", _ALL - {"steps"}),
    "transition": Page("Transition", "Where does one step land?", _ALL - {"algorithm"}),
    "model": Page("Your model", "Type a model of your own", frozenset({"model"})),
    "check": Page(
        "Model check", "Does the model behave?", frozenset({"model", "parameters", "seed"})
    ),
    "lessons": Page("Lessons", "Lessons", frozenset()),
}


def script_of(address: str) -> Path:
    return _FOLDER / f"{address.replace('-', '_')}.py"
