"""What each solver has. Pages and analyses read this table, and never branch on a name."""

import dataclasses
import enum
from typing import Any

from pnsde_core.engine.scheme import CarriesMoments, HasTransition
from pnsde_core.solvers.classical.euler_maruyama import EulerMaruyama
from pnsde_core.solvers.classical.shark import ShARK
from pnsde_core.solvers.conditional.step import Conditional, Sources
from pnsde_core.solvers.filters.gaussian import GaussianFilter
from pnsde_core.solvers.filters.marginalised import MarginalisedFilter
from pnsde_core.solvers.filters.mixture import MixtureFilter


class Spread(enum.Enum):
    """Where a solver's band comes from."""

    CARRIED = "a covariance that is carried along one Brownian path"
    RUNS = "many runs on one Brownian path"
    LAW = "many Brownian paths"


class Flaw(enum.Enum):
    """How a filter fails with the paper's EKF1."""

    SHRINKS_NOISE = enum.auto()
    MISREADS_CURVATURE = enum.auto()


@dataclasses.dataclass(frozen=True)
class Method:
    title: str
    scheme: type[Any]  # A `Scheme`, whose base classes say what else it can do.
    spread: Spread | None = None  # None for a classical scheme, which gives a path alone.
    is_filter: bool = False  # Whether it has a prior, a linearisation and a variant.
    calibrations: tuple[str, ...] = ()
    flaw: Flaw | None = None
    state_noise: bool = False  # Whether it takes noise that depends on the state.
    sources: Sources | None = None  # The parts into which its variance splits, if it does.
    density: str | None = None  # The name of its transition density, if that has its own.
    takes_tolerance: bool = False  # Whether its band can choose its steps.
    reference: str = "shark"  # The method that is accurate enough to judge it, on a finer grid.
    needs_squared_grid: bool = False

    @property
    def carries_moments(self) -> bool:
        return issubclass(self.scheme, CarriesMoments)

    @property
    def has_transition(self) -> bool:
        return issubclass(self.scheme, HasTransition)


# The keys are public names, which programs and links rely on.
METHODS = {
    "gaussian": Method("Gaussian", GaussianFilter, Spread.RUNS, is_filter=True),
    "mixture": Method(
        "Mixture",
        MixtureFilter,
        Spread.CARRIED,
        is_filter=True,
        calibrations=("mle", "local"),
        flaw=Flaw.MISREADS_CURVATURE,
    ),
    "marginalised": Method(
        "Marginalised",
        MarginalisedFilter,
        Spread.LAW,
        is_filter=True,
        flaw=Flaw.SHRINKS_NOISE,
    ),
    "conditional": Method(
        "Conditional (ours)",
        Conditional,
        Spread.CARRIED,
        state_noise=True,
        sources=Sources(),
        density="Moment equations",
        takes_tolerance=True,
        reference="conditional",
    ),
    "euler-maruyama": Method(
        "Euler–Maruyama", EulerMaruyama, state_noise=True, needs_squared_grid=True
    ),
    "shark": Method("ShARK", ShARK),
}

ALGORITHMS = {name: method.title for name, method in METHODS.items() if method.spread}
CLASSICAL = {name: method.title for name, method in METHODS.items() if not method.spread}
FILTERS = tuple(name for name, method in METHODS.items() if method.is_filter)
REFERENCES = {name: method.title for name, method in METHODS.items() if not method.is_filter}
