"""The inner values of a function at which it jumps or bends, read from its trace.

Derivatives cannot see a jump, and samples can miss a narrow bell. But sign(u) jumps where u passes
0, and exp(−u²) peaks there, and such a u is usually a plain function of the argument.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.compiler.traces import Operation, Trace, has_own_derivative, inside, perform, walk

_COMPARISONS = {"lt", "le", "gt", "ge"}
_PIVOTING = {"lu", "geqp3"}  # Their indices change, and what is computed with them does not.
_SHARPENING = set(
    "atan cbrt cosh erf erfc exp exp2 expm1 integer_pow log log1p logistic pow rsqrt sqrt "
    "square tanh".split()
)
_CONTINUOUS = ("_interp",)  # Functions of JAX's that hold a switch, and yet do not jump.


class Level(NamedTuple):
    value: Array
    repeats: bool  # Whether something happens at every whole number, and not at 0 alone.
    were: Any = None  # Gives the operation's results for another value; None for one that stays.
    result: Any = None  # What is made of the value: the jump, the kink or the peak itself.

    @property
    def distance(self) -> Array:
        return jnp.abs(self.value - jnp.floor(self.value + 0.5) if self.repeats else self.value)


class Value(NamedTuple):
    array: Any
    varies: bool


def jumps(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """Where the function may jump as its argument moves."""
    return _levels(function, argument, of_jump, enters_continuous=False)


def jumps_and_bends(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """Also the values near whose zeros and extremes it may have a kink or a narrow peak."""
    return _levels(
        function, argument, lambda *seen: of_jump(*seen) or of_kink(*seen) or _of_peak(*seen)
    )


def under_roots(function: Callable[[Any], Any], argument: Any, *, unguarded: bool) -> list[Array]:
    """List what the function takes a root of, or another fractional power.

    With `unguarded`, max(u, 0) and abs(u) count as u, whose sign they would hide.
    """
    found: list[Array] = []

    def apply(operation: Operation, operands: list[Value]) -> list[Value]:
        name, arrays = operation.primitive.name, [each.array for each in operands]
        results, varying = perform(operation, arrays), [each.varies for each in operands]
        if name == "sqrt" and varying[0]:
            found.append(arrays[0])
        if name == "pow" and varying[0] and is_real(arrays[1]):
            found.append(jnp.where(jnp.floor(arrays[1]) == arrays[1], 1.0, arrays[0]))
        if unguarded and name == "abs" and varying[0] and is_real(arrays[0]):
            results = arrays
        if unguarded and name == "max" and sum(varying) == 1:
            u, floor = arrays if varying[0] else arrays[::-1]
            results = [jnp.where(floor == 0, u, results[0])]
        return [Value(result, any(varying)) for result in results]

    trace = Trace.of(jax.make_jaxpr(function)(argument))
    inputs = [Value(leaf, True) for leaf in jax.tree.leaves(argument)]
    walk(trace, inputs, apply, lambda constant, kind: Value(constant, False))
    return found


def _levels(
    function: Callable[[Any], Any],
    argument: Any,
    rule: Callable[[Operation, list[Value], list[Any]], list[Level]],
    *,
    enters_continuous: bool = True,
) -> list[Level]:
    found: list[Level] = []

    def visit(trace: Trace, inputs: list[Value]) -> None:
        walk(trace, inputs, apply, lambda constant, kind: Value(constant, False), _CONTINUOUS)

    def apply(operation: Operation, operands: list[Value]) -> list[Value]:
        results = perform(operation, [operand.array for operand in operands])
        if any(operand.varies and is_real(operand.array) for operand in operands):
            for level in rule(operation, operands, results):
                found.append(level._replace(result=_made_of(level, operation, results)))
        if operation.primitive.name == "jit" and enters_continuous:
            before = len(found)
            visit(next(inside(operation)), operands)
            found[before:] = [level._replace(result=results[0]) for level in found[before:]]
        if operation.primitive.name == "cond":
            for branch in inside(operation):
                visit(branch, operands[1:])
        return [Value(result, any(each.varies for each in operands)) for result in results]

    trace = Trace.of(jax.make_jaxpr(function)(argument))
    visit(trace, [Value(leaf, True) for leaf in jax.tree.leaves(argument)])
    return found


def _made_of(level: Level, operation: Operation, results: list[Any]) -> Any:
    if level.repeats:
        return jnp.floor(level.value)
    # A quotient itself can be 0 throughout, by a factor that does not vary.
    return 1 / level.value if operation.primitive.name == "div" else results[0]


def of_jump(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    """List the levels at which one operation jumps."""
    name, u, v = operation.primitive.name, operands[0].array, operands[-1].array
    given = functools.partial(_with_first_operand, operation, operands)
    if name in ("sign", "bitcast_convert_type"):  # The second is how copysign reads a sign.
        return [Level(u, False, given)]
    if name in _COMPARISONS:
        return [Level(u - v, False, lambda level: given(v + level))]
    if name == "atan2":
        return [Level(jnp.where(v < 0, u, jnp.abs(u) + v), False, given)]
    if name in ("floor", "ceil") or (name == "convert_element_type" and _is_whole(results[0])):
        return [Level(u, True, given)]
    if name == "round":
        return [Level(u + 0.5, True, lambda level: given(level - 0.5))]
    if name == "rem":
        return [Level(u / v, True, lambda level: given(level * v))]

    def of_index(k: Array) -> Level:
        """Any other whole number that comes of a real one, as the index in a look-up does."""

        def were(level: Array) -> list[Any]:
            return [jnp.floor(level).astype(k.dtype) if each is k else None for each in results]

        return Level(k + 0.5, True, were)

    return [of_index(k) for k in results if _is_whole(k) and name not in _PIVOTING]


def of_kink(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    """List the levels at which one operation's slope jumps."""
    name, u, v = operation.primitive.name, operands[0].array, operands[-1].array
    given = functools.partial(_with_first_operand, operation, operands)
    if name in ("max", "min"):
        return [Level(u - v, False, lambda level: given(v + level))]
    return [Level(u, False, given)] if name == "abs" else []


def _of_peak(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    name = operation.primitive.name
    if name == "div" or name in _SHARPENING or has_own_derivative(operation):
        inner = operands[1:] if name == "div" else operands
        return [Level(each.array, False) for each in inner if each.varies and is_real(each.array)]
    return []


def _with_first_operand(operation: Operation, operands: list[Value], first: Array) -> list[Any]:
    return perform(operation, [first, *(each.array for each in operands[1:])])


def is_real(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.floating)


def _is_whole(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.integer)
