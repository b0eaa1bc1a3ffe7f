"""The error for a typed model that cannot be read."""

from typing import NamedTuple


class Position(NamedTuple):
    """A place in a model's text. Both numbers count from 1."""

    line: int
    column: int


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
