"""Split a model's text into statements, and parse each."""

import functools
import re
import unicodedata
from importlib import resources
from typing import NamedTuple

import lark

from pnsde_core.language import spelling
from pnsde_core.language.builder import Builder
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.pieces import Piece

_CALCULI = {"ito": "ito", "itô": "ito", "itō": "ito", "stratonovich": "stratonovich"}
_HINTS = {
    **dict.fromkeys("∘°", "For Stratonovich noise, put ∘ straight before each noise: x ∘ dW."),
    "|": "Write abs(x) for an absolute value.",
    "'": "Write an equation as dx = … dt.",
    "′": "Write an equation as dx = … dt.",
    "%": "Start a comment with #, and write a percentage as a decimal.",
    "\\": "Write names without a backslash, such as sigma.",
    **dict.fromkeys(
        (".", "..", "...", "…"),
        "Write a number as 0.5, and the time span with two points: t = 0 .. 1.",
    ),
    ":": "Write = for a value, and t = 0 .. 1 for the time span.",
    ",": "Put each statement on a line of its own, and write the time span as t = 0 .. 1.",
    "=": "A statement has one = sign. Put each statement on a line of its own.",
}

# Spellings that parse, but to another number than a person may have meant.
_DOT_IN_NUMBER = re.compile(r"(?<![\w.^])([0-9]+)[·⋅∙•]([0-9]+)(?![0-9.]| *(\^|\*\*|[⁻⁰¹²³⁴-⁹]))")
_LOOKALIKES = {
    r"\.{4}": "Write the time span with two points, as in t = 0 .. 0.5.",
    r"(?<![\w.])[0-9.]+ +[eE][+-][0-9]": (
        "This could be a power of ten, or a product with e. Write 1e-3 with no space, or 1*e - 3."
    ),
    r"\+- ": "+- could be ± or a minus. Give one value, or write - alone.",
}


class Statement(NamedTuple):
    left: Piece
    right: Piece
    until: Piece | None  # What follows the .. of a time span.
    comment: str


class CalculusLine(NamedTuple):
    name: str
    at: Position


class Document(NamedTuple):
    heading: list[str]  # The comment lines before the first statement.
    statements: list[Statement]
    calculi: list[CalculusLine]


def parse(text: str) -> Document:
    """Parse text whose lines end in line feeds."""
    if len(text) > MAX_CHARACTERS:
        raise ModelError(
            Position(1, 1),
            f"The text has {len(text):,} characters, past the limit of {MAX_CHARACTERS:,}. "
            "Shorten it, by naming the parts that repeat.",
        )
    document = Document([], [], [])
    offset = 0
    codes = [spelling.plain_characters(line.partition("#")[0]) for line in text.split("\n")]
    source = "\n".join(codes)
    for number, (line, code) in enumerate(zip(text.split("\n"), codes, strict=True), start=1):
        comment = _printable(line.partition("#")[2].lstrip("#"))
        if comment and not code.strip() and not document.statements:
            document.heading.append(comment)
        _refuse_lookalikes(line.partition("#")[0], code, number)
        for match in re.finditer(r"[^; ][^;]*", code):
            if calculus := _CALCULI.get(unicodedata.normalize("NFC", match[0]).strip().lower()):
                document.calculi.append(CalculusLine(calculus, Position(number, match.start() + 1)))
                continue
            # A slice of the whole text, so that tokens know their line and column.
            part = lark.TextSlice(source, offset + match.start(), offset + match.end())
            left, right, *until = _sides(part, code)
            document.statements.append(Statement(left, right, until[0] if until else None, comment))
        offset += len(code) + 1
    return document


def _refuse_lookalikes(typed: str, code: str, line: int) -> None:
    if dot := _DOT_IN_NUMBER.search(typed):
        raise ModelError(
            Position(line, dot.start() + 1),
            f"{dot[0]} could be the decimal {dot[1]}.{dot[2]} or the product {dot[1]}*{dot[2]}. "
            "Write one of those.",
        )
    for pattern, reason in _LOOKALIKES.items():
        if found := re.search(pattern, code):
            raise ModelError(Position(line, found.start() + 1), reason)


@functools.cache
def _parser() -> lark.Lark:
    grammar = resources.files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    grammar += f"FUNCTION.2: /{spelling.FUNCTION_PATTERN}/\nNAME: /{spelling.NAME_PATTERN}/\n"
    return lark.Lark(
        grammar, start="statement", parser="lalr", lexer="basic", transformer=Builder()
    )


def _sides(statement: lark.TextSlice[str], line: str) -> list[Piece]:
    try:
        return _parser().parse(statement)  # type: ignore[return-value]
    except lark.UnexpectedCharacters as error:
        raise _unexpected(line, Position(error.line, error.column), error.char) from None
    except lark.UnexpectedToken as error:
        if error.token.type != "$END":
            raise _unexpected(line, Position(error.line, error.column), error.token) from None
        raise _unfinished(line, Position(error.line, len(line.rstrip()) + 1)) from None


def _unexpected(line: str, at: Position, found: str) -> ModelError:
    before, after = line[: at.column - 1], line[at.column - 1 + len(found) :]
    if found == "," and before[-1:].isdigit() and after[:1].isdigit():
        return ModelError(
            at,
            "A comma inside a number could be a decimal comma or a thousands separator. "
            "Write decimals with a point, as in 0.5, and thousands with nothing.",
        )
    if re.search(r"\w\^?\* *$", before) or (found == "*" and before.endswith("^")):
        return ModelError(at, "A name cannot hold a star. For θ*, write θ_star.")
    if re.match(r"_[{(] *t *[-+]", found + after):
        return ModelError(at, "This is the state at another time, and delays are not supported.")
    if function := re.search(rf"\b({spelling.FUNCTION_PATTERN}) *$", before):
        name = function[1]
        return ModelError(
            at,
            f"{name} is a function, and cannot name anything else. Put its argument in brackets "
            f"straight after it, as in {name}(x) or {name}(x)^2.",
        )
    shown = f"“{found}”" if found.isprintable() else f"character U+{ord(found[0]):04X}"
    hint = _HINTS.get(found, "Remove it, or add what is missing before it.")
    return ModelError(at, f"Unexpected {shown}. {hint}")


def _unfinished(line: str, at: Position) -> ModelError:
    if "=" not in line:
        return ModelError(
            Position(at.line, len(line) - len(line.lstrip()) + 1),
            "This line has no = sign. Keep each equation on one line, and start a comment with #.",
        )
    if sum(map(line.count, "([{")) > sum(map(line.count, ")]}")):
        return ModelError(at, "A bracket is still open at the end of the line. Close it.")
    return ModelError(at, "The line ends too early. Complete it, and keep it on one line.")


def _printable(comment: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in comment).split())
