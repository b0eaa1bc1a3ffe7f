"""This module finds the jumps, kinks and thin features of a function by reading its trace.

Each feature belongs to one operation and has a *level*: an intermediate value whose zero marks the
place (see levels.py). To measure a feature, the function is evaluated with that level set to a
chosen value, and all else left as it is. That isolates the feature, however close the next one
lies.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler import levels
from pnsde_core.compiler.levels import Level, Value
from pnsde_core.compiler.traces import (
    Operation,
    Trace,
    has_own_derivative,
    inside,
    name_of,
    perform,
    rewritten,
    walk,
)

# Each of these changes its shape where its argument is within a few units of 0.
_BEND_NEAR_ZERO = set("atan cosh erf erfc exp exp2 logistic tanh".split())
_EXPONENTIAL = {"cosh", "exp", "exp2", "expm1", "sinh"}
# These can be applied to a term's offset as they are to the term itself. See `_Term`.
_KEEP_OFFSETS = set(
    "broadcast_in_dim convert_element_type div integer_pow mul neg pow reshape rsqrt slice sqrt "
    "square squeeze".split()
)
_LOOK_UPS = {"dynamic_slice", "gather"}
_SMOOTH = ("hypot", "sinc")  # These functions of JAX's are smooth: their inner switches cancel.
_RAMPS = ("relu", "relu6")  # These have a custom derivative, which hides a plain kink inside.

# This is empirical. The jumps of a longer argmax are not located, as that costs its length squared.
_MAX_ARGMAX_ENTRIES = 32


class Kind(enum.Enum):
    """A feature's kind says how the function changes there."""

    JUMP = enum.auto()  # The value jumps, as with sign, floor or a comparison.
    KINK = enum.auto()  # The slope jumps, as with abs, min or max.
    THIN = enum.auto()  # It changes smoothly within about one unit of the level, as tanh(x/w) does.


class Feature(NamedTuple):
    """A feature is a place where a function changes suddenly, with the level that marks it."""

    kind: Kind
    level: Level
    may_index: bool = False  # Whether it may pick from a table, any entry of which can stand out.


class _Term(NamedTuple):
    """A term is a value in the trace, with what is known of how it was computed.

    Attributes:
        array: The value itself.
        varies: Whether it depends on the function's argument.
        is_exponential: Whether it is a multiple of exp(u), whose size says nothing of a distance.
        offset: K, if the value is K + V and only V varies. If the sum has since been scaled or
            raised to a power, this is K after the same operations.
        is_sum: Whether the last operation was an addition or a subtraction.
    """

    array: Any
    varies: bool
    is_exponential: bool = False
    offset: Any = None
    is_sum: bool = False


def features(function: Callable[[Any], Any], argument: Any, kinds: set[Kind]) -> list[Feature]:
    """List the features of these kinds that the function has as its argument varies."""
    found: list[Feature] = []

    def collect(feature: Feature, results: list[Any]) -> list[Any]:
        found.append(feature)
        return results

    look_ups: list[Operation] = []
    _intercepted(function, kinds, collect, look_ups.append)(argument)
    return [each._replace(may_index=each.level.repeats and bool(look_ups)) for each in found]


def with_level_at(
    function: Callable[[Any], Any], kinds: set[Kind], index: Any, value: Any
) -> Callable[[Any], Any]:
    """Return a copy of the function in which one entry of one level is set to `value`.

    `index` counts through the entries of all the levels that `features` lists, in order. An index
    of −1 sets none of them.
    """

    def with_level_set(argument: Any) -> Any:
        first = 0

        def set_level(feature: Feature, results: list[Any]) -> list[Any]:
            nonlocal first
            level = feature.level
            indices = first + np.arange(level.value.size).reshape(level.value.shape)
            first += level.value.size
            if isinstance(index, int) and not np.any(indices == index):
                return results
            is_chosen = indices == index
            changed = level.results_at(jnp.where(is_chosen, value, level.value))
            if any(jnp.shape(old) != indices.shape for old in results):
                is_chosen = is_chosen.any()
            return [
                old if new is None else jnp.where(is_chosen, new, old)
                for old, new in zip(results, changed, strict=True)
            ]

        return _intercepted(function, kinds, set_level)(argument)

    return with_level_set


