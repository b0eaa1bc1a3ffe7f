"""This module defines the error for a model's text that cannot be read, and places in a text."""

import bisect
from typing import NamedTuple

# An excerpt shows this many characters on either side of a fault, so that it fits on one line.
_EXCERPT_BEFORE, _EXCERPT_AFTER = 60, 40


class Position(NamedTuple):
    """A position is a place in a model's text. Both numbers count from 1."""

    line: int
    column: int


# The place of whatever belongs to the text as a whole, or was never in it.
START_OF_TEXT = Position(1, 1)


class Source:
    """A source converts between the character offsets of a text and its positions."""

    def __init__(self, text: str) -> None:
        self._line_starts = [0, *(k + 1 for k, character in enumerate(text) if character == "\n")]

    def position(self, offset: int) -> Position:
        line = bisect.bisect_right(self._line_starts, offset)
        return Position(line, offset - self._line_starts[line - 1] + 1)

    def offset(self, at: Position) -> int:
        return self._line_starts[at.line - 1] + at.column - 1


class ModelError(ValueError):
    """This error is raised when a model's text cannot be read, or gives values that are not valid.

    `parse_model` and `read_model` raise it, and so may `with_params` on a model that they returned.
    It is a `ValueError`. Its message gives the place, the cause and the remedy, as in "Line 1,
    column 7: Unknown name sigm. Did you mean sigma? …".

    Attributes:
        line: The line of the fault, counting from 1.
        column: The column of the fault, counting from 1.
        reason: The cause and the remedy, without the place.
    """

    def __init__(self, at: Position, reason: str) -> None:
        super().__init__(at, reason)
        self.line, self.column = at
        self.reason = reason

    def __str__(self) -> str:
        return f"Line {self.line}, column {self.column}: {self.reason}"


def excerpt(text: str, error: ModelError) -> str:
    """Return the offending line of `text`, with a caret under the offending column."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    line = lines[min(error.line, len(lines)) - 1]
    first, last = max(0, error.column - _EXCERPT_BEFORE), error.column + _EXCERPT_AFTER
    shown = "".join(c if c.isprintable() else " " for c in line[first:last])
    return f"{shown}\n{' ' * (error.column - 1 - first)}^"
