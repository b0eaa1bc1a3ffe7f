"""The choice of a probabilistic solver."""

import dataclasses
from typing import Any, TypeAlias

import numpy as np

from pnsde_core import validation
from pnsde_core.engine.march import March
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.prior import Prior
from pnsde_core.solvers.table import ALGORITHMS, METHODS, Method

# The stable names, and how each is shown to people.
LINEARISATIONS = {"ekf0": "EKF0", "ekf1": "EKF1"}
VARIANTS = {"paper": "Paper", "drift_only": "Drift-only"}


@dataclasses.dataclass(frozen=True)
class Solver:
    """A probabilistic SDE solver of arXiv:2401.03338.

    Attributes:
        algorithm: "gaussian" (Algorithm 2), "mixture" (3) or "marginalised" (4).
        linearisation: "ekf0" takes the drift's Jacobian as zero. "ekf1" uses it, which costs more
            and stays stable on stiff models.
        theta: How fast the prior's slope reverts to zero. 0 gives integrated Brownian motion.
        eta: The scale of the prior's noise.
        measurement_noise: c in the residual's noise variance R = c h².
        variant: "paper", or "drift_only": this project's extension, in which the residual informs
            the drift alone. The evidence for it is numerical; there is no proof.
    """

    algorithm: str = "mixture"
    linearisation: str = "ekf0"
    theta: float = 0.0
    eta: float = 1.0
    measurement_noise: float = 0.0
    variant: str = "paper"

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


Contender: TypeAlias = Solver | str  # Or a method by its name, if it has no settings.


def require_solver(solver: object) -> Solver:
    if not isinstance(solver, Solver):
        raise ValueError(f"Expected a Solver, such as Solver('mixture', 'ekf0'); got {solver!r}.")
    return solver


def method_of(solver: Contender) -> Method:
    return METHODS[solver if isinstance(solver, str) else solver.algorithm]


def label(solver: Contender) -> str:
    """The name under which a solver, or a classical scheme, is shown."""
    method = method_of(solver)
    if isinstance(solver, str) or not method.is_filter:
        return method.title
    name = f"{method.title} {LINEARISATIONS[solver.linearisation]}"
    return name if solver.variant == "paper" else f"{name}, drift-only"


def scheme_of(solver: Contender, **options: bool) -> Any:
    """`options` choose what a scheme with a carried covariance computes beside its mean."""
    method = method_of(solver)
    if isinstance(solver, str) or not method.is_filter:
        return method.scheme(**options)
    return method.scheme(solver.linearisation, solver.variant, **options)


def prior_of(solver: Contender, h: float) -> Prior | None:
    if isinstance(solver, str) or not method_of(solver).is_filter:
        return None
    return Prior.over(
        h, theta=solver.theta, eta=solver.eta, measurement_noise=solver.measurement_noise
    )


def march_of(
    model: SDE,
    solver: Contender,
    steps: int,
    *,
    keep: np.ndarray | None = None,
    x0: np.ndarray | None = None,
    **options: Any,
) -> March:
    """Hand a solver to the engine."""
    prior = prior_of(solver, (model.t1 - model.t0) / steps)
    return March(model, scheme_of(solver, **options), prior, steps, keep=keep, x0=x0)
