"""The table says what each method has, which settings it takes, and how to build it from them.

Pages and analyses read the table, and never branch on a method's name.
"""

import dataclasses
import enum
import functools
from collections.abc import Callable, Mapping
from typing import Any

from pnsde_core.cautions import Caution
from pnsde_core.engine.scheme import AdaptiveScheme, CarriesMoments, HasTransition
from pnsde_core.solvers.classical.euler_maruyama import EulerMaruyama
from pnsde_core.solvers.classical.heun import Heun
from pnsde_core.solvers.classical.implicit_euler import ImplicitEuler
from pnsde_core.solvers.classical.milstein import Milstein, lost_order
from pnsde_core.solvers.classical.own_step import OwnStep
from pnsde_core.solvers.classical.shark import ShARK
from pnsde_core.solvers.conditional.adaptive import Adaptive
from pnsde_core.solvers.conditional.step import Conditional, Sources
from pnsde_core.solvers.filters.gaussian import GaussianFilter
from pnsde_core.solvers.filters.marginalised import MarginalisedFilter
from pnsde_core.solvers.filters.mixture import MixtureFilter
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.filters.update import Filter

# A default reference is one of these. Each is more accurate than the last, and costs more.
DEFAULT_REFERENCES = ("shark", "conditional")


class Spread(enum.Enum):
    """A spread says where a solver's band comes from."""

    CARRIED = "a covariance that is carried along one Brownian path"
    RUNS = "many runs on one Brownian path"
    LAW = "many Brownian paths"


class Flaw(enum.Enum):
    """A flaw is a way in which a filter fails with the paper's EKF1, at order 1."""

    SHRINKS_NOISE = enum.auto()
    MISREADS_CURVATURE = enum.auto()


@dataclasses.dataclass(frozen=True)
class Method:
    """A method is one row of the table.

    Attributes:
        title: Its name on pages and charts.
        scheme: Its subclass of `Scheme`, whose base classes say what else it can do.
        spread: Where its band comes from. It is None for a classical scheme, which has none.
        scheme_settings: The fields of `Solver` that the scheme's constructor takes. Each new value
            compiles a program.
        args_settings: The fields of `Solver` that `args` takes. These compile nothing.
        args: Makes the scheme's traced arguments, from the step's length and those settings.
        without_band: What to tell the scheme's constructor when only the path is wanted.
        adaptive: Builds its scheme for a tolerance, if it has one, with or without stiff steps.
        state_noise: Whether it takes noise that depends on the state.
        is_implicit: Whether it is, in which case no filter is stabler on a stiff model.
        first_order_only: Why it takes no prior of a higher order, if it is a filter that does not.
        calibrations: The ways in which `calibrate` can fit its band.
        flaw: How it fails with the paper's EKF1.
        density: The name of its transition density, if that has one of its own.
        reference: The first of `DEFAULT_REFERENCES` that can judge it, on a finer grid.
        is_reference: Whether it may stand in for the truth.
        needs_squared_grid: Whether, as the reference for K steps, it needs K² of its own.
        caveat: Takes the model, some states and their times, and warns of a limit of its own.
    """

    title: str
    scheme: type[Any]
    spread: Spread | None = None
    _: dataclasses.KW_ONLY
    scheme_settings: tuple[str, ...] = ()
    args_settings: tuple[str, ...] = ()
    args: Callable[..., Any] = lambda h: None
    without_band: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    adaptive: Callable[[bool], AdaptiveScheme] | None = None
    state_noise: bool = False
    is_implicit: bool = False
    first_order_only: str = ""
    calibrations: tuple[str, ...] = ()
    flaw: Flaw | None = None
    density: str | None = None
    reference: str = "shark"
    is_reference: bool = False
    needs_squared_grid: bool = False
    caveat: Callable[..., Caution | None] = lambda model, x, t: None

    @property
    def settings(self) -> tuple[str, ...]:
        """These are the fields of `Solver` from which the method is built."""
        return tuple(dict.fromkeys([*self.scheme_settings, *self.args_settings]))

    @property
    def takes_tolerance(self) -> bool:
        return self.adaptive is not None

    @property
    def is_filter(self) -> bool:
        """This says whether it is one of the paper's filters, with a prior and a linearisation."""
        return issubclass(self.scheme, Filter)

    @property
    def has_sources(self) -> bool:
        """This says whether its variance splits into `Sources`."""
        return issubclass(self.scheme, Conditional)

    @property
    def carries_moments(self) -> bool:
        return issubclass(self.scheme, CarriesMoments)

    @property
    def has_transition(self) -> bool:
        return issubclass(self.scheme, HasTransition)


_filter = functools.partial(
    Method,
    scheme_settings=("linearisation", "variant", "order"),
    args_settings=("prior", "order", "theta", "eta", "measurement_noise"),
    args=Prior.over,
)

# The keys are public names, which programs and links rely on.
METHODS = {
    "gaussian": _filter("Gaussian", GaussianFilter, Spread.RUNS),
    "mixture": _filter(
        "Mixture",
        MixtureFilter,
        Spread.CARRIED,
        calibrations=("mle", "local"),
        flaw=Flaw.MISREADS_CURVATURE,
    ),
    "marginalised": _filter(
        "Marginalised",
        MarginalisedFilter,
        Spread.LAW,
        first_order_only="the higher derivatives are not linear in the parabola, which it "
        "integrates out",
        flaw=Flaw.SHRINKS_NOISE,
    ),
    "conditional": Method(
        "Conditional (ours)",
        Conditional,
        Spread.CARRIED,
        args=lambda h: Sources(),
        without_band={"banded": False},
        adaptive=Adaptive,
        state_noise=True,
        density="Moment equations",
        reference="conditional",
        is_reference=True,
    ),
    "euler-maruyama": Method(
        "Euler–Maruyama",
        EulerMaruyama,
        state_noise=True,
        is_reference=True,
        needs_squared_grid=True,
    ),
    "milstein": Method("Milstein", Milstein, state_noise=True, caveat=lost_order),
    "heun": Method("Heun", Heun, state_noise=True),
    "implicit-euler": Method("Implicit Euler", ImplicitEuler, state_noise=True, is_implicit=True),
    "shark": Method("ShARK", ShARK, is_reference=True),
}

SETTINGS = tuple(dict.fromkeys(name for method in METHODS.values() for name in method.settings))
ALGORITHMS = {name: method.title for name, method in METHODS.items() if method.spread}
CLASSICAL = {name: method.title for name, method in METHODS.items() if not method.spread}
FILTERS = tuple(name for name, method in METHODS.items() if method.is_filter)
REFERENCES = {name: method.title for name, method in METHODS.items() if method.is_reference}


def row_for(step: OwnStep) -> Method:
    """Return the row of a user's step. Its order is unknown, so it gets the best reference."""
    spread = Spread.CARRIED if step.has_band else None
    return Method(step.title, OwnStep, spread, state_noise=True, reference=DEFAULT_REFERENCES[-1])
