"""A `Solver` names a method and its settings. The functions here look it up in the table."""

import copy
import dataclasses
import reprlib
from typing import Any, TypeAlias

import numpy as np

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.classical.own_step import OwnStep
from pnsde_core.solvers.filters.prior import FAMILIES, ORDERS, PAPERS_PRIOR
from pnsde_core.solvers.table import (
    ALGORITHMS,
    CLASSICAL,
    DEFAULT_REFERENCES,
    METHODS,
    SETTINGS,
    Flaw,
    Method,
    row_for,
)

# The keys are public names, and the values are how they are shown to people.
LINEARISATIONS = {"ekf0": "EKF0", "ekf1": "EKF1"}
VARIANTS = {"paper": "Paper", "drift_only": "Drift-only"}
SYMBOLS = {"theta": "θ", "eta": "η", "measurement_noise": "c"}

# These are empirical, and trade a reference's time against its own error. With noise that depends
# on the state, its order can be as low as ½.
_FINER, _FINER_WITH_STATE_NOISE = 8, 32


@dataclasses.dataclass(frozen=True)
class Solver:
    """A `Solver` chooses a probabilistic SDE solver and its settings.

    Attributes:
        algorithm: "gaussian", "mixture" or "marginalised": Algorithms 2, 3 and 4 of
            arXiv:2401.03338, for additive noise. Or "conditional", this project's own, which takes
            any noise, and has no settings but `tolerance` and `max_steps`.
        linearisation: "ekf0" takes the drift's Jacobian as zero. "ekf1" uses it, which costs more
            and, with the paper's prior, stays stable on stiff models.
        theta: The prior's rate, whose meaning depends on `prior`. At 0 every family is integrated
            Brownian motion.
        eta: The scale of the prior's noise.
        measurement_noise: c in the residual's noise variance R = c h².
        variant: "paper", or "drift_only": this project's extension, in which the residual informs
            the drift alone. The evidence for it is numerical; there is no proof.
        tolerance: The conditional solver then chooses its own steps, so that on each path the 95%
            band reaches no further from the mean than this share of each coordinate's range.
        max_steps: With a tolerance, the most steps that one path may take. By default 262,144.
        prior: The family of a filter's prior. In "ioup", the paper's, the highest derivative fades
            at the rate θ. "matern" reverts to x = 0 over a time 1/θ, and "periodic" oscillates
            with the angular frequency θ.
        order: How many derivatives the prior models, from the paper's 1 up to 4. The marginalised
            filter and "drift_only" take only 1. Above 1, give the band its width with `calibrate`.
            Priors other than the paper's are this project's addition, on numerical evidence.
    """

    algorithm: str = "mixture"
    linearisation: str = "ekf0"
    theta: float = 0.0
    eta: float = 1.0
    measurement_noise: float = 0.0
    variant: str = "paper"
    tolerance: float | None = None
    max_steps: int | None = None
    prior: str = "ioup"
    order: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.algorithm, str) and self.algorithm in CLASSICAL:
            raise ValueError(
                f"{CLASSICAL[self.algorithm]} is a classical scheme, with no band and no settings. "
                f"Pass its name in place of a Solver, as in solve(model, {self.algorithm!r}, 64)."
            )
        validation.one_of("algorithm", self.algorithm, ALGORITHMS)
        validation.one_of("linearisation", self.linearisation, LINEARISATIONS)
        validation.one_of("variant", self.variant, VARIANTS)
        validation.one_of("prior", self.prior, FAMILIES)
        for name, check in (
            ("theta", validation.non_negative_number),
            ("eta", validation.positive_number),
            ("measurement_noise", validation.non_negative_number),
        ):
            object.__setattr__(self, name, validation.or_traced(check, name, getattr(self, name)))
        object.__setattr__(self, "order", _checked_order("order", self.order))
        _refuse_unused_settings(self)
        if self.order > 1 and (reason := why_first_order(self.algorithm, self.variant)):
            raise ValueError(
                f"{reason} Got order={self.order}. Leave order out, or write "
                f"Solver('mixture', order={self.order})."
            )
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", _checked_tolerance(self.tolerance))
        if self.max_steps is not None:
            object.__setattr__(
                self, "max_steps", validation.whole_number("max_steps", self.max_steps, most=2**53)
            )
            if self.tolerance is None:
                raise ValueError(
                    f"max_steps={self.max_steps} is the budget for meeting a tolerance, and there "
                    "is none. Give tolerance= as well, or give solve the number of equal steps."
                )

    def __repr__(self) -> str:
        return f"Solver({', '.join(f'{k}={v!r}' for k, v in settings_of(self).items())})"


def settings_of(solver: Solver) -> dict[str, Any]:
    """Return the solver's fields, leaving out those that are None."""
    return {name: value for name, value in vars(solver).items() if value is not None}


def why_first_order(algorithm: str, variant: str) -> str | None:
    """Say why this filter takes only priors of order 1, or return None if it takes any."""
    if reason := METHODS[algorithm].first_order_only:
        return f"The {algorithm} filter takes only order 1: {reason}."
    if variant != "paper":
        return (
            "Drift-only takes only order 1: it keeps the parabola out of the prior, and the "
            "higher derivatives depend on it."
        )
    return None


