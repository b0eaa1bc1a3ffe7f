"""This module evaluates an event's level or reset at chosen points, for NumPy."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

# The points in one call. This is empirical: more need fewer calls, and waste more on padding.
_BATCH = 2048


def evaluate(
    function: Callable[..., Any],
    model: SDE,
    x: Float[np.ndarray, "points d"],
    t: Float[np.ndarray, " points"],
) -> Float[np.ndarray, "points n"]:
    """Return `function(x, t, params)` at one or more points, with a row for each."""
    program = functools.partial(compiled(_at_points, function, optimised=False), model.params)
    return in_batches(program, x, t, size=_BATCH)[0]


def _at_points(function: Callable[..., Any], params: Params, x: Array, t: Array) -> list[Array]:
    return [jax.vmap(lambda x, t: jnp.ravel(function(x, t, params)))(x, t)]
