"""Two rewrites that let XLA compile a long step as a few loops, each value computed once.

On a CPU, XLA gives every result a loop of its own and repeats the shared arithmetic in each. It
also starts a new loop at every division whose result is used twice.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pnsde_core.compiler.traces import Operation, Trace, has_own_derivative, inside, perform, walk


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with equal operations done once, and one reciprocal for each divisor.

    Nested derivatives compute the same values many times over.
    """

    def rewritten(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _Rewriter().evaluate(Trace.of(traced), jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rewritten


def in_one_loop(tree: Any) -> Any:
    """The same arrays, all of one shape, as the results of a single operation.

    A reduction is the only loop with several results that XLA has. This one takes the larger of two
    equal copies, which the code generator computes once.
    """
    leaves, structure = jax.tree.flatten(tree)
    doubled = [jnp.broadcast_to(leaf, (2, *leaf.shape)) for leaf in leaves]
    larger = functools.partial(jax.tree.map, jax.lax.max)
    results = jax.lax.reduce(doubled, [-jnp.inf] * len(leaves), larger, (0,))
    return jax.tree.unflatten(structure, results)


class _Rewriter:
    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._constants: dict[Hashable, Any] = {}

    def evaluate(self, trace: Trace, inputs: Sequence[Any]) -> list[Any]:
        return walk(trace, inputs, self._apply, self._constant)

    def _apply(self, operation: Operation, operands: list[Any]) -> list[Any]:
        primitive, params = operation.primitive, operation.params
        if has_own_derivative(operation):  # The derivatives have been taken by now.
            return self.evaluate(next(inside(operation)), operands)
        if primitive.multiple_results:
            return perform(operation, operands)
        if primitive.name == "div" and operation.outvars[0].aval.dtype.kind == "f":
            return [
                self._once(jnp.multiply, [operands[0], self._once(jnp.reciprocal, operands[1:])])
            ]
        if primitive.name == "integer_pow" and params["y"] < 0:
            operands, params = [self._once(jnp.reciprocal, operands)], {"y": -params["y"]}
        return [self._once(primitive.bind, operands, **params)]

    def _once(self, operation: Callable[..., Any], operands: list[Any], /, **params: Any) -> Any:
        key = operation, repr(params), *map(id, operands)
        if key not in self._results:
            # The operands are held too, so that no other value can take their identities.
            self._results[key] = operation(*operands, **params), operands
        return self._results[key][0]

    def _constant(self, value: Any, kind: Any) -> Any:
        if kind.shape or isinstance(value, jax.Array):
            return value
        return self._constants.setdefault((kind, np.asarray(value).tobytes()), value)
