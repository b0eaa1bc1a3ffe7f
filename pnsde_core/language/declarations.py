"""Decide what each statement declares: an equation, an initial value, a name or the time span."""

import dataclasses
from collections.abc import Iterator

from pnsde_core.language import spelling
from pnsde_core.language.differentials import differentials_in
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.expressions import Expression, Name, Number, Operand, Product
from pnsde_core.language.pieces import Piece, touch
from pnsde_core.language.syntax import Statement


@dataclasses.dataclass
class Declarations:
    equations: dict[str, Statement] = dataclasses.field(default_factory=dict)
    initial: dict[str, Statement] = dataclasses.field(default_factory=dict)
    definitions: dict[str, Statement] = dataclasses.field(default_factory=dict)
    span: Statement | None = None

    @property
    def names(self) -> set[str]:
        return {*self.equations, *self.definitions}

    def sides(self) -> Iterator[Piece]:
        """Every expression that is evaluated."""
        for table in (self.equations, self.initial, self.definitions):
            yield from (statement.right for statement in table.values())
        if self.span and self.span.until:
            yield from (self.span.right, self.span.until)


def declare(statements: list[Statement]) -> Declarations:
    found = Declarations()
    started = {name for statement in statements if (name := _initial_value_of(statement.left))}
    for statement in statements:
        left = statement.left
        name = _single_name(left)
        if name == "t" or statement.until is not None:
            _set_span(found, statement, name)
        elif coordinate := _initial_value_of(left):
            _add(found.initial, coordinate, statement, f"The initial value of {coordinate}")
        elif name is None:
            raise ModelError(
                left.start,
                "The left side must be a differential, an initial value or a name, as in "
                "dx = -k x dt + dW, x(0) = 1 or k = 2. For dx/dt = f, write dx = (f) dt.",
            )
        elif name == "dt":
            raise ModelError(left.start, "The solver chooses the step dt. Remove this line.")
        elif _is_equation(name, statement, started):
            coordinate = spelling.without_time(name[1:])
            _add(found.equations, coordinate, statement, f"The equation for {coordinate}")
        else:
            _add(found.definitions, name.removesuffix("(t)"), statement, name)
    _check_names(found)
    return found


def initial_time(statement: Statement) -> Expression:
    """The 0 of x(0) = 1."""
    assert isinstance(statement.left.node, Product)
    return statement.left.node.operands[1].value


def _single_name(left: Piece) -> str | None:
    match left.node:
        case Name(text=text):
            return text
        case Product(operands=(Operand(value=Name(text="d")), Operand("*", Name(text=text)))):
            return None if _initial_value_of(left) else "d" + text
    return None


def _initial_value_of(left: Piece) -> str | None:
    match left.form, left.parts:
        case "product", (Piece(node=Name(text=text)) as name, Piece(form="group") as time):
            # x (0) has a space before its bracket, and is told from a product by its number.
            if touch(name, time) or isinstance(time.node, Number):
                return spelling.without_time(text)
    return None


def _is_equation(name: str, statement: Statement, started: set[str]) -> bool:
    """Tell dx = … from delta = …, which only looks like a differential."""
    if not name.startswith("d") or not name[1:2].isalpha():
        return False
    return (
        bool(differentials_in(statement.right.node)) or spelling.without_time(name[1:]) in started
    )


def _set_span(found: Declarations, statement: Statement, name: str | None) -> None:
    if name != "t" or statement.until is None:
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
    for name, statement in found.definitions.items():
        if spelling.is_differential(name) or name == "t":
            raise ModelError(statement.left.start, f"{name} is reserved. Choose another name.")
        if used := differentials_in(statement.right.node):
            raise ModelError(
                used[0].at,
                f"{used[0].text} belongs in an equation, whose left side is a differential. "
                f"If {name} is a coordinate, write d{name} = … .",
            )
        if (coordinate := spelling.without_time(name)) in found.equations:
            error = _defined_twice(coordinate, found.equations[coordinate], statement)
            hint = f" For an initial value, write {coordinate}(0) = … ."
            raise ModelError(Position(error.line, error.column), error.reason + hint)
    for name, statement in found.equations.items():
        if name == "t" or spelling.is_differential(name):
            raise ModelError(statement.left.start, f"{name} is reserved. Choose another name.")
    for name, statement in found.initial.items():
        if name not in found.equations:
            raise ModelError(
                statement.left.start,
                f"{name} has an initial value but no equation. Add d{name} = … dt. To name a "
                f"formula, leave out the brackets: {name} = … .",
            )
    if not found.equations:
        raise ModelError(Position(1, 1), "There is no equation. Add one, such as dx = -x dt + dW.")
