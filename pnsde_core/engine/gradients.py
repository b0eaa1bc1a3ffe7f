"""This module keeps a value that a step throws away from spoiling the step's derivatives.

A step often computes something undefined, such as the root of a negative variance, and then selects
another value. Reverse mode multiplies the undefined slope by 0, and the whole gradient becomes NaN.
The usual cure guards each operation's input, but the operations here include the user's own.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from pnsde_core.compiler.fusion import without_repeats


def with_finite_slopes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function, with a derivative in which 0 times an undefined slope is 0.

    An infinite slope, such as that of a root at exactly 0, counts as 0. A derivative that truly
    depends on an undefined slope overflows, or nearly so.
    """

    def guarded(*arguments: Any) -> Any:
        explicit, closed_over = jax.closure_convert(function, *arguments)
        with_rule = jax.custom_jvp(explicit)

        @with_rule.defjvp
        def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
            # Without its repeats, a long step's derivative is far smaller, and compiles sooner.
            result, linear = jax.linearize(without_repeats(explicit, keeps_rules=True), *primals)
            # The leaves of a linearisation are the numbers by which it multiplies and divides.
            return result, jax.tree.map(_finite, linear)(*tangents)

        return with_rule(*arguments, *closed_over)

    return guarded


def _finite(factor: Any) -> Any:
    """Replace NaN by the largest float, which vanishes only in a product with 0."""
    if not jnp.issubdtype(dtype := jnp.result_type(factor), jnp.floating):
        return factor
    return jnp.where(
        jnp.isnan(factor), jnp.finfo(dtype).max, jnp.where(jnp.isinf(factor), 0, factor)
    )
