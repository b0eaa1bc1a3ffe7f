"""This module defines the model type: dX = drift dt + diffusion dW on [t0, t1]."""

import copy
import dataclasses
import reprlib
from collections.abc import Callable, Hashable, Sequence, Sized
from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.precision import require_float64
from pnsde_core.compiler.tracers import being_traced, is_traced, numpy_for
from pnsde_core.models import parameters
from pnsde_core.models.events import Event, checked_events
from pnsde_core.models.parameters import Params

CALCULI = {"ito": "Itô", "stratonovich": "Stratonovich"}

_MAX_TIME = 1e100  # Powers of a step must stay within floating point.

_Model = TypeVar("_Model", bound="SDE")


class Functions(NamedTuple):
    """These are a model's functions, which are all that a compiled program knows of it.

    The start, the time span and the parameters reach the program as arguments. Models that compute
    the same thing have equal `Functions`, and so share their compiled programs.
    """

    drift: Callable[..., Any]
    diffusion: Callable[..., Any]
    dimension: int
    noises: int
    calculus: str | None
    differentiation: str | None = "forward"  # The drift's; see `Frozen`.
    correction: Callable[..., Any] | None = None  # Itô's drift minus Stratonovich's, if known.
    operations: int = 0  # How many a typed model's formulas take.
    costly_calls: int = 0  # How many of those are calls of functions such as sin.
    needs_whole_numbers: bool = False  # Whether a parameter must stay an integer, as an index must.
    events: tuple[Event, ...] = ()


