"""This module sorts a model's statements by what they declare, and refuses names that clash."""

import dataclasses
import functools
from collections.abc import Iterator

from pnsde_core.language.algebra.expressions import (
    Expression,
    Product,
    differentials_in,
    is_noise,
    names_in,
)
from pnsde_core.language.errors import START_OF_TEXT, ModelError
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.left_sides import RESERVED_DIFFERENTIAL, Kind
from pnsde_core.language.parse.statements import Document, Statement
from pnsde_core.language.parse.when_lines import WhenLine
from pnsde_core.language.resolve import resets
from pnsde_core.language.resolve.coefficients import white_noise_hint
from pnsde_core.language.text import spelling


@dataclasses.dataclass
class Declarations:
    """These are a model's statements by their kind, each under the name that it declares."""

    # An equation of second order stands under x and under x′.
    equations: dict[str, Statement] = dataclasses.field(default_factory=dict)
    initial: dict[str, Statement] = dataclasses.field(default_factory=dict)
    definitions: dict[str, Statement] = dataclasses.field(default_factory=dict)
    functions: dict[str, Statement] = dataclasses.field(default_factory=dict)
    correlations: list[Statement] = dataclasses.field(default_factory=list)
    events: list[WhenLine] = dataclasses.field(default_factory=list)
    span: Statement | None = None

    @functools.cached_property
    def names(self) -> set[str]:
        return {*self.equations, *self.definitions, *self.functions}

    @property
    def definitions_and_functions(self) -> dict[str, Statement]:
        return self.definitions | self.functions

    def sides(self) -> Iterator[tuple[Piece, tuple[str, ...]]]:
        """Yield every expression that is evaluated, with the arguments that it may name."""
        tables = (self.equations, self.definitions, self.functions, self.initial)
        statements = [s for table in tables for s in table.values()] + self.correlations
        if self.span:
            statements.append(self.span)
        for statement in statements:
            left = statement.left if statement.head.kind is Kind.EQUATION else None
            for side in filter(None, (left, statement.right, statement.until)):
                yield side, statement.head.arguments
        for event in self.events:
            yield from ((side, ()) for side in event.formulas)

    def start_of(self, coordinate: str) -> str | None:
        """Return "x_0" if the model defines that name, which can then be the start of x."""
        return f"{coordinate}_0" if f"{coordinate}_0" in self.definitions else None


def declare(document: Document) -> Declarations:
    """Sort the statements by kind, or raise if a name is declared twice or cannot be declared."""
    declared = Declarations(events=document.events)
    resets.refuse_semicolons(document)
    for statement in document.statements:
        kind, name = statement.head.kind, statement.head.name
        if kind is Kind.SPAN or statement.until is not None:
            _set_span(declared, statement)
        elif kind is Kind.START:
            _add(declared.initial, name, statement, f"The initial value of {name}")
        elif kind is Kind.EQUATION:
            for coordinate in statement.head.coordinates:
                _add(declared.equations, coordinate, statement, f"The equation for {name}")
        elif kind is Kind.CORRELATION:
            declared.correlations.append(statement)
        elif name == "dt":
            raise ModelError(
                statement.left.start, "The solver chooses the step dt. Remove this line."
            )
        else:
            if other := declared.definitions_and_functions.get(name):
                raise _defined_twice(name, other, statement)
            table = declared.functions if kind is Kind.FUNCTION else declared.definitions
            table[name] = statement
    _check_names(declared)
    for event in declared.events:
        resets.check_targets(event, declared.equations)
    return declared


def initial_time(statement: Statement) -> Expression:
    """Return the 0 of x(0) = 1, whose left side the grammar reads as x times (0)."""
    assert isinstance(statement.left.node, Product)
    return statement.left.node.operands[1].value


def _set_span(declared: Declarations, statement: Statement) -> None:
    if statement.head.kind is not Kind.SPAN or statement.until is None:
        raise ModelError(statement.left.start, "Only time has a range. Write it as t = 0 .. 1.")
    if declared.span is not None:
        raise _defined_twice("The time span", declared.span, statement)
    declared.span = statement


def _add(table: dict[str, Statement], name: str, statement: Statement, subject: str) -> None:
    if name in table:
        raise _defined_twice(subject, table[name], statement)
    table[name] = statement


def _defined_twice(subject: str, one: Statement, other: Statement, hint: str = "") -> ModelError:
    first, second = sorted([one.left.start, other.left.start])
    return ModelError(
        second,
        f"{subject} is defined twice, here and on line {first.line}. Remove one of them.{hint}",
    )


def _check_names(declared: Declarations) -> None:
    """Raise for what shows only once all the statements are known, such as a stray dW."""
    for name, statement in (declared.equations | declared.definitions_and_functions).items():
        if name == "t" or RESERVED_DIFFERENTIAL.fullmatch(name):
            raise ModelError(statement.left.start, f"{name} is reserved. Choose another name.")
    for name, statement in declared.definitions_and_functions.items():
        used = differentials_in(statement.right.node)
        if used and not (all(map(is_noise, used)) and _is_used_elsewhere(name, declared)):
            stray = next((each for each in used if not is_noise(each)), used[0])
            raise ModelError(
                stray.at,
                f"{stray.typed} belongs in an equation, or in a formula that an equation uses. "
                f"If {name} is a coordinate, write d{name} = … .{white_noise_hint(stray)}",
            )
        if (coordinate := spelling.without_time(name)) in declared.equations:
            hint = f" For an initial value, write {coordinate}(0) = … ."
            if declared.events:
                hint += " To reset it, put this on the when line itself, after a comma."
            raise _defined_twice(coordinate, declared.equations[coordinate], statement, hint)
    for name, statement in declared.functions.items():
        arguments = statement.head.arguments
        if len(set(arguments)) < len(arguments):
            raise ModelError(
                statement.left.start, f"{name} has two arguments of one name. Rename one."
            )
    for name, statement in declared.initial.items():
        if name not in declared.equations:
            raise ModelError(
                statement.left.start,
                f"{name} has an initial value but no equation. Add one, such as d{name} = … dt. A "
                f"function takes names in its brackets, as in f(x) = … .",
            )
    if not declared.equations:
        raise ModelError(START_OF_TEXT, "There is no equation. Add one, such as dx = -x dt + dW.")


def _is_used_elsewhere(name: str, declared: Declarations) -> bool:
    """Return whether another statement uses this definition, and its own does not."""
    body = declared.definitions_and_functions[name].right
    users = [
        side
        for side, _ in declared.sides()
        if any(spelling.without_time(used.text) == name for used in names_in(side.node))
    ]
    return bool(users) and not any(side is body for side in users)
