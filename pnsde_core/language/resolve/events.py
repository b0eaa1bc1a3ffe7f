"""This module resolves a model's `when` lines into levels and resets."""

from typing import NamedTuple

from pnsde_core.language.algebra.expressions import (
    COMPARISONS,
    Expression,
    Name,
    differentials_in,
    level_of,
    names_in,
)
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.when_lines import WhenLine
from pnsde_core.language.resolve.scope import Scope


class When(NamedTuple):
    """This is one event of a model, as it was typed and as it is computed."""

    name: str  # The condition as it was typed, such as "v > 30".
    left: Expression
    comparison: str  # One of the values of `COMPARISONS`.
    right: Expression
    assignments: dict[str, Expression]  # The new value of each coordinate that is reset.

    level: Expression  # It is positive where the condition holds.
    reset: tuple[Expression, ...]  # The whole new state. It is empty if the path stops.


def read(line: WhenLine, scope: Scope) -> When:
    """Resolve the names of an event, or raise if it could never fire or reads a noise."""
    name = " ".join(f"{line.left.text} {line.relation} {line.right.text}".split())
    left, right = _resolved(line.left, scope), _resolved(line.right, scope)
    if not (scope.varies(left) or scope.varies(right)):
        raise ModelError(
            line.left.start,
            f"{name} depends on neither the state nor t, so it never changes. Compare a coordinate "
            "or t, as in when x > 1: stop.",
        )
    comparison, rewritten = COMPARISONS[line.relation], scope.rate_rewriter.rewritten
    assignments = {
        scope.spell(next(names_in(target.node))): _resolved(value, scope)
        for target, value in line.assignments
    }
    state = (assignments.get(x, Name(left.at, x)) for x in scope.declared.equations)
    return When(
        name,
        left,
        comparison,
        right,
        assignments,
        level=rewritten(level_of(comparison, left, right)),
        reset=tuple(map(rewritten, state)) if assignments else (),
    )


def _resolved(side: Piece, scope: Scope) -> Expression:
    """Resolve a formula of an event, which happens in an instant and so has no differential."""
    node = scope.resolve(side.node)
    if found := next(iter(differentials_in(node)), None):
        # One that stands in a named formula has its place there.
        at = found.at if side.start <= found.at < side.end else side.start
        raise ModelError(
            at,
            f"An event takes no time, so it cannot use {found.typed}, even through a formula. Use "
            "the state, the parameters and t.",
        )
    return node
