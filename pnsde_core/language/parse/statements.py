"""This module parses a model's text into statements, and words the errors of syntax."""

import functools
import re
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

import lark

from pnsde_core.cautions import Caution
from pnsde_core.language import unsupported
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.parse import when_lines
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.left_sides import NO_EQUALS, Head, Kind, Vocabulary, classify
from pnsde_core.language.parse.noise_spellings import NoiseUse
from pnsde_core.language.parse.tree_builder import Builder
from pnsde_core.language.parse.when_lines import WhenLine
from pnsde_core.language.parse.word_roles import Interpreter
from pnsde_core.language.text import spelling
from pnsde_core.language.text.words import Text, Word

_CONTEXT = 40  # The cause of an unexpected token is sought this many characters around it.

# These are the remedies for unexpected tokens.
_HINTS = {
    **dict.fromkeys("∘°", "∘ belongs straight before each noise, as in x ∘ dW. Multiply with *."),
    "|": "Write abs(x) for an absolute value.",
    "'": "A prime belongs straight after a name, as in x' or V'(x).",
    "%": "Start a comment with #, and write a percentage as a decimal.",
    **dict.fromkeys(
        (".", "..", "...", "…"),
        "Write a number as 0.5, and the time span with two points: t = 0 .. 1.",
    ),
    ":": "Write = for a value, t = 0 .. 1 for the time span, and when x < 0: stop for an event.",
    ",": "Put each statement on a line of its own, and write the time span as t = 0 .. 1.",
    "=": "A statement has one = sign. Put each statement on a line of its own.",
    "&": "It belongs inside a LaTeX environment. Remove it.",
}


class Statement(NamedTuple):
    """A statement is `left = right`, with what it declares and the comment beside it."""

    head: Head
    left: Piece
    right: Piece
    until: Piece | None  # What follows the .. of a time span.
    comment: str


class CalculusLine(NamedTuple):
    """This records that the text names a calculus, "ito" or "stratonovich", and where."""

    name: str
    at: Position


class Document(NamedTuple):
    """A document is a whole text, parsed. Its names have not been checked yet."""

    heading: list[str]  # The comment lines before the first statement.
    statements: list[Statement]
    vocabulary: Vocabulary
    events: list[WhenLine]
    calculi: list[CalculusLine]
    noises: list[NoiseUse]
    notes: list[Caution]  # They say how spellings that leave room for doubt were read.

    @property
    def white_noises(self) -> dict[str, Word]:
        """Return a word for each noise that is written as a rate, such as ξ, by its name."""
        return {use.word.meaning: use.word for use in self.noises if use.is_white}


def parse(typed: str) -> Document:
    """Parse a model's text, whose lines end in line feeds, into a `Document`."""
    text = Text(typed)
    heads, vocabulary = classify(text)
    interpreter = Interpreter(text, vocabulary)
    statements, calculi, events = [], [], list[WhenLine]()

    def formula(words: list[Word]) -> Piece:
        return parsed("sum", interpreter.formula(words), words, text)

    for line, head in zip(text.lines, heads, strict=True):
        if head.kind is Kind.CALCULUS:
            calculi.append(CalculusLine(head.name, line.words[0].start))
        elif head.kind is Kind.EVENT:
            events += when_lines.parse(line.words, vocabulary, formula)
        else:
            words = interpreter.words(line, head)
            left, right, *end = parsed("statement", words, line.words, text)
            statements.append(Statement(head, left, right, end[0] if end else None, line.comment))
    interpreter.noises.refuse_ambiguous()
    return Document(
        text.heading,
        statements,
        vocabulary,
        events,
        calculi,
        interpreter.noises.uses,
        [*interpreter.notes],
    )


class _GivenWords(lark.lexer.Lexer):
    """This lexer hands lark the words that have already been made."""

    def __init__(self, settings: object) -> None:
        pass

    def lex(self, words: Any) -> Iterator[Word]:  # type: ignore[override]
        return iter(words)


@functools.cache
def _parser() -> lark.Lark:
    grammar = resources.files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    return lark.Lark(
        grammar,
        start=["statement", "sum", "condition"],
        parser="lalr",
        lexer=_GivenWords,
        transformer=Builder(),
    )


def parsed(rule: str, words: list[Word], typed: list[Word], text: Text) -> Any:
    """Run one rule of the grammar on the words. `typed` are those from which they were made.

    A statement gives its two sides and the end of any span, and any other rule gives one `Piece`.
    """
    try:
        return _parser().parse(words, rule)
    except lark.UnexpectedToken as error:
        if isinstance(error.token, Word) and error.token.type != "$END":
            raise _unexpected(error.token, typed, text) from None
        raise _unfinished(typed, rule) from None


def _unexpected(found: Word, typed: list[Word], text: Text) -> ModelError:
    """Return the error for a token that the grammar did not expect, with its likely cause."""
    before = text.plain[max(typed[0].start_pos, found.start_pos - _CONTEXT) : found.start_pos]
    after, at = text.plain[found.end_pos : found.end_pos + _CONTEXT], found.start
    if found in unsupported.BY_CHARACTER:
        return ModelError(at, unsupported.BY_CHARACTER[found])
    if found == "," and before[-1:].isdigit() and after[:1].isdigit():
        return ModelError(
            at,
            "A comma inside a number could be a decimal comma or a thousands separator. "
            "Write decimals with a point, as in 0.5, and thousands with nothing.",
        )
    if found == "," and sum(map(before.count, "([{")) > sum(map(before.count, ")]}")):
        return ModelError(
            at, f"A comma belongs between a function's arguments. {unsupported.VECTOR}"
        )
    if re.search(r"\w\^?\* *$", before) or (found == "*" and before.endswith("^")):
        return ModelError(at, "A name cannot hold a star. For θ*, write θ_star.")
    if re.match(r"_[{(] *t *[-+]", found + after):
        return ModelError(at, unsupported.DELAY)
    if found == "_" and re.search(r"\^\S+$", before):
        return ModelError(at, "Only a noise takes its index as a superscript. Write X_1 for X^1_t.")
    if function := re.search(rf"\b({spelling.FUNCTION}) *$", before):
        name = function[1]
        return ModelError(
            at,
            f"{name} is a function, and cannot name anything else. Put its argument in brackets "
            f"straight after it, as in {name}(x) or {name}(x)^2.",
        )
    shown = f"“{found}”" if found.isprintable() else f"character U+{ord(found[0]):04X}"
    hint = _HINTS.get(str(found), "Remove it, or add what is missing before it.")
    return ModelError(at, f"Unexpected {shown}. {hint}")


def _unfinished(typed: list[Word], rule: str) -> ModelError:
    """Return the error for words that end before the grammar is done."""
    kinds, at = [word.type for word in typed], typed[-1].end
    what = "line" if rule == "statement" else "formula"
    if rule == "statement" and "_EQUALS" not in kinds:
        return ModelError(typed[0].start, NO_EQUALS)
    if kinds.count("OPEN") > kinds.count("CLOSE"):
        return ModelError(at, f"A bracket is still open at the end of the {what}. Close it.")
    return ModelError(at, f"The {what} ends too early. Complete it, and keep it on one line.")
