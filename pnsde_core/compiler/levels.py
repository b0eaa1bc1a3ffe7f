"""The inner values of a function at which it jumps or bends, read from its trace.

Derivatives cannot see a jump, and samples can miss a narrow bell. But sign(u) jumps where u passes
0, and exp(−u²) peaks there, and such a u is usually a plain function of the argument.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.compiler.traces import Operation, Trace, has_own_derivative, inside, perform, walk

_COMPARISONS = {"lt", "le", "gt", "ge"}
_PIVOTING = {"lu", "geqp3"}  # Their indices change, and what is computed with them does not.
_SHARPENING = set(
    "abs atan cbrt cosh erf erfc exp exp2 expm1 integer_pow log log1p logistic pow rsqrt sqrt "
    "square tanh".split()
)
_CONTINUOUS = ("_interp",)  # Functions of JAX's that hold a switch, and yet do not jump.


class Level(NamedTuple):
    value: Array
    repeats: bool  # Whether something happens at every whole number, and not at 0 alone.
    result: Any = None  # What is made of the value: the jump, the kink or the peak itself.

    @property
    def distance(self) -> Array:
        return jnp.abs(self.value - jnp.floor(self.value + 0.5) if self.repeats else self.value)


class _Value(NamedTuple):
    array: Any
    varies: bool


def jumps(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """Where the function may jump as its argument moves."""
    return _levels(function, argument, _of_jump, enters_continuous=False)


def jumps_and_bends(function: Callable[[Any], Any], argument: Any) -> list[Level]:
    """Also the values near whose zeros and extremes it may have a kink or a narrow peak."""
    return _levels(function, argument, lambda *seen: _of_jump(*seen) or _of_bend(*seen))


def _levels(
    function: Callable[[Any], Any],
    argument: Any,
    rule: Callable[[Operation, list[_Value], list[Any]], list[Level]],
    *,
    enters_continuous: bool = True,
) -> list[Level]:
    found: list[Level] = []

    def visit(trace: Trace, inputs: list[_Value]) -> None:
        walk(trace, inputs, apply, lambda constant, kind: _Value(constant, False), _CONTINUOUS)

    def apply(operation: Operation, operands: list[_Value]) -> list[_Value]:
        results = perform(operation, [operand.array for operand in operands])
        if any(operand.varies and _is_real(operand.array) for operand in operands):
            for level in rule(operation, operands, results):
                found.append(level._replace(result=_made_of(level, operation, results)))
        if operation.primitive.name == "jit" and enters_continuous:
            before = len(found)
            visit(next(inside(operation)), operands)
            found[before:] = [level._replace(result=results[0]) for level in found[before:]]
        if operation.primitive.name == "cond":
            for branch in inside(operation):
                visit(branch, operands[1:])
        return [_Value(result, any(each.varies for each in operands)) for result in results]

    trace = Trace.of(jax.make_jaxpr(function)(argument))
    visit(trace, [_Value(leaf, True) for leaf in jax.tree.leaves(argument)])
    return found


def _made_of(level: Level, operation: Operation, results: list[Any]) -> Any:
    if level.repeats:
        return jnp.floor(level.value)
    # A quotient itself can be 0 throughout, by a factor that does not vary.
    return 1 / level.value if operation.primitive.name == "div" else results[0]


def _of_jump(operation: Operation, operands: list[_Value], results: list[Any]) -> list[Level]:
    name, u, v = operation.primitive.name, operands[0].array, operands[-1].array
    if name in ("sign", "bitcast_convert_type"):  # The second is how copysign reads a sign.
        return [Level(u, False)]
    if name in _COMPARISONS:
        return [Level(u - v, False)]
    if name == "atan2":
        return [Level(jnp.where(v < 0, u, jnp.abs(u) + v), False)]
    if name in ("floor", "ceil") or (name == "convert_element_type" and _is_whole(results[0])):
        return [Level(u, True)]
    if name in ("round", "rem"):
        return [Level(u + 0.5 if name == "round" else u / v, True)]
    # Any other whole number that comes of a real one, as the index in a look-up does.
    return [Level(k + 0.5, True) for k in results if _is_whole(k) and name not in _PIVOTING]


def _of_bend(operation: Operation, operands: list[_Value], results: list[Any]) -> list[Level]:
    name = operation.primitive.name
    if name in ("max", "min"):
        return [Level(operands[0].array - operands[1].array, False)]
    if name == "div" or name in _SHARPENING or has_own_derivative(operation):
        inner = operands[1:] if name == "div" else operands
        return [Level(each.array, False) for each in inner if each.varies and _is_real(each.array)]
    return []


def _is_real(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.floating)


def _is_whole(array: Any) -> bool:
    return jnp.issubdtype(jax.typeof(array).dtype, jnp.integer)
