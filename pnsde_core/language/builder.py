"""Build expressions as the parser recognises them, and refuse what can be read in two ways."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import lark

from pnsde_core.language import spelling
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.expressions import (
    BINARY_FUNCTIONS,
    FUNCTIONS,
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
    constant_value,
)
from pnsde_core.language.limits import MAX_NESTING


class Piece(NamedTuple):
    """An expression, with what the checks need to know of how it was written."""

    node: Expression
    form: str  # The grammar rule that made it.
    start: Position
    end: Position
    depth: int


Part = Piece | lark.Token


class Builder(lark.Transformer[lark.Token, Any]):
    """One method for each rule of grammar.lark."""

    def statement(self, sides: list[Piece]) -> list[Piece]:
        return sides

    def number(self, parts: list[lark.Token]) -> Piece:
        return _piece(Number(_start(parts[0]), float(parts[0])), "number", parts)

    def name(self, parts: list[lark.Token]) -> Piece:
        return _piece(Name(_start(parts[0]), spelling.canonical(parts[0])), "name", parts)

    def group(self, parts: list[Any]) -> Piece:
        opening, inner, closing = parts
        if opening + closing not in ("()", "[]", "{}"):
            raise ModelError(
                _start(closing), f"“{closing}” closes “{opening}”. Use a matching pair."
            )
        return _piece(inner.node, "group", parts)

    def signed(self, parts: list[Any]) -> Piece:
        sign, inner = parts
        node = Sum(_start(sign), (Operand(str(sign), inner.node),))
        # −1/2 x and −sin x are judged as 1/2 x and sin x are.
        return _piece(node, inner.form, parts)

    def sum(self, parts: list[Any]) -> Piece:
        if len(parts) == 1:
            return parts[0]
        terms = zip(["+", *parts[1::2]], parts[::2], strict=True)
        operands = tuple(Operand(str(sign), term.node) for sign, term in terms)
        return _piece(Sum(parts[0].start, operands), "sum", parts)

    def product(self, parts: list[Any]) -> Piece:
        if len(parts) == 1:
            return parts[0]
        operands = [Operand("*", parts[0].node)]
        for index, part in enumerate(parts[1:], start=1):
            before = parts[index - 1]
            if isinstance(part, lark.Token):
                _check_after_bare_call(before, part)
            elif isinstance(before, lark.Token):
                operands.append(Operand(str(before), part.node))
            else:
                _check_side_by_side(parts[max(index - 3, 0) : index], part)
                touching = part.form == "group" and before.end == part.start
                operands.append(Operand("(" if touching else "*", part.node))
        return _piece(Product(parts[0].start, tuple(operands)), "product", parts)

    def power(self, parts: list[Any]) -> Piece:
        base, _, exponent = parts
        form = "bare_call" if exponent.form == "bare_call" else "power"
        exponential = isinstance(base.node, Number) or base.node == Name(base.start, "e")
        if form == "power" and exponent.form != "group":
            form = "exponential" if exponential or isinstance(exponent.node, Sum) else form
        return _piece(Power(base.start, base.node, exponent.node), form, parts)

    def superscript(self, parts: list[Any]) -> Piece:
        base, digits = parts
        exponent = Number(_start(digits), float(digits.translate(spelling.SUPERSCRIPTS)))
        return _piece(Power(base.start, base.node, _piece(exponent, "", [digits]).node), "", parts)

    def call(self, parts: list[Any]) -> Piece:
        return _call(parts[0], parts[2:-1], "call", parts)

    def bare_call(self, parts: list[Any]) -> Piece:
        return _call(parts[0], parts[1:], "bare_call", parts)

    def root(self, parts: list[Any]) -> Piece:
        form = "call" if parts[1].form == "group" else "root"
        return _piece(Call(_start(parts[0]), "sqrt", (parts[1].node,)), form, parts)

    def root_of_superscript(self, parts: list[Any]) -> Piece:
        return self.root([parts[0], self.superscript(parts[1:])])


def _start(part: Part) -> Position:
    return part.start if isinstance(part, Piece) else Position(part.line or 1, part.column or 1)


def _end(part: Part) -> Position:
    return part.end if isinstance(part, Piece) else Position(part.line or 1, part.end_column or 1)


def _piece(node: Expression, form: str, parts: Sequence[Part]) -> Piece:
    start = _start(parts[0])
    depth = 1 + max((part.depth for part in parts if isinstance(part, Piece)), default=0)
    if depth > MAX_NESTING:
        raise ModelError(
            start,
            f"This is nested more than {MAX_NESTING} levels deep, which is the limit. "
            "Name a part of it on a line of its own.",
        )
    value = constant_value(node)
    if value is not None and not math.isfinite(value):
        problem = "is undefined" if math.isnan(value) else "is too large, or divides by zero"
        raise ModelError(start, f"This number {problem}. Use a finite number below 1e308.")
    return Piece(node, form, start, _end(parts[-1]), depth)


def _call(name: lark.Token, arguments: list[Piece], form: str, parts: list[Part]) -> Piece:
    function = FUNCTIONS[name]
    wanted = 2 if function in BINARY_FUNCTIONS else 1
    if len(arguments) != wanted:
        hint = " If that is a decimal comma, write a point." if len(arguments) > wanted else ""
        usage = f"two arguments, as in {name}(x, y)" if wanted == 2 else "one argument"
        raise ModelError(_start(name), f"{name} takes {usage}; got {len(arguments)}.{hint}")
    return _piece(Call(_start(name), function, tuple(a.node for a in arguments)), form, parts)


def _check_after_bare_call(before: Piece, operator: lark.Token) -> None:
    if before.form == "bare_call" and operator == "/":
        raise _unclear_argument(before)


def _check_side_by_side(earlier: list[Any], right: Piece) -> None:
    """Check a product without a sign. `earlier` holds up to three parts before `right`."""
    left = earlier[-1]
    if _is_differential(right):
        return
    touching = left.end == right.start
    if right.form == "number" and not _is_differential(left):
        raise ModelError(
            right.start,
            "An operator is missing before this number. Write * to multiply or ^ for a power, "
            "and no spaces inside a number.",
        )
    if left.form == "bare_call" and right.form not in ("call", "bare_call"):
        raise _unclear_argument(left)
    if left.form == "root" and touching:
        raise _unclear_argument(left)
    if left.form == "exponential" and touching:
        raise ModelError(
            left.start, "It is unclear where this exponent ends. Bracket it: e^(-2t) or (e^-2) t."
        )
    if len(earlier) == 3 and earlier[1] == "/":
        numerator, slash, _ = earlier
        # In g/L sin(x) the spacing makes the fraction plain. In 1/2x and a / b c it does not.
        if touching or numerator.end != _start(slash) or _end(slash) != left.start:
            raise ModelError(
                _start(slash),
                "It is unclear what this divides by: a/b c could be (a/b) c or a/(b c). "
                "Add the brackets.",
            )


def _is_differential(piece: Piece) -> bool:
    return isinstance(piece.node, Name) and spelling.is_differential(piece.node.text)


def _unclear_argument(call: Piece) -> ModelError:
    return ModelError(
        call.start,
        "It is unclear where this function's argument ends. Bracket it: sin(3t) or sin(3) t.",
    )
