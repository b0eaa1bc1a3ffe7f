"""Terms of one form, gathered into one term on arrays: a Fourier series, or a ring's equations.

The time and memory that XLA needs grow faster than the number of operations. A series costs as
many as one of its terms.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from pnsde_core.language.algebra.expressions import (
    Call,
    Expression,
    Name,
    Number,
    Power,
    Product,
    Sum,
    children,
    mapped,
    unsigned,
)

_FEWEST_TERMS = 8
_ONE_INSTRUCTION = {"sqrt", "abs", "sign", "floor", "ceil", "minimum", "maximum"}


class Series(NamedTuple):
    places: list[int]  # Of its terms, among all.
    form: Expression
    columns: dict[str, tuple[Expression, ...]]  # What each placeholder in `form` stands for.


def gathered(terms: Sequence[Expression | None]) -> tuple[dict[int, Expression], list[Series]]:
    """The terms that stand alone, by their place, and the series that the others make."""
    alone = {place: term for place, term in enumerate(terms) if term is not None}
    if len(alone) < _FEWEST_TERMS:
        return alone, []
    alike: dict[Expression, dict[int, list[Expression]]] = collections.defaultdict(dict)
    for place, term in alone.items():
        form, leaves = _form(term)
        alike[form][place] = leaves
    series = []
    for form, rows in alike.items():
        if len(rows) >= _FEWEST_TERMS:
            columns = enumerate(zip(*rows.values(), strict=True))
            series.append(Series(list(rows), form, {f"#{i}": leaves for i, leaves in columns}))
            alone = {place: term for place, term in alone.items() if place not in rows}
    return alone, series


def operations(terms: Sequence[Expression | None]) -> int:
    """How many arithmetic operations and function calls are compiled for these terms."""
    alone, series = gathered(terms)
    inner = {leaf for each in series for leaves in each.columns.values() for leaf in leaves}
    return sum(map(_operations, [*alone.values(), *(each.form for each in series), *inner]))


def is_costly(node: Expression) -> bool:
    """Whether it is a function that compiles to a long approximation, as sin and xʸ do."""
    if isinstance(node, Power):
        exponent = unsigned(node.exponent)
        return not (isinstance(exponent, Number) and (2 * exponent.value).is_integer())
    return isinstance(node, Call) and node.function not in _ONE_INSTRUCTION


def costly_calls(terms: Sequence[Expression | None]) -> int:
    """How many of those are compiled for these terms."""
    alone, series = gathered(terms)
    inner = {leaf for each in series for leaves in each.columns.values() for leaf in leaves}
    parts = [*alone.values(), *(each.form for each in series), *inner]
    return sum(is_costly(part) + costly_calls(children(part)) for part in parts)


def _operations(node: Expression) -> int:
    if isinstance(node, Sum):
        alone, series = gathered(children(node))
        return len(alone) + 2 * len(series) - 1 + operations(children(node))
    own = len(node.operands) - 1 if isinstance(node, Product) else isinstance(node, Call | Power)
    return own + sum(map(_operations, children(node)))


def _form(term: Expression) -> tuple[Expression, list[Expression]]:
    """The term with a placeholder for each name and number, and what these replaced."""
    leaves: list[Expression] = []

    def blanked(node: Expression) -> Expression:
        match node:
            case Power(exponent=Number() | Sum(operands=((_, Number()),))):
                # A whole power stays a product, which has a slope at 0 and for a negative base.
                return Power(node.at, blanked(node.base), node.exponent)
        # A long sum may be a series of its own, which must be summed first.
        long = isinstance(node, Sum) and len(node.operands) >= _FEWEST_TERMS
        if long or isinstance(node, Name | Number):
            leaves.append(node)
            return Name(node.at, f"#{len(leaves) - 1}")
        return mapped(node, blanked)

    return blanked(term), leaves
