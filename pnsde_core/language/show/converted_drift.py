"""The term that turns a drift from one calculus into the other, tidied by SymPy for the eye.

Only sums, products and small powers reach SymPy, with numbers as floats, so that a stranger's model
cannot set it a hard problem.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from pnsde_core.language.algebra.evaluation import constant_value
from pnsde_core.language.algebra.expressions import (
    Call,
    Expression,
    Name,
    Number,
    Power,
    Product,
    Sum,
    children,
    names_in,
)
from pnsde_core.language.show.symbols import name_latex

_MAX_NODES = 400
_MAX_TERMS = 64


class TooLong(Exception):
    """The term is too long to be worth showing."""


def tidied(
    term: Expression, derived: Mapping[str, Expression], opaque: Callable[[Expression], str]
) -> Any:
    """`derived` has the formulas to write out, and `opaque` typesets what is kept as it is."""
    seen = 0

    def convert(node: Expression) -> tuple[Any, int]:
        """The SymPy tree, and a bound on its number of terms once expanded."""
        nonlocal seen
        if (seen := seen + 1) > _MAX_NODES:
            raise TooLong
        match node:
            case Number(value=value):
                return sympy.Float(value), 1
            case Name(text=text) if text in derived:
                return convert(derived[text])
            case Name(text=text):
                return sympy.Symbol(name_latex(text)), 1
            case Sum(operands=operands) | Product(operands=operands):
                trees, sizes = zip(*map(convert, children(node)), strict=True)
                signs = (operator for operator, _ in operands)
                parts = [
                    -p if s == "-" else 1 / p if s == "/" else p
                    for s, p in zip(signs, trees, strict=True)
                ]
                size = sum(sizes) if isinstance(node, Sum) else math.prod(sizes)
                if size > _MAX_TERMS:
                    raise TooLong
                return (sympy.Add if isinstance(node, Sum) else sympy.Mul)(*parts), size
            case Call(function="sqrt", arguments=(radicand,)):
                tree, size = convert(radicand)
                return sympy.sqrt(tree), size
            case Power(base=base, exponent=exponent) if _is_small(
                power := constant_value(exponent)
            ):
                tree, size = convert(base)
                return tree ** sympy.Rational(power), size
        if any(name.text in derived for name in names_in(node)):
            raise TooLong
        return sympy.Symbol(f"{{{opaque(node)}}}"), 1

    try:
        expanded = sympy.expand(convert(term)[0], multinomial=False)
    except (ZeroDivisionError, RecursionError):
        raise TooLong from None
    return expanded.xreplace({number: _plain(number) for number in expanded.atoms(sympy.Float)})


def _is_small(power: float | None) -> bool:
    return power is not None and abs(power) <= 8 and (4 * power).is_integer()


def _plain(number: Any) -> Any:
    """½ for 0.5, and 0.08 for 0.08000000000000002."""
    value = float(number)
    simple = 0 < abs(value) < 100 and (8 * value).is_integer()
    return sympy.Rational(value) if simple else sympy.Float(number, 6)
