"""What each name in a typed model refers to."""

import graphlib
import re

from pnsde_core.language import hints, products, spelling
from pnsde_core.language.declarations import Declarations
from pnsde_core.language.errors import ModelError
from pnsde_core.language.expressions import CONSTANTS, Expression, Name, names_in, rename


class Scope:
    """Resolves names, and knows which of them vary with time or with the state."""

    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        self.variables = {"t", *declared.equations}
        self._known = {*declared.names, *CONSTANTS, "t"}
        used = (name for s in declared.equations.values() for name in names_in(s.right.node))
        self._noises_as_written = {
            spelling.without_time(name.text) for name in used if spelling.is_noise(name.text)
        }
        resolved = {name: self.resolve(s.right.node) for name, s in declared.definitions.items()}
        self._sources: dict[str, set[str]] = {name: {name} for name in self.variables}
        # In an order in which each definition follows those that it uses.
        self.definitions = {name: resolved[name] for name in self._in_order(resolved)}
        for name, node in self.definitions.items():
            self._sources[name] = self.sources(node) or {name}

    def resolve(self, node: Expression) -> Expression:
        """The expression with every name checked, and in its one spelling."""
        return rename(node, self.spell)

    def sources(self, node: Expression) -> set[str]:
        """The coordinates and parameters, and t, on which an expression depends in the end."""
        return set().union(*(self._sources.get(self.spell(n), ()) for n in names_in(node)))

    def varies(self, node: Expression) -> bool:
        return bool(self.sources(node) & self.variables)

    def first_depending_on(self, node: Expression, sources: set[str]) -> Name | None:
        return next((name for name in names_in(node) if self.sources(name) & sources), None)

    def is_formula(self, name: str) -> bool:
        """Whether a definition uses other names, and so is no parameter."""
        constants = CONSTANTS.keys() - self.declared.names
        return any(used.text not in constants for used in names_in(self.definitions[name]))

    def is_written_with_time(self, name: str) -> bool:
        left = self.declared.definitions[name].left
        return left.node == Name(left.start, f"{name}(t)")

    def spell(self, name: Name) -> str:
        text, bare = name.text, spelling.without_time(name.text)
        if spelling.is_differential(text) and bare[1:] not in self.declared.equations:
            return self._differential(name, bare)
        if text in self._known:
            return text
        if bare in self.declared.equations:
            return bare
        if bare in self.declared.definitions:
            if not text.endswith("(t)") or self.is_written_with_time(bare):
                return bare
            raise ModelError(
                name.at,
                f"{text} could be {bare} at time t, or {bare} times t. Write {bare} or {bare}*t.",
            )
        if bare.startswith("d") and bare[1:] in self.declared.equations:
            raise ModelError(
                name.at,
                f"{bare} is the differential of the coordinate {bare[1:]}, and belongs on the "
                "left. On the right, use dt and noises such as dW1, named unlike any coordinate.",
            )
        hint = hints.for_unknown(bare, self._known, before_bracket=self._is_before_bracket(name))
        raise ModelError(name.at, f"Unknown name {text}. {hint}")

    def _differential(self, name: Name, bare: str) -> str:
        """dW(2) is the noise dW_2, if there is another to make the 2 an index."""
        numbered = re.fullmatch(r"(d[WB])\(([0-9]+)\)", bare)
        if not numbered:
            return bare
        noise, index = numbered.groups()
        if index != "1" and sum("(" in other for other in self._noises_as_written) < 2:
            raise ModelError(
                name.at,
                f"{bare} could be noise number {index}, or {index} times {noise}. "
                f"Write {noise}{index} or {index} {noise}.",
            )
        return f"{noise}_{index}"

    def _is_before_bracket(self, name: Name) -> bool:
        return any(
            joint.touching
            and joint.right.first.form == "group"
            and joint.left.last.start == name.at
            for side in self.declared.sides()
            for piece in side.walk()
            if piece.form == "product"
            for joint in products.joints(piece.parts)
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
                self.declared.definitions[cycle[0]].left.start,
                f"{cycle[0]} is defined through itself ({' → '.join(cycle[:8])}). "
                "Give one of these a number.",
            ) from None
