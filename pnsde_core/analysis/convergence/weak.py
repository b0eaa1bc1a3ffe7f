"""This module evaluates the function whose mean gives the weak error, on many states at once."""

import contextlib
import functools
import reprlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

States = Float[np.ndarray, "paths d"]
Values = Float[np.ndarray, "paths n"]
# An observable gives a row of numbers for each state.
Observable = Callable[[States], Values]

_EXAMPLE = "as in weak=lambda x: x[0] ** 2"


def observable_of(weak: Callable[[Any], Any] | None, dimension: int) -> Observable:
    """Return the form of a user's function of one state that takes many. None stands for X Xᵀ."""
    if weak is None:
        return _second_moments
    if not callable(weak):
        raise ValueError(f"weak must be a function of one state, {_EXAMPLE}; got {weak!r}.")

    def as_array(x: Any) -> jax.Array:
        return jnp.asarray(weak(x))

    # What JAX cannot trace may be sound NumPy or Python. If it is not, its first call says why.
    with contextlib.suppress(Exception):
        jax.eval_shape(as_array, jnp.zeros(dimension))
        return functools.partial(_all_at_once, weak, jax.vmap(as_array))
    return functools.partial(_one_by_one, weak)


def require_finite(values: Values, states: States) -> None:
    """Raise ValueError if the function is undefined at one of the reference's states."""
    if not (is_finite := np.isfinite(values).all(axis=1)).all():
        raise ValueError(
            f"weak is not finite at x = {states[is_finite.argmin()]}, where a path of the "
            "reference ends, so it has no mean. Give a function that is finite at every state."
        )


def _second_moments(x: States) -> Values:
    return (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)


def _all_at_once(weak: Callable[[Any], Any], mapped: Callable[..., Any], states: States) -> Values:
    # JAX clamps an index that is out of range, where NumPy refuses it.
    try:
        with np.errstate(all="ignore"):
            weak(states[0].copy())
    except IndexError as error:
        raise _failure(states[0], error) from error
    except Exception:
        pass
    return _as_rows(mapped(states))


def _one_by_one(weak: Callable[[Any], Any], states: States) -> Values:
    values = []
    with np.errstate(all="ignore"):  # The study reports what is not finite.
        for x in states:
            try:
                values.append(weak(x.copy()))
            except Exception as error:
                raise _failure(x, error) from error
    return _as_rows(values)


def _failure(x: np.ndarray, error: Exception) -> ValueError:
    return ValueError(
        f"weak failed at x = {x}, with {type(error).__name__}: {error}. It must take one state, of "
        f"shape {x.shape}, {_EXAMPLE}."
    )


def _as_rows(values: Any) -> Values:
    """Return what the function gave for each state as a row of floats. A truth value is 0 or 1."""
    with contextlib.suppress(ValueError):  # The shapes differ.
        array = np.asarray(values)
        if array.dtype.kind in "biuf" and array.size:
            return array.reshape(len(array), -1).astype(float)
    raise ValueError(
        "weak must return a real number, or an array of them with the same shape for every state, "
        f"{_EXAMPLE}; got {reprlib.repr(values[0])} for the first."
    )
