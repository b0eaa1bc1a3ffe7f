"""A model's own functions, written out wherever they are called."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from pnsde_core.language import limits
from pnsde_core.language.algebra.derivatives import ONE, derivative
from pnsde_core.language.algebra.expressions import (
    APPLY,
    Call,
    Expression,
    Name,
    Number,
    children,
    mapped,
)
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.text import spelling


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: Expression  # With its own calls written out.
    # The arguments whose namesakes also reach the body through another name, and that name.
    hidden: Mapping[str, str]
    state: str | None  # For f(t): a coordinate on which it depends, which has no other time.


class Expander:
    """Refuses as soon as the calls outgrow the limits, so nesting costs bounded time and memory."""

    def __init__(self) -> None:
        self.functions: dict[str, Function] = {}
        self._budget = limits.MAX_EXPANDED_PARTS

    def expand(self, node: Expression) -> Expression:
        if not (isinstance(node, Call) and node.function == APPLY):
            return mapped(node, self.expand)
        callee, *arguments = node.arguments
        assert isinstance(callee, Name)
        name, order = (
            (callee.text, 0)
            if callee.text in self.functions
            else spelling.without_primes(callee.text)
        )
        function = self.functions[name]
        given = dict(zip(function.arguments, map(self.expand, arguments), strict=False))
        _check_call(callee, function, given, len(arguments), order)
        body = function.body
        for _ in range(order):
            slope = derivative(
                body, lambda used: ONE if used.text == function.arguments[0] else None
            )
            body = self._paid(slope or Number(node.at, 0.0), node.at)
        return self._paid(_substituted(body, given, node.at), node.at)

    def _paid(self, node: Expression, at: Position) -> Expression:
        waiting = [(node, 1)]
        while waiting:
            part, depth = waiting.pop()
            self._budget -= 1
            if self._budget < 0 or depth > limits.MAX_EXPANDED_DEPTH:
                raise ModelError(
                    at,
                    "With its functions written out, the model is past the limit on size or on "
                    "nesting. Give an inner call a name of its own, as in y = f(x).",
                )
            waiting += ((child, depth + 1) for child in children(part))
        return node


def _check_call(
    callee: Name, function: Function, given: dict[str, Expression], count: int, order: int
) -> None:
    name, wanted = callee.text, function.arguments
    if count != len(wanted):
        raise ModelError(
            callee.at, f"{name} takes ({', '.join(wanted)}), which is {len(wanted)}; got {count}."
        )
    if order and count > 1:
        raise ModelError(
            callee.at, f"{name} could be the derivative in any argument. Write it out."
        )
    for argument, value in given.items():
        if order or value != Name(callee.at, argument):
            if function.state:
                raise ModelError(
                    callee.at,
                    f"{name} would need {function.state} at another time, or its rate of change. "
                    "Delays are not supported.",
                )
            if through := function.hidden.get(argument):
                raise ModelError(
                    callee.at,
                    f"{name} uses {through}, which depends on {argument}. It is unclear whether "
                    f"that is the argument. Give {through} an argument {argument} too, or rename "
                    "the argument.",
                )


def _substituted(node: Expression, values: Mapping[str, Expression], at: Position) -> Expression:
    if isinstance(node, Name):
        return values.get(node.text, Name(at, node.text))
    return mapped(node, functools.partial(_substituted, values=values, at=at))
