"""This module works out what each name in a typed model refers to."""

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
    map_names,
    names_in,
    walk,
)
from pnsde_core.language.algebra.rates import RateRewriter
from pnsde_core.language.errors import ModelError
from pnsde_core.language.resolve import unknown_names
from pnsde_core.language.resolve.declarations import Declarations
from pnsde_core.language.resolve.own_functions import Expander, Function
from pnsde_core.language.text import spelling

_NAMES_SHOWN = 8  # The error for a cycle lists no more of its names, to stay short.


class Scope:
    """A scope resolves a model's names, and knows which of them vary with time or with the state.

    Building it checks every definition and function, and refuses an unknown name or a cycle.
    """

    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        self.variables = {"t", *declared.equations}
        self.arguments: tuple[str, ...] = ()  # Those of the function whose body is being read.
        # Each formula comes after those that it uses. One that holds a noise is not here, since it
        # is written out wherever it is used.
        self.formulas: dict[str, Expression] = {}
        self._fixed = CONSTANTS.keys() - declared.names  # The parameters join these constants.
        self.rate_rewriter = RateRewriter(self.formulas, self._fixed, "e" in self._fixed)
        self._expander = Expander(self.rate_rewriter)
        statements = declared.definitions_and_functions
        bodies = {
            name: self.within(statement.head.arguments).spelled(statement.right.node)
            for name, statement in statements.items()
        }
        self._sources: dict[str, set[str]] = {name: {name} for name in self.variables}
        self._dependencies: dict[
            str, set[str]
        ] = {}  # Every name that a definition uses in the end.
        self.definitions: dict[str, Expression] = {}  # Each comes after those that it uses.
        for name in self._in_order(bodies):
            self._define(name, bodies[name], statements[name].head.arguments)

    def within(self, arguments: tuple[str, ...]) -> "Scope":
        """Return the scope inside the body of a function with these arguments."""
        inner = copy.copy(self)
        inner.arguments = arguments
        return inner

    def spelled(self, node: Expression) -> Expression:
        """Return the expression with every name checked, and in its declared spelling."""
        return map_names(node, lambda name: Name(name.at, self.spell(name)))

    def resolve(self, node: Expression) -> Expression:
        """Return the expression spelled, with calls, derivatives and noisy formulas written out."""
        return self._expanded(self.spelled(node))

    def sources(self, node: Expression) -> set[str]:
        """Return which of t, the coordinates and the parameters an expression depends on.

        It looks through formulas and functions.
        """
        return set().union(
            *(self._sources.get(self._owner(self.spell(n)), ()) for n in names_in(node))
        )

    def varies(self, node: Expression) -> bool:
        """Return whether an expression depends on time or on the state."""
        return bool(self.sources(node) & self.variables)

    def first_depending_on(self, node: Expression, sources: set[str]) -> Name | None:
        """Return the first name in the expression that depends on any of `sources`."""
        return next((name for name in names_in(node) if self.sources(name) & sources), None)

    def is_formula(self, name: str) -> bool:
        """Return whether a definition uses other names, and so is no parameter."""
        constants = CONSTANTS.keys() - self.declared.names
        return any(used.text not in constants for used in names_in(self.definitions[name]))

    def spell(self, name: Name) -> str:
        """Return a name's declared spelling, such as x for x(t), or raise if it is unknown."""
        spelled = known_spelling(name, self.declared, self.arguments)
        if spelled is None:
            raise ModelError(name.at, unknown_names.for_unknown(name, self.declared))
        return spelled

    def _define(self, name: str, body: Expression, arguments: tuple[str, ...]) -> None:
        """Record a definition or a function. All that it uses must have been recorded before."""
        used = {self._owner(each.text) for each in names_in(body)} - set(arguments)
        self._dependencies[name] = used.union(*(self._dependencies.get(each, ()) for each in used))
        sources = set().union(*(self._sources.get(each, ()) for each in used))
        expanded, state = self.within(arguments)._expanded(body), None
        if name in self.declared.definitions:
            # A definition can also be called, as a function of time.
            self.definitions[name], arguments = expanded, ("t",)
            state = min(sources & self.declared.equations.keys(), default=None)
            if noises := differentials_in(expanded):
                self._expander.noisy[name], state = expanded, noises[0].typed
            elif self.is_formula(name):
                self.formulas[name] = expanded
            else:
                self._fixed.add(name)
            if "t" not in sources and not noises:
                # A call is then the name itself, so that a parameter stays one that can be changed.
                expanded = Name(body.at, name)
        self._sources[name] = sources or {name}
        shadowed = {
            argument: each
            for argument in arguments
            for each in sorted(used)
            if argument in self._dependencies.get(each, ())
        }
        self._expander.functions[name] = Function(arguments, expanded, shadowed, state)

    def _expanded(self, node: Expression) -> Expression:
        """Write out the calls, derivatives and noisy formulas, within the limit on depth."""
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
        """Raise for a derivative that is 0 for want of its variable, or whose names are unclear.

        Such a derivative is likely not the one that was meant.
        """
        names = [name.text for name in names_in(of)]
        dependencies = set(names).union(*(self._dependencies.get(name, ()) for name in names))
        if names[0] in self.definitions and not self.is_formula(names[0]):
            raise ModelError(
                of.at, f"{names[0]} is a number, whose derivative is 0. Give it a formula."
            )
        by = [name.text for variable in variables for name in names_in(variable)]
        if both := sorted(dependencies.intersection(self.arguments, self.formulas).difference(by)):
            raise ModelError(
                of.at, f"{both[0]} is an argument here, and a formula too. Rename the argument."
            )
        for name in by:
            if name not in dependencies and name not in self.variables:
                raise ModelError(
                    of.at, f"{names[0]} is not written in terms of {name}. Define it with {name}."
                )

    def _owner(self, name: str) -> str:
        """Return the declared name that this one belongs to: V for the derivative V′."""
        if name in self.declared.names or spelling.PRIME not in name:
            return name
        return spelling.without_primes(name)[0]

    def _in_order(self, bodies: dict[str, Expression]) -> list[str]:
        """Return the names so that each follows those that it uses, or raise for a cycle."""
        statements = self.declared.definitions_and_functions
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
                f"{cycle[0]} is defined through itself ({' → '.join(cycle[:_NAMES_SHOWN])}), and "
                "there is no recursion. Give one of these a number.",
            ) from None


def known_spelling(name: Name, declared: Declarations, arguments: tuple[str, ...]) -> str | None:
    """Return a name's declared spelling, or None if the model does not declare it.

    It raises for k(t) where k is a plain value, as that could also be k times t.
    """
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
    base = spelling.without_primes(text)[0]
    is_function = base in declared.functions or _is_written_with_time(base, declared)
    return bare if is_function else None


def _is_written_with_time(name: str, declared: Declarations) -> bool:
    """Return whether the name is defined as f(t) = …."""
    statement = declared.definitions.get(name)
    return statement is not None and spelling.canonical(statement.left.text).endswith("(t)")
