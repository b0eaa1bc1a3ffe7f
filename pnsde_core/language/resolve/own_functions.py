"""This module writes out a model's own functions, partial derivatives and noisy formulas.

With V(u) = u², V(2x) becomes (2x)² and V'(x) becomes 2x. Only plain arithmetic is left.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pnsde_core.language import limits
from pnsde_core.language.algebra.derivatives import ONE, derivative
from pnsde_core.language.algebra.expressions import (
    APPLY,
    PARTIAL,
    Call,
    Expression,
    Name,
    Number,
    children,
    formulas_used_by,
    map_children,
    map_names,
    names_in,
    walk,
)
from pnsde_core.language.algebra.rates import RateRewriter
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.text import spelling


class Function(NamedTuple):
    """This is a function that the model defines, or a definition seen as a function of time."""

    arguments: tuple[str, ...]
    body: Expression  # Its own calls are already written out.
    # With f(x) = r x and r = x², this is {"x": "r"}: r may or may not mean the argument x.
    shadowed: Mapping[str, str]
    # This names a coordinate or a noise on which f(t) depends. f can then take no other time.
    state: str | None


class Expander:
    """An expander writes out the calls of one model, from one budget of nodes.

    It refuses as soon as the budget is spent, so nested calls cost bounded time and memory.
    """

    def __init__(self, rate_rewriter: RateRewriter) -> None:
        self.functions: dict[str, Function] = {}
        self._rate_rewriter = rate_rewriter
        self.noisy: dict[str, Expression] = {}  # The formulas that hold a noise.
        self._budget = limits.MAX_EXPANDED_NODES

    def has_work(self, node: Expression) -> bool:
        """Return whether the node holds anything to write out."""
        return any(
            part.function in (APPLY, PARTIAL) if isinstance(part, Call) else part.text in self.noisy
            for part in walk(node)
            if isinstance(part, Call | Name)
        )

    def expand(self, node: Expression, in_scope: Collection[str]) -> Expression:
        """Return the node with its calls, derivatives and noisy formulas written out.

        `in_scope` are the arguments of the function whose body this is.
        """
        if isinstance(node, Name) and node.text in self.noisy and node.text not in in_scope:
            return self._charged(self.noisy[node.text], node.at)
        if isinstance(node, Call) and node.function == APPLY:
            return self._called(node, in_scope)
        node = map_children(node, lambda child: self.expand(child, in_scope))
        if isinstance(node, Call) and node.function == PARTIAL:
            node, *variables = node.arguments
            for variable in variables:
                node = self._partial(node, variable, in_scope)
        return node

    def _partial(
        self, node: Expression, variable: Expression, in_scope: Collection[str]
    ) -> Expression:
        """Differentiate through the formulas, with other coordinates and parameters fixed."""
        if not isinstance(variable, Name):
            raise ModelError(variable.at, "A derivative cannot be taken in a noise. Write it out.")
        rate_rewriter = self._rate_rewriter.without([variable.text, *in_scope])
        slopes: dict[str, Expression] = {variable.text: ONE}

        def slope_of(part: Expression) -> Expression | None:
            found = derivative(rate_rewriter.rewritten(part), lambda name: slopes.get(name.text))
            return found and self._charged(found, variable.at)

        for name in formulas_used_by(rate_rewriter.formulas, [node]):
            if slope := slope_of(rate_rewriter.formulas[name]):
                slopes[name] = slope
        return slope_of(node) or Number(variable.at, 0.0)

    def _called(self, node: Call, in_scope: Collection[str]) -> Expression:
        """Return the callee's body, differentiated once for each prime, at these arguments."""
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
            body = self._rate_rewriter.without(function.arguments).rewritten(body)
        for _ in range(order):
            slope = derivative(
                body, lambda used: ONE if used.text == function.arguments[0] else None
            )
            body = self._charged(slope or Number(node.at, 0.0), node.at)
        # The body's other names move to the call, so that an error about one points there.
        body = map_names(body, lambda used: given.get(used.text, Name(node.at, used.text)))
        return self._charged(body, node.at)

    def _charged(self, node: Expression, at: Position) -> Expression:
        """Take the node's size from the budget and return the node, or raise at `at`."""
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
    """Raise if a call has the wrong number of arguments, is a delay, or is unclear."""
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
            if through := function.shadowed.get(argument):
                raise ModelError(
                    callee.at,
                    f"{name} uses {through}, which depends on {argument}. It is unclear whether "
                    f"that is the argument. Give {through} an argument {argument} too, or rename "
                    "the argument.",
                )