class SDE:
    """An `SDE` is a stochastic differential equation, with its start and its time span.

    The equation is dX = drift(X, t) dt + diffusion(t) dW for t from `t0` to `t1`, with X(t0) = x0.
    The state X has d coordinates, and W is m independent Brownian motions. To write the equation as
    text and not as functions, use `parse_model`.

        model = SDE(lambda x, t, p: -p["k"] * x, lambda t, p: 0.5, x0=[1.0], params={"k": 2.0})

    Both functions are traced when the model is built. Any value that they read from outside
    `params`, such as a global, is fixed from then on.

    Args:
        drift: The function `drift(x, t)`, written in `jax.numpy` for one path. It returns shape
            (d,).
        diffusion: The function `diffusion(t)`, or `diffusion(x, t)` if a `calculus` is given. It
            returns shape (d, m). A scalar or shape (1,) will do when d = 1.
        x0: The state at `t0`, of shape (d,).
        t0: The start of the time span.
        t1: The end of the time span.
        params: A dict, or any other pytree, of numbers and arrays. If it is given, both functions
            take it as their last argument. Changing it through `with_params` compiles nothing.
        names: A name for each coordinate, for tables and charts. The default is x, or x1, x2, ….
        calculus: "ito" or "stratonovich", for noise that depends on the state. None means that the
            noise is additive, in which case the two agree.
        events: A list of `Event`, each of which stops or resets a path where it passes a level.

    Attributes:
        dimension: The number of coordinates, d.
        noises: The number of Brownian motions, m.

    Each argument is also an attribute of the same name.

    Raises:
        ValueError: If a value is out of range, or a function cannot be traced or returns the wrong
            shape.
    """

    _has_traced_span = False  # A typed model's span may follow a parameter that is being traced.

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        x0: ArrayLike | Sequence[float],
        t0: float = 0.0,
        t1: float = 1.0,
        params: Params = None,
        *,
        names: Sequence[str] | None = None,
        calculus: str | None = None,
        events: Sequence[Event] = (),
    ) -> None:
        self.calculus = (
            None if calculus is None else validation.one_of("calculus", calculus, CALCULI)
        )
        self.drift, self.diffusion = drift, diffusion
        self._events = checked_events(events)
        self._x0 = _initial_state(x0)
        # The coordinates whose start was set by `with_start`, or by assigning to `x0`.
        self._overridden_starts: frozenset[str] = frozenset()
        self.t0, self.t1 = time_span(t0, t1)
        self.params = parameters.checked(params)
        self.dimension = len(self.x0)
        self.names = _coordinate_names(names, self.dimension)
        try:
            self._functions = self._freeze()
        except ValueError:  # A plain int may be meant as an index.
            self.params = parameters.checked(parameters.with_ints_kept(params))
            self._functions = self._freeze()
        self.noises = self._functions.noises

    @property
    def x0(self) -> Float[np.ndarray, " d"]:
        """This is the state at `t0`, as a read-only array of shape (d,).

        Assigning a new array to it does what `with_start` does, but changes this model.
        """
        return self._x0

    @x0.setter
    def x0(self, x0: ArrayLike | Sequence[float]) -> None:
        start = _initial_state(x0)
        if len(start) != self.dimension:
            raise ValueError(
                f"x0 must have shape {(self.dimension,)}, a value for each of "
                f"{', '.join(self.names)}; got shape {start.shape}."
            )
        self._x0, self._overridden_starts = start, frozenset(self.names)

    @property
    def events(self) -> tuple[Event, ...]:
        """These are the model's events, each with a name. Those of one step fire in this order."""
        return self._events

    def with_params(self, /, **values: Any) -> Self:
        """Return a copy of the model with some parameters changed, as in `with_params(k=2)`.

        The copy shares this model's compiled programs.

        Args:
            **values: The new values, by the names at the top level of `params`. Each must keep its
                shape. They may be JAX tracers.

        Raises:
            ValueError: If a name is unknown, or a value is not finite or has another shape.
        """
        changed = snapshot(self)
        changed.params = parameters.changed(
            changed.params, values, keeps_types=self._functions.needs_whole_numbers
        )
        return changed

    def with_start(self, x0: ArrayLike | Sequence[float] | None = None, /, **values: float) -> Self:
        """Return a copy of the model that starts from another state.

        Give the whole state, as in `with_start([1, 0])`, or some coordinates by name, as in
        `with_start(v=1)`. The new start stays through `with_params`, `with_span` and `fit`, even
        where a typed model's text gives the start in terms of a parameter.

        Args:
            x0: The new state at `t0`, of shape (d,). None keeps the current one.
            **values: The new starts of single coordinates. They take precedence over `x0`.

        Raises:
            ValueError: If a name is unknown, a value is not finite, or `x0` has the wrong shape.
        """
        changed = snapshot(self)
        if x0 is not None:
            changed.x0 = x0
        start = list(changed.x0)
        for name, value in values.items():
            i = self.names.index(validation.one_of("coordinate", name, self.names))
            start[i] = validation.or_traced(validation.finite_number, f"The start of {name}", value)
        changed._x0, changed._overridden_starts = (
            _initial_state(start),
            changed._overridden_starts | values.keys(),
        )
        return changed

    def with_span(self, t0: float, t1: float) -> Self:
        """Return a copy of the model on the time span from `t0` to `t1`.

        The copy starts from the same state `x0`, at the new `t0`.

        Raises:
            ValueError: If `t1` is not later than `t0`, or a time is out of range.
        """
        changed = snapshot(self)
        changed.t0, changed.t1 = time_span(t0, t1)
        changed._has_traced_span = False
        return changed

    def __repr__(self) -> str:
        events = f", events={[event.name for event in self.events]}" if self.events else ""
        return (
            f"SDE(names={self.names}, x0={self.x0}, t0={self.t0}, t1={self.t1}, "
            f"params={self.params}, calculus={self.calculus!r}{events})"
        )

    @property
    def _definition(self) -> Hashable:
        """This is whatever else, beside its attributes, says how the model behaves."""
        return self._overridden_starts, tuple(event.name for event in self.events)

    def _freeze(self) -> Functions:
        """Trace the drift and the diffusion, and return them as `Functions`.

        Integer parameters are passed as floats if the functions allow it, so that they can be
        fitted.
        """
        try:
            return self._frozen_for(parameters.float_zeros_like(self.params))
        except Exception:
            if not parameters.has_whole_numbers(self.params):
                raise
        return self._frozen_for(self.params)._replace(needs_whole_numbers=True)

    def _frozen_for(self, params: Params) -> Functions:
        """Trace both functions with these example parameters, and check their shapes."""
        d = self.dimension
        drift = _frozen("drift", self.drift, x=self.x0, t=self.t0, params=params)
        if drift.shape != (d,) and not (d == 1 and drift.shape == ()):
            raise ValueError(
                f"drift must return shape {(d,)}, the shape of x0; got shape {drift.shape}. "
                "Return one value for each coordinate."
            )
        state = self.x0 if self.calculus else None
        diffusion = _frozen("diffusion", self.diffusion, x=state, t=self.t0, params=params)
        noises = _count_noises(diffusion.shape, d)
        if self.calculus and {drift.differentiation, diffusion.differentiation} != {"forward"}:
            raise ValueError(
                "With noise that depends on the state, JAX must be able to differentiate the drift "
                "and the diffusion in forward mode. Give a callback or a custom_vjp a custom_jvp."
            )
        events = tuple(_frozen_event(event, self.x0, self.t0, params) for event in self.events)
        return Functions(
            drift, diffusion, d, noises, self.calculus, drift.differentiation, events=events
        )


