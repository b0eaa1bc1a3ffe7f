"""This module groups terms of the same form, so that each group is computed once on arrays.

The terms of a Fourier series are such a group, and so are the equations of a ring of oscillators.
The time and memory that XLA needs grow faster than the number of operations, and a group takes only
as many operations as one of its terms. The module also counts those operations.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from pnsde_core.language.algebra.expressions import (
    LOGIC,
    RELATIONS,
    Call,
    Expression,
    Name,
    Number,
    Power,
    Product,
    Sum,
    children,
    map_children,
    unsigned,
)

# This is the size of the smallest group. It is empirical: grouping saves compile time, but adds the
# work of gathering the terms into arrays.
_FEWEST_TERMS = 8
_ONE_INSTRUCTION = {
    "sqrt",
    "abs",
    "sign",
    "floor",
    "ceil",
    "minimum",
    "maximum",
    *RELATIONS,
    *LOGIC,
}


class LikeTerms(NamedTuple):
    """Like terms differ only in their names and numbers, as 2 sin(x) and 3 sin(y) do."""

    places: list[int]  # The indices of these terms among all that were given.
    form: Expression  # The form that they share, with placeholders: #0 sin(#1).
    columns: dict[str, tuple[Expression, ...]]  # What each placeholder stands for in each term.


def group_like_terms(
    terms: Sequence[Expression | None],
) -> tuple[dict[int, Expression], list[LikeTerms]]:
    """Return the terms that stand alone, by their index, and the groups that the others make."""
    alone = {place: term for place, term in enumerate(terms) if term is not None}
    if len(alone) < _FEWEST_TERMS:
        return alone, []
    alike: dict[Expression, dict[int, list[Expression]]] = collections.defaultdict(dict)
    for place, term in alone.items():
        form, leaves = _form(term)
        alike[form][place] = leaves
    groups = []
    for form, rows in alike.items():
        if len(rows) >= _FEWEST_TERMS:
            columns = enumerate(zip(*rows.values(), strict=True))
            groups.append(LikeTerms(list(rows), form, {f"#{i}": leaves for i, leaves in columns}))
            alone = {place: term for place, term in alone.items() if place not in rows}
    return alone, groups


def operations(terms: Sequence[Expression | None]) -> int:
    """Count the arithmetic operations and function calls that are compiled for these terms."""
    return sum(map(_operations, _compiled_parts(terms)))


def is_costly(node: Expression) -> bool:
    """Return whether the node compiles to a long approximation, as sin(x) and xʸ do."""
    if isinstance(node, Power):
        exponent = unsigned(node.exponent)
        return not (isinstance(exponent, Number) and (2 * exponent.value).is_integer())
    return isinstance(node, Call) and node.function not in _ONE_INSTRUCTION


def costly_calls(terms: Sequence[Expression | None]) -> int:
    """Count the costly nodes that are compiled for these terms."""
    return sum(is_costly(part) + costly_calls(children(part)) for part in _compiled_parts(terms))


def _compiled_parts(terms: Sequence[Expression | None]) -> list[Expression]:
    """Return the lone terms, each group's form, and what the placeholders stand for."""
    alone, groups = group_like_terms(terms)
    leaves = {leaf for group in groups for column in group.columns.values() for leaf in column}
    return [*alone.values(), *(group.form for group in groups), *leaves]


def _operations(node: Expression) -> int:
    """Count the operations that are compiled for one expression."""
    match node:
        case Sum():
            alone, groups = group_like_terms(children(node))
            # A group is multiplied by its signs and summed, before it is added to the rest.
            return len(alone) + 2 * len(groups) - 1 + operations(children(node))
        case Product():
            return len(node.operands) - 1 + sum(map(_operations, children(node)))
        case Call() | Power():
            return 1 + sum(map(_operations, children(node)))
    return 0


def _form(term: Expression) -> tuple[Expression, list[Expression]]:
    """Return the term with a placeholder for each name and number, and the nodes so replaced."""
    leaves: list[Expression] = []

    def with_placeholders(node: Expression) -> Expression:
        match node:
            case Power(exponent=Number() | Sum(operands=((_, Number()),))):
                # A whole power stays a product, which has a slope at 0 and for a negative base.
                return Power(node.at, with_placeholders(node.base), node.exponent)
        # A long sum may hold a group of its own, which must be summed first.
        is_long_sum = isinstance(node, Sum) and len(node.operands) >= _FEWEST_TERMS
        if is_long_sum or isinstance(node, Name | Number):
            leaves.append(node)
            return Name(node.at, f"#{len(leaves) - 1}")
        return map_children(node, with_placeholders)

    return with_placeholders(term), leaves
