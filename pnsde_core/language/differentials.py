"""Sort the right side of an equation into the coefficient of dt and of each noise."""

from pnsde_core.language.errors import ModelError
from pnsde_core.language.expressions import (
    Expression,
    Name,
    Number,
    Operand,
    Product,
    Sum,
    names_in,
)
from pnsde_core.language.spelling import is_differential

_NO_DIFFERENTIAL = ""


def differentials_in(node: Expression) -> list[Name]:
    return [name for name in names_in(node) if is_differential(name.text)]


def coefficients(right_side: Expression) -> dict[str, Expression]:
    """The coefficient of each differential, by its name."""
    parts = _split(right_side)
    stray = parts.pop(_NO_DIFFERENTIAL, None)
    if stray is not None and stray != Number(stray.at, 0.0):
        raise ModelError(
            stray.at,
            "This term has no dt or dW. Multiply it by one, or bracket it with the terms that "
            "share one, as in (a - x) dt.",
        )
    return parts


def _split(node: Expression) -> dict[str, Expression]:
    found = differentials_in(node)
    if not found:
        return {_NO_DIFFERENTIAL: node}
    match node:
        case Name(text=text):
            return {text: Number(node.at, 1.0)}
        case Sum():
            return _split_sum(node)
        case Product():
            return _split_product(node)
    raise ModelError(
        found[0].at,
        f"{found[0].text} stands inside a function or a power. It can only multiply a term: "
        "write sigma dW, which already has the size √dt.",
    )


def _split_sum(node: Sum) -> dict[str, Expression]:
    terms: dict[str, list[Operand]] = {}
    for sign, term in node.operands:
        for differential, coefficient in _split(term).items():
            terms.setdefault(differential, []).append(Operand(sign, coefficient))

    def total(operands: list[Operand]) -> Expression:
        sign, first = operands[0]
        return first if len(operands) == 1 and sign == "+" else Sum(first.at, tuple(operands))

    return {differential: total(operands) for differential, operands in terms.items()}


def _split_product(node: Product) -> dict[str, Expression]:
    holders = [i for i, (_, factor) in enumerate(node.operands) if differentials_in(factor)]
    first, *others = (differentials_in(node.operands[i].value)[0] for i in holders)
    if others:
        raise ModelError(
            others[0].at,
            f"{first.text} is multiplied or divided by {others[0].text}. Each term takes one "
            f"differential; a + may be missing, as in a {first.text} + b {others[0].text}.",
        )
    index = holders[0]
    operator, holder = node.operands[index]
    if operator == "/":
        raise ModelError(first.at, f"Cannot divide by {first.text}. Write dx = … dt + … dW.")

    def scaled(coefficient: Expression) -> Expression:
        operands = list(node.operands)
        operands[index] = Operand("*", coefficient)
        if coefficient == Number(node.at, 1.0) and (index or operands[1].operator != "/"):
            del operands[index]
        return operands[0].value if len(operands) == 1 else Product(node.at, tuple(operands))

    return {differential: scaled(part) for differential, part in _split(holder).items()}
