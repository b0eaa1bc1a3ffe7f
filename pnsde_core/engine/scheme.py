"""What a time-stepping scheme is: a rule for one step of one path."""

import abc
from typing import Any, NamedTuple

from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine.band import BIAS_COLUMNS, Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector

# The carried state is "x". A scheme may add vectors, which start at x0. It may also add the
# matrices "cov" and "bias" and the running sums "misfit" and "fallbacks", which start at zero, and
# "lasting", the normals that a path's draw of the bias keeps throughout.
State = dict[str, Any]


def shape_of(name: str, d: int) -> tuple[int, ...]:
    of_band = {"cov": (d, d), "bias": (d, BIAS_COLUMNS), "lasting": (BIAS_COLUMNS,)}
    return (of_band | {"misfit": (), "fallbacks": ()}).get(name, (d,))


class Step(NamedTuple):
    t: Any
    t_next: Any
    h: Any
    B: Vector
    I: Vector
    white: Vector  # d standard normals for the solver's own draws, or None if it makes none.


class Scheme(abc.ABC):
    """Subclasses are frozen dataclasses, whose fields select a compiled program."""

    @property
    def recorded(self) -> tuple[str, ...]:
        """The parts of the state that are kept at every step."""
        return ("x",)

    @property
    def unrecorded(self) -> tuple[str, ...]:
        """The parts of the state that only the next step reads."""
        return ()

    @property
    def draws(self) -> bool:
        """Whether a step reads `Step.white`."""
        return False

    @property
    def shares_cov(self) -> bool:
        """Whether all paths have the same covariance, which is then computed once."""
        return False

    @property
    def is_long(self) -> bool:
        """Whether a step has thousands of operations, and gains from compiler/fusion.py."""
        return False

    def cost(self, noises: int) -> float:
        """Roughly what a step costs, in steps of EKF0. docs/performance.md has measurements."""
        return 1

    @abc.abstractmethod
    def growth(self, numbers: Any, h: float, /) -> Polynomial | None:
        """What a step multiplies x by on dx = λx dt, in powers of λh. None if not explicit."""

    @abc.abstractmethod
    def advance(self, dynamics: Dynamics, numbers: Any, state: State, step: Step, /) -> State:
        """One step of one path. `numbers` are the scheme's own, such as a prior, and are traced."""


class Attempt(NamedTuple):
    """A step that may yet be split, on plain arrays."""

    move: Move
    doubt: Array  # The variances by which it is judged.
    low: Array  # What it adds to the coordinates' ranges, as it is judged.
    high: Array
    fell_back: Any
    is_unresolved: Any  # It passes over a thin feature, so no band says what it gets wrong.


class AdaptiveScheme(abc.ABC):
    """A scheme whose steps say what they cost in accuracy. Subclasses are frozen dataclasses."""

    @abc.abstractmethod
    def speed(self, dynamics: Dynamics, x: Array, t: Array, /) -> Array:
        """The rate of the fastest mode. A step is stiff when h times this passes 2."""

    @abc.abstractmethod
    def attempt(self, dynamics: Dynamics, x: Array, step: Step, is_stiff: Array, /) -> Attempt:
        """One step of one path. One that is not finite is split."""


class CarriesMoments(Scheme):
    """A scheme that can take a Gaussian state one step on, as a fit needs."""

    @abc.abstractmethod
    def carry(
        self, dynamics: Dynamics, numbers: Any, m: Vector, P: Matrix, t: Array, h: Array, /
    ) -> tuple[Vector, Matrix]:
        """The mean and covariance a time h later, over all Brownian paths."""


class HasTransition(CarriesMoments):
    """A scheme whose step from a known state is offered as a density."""

    @abc.abstractmethod
    def transition(
        self, dynamics: Dynamics, numbers: Any, x: Array, t: Array, h: Array, /
    ) -> tuple[Array, ...]:
        """The mean, the covariance, and the matrix that was inverted for them."""

    @abc.abstractmethod
    def transition_growth(self, numbers: Any, h: float, /) -> Polynomial | None:
        """As `growth`, for the transition."""
