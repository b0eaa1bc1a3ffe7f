"""The error for a typed model that cannot be read."""

import bisect
from typing import NamedTuple


class Position(NamedTuple):
    """A place in a model's text. Both numbers count from 1."""

    line: int
    column: int


class Source:
    """A model's text, and the way between its offsets and its positions."""

    def __init__(self, text: str) -> None:
        self._line_starts = [0, *(k + 1 for k, character in enumerate(text) if character == "\n")]

    def position(self, offset: int) -> Position:
        line = bisect.bisect_right(self._line_starts, offset)
        return Position(line, offset - self._line_starts[line - 1] + 1)

    def offset(self, at: Position) -> int:
        return self._line_starts[at.line - 1] + at.column - 1


class ModelError(ValueError):
    """A typed model cannot be read. `line` and `column` say where, counting from 1."""

    def __init__(self, at: Position, reason: str) -> None:
        super().__init__(at, reason)
        self.line, self.column = at
        self.reason = reason

    def __str__(self) -> str:
        return f"Line {self.line}, column {self.column}: {self.reason}"


def excerpt(text: str, error: ModelError) -> str:
    """The offending line of `text`, with a caret under the offending column."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    line = lines[min(error.line, len(lines)) - 1]
    first = max(0, error.column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[first : error.column + 40])
    return f"{shown}\n{' ' * (error.column - 1 - first)}^"
