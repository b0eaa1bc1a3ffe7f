"""A model's own functions, partial derivatives and noisy formulas, written out in place."""

import functools
from collections.abc import Collection, Mapping
from typing import NamedTuple

from pnsde_core.language import limits
from pnsde_core.language.algebra.derivatives import ONE, derivative
from pnsde_core.language.algebra.expressions import (
    APPLY,
    PARTIAL,
    Call,
    Differential,
    Expression,
    Name,
    Number,
    children,
    mapped,
    names_in,
    needed,
    walk,
)
from pnsde_core.language.algebra.rates import Smoother
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.text import spelling


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: Expression  # With its own calls written out.
    # The arguments whose namesakes also reach the body through another name, and that name.
    hidden: Mapping[str, str]
    state: (
        str | None
    )  # For f(t): a coordinate or a noise on which it depends, which has no other time.


class Expander:
    """Refuses as soon as the calls outgrow the limits, so nesting costs bounded time and memory."""

    def __init__(self, smoother: Smoother) -> None:
        self.functions: dict[str, Function] = {}
        self._smoother = smoother
        self.noisy: dict[str, Expression] = {}  # The formulas that hold a noise.
        self._budget = limits.MAX_EXPANDED_PARTS

    def has_work(self, node: Expression) -> bool:
        return any(
            part.function in (APPLY, PARTIAL) if isinstance(part, Call) else part.text in self.noisy
            for part in walk(node)
            if isinstance(part, Call | Name)
        )

    def expand(self, node: Expression, in_scope: Collection[str]) -> Expression:
        """`in_scope` are the arguments of the function whose body this is."""
        if isinstance(node, Name) and node.text in self.noisy and node.text not in in_scope:
            return self._paid(self.noisy[node.text], node.at)
        if isinstance(node, Call) and node.function == APPLY:
            return self._called(node, in_scope)
        node = mapped(node, lambda child: self.expand(child, in_scope))
        if isinstance(node, Call) and node.function == PARTIAL:
            node, *variables = node.arguments
            for variable in variables:
                node = self._partial(node, variable, in_scope)
        return node

    def _partial(
        self, node: Expression, variable: Expression, in_scope: Collection[str]
    ) -> Expression:
        """Through the named formulas, with every other coordinate and parameter held still."""
        if not isinstance(variable, Name):
            raise ModelError(variable.at, "A derivative cannot be taken in a noise. Write it out.")
        smoother = self._smoother.without([variable.text, *in_scope])
        slopes: dict[str, Expression] = {variable.text: ONE}

        def slope_of(part: Expression) -> Expression | None:
            found = derivative(smoother.smoothed(part), lambda name: slopes.get(name.text))
            return found and self._paid(found, variable.at)

        for name in needed(smoother.formulas, [node]):
            if slope := slope_of(smoother.formulas[name]):
                slopes[name] = slope
        return slope_of(node) or Number(variable.at, 0.0)

    def _called(self, node: Call, in_scope: Collection[str]) -> Expression:
        callee, *arguments = node.arguments
        assert isinstance(callee, Name)
        name, order = (
            (callee.text, 0)
            if callee.text in self.functions
            else spelling.without_primes(callee.text)
        )
        function = self.functions[name]
        given = dict(
            zip(function.arguments, (self.expand(a, in_scope) for a in arguments), strict=False)
        )
        _check_call(callee, function, given, len(arguments), order)
        body = function.body
        if order or not all(any(names_in(value)) for value in given.values()):
            # Once differentiated or filled with numbers, a rate could not be recognised.
            body = self._smoother.without(function.arguments).smoothed(body)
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
    if isinstance(node, Differential):
        return node
    if isinstance(node, Name):
        return values.get(node.text, Name(at, node.text))
    return mapped(node, functools.partial(_substituted, values=values, at=at))
