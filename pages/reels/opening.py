"""The figure on Start."""

from pages.runtime import results
from pages.state import sliders
from pages.state.settings import STEPS, TOLERANCES, Settings
from pages.state.sliders import Experiment, Shot, Slider

USUAL_MOST = 512

_COSTLY = 8192  # Steps. Past that, tighter tolerances are not solved unasked.


def slider_for(shown: Settings, most: int = USUAL_MOST) -> Slider:
    """Over six numbers of steps up to `most`, or over tolerances. The current one is among them."""
    shots = [
        Shot(Experiment("The solution", "trajectories", shown), "path", ("error",)),
        Shot(Experiment("Its error, magnified", "trajectories", shown), "error", ("coverage",)),
    ]
    if shown.has_tolerance and shown.accuracy:
        if results.run(shown.changed(accuracy=TOLERANCES[0])).steps > _COSTLY:
            return Slider("Tolerance", (repr(shown.accuracy),), (tuple(shots),))
        tolerances = sorted({*TOLERANCES[:3], shown.accuracy}, reverse=True)
        return sliders.over("accuracy", list(map(repr, tolerances)), shots)
    steps = {n for n in STEPS if most / 32 <= n <= most and n.bit_count() == 1} | {shown.steps}
    return sliders.over("steps", list(map(str, sorted(steps))), shots)
