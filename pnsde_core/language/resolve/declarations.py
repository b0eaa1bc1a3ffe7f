"""A model's statements, sorted by what they declare, with each name declared once."""

import dataclasses
import functools
import re
from collections.abc import Iterator

from pnsde_core.language.algebra.expressions import (
    Expression,
    Product,
    differentials_in,
    is_noise,
    names_in,
)
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.left_sides import Kind
from pnsde_core.language.parse.statements import Statement
from pnsde_core.language.resolve.coefficients import if_white
from pnsde_core.language.text import spelling


@dataclasses.dataclass
class Declarations:
    # An equation of second order stands under x and under x′.
    equations: dict[str, Statement] = dataclasses.field(default_factory=dict)
    initial: dict[str, Statement] = dataclasses.field(default_factory=dict)
    definitions: dict[str, Statement] = dataclasses.field(default_factory=dict)
    functions: dict[str, Statement] = dataclasses.field(default_factory=dict)
    correlations: list[Statement] = dataclasses.field(default_factory=list)
    span: Statement | None = None

    @functools.cached_property
    def names(self) -> set[str]:
        return {*self.equations, *self.definitions, *self.functions}

    def sides(self) -> Iterator[tuple[Piece, tuple[str, ...]]]:
        """Every expression that is evaluated, with the arguments that it may name."""
        tables = (self.equations, self.definitions, self.functions, self.initial)
        statements = [s for table in tables for s in table.values()] + self.correlations
        for statement in statements + ([self.span] if self.span else []):
            left = statement.left if statement.head.kind is Kind.EQUATION else None
            for side in filter(None, (left, statement.right, statement.until)):
                yield side, statement.head.arguments

    def start_of(self, coordinate: str) -> str | None:
        """The parameter x_0, if that gives the coordinate's start."""
        return f"{coordinate}_0" if f"{coordinate}_0" in self.definitions else None


def declare(statements: list[Statement]) -> Declarations:
    found = Declarations()
    for statement in statements:
        kind, name, order, _ = statement.head
        if kind is Kind.SPAN or statement.until is not None:
            _set_span(found, statement)
        elif kind is Kind.START:
            _add(found.initial, name, statement, f"The initial value of {name}")
        elif kind is Kind.EQUATION:
            for each in range(max(order, 1)):
                _add(
                    found.equations,
                    name + spelling.PRIME * each,
                    statement,
                    f"The equation for {name}",
                )
        elif kind is Kind.CORRELATION:
            found.correlations.append(statement)
        elif name == "dt":
            raise ModelError(
                statement.left.start, "The solver chooses the step dt. Remove this line."
            )
        else:
            if other := (found.definitions | found.functions).get(name):
                raise _defined_twice(name, other, statement)
            (found.functions if kind is Kind.FUNCTION else found.definitions)[name] = statement
    _check_names(found)
    return found


def initial_time(statement: Statement) -> Expression:
    """The 0 of x(0) = 1."""
    assert isinstance(statement.left.node, Product)
    return statement.left.node.operands[1].value


def _set_span(found: Declarations, statement: Statement) -> None:
    if statement.head.kind is not Kind.SPAN or statement.until is None:
        raise ModelError(statement.left.start, "Only time has a range. Write it as t = 0 .. 1.")
    if found.span is not None:
        raise _defined_twice("The time span", found.span, statement)
    found.span = statement


def _add(table: dict[str, Statement], name: str, statement: Statement, subject: str) -> None:
    if name in table:
        raise _defined_twice(subject, table[name], statement)
    table[name] = statement


def _defined_twice(subject: str, one: Statement, other: Statement) -> ModelError:
    first, second = sorted([one.left.start, other.left.start])
    return ModelError(
        second, f"{subject} is defined twice, here and on line {first.line}. Remove one of them."
    )


def _check_names(found: Declarations) -> None:
    for name, statement in (found.equations | found.definitions | found.functions).items():
        if re.fullmatch(r"t|dt|d[WB][0-9]*(_\w+)?", name):
            raise ModelError(statement.left.start, f"{name} is reserved. Choose another name.")
    for name, statement in (found.definitions | found.functions).items():
        used = differentials_in(statement.right.node)
        if used and not (all(map(is_noise, used)) and _is_used_elsewhere(name, found)):
            stray = next((each for each in used if not is_noise(each)), used[0])
            raise ModelError(
                stray.at,
                f"{stray.typed} belongs in an equation, or in a formula that an equation uses. "
                f"If {name} is a coordinate, write d{name} = … .{if_white(stray)}",
            )
        if (coordinate := spelling.without_time(name)) in found.equations:
            error = _defined_twice(coordinate, found.equations[coordinate], statement)
            hint = f" For an initial value, write {coordinate}(0) = … ."
            raise ModelError(Position(error.line, error.column), error.reason + hint)
    for name, statement in found.functions.items():
        arguments = statement.head.arguments
        if len(set(arguments)) < len(arguments):
            raise ModelError(
                statement.left.start, f"{name} has two arguments of one name. Rename one."
            )
    for name, statement in found.initial.items():
        if name not in found.equations:
            raise ModelError(
                statement.left.start,
                f"{name} has an initial value but no equation. Add one, such as d{name} = … dt. A "
                f"function takes names in its brackets, as in f(x) = … .",
            )
    if not found.equations:
        raise ModelError(Position(1, 1), "There is no equation. Add one, such as dx = -x dt + dW.")


def _is_used_elsewhere(name: str, found: Declarations) -> bool:
    own = (found.definitions | found.functions)[name].right
    users = [
        side
        for side, _ in found.sides()
        if any(spelling.without_time(used.text) == name for used in names_in(side.node))
    ]
    return bool(users) and not any(side is own for side in users)
