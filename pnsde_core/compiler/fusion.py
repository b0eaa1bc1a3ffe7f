"""This module rewrites a long step so that XLA compiles it as one loop, with no repeated work.

On a CPU, XLA gives every result a loop of its own and repeats the shared arithmetic in each. It
also starts a new loop at every costly operation whose result is used twice and, from JAX 0.12 on,
wherever a loop would read more than a few dozen arrays.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.programs import HAS_OLD_GENERATOR
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.compiler.traces import (
    ENTRYWISE,
    Operation,
    Trace,
    contents,
    halves,
    has_own_derivative,
    inside,
    perform,
    rewritten,
    walk,
)

# A model that calls functions such as sin more often than this should have their results `stored`.
# The limit is empirical: storing a result shortens the compilation, and prevents fusion across it.
FEW_CALLS = 16

# This is empirical. XLA does not vectorise a reduction whose body has many more operations, and it
# then runs ten times as slowly as two shorter ones.
_LONGEST_BODY = 3800


def stored(value: Any) -> Any:
    """Return the same value, which XLA must then keep in memory for every loop that reads it.

    Otherwise each loop computes it again, and a chain of n functions compiles to n²/2 calls.
    """
    return jax.lax.optimization_barrier(value) if is_traced(value) else value


def without_repeats(
    function: Callable[..., Any], *, keeps_rules: bool = False
) -> Callable[..., Any]:
    """Return a copy of the function that does equal operations only once.

    Nested derivatives compute the same values many times over. Each division also becomes a product
    with the reciprocal, so that one divisor is inverted only once. If the copy is to be
    differentiated, it `keeps_rules` such as a `custom_jvp`.
    """
    return rewritten(function, lambda trace, xs: _Deduplicator(keeps_rules).evaluate(trace, xs))


def in_one_loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Vectorise a function of floats so that XLA computes all its results in one loop.

    It is mapped over the arguments that are vectors, and the scalar ones are shared.

    A reduction is the only loop with several results that XLA has, and its body is the only place
    that XLA does not cut into loops. So the function becomes the body of a reduction, which runs
    over two copies of the arguments and ignores its running total. The code generator drops the
    first copy.

    That must not be done with JAX 0.10's old code generator, which reorders the arithmetic in such
    a body, and gets long ones wrong. There it is enough to end the function on a reduction.
    """

    def mapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        traced, shapes = jax.make_jaxpr(
            lambda *scalars: function(*jax.tree.unflatten(structure, scalars)), return_shape=True
        )(*np.zeros(len(leaves)))
        trace, leaves = Trace.of(traced), [jnp.asarray(leaf, jnp.float64) for leaf in leaves]
        if HAS_OLD_GENERATOR:
            results = _joined(_vmapped(trace, leaves))
        else:
            results = (_reduced if _is_on_scalars(trace) else _vmapped)(trace, leaves)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return mapped


def _is_on_scalars(trace: Trace) -> bool:
    """Return whether the trace can be a reduction's body, which takes only scalar operations."""
    variables = [variable for operation in trace.jaxpr.eqns for variable in operation.outvars]
    is_plain = not trace.constants and contents(trace).primitives <= ENTRYWISE
    return is_plain and not any(v.aval.shape or v.aval.dtype.kind == "c" for v in variables)


def _vmapped(trace: Trace, inputs: list[Array]) -> list[Array]:
    """Run the trace under a plain `vmap`, over those inputs that are vectors."""
    return jax.vmap(trace.run, [0 if each.ndim else None for each in inputs])(*inputs)


def _joined(results: list[Array]) -> list[Array]:
    """Return the same arrays as the results of one operation, which XLA fuses into one loop.

    The operation is a reduction that takes the larger of two equal copies.
    """
    doubled = [
        jnp.broadcast_to(jnp.asarray(each, jnp.float64), (2, *each.shape)) for each in results
    ]
    larger = functools.partial(jax.tree.map, jax.lax.max)
    return jax.lax.reduce(doubled, [-jnp.inf] * len(doubled), larger, (0,))


def _reduced(trace: Trace, inputs: list[Array]) -> list[Array]:
    """Run the trace as the body of a reduction, as `in_one_loop` describes."""
    if len(trace.jaxpr.eqns) > _LONGEST_BODY:
        first, second = halves(trace)
        return _reduced(second, [*inputs, *_reduced(first, inputs)])
    shape = 2, *jnp.broadcast_shapes(*(each.shape for each in inputs))
    read = {id(atom) for operation in trace.jaxpr.eqns for atom in operation.invars}
    read |= set(map(id, trace.jaxpr.outvars))
    used = [k for k, variable in enumerate(trace.jaxpr.invars) if id(variable) in read]
    count = len(trace.jaxpr.outvars)
    # A reduction has as many results as operands.
    operands = [inputs[k] for k in used] + [jnp.zeros(())] * (count - len(used))

    @jax.jit  # Without the jit, lowering the body for XLA takes exponential time.
    def body(totals: list[Array], values: list[Array]) -> list[Array]:
        given = dict(zip(used, values, strict=False))
        types = enumerate(variable.aval.dtype for variable in trace.jaxpr.invars)
        results = trace.run(*(jnp.asarray(given.get(k, 0.0), dtype) for k, dtype in types))
        return [*(jnp.asarray(result, jnp.float64) for result in results), *totals[count:]]

    # The barrier keeps indexing out of the loop, where it would stop it from being vectorised.
    doubled = [jnp.broadcast_to(each, shape) for each in jax.lax.optimization_barrier(operands)]
    return jax.lax.reduce(doubled, [0.0] * len(doubled), body, (0,))[:count]


class _Deduplicator:
    """A deduplicator evaluates a trace, and reuses the result of any operation that recurs."""

    def __init__(self, keeps_rules: bool) -> None:
        self._keeps_rules = keeps_rules
        self._results: dict[Hashable, Any] = {}
        self._constants: dict[Hashable, Any] = {}

    def evaluate(self, trace: Trace, inputs: Sequence[Any]) -> list[Any]:
        return walk(trace, inputs, self._apply, self._constant)

    def _apply(self, operation: Operation, operands: list[Any]) -> list[Any]:
        """Perform one operation, with a division written as a product with the reciprocal."""
        primitive, params = operation.primitive, operation.params
        if has_own_derivative(operation) and not self._keeps_rules:
            return self.evaluate(next(inside(operation)), operands)
        if primitive.multiple_results:
            return perform(operation, operands)
        if primitive.name.startswith("reduce_") and params.get("axes") == ():
            return operands
        if primitive.name == "div" and operation.outvars[0].aval.dtype.kind == "f":
            return [
                self._once(jnp.multiply, [operands[0], self._once(jnp.reciprocal, operands[1:])])
            ]
        if primitive.name == "integer_pow" and params["y"] < 0:
            operands, params = [self._once(jnp.reciprocal, operands)], {"y": -params["y"]}
        return [self._once(primitive.bind, operands, **params)]

    def _once(self, operation: Callable[..., Any], operands: list[Any], /, **params: Any) -> Any:
        """Apply the operation, unless it has been applied to these very operands before."""
        key = operation, repr(params), *map(id, operands)
        if key not in self._results:
            # The operands are kept alive too, so that no other value can reuse their ids.
            self._results[key] = operation(*operands, **params), operands
        return self._results[key][0]

    def _constant(self, value: Any, aval: Any) -> Any:
        """Return one shared object for equal scalar constants, as `_once` compares identities."""
        if aval.shape or isinstance(value, jax.Array):
            return value
        return self._constants.setdefault((aval, np.asarray(value).tobytes()), value)
