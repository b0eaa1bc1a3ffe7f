"""Matrix products, written out as sums.

From JAX 0.12 on, XLA makes no kernel of a loop that multiplies matrices larger than 3×3, and a
step then takes five to ten times as long.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from pnsde_core.compiler.traces import Operation, Trace, inside, perform, walk

_LARGEST_PLAIN_SIDE = 3
_MOST_TERMS = 2**15  # Past it, XLA's own product is worth more than the kernel.


def run_with_sums(trace: Trace, inputs: list[Any]) -> list[Any]:
    if not 0 < max(_sizes(trace), default=0) <= _MOST_TERMS:
        return trace.run(*inputs)
    return walk(trace, inputs, _apply)


def _sizes(trace: Trace) -> Iterator[int]:
    """The terms in each product that is in the way, at any depth."""
    for operation in trace.jaxpr.eqns:
        yield _terms(operation)
        for inner in inside(operation):
            yield from _sizes(inner)


def _terms(operation: Operation) -> int:
    if operation.primitive.name != "dot_general":
        return 0
    left, right, result = (atom.aval for atom in (*operation.invars, *operation.outvars))
    summed = operation.params["dimension_numbers"][0][0]
    ranks, longest = {left.ndim, right.ndim}, max(left.shape + right.shape, default=0)
    is_plain = max(ranks) <= 2 and (min(ranks) < 2 or longest <= _LARGEST_PLAIN_SIDE)
    return 0 if is_plain else result.size * math.prod(left.shape[axis] for axis in summed)


def _apply(operation: Operation, operands: list[Any]) -> list[Any]:
    if _terms(operation):
        return [_summed(operation, *operands)]
    if any(any(_sizes(inner)) for inner in inside(operation)):
        operation = operation.replace(params=jax.tree.map(_rewritten, operation.params))
    return perform(operation, operands)


def _rewritten(part: Any) -> Any:
    if not hasattr(part, "in_avals"):
        return part
    return jax.make_jaxpr(lambda *inputs: walk(Trace.of(part), inputs, _apply))(*part.in_avals)


def _summed(operation: Operation, *factors: Any) -> Any:
    summed, shared = operation.params["dimension_numbers"]
    result = operation.outvars[0].aval

    def arranged(factor: Any, inner: tuple[int, ...], outer: tuple[int, ...]) -> Any:
        """With its axes as batch, own and summed."""
        own = [axis for axis in range(factor.ndim) if axis not in (*inner, *outer)]
        sizes = [math.prod(factor.shape[axis] for axis in axes) for axes in (outer, own, inner)]
        return jnp.transpose(factor, (*outer, *own, *inner)).reshape(sizes)

    left, right = map(arranged, map(jnp.asarray, factors), summed, shared)
    terms = left[:, :, None] * right[:, None]
    return terms.sum(axis=3).reshape(result.shape).astype(result.dtype)
