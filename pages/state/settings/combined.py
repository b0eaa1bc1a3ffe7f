"""This module joins the groups of settings, and derives what depends on several of them."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import pnsde_core as pn
from pages.state.settings.fields import fields_of
from pages.state.settings.fit import FitSettings
from pages.state.settings.model import ModelChoice, ModelSettings
from pages.state.settings.pins import AnyPin, Pin, PriorPin, TolerancePin
from pages.state.settings.question import QuestionSettings
from pages.state.settings.solver import SolverSettings
from pages.state.settings.view import ViewSettings
from pnsde_core.solvers.solver import has_papers_prior, method_of, takes
from pnsde_core.solvers.table import Method

# A model that needs more equal steps than this is drawn with a tolerance. It is empirical: a higher
# limit keeps more models on the paper's filters, and makes their pages slower.
CHEAP_STEPS = 1024
# The steps at which a run with a tolerance reports. Its base grid is this times a power of two.
_REPORTED_STEPS = 50
# The steps that `first_part` keeps. It is empirical: more show more of the span, and take longer.
_FIRST_PART_STEPS = 512

_GROUPS = {
    "modelling": ModelSettings,
    "solving": SolverSettings,
    "viewing": ViewSettings,
    "fitting": FitSettings,
    "asking": QuestionSettings,
}
FIELDS = {name: field for group in _GROUPS.values() for name, field in fields_of(group).items()}


@dataclasses.dataclass(frozen=True, init=False)
class Settings:
    """The settings are all that one user has chosen, and all that a link carries.

    A setting is read from its group, and is given or changed by its name in a link:

        settings = Settings("stiff", steps=64).changed(band="mle")
        settings.solving.steps, settings.viewing.band
    """

    modelling: ModelSettings
    solving: SolverSettings
    viewing: ViewSettings
    fitting: FitSettings
    asking: QuestionSettings

    def __init__(self, model: str = ModelSettings.model, **values: Any) -> None:
        if unknown := values.keys() - FIELDS.keys():
            raise TypeError(f"There is no setting named {', '.join(sorted(unknown))}.")
        values["model"] = model
        for attribute, group in _GROUPS.items():
            given = {name: values[name] for name in fields_of(group) if name in values}
            object.__setattr__(self, attribute, group(**given))

    def as_dict(self) -> dict[str, Any]:
        """Return the value of every setting, under its name in a link."""
        return {name: value for group in vars(self).values() for name, value in vars(group).items()}

    def changed(self, **changes: Any) -> "Settings":
        """Return a copy with new values for these settings, whichever groups they are in."""
        return Settings(**self.as_dict() | changes)

    def on_model(self, model: str, text: str) -> "Settings":
        """Return a copy with another model, and without the settings that belonged to the last."""
        defaults = {name: field.default for name, field in FIELDS.items() if field.per_model}
        return self.changed(model=model, text=text, **defaults)

    @property
    def choice(self) -> ModelChoice:
        """Return the model in use, in plain values."""
        return self.modelling.choice

    @property
    def has_state_noise(self) -> bool:
        """Return whether the model's noise depends on the state, which rules out the filters."""
        return self.choice.as_written.calculus is not None

    @property
    def has_events(self) -> bool:
        """Return whether the model has events, which only a tolerance finds between its steps."""
        return bool(self.choice.as_written.events)

    @property
    def allows_filters(self) -> bool:
        return not (self.has_state_noise or self.has_events)

    @property
    def path_solver(self) -> pn.Solver:
        """Return the solver for whole paths, which has the tolerance if there is one."""
        return self.solving.solver_for(self.choice.as_written)

    @property
    def path_steps(self) -> int:
        """Return the number of steps to ask of `path_solver`."""
        return _REPORTED_STEPS if self.has_tolerance else self.solving.steps

    @property
    def has_tolerance(self) -> bool:
        return self.path_solver.tolerance is not None

    @property
    def solver(self) -> pn.Solver:
        """Return the solver on equal steps, for the pages that never follow a tolerance."""
        return dataclasses.replace(self.path_solver, tolerance=None)

    @property
    def method(self) -> Method:
        """Return the solver's entry in the table of methods."""
        return method_of(self.path_solver)

    @property
    def on_equal_steps(self) -> "Settings":
        """Return a copy without a tolerance, unless the model has events and so needs one."""
        return self.changed(accuracy=None)

    def first_part(self, steps: int = _FIRST_PART_STEPS) -> "Settings":
        """Return settings for the first `steps` equal steps, with the same h and a shorter span.

        This is for views that need many paths on equal steps. It changes nothing unless those
        steps are so costly that the model is otherwise drawn with a tolerance.
        """
        all_steps = self.solving.steps
        if not self.has_tolerance or all_steps <= CHEAP_STEPS:
            return self
        model = self.choice.build()
        return self.changed(steps=steps, t1=model.t0 + (model.t1 - model.t0) * steps / all_steps)

    @property
    def calibration(self) -> str | None:
        """Return the calibration that the chosen band asks for, if the chosen solver has it."""
        band = self.viewing.band
        is_possible = band == "mle" or (band == "local" and self.solving.variant == "drift_only")
        return band if is_possible and band in self.method.calibrations else None

    @property
    def pin(self) -> AnyPin:
        """Return the current solver as a pin.

        The settings that this solver ignores are left out, so that equal runs give equal pins.
        """
        solver = self.path_solver
        if solver.tolerance is not None:
            return TolerancePin(solver.algorithm, solver.tolerance)
        pin = Pin(
            solver.algorithm,
            solver.linearisation,
            solver.variant,
            solver.theta,
            solver.eta,
            self.solving.steps,
            self.calibration or "fixed",
        )
        return pin if has_papers_prior(solver) else PriorPin(*pin, solver.prior, solver.order)

    def with_pin(self, pin: AnyPin) -> "Settings":
        """Return a copy with the pin's solver in the place of the current one."""
        return self.changed(accuracy=None, prior=None, order=None).changed(**pin._asdict())

    @property
    def shown_pins(self) -> list[AnyPin]:
        """Return the pins whose solver takes this model."""
        pins = self.viewing.pins
        if self.has_events:
            return [pin for pin in pins if isinstance(pin, TolerancePin)]
        return [pin for pin in pins if self.with_pin(pin).solver.algorithm == pin.algorithm]

    @property
    def shown_classical(self) -> list[str]:
        """Return the classical schemes that Trajectories adds, of those that take this model."""
        chosen = ["euler-maruyama"] if self.viewing.euler else []
        chosen += self.viewing.classical
        return [name for name in dict.fromkeys(chosen) if takes(name, self.choice.as_written)]

    def with_classical(self, names: Iterable[str] = ()) -> "Settings":
        """Return a copy in which Trajectories adds just these classical schemes."""
        return self.changed(euler=False, classical=tuple(names))

    @property
    def compared(self) -> list["Settings"]:
        """Return the settings of each pin that is shown, and last the current ones."""
        return [*map(self.with_pin, self.shown_pins), self]
