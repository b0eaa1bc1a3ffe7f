"""What each name in a typed model refers to."""

import copy
import graphlib

from pnsde_core.language import limits
from pnsde_core.language.algebra.expressions import (
    CONSTANTS,
    PARTIAL,
    Call,
    Differential,
    Expression,
    Name,
    depth_of,
    differentials_in,
    names_in,
    rename,
    walk,
)
from pnsde_core.language.algebra.rates import Smoother
from pnsde_core.language.errors import ModelError
from pnsde_core.language.resolve import unknown_names
from pnsde_core.language.resolve.declarations import Declarations
from pnsde_core.language.resolve.own_functions import Expander, Function
from pnsde_core.language.text import spelling


class Scope:
    """Resolves names, and knows which of them vary with time or with the state."""

    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        self.variables = {"t", *declared.equations}
        self.arguments: tuple[str, ...] = ()  # Those of the function whose body is being read.
        # Each after those that it uses. One that holds a noise is written out, and is not here.
        self.formulas: dict[str, Expression] = {}
        self._fixed = CONSTANTS.keys() - declared.names
        self.smoother = Smoother(self.formulas, self._fixed, "e" in self._fixed)
        self._expander = Expander(self.smoother)
        statements = declared.definitions | declared.functions
        bodies = {
            n: self.within(s.head.arguments).spelled(s.right.node) for n, s in statements.items()
        }
        self._sources: dict[str, set[str]] = {name: {name} for name in self.variables}
        self._reach: dict[str, set[str]] = {}  # Every name that a definition uses in the end.
        self.definitions: dict[str, Expression] = {}  # Each after those that it uses.
        for name in self._in_order(bodies):
            self._define(name, bodies[name], statements[name].head.arguments)

    def within(self, arguments: tuple[str, ...]) -> "Scope":
        inner = copy.copy(self)
        inner.arguments = arguments
        return inner

    def spelled(self, node: Expression) -> Expression:
        """The expression with every name checked, and in its one spelling."""
        return rename(node, self.spell)

    def resolve(self, node: Expression) -> Expression:
        """Spelled, and with functions, derivatives and noisy formulas written out."""
        return self._expanded(self.spelled(node))

    def sources(self, node: Expression) -> set[str]:
        """The coordinates and parameters, and t, on which an expression depends in the end."""
        return set().union(
            *(self._sources.get(self._owner(self.spell(n)), ()) for n in names_in(node))
        )

    def varies(self, node: Expression) -> bool:
        return bool(self.sources(node) & self.variables)

    def first_depending_on(self, node: Expression, sources: set[str]) -> Name | None:
        return next((name for name in names_in(node) if self.sources(name) & sources), None)

    def is_formula(self, name: str) -> bool:
        """Whether a definition uses other names, and so is no parameter."""
        constants = CONSTANTS.keys() - self.declared.names
        return any(used.text not in constants for used in names_in(self.definitions[name]))

    def spell(self, name: Name) -> str:
        spelled = known_spelling(name, self.declared, self.arguments)
        if spelled is None:
            raise ModelError(name.at, unknown_names.for_unknown(name, self.declared))
        return spelled

    def _define(self, name: str, body: Expression, arguments: tuple[str, ...]) -> None:
        used = {self._owner(each.text) for each in names_in(body)} - set(arguments)
        self._reach[name] = used.union(*(self._reach.get(each, ()) for each in used))
        sources = set().union(*(self._sources.get(each, ()) for each in used))
        expanded, state = self.within(arguments)._expanded(body), None
        if name in self.declared.definitions:
            self.definitions[name], arguments = expanded, ("t",)
            state = min(sources & self.declared.equations.keys(), default=None)
            if noises := differentials_in(expanded):
                self._expander.noisy[name], state = expanded, noises[0].typed
            elif self.is_formula(name):
                self.formulas[name] = expanded
            else:
                self._fixed.add(name)
            # Where time plays no part, a call is the name itself, which keeps its control.
            expanded = expanded if "t" in sources or noises else Name(body.at, name)
        self._sources[name] = sources or {name}
        hidden = {
            a: each for a in arguments for each in sorted(used) if a in self._reach.get(each, ())
        }
        self._expander.functions[name] = Function(arguments, expanded, hidden, state)

    def _expanded(self, node: Expression) -> Expression:
        if not self._expander.has_work(node):
            return node
        for part in walk(node):
            if isinstance(part, Call) and part.function == PARTIAL:
                self._check_partial(*part.arguments)
        expanded = self._expander.expand(node, self.arguments)
        if depth_of(expanded) > limits.MAX_EXPANDED_DEPTH:
            raise ModelError(
                node.at,
                "With its functions written out, this is nested past the limit. Name a part of it.",
            )
        return expanded

    def _check_partial(self, of: Expression, *variables: Expression) -> None:
        """A derivative that is 0 for want of a variable is likely not the one that was meant."""
        names = [name.text for name in names_in(of)]
        reach = set(names).union(*(self._reach.get(name, ()) for name in names))
        if names[0] in self.definitions and not self.is_formula(names[0]):
            raise ModelError(
                of.at, f"{names[0]} is a number, whose derivative is 0. Give it a formula."
            )
        by = [name.text for variable in variables for name in names_in(variable)]
        if both := sorted(reach.intersection(self.arguments, self.formulas).difference(by)):
            raise ModelError(
                of.at, f"{both[0]} is an argument here, and a formula too. Rename the argument."
            )
        for name in by:
            if name not in reach and name not in self.variables:
                raise ModelError(
                    of.at, f"{names[0]} is not written in terms of {name}. Define it with {name}."
                )

    def _owner(self, name: str) -> str:
        """V for V′."""
        return (
            name
            if name in self.declared.names
            else spelling.without_primes(name)[0]
            if spelling.PRIME in name
            else name
        )

    def _in_order(self, bodies: dict[str, Expression]) -> list[str]:
        statements = self.declared.definitions | self.declared.functions
        needs = {}
        for name, body in bodies.items():
            used = (self._owner(each.text) for each in names_in(body))
            needs[name] = [
                n for n in used if n in bodies and n not in statements[name].head.arguments
            ]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise ModelError(
                statements[cycle[0]].left.start,
                f"{cycle[0]} is defined through itself ({' → '.join(cycle[:8])}), and there is no "
                "recursion. Give one of these a number.",
            ) from None


def known_spelling(name: Name, declared: Declarations, arguments: tuple[str, ...]) -> str | None:
    """None for a name that the model does not declare."""
    text, bare = name.text, spelling.without_time(name.text)
    if (
        isinstance(name, Differential)
        or text in declared.names
        or text in (*CONSTANTS, "t", *arguments)
    ):
        return text
    if bare in declared.equations:
        return bare
    if bare in declared.definitions:
        if not text.endswith("(t)") or _is_written_with_time(bare, declared):
            return bare
        raise ModelError(
            name.at,
            f"{text} could be {bare} at time t, or {bare} times t. Write {bare} or {bare}*t.",
        )
    stem = spelling.without_primes(text)[0]
    is_function = stem in declared.functions or _is_written_with_time(stem, declared)
    return bare if is_function else None


def _is_written_with_time(name: str, declared: Declarations) -> bool:
    statement = declared.definitions.get(name)
    return statement is not None and spelling.canonical(statement.left.text).endswith("(t)")
