"""This module refuses a reset that sets the wrong thing, or that a semicolon has cut short."""

import collections
from collections.abc import Collection

from pnsde_core.language.algebra.expressions import Name, names_in
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.left_sides import Kind
from pnsde_core.language.parse.statements import Document
from pnsde_core.language.parse.when_lines import WhenLine
from pnsde_core.language.text.spelling import PRIME, without_time


def check_targets(event: WhenLine, coordinates: Collection[str]) -> None:
    """Raise unless an event sets only coordinates, and each of them once."""
    seen = set()
    for target, _ in event.assignments:
        name = without_time(target.node.text) if isinstance(target.node, Name) else target.text
        if name in seen:
            raise ModelError(
                target.start,
                f"{name} is set twice in this event. Keep one: every right side reads the state "
                "before the event.",
            )
        seen.add(name)
        if name in coordinates:
            continue
        if name == "t" or name.removeprefix("d") in ("t", *coordinates):
            remedy = "The equations and the time go on as they are."
        elif PRIME in name:
            remedy = "A velocity is a coordinate in an equation of second order, x'' = … ."
        else:
            remedy = f"To let it change, make it one: d{name} = 0 dt, with {name}(0) = … ."
        raise ModelError(
            target.start,
            f"An event can set only a coordinate ({', '.join(coordinates)}), and {target.text} is "
            f"none. {remedy}",
        )


def refuse_semicolons(document: Document) -> None:
    """Raise for `when v > 1: v = 0; u = 2`, unless u = 2 makes sense as a statement of its own.

    It does if it alone defines a name that the model needs, as in a model that is all on one line.
    """
    ends = [event.assignments[-1].value.end for event in document.events if event.assignments]
    if not ends:
        return
    statements, needed = document.statements, _needed_names(document)
    declaring = (each.head for each in statements if each.head.kind is not Kind.START)
    counts = collections.Counter(name for head in declaring for name in head.coordinates)
    for end in ends:
        following = next((each for each in statements if each.left.start > end), None)
        if following is None or following.left.start.line != end.line:
            continue
        kind, name = following.head.kind, without_time(following.head.name)
        is_repeated = kind in (Kind.DEFINITION, Kind.EQUATION) and counts[name] > 1
        is_idle = name not in needed or name in _names_of(following.right)
        if is_repeated or (kind is Kind.DEFINITION and is_idle):
            raise ModelError(
                following.left.start,
                f"A semicolon ends the event, so this does not reset {following.left.text}. Put a "
                "comma between an event's assignments, or else put this on a line of its own.",
            )


def _needed_names(document: Document) -> set[str]:
    """Return the names that some formula reads, and each x_0 that may be a start."""
    sides = [side for event in document.events for side in event.formulas]
    for statement in document.statements:
        sides += filter(None, (statement.right, statement.until))
        if statement.head.kind in (Kind.EQUATION, Kind.START):
            sides.append(statement.left)
    starts = {f"{coordinate}_0" for coordinate in document.vocabulary.coordinates}
    return starts.union(*map(_names_of, sides))


def _names_of(side: Piece) -> set[str]:
    return {without_time(name.text) for name in names_in(side.node)}
