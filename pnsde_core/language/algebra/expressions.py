"""The arithmetic of typed models, as a tree of plain data.

Model text is only ever turned into these nodes, so it can do nothing but arithmetic. Two trees are
equal when they compute the same thing in the same way, wherever they stood in the text.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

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
APPLY = "apply"  # Calls a function of the model's own, whose name is the first argument.
PARTIAL = "partial"  # Differentiates its first argument in the names that follow.
BERNOULLI = "bernoulli"  # u/(eᵘ − 1). Each derivative of it adds an apostrophe.
LEAD = "d"
BINARY_FUNCTIONS = {"minimum", "maximum", "arctan2"}


@dataclasses.dataclass(frozen=True)
class Node:
    at: Position = dataclasses.field(compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Number(Node):
    value: float


@dataclasses.dataclass(frozen=True)
class Name(Node):
    text: str


@dataclasses.dataclass(frozen=True)
class Differential(Name):
    """dt, a noise, or LEAD: what an equation is solved for. Each may only multiply a term."""

    typed: str = dataclasses.field(compare=False)


class Operand(NamedTuple):
    operator: str  # "+" or "-" in a sum, and "*" or "/" in a product.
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


def mapped(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """The node with `change` applied to each of its children."""
    match node:
        case Sum() | Product():
            operands = [Operand(operator, change(value)) for operator, value in node.operands]
            return type(node)(node.at, tuple(operands))
        case Power():
            return Power(node.at, change(node.base), change(node.exponent))
        case Call():
            return Call(node.at, node.function, tuple(map(change, node.arguments)))
    return node


def rename(node: Expression, new_text: Callable[[Name], str]) -> Expression:
    if isinstance(node, Differential):
        return node
    if isinstance(node, Name):
        return Name(node.at, new_text(node))
    return mapped(node, functools.partial(rename, new_text=new_text))


def differentials_in(node: Expression) -> list[Differential]:
    return [part for part in walk(node) if isinstance(part, Differential)]


def is_noise(node: Expression) -> bool:
    return isinstance(node, Differential) and node.text not in ("dt", LEAD)


def unsigned(node: Expression) -> Expression:
    """x for −x."""
    while isinstance(node, Sum) and len(node.operands) == 1:
        node = node.operands[0].value
    return node


def needed(formulas: Mapping[str, Expression], terms: Iterable[Expression | None]) -> list[str]:
    """The formulas that the terms use in the end. Each formula must follow those that it uses."""
    wanted = {name.text for term in terms if term is not None for name in names_in(term)}
    for name in reversed(list(formulas)):
        if name in wanted:
            wanted.update(used.text for used in names_in(formulas[name]))
    return [name for name in formulas if name in wanted]


def depth_of(node: Expression) -> int:
    depth, level = 0, [node]
    while level:
        depth, level = depth + 1, [child for part in level for child in children(part)]
    return depth
