"""This module builds the expression of each grammar rule as the parser recognises it."""

import math
from collections.abc import Sequence
from typing import Any

import lark

from pnsde_core.language.algebra.evaluation import constant_value
from pnsde_core.language.algebra.expressions import (
    APPLY,
    AT_A_TIME,
    BINARY_FUNCTIONS,
    FUNCTIONS,
    PARTIAL,
    Call,
    Differential,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
    names_in,
    walk,
)
from pnsde_core.language.errors import ModelError
from pnsde_core.language.limits import MAX_NESTING, MAX_OPERATIONS
from pnsde_core.language.parse import unclear_products
from pnsde_core.language.parse.as_written import Part, Piece
from pnsde_core.language.text import spelling
from pnsde_core.language.text.words import Word

_NESTING_RULES = ("group", "call", "signed", "power", "logic")


class Builder(lark.Transformer[Word, Any]):
    """The builder has one method for each rule of grammar.lark, which returns a `Piece`."""

    def statement(self, sides: list[Piece]) -> list[Piece]:
        unclear_products.refuse_equation_number(sides[-1])
        return sides

    def condition(self, parts: list[Any]) -> Piece:
        node = Call(parts[1].start, parts[1].meaning, tuple(part.node for part in parts[::2]))
        return _piece(node, "logic", parts)

    conjunction = condition

    def negation(self, parts: list[Any]) -> Piece:
        return _piece(Call(parts[0].start, "not", (parts[1].node,)), "logic", parts)

    def comparison(self, parts: list[Any]) -> Piece:
        """Build a comparison. A chain such as 0 < x < 1 becomes 0 < x and x < 1."""
        links = tuple(
            Call(sign.start, sign.meaning, (left.node, right.node))
            for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False)
        )
        if len(links) == 1:
            return _piece(links[0], "logic", parts)
        node = Call(links[1].at, "and", links)
        if len({link.function.removesuffix("_equal") for link in links}) > 1:
            raise ModelError(
                node.at, "A chain runs one way, as 0 < x < 1 does. Join others with “and”."
            )
        # Its middle stands twice, so nested chains would double in size with each level.
        if sum(1 for _ in walk(node)) > MAX_OPERATIONS:
            raise ModelError(node.at, "This chain is past the limit on size. Ask it in parts.")
        return _piece(node, "logic", parts)

    def path_call(self, parts: list[Any]) -> Piece:
        """Build a question's max(x), time(x > 1) or the like."""
        name, inner = parts
        if not any(names_in(inner.node)):
            raise ModelError(name.start, f"{name} reads a path. Give it a coordinate or t.")
        return _piece(Call(name.start, name.meaning, (inner.node,)), "call", parts)

    def at_a_time(self, parts: list[Any]) -> Piece:
        name, time = parts
        node = Call(name.start, AT_A_TIME, (Name(name.start, name.meaning), time.node))
        return _piece(node, "call", parts)

    def number(self, parts: list[Word]) -> Piece:
        return _piece(Number(parts[0].start, float(parts[0])), "number", parts)

    def name(self, parts: list[Word]) -> Piece:
        return _piece(Name(parts[0].start, parts[0].meaning), "name", parts)

    def differential(self, parts: list[Word]) -> Piece:
        (word,) = parts
        return _piece(Differential(word.start, word.meaning, str(word)), "name", parts)

    def fraction(self, parts: list[Any]) -> Piece:
        mark, above, below = parts
        operands = Operand("*", above.node), Operand("/", below.node)
        return _piece(Product(mark.start, operands), "fraction", parts)

    def own_call(self, parts: list[Any]) -> Piece:
        """Build a call of a function that the model defines."""
        name, arguments = parts[0], (part.node for part in parts if isinstance(part, Piece))
        node = Call(name.start, APPLY, (Name(name.start, name.meaning), *arguments))
        return _piece(node, "call", parts)

    def partial(self, parts: list[Word]) -> Piece:
        """Build a derivative from its word, whose meaning is "V,x,y∂x" for ∂V(x, y)/∂x."""
        at, (call, *by) = parts[0].start, parts[0].meaning.split("∂")
        names = tuple(Name(at, name) for name in call.split(","))
        of = Call(at, APPLY, names) if len(names) > 1 else names[0]
        return _piece(Call(at, PARTIAL, (of, *(Name(at, name) for name in by))), "call", parts)

    def group(self, parts: list[Any]) -> Piece:
        opening, inner, closing = parts
        if opening + closing not in ("()", "[]", "{}"):
            raise ModelError(closing.start, f"“{closing}” closes “{opening}”. Use a matching pair.")
        unclear_products.refuse_starred_difference(inner)
        return _piece(inner.node, "group", parts)

    def signed(self, parts: list[Any]) -> Piece:
        sign, inner = parts
        return _piece(Sum(sign.start, (Operand(str(sign), inner.node),)), "signed", parts)

    def sum(self, parts: list[Any]) -> Piece:
        if len(parts) == 1:
            return parts[0]
        terms = zip(["+", *parts[1::2]], parts[::2], strict=True)
        operands = tuple(Operand(str(sign), term.node) for sign, term in terms)
        return _piece(Sum(parts[0].start, operands), "sum", parts)

    def product(self, parts: list[Any]) -> Piece:
        if len(parts) == 1:
            return parts[0]
        factor_pairs = unclear_products.factor_pairs(parts)
        for pair in factor_pairs:
            unclear_products.refuse_if_unclear(pair)
        rest = (Operand("/" if pair.sign == "/" else "*", pair.right.node) for pair in factor_pairs)
        node = Product(parts[0].start, (Operand("*", parts[0].node), *rest))
        return _piece(node, "product", parts)

    def power(self, parts: list[Any]) -> Piece:
        base, _, exponent = parts
        return _piece(Power(base.start, base.node, exponent.node), "power", parts)

    def superscript(self, parts: list[Any]) -> Piece:
        base, digits = parts
        number = Number(digits.start, float(digits.translate(spelling.SUPERSCRIPTS)))
        exponent = _piece(number, "number", [digits])
        return _piece(Power(base.start, base.node, exponent.node), "superscript", parts)

    def call(self, parts: list[Any]) -> Piece:
        return _call("call", parts)

    def bare_call(self, parts: list[Any]) -> Piece:
        """Build a call whose argument has no brackets, as in sin x."""
        return _call("bare_call", parts)

    def root(self, parts: list[Any]) -> Piece:
        return _piece(Call(parts[0].start, "sqrt", (parts[1].node,)), "root", parts)

    def root_of_superscript(self, parts: list[Any]) -> Piece:
        return self.root([parts[0], self.superscript(parts[1:])])


