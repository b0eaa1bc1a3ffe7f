"""These settings choose what single pages show of a model and a solver."""

import dataclasses

from pages.state.settings.fields import NAME, NUMBER, SWITCH, list_of, number, one_of, setting
from pages.state.settings.pins import BAND, MAX_PINS, PIN, AnyPin
from pages.state.settings.solver import CONTENDERS, STEPS
from pnsde_core.language.limits import MAX_COORDINATES
from pnsde_core.solvers.table import CLASSICAL, REFERENCES

MAX_COORDINATES_SHOWN = 3
CLASSICAL_REFERENCES = [name for name in CLASSICAL if name in REFERENCES]
STUDY_STEPS = tuple(2**k for k in range(2, 11))
STUDY_PATHS = (256, 1024, 4096, 20_000)
VIEWS = {
    "path": "One path",
    "many": "Many paths",
    "steps": "As h shrinks",
    "sweep": "θ and η",
    "budget": "Error budget",
}
STAGES = {
    "parabola": "1 Parabola",
    "prior": "2 Prior",
    "residual": "3 Innovation",
    "posterior": "4 Posterior",
    "handover": "5 Next step",
}


@dataclasses.dataclass(frozen=True)
class ViewSettings:
    """The view settings are those of the controls that stand on the pages, beside their figures."""

    # The coordinates of a page that shows several, and that of a page that shows one.
    coordinates: tuple[str, ...] = setting((), list_of(NAME, MAX_COORDINATES_SHOWN), per_model=True)
    coordinate: str = setting("", NAME, per_model=True)
    band: str = setting("fixed", BAND)
    # Trajectories: the classical schemes to add, and whether each error panel has its own scale.
    # `euler` is a link's short way to add Euler–Maruyama. Read `Settings.shown_classical`.
    classical: tuple[str, ...] = setting((), list_of(one_of(CLASSICAL), len(CLASSICAL)))
    euler: bool = setting(False, SWITCH)
    own_scales: bool = setting(False, SWITCH)
    # One step: the stage, and the number of the step, counted from 1.
    stage: str = setting("parabola", one_of(STAGES))
    step: int = setting(4, number(1, max(STEPS), whole=True))
    # Calibration.
    view: str = setting("path", one_of(VIEWS))
    # Convergence: the rivals, the numbers of steps and of paths, and the reference's scheme.
    compare: tuple[str, ...] = setting(
        ("euler-maruyama", "shark", "gaussian.ekf1.paper"),
        list_of(one_of(CONTENDERS), len(CONTENDERS)),
    )
    coarsest: int = setting(16, one_of(STUDY_STEPS))
    finest: int = setting(256, one_of(STUDY_STEPS))
    paths: int = setting(4096, one_of(STUDY_PATHS))
    reference: str = setting("shark", one_of(CLASSICAL_REFERENCES))
    # Transition: where and when the step begins, if not at the model's own start.
    state: tuple[float, ...] = setting(
        (), list_of(NUMBER, MAX_COORDINATES, distinct=False), per_model=True
    )
    time: float | None = setting(None, NUMBER, per_model=True)
    # Model check: the accuracy that is wanted.
    tolerance: float = setting(0.01, number(1e-6, 1))
    # These hold on every page.
    lesson: str = setting("", NAME)
    pins: tuple[AnyPin, ...] = setting((), list_of(PIN, MAX_PINS))