def functions_of(model: SDE) -> Functions:
    """Return the model's `Functions`, traced again if its drift or diffusion was assigned to."""
    traced = (getattr(function, "function", function) for function in model._functions[:2])
    if any(old is not new for old, new in zip(traced, (model.drift, model.diffusion), strict=True)):
        model._functions = model._freeze()
    return model._functions


def snapshot(model: _Model) -> _Model:
    """Return a copy that shares no array or dict with the model."""
    copied = copy.copy(model)
    copied._x0 = _initial_state(model.x0)
    copied.params = parameters.checked(model.params)
    return copied


def require_model(model: object, *, may_be_traced: bool = False) -> SDE:
    """Return a snapshot of the argument. Raise unless it is a model and float64 is on."""
    require_float64()
    if not isinstance(model, SDE):
        raise ValueError(
            f"Expected a model; got {reprlib.repr(model)}. Get one from load_model(name), "
            "read_model(path), parse_model(text) or SDE(drift, diffusion, x0)."
        )
    if not may_be_traced and is_model_traced(model):
        raise being_traced("The model")
    return snapshot(model)


def require_traceable_model(model: object) -> SDE:
    """Return a snapshot of a model of which JAX may trace anything but the time span."""
    model = require_model(model, may_be_traced=True)
    if model._has_traced_span:
        raise ValueError(
            "The model's time span follows a parameter that JAX is tracing, and the grid must be "
            "known. Leave that parameter out of the transform, or fix the span with with_span."
        )
    return model


def is_model_traced(model: SDE) -> bool:
    """Return whether JAX is tracing the start, a parameter, or a value that a function reads."""
    return is_traced((model.x0, model.params)) or closes_over_tracer(functions_of(model))


def closes_over_tracer(functions: Functions) -> bool:
    of_events = (each for event in functions.events for each in (event.level, event.reset))
    return any(
        isinstance(each, Frozen) and each.closes_over_tracer
        for each in (*functions[:2], *of_events)
    )


@dataclasses.dataclass(frozen=True)
class StaticModel:
    """A static model is a model without its start and parameters, as the fixed part of a pytree."""

    identity: Hashable
    model: SDE = dataclasses.field(compare=False)

    @classmethod
    def of(cls, model: SDE) -> "StaticModel":
        identity = functions_of(model), model.names, model.t0, model.t1, model._definition
        return cls(identity, cls(identity, model).filled(None, None))

    def filled(self, x0: Any, params: Params) -> SDE:
        """Return the model with this start and these parameters, which are not checked."""
        model = copy.copy(self.model)
        model._x0, model.params = x0, params
        return model


def evaluate(function: Callable[..., Any], *arguments: Any, params: Params) -> Array:
    """Call a model's drift or diffusion, with its parameters if it has any."""
    value = function(*arguments) if params is None else function(*arguments, params)
    return jnp.asarray(value, dtype=jnp.float64)


