"""An expression together with how it was written: its brackets, its spaces and its place."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pnsde_core.language.algebra.expressions import Expression
from pnsde_core.language.errors import Position
from pnsde_core.language.text.words import Word


class Piece(NamedTuple):
    node: Expression
    form: str  # The grammar rule that made it.
    start: Position
    end: Position
    start_pos: int  # As those of a Word.
    end_pos: int
    depth: int
    parts: tuple[Any, ...]  # The pieces and tokens that the rule matched.

    @property
    def unsigned(self) -> "Piece":
        return self.parts[1].unsigned if self.form == "signed" else self

    @property
    def first(self) -> "Piece":
        """What it opens with: (x + 1) for (x + 1)^2."""
        return self.parts[0].first if self.form in ("power", "superscript") else self

    @property
    def last(self) -> "Piece":
        """What it ends with: x for −x, 2^x and √x."""
        return self.parts[-1].last if self.form in ("signed", "power", "root") else self

    @property
    def text(self) -> str:
        """As it was typed, with single spaces."""
        if self.form == "fraction":
            return f"({self.parts[1].text}/{self.parts[2].text})"
        text = ""
        for before, part in zip((None, *self.parts), self.parts, strict=False):
            apart = before is not None and not touch(before, part)
            text += " " * apart + (part.text if isinstance(part, Piece) else part)
        return text

    def walk(self) -> Iterator["Piece"]:
        waiting = [self]
        while waiting:
            yield (piece := waiting.pop())
            waiting += (part for part in reversed(piece.parts) if isinstance(part, Piece))


Part = Piece | Word


def touch(left: Part, right: Part) -> bool:
    return left.end_pos == right.start_pos
