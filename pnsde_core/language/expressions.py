"""The arithmetic of typed models: a tree of plain data, and its value.

Model text is only ever turned into these nodes, so it can do nothing but arithmetic. Two trees are
equal when they compute the same thing in the same way, wherever they stood in the text.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pnsde_core.language.errors import Position

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

# Each function as typed, and its name in both NumPy and jax.numpy.
FUNCTIONS = {
    **{name: name for name in "sin cos tan sinh cosh tanh exp log log2 log10".split()},
    **{name: name for name in "sqrt abs sign floor ceil".split()},
    **{
        prefix + name: "arc" + name
        for prefix in ("a", "arc")
        for name in "sin cos tan sinh cosh tanh".split()
    },
    "ln": "log",
    "sgn": "sign",
    "min": "minimum",
    "max": "maximum",
    "atan2": "arctan2",
}
BINARY_FUNCTIONS = {"minimum", "maximum", "arctan2"}

_LARGEST_UNROLLED_POWER = 64


@dataclasses.dataclass(frozen=True)
class Node:
    at: Position = dataclasses.field(compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Number(Node):
    value: float


@dataclasses.dataclass(frozen=True)
class Name(Node):
    text: str


class Operand(NamedTuple):
    # "+" or "-" in a sum. "*" or "/" in a product, or "(" for the product a(b).
    operator: str
    value: "Expression"


@dataclasses.dataclass(frozen=True)
class Sum(Node):
    operands: tuple[Operand, ...]


@dataclasses.dataclass(frozen=True)
class Product(Node):
    operands: tuple[Operand, ...]


@dataclasses.dataclass(frozen=True)
class Power(Node):
    base: "Expression"
    exponent: "Expression"


@dataclasses.dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = Number | Name | Sum | Product | Power | Call


def walk(node: Expression) -> Iterator[Expression]:
    """The node and all below it, in reading order."""
    yield node
    match node:
        case Sum(operands=operands) | Product(operands=operands):
            for operand in operands:
                yield from walk(operand.value)
        case Power(base=base, exponent=exponent):
            yield from walk(base)
            yield from walk(exponent)
        case Call(arguments=arguments):
            for argument in arguments:
                yield from walk(argument)


def names_in(node: Expression) -> Iterator[Name]:
    return (part for part in walk(node) if isinstance(part, Name))


def rename(node: Expression, new_text: Callable[[Name], str]) -> Expression:
    match node:
        case Name():
            return Name(node.at, new_text(node))
        case Sum() | Product():
            operands = (Operand(op, rename(value, new_text)) for op, value in node.operands)
            return type(node)(node.at, tuple(operands))
        case Power():
            return Power(node.at, rename(node.base, new_text), rename(node.exponent, new_text))
        case Call():
            return Call(node.at, node.function, tuple(rename(a, new_text) for a in node.arguments))
    return node


def constant_value(node: Expression) -> float | None:
    """The value of an expression made of numbers alone, or None if it has a name in it."""
    if any(names_in(node)):
        return None
    with np.errstate(all="ignore"):
        return float(value_of(node, {}, np))


def value_of(node: Expression, values: Mapping[str, Any], xp: ModuleType) -> Any:
    """Evaluate with `xp`, which is numpy or jax.numpy."""
    match node:
        case Number(value=value):
            return np.float64(value)
        case Name(text=text):
            return values[text] if text in values else np.float64(CONSTANTS[text])
        case Sum() | Product():
            (first_operator, first), *rest = node.operands
            total = value_of(first, values, xp)
            total = -total if first_operator == "-" else total
            for operator, operand in rest:
                total = _combine(operator, total, value_of(operand, values, xp))
            return total
        case Power():
            return _power(node, values, xp)
        case Call(function="sqrt", arguments=(radicand,)) if _is_sum_of_squares(radicand):
            return _norm(xp.sqrt, value_of(radicand, values, xp), xp)
    return getattr(xp, node.function)(*(value_of(a, values, xp) for a in node.arguments))


def _combine(operator: str, left: Any, right: Any) -> Any:
    if operator == "+":
        return left + right
    if operator == "-":
        return left - right
    return left / right if operator == "/" else left * right


def _power(node: Power, values: Mapping[str, Any], xp: ModuleType) -> Any:
    base = value_of(node.base, values, xp)
    exponent = value_of(node.exponent, values, xp)
    if not isinstance(exponent, float):
        return xp.power(base, exponent)
    if exponent.is_integer() and abs(exponent) <= _LARGEST_UNROLLED_POWER:
        return base ** int(exponent)
    if exponent >= 0.5 and _is_sum_of_squares(node.base):
        return _norm(lambda squares: squares**exponent, base, xp)
    return xp.power(base, exponent)


def _is_sum_of_squares(node: Expression) -> bool:
    match node:
        case Sum(operands=operands):
            return all(op == "+" and _is_sum_of_squares(term) for op, term in operands)
        case Power(exponent=Number(value=value)):
            return value > 0 and value % 2 == 0
        case Product(operands=(Operand(value=left), Operand("*", right))):
            return left == right
    return False


def _norm(root: Callable[[Any], Any], squares: Any, xp: ModuleType) -> Any:
    """The root of a sum of squares, with slope 0 at the origin, where the chain rule gives 0/0."""
    at_origin = squares == 0
    return xp.where(at_origin, 0.0, root(xp.where(at_origin, 1.0, squares)))
