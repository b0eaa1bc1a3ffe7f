"""What each name in a typed model refers to."""

import difflib
import graphlib
import itertools

from pnsde_core.language import spelling
from pnsde_core.language.declarations import Declarations
from pnsde_core.language.errors import ModelError
from pnsde_core.language.expressions import (
    CONSTANTS,
    FUNCTIONS,
    Expression,
    Name,
    Number,
    Operand,
    Product,
    Sum,
    names_in,
    rename,
    walk,
)
from pnsde_core.language.syntax import Statement


class Scope:
    """Resolves names, and knows which of them vary with time or with the state."""

    def __init__(self, declared: Declarations) -> None:
        self._declared = declared
        self._known = {*declared.equations, *declared.definitions, *CONSTANTS, "t"}
        resolved = {name: self.resolve(s.right.node) for name, s in declared.definitions.items()}
        self._sources: dict[str, set[str]] = {n: {n} for n in ("t", *declared.equations)}
        # In an order in which each definition follows those that it uses.
        self.definitions = {name: resolved[name] for name in self._in_order(resolved)}
        for name, node in self.definitions.items():
            self._sources[name] = self.sources(node) or {name}

    def resolve(self, node: Expression) -> Expression:
        """The expression with every name checked, and in its one spelling."""
        for part in walk(node):
            if isinstance(part, Product):
                self._check_not_called(part)
        return rename(node, self._spell)

    def sources(self, node: Expression) -> set[str]:
        """The coordinates and parameters, and t, on which an expression depends in the end."""
        return set().union(*(self._sources.get(name.text, ()) for name in names_in(node)))

    def first_depending_on(self, node: Expression, sources: set[str]) -> Name | None:
        return next((name for name in names_in(node) if self.sources(name) & sources), None)

    def _spell(self, name: Name) -> str:
        text, bare = name.text, spelling.without_time(name.text)
        if spelling.is_differential(text) and bare[1:] not in self._declared.equations:
            return bare
        if text in self._known:
            return text
        if bare in self._declared.equations:
            return bare
        if bare in self._declared.definitions:
            definition = self._declared.definitions[bare]
            if not text.endswith("(t)") or definition.left.node == Name(name.at, text):
                return bare
            raise ModelError(
                name.at,
                f"{text} could be {bare} at time t, or {bare} times t. Write {bare} or {bare}*t.",
            )
        if bare.startswith("d") and bare[1:] in self._declared.equations:
            raise ModelError(
                name.at,
                f"{bare} is the differential of the coordinate {bare[1:]}, and belongs on the "
                "left. On the right, use dt and noises such as dW1, named unlike any coordinate.",
            )
        raise ModelError(name.at, f"Unknown name {text}. {self._advice(bare)}")

    def _advice(self, name: str) -> str:
        usable = self._known | {"dt", "dW", "dB"}
        for cut in range(1, len(name)):
            if name[:cut] in usable and name[cut:] in usable | FUNCTIONS.keys():
                return f"Did you mean the product {name[:cut]} {name[cut:]}? Keep the space."
        candidates = sorted(usable | FUNCTIONS.keys())
        nearest = [other for other in candidates if other.lower() == name.lower()]
        nearest += difflib.get_close_matches(name[:80], candidates, n=1, cutoff=0.5)
        guess = f"Did you mean {nearest[0]}? If not, give" if nearest else "Give"
        return f"{guess} it a value on a line of its own, such as {name} = 1."

    def _check_not_called(self, product: Product) -> None:
        """x(1 − x) is a product, but x(t − 1) and a formula's f(x) look like calls."""
        for (_, left), (operator, right) in itertools.pairwise(product.operands):
            if operator != "(" or not isinstance(left, Name):
                continue
            name, definition = left.text, self._declared.definitions.get(left.text)
            if name in self._declared.equations and _looks_like_a_time(right):
                reason = "the state at another time, and delays are not supported"
            elif definition is not None and _looks_like_a_call(definition, name, right):
                reason = f"a call, but a formula takes no argument: write just {name}"
            else:
                continue
            raise ModelError(
                left.at, f"{name}(…) reads as {reason}. For a product, write {name}*(…)."
            )

    def _in_order(self, definitions: dict[str, Expression]) -> list[str]:
        needs = {
            name: [used.text for used in names_in(node) if used.text in definitions]
            for name, node in definitions.items()
        }
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise ModelError(
                self._declared.definitions[cycle[0]].left.start,
                f"{cycle[0]} is defined through itself ({' → '.join(cycle[:8])}). "
                "Give one of these a number.",
            ) from None


def _looks_like_a_time(argument: Expression) -> bool:
    match argument:
        case Number() | Sum(operands=(Operand("+", Name(text="t")), _)):
            return True
    return False


def _looks_like_a_call(definition: Statement, name: str, argument: Expression) -> bool:
    written_as_a_function = definition.left.node == Name(argument.at, f"{name}(t)")
    is_formula = any(used.text not in CONSTANTS for used in names_in(definition.right.node))
    lone = isinstance(argument, Name) or _looks_like_a_time(argument)
    return written_as_a_function or (is_formula and lone)