def relative_of(solver: Solver, **changes: Any) -> Solver:
    """Return a filter with these changes, and at order 1 if it then takes no other."""
    changed = settings_of(solver) | changes
    if why_first_order(changed["algorithm"], changed["variant"]):
        changed["order"] = 1
    return Solver(**changed)


def has_papers_prior(solver: Solver) -> bool:
    return (solver.prior, solver.order) == PAPERS_PRIOR


def _refuse_unused_settings(solver: Solver) -> None:
    """Raise ValueError for a setting that was changed, though the method does not take it."""
    name, method = solver.algorithm, METHODS[solver.algorithm]
    if solver.tolerance is not None and not method.takes_tolerance:
        raise ValueError(
            f"The {name} {'filter' if method.is_filter else 'solver'} takes equal steps and no "
            f"tolerance, as its band does not say where the error arises; got "
            f"{solver.tolerance!r}. Write Solver('conditional', tolerance=…)."
        )
    for setting in SETTINGS:
        value = getattr(solver, setting)
        if setting not in method.settings and (
            is_traced(value) or value != getattr(Solver, setting)
        ):
            why = "" if method.settings else "has no prior and no linearisation, so it "
            raise ValueError(
                f"The {name} solver {why}takes no {setting}; got {value!r}. Write Solver({name!r})."
            )


def _checked_order(name: str, value: object) -> int:
    if (order := validation.whole_number(name, value)) not in ORDERS:
        raise ValueError(
            f"order must be at most {max(ORDERS)}, as the parabola's own error outweighs any "
            f"further gain; got {order}. Order 3 suits most models."
        )
    return order


def _checked_tolerance(tolerance: object) -> float:
    share = validation.positive_number("tolerance", tolerance)
    if share > 1:
        raise ValueError(
            f"tolerance is a share of each coordinate's range, so at most 1; got {share:g}. For "
            "1%, write 0.01."
        )
    return share


CONDITIONAL = Solver("conditional")
ON_THE_TREE = Solver("conditional", tolerance=1)  # One pass does not read the tolerance.

# This is one of our solvers with its band, the name of a method that is to give its path alone, or
# a user's step.
SolverOrName: TypeAlias = Solver | str | OwnStep


def checked_solver(model: SDE, solver: object) -> SolverOrName:
    """Return a user's `Solver` or the name of a classical scheme, or freeze their step function."""
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str) and solver not in ALGORITHMS:
        return validation.one_of("classical scheme", solver, CLASSICAL)
    if callable(solver) and not isinstance(solver, type):
        return OwnStep.of(solver, model)
    algorithm = solver if isinstance(solver, str) else Solver.algorithm
    raise ValueError(
        f"Expected a Solver, such as Solver({algorithm!r}), the name of a classical scheme, such "
        f"as 'milstein', or a step function; got {reprlib.repr(solver)}."
    )


def numbers_of(solver: SolverOrName) -> dict[str, Any]:
    """Return those of the solver's settings that JAX may trace."""
    return {name: getattr(solver, name) for name in SYMBOLS if isinstance(solver, Solver)}


def with_numbers(solver: SolverOrName, numbers: dict[str, Any]) -> SolverOrName:
    """Return the solver with other values for its `numbers_of`, which are not checked."""
    if not numbers:
        return solver
    changed = copy.copy(solver)
    vars(changed).update(numbers)
    return changed


def is_solver_traced(solver: SolverOrName) -> bool:
    return (
        solver.closes_over_tracer if isinstance(solver, OwnStep) else is_traced(numbers_of(solver))
    )


def require_solver(solver: object) -> Solver:
    if not isinstance(solver, Solver):
        raise ValueError(f"Expected a Solver, such as Solver('mixture', 'ekf0'); got {solver!r}.")
    return solver


def method_of(solver: SolverOrName) -> Method:
    if isinstance(solver, OwnStep):
        return row_for(solver)
    return METHODS[solver if isinstance(solver, str) else solver.algorithm]


def has_band(solver: SolverOrName) -> bool:
    return not isinstance(solver, str) and method_of(solver).spread is not None


def eta_of(solver: SolverOrName) -> float:
    """Return the prior's η, which is 1 for a solver that has no prior."""
    return solver.eta if isinstance(solver, Solver) else Solver.eta


def tolerance_of(solver: SolverOrName) -> float | None:
    return solver.tolerance if isinstance(solver, Solver) else None


def require_equal_steps(solver: Solver, what: str) -> Solver:
    """Return the solver, or raise ValueError if it has a tolerance, which `what` cannot use."""
    if require_solver(solver).tolerance is not None:
        raise ValueError(
            f"A tolerance has no meaning for {what}: it holds for a whole path, given its Brownian "
            f"path; got tolerance={solver.tolerance:g}. Use Solver({solver.algorithm!r})."
        )
    return solver


