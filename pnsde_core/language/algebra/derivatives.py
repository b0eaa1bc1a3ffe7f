"""Derivatives of expressions, as expressions. None stands for zero."""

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
from pnsde_core.language.errors import Position

_AT = Position(1, 1)
ONE, HALF = Number(_AT, 1.0), Number(_AT, 0.5)


def derivative(node: Expression, of_name: Callable[[Name], Expression | None]) -> Expression | None:
    """By the chain rule, given the derivative of each name."""
    match node:
        case Number():
            return None
        case Name():
            return of_name(node)
        case Sum(operands=operands):
            return total((sign, derivative(term, of_name)) for sign, term in operands)
        case Product(operands=operands):
            return _of_product(operands, of_name)
        case Power(base=base, exponent=exponent):
            known = constant_value(exponent)
            lower = _minus(exponent, ONE) if known is None else Number(_AT, known - 1)
            power = base if lower == ONE else Power(_AT, base, lower)
            by_base = times(exponent, ONE if known == 1 else power, derivative(base, of_name))
            log = _call("log", base)
            return total([("+", by_base), ("+", times(node, log, derivative(exponent, of_name)))])
    slopes = _slopes(node)
    inner = (derivative(argument, of_name) for argument in node.arguments)
    return total(("+", times(slope, d)) for slope, d in zip(slopes, inner, strict=True))


def total(terms: Iterable[tuple[str, Expression | None]]) -> Expression | None:
    kept = tuple(Operand(sign, term) for sign, term in terms if term is not None)
    if len(kept) == 1 and kept[0].operator == "+":
        return kept[0].value
    return Sum(kept[0].value.at, kept) if kept else None


def times(*factors: Expression | None) -> Expression | None:
    kept = [factor for factor in factors if factor is not None]
    return _product([Operand("*", f) for f in kept]) if len(kept) == len(factors) else None


def _product(operands: Sequence[Operand]) -> Expression:
    kept = [operand for operand in operands if operand.value != ONE]
    if not kept or kept[0].operator == "/":
        kept.insert(0, Operand("*", ONE))
    return kept[0].value if len(kept) == 1 else Product(kept[0].value.at, tuple(kept))


def _of_product(
    operands: Sequence[Operand], of_name: Callable[[Name], Expression | None]
) -> Expression | None:
    if len(operands) == 1:
        operator, factor = operands[0]
        slope = derivative(factor, of_name)
        return slope if operator == "*" else total([("-", times(slope, _power(factor, -2)))])
    # By halves, so that n factors give n log n and not n².
    left, right = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    pairs = ((left, right), (right, left))
    return total(("+", times(_of_product(one, of_name), _product(other))) for one, other in pairs)


def _slopes(call: Call) -> list[Expression | None]:
    """The function's derivative in each of its arguments."""
    x, y = call.arguments[0], call.arguments[-1]
    square = _power(x, 2)
    match call.function:
        case "minimum" | "maximum":
            side = _product([Operand("*", HALF), Operand("*", _call("sign", _minus(x, y)))])
            slopes: list[Expression | None] = [_plus(HALF, side), _minus(HALF, side)]
            return slopes if call.function == "maximum" else slopes[::-1]
        case name if name.startswith(BERNOULLI):
            return [_call(f"{name}'", x)]
        case "arctan2":
            inverse = _power(_plus(square, _power(y, 2)), -1)
            return [times(y, inverse), total([("-", times(x, inverse))])]
    return [
        {
            "sin": _call("cos", x),
            "cos": total([("-", _call("sin", x))]),
            "tan": _plus(ONE, _power(call, 2)),
            "sinh": _call("cosh", x),
            "cosh": _call("sinh", x),
            "tanh": _minus(ONE, _power(call, 2)),
            "exp": call,
            "log": _power(x, -1),
            "log2": times(_power(x, -1), Number(_AT, 1 / math.log(2))),
            "log10": times(_power(x, -1), Number(_AT, 1 / math.log(10))),
            "sqrt": times(HALF, _power(call, -1)),
            "abs": _call("sign", x),
            "arcsin": _power(_minus(ONE, square), -0.5),
            "arccos": total([("-", _power(_minus(ONE, square), -0.5))]),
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
    return Power(base.at, base, Number(_AT, float(exponent)))


def _plus(left: Expression, right: Expression) -> Expression:
    return Sum(left.at, (Operand("+", left), Operand("+", right)))


def _minus(left: Expression, right: Expression) -> Expression:
    return Sum(left.at, (Operand("+", left), Operand("-", right)))
