"""Solve an equation for its differential or derivative: the coefficient of dt and of each noise."""

from pnsde_core.language.algebra.derivatives import ONE, total
from pnsde_core.language.algebra.expressions import (
    LEAD,
    Differential,
    Expression,
    Number,
    Operand,
    Product,
    Sum,
    differentials_in,
)
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.statements import Statement

_NO_DIFFERENTIAL = ""


def coefficients(
    statement: Statement, left: Expression, right: Expression
) -> dict[str, Expression]:
    """By the name of each differential. `left` and `right` are the statement's sides, resolved."""
    parts, moved = _split(right), _split(left)
    factor = moved.pop(LEAD, None)
    if factor is None:
        raise ModelError(statement.left.start, "Write this as dx = … dt + … dW, or as x' = … .")
    for name, term in moved.items():
        parts[name] = total([("+", parts.get(name)), ("-", term)]) or term
    if statement.head.order:
        _refuse_differentials(left, right)
        parts["dt"] = parts.pop(_NO_DIFFERENTIAL, Number(right.at, 0.0))
    elif (stray := parts.pop(_NO_DIFFERENTIAL, None)) and stray != Number(stray.at, 0.0):
        raise ModelError(
            stray.at,
            "This term has no dt or dW. Multiply it by one, or bracket it with the terms that "
            "share one, as in (a - x) dt.",
        )
    return {name: _divided(term, factor) for name, term in parts.items()}


def per_time(side: Expression) -> Expression | None:
    """The ρ of ρ dt; None if the side is no multiple of dt alone."""
    parts = _split(side)
    return parts["dt"] if parts.keys() == {"dt"} else None


def _refuse_differentials(*sides: Expression) -> None:
    for side in sides:
        for used in differentials_in(side):
            typed = used.typed.lstrip("∘ ")
            if used.text != LEAD and typed.startswith("d") and "/" not in typed:
                raise ModelError(
                    used.at,
                    f"{typed} cannot stand in an equation for a derivative. Write x' = f + s xi, "
                    "or dx = f dt + s dW.",
                )


def _divided(term: Expression, factor: Expression) -> Expression:
    if factor == ONE:
        return term
    match factor:
        case Product(operands=(Operand("*", one), Operand("/", divisor))) if one == ONE:
            operands = Operand("*", term), Operand("*", divisor)
        case _:
            operands = Operand("*", term), Operand("/", factor)
    return (
        operands[1].value
        if term == ONE and operands[1].operator == "*"
        else Product(term.at, operands)
    )


def _split(node: Expression) -> dict[str, Expression]:
    found = differentials_in(node)
    if not found:
        return {_NO_DIFFERENTIAL: node}
    match node:
        case Differential(text=text):
            return {text: Number(node.at, 1.0)}
        case Sum():
            return _split_sum(node)
        case Product():
            return _split_product(node)
    raise ModelError(
        found[0].at,
        f"{found[0].typed} stands inside a function or a power, and must enter linearly. It can "
        f"only multiply a term, as in sigma dW, which already has the size √dt."
        + if_white(found[0]),
    )


def _split_sum(node: Sum) -> dict[str, Expression]:
    terms: dict[str, list[Operand]] = {}
    for sign, term in node.operands:
        for differential, coefficient in _split(term).items():
            terms.setdefault(differential, []).append(Operand(sign, coefficient))

    def added(operands: list[Operand]) -> Expression:
        sign, first = operands[0]
        return first if len(operands) == 1 and sign == "+" else Sum(first.at, tuple(operands))

    return {differential: added(operands) for differential, operands in terms.items()}


def _split_product(node: Product) -> dict[str, Expression]:
    holders = [i for i, (_, factor) in enumerate(node.operands) if differentials_in(factor)]
    first, *others = (differentials_in(node.operands[i].value)[0] for i in holders)
    if others:
        raise ModelError(
            others[0].at,
            f"{first.typed} is multiplied or divided by {others[0].typed}, and each must enter "
            f"linearly. A + may be missing, as in a {first.typed} + b {others[0].typed}."
            + (if_white(first) or if_white(others[0])),
        )
    index = holders[0]
    operator, holder = node.operands[index]
    if operator == "/":
        raise ModelError(
            first.at, f"Cannot divide by {first.typed}. Write dx = … dt + … dW.{if_white(first)}"
        )

    def scaled(coefficient: Expression) -> Expression:
        operands = list(node.operands)
        operands[index] = Operand("*", coefficient)
        if coefficient == Number(node.at, 1.0) and (index or operands[1].operator != "/"):
            del operands[index]
        return operands[0].value if len(operands) == 1 else Product(node.at, tuple(operands))

    return {differential: scaled(part) for differential, part in _split(holder).items()}


def if_white(noise: Differential) -> str:
    """The other reading of a ξ or an η that cannot be a noise where it stands."""
    is_white = noise.text.startswith(("dW_ξ", "dW_η")) and not noise.typed.startswith("d")
    return f" {noise.typed} is white noise, unless you define it." * is_white
