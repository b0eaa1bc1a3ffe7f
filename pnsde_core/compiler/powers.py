"""This module rewrites a function so that a fractional power of a negative number is zero."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from pnsde_core.compiler.traces import Operation, perform, rewritten, walk

_POWERS = {"pow", "sqrt", "rsqrt"}


def with_truncated_powers(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a copy of the function in which a fractional power of a negative number is 0."""
    return rewritten(function, lambda trace, inputs: walk(trace, inputs, _truncated))


def _truncated(operation: Operation, operands: list[Any]) -> list[Any]:
    """Perform one operation, with 0 in place of a power whose base is outside its domain."""
    if operation.primitive.name not in _POWERS or jnp.iscomplexobj(operands[0]):
        return perform(operation, operands)
    base, *exponent = operands
    outside = (base < 0) & (jnp.floor(exponent[0]) != exponent[0]) if exponent else base < 0
    # The base is replaced too, or the derivative would still be NaN.
    (power,) = perform(operation, [jnp.where(outside, 1, base), *exponent])
    return [jnp.where(outside, 0, power)]
