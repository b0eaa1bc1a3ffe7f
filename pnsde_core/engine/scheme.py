"""A scheme is a rule for one step of one path. Every loop runs it through `Scheme.advance`.

A scheme is a frozen dataclass, whose fields select a compiled program. Values that must change
without compiling again, such as a prior, reach it as `args`.
"""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.events.memory import event_variables
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.state import Start, State, Variable
from pnsde_core.models.sde import Functions

# This takes λh, and gives what a step multiplies x by on dx = λx dt. Stability in mean square
# is tested only if it is a NumPy `Polynomial`.
Growth: TypeAlias = Callable[[Any], Any]


class Step(NamedTuple):
    """A step is an interval of time, with the randomness that drives a scheme over it."""

    t: Any
    t_next: Any
    h: Any
    B: Vector  # The Brownian increment.
    I: Vector  # The bend of the parabola.
    white: Vector  # d standard normals, if `Scheme.draws` or `Mode.draws_error` asks for them.


class Approach(NamedTuple):
    """An approach tells the controller how near one step comes to each of some levels.

    A step that is near a level may travel ε times its slack, times the largest distance from the
    level so far.
    """

    distance: Any  # At the step's start.
    travel: Any
    is_near: Any
    is_nearly_near: Any  # Whether a step of twice the length would be.
    slack: Any = 1.0
    # A path may come from where all is far larger, as a population does on its way to extinction.
    # So the largest distance counts as no more than this.
    local_scale: Any = math.inf

    @classmethod
    def of_time(cls, elapsed: Array, h: Array, is_near: Array) -> "Approach":
        """Return the approach that holds a step to ε times the time since the start."""
        return cls(elapsed, h, is_near, is_near)

    @classmethod
    def joined(cls, parts: Sequence["Approach | None"]) -> "Approach":
        """Return one approach with the levels of all these."""
        whole = (jnp.broadcast_arrays(*part) for part in parts if part)
        return cls(*map(jnp.hstack, zip(*whole, strict=True)))


class ErrorEstimate(NamedTuple):
    """An error estimate tells the controller what one step may have got wrong."""

    variance: Array  # Of the step's own error, on each coordinate.
    low: Array  # The step stretches each coordinate's range to these two, while it is judged.
    high: Array
    is_finite: Array
    is_unresolved: Array  # It passes over a thin feature, so no variance says what it gets wrong.
    bias: Any = 0.0  # The part of the error that may have the same sign in every step.
    approach: Approach | None = None


class Proposal(NamedTuple):
    """A proposal is what a step returns. A loop that chooses its steps may yet reject it."""

    state: State
    error: ErrorEstimate | None = None  # Only an `AdaptiveScheme` must give one.


class Scheme(abc.ABC):
    """A scheme declares the state that it carries along a path, and advances it by one step."""

    # These go into the warnings of an unstable step and of a lost path.
    if_unstable: ClassVar[str] = "errors grow that the model would damp"
    if_lost: ClassVar[str] = "Try a smaller step"

    @abc.abstractmethod
    def advance(self, dynamics: Dynamics, args: Any, state: State, step: Step, /) -> Proposal:
        """Take one step of one path. A variable that the proposal leaves out stays as it is."""

    def variables(self, model: Functions) -> dict[str, Variable]:
        """Declare the state. It must hold "x", the position from which the next step starts.

        A `Solution` also reads these, if they are declared: "cov", the covariance; "sample", one
        draw from it; "mean", if x is itself a draw; "fallbacks", a count of the steps that took a
        simpler method; and "misfit", the sum from which η is fitted.
        """
        return {"x": Variable((model.dimension,), Start.X0), **event_variables(model)}

    @abc.abstractmethod
    def growth(self, args: Any, h: float, /) -> Growth | None:
        """Return what a step multiplies x by on dx = λx dt, as a function of λh.

        The warnings on stability read it. A scheme that is stable at any step returns None.
        """

    def growth_in_run(self, args: Any, h: float, steps: int, /) -> Growth | None:
        """Return the typical `growth` over this many steps, which differs if the scheme learns."""
        return self.growth(args, h)

    def cost(self, model: Functions) -> float:
        """Estimate what a step costs, in steps of EKF0. docs/performance.md has measurements."""
        return 1

    @property
    def draws(self) -> bool:
        """This says whether a step reads `Step.white`. On the tree, the `Mode` says that."""
        return False

    @property
    def closes_over_tracer(self) -> bool:
        """This says whether a step reads a traced value that is not among its arguments."""
        return False

    @property
    def is_long(self) -> bool:
        """This says whether a step has thousands of operations, and so gains from fusion."""
        return False


class Mode(NamedTuple):
    """A mode is the `args` of an adaptive scheme. It says what the loop asks of this step."""

    is_stiff: Array  # Whether the step is too long for an explicit method.
    draws_error: Any  # Whether to carry a draw of the error. If not, the normals are zeros.
    hints: Any = None  # What an earlier walk found out about this path; see `Controller`.


class AdaptiveScheme(Scheme):
    """An adaptive scheme estimates each step's error, so that a controller can choose the steps.

    On the tree it runs on plain arrays, and its `args` are a `Mode`.
    """

    @abc.abstractmethod
    def fastest_rate(self, dynamics: Dynamics, x: Array, t: Array, /) -> Array:
        """Estimate the spectral radius of the drift's Jacobian, which bounds an explicit step."""

    def growth(self, mode: Mode, h: float, /) -> None:
        return None  # The controller keeps each step stable.

    @property
    def watched_levels(self) -> int:
        """This is the number of levels in the `approach` of its error estimates."""
        return 0

    def at_start(self, dynamics: Dynamics, state: State, t: Array, /) -> State:
        """Return the variables that it sets from a path's start, before any event fires."""
        return {}

    def has_finished(self, state: State, /) -> Any:
        """Say whether the rest of the path is of no interest."""
        return False


class TakesBandThroughEvents(Scheme):
    """A scheme of this kind has a band, "cov", which goes on through a reset or a stop."""

    @abc.abstractmethod
    def moved(self, state: State, move: Move, step: Step, /) -> State:
        """Return the variables that change with this move, at the end of the step."""


class CarriesMoments(Scheme):
    """A scheme of this kind can take a Gaussian state one step on, as a fit needs."""

    @abc.abstractmethod
    def carry(
        self, dynamics: Dynamics, args: Any, m: Vector, P: Matrix, t: Array, h: Array, /
    ) -> tuple[Vector, Matrix]:
        """Return the mean and covariance a time h after N(m, P), over all Brownian paths."""


class HasTransition(CarriesMoments):
    """A scheme of this kind offers its step from a known state as a Gaussian density."""

    @abc.abstractmethod
    def transition(
        self, dynamics: Dynamics, args: Any, x: Array, t: Array, h: Array, /
    ) -> tuple[Array, ...]:
        """Return the mean, the covariance, and the matrix that was inverted to find them."""

    @abc.abstractmethod
    def transition_growth(self, args: Any, h: float, /) -> Growth | None:
        """Return what the transition multiplies x by, as `growth` does for a step."""