def _frozen(name: str, function: Callable[..., Any], **example: Any) -> Frozen:
    """Trace a user's function on the example's arguments that are not None, or say why not."""
    example = {key: value for key, value in example.items() if value is not None}
    signature = f"{name}({', '.join(example)})"
    try:
        frozen = Frozen(function, tuple(example.values()))
    except (TypeError, KeyError, IndexError) as error:
        state_noise = (
            " The diffusion cannot depend on the state unless you pass calculus='ito' or "
            "'stratonovich'."
        )
        raise ValueError(
            f"JAX could not trace {signature}: {type(error).__name__}: "
            f"{str(error).splitlines()[0]} Give it that signature and write it in jax.numpy, "
            f"with jnp.where in place of `if`.{state_noise if name == 'diffusion' else ''}"
        ) from error
    if frozen.is_complex:
        raise ValueError(
            f"{signature} returns complex numbers, and the solvers are real. Make the real and "
            "imaginary parts two coordinates, or return .real if that is all you need."
        )
    return frozen


def _frozen_event(event: Event, x: np.ndarray, t: float, params: Params) -> Event:
    """Trace an event's functions, and check what they return."""
    level = _frozen("level", event.level, x=x, t=t, params=params)
    reset = event.reset and _frozen("reset", event.reset, x=x, t=t, params=params)
    if level.shape not in ((), (1,)) or level.is_boolean:
        got = "a comparison" if level.is_boolean else f"shape {level.shape}"
        raise ValueError(
            f"The level of {event.name} must return one number, which turns positive where it "
            f"fires; got {got}. For x[0] > 1, return x[0] - 1."
        )
    if reset and reset.shape != x.shape and not (len(x) == 1 and reset.shape == ()):
        raise ValueError(
            f"The reset of {event.name} must return shape {x.shape}, the whole new state; got "
            f"shape {reset.shape}. To change one coordinate, return x.at[0].set(value)."
        )
    if any(each.differentiation != "forward" for each in (level, reset) if each):
        raise ValueError(
            f"JAX must be able to differentiate the level and the reset of {event.name} in "
            "forward mode. Give a callback or a custom_vjp a custom_jvp."
        )
    return dataclasses.replace(event, level=level, reset=reset)


def _count_noises(shape: tuple[int, ...], d: int) -> int:
    """Return the number of noises m, given the shape that the diffusion returns."""
    if d == 1 and shape in ((), (1,)):
        return 1
    if shape == (d,):
        raise ValueError(
            f"diffusion must return shape ({d}, m); got shape {shape}, which could mean "
            "a column or a diagonal. Return sigma[:, None] for one shared noise, or "
            "jnp.diag(sigma) for independent ones."
        )
    if len(shape) != 2 or shape[0] != d or shape[1] == 0:
        raise ValueError(
            f"diffusion must return shape ({d}, m), as x0 has shape {(d,)}; got shape "
            f"{shape}. Return a row for each coordinate and a column for each noise."
        )
    return shape[1]


def _initial_state(x0: object) -> Float[np.ndarray, " d"]:
    """Return a validated, read-only copy of a start."""
    state = validation.or_traced(validation.finite_array, "x0", x0, None)
    state = numpy_for(state).atleast_1d(state).copy()
    if state.ndim != 1 or state.size == 0:
        raise ValueError(
            f"x0 must have shape (d,) with d ≥ 1; got shape {state.shape}. "
            "For a random start, pass an (N, d) array as solve(..., x0=...)."
        )
    if not is_traced(state):
        state.setflags(write=False)
    return state


def time_span(t0: object, t1: object) -> tuple[float, float]:
    """Return the two times as floats, or raise if they make no span that can be solved."""
    start, end = validation.finite_number("t0", t0), validation.finite_number("t1", t1)
    if end <= start:
        raise ValueError(
            f"The time span must end after it starts (t1 > t0); got t0 = {start:g} and "
            f"t1 = {end:g}. Choose a later end."
        )
    if max(-start, end) > _MAX_TIME or end - start < 1 / _MAX_TIME:
        raise ValueError(
            f"The time span {start:g} .. {end:g} is out of range: times must stay within "
            f"±{_MAX_TIME:g}, and span more than {1 / _MAX_TIME:g}. Choose another unit of time."
        )
    return start, end


def _coordinate_names(names: Sequence[str] | None, dimension: int) -> tuple[str, ...]:
    if names is None:
        return ("x",) if dimension == 1 else tuple(f"x{i + 1}" for i in range(dimension))
    if not isinstance(names, Sized) or len(names) != dimension or len(set(names)) != dimension:
        raise ValueError(f"names must hold {dimension} different names; got {names!r}.")
    return tuple(map(str, names))
