"""This module keeps an expression together with how it was written.

The tree alone cannot tell x(t − 1) from x*(t − 1), but the checks for a second reading must.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pnsde_core.language.algebra.expressions import Expression
from pnsde_core.language.errors import Position
from pnsde_core.language.text.words import Word

_SIMPLE = ("name", "number")  # These need no brackets in a fraction.


class Piece(NamedTuple):
    """A piece is an expression with its brackets, its spaces and its place in the text."""

    node: Expression
    rule: str  # The grammar rule that made it.
    start: Position
    end: Position
    start_pos: int  # These two are offsets in the transliterated text, as a `Word`'s are.
    end_pos: int
    depth: int  # How deeply it nests brackets, signs and powers.
    parts: tuple[Any, ...]  # The pieces and tokens that the rule matched.

    @property
    def unsigned(self) -> "Piece":
        """Return the piece without its leading signs: x for −x."""
        return self.parts[1].unsigned if self.rule == "signed" else self

    @property
    def first(self) -> "Piece":
        """Return the piece that this one opens with: (x + 1) for (x + 1)^2."""
        return self.parts[0].first if self.rule in ("power", "superscript") else self

    @property
    def last(self) -> "Piece":
        """Return the piece that this one ends with: x for −x, 2^x and √x."""
        return self.parts[-1].last if self.rule in ("signed", "power", "root") else self

    @property
    def text(self) -> str:
        """Return the piece as it was typed, in plain notation and with single spaces."""
        if self.rule == "fraction":
            sides = (g.parts[1] if g.parts[1].rule in _SIMPLE else g for g in self.parts[1:])
            return f"({'/'.join(side.text for side in sides)})"
        text = ""
        for before, part in zip((None, *self.parts), self.parts, strict=False):
            if before is not None and not touch(before, part):
                text += " "
            text += part.text if isinstance(part, Piece) else part
        return text

    def walk(self) -> Iterator["Piece"]:
        """Yield this piece and all the pieces inside it, in reading order."""
        waiting = [self]
        while waiting:
            yield (piece := waiting.pop())
            waiting += (part for part in reversed(piece.parts) if isinstance(part, Piece))


Part = Piece | Word


def touch(left: Part, right: Part) -> bool:
    """Return whether the two were written with no space between them."""
    return left.end_pos == right.start_pos
