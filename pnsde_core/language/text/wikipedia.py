r"""This module strips from a formula what a copy from Wikipedia adds to it.

The copy is the LaTeX inside {\displaystyle …}. A browser puts the rendered symbols before that, and
may repeat the LaTeX after it. Wikipedia also braces each command, as in {\dot {x}}, and puts a
space after it, as in \mu (x). TeX shows neither, but here both would mean something.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pnsde_core.language.algebra.expressions import FUNCTIONS
from pnsde_core.language.errors import ModelError, Source
from pnsde_core.language.text.spelling import GREEK_LETTERS

_OPENING = re.compile(r"\{ *\\(?:displaystyle|textstyle|(?=begin))")
_RELATION = re.compile(r"=|\\equiv")
# These tags enclose a formula in a page's source.
_TAG = re.compile(r"(?<!:):*<math\b[^<>\n]*>|</math>")
_BRACED_COMMAND = re.compile(r"\{\\(?:[bB]igg?[lrm]? ?[()\[\]|]|[a-zA-Z]+ ?(?=\{))")
# Outside Wikipedia's wrapper, braces are brackets. Those round a derivative are still dropped.
_BRACED_DERIVATIVE = re.compile(r"\{\\(?:d?dot (?=\{)|frac (?=\{d|\{\\mathrm \{d\}))")
_AFTER_FUNCTION = re.compile(rf"(?:{'|'.join(FUNCTIONS)}) *(?:[_^]\{{\w+\}} *)?$")
_LONGEST_FUNCTION = 20  # In characters, with its base or power, as in \log _{10}.
_SPACE_BEFORE_BRACKET = re.compile(r"\\[a-zA-Z]+( )(?=\(|\\left\()")
_LAYOUT = re.compile(r"\\(?:begin|end)\{\w+\*?\}(?:\{[lcr|0-9]+\})?|\\\\(?:\[\w+\])?")


class Stripped(NamedTuple):
    """This is a text without Wikipedia's additions. Each character has kept its offset."""

    text: str
    unseen: set[int]  # The offsets of the braces and spaces that stand for nothing.


class Formula(NamedTuple):
    """A formula gives the offsets of its two braces, and those of the copies around it."""

    opening: int
    closing: int
    copies: list[int]


def strip(text: str) -> Stripped:
    """Make each of Wikipedia's formulas a statement of its own, and blank its copies."""
    text = _TAG.sub(lambda tag: ";".ljust(len(tag[0])), text)
    found, closing = list(formulas(text)), _closing_braces(text)
    characters = list(without_copies(text, found))
    unseen = set(_lone_braces(_BRACED_DERIVATIVE.finditer(text), closing))
    for formula in found:
        characters[formula.opening] = characters[formula.closing] = ";"
        inside = text, formula.opening + 1, formula.closing
        unseen.update(_lone_braces(_BRACED_COMMAND.finditer(*inside), closing))
        unseen.update(space.start(1) for space in _SPACE_BEFORE_BRACKET.finditer(*inside))
    return Stripped("".join(characters), unseen)


def formulas(text: str) -> Iterator[Formula]:
    """Yield each of Wikipedia's formulas that is an equation. Comments must have been blanked."""
    closing, done = _closing_braces(text), 0
    for opening in _OPENING.finditer(text):
        start = opening.start()
        if start < done or start not in closing:
            continue
        if (end := closing[start]) is None:
            at = Source(text).position(start)
            raise ModelError(at, "This { is never closed. Copy the whole formula again.")
        inside = text[opening.end() : end].strip()
        if not _RELATION.search(inside):  # It is a bracket inside a statement.
            continue
        rendered = range(start - _rendered_length(text[done:start], inside), start)
        done = end + 1 + _repeated_length(text[end + 1 :], text[start : end + 1], inside)
        yield Formula(start, end, [*rendered, *range(end + 1, done)])


def without_copies(text: str, of: Iterable[Formula]) -> str:
    """Return the text with spaces for the copies of these formulas."""
    copies = {at for formula in of for at in formula.copies if text[at] != "\n"}
    return "".join(" " if at in copies else character for at, character in enumerate(text))


def _closing_braces(text: str) -> dict[int, int | None]:
    """Return the offset of the brace that closes each opening one, or None if none does."""
    closing: dict[int, int | None] = {}
    still_open = []
    for token in re.finditer(r"\\.|%.*|[{}]", text):
        if token[0] == "{":
            closing[token.start()] = None
            still_open.append(token.start())
        elif token[0] == "}" and still_open:
            closing[still_open.pop()] = token.start()
    return closing


def _rendered_length(before: str, formula: str) -> int:
    """Return how many characters at the end of `before` are the rendered formula, or 0.

    They must have the formula's letters and digits in order, so no other statement is taken for it.
    """
    wanted = _letters(re.sub(r"\\([a-zA-Z]+)", _as_rendered, _LAYOUT.sub(" ", formula)))
    at = len(before)
    while at and wanted:
        at -= 1
        if not wanted.endswith(letters := _letters(before[at])):
            return 0
        wanted = wanted.removesuffix(letters)
    # A sign or a bracket may come before the first letter, as the brace of a system does.
    return 0 if wanted else len(before) - len(before[:at].rstrip("{([−- \t\n\xa0"))


def _as_rendered(command: re.Match[str]) -> str:
    name = command[1].removeprefix("var")
    return name if name in FUNCTIONS and name != "sqrt" else GREEK_LETTERS.get(name, "")


def _letters(text: str) -> str:
    """Return a text's letters and digits, with a mathematical 𝑥 as a plain x."""
    plain = unicodedata.normalize("NFKC", text)
    return "".join(c for c in plain if unicodedata.category(c) in ("Ll", "Lu", "Nd"))


def _repeated_length(after: str, *copies: str) -> int:
    """Return how many characters at the start of `after` repeat the formula, or 0."""
    rest = after.lstrip()
    return next((len(after) - len(rest) + len(c) for c in copies if rest.startswith(c)), 0)


def _lone_braces(
    commands: Iterable[re.Match[str]], closing: dict[int, int | None]
) -> Iterator[int]:
    """Yield the offsets of the braces that hold only one of these commands, with its arguments."""
    for command in commands:
        text, (first, at) = command.string, command.span()
        while last := closing.get(at):  # Past the command's arguments.
            at = last + 1
        is_lone = at == closing.get(first) or command[0] == r"{\begin"
        # In \sin {\frac {x}{2}} the braces hold the argument. In \sin {\big (} they do not.
        before = text[max(first - _LONGEST_FUNCTION, 0) : first]
        is_argument = _AFTER_FUNCTION.search(before) and command[0][-1] not in "()[]|"
        if is_lone and not is_argument and (last := closing.get(first)):
            yield from (first, last)
