"""Everything that a user can set, with the defaults of link format 1.

Links leave out what is at its default, so changing a default here needs a new link format.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import pnsde_core as pn
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.models.catalogue import NEED_TOLERANCE
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, VARIANTS, method_of, takes
from pnsde_core.solvers.table import CLASSICAL, FILTERS, METHODS, REFERENCES, Method

TYPED = "typed"

STEPS = tuple(sorted([50, *(2**k for k in range(2, 16))]))
STUDY_STEPS = tuple(2**k for k in range(2, 11))
STUDY_PATHS = (256, 1024, 4096, 20_000)
TOLERANCES = (0.01, 0.003, 0.001, 3e-4, 1e-4, 3e-5, 1e-5)
REPORTED_STEPS = 50  # With a tolerance. The base grid is this times a power of two.
CHEAP_STEPS = 1024  # Past it, a model is drawn with a tolerance.
MAX_SEED = 2**31 - 1
MAX_COORDINATES_SHOWN = 3
MAX_PINS = 3
ETA_RANGE = (1e-6, 1e6)

BANDS = {"fixed": "Fixed η", "mle": "Fitted η", "local": "Local (ours)"}
WITH_TOLERANCE: dict[str, Any] = {"algorithm": "conditional", "accuracy": TOLERANCES[0]}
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
SOURCES = {
    "": "Simulated",
    "federal-funds": "Federal funds rate",
    "lynx-hare": "Lynx and hare",
    "cultures": "Six cultures",
    "upload": "Upload",
    "paste": "Paste",
}
NOISES = {"": "None", "given": "Given", "fit": "Fitted"}
STARTS = {"": "The first row", "model": "The model's"}
DENSITIES = {
    "": "Moment equations",
    "marginalised": "The paper's marginalised filter",
    "euler-maruyama": "Euler–Maruyama",
}
SUBSTEPS = (0, *(2**k for k in range(7)))
CONTENDERS = (
    *REFERENCES,
    *(f"{a}.{b}.{c}" for c in VARIANTS for a in FILTERS for b in LINEARISATIONS),
)


class ModelChoice(NamedTuple):
    """A model as plain values, which the caches can hash."""

    name: str
    text: str
    params: tuple[tuple[str, float], ...]
    t0: float | None
    t1: float | None

    @property
    def as_written(self) -> TypedModel:
        return _load(self.name, self.text)

    @property
    def is_known_to_be_easy(self) -> bool:
        return self[1:] == ("", (), None, None) and self.name not in NEED_TOLERANCE

    def build(self) -> TypedModel:
        model = self.as_written.with_params(**dict(self.params))
        t0 = model.t0 if self.t0 is None else self.t0
        return model.with_span(t0, model.t1 if self.t1 is None else self.t1)


class Pin(NamedTuple):
    """Solver settings that stay on screen."""

    algorithm: str
    linearisation: str
    variant: str
    theta: float
    eta: float
    steps: int
    band: str


class TolerancePin(NamedTuple):
    algorithm: str
    accuracy: float


@dataclasses.dataclass(frozen=True)
class Settings:
    model: str = "fitzhugh-nagumo"
    text: str = ""  # The last typed model that could be read.
    draft: str = ""  # What is in the editor, while it has an error.
    params: tuple[tuple[str, float], ...] = ()
    t0: float | None = None
    t1: float | None = None
    algorithm: str = "mixture"
    linearisation: str = "ekf0"
    variant: str = "paper"
    theta: float = 0.0
    eta: float = 1.0
    steps: int = 32
    accuracy: float | None = None  # The solver's tolerance. `tolerance` is the model check's.
    seed: int = 0
    # What single pages show.
    coordinates: tuple[str, ...] = ()
    coordinate: str = ""
    band: str = "fixed"
    euler: bool = False
    own_scales: bool = False
    stage: str = "parabola"
    step: int = 4
    view: str = "path"
    compare: tuple[str, ...] = ("euler-maruyama", "shark", "gaussian.ekf1.paper")
    coarsest: int = 16
    finest: int = 256
    paths: int = 4096
    reference: str = "shark"
    state: tuple[float, ...] = ()
    time: float | None = None
    tolerance: float = 0.01
    lesson: str = ""
    pins: tuple[Pin | TolerancePin, ...] = ()
    # How to fit. Users' data, and the names of their columns, are no setting.
    data: str = ""
    gap: float | None = None
    fixed: tuple[str, ...] = ()
    starts: tuple[str, ...] = ()  # The coordinates whose start is fitted.
    start: str = ""
    noise: str = ""
    density: str = ""
    substeps: int = 0

    @property
    def choice(self) -> ModelChoice:
        text = self.text if self.model == TYPED else ""
        return ModelChoice(self.model, text, self.params, self.t0, self.t1)

    @property
    def method(self) -> Method:
        return method_of(self.solver)

    @property
    def solver(self) -> pn.Solver:
        """The chosen solver or, if the model's noise rules it out, the one that takes it."""
        chosen = self.solver_named(self.algorithm)
        return chosen if takes(chosen, self.choice.as_written) else CONDITIONAL

    @property
    def has_tolerance(self) -> bool:
        return self.accuracy is not None and self.method.takes_tolerance

    @property
    def path_solver(self) -> pn.Solver:
        """With its tolerance, if it has one. `solver` always takes equal steps."""
        return dataclasses.replace(
            self.solver, tolerance=self.accuracy if self.has_tolerance else None
        )

    @property
    def path_steps(self) -> int:
        return REPORTED_STEPS if self.has_tolerance else self.steps

    @property
    def on_equal_steps(self) -> "Settings":
        return self.changed(accuracy=None)

    def first_part(self, steps: int = 512) -> "Settings":
        """For many paths on equal steps that are costly: the same h, over less of the span."""
        if not self.has_tolerance or self.steps <= CHEAP_STEPS:
            return self
        model = self.choice.build()
        return self.changed(steps=steps, t1=model.t0 + (model.t1 - model.t0) * steps / self.steps)

    @property
    def has_state_noise(self) -> bool:
        return self.choice.as_written.calculus is not None

    def solver_named(self, algorithm: str) -> pn.Solver:
        """With the chosen prior, linearisation and variant, if it has them."""
        if not METHODS[algorithm].is_filter:
            return pn.Solver(algorithm)
        return pn.Solver(algorithm, self.linearisation, self.theta, self.eta, variant=self.variant)

    @property
    def calibration(self) -> str | None:
        """The calibration that the chosen band asks for, if the chosen solver has it."""
        possible = self.band == "mle" or (self.band == "local" and self.variant == "drift_only")
        return self.band if possible and self.band in self.method.calibrations else None

    @property
    def pin(self) -> Pin | TolerancePin:
        """Without the settings that this solver ignores, so that equal runs are equal pins."""
        solver = self.solver
        if tolerance := self.path_solver.tolerance:
            return TolerancePin(solver.algorithm, tolerance)
        own = (getattr(solver, name) for name in Pin._fields[:5])
        return Pin._make([*own, self.steps, self.calibration or "fixed"])

    def with_pin(self, pin: Pin | TolerancePin) -> "Settings":
        return self.on_equal_steps.changed(**pin._asdict())

    @property
    def shown_pins(self) -> list[Pin | TolerancePin]:
        """Those whose solver takes this model."""
        return [pin for pin in self.pins if self.with_pin(pin).solver.algorithm == pin.algorithm]

    @property
    def compared(self) -> list["Settings"]:
        """The pinned settings, and last the current ones."""
        return [*map(self.with_pin, self.shown_pins), self]

    def contender(self, key: str) -> pn.Solver | str:
        if key in CLASSICAL:
            return key
        if key in METHODS:
            return pn.Solver(key)
        algorithm, linearisation, variant = key.split(".")
        return pn.Solver(algorithm, linearisation, self.theta, self.eta, variant=variant)

    def changed(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)

    def on_model(self, model: str, text: str) -> "Settings":
        """With another model, and without the settings that belonged to the last one."""
        return self.changed(
            model=model,
            text=text,
            params=(),
            t0=None,
            t1=None,
            coordinates=(),
            coordinate="",
            state=(),
            time=None,
            fixed=(),
            starts=(),
        )


@functools.lru_cache(maxsize=64)
def _load(name: str, text: str) -> TypedModel:
    return pn.parse_model(text) if name == TYPED else pn.load_model(name)
