"""This module defines the expression tree, which holds a typed model's arithmetic as plain data.

A model's text is only ever turned into these nodes, so it can do nothing but arithmetic. Two trees
are equal when they compute the same thing in the same way, wherever they stood in the text.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from pnsde_core.language.errors import Position

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

# This maps each function as it is typed to the name that it has in both NumPy and jax.numpy.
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

# This maps each comparison as it is typed to its name in NumPy.
COMPARISONS = {
    "<": "less",
    ">": "greater",
    **dict.fromkeys(["<=", "≤"], "less_equal"),
    **dict.fromkeys([">=", "≥"], "greater_equal"),
}
# Only a question has a `Call` of one of these, which is 1 or 0.
RELATIONS = {*COMPARISONS.values(), "equal", "not_equal"}
LOGIC = {"and": "and", "or": "or", "not": "not", "∧": "and", "∨": "or", "¬": "not"}

# A `Call` may also name one of these, which cannot be typed.
APPLY = "apply"  # It calls a function that the model defines, whose name is the first argument.
PARTIAL = "partial"  # It differentiates its first argument with respect to the names that follow.
AT_A_TIME = "at"  # It is a question's x(2.5), with the name and the time as its arguments.
BERNOULLI = "bernoulli"  # It is u/(eᵘ − 1). Each derivative adds an apostrophe to the name.

# This is the name of the `Differential` that an equation is solved for: the dx, x′ or x″.
SOLVED_FOR = "d"


@dataclasses.dataclass(frozen=True)
class Node:
    """A node is one part of a tree. It knows where it stood in the text, for error messages."""

    at: Position = dataclasses.field(compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Number(Node):
    value: float


@dataclasses.dataclass(frozen=True)
class Name(Node):
    text: str


@dataclasses.dataclass(frozen=True)
class Differential(Name):
    """A differential is dt, a noise or `SOLVED_FOR`. It may only multiply a term.

    `text` is its one canonical name, and `typed` is how it was spelled.
    """

    typed: str = dataclasses.field(compare=False)


class Operand(NamedTuple):
    operator: str  # "+" or "-" in a sum, and "*" or "/" in a product.
    value: "Expression"


@dataclasses.dataclass(frozen=True)
class Sum(Node):
    """A sum adds and subtracts its operands. A sum of one operand is a sign, as in −x."""

    operands: tuple[Operand, ...]


@dataclasses.dataclass(frozen=True)
class Product(Node):
    """A product multiplies and divides by its operands. The first operator is always "*"."""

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
    """Yield the node and all the nodes below it, in reading order."""
    waiting = [node]
    while waiting:
        yield (part := waiting.pop())
        waiting += reversed(children(part))


def names_in(node: Expression) -> Iterator[Name]:
    return (part for part in walk(node) if isinstance(part, Name))


def children(node: Expression) -> tuple[Expression, ...]:
    match node:
        case Sum(operands=operands) | Product(operands=operands):
            return tuple(operand.value for operand in operands)
        case Power(base=base, exponent=exponent):
            return base, exponent
        case Call(arguments=arguments):
            return arguments
    return ()


def map_children(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Return the node with `change` applied to each of its children."""
    match node:
        case Sum() | Product():
            operands = [Operand(operator, change(value)) for operator, value in node.operands]
            return type(node)(node.at, tuple(operands))
        case Power():
            return Power(node.at, change(node.base), change(node.exponent))
        case Call():
            return Call(node.at, node.function, tuple(map(change, node.arguments)))
    return node


def map_names(node: Expression, change: Callable[[Name], Expression]) -> Expression:
    """Return the tree with `change` applied to each name in it. Differentials stay as they are."""
    if isinstance(node, Differential):
        return node
    if isinstance(node, Name):
        return change(node)
    return map_children(node, lambda child: map_names(child, change))


def differentials_in(node: Expression) -> list[Differential]:
    return [part for part in walk(node) if isinstance(part, Differential)]


def is_noise(node: Expression) -> bool:
    return isinstance(node, Differential) and node.text not in ("dt", SOLVED_FOR)


def unsigned(node: Expression) -> Expression:
    """Return the node without its leading signs: x for −x."""
    while isinstance(node, Sum) and len(node.operands) == 1:
        node = node.operands[0].value
    return node


def level_of(comparison: str, left: Expression, right: Expression) -> Expression:
    """Return the difference that is positive where a comparison holds: 1 − x for x < 1."""
    larger, smaller = (left, right) if comparison.startswith("greater") else (right, left)
    return Sum(left.at, (Operand("+", larger), Operand("-", smaller)))


def formulas_used_by(
    formulas: Mapping[str, Expression], terms: Iterable[Expression | None]
) -> list[str]:
    """Return the names of the formulas that the terms use, directly or through other formulas.

    Each of `formulas` must come after those that it uses. The result keeps that order.
    """
    wanted = {name.text for term in terms if term is not None for name in names_in(term)}
    for name in reversed(list(formulas)):
        if name in wanted:
            wanted.update(used.text for used in names_in(formulas[name]))
    return [name for name in formulas if name in wanted]


def depth_of(node: Expression) -> int:
    """Return the number of levels in the tree."""
    depth, level = 0, [node]
    while level:
        depth, level = depth + 1, [child for part in level for child in children(part)]
    return depth
