"""This module writes matrix products out as sums, so that a kernel can contain them.

From JAX 0.12 on, XLA makes no kernel of a loop that multiplies matrices larger than 3×3, and a step
then takes five to ten times as long.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from pnsde_core.compiler.traces import Operation, Trace, inside, perform, walk

_LARGEST_PLAIN_SIDE = 3  # XLA itself accepts a product of matrices up to this size in a kernel.
# This is empirical. With more terms, XLA's own product saves more time than the kernel would.
_MOST_TERMS = 2**15


def run_with_sums(trace: Trace, inputs: list[Any]) -> list[Any]:
    """Run a trace, with each product that would prevent a kernel written out as a sum.

    If any such product has more than `_MOST_TERMS` terms, the trace is run as it is.
    """
    if not 0 < max(_term_counts(trace), default=0) <= _MOST_TERMS:
        return trace.run(*inputs)
    return walk(trace, inputs, _apply)


def _term_counts(trace: Trace) -> Iterator[int]:
    """Yield the `_term_count` of every operation in the trace, at any depth."""
    for operation in trace.jaxpr.eqns:
        yield _term_count(operation)
        for inner in inside(operation):
            yield from _term_counts(inner)


def _term_count(operation: Operation) -> int:
    """Return the number of terms in a product that would prevent a kernel, and else 0."""
    if operation.primitive.name != "dot_general":
        return 0
    left, right, result = (atom.aval for atom in (*operation.invars, *operation.outvars))
    summed = operation.params["dimension_numbers"][0][0]
    ranks, longest = {left.ndim, right.ndim}, max(left.shape + right.shape, default=0)
    is_plain = max(ranks) <= 2 and (min(ranks) < 2 or longest <= _LARGEST_PLAIN_SIDE)
    return 0 if is_plain else result.size * math.prod(left.shape[axis] for axis in summed)


def _apply(operation: Operation, operands: list[Any]) -> list[Any]:
    """Perform one operation, with its own product or those nested in it written as sums."""
    if _term_count(operation):
        return [_product_as_sum(operation, *operands)]
    if any(any(_term_counts(inner)) for inner in inside(operation)):
        operation = operation.replace(params=jax.tree.map(_rewritten_param, operation.params))
    return perform(operation, operands)


def _rewritten_param(part: Any) -> Any:
    """Rewrite an operation's parameter if it is a program, such as the body of a loop."""
    if not hasattr(part, "in_avals"):
        return part
    return jax.make_jaxpr(lambda *inputs: walk(Trace.of(part), inputs, _apply))(*part.in_avals)


def _product_as_sum(operation: Operation, *factors: Any) -> Any:
    """Compute a `dot_general` by broadcasting, multiplying and summing."""
    summed, batch = operation.params["dimension_numbers"]
    result = operation.outvars[0].aval

    def arranged(factor: Any, inner: tuple[int, ...], outer: tuple[int, ...]) -> Any:
        """Reshape a factor to three axes: the batch, the factor's own, and the summed one."""
        own = [axis for axis in range(factor.ndim) if axis not in (*inner, *outer)]
        sizes = [math.prod(factor.shape[axis] for axis in axes) for axes in (outer, own, inner)]
        return jnp.transpose(factor, (*outer, *own, *inner)).reshape(sizes)

    left, right = map(arranged, map(jnp.asarray, factors), summed, batch)
    terms = left[:, :, None] * right[:, None]
    return terms.sum(axis=3).reshape(result.shape).astype(result.dtype)