def _piece(node: Expression, rule: str, parts: Sequence[Part]) -> Piece:
    """Wrap a node with how it was written. Refuse deep nesting, and a number that is not finite."""
    start, inner = parts[0].start, [part for part in parts if isinstance(part, Piece)]
    # Levels are what a person would count: brackets, signs and powers, but no sums or products.
    depth = max((part.depth for part in inner), default=1)
    if rule in _NESTING_RULES:
        depth += 1
    if depth > MAX_NESTING:
        raise ModelError(
            start,
            f"This is nested more than {MAX_NESTING} levels deep in brackets, signs and powers, "
            "which is the limit. Name a part of it on a line of its own.",
        )
    value = constant_value(node)
    if value is not None and not math.isfinite(value):
        problem = "is undefined" if math.isnan(value) else "is too large, or divides by zero"
        raise ModelError(start, f"This number {problem}. Use a finite number below 1e308.")
    return Piece(
        node, rule, start, parts[-1].end, parts[0].start_pos, parts[-1].end_pos, depth, tuple(parts)
    )


def _call(rule: str, parts: list[Any]) -> Piece:
    """Build a call of a built-in function, with the power of sin² x if it has one."""
    name, arguments = parts[0], [part for part in parts if isinstance(part, Piece)]
    function = FUNCTIONS[name]
    wanted = 2 if function in BINARY_FUNCTIONS else 1
    if len(arguments) != wanted:
        hint = " If that is a decimal comma, write a point." if len(arguments) > wanted else ""
        usage = f"two arguments, as in {name}(x, y)" if wanted == 2 else "one argument"
        raise ModelError(name.start, f"{name} takes {usage}; got {len(arguments)}.{hint}")
    node: Expression = Call(name.start, function, tuple(a.node for a in arguments))
    if getattr(parts[1], "type", "") == "SUPERSCRIPT":  # sin² x
        if "⁻" in parts[1]:
            raise ModelError(
                name.start,
                f"This could be the inverse of {name}, or 1/{name}. Write asin(x) or 1/sin(x).",
            )
        node = Power(
            name.start, node, Number(name.start, float(parts[1].translate(spelling.SUPERSCRIPTS)))
        )
    return _piece(node, rule, parts)
