"""The model type: dX = drift(X, t) dt + diffusion(t) dW on [t0, t1]."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float

from pnsde_core import validation

Params = Mapping[str, Any]


class SDE:
    """A stochastic differential equation with additive noise.

    Args:
        drift: `drift(x, t)`, of shape (d,), for one path, written in `jax.numpy`.
        diffusion: `diffusion(t)`, of shape (d, m). A scalar or (1,) will do when d = 1.
        x0: The state at `t0`, of shape (d,).
        t0: The start of the time span.
        t1: Its end.
        params: Named values that both functions then take as a last argument. Changing them
            through `with_params` compiles nothing.
        names: A name for each coordinate, for tables and charts.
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
    ) -> None:
        self.drift = _hashable(drift)
        self.diffusion = _hashable(diffusion)
        self.x0 = _initial_state(x0)
        self.t0, self.t1 = _time_span(t0, t1)
        self.params = None if params is None else _parameters(params)
        self.dimension = len(self.x0)
        self.names = _coordinate_names(names, self.dimension)
        self.noises = self._count_noises()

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
        changed = copy.copy(self)
        if values:
            changed.params = {**known, **_parameters(values)}
        return changed

    def with_span(self, t0: float, t1: float) -> Self:
        """A copy on another time span, which starts from the same `x0`."""
        changed = copy.copy(self)
        changed.t0, changed.t1 = _time_span(t0, t1)
        return changed

    def __repr__(self) -> str:
        return (
            f"SDE(names={self.names}, x0={self.x0}, t0={self.t0}, t1={self.t1}, "
            f"params={self.params})"
        )

    def _count_noises(self) -> int:
        d, t = self.dimension, np.float64(self.t0)
        drift = _output_shape("drift", self.drift, (self.x0, t), self.params)
        if drift != (d,) and not (d == 1 and drift == ()):
            raise ValueError(
                f"drift must return shape {(d,)}, the shape of x0; got shape {drift}. "
                "Return one value for each coordinate."
            )
        diffusion = _output_shape("diffusion", self.diffusion, (t,), self.params)
        if d == 1 and diffusion in ((), (1,)):
            return 1
        if diffusion == (d,):
            raise ValueError(
                f"diffusion must return shape ({d}, m); got shape {diffusion}, which could mean "
                "a column or a diagonal. Return sigma[:, None] for one shared noise, or "
                "jnp.diag(sigma) for independent ones."
            )
        if len(diffusion) != 2 or diffusion[0] != d or diffusion[1] == 0:
            raise ValueError(
                f"diffusion must return shape ({d}, m), as x0 has shape {(d,)}; got shape "
                f"{diffusion}. Return a row for each coordinate and a column for each noise."
            )
        return diffusion[1]


def evaluate(function: Callable[..., Any], *arguments: Any, params: Params | None) -> Array:
    """Call a model's drift or diffusion, with its parameters if it has any."""
    value = function(*arguments) if params is None else function(*arguments, params)
    return jnp.asarray(value, dtype=jnp.float64)


def _output_shape(
    name: str, function: Callable[..., Any], arguments: tuple[Any, ...], params: Params | None
) -> tuple[int, ...]:
    def call(arguments: tuple[Any, ...], params: Params | None) -> Array:
        return evaluate(function, *arguments, params=params)

    try:
        return tuple(jax.eval_shape(call, arguments, params).shape)
    except (TypeError, KeyError, IndexError) as error:
        signature = ("x, t" if name == "drift" else "t") + ("" if params is None else ", params")
        raise ValueError(
            f"JAX could not trace {name}({signature}): {type(error).__name__}: "
            f"{str(error).splitlines()[0]} Give it that signature and write it in jax.numpy, "
            "with jnp.where in place of `if`. The diffusion cannot depend on the state."
        ) from error


def _hashable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled programs are looked up by the model's functions, so these need a hash."""
    try:
        hash(function)
    except TypeError:
        return functools.partial(function)
    return function


def _initial_state(x0: object) -> Float[np.ndarray, " d"]:
    state = np.atleast_1d(validation.finite_array("x0", x0)).copy()
    if state.ndim != 1 or state.size == 0:
        raise ValueError(
            f"x0 must have shape (d,) with d ≥ 1; got shape {state.shape}. "
            "For a random start, pass an (N, d) array as solve(..., x0=...)."
        )
    state.setflags(write=False)
    return state


def _time_span(t0: object, t1: object) -> tuple[float, float]:
    start, end = validation.finite_number("t0", t0), validation.finite_number("t1", t1)
    if end <= start:
        raise ValueError(
            f"The time span must end after it starts (t1 > t0); got t0 = {start:g} and "
            f"t1 = {end:g}. Choose a later end."
        )
    validation.finite_number("The length of the time span", end - start)
    return start, end


def _parameters(params: object) -> dict[str, Any]:
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict of named numbers; got {params!r}.")

    def checked(name: str, value: object) -> Any:
        if isinstance(value, Tracer):
            return value
        array = validation.finite_array(f"Parameter {name}", value)
        return float(array) if array.ndim == 0 else array

    return {name: checked(name, value) for name, value in params.items()}


def _coordinate_names(names: Sequence[str] | None, dimension: int) -> tuple[str, ...]:
    if names is None:
        return ("x",) if dimension == 1 else tuple(f"x{i + 1}" for i in range(dimension))
    if len(names) != dimension or len(set(names)) != dimension:
        raise ValueError(f"names must hold {dimension} different names; got {names!r}.")
    return tuple(map(str, names))
