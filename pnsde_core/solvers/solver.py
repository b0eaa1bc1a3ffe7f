"""The choice of a probabilistic solver."""

import dataclasses

from pnsde_core import validation
from pnsde_core.solvers.gaussian import GaussianFilter
from pnsde_core.solvers.marginalised import MarginalisedFilter
from pnsde_core.solvers.mixture import MixtureFilter
from pnsde_core.solvers.prior import Prior
from pnsde_core.solvers.update import Filter

# The stable names, and how each is shown to people.
ALGORITHMS = {"gaussian": "Gaussian", "mixture": "Mixture", "marginalised": "Marginalised"}
LINEARISATIONS = {"ekf0": "EKF0", "ekf1": "EKF1"}
VARIANTS = {"paper": "Paper", "drift_only": "Drift-only"}
CLASSICAL_LABELS = {"euler-maruyama": "Euler–Maruyama", "shark": "ShARK"}

_FILTERS: dict[str, type[Filter]] = {
    "gaussian": GaussianFilter,
    "mixture": MixtureFilter,
    "marginalised": MarginalisedFilter,
}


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


def require_solver(solver: object) -> Solver:
    if not isinstance(solver, Solver):
        raise ValueError(f"Expected a Solver, such as Solver('mixture', 'ekf0'); got {solver!r}.")
    return solver


def label(solver: Solver | str) -> str:
    """The name under which a solver, or a classical scheme, is shown."""
    if isinstance(solver, str):
        return CLASSICAL_LABELS[solver]
    name = f"{ALGORITHMS[solver.algorithm]} {LINEARISATIONS[solver.linearisation]}"
    return name if solver.variant == "paper" else f"{name}, drift-only"


def filter_of(solver: Solver) -> Filter:
    return _FILTERS[solver.algorithm](solver.linearisation, solver.variant)


def prior_of(solver: Solver, h: float) -> Prior:
    return Prior.over(
        h, theta=solver.theta, eta=solver.eta, measurement_noise=solver.measurement_noise
    )
