"""The model type: dX = drift dt + diffusion dW on [t0, t1]."""

import copy
import reprlib
from collections.abc import Callable, Sequence, Sized
from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.precision import require_float64
from pnsde_core.models import parameters
from pnsde_core.models.parameters import Params

CALCULI = {"ito": "Itô", "stratonovich": "Stratonovich"}

_MAX_TIME = 1e100  # Powers of a step must stay within floating point.

_Model = TypeVar("_Model", bound="SDE")


class Functions(NamedTuple):
    """All that a compiled program knows of a model. Its numbers arrive as arguments.

    Equal for models that compute the same, which then share their programs.
    """

    drift: Callable[..., Any]
    diffusion: Callable[..., Any]
    dimension: int
    noises: int
    calculus: str | None
    differentiation: str | None = "forward"  # The drift's; see `Frozen`.
    correction: Callable[..., Any] | None = None  # Itô's drift minus Stratonovich's, if known.
    operations: int = 0  # In a typed model's formulas.
    costly_calls: int = 0  # Those among them that are functions such as sin.
    needs_whole_numbers: bool = False  # Among its parameters, as for an index.


class SDE:
    """A stochastic differential equation.

    Args:
        drift: `drift(x, t)`, of shape (d,), for one path, written in `jax.numpy`.
        diffusion: `diffusion(t)`, of shape (d, m). A scalar or (1,) will do when d = 1. With a
            `calculus` it is `diffusion(x, t)`.
        x0: The state at `t0`, of shape (d,).
        t0: The start of the time span.
        t1: Its end.
        params: Values that both functions then take as a last argument: a dict or any other pytree
            of numbers and arrays. Changing them through `with_params` compiles nothing.
        names: A name for each coordinate, for tables and charts.
        calculus: "ito" or "stratonovich", for noise that depends on the state. None is additive
            noise, on which the two agree.

    Any other value that the functions read is fixed when the model is built.
    """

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
    ) -> None:
        self.calculus = (
            None if calculus is None else validation.one_of("calculus", calculus, CALCULI)
        )
        self.drift, self.diffusion = drift, diffusion
        self._x0 = _initial_state(x0)
        self._chosen: frozenset[str] = frozenset()  # The coordinates whose start was set since.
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
        return self._x0

    @x0.setter
    def x0(self, x0: ArrayLike | Sequence[float]) -> None:
        start = _initial_state(x0)
        if len(start) != self.dimension:
            raise ValueError(
                f"x0 must have shape {(self.dimension,)}, a value for each of "
                f"{', '.join(self.names)}; got shape {start.shape}."
            )
        self._x0, self._chosen = start, frozenset(self.names)

    def with_params(self, /, **values: Any) -> Self:
        """A copy with some parameters changed. The values may be JAX tracers."""
        changed = snapshot(self)
        changed.params = parameters.changed(
            changed.params, values, keeps_types=self._functions.needs_whole_numbers
        )
        return changed

    def with_start(self, x0: ArrayLike | Sequence[float] | None = None, /, **values: float) -> Self:
        """A copy with another start: all of it, or some coordinates by name.

        It stays through `with_params`, `with_span` and `fit`, even where a typed model's text gives
        it by a parameter.
        """
        changed = snapshot(self)
        if x0 is not None:
            changed.x0 = x0
        start = changed.x0.copy()
        for name, value in values.items():
            i = self.names.index(validation.one_of("coordinate", name, self.names))
            start[i] = validation.finite_number(f"The start of {name}", value)
        changed._x0, changed._chosen = _initial_state(start), changed._chosen | values.keys()
        return changed

    def with_span(self, t0: float, t1: float) -> Self:
        """A copy on another time span, which starts from the same `x0`."""
        changed = snapshot(self)
        changed.t0, changed.t1 = time_span(t0, t1)
        return changed

    def __repr__(self) -> str:
        return (
            f"SDE(names={self.names}, x0={self.x0}, t0={self.t0}, t1={self.t1}, "
            f"params={self.params}, calculus={self.calculus!r})"
        )

    def _freeze(self) -> Functions:
        """Whole numbers are taken as floats if the functions allow it, and can then be fitted."""
        try:
            return self._frozen_for(parameters.as_floats(self.params))
        except Exception:
            if not parameters.has_whole_numbers(self.params):
                raise
        return self._frozen_for(self.params)._replace(needs_whole_numbers=True)

    def _frozen_for(self, params: Params) -> Functions:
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
        return Functions(drift, diffusion, d, noises, self.calculus, drift.differentiation)


def functions_of(model: SDE) -> Functions:
    held = (getattr(function, "function", function) for function in model._functions[:2])
    if any(old is not new for old, new in zip(held, (model.drift, model.diffusion), strict=True)):
        model._functions = model._freeze()  # One of them was assigned to.
    return model._functions


def snapshot(model: _Model) -> _Model:
    """A copy that shares no array or dict with the model."""
    copied = copy.copy(model)
    copied._x0 = _initial_state(model.x0)
    copied.params = parameters.checked(model.params)
    return copied


def require_model(model: object) -> SDE:
    """A snapshot of the argument, once it is known to be a model that can be solved in float64."""
    require_float64()
    if isinstance(model, SDE):
        return snapshot(model)
    raise ValueError(
        f"Expected a model; got {reprlib.repr(model)}. Get one from load_model(name), "
        "read_model(path), parse_model(text) or SDE(drift, diffusion, x0)."
    )


def evaluate(function: Callable[..., Any], *arguments: Any, params: Params) -> Array:
    """Call a model's drift or diffusion, with its parameters if it has any."""
    value = function(*arguments) if params is None else function(*arguments, params)
    return jnp.asarray(value, dtype=jnp.float64)


def _frozen(name: str, function: Callable[..., Any], **example: Any) -> Frozen:
    example = {key: value for key, value in example.items() if value is not None}
    signature = f"{name}({', '.join(example)})"
    try:
        frozen = Frozen(function, tuple(example.values()))
    except (TypeError, KeyError, IndexError) as error:
        raise ValueError(
            f"JAX could not trace {signature}: {type(error).__name__}: "
            f"{str(error).splitlines()[0]} Give it that signature and write it in jax.numpy, "
            "with jnp.where in place of `if`. The diffusion cannot depend on the state unless you "
            "pass calculus='ito' or 'stratonovich'."
        ) from error
    if frozen.is_complex:
        raise ValueError(
            f"{signature} returns complex numbers, and the solvers are real. Make the real and "
            "imaginary parts two coordinates, or return .real if that is all you need."
        )
    return frozen


def _count_noises(shape: tuple[int, ...], d: int) -> int:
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
    state = np.atleast_1d(validation.finite_array("x0", x0)).copy()
    if state.ndim != 1 or state.size == 0:
        raise ValueError(
            f"x0 must have shape (d,) with d ≥ 1; got shape {state.shape}. "
            "For a random start, pass an (N, d) array as solve(..., x0=...)."
        )
    state.setflags(write=False)
    return state


def time_span(t0: object, t1: object) -> tuple[float, float]:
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
