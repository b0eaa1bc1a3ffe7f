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
from jax.extend.core import Literal


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with equal operations done once, and one reciprocal for each divisor.

    Nested derivatives compute the same values many times over.
    """

    def rewritten(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _Rewriter().evaluate(traced, jax.tree.leaves(arguments))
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

    def evaluate(self, traced: Any, inputs: Sequence[Any]) -> list[Any]:
        jaxpr = traced.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *inputs], strict=True)
        )

        def read(variable: Any) -> Any:
            return self._constant(variable) if isinstance(variable, Literal) else values[variable]

        for equation in jaxpr.eqns:
            results = self._apply(equation, [read(variable) for variable in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def _apply(self, equation: Any, operands: list[Any]) -> list[Any]:
        primitive, params = equation.primitive, equation.params
        if called := params.get("jaxpr" if primitive.name == "jit" else "call_jaxpr"):
            return self.evaluate(called, operands)
        if primitive.multiple_results:
            return list(primitive.bind(*operands, **params))
        if primitive.name == "div" and equation.outvars[0].aval.dtype.kind == "f":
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

    def _constant(self, literal: Any) -> Any:
        key = literal.aval, np.asarray(literal.val).tobytes()
        return self._constants.setdefault(key, literal.val)
