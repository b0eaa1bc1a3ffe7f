"""This module keeps a value that a step throws away from spoiling the step's derivatives.

A step often computes something undefined, such as the root of a negative variance, and then selects
another value. Reverse mode multiplies the undefined slope by 0, and the whole gradient becomes NaN.
The usual cure guards each operation's input, but the operations here include the user's own.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def with_finite_slopes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function, in whose derivative every slope that is not finite counts as 0.

    That changes only the derivatives of results that are not finite themselves, and those that pass
    through a point such as the root of exactly 0.
    """

    def guarded(*arguments: Any) -> Any:
        explicit, closed_over = jax.closure_convert(function, *arguments)
        with_rule = jax.custom_jvp(explicit)

        @with_rule.defjvp
        def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
            result, linear = jax.linearize(explicit, *primals)
            # The leaves of a linearisation are the numbers by which it multiplies and divides.
            return result, jax.tree.map(_harmless, linear)(*tangents)

        return with_rule(*arguments, *closed_over)

    return guarded


def _harmless(factor: Any) -> Any:
    """Replace each 0, NaN and infinity by the least positive float, which can also divide a 0."""
    dtype = jnp.result_type(factor)
    if not jnp.issubdtype(dtype, jnp.floating):
        return factor
    # A 0 is added to, and not replaced, so that it keeps its own derivative for a Hessian.
    finite = jnp.where(jnp.isfinite(factor), factor, 0)
    return finite + jnp.where(finite == 0, np.finfo(dtype).tiny, 0)
