"""This module tidies, for display, the term that converts a drift to the other calculus.

SymPy multiplies it out and collects like terms. Only sums, products and small powers reach SymPy,
with numbers as floats, so that a stranger's model cannot set it a hard problem.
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

# These limits are empirical. They trade how many models have the term written out against SymPy's
# time, and against the length of what is shown.
_MAX_NODES = 400
_MAX_TERMS = 64
_MAX_POWER = 8

# A multiple of ⅛ below this size is shown as a fraction, and any other number to these digits.
_MAX_FRACTION = 100
_DIGITS = 6


class TooLong(Exception):
    """The term is too long to be worth showing."""


def tidied(
    term: Expression, derived: Mapping[str, Expression], opaque: Callable[[Expression], str]
) -> Any:
    """Return the term as a tidied SymPy expression, or raise `TooLong`.

    `derived` has the formulas to write out. `opaque` typesets a part that is kept as it is, such as
    sin(x), which SymPy then takes for a symbol.
    """
    visited = 0

    def convert(node: Expression) -> tuple[Any, int]:
        """Return the SymPy tree, and a bound on its number of terms once it is expanded."""
        nonlocal visited
        if (visited := visited + 1) > _MAX_NODES:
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
                    -tree if sign == "-" else 1 / tree if sign == "/" else tree
                    for sign, tree in zip(signs, trees, strict=True)
                ]
                size = sum(sizes) if isinstance(node, Sum) else math.prod(sizes)
                if size > _MAX_TERMS:
                    raise TooLong
                return (sympy.Add if isinstance(node, Sum) else sympy.Mul)(*parts), size
            case Call(function="sqrt", arguments=(radicand,)):
                tree, size = convert(radicand)
                return sympy.sqrt(tree), size
            case Power(base=base, exponent=exponent) if _is_simple_power(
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
    return expanded.xreplace({number: _readable(number) for number in expanded.atoms(sympy.Float)})


def _is_simple_power(power: float | None) -> bool:
    """Return whether an exponent is a constant multiple of ¼ that SymPy may work with."""
    return power is not None and abs(power) <= _MAX_POWER and (4 * power).is_integer()


def _readable(number: Any) -> Any:
    """Return a number as a person writes it: ½ for 0.5, and 0.08 for 0.08000000000000002."""
    value = float(number)
    simple = 0 < abs(value) < _MAX_FRACTION and (8 * value).is_integer()
    return sympy.Rational(value) if simple else sympy.Float(number, _DIGITS)
