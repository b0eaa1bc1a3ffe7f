"""The model type: dX = drift dt + diffusion dW on [t0, t1]."""

import copy
import reprlib
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation
from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.tracers import is_traced

Params = Mapping[str, Any]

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


class SDE:
    """A stochastic differential equation.

    Args:
        drift: `drift(x, t)`, of shape (d,), for one path, written in `jax.numpy`.
        diffusion: `diffusion(t)`, of shape (d, m). A scalar or (1,) will do when d = 1. With a
            `calculus` it is `diffusion(x, t)`.
        x0: The state at `t0`, of shape (d,).
        t0: The start of the time span.
        t1: Its end.
        params: Named values that both functions then take as a last argument. Changing them
            through `with_params` compiles nothing.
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
        params: Params | None = None,
        *,
        names: Sequence[str] | None = None,
        calculus: str | None = None,
    ) -> None:
        self.calculus = (
            None if calculus is None else validation.one_of("calculus", calculus, CALCULI)
        )
        self.drift, self.diffusion = drift, diffusion
        self.x0 = _initial_state(x0)
        self.t0, self.t1 = time_span(t0, t1)
        self.params = None if params is None else _parameters(params)
        self.dimension = len(self.x0)
        self.names = _coordinate_names(names, self.dimension)
        self._functions = self._freeze()
        self.noises = self._functions.noises

    def with_params(self, /, **values: Any) -> Self:
        """A copy with some parameters changed. The values may be JAX tracers."""
        known = self.params or {}
        for name, value in _parameters(values).items():
            validation.one_of("parameter", name, known)
            if np.shape(value) != np.shape(known[name]):
                raise ValueError(
                    f"Parameter {name} must keep its shape {np.shape(known[name])}; "
                    f"got shape {np.shape(value)}."
                )
        changed = snapshot(self)
        if values:
            changed.params = {**(changed.params or {}), **_parameters(values)}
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
        d = self.dimension
        drift = _frozen("drift", self.drift, x=self.x0, t=self.t0, params=self.params)
        if drift.shape != (d,) and not (d == 1 and drift.shape == ()):
            raise ValueError(
                f"drift must return shape {(d,)}, the shape of x0; got shape {drift.shape}. "
                "Return one value for each coordinate."
            )
        state = self.x0 if self.calculus else None
        diffusion = _frozen("diffusion", self.diffusion, x=state, t=self.t0, params=self.params)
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
    copied.x0 = _initial_state(model.x0)
    copied.params = None if model.params is None else _parameters(model.params)
    return copied


def require_model(model: object) -> SDE:
    """A snapshot of the argument, once it is known to be a model."""
    if isinstance(model, SDE):
        return snapshot(model)
    raise ValueError(
        f"Expected a model; got {reprlib.repr(model)}. Get one from load_model(name), "
        "read_model(path), parse_model(text) or SDE(drift, diffusion, x0)."
    )


def evaluate(function: Callable[..., Any], *arguments: Any, params: Params | None) -> Array:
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


def _parameters(params: object) -> dict[str, Any]:
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict of named numbers; got {params!r}.")

    def checked(name: str, value: object) -> Any:
        if is_traced(value):
            return value
        array = validation.finite_array(f"Parameter {name}", value)
        return float(array) if array.ndim == 0 else array.copy()

    return {name: checked(name, value) for name, value in params.items()}


def _coordinate_names(names: Sequence[str] | None, dimension: int) -> tuple[str, ...]:
    if names is None:
        return ("x",) if dimension == 1 else tuple(f"x{i + 1}" for i in range(dimension))
    if not isinstance(names, Sized) or len(names) != dimension or len(set(names)) != dimension:
        raise ValueError(f"names must hold {dimension} different names; got {names!r}.")
    return tuple(map(str, names))
