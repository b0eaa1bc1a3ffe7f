"""This module takes forward derivatives of functions of (x, t).

Unlike a plain `jax.jvp`, they keep the known zeros of unrolled arrays.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.layouts.unrolled import Unrolled, equals
from pnsde_core.compiler.tracers import shares_trace
from pnsde_core.engine import linalg
from pnsde_core.engine.linalg import Matrix, Vector

Function: TypeAlias = Callable[[Vector, Array], Any]


def along(function: Function, x: Vector, t: Array, dx: Vector, dt: Any = 0.0) -> Any:
    """Return the function's derivative at (x, t) in the direction (dx, dt)."""
    if not isinstance(x, Unrolled):
        if equals(dt, 0):
            return jax.jvp(lambda x: function(x, t), (x,), (dx,))[1]
        return jax.jvp(function, (x, t), (dx, jnp.float64(dt)))[1]

    point, direction = [*x.entries, t], [*dx.entries, dt]
    moving = [k for k, entry in enumerate(direction) if not equals(entry, 0)]
    if not moving:
        return 0.0 * function(x, t)
    shape: tuple[int, ...] = ()

    def moved_entries(*moved: Any) -> dict[int, Any]:
        """Return, by index, those entries of the result that depend on the moving inputs."""
        nonlocal shape
        *state, time = (dict(enumerate(point)) | dict(zip(moving, moved, strict=True))).values()
        value = function(Unrolled(x.shape, state), time)
        shape = value.shape
        return {k: entry for k, entry in enumerate(value.entries) if shares_trace(entry, moved[0])}

    primals, tangents = ([_as_float64(values[k]) for k in moving] for values in (point, direction))
    slopes = jax.jvp(moved_entries, primals, tangents)[1]
    return Unrolled(shape, [slopes.get(k, 0.0) for k in range(math.prod(shape))])


def twice_along(function: Function, x: Vector, t: Array, dx: Vector, dt: Any = 0.0) -> Any:
    """Return the function's second derivative at (x, t) in the fixed direction (dx, dt)."""
    return along(lambda x, t: along(function, x, t, dx, dt), x, t, dx, dt)


def jacobian(function: Function, x: Vector, t: Array) -> Matrix:
    """Return the function's derivatives by x, with a last axis for the coordinates."""
    return linalg.over_columns(lambda unit: along(function, x, t, unit), linalg.identity(x))


def _as_float64(entry: Any) -> Any:
    return np.float64(entry) if isinstance(entry, float) else entry
