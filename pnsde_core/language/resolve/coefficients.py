"""This module finds what multiplies dt and each noise, once an equation is solved for its dx.

For example, dS/S = r dt + σ dW gives {"dt": r S, "dW": σ S}.
"""

from pnsde_core.language.algebra.derivatives import ONE, sum_of
from pnsde_core.language.algebra.expressions import (
    SOLVED_FOR,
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

_NO_DIFFERENTIAL = ""  # This is the key of the terms that no differential multiplies.


def coefficients(
    statement: Statement, left: Expression, right: Expression
) -> dict[str, Expression]:
    """Return the coefficient of dt and of each noise, by the differential's name.

    `left` and `right` are the statement's sides, resolved. x' = f + s xi is read as dx = f dt + s
    dW.
    """
    parts, left_parts = _split(right), _split(left)
    factor = left_parts.pop(SOLVED_FOR, None)
    if factor is None:
        raise ModelError(statement.left.start, "Write this as dx = … dt + … dW, or as x' = … .")
    for name, term in left_parts.items():
        parts[name] = sum_of([("+", parts.get(name)), ("-", term)]) or term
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
    """Return the ρ of ρ dt, or None if the side is no multiple of dt alone."""
    parts = _split(side)
    return parts["dt"] if parts.keys() == {"dt"} else None


def _refuse_differentials(*sides: Expression) -> None:
    """Raise for a dt or dW in an equation for a derivative. ξ and dW/dt may stand there."""
    for side in sides:
        for used in differentials_in(side):
            typed = used.typed.lstrip("∘ ")
            if used.text != SOLVED_FOR and typed.startswith("d") and "/" not in typed:
                raise ModelError(
                    used.at,
                    f"{typed} cannot stand in an equation for a derivative. Write x' = f + s xi, "
                    "or dx = f dt + s dW.",
                )


def _divided(term: Expression, factor: Expression) -> Expression:
    """Return term/factor, tidied for display: dividing by 1/S multiplies by S."""
    if factor == ONE:
        return term
    match factor:
        case Product(operands=(Operand("*", one), Operand("/", divisor))) if one == ONE:
            operands = Operand("*", term), Operand("*", divisor)
        case _:
            operands = Operand("*", term), Operand("/", factor)
    if term == ONE and operands[1].operator == "*":
        return operands[1].value
    return Product(term.at, operands)


def _split(node: Expression) -> dict[str, Expression]:
    """Return the coefficient of each differential in the node, or raise unless it is linear."""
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
        + white_noise_hint(found[0]),
    )


def _split_sum(node: Sum) -> dict[str, Expression]:
    terms: dict[str, list[Operand]] = {}
    for sign, term in node.operands:
        for differential, coefficient in _split(term).items():
            terms.setdefault(differential, []).append(Operand(sign, coefficient))
    return {name: total for name, operands in terms.items() if (total := sum_of(operands))}


def _split_product(node: Product) -> dict[str, Expression]:
    """Split the one factor that holds differentials, and scale its parts by the others."""
    with_differentials = [
        i for i, (_, factor) in enumerate(node.operands) if differentials_in(factor)
    ]
    first, *others = (differentials_in(node.operands[i].value)[0] for i in with_differentials)
    if others:
        raise ModelError(
            others[0].at,
            f"{first.typed} is multiplied or divided by {others[0].typed}, and each must enter "
            f"linearly. A + may be missing, as in a {first.typed} + b {others[0].typed}."
            + (white_noise_hint(first) or white_noise_hint(others[0])),
        )
    index = with_differentials[0]
    operator, linear_factor = node.operands[index]
    if operator == "/":
        raise ModelError(
            first.at,
            f"Cannot divide by {first.typed}. Write dx = … dt + … dW.{white_noise_hint(first)}",
        )

    def scaled(coefficient: Expression) -> Expression:
        operands = list(node.operands)
        operands[index] = Operand("*", coefficient)
        if coefficient == Number(node.at, 1.0) and (index or operands[1].operator != "/"):
            del operands[index]
        return operands[0].value if len(operands) == 1 else Product(node.at, tuple(operands))

    return {differential: scaled(part) for differential, part in _split(linear_factor).items()}


def white_noise_hint(noise: Differential) -> str:
    """Return a sentence for an error about a ξ or η, which may have been meant as a parameter.

    For any other differential it is empty.
    """
    if noise.text.startswith(("dW_ξ", "dW_η")) and not noise.typed.startswith("d"):
        return f" {noise.typed} is white noise, unless you define it."
    return ""
