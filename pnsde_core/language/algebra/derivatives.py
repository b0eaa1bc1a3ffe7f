"""This module differentiates expressions symbolically. Throughout, None stands for zero."""

import math
from collections.abc import Callable, Iterable, Sequence

from pnsde_core.language.algebra.evaluation import constant_value
from pnsde_core.language.algebra.expressions import (
    BERNOULLI,
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
)
from pnsde_core.language.errors import START_OF_TEXT

ONE, HALF = Number(START_OF_TEXT, 1.0), Number(START_OF_TEXT, 0.5)


def derivative(node: Expression, of_name: Callable[[Name], Expression | None]) -> Expression | None:
    """Differentiate by the chain rule. `of_name` gives the derivative of each name."""
    match node:
        case Number():
            return None
        case Name():
            return of_name(node)
        case Sum(operands=operands):
            return sum_of((sign, derivative(term, of_name)) for sign, term in operands)
        case Product(operands=operands):
            return _product_rule(operands, of_name)
        case Power(base=base, exponent=exponent):
            constant = constant_value(exponent)
            lowered = (
                _minus(exponent, ONE) if constant is None else Number(START_OF_TEXT, constant - 1)
            )
            power = base if lowered == ONE else Power(START_OF_TEXT, base, lowered)
            by_base = product_of(
                exponent, ONE if constant == 1 else power, derivative(base, of_name)
            )
            log = _call("log", base)
            return sum_of(
                [("+", by_base), ("+", product_of(node, log, derivative(exponent, of_name)))]
            )
    partials = _partials(node)
    inner = (derivative(argument, of_name) for argument in node.arguments)
    return sum_of(("+", product_of(slope, d)) for slope, d in zip(partials, inner, strict=True))


def sum_of(terms: Iterable[tuple[str, Expression | None]]) -> Expression | None:
    """Return the sum of (sign, term) pairs, leaving out zeros: −y for ("+", None), ("-", y)."""
    kept = tuple(Operand(sign, term) for sign, term in terms if term is not None)
    if len(kept) == 1 and kept[0].operator == "+":
        return kept[0].value
    return Sum(kept[0].value.at, kept) if kept else None


def product_of(*factors: Expression | None) -> Expression | None:
    """Return the product of the factors, leaving out ones. It is zero if any factor is."""
    kept = [factor for factor in factors if factor is not None]
    return _product([Operand("*", f) for f in kept]) if len(kept) == len(factors) else None


def _product(operands: Sequence[Operand]) -> Expression:
    kept = [operand for operand in operands if operand.value != ONE]
    if not kept or kept[0].operator == "/":
        kept.insert(0, Operand("*", ONE))
    return kept[0].value if len(kept) == 1 else Product(kept[0].value.at, tuple(kept))


def _product_rule(
    operands: Sequence[Operand], of_name: Callable[[Name], Expression | None]
) -> Expression | None:
    """Return the derivative of the product of these operands."""
    if len(operands) == 1:
        operator, factor = operands[0]
        slope = derivative(factor, of_name)
        return slope if operator == "*" else sum_of([("-", product_of(slope, _power(factor, -2)))])
    # The product rule is applied to halves, so that n factors give n log n nodes and not n².
    left, right = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    pairs = ((left, right), (right, left))
    return sum_of(
        ("+", product_of(_product_rule(one, of_name), _product(other))) for one, other in pairs
    )


def _partials(call: Call) -> list[Expression | None]:
    """Return the called function's partial derivative in each of its arguments."""
    x, y = call.arguments[0], call.arguments[-1]
    square = _power(x, 2)
    match call.function:
        case "minimum" | "maximum":
            side = _product([Operand("*", HALF), Operand("*", _call("sign", _minus(x, y)))])
            partials: list[Expression | None] = [_plus(HALF, side), _minus(HALF, side)]
            return partials if call.function == "maximum" else partials[::-1]
        case name if name.startswith(BERNOULLI):
            return [_call(f"{name}'", x)]
        case "arctan2":
            inverse = _power(_plus(square, _power(y, 2)), -1)
            return [product_of(y, inverse), sum_of([("-", product_of(x, inverse))])]
    return [
        {
            "sin": _call("cos", x),
            "cos": sum_of([("-", _call("sin", x))]),
            "tan": _plus(ONE, _power(call, 2)),
            "sinh": _call("cosh", x),
            "cosh": _call("sinh", x),
            "tanh": _minus(ONE, _power(call, 2)),
            "exp": call,
            "log": _power(x, -1),
            "log2": product_of(_power(x, -1), Number(START_OF_TEXT, 1 / math.log(2))),
            "log10": product_of(_power(x, -1), Number(START_OF_TEXT, 1 / math.log(10))),
            "sqrt": product_of(HALF, _power(call, -1)),
            "abs": _call("sign", x),
            "arcsin": _power(_minus(ONE, square), -0.5),
            "arccos": sum_of([("-", _power(_minus(ONE, square), -0.5))]),
            "arctan": _power(_plus(ONE, square), -1),
            "arcsinh": _power(_plus(ONE, square), -0.5),
            "arccosh": _power(_minus(square, ONE), -0.5),
            "arctanh": _power(_minus(ONE, square), -1),
            **dict.fromkeys(("sign", "floor", "ceil")),
        }[call.function]
    ]


def _call(function: str, argument: Expression) -> Expression:
    return Call(argument.at, function, (argument,))


def _power(base: Expression, exponent: float) -> Expression:
    return Power(base.at, base, Number(START_OF_TEXT, float(exponent)))


def _plus(left: Expression, right: Expression) -> Expression:
    return Sum(left.at, (Operand("+", left), Operand("+", right)))


def _minus(left: Expression, right: Expression) -> Expression:
    return Sum(left.at, (Operand("+", left), Operand("-", right)))
