"""The choice of a probabilistic solver."""

import dataclasses
from typing import Any, TypeAlias

import numpy as np

from pnsde_core import validation
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.conditional.step import Sources
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.table import ALGORITHMS, METHODS, Flaw, Method

# The stable names, and how each is shown to people.
LINEARISATIONS = {"ekf0": "EKF0", "ekf1": "EKF1"}
VARIANTS = {"paper": "Paper", "drift_only": "Drift-only"}


@dataclasses.dataclass(frozen=True)
class Solver:
    """A probabilistic SDE solver.

    Attributes:
        algorithm: "gaussian", "mixture" or "marginalised": Algorithms 2, 3 and 4 of
            arXiv:2401.03338, for additive noise. Or "conditional", this project's own, which takes
            any noise, and of the other arguments only the last two.
        linearisation: "ekf0" takes the drift's Jacobian as zero. "ekf1" uses it, which costs more
            and stays stable on stiff models.
        theta: How fast the prior's slope reverts to zero. 0 gives integrated Brownian motion.
        eta: The scale of the prior's noise.
        measurement_noise: c in the residual's noise variance R = c h².
        variant: "paper", or "drift_only": this project's extension, in which the residual informs
            the drift alone. The evidence for it is numerical; there is no proof.
        tolerance: The conditional solver then chooses its own steps, so that on each path the 95%
            band reaches no further from the mean than this share of each coordinate's range.
        max_steps: With a tolerance, the most steps that one path may take. By default 262,144.
    """

    algorithm: str = "mixture"
    linearisation: str = "ekf0"
    theta: float = 0.0
    eta: float = 1.0
    measurement_noise: float = 0.0
    variant: str = "paper"
    tolerance: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        validation.one_of("algorithm", self.algorithm, ALGORITHMS)
        validation.one_of("linearisation", self.linearisation, LINEARISATIONS)
        validation.one_of("variant", self.variant, VARIANTS)
        for name, check in (
            ("theta", validation.non_negative_number),
            ("eta", validation.positive_number),
            ("measurement_noise", validation.non_negative_number),
        ):
            object.__setattr__(self, name, check(name, getattr(self, name)))
        if not METHODS[self.algorithm].is_filter:
            for field in dataclasses.fields(self)[1:-2]:
                if (value := getattr(self, field.name)) != field.default:
                    raise ValueError(
                        f"The {self.algorithm} solver has no prior and no linearisation, so it "
                        f"takes no {field.name}; got {value!r}. Write Solver({self.algorithm!r})."
                    )
        if self.tolerance is not None:
            object.__setattr__(
                self, "tolerance", _checked_tolerance(self.algorithm, self.tolerance)
            )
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
    """Without the tolerance and its budget, where there is none."""
    return {name: value for name, value in vars(solver).items() if value is not None}


def _checked_tolerance(algorithm: str, tolerance: object) -> float:
    if not METHODS[algorithm].takes_tolerance:
        raise ValueError(
            f"The {algorithm} filter takes equal steps and no tolerance, as its band does not say "
            f"where the error is born; got {tolerance!r}. Write Solver('conditional', tolerance=…)."
        )
    share = validation.positive_number("tolerance", tolerance)
    if share > 1:
        raise ValueError(
            f"tolerance is a share of each coordinate's range, so at most 1; got {share:g}. For "
            "1%, write 0.01."
        )
    return share


CONDITIONAL = Solver("conditional")

Contender: TypeAlias = Solver | str  # Or a method by its name, if it has no settings.


def require_solver(solver: object) -> Solver:
    if not isinstance(solver, Solver):
        raise ValueError(f"Expected a Solver, such as Solver('mixture', 'ekf0'); got {solver!r}.")
    return solver


def method_of(solver: Contender) -> Method:
    return METHODS[solver if isinstance(solver, str) else solver.algorithm]


def tolerance_of(solver: Contender) -> float | None:
    return None if isinstance(solver, str) else solver.tolerance


def require_equal_steps(solver: Solver, what: str) -> Solver:
    if require_solver(solver).tolerance is not None:
        raise ValueError(
            f"A tolerance has no meaning for {what}: it holds for a whole path, given its Brownian "
            f"path; got tolerance={solver.tolerance:g}. Use Solver({solver.algorithm!r})."
        )
    return solver


def label(solver: Contender) -> str:
    """The name under which a solver, or a classical scheme, is shown."""
    method = method_of(solver)
    if isinstance(solver, str) or not method.is_filter:
        return method.title + " with a tolerance" * bool(tolerance_of(solver))
    name = f"{method.title} {LINEARISATIONS[solver.linearisation]}"
    return name if solver.variant == "paper" else f"{name}, drift-only"


def takes(solver: Contender, model: SDE) -> bool:
    return method_of(solver).state_noise or model.calculus is None


def require_suitable(solver: Contender, model: SDE) -> None:
    if not takes(solver, model):
        raise ValueError(
            f"{label(solver)} needs additive noise, and this model's depends on the state: it "
            "would converge to another equation. Use the conditional solver, Solver('conditional')."
        )


def reference_for(model: SDE, *solvers: Contender) -> str:
    """The method that is accurate enough to judge all these solvers on this model."""
    needed = {method_of(solver).reference for solver in solvers}
    return "shark" if takes("shark", model) and needed <= {"shark"} else CONDITIONAL.algorithm


def refinement(model: SDE) -> int:
    """How much finer a reference's grid must be. With state noise its order can be as low as ½."""
    return 32 if model.calculus else 8


def flaw_of(solver: Contender) -> Flaw | None:
    """How this solver fails on some models, at every step size."""
    if isinstance(solver, Solver) and (solver.variant, solver.linearisation) == ("paper", "ekf1"):
        return method_of(solver).flaw
    return None


def step_cost(model: SDE, solver: Contender) -> float:
    return scheme_of(model, solver).cost(model.noises)


def scheme_of(model: SDE, solver: Contender, **options: bool) -> Any:
    """`options` choose what a scheme with a carried covariance computes beside its mean."""
    method = method_of(solver)
    require_suitable(solver, model)
    if isinstance(solver, Solver) and method.is_filter:
        return method.scheme(solver.linearisation, solver.variant, **options)
    if method.spread is None:
        return method.scheme()
    # Named and not built as a Solver, it stands in for a classical scheme.
    return method.scheme(model.calculus is not None, banded=isinstance(solver, Solver), **options)


def prior_of(solver: Solver, h: float | np.ndarray) -> Prior:
    return Prior.over(
        h, theta=solver.theta, eta=solver.eta, measurement_noise=solver.measurement_noise
    )


def numbers_of(solver: Contender, h: float | np.ndarray) -> Prior | Sources | None:
    if isinstance(solver, Solver) and method_of(solver).is_filter:
        return prior_of(solver, h)
    return method_of(solver).sources


def equal_step_run(
    model: SDE,
    solver: Contender,
    steps: int,
    *,
    keep: np.ndarray | None = None,
    x0: np.ndarray | None = None,
    sources: Sources | None = None,
    **options: Any,
) -> EqualStepRun:
    """Hand a solver to the engine."""
    scheme = scheme_of(model, solver, **options)
    numbers = sources or numbers_of(solver, (model.t1 - model.t0) / steps)
    return EqualStepRun(model, scheme, numbers, steps, keep=keep, x0=x0)
