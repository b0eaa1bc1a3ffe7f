"""Terms of one form, such as those of a Fourier series, gathered into one term on arrays.

The time and memory that XLA needs grow faster than the number of operations. A series costs as
many as one of its terms.
"""

import collections
from typing import NamedTuple

from pnsde_core.language.expressions import (
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
    children,
    mapped,
)

_FEWEST_TERMS = 8


class Series(NamedTuple):
    term: Expression
    columns: dict[str, tuple[Expression, ...]]  # What each placeholder in `term` stands for.
    signs: list[float]


def gathered(node: Sum) -> tuple[tuple[Operand, ...], list[Series]]:
    """The terms that stand alone, and the series that the others make."""
    if len(node.operands) < _FEWEST_TERMS:
        return node.operands, []
    forms = [_form(term) for _, term in node.operands]
    alike = collections.defaultdict(list)
    for (form, leaves), (sign, _) in zip(forms, node.operands, strict=True):
        alike[form].append((-1.0 if sign == "-" else 1.0, leaves))
    long = {form: rows for form, rows in alike.items() if len(rows) >= _FEWEST_TERMS}
    alone = tuple(
        op for op, (form, _) in zip(node.operands, forms, strict=True) if form not in long
    )
    return alone, [_series(form, rows) for form, rows in long.items()]


def operations(node: Expression) -> int:
    """How many arithmetic operations and function calls are compiled for an expression."""
    if isinstance(node, Sum):
        alone, series = gathered(node)
        parts = [*(term for _, term in alone), *(each.term for each in series)]
        inner = [leaf for each in series for leaves in each.columns.values() for leaf in leaves]
        return len(parts) - 1 + len(series) + sum(map(operations, parts + inner))
    own = len(node.operands) - 1 if isinstance(node, Product) else isinstance(node, Call | Power)
    return own + sum(map(operations, children(node)))


def _form(term: Expression) -> tuple[Expression, list[Expression]]:
    """The term with a placeholder for each name and number, and what these replaced."""
    leaves: list[Expression] = []

    def blanked(node: Expression) -> Expression:
        match node:
            case Name() | Number():
                leaves.append(node)
                return Name(node.at, f"#{len(leaves) - 1}")
            case Power(exponent=Number() | Sum(operands=((_, Number()),))):
                # A whole power stays a product, which has a slope at 0 and for a negative base.
                return Power(node.at, blanked(node.base), node.exponent)
            case Sum() if len(node.operands) >= _FEWEST_TERMS:
                leaves.append(node)  # A series of its own, which must be summed first.
                return Name(node.at, f"#{len(leaves) - 1}")
        return mapped(node, blanked)

    return blanked(term), leaves


def _series(form: Expression, rows: list[tuple[float, list[Expression]]]) -> Series:
    columns = zip(*(leaves for _, leaves in rows), strict=True)
    return Series(form, {f"#{i}": leaves for i, leaves in enumerate(columns)}, [s for s, _ in rows])