def _intercepted(
    function: Callable[[Any], Any],
    kinds: set[Kind],
    on_feature: Callable[[Feature, list[Any]], list[Any]],
    on_look_up: Callable[[Operation], object] = lambda operation: None,
) -> Callable[[Any], Any]:
    """Return a copy of the function that calls `on_feature` at each operation with a feature.

    That gets the feature and the operation's results, and returns the results to go on with.
    `on_look_up` is told of each look-up in a table whose index varies.
    """

    def visit(trace: Trace, inputs: list[_Term]) -> list[_Term]:
        return walk(trace, inputs, apply, lambda constant, aval: _Term(constant, False), _SMOOTH)

    def apply(operation: Operation, operands: list[_Term]) -> list[_Term]:
        varies = any(each.varies for each in operands)
        if varies and operation.primitive.name == "cond":
            branches = [visit(branch, operands[1:]) for branch in inside(operation)]
            choose = functools.partial(jax.lax.select_n, operands[0].array)
            options = zip(*branches, strict=True)
            return [_Term(choose(*(term.array for term in each)), True) for each in options]
        if varies and has_own_derivative(operation) and name_of(operation) in _RAMPS:
            return visit(next(inside(operation)), operands)
        if operation.primitive.name in _LOOK_UPS and any(each.varies for each in operands[1:]):
            on_look_up(operation)
        results = perform(operation, [operand.array for operand in operands])
        if any(each.varies and levels.is_real(each.array) for each in operands):
            for feature in _features_of(operation, operands, results):
                if feature.kind in kinds:
                    results = on_feature(feature, results)
        if not varies:
            return [_Term(result, False) for result in results]
        return [_varying_term(operation, operands, result) for result in results]

    def run(trace: Trace, inputs: list[Any]) -> list[Any]:
        return [term.array for term in visit(trace, [_Term(each, True) for each in inputs])]

    return rewritten(function, run)


def _features_of(operation: Operation, operands: list[_Term], results: list[Any]) -> list[Feature]:
    """List the features of one operation, of every kind."""
    plain = [Value(each.array, each.varies) for each in operands]
    jumps = _of_argmax(operation, operands[0].array) or levels.of_jump(operation, plain, results)
    return [
        *(Feature(Kind.JUMP, level) for level in jumps),
        *(Feature(Kind.KINK, level) for level in levels.of_kink(operation, plain, results)),
        *(Feature(Kind.THIN, level) for level in _of_thin(operation, operands)),
    ]


def _of_argmax(operation: Operation, values: Array) -> list[Level]:
    """Return the level of a vector's argmax or argmin: each entry's lead over all before it."""
    sign = {"argmax": 1, "argmin": -1}.get(operation.primitive.name)
    if not (sign and jnp.ndim(values) == 1 and 1 < len(values) <= _MAX_ARGMAX_ENTRIES):
        return []
    is_before = np.tri(len(values), k=-1, dtype=bool)[1:]
    best = jnp.where(is_before, sign * values, -jnp.inf).max(axis=1)

    def results_at(leads: Array) -> list[Any]:
        return perform(operation, [jnp.concatenate([values[:1], sign * (best + leads)])])

    return [Level(sign * values[1:] - best, False, results_at)]


def _of_thin(operation: Operation, operands: list[_Term]) -> list[Level]:
    """Return the level of a smooth operation that can make a thin feature, if this is one."""
    name, arrays = operation.primitive.name, [each.array for each in operands]
    term = operands[1] if name == "div" else operands[0]
    if term.is_exponential:
        return []

    def results_with(replacement: Array) -> list[Any]:
        changed = [arrays[0], replacement] if name == "div" else [replacement, *arrays[1:]]
        return perform(operation, changed)

    if name in _BEND_NEAR_ZERO:
        return [Level(term.array, False, results_with)]
    if has_own_derivative(operation) and name_of(operation) == "logaddexp":  # As in softplus.
        return [Level(arrays[0] - arrays[1], False, lambda level: results_with(arrays[1] + level))]
    divides = name in ("div", "pow", "rsqrt") or (
        name == "integer_pow" and operation.params["y"] < 0
    )
    if divides and term.offset is not None and levels.is_real(term.array):
        # 1/(K + V) changes its shape where V is about K.
        quotient = term.array / term.offset - 1
        return [Level(quotient, False, lambda level: results_with(term.offset * (1 + level)))]
    return []


def _varying_term(operation: Operation, operands: list[_Term], result: Any) -> _Term:
    """Return an operation's result, with what follows from how its operands were made."""
    name = operation.primitive.name
    is_exponential = name in _EXPONENTIAL or any(each.is_exponential for each in operands)
    if name in ("add", "sub", "add_any"):
        # 1 + exp(u) has no offset, as the level u already marks where it changes.
        offset = None if is_exponential else _constant_part(name, operands, result)
        return _Term(result, True, False, offset, is_sum=True)
    parts = [each.offset if each.varies else each.array for each in operands]
    if name not in _KEEP_OFFSETS or any(part is None for part in parts):
        return _Term(result, True, is_exponential)
    return _Term(result, True, is_exponential, perform(operation, parts)[0])


def _constant_part(name: str, operands: list[_Term], result: Any) -> Any:
    """Return the part of a sum or a difference that does not vary, or None if it has none."""
    one, other = (
        (each.offset if each.is_sum else None) if each.varies else each.array for each in operands
    )
    if (one is None and other is None) or not levels.is_real(result):
        return None
    one, other = (0.0 if part is None else part for part in (one, other))
    return jnp.full_like(result, one - other if name == "sub" else one + other)
