"""This module finds the *levels* of a function: the inner values at which it jumps or bends.

Derivatives cannot see a jump, and samples can miss a narrow bell. But sign(u) jumps where u passes
0, and exp(−u²) peaks there, and such a u is usually a plain function of the argument. So the levels
are read from the function's trace.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.compiler.traces import Operation, Trace, has_own_derivative, inside, perform, walk

_COMPARISONS = {"lt", "le", "gt", "ge"}
# The pivots of these factorisations jump, but what is computed from the factors does not.
_PIVOTING = {"lu", "geqp3"}
# These can turn a slowly varying operand into a narrow peak.
_SHARPENING = set(
    "atan cbrt cosh erf erfc exp exp2 expm1 integer_pow log log1p logistic pow rsqrt sqrt "
    "square tanh".split()
)
_CONTINUOUS = ("_interp",)  # These functions of JAX's contain a switch, and yet do not jump.


class Level(NamedTuple):
    """A level is an inner value of a function, which changes suddenly where that value passes 0.

    Attributes:
        value: The level at the function's argument.
        repeats: Whether something happens at every whole number, as with floor, and not at 0 alone.
        results_at: A function that gives the operation's results at another value of the level,
            with None in place of a result that does not change.
        result: What the function makes of the level: the jump, the kink or the peak itself.
    """

    value: Array
    repeats: bool
    results_at: Any = None
    result: Any = None

    @property
    def distance(self) -> Array:
        """Return how far the level is from the nearest value at which something happens."""
        return jnp.abs(self.value - jnp.floor(self.value + 0.5) if self.repeats else self.value)


class Value(NamedTuple):
    """A value is an array in a trace, with whether it depends on the function's argument."""

    array: Any
    varies: bool


def jumps(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """List the levels at which the function may jump as its argument varies."""
    return _levels(function, argument, of_jump, enters_continuous=False)


def jumps_and_bends(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """List the levels of the function's jumps, kinks and narrow peaks.

    A peak may lie near an extreme of its level as well as near a zero.
    """
    return _levels(
        function, argument, lambda *seen: of_jump(*seen) or of_kink(*seen) or _of_peak(*seen)
    )


def under_roots(function: Callable[[Any], Any], argument: Any, *, unguarded: bool) -> list[Array]:
    """List the values of which the function takes a root, or another fractional power.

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

    _follow(function, argument, apply)
    return found


def divisors(function: Callable[[Any], Any], argument: Any) -> list[Array]:
    """List the values by which the function divides, and which depend on its argument."""
    found: list[Array] = []

    def apply(operation: Operation, operands: list[Value]) -> list[Value]:
        name, arrays = operation.primitive.name, [each.array for each in operands]
        is_divisor = name == "div" or (name == "integer_pow" and operation.params["y"] < 0)
        if is_divisor and operands[-1].varies and is_real(arrays[-1]):
            found.append(arrays[-1])
        if name == "pow" and operands[0].varies and is_real(arrays[0]):
            found.append(jnp.where(arrays[1] < 0, arrays[0], 1.0))
        varies = any(each.varies for each in operands)
        return [Value(result, varies) for result in perform(operation, arrays)]

    _follow(function, argument, apply)
    return found


def _follow(function: Callable[[Any], Any], argument: Any, apply: Callable[..., Any]) -> None:
    """Walk through the function's trace on `Value`s, of which only the argument varies at first."""
    trace = Trace.of(jax.make_jaxpr(function)(argument))
    inputs = [Value(leaf, True) for leaf in jax.tree.leaves(argument)]
    walk(trace, inputs, apply, lambda value, aval: Value(value, False))


def _levels(
    function: Callable[[Any], Any],
    argument: Any,
    rule: Callable[[Operation, list[Value], list[Any]], list[Level]],
    *,
    enters_continuous: bool = True,
) -> list[Level]:
    """Trace the function, and collect the levels that `rule` finds in each varying operation.

    The functions in `_CONTINUOUS` are searched only with `enters_continuous`.
    """
    found: list[Level] = []

    def visit(trace: Trace, inputs: list[Value]) -> None:
        walk(trace, inputs, apply, lambda constant, aval: Value(constant, False), _CONTINUOUS)

    def apply(operation: Operation, operands: list[Value]) -> list[Value]:
        results = perform(operation, [operand.array for operand in operands])
        if any(operand.varies and is_real(operand.array) for operand in operands):
            for level in rule(operation, operands, results):
                found.append(level._replace(result=_feature_shape(level, operation, results)))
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


def _feature_shape(level: Level, operation: Operation, results: list[Any]) -> Any:
    """Return a level's `result`: the jump, the kink or the peak that the operation makes of it."""
    if level.repeats:
        return jnp.floor(level.value)
    # A quotient itself can be 0 throughout, by a factor that does not vary.
    return 1 / level.value if operation.primitive.name == "div" else results[0]


def of_jump(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    """List the levels at which one operation jumps."""
    name, u, v = operation.primitive.name, operands[0].array, operands[-1].array
    results_with = functools.partial(_with_first_operand, operation, operands)
    if name in ("sign", "bitcast_convert_type"):  # The second is how copysign reads a sign.
        return [Level(u, False, results_with)]
    if name in _COMPARISONS:
        return [Level(u - v, False, lambda level: results_with(v + level))]
    if name == "atan2":
        return [Level(jnp.where(v < 0, u, jnp.abs(u) + v), False, results_with)]
    if name in ("floor", "ceil") or (name == "convert_element_type" and _is_integer(results[0])):
        return [Level(u, True, results_with)]
    if name == "round":
        return [Level(u + 0.5, True, lambda level: results_with(level - 0.5))]
    if name == "rem":
        return [Level(u / v, True, lambda level: results_with(level * v))]

    def of_index(k: Array) -> Level:
        """Return the level of an integer that is computed from a float, such as an index."""

        def results_at(level: Array) -> list[Any]:
            return [jnp.floor(level).astype(k.dtype) if each is k else None for each in results]

        return Level(k + 0.5, True, results_at)

    return [of_index(k) for k in results if _is_integer(k) and name not in _PIVOTING]


def of_kink(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    """List the levels at which one operation's slope jumps."""
    name, u, v = operation.primitive.name, operands[0].array, operands[-1].array
    results_with = functools.partial(_with_first_operand, operation, operands)
    if name in ("max", "min"):
        return [Level(u - v, False, lambda level: results_with(v + level))]
    return [Level(u, False, results_with)] if name == "abs" else []


def _of_peak(operation: Operation, operands: list[Value], results: list[Any]) -> list[Level]:
    """List the operands of one operation near which it may make a narrow peak."""
    name = operation.primitive.name
    if name == "div" or name in _SHARPENING or has_own_derivative(operation):
        inner = operands[1:] if name == "div" else operands
        return [Level(each.array, False) for each in inner if each.varies and is_real(each.array)]
    return []


def _with_first_operand(operation: Operation, operands: list[Value], first: Array) -> list[Any]:
    """Return the operation's results with `first` in place of its first operand."""
    return perform(operation, [first, *(each.array for each in operands[1:])])


def is_real(array: Any) -> bool:
    """Return whether an array has a real floating-point type."""
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.floating)


def _is_integer(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.integer)
