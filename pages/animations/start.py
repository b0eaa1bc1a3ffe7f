"""This module defines the slider of the figure on Start."""

from pages.runtime import drawings
from pages.state import sliders
from pages.state.settings import STEPS, TOLERANCES, Settings
from pages.state.sliders import Experiment, PanelSpec, Slider

# These numbers of steps are empirical. Higher ones let the slider reach further, and make the first
# figure slower. Past the second, tighter tolerances are not solved unasked.
_USUAL_MOST_STEPS = 512
_COSTLY_STEPS = 8192
_RANGE = 32  # The most steps on the slider, over the fewest.


def reach_for(steps: int) -> int:
    """Return the most steps of a slider that has six values, and takes in `steps`."""
    return max(steps, min(_USUAL_MOST_STEPS, _RANGE * steps))


def slider_for(shown: Settings, most_steps: int | None = None) -> Slider:
    """Return a slider over six numbers of steps up to `most_steps`, or over tolerances.

    The current setting is always among its values.
    """
    panels = [
        PanelSpec(Experiment("The solution", "trajectories", shown), "path", ("error",)),
        PanelSpec(
            Experiment("Its error at the steps, magnified", "trajectories", shown),
            "error",
            ("coverage",),
        ),
    ]
    if tolerance := shown.path_solver.tolerance:
        if drawings.trajectories(shown.changed(accuracy=TOLERANCES[0])).steps > _COSTLY_STEPS:
            return Slider("Tolerance", (repr(tolerance),), (tuple(panels),))
        tolerances = sorted({*TOLERANCES[:3], tolerance}, reverse=True)
        return sliders.over("accuracy", list(map(repr, tolerances)), panels)
    most = most_steps or reach_for(shown.solving.steps)
    steps = {n for n in STEPS if most / _RANGE <= n <= most and n.bit_count() == 1}
    return sliders.over("steps", list(map(str, sorted({*steps, shown.solving.steps}))), panels)