def label(solver: SolverOrName) -> str:
    """Return the name under which a solver, or a classical scheme, is shown."""
    method = method_of(solver)
    if tolerance_of(solver):
        return f"{method.title} with a tolerance"
    if not (isinstance(solver, Solver) and method.is_filter):
        return method.title
    return ", ".join([f"{method.title} {LINEARISATIONS[solver.linearisation]}", *additions(solver)])


def additions(solver: Solver) -> list[str]:
    """Return a phrase for each way in which a filter departs from the paper's."""
    phrases = [] if solver.variant == "paper" else ["drift-only"]
    if not has_papers_prior(solver):
        order = "" if solver.order == 1 else f"order-{solver.order} "
        family = "" if solver.prior == Solver.prior else f"{FAMILIES[solver.prior].title} "
        phrases.append(f"{order}{family}prior")
    return phrases


def takes(solver: SolverOrName, model: SDE) -> bool:
    """Say whether the solver can solve a model with this kind of noise, and with its events."""
    return not why_unsuitable(solver, model)


def why_unsuitable(solver: SolverOrName, model: SDE) -> str:
    """Say why the solver cannot solve this model, with the remedy, or return "" if it can."""
    method = method_of(solver)
    is_path_alone = not method.spread or (isinstance(solver, str) and method.is_reference)
    if model.events and not (tolerance_of(solver) or is_path_alone):
        return (
            f"{label(solver)} cannot solve a model with events on equal steps, as its band would "
            "not know of the crossings between them. Use Solver('conditional', tolerance=0.01), "
            "which finds them."
        )
    if model.calculus and not method.state_noise:
        return (
            f"{label(solver)} needs additive noise, and this model's depends on the state: it "
            "would converge to another equation. Use the conditional solver, Solver('conditional')."
        )
    return ""


def require_suitable(solver: SolverOrName, model: SDE) -> None:
    if reason := why_unsuitable(solver, model):
        raise ValueError(reason)


def reference_for(model: SDE, *solvers: SolverOrName) -> str:
    """Name the cheapest method that is accurate enough to judge all these solvers on this model."""
    needed = (DEFAULT_REFERENCES.index(_least_reference(solver)) for solver in solvers)
    accurate_enough = DEFAULT_REFERENCES[max(needed, default=0) :]
    return next(name for name in accurate_enough if takes(name, model))


def _least_reference(solver: SolverOrName) -> str:
    """Name the cheapest reference for a solver. With little noise, a high order outruns ShARK."""
    is_high_order = isinstance(solver, Solver) and solver.order > 2
    return method_of(CONDITIONAL if is_high_order else solver).reference


def refinement(model: SDE) -> int:
    """Return how many times finer than a solver's grid its reference's must be."""
    return _FINER_WITH_STATE_NOISE if model.calculus else _FINER


def flaw_of(solver: SolverOrName) -> Flaw | None:
    """Return how this solver fails on some models at every step size, if it does."""
    if not isinstance(solver, Solver) or solver.order > 1:
        return None
    is_papers_ekf1 = (solver.variant, solver.linearisation) == ("paper", "ekf1")
    return method_of(solver).flaw if is_papers_ekf1 else None


def stabler_than(solver: SolverOrName) -> str:
    """Name a filter that stays stable on stiff models, or return "" if this solver is one."""
    if not isinstance(solver, Solver):
        return "" if method_of(solver).is_implicit else "EKF1"
    if not has_papers_prior(solver):
        return "EKF1 with the paper's prior"
    return "" if solver.linearisation == "ekf1" else "EKF1"


def scheme_of(model: SDE, solver: SolverOrName, **options: bool) -> Any:
    """Build the solver's scheme. `options` go to its constructor, as `sampled` does for a draw."""
    require_suitable(solver, model)
    if isinstance(solver, OwnStep):
        return dataclasses.replace(solver, sampled=options.get("sampled", False))
    method = method_of(solver)
    if isinstance(solver, str):
        options = {**method.without_band, **options}
    return method.scheme(**_picked(solver, method.scheme_settings), **options)


def args_of(solver: SolverOrName, h: float | np.ndarray) -> Any:
    """Build the traced arguments of the solver's scheme, such as a prior, for steps of length h."""
    method = method_of(solver)
    return method.args(h, **_picked(solver, method.args_settings))


def equal_step_run(
    model: SDE,
    solver: SolverOrName,
    steps: int,
    *,
    keep: np.ndarray | None = None,
    x0: np.ndarray | None = None,
    args: Any = None,
    **options: bool,
) -> EqualStepRun:
    """Set a solver up on equal steps. `args` replaces its own, and `options` go to its scheme."""
    scheme = scheme_of(model, solver, **options)
    return EqualStepRun(
        model, scheme, lambda h: args or args_of(solver, h), steps, keep=keep, x0=x0
    )


def _picked(solver: SolverOrName, names: tuple[str, ...]) -> dict[str, Any]:
    """Return these settings of a solver. A method that is given by its name has the defaults."""
    return {name: getattr(solver if isinstance(solver, Solver) else Solver, name) for name in names}
