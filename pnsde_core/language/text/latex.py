r"""This module transliterates LaTeX into the plain notation: \sigma\sqrt{x} becomes "σ sqrt(x)".

It records where each character came from, so that an error can point into the text as it was typed.
Only lines that hold a backslash or a $, or that stand inside $ … $ or an environment, are read as
LaTeX. TeX's tokens are one regular expression, and only a few commands have arguments, so no LaTeX
package is needed.
"""

import re
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import FUNCTIONS
from pnsde_core.language.errors import ModelError, Source
from pnsde_core.language.limits import MAX_NESTING
from pnsde_core.language.text import wikipedia
from pnsde_core.language.text.spelling import GREEK_LETTERS, SUPERSCRIPTS, plain_character

# These marks stand for what the plain notation lacks. No typed text can hold them, because
# `plain_character` turns them into spaces.
FRACTION = "\x1c"  # \frac{a}{b} becomes this mark and then (a)(b).
GAP = "\x1d"  # A statement may end at a wide gap, such as \quad or &.
ROW = "\x1e"  # \\ ends a row of an environment.

_TOKEN = re.compile(r"\\(?:[a-zA-Z]+|.)|\$\$|.", re.DOTALL)
_SIZES = r"left|right|middle|[bB]igg?[lrm]?"
_IGNORED = re.compile(rf"{_SIZES}|nonumber|notag|displaystyle|textstyle|limits|rm|it|mathop|!")
_WITH_IGNORED_ARGUMENT = {"label", "tag", "hspace", "vspace", "phantom"}
_FONTS = set("mathrm text textrm textit mathit mathsf mathcal mathbb operatorname mbox".split())
_UPRIGHT_D = re.compile(
    r"(?:\\(?:mathrm|text|textrm|operatorname)\s*(?:\{\s*d\s*\}|(?<=\s)d)"
    r"|\{\\rm\s+(?:d|\{d\})\s*\}|\\(?:dd|diff|ud|rmd|d)(?![a-zA-Z]))(?:\s|\\[,!])*"
)
_ACCENTS = {"bar": "bar", "overline": "bar", "hat": "hat", "widehat": "hat"}
_ACCENTS |= {"tilde": "tilde", "widetilde": "tilde"}
_ENVIRONMENTS = set(
    "equation align aligned alignat gather gathered split multline eqnarray cases dcases array "
    "subequations displaymath math flalign".split()
)
_VARIANTS = {"varkappa": "κ", "varpi": " varpi "}
_VARIANTS |= {f"var{w}": c for w, c in GREEK_LETTERS.items() if w not in ("pi", "sigma")}
_SYMBOLS = {
    **dict.fromkeys([",", ";", ":", " ", "\n", "thinspace", "enspace"], " "),
    **dict.fromkeys(["quad", "qquad"], GAP),
    **dict.fromkeys(["cdot", "times", "ast"], " * "),
    **dict.fromkeys(["coloneqq", "equiv"], "="),
    **dict.fromkeys(["dots", "ldots"], ".."),
    **dict.fromkeys(["le", "leq", "leqslant"], "≤"),
    **dict.fromkeys(["ge", "geq", "geqslant"], "≥"),
    **dict.fromkeys(["ne", "neq"], "≠"),
    **dict.fromkeys(["land", "wedge"], "∧"),
    **dict.fromkeys(["lor", "vee"], "∨"),
    **dict.fromkeys(["lnot", "neg"], "¬"),
    **dict.fromkeys(["gets", "leftarrow"], "←"),
    **{"lt": "<", "gt": ">", "colon": ":"},
    **{"circ": " ∘", "div": "/", "prime": "'", "in": "∈", "ell": " ℓ", "hbar": " ħ", "infty": "∞"},
    "partial": " ∂",
    **{"{": "{", "}": "}", "lbrack": "[", "rbrack": "]", "langle": "⟨", "rangle": "⟩"},
    **{"lvert": " abs(", "lfloor": " floor(", "lceil": " ceil("},
    **dict.fromkeys(["rvert", "rfloor", "rceil"], ")"),
}
_RAISED = {digit: raised for raised, digit in SUPERSCRIPTS.items()}


class Transliteration(NamedTuple):
    """This is a text in plain notation. Character k stands for `source[starts[k]:ends[k]]`."""

    text: str
    starts: list[int]
    ends: list[int]


class _Part(NamedTuple):
    """A part is some plain text, with the offsets of the source that it stands for."""

    text: str
    start: int
    end: int


def transliterate(source: Source, text: str) -> Transliteration:
    """Return `text` in plain notation. Its comments must have been blanked."""
    parts = _Transliterator(source, *wikipedia.strip(text)).document()
    starts = [part.start for part in parts for _ in part.text]
    return Transliteration(_text(parts), starts, [part.end for part in parts for _ in part.text])


def _text(parts: list[_Part]) -> str:
    return "".join(part.text for part in parts)


class _Transliterator:
    """A transliterator reads through a text once, by recursive descent.

    Most methods are called just after the token that they handle, whose offset is `start`. They
    read on through its arguments, and return the parts that replace it all.
    """

    def __init__(self, source: Source, text: str, unseen: set[int]) -> None:
        self._source, self._text, self._unseen, self._at = source, text, unseen, 0
        self._open: list[_Part] = []  # The delimiters and environments that are still open.
        self._depth = 0  # How many commands' arguments enclose this place.
        self._in_bars = False  # Whether the next | closes an absolute value.
        self._greek: dict[str, str] = {}  # The command that first gave each Greek letter.

    def document(self) -> list[_Part]:
        """Transliterate the whole text."""
        parts: list[_Part] = []
        while self._at < len(self._text):
            end = self._text.find("\n", self._at) + 1 or len(self._text)
            if self._open or re.search(r"[\\$]", self._text[self._at : end]):
                while self._at < end:
                    parts += self._next()
                continue
            for at, character in enumerate(self._text[self._at : end], self._at):
                plain = character if character == "\n" else plain_character(character)
                parts.append(_Part(plain, at, at + 1))
            self._at = end
        if self._open:
            raise self._error(
                self._open[-1].start, f"{self._open[-1].text} is never closed. Close it."
            )
        return parts

    def _next(self) -> list[_Part]:
        """Transliterate the next token, with its arguments."""
        start = self._at
        if self._skip(_UPRIGHT_D):
            argument = self._argument() if self._text.startswith("{", self._at) else []
            return [self._part(" d", start)._replace(end=start + 1), *argument]
        token = self._token()
        if start in self._unseen:  # An opening brace still keeps two names apart.
            return [self._part(" " if token == "{" else "", start)]
        if token[0] == "\\" and len(token) > 1:
            return self._command(token[1:], start)
        if token in ("$", "$$"):
            return self._delimiter(
                token, start, closes=bool(self._open) and self._open[-1].text == token
            )
        # A % starts a comment, but after a digit it may be a percentage, and is refused later.
        if token == "%" and not re.search(r"[0-9] ?$", self._text[max(start - 2, 0) : start]):
            self._skip(r"[^\n]*")
            return []
        if token == "_":
            return self._subscript(start)
        if token == "^":
            return self._superscript(start)
        if token == "|":
            self._in_bars = not self._in_bars
            return [self._part(" abs(" if self._in_bars else ")", start)]
        if token == " " and self._skip(r" *(?=[_^])"):
            return []
        special = {"\n": GAP if self._open else "\n", "&": GAP, "~": " "}
        return [self._part(special.get(token) or plain_character(token), start)]

    def _command(self, name: str, start: int) -> list[_Part]:
        """Transliterate the command that follows a backslash, or refuse it."""
        if name in unsupported.BY_COMMAND:
            raise self._error(start, unsupported.BY_COMMAND[name])
        if name in ("begin", "end"):
            return self._environment(name, start)
        if name in "[(])":
            opening = "\\" + name.replace("]", "[").replace(")", "(")
            return self._delimiter(opening, start, closes=name in "])")
        if name == "\\":
            self._skip(r"\s*\[[^\]\n]*[a-z]{2}\]")
            return [self._part(ROW, start)]
        if _IGNORED.fullmatch(name):
            # A brace round a system of equations is no bracket.
            self._skip(
                r"\s*(\.|\\\{(?=[\s{]*\\begin))" if name in ("left", "right") else r"\s*(\{\})?"
            )
            return []
        if name in _WITH_IGNORED_ARGUMENT:
            self._skip(r"\*?\s*\{(?:[^{}]|\{[^{}]*\})*\}")
            return []
        if name in _SYMBOLS:
            return [self._part(_SYMBOLS[name], start)]
        if letter := GREEK_LETTERS.get(name) or _VARIANTS.get(name):
            if (other := self._greek.setdefault(letter, name)) != name:
                raise self._error(
                    start, f"\\{name} and \\{other} are one name here. Rename one of them."
                )
            return [self._part(letter, start)]
        if name in FUNCTIONS and name != "sqrt":
            return self._function(name, start)
        return self._with_arguments(name, start)

    def _with_arguments(self, name: str, start: int) -> list[_Part]:
        """Transliterate a fraction, a root, a font or an accent. Refuse any other command."""
        head = self._part("", start)
        if name in ("frac", "dfrac", "tfrac", "cfrac"):
            return self._fraction(head)
        if name == "sqrt":
            index = self._skip(r"\s*\[([^\]]*)\]")
            radicand = self._bracketed(self._argument())
            if not index:
                return [head._replace(text=" sqrt"), *radicand]
            return [head._replace(text=" "), *radicand, self._part(f"^(1/({index[1]})) ", start)]
        if name in _FONTS:
            inner = self._argument()
            word = _text(inner).strip(" ,")
            if word in ("and", "where", "with", "for"):
                return [self._part(GAP, start)]
            # It stays glued to a d before it, and apart from other letters.
            after_d = self._text[start - 1 : start] == "d"
            return [head._replace(text="" if after_d else " "), *inner, self._separator(start)]
        if name in ("dot", "ddot"):
            return [
                head._replace(text=" "),
                *self._argument(),
                self._part("'" if name == "dot" else "''", start),
                self._separator(start),
            ]
        if name in _ACCENTS:
            return [*self._argument(), self._part(f"_{{{_ACCENTS[name]}}}", start)]
        raise self._error(start, f"\\{name} is not known here. Remove it, or write it out.")

    def _fraction(self, head: _Part) -> list[_Part]:
        """Write a time derivative as dx/dt, and any other fraction with its mark."""
        above, below = self._argument(), self._argument()
        numerator, denominator = (_text(side).replace(" ", "") for side in (above, below))
        if re.fullmatch(r"dt(\^\{?2\}?)?", denominator) and numerator.startswith("d"):
            return [
                head._replace(text=" "),
                *above,
                head._replace(text="/"),
                *below,
                self._part(" ", head.start),
            ]
        return [head._replace(text=FRACTION), *self._bracketed(above), *self._bracketed(below)]

    def _function(self, name: str, start: int) -> list[_Part]:
        r"""Transliterate a function's name, with the base of \log_2 or the power of \sin^2."""
        base = self._skip(r"_\{?(2|10)\}?") if name == "log" else None
        power = self._skip(r"\s*\^\s*(?:\{([2-9])\}|([2-9]))")
        raised = chr(_RAISED[ord(power[1] or power[2])]) if power else ""
        return [self._part(f" {name}{base[1] if base else ''}{raised} ", start)]

    def _subscript(self, start: int) -> list[_Part]:
        """Transliterate a subscript into the braced form, _{…}."""
        # X_tdt and σ_1X end after one sign, as in TeX. k_on is surely not meant to.
        if word := self._skip(r"\s*(t(?=[dA-Z])|[0-9]+|[a-zA-Z]+)"):
            content = word[1]
        else:
            content = _text(self._argument()).replace(" ", "").replace("∞", "inf")
        if re.fullmatch(r"t\^?\{?-\}?", content):
            raise self._error(start, unsupported.JUMPS)
        return [self._part(f"_{{{re.sub('[_{}]', '', content)}}}", start)]

    def _superscript(self, start: int) -> list[_Part]:
        """Transliterate a star as part of a name, primes as primes, and else a power."""
        if self._skip(r"\s*(\{\s*(\*|\\ast|\\star)\s*\}|\*|\\ast\b|\\star\b)"):
            return [self._part("_{star}", start)]
        if self._skip(r"\s*\{\s*\}"):  # An empty one only lowers a subscript.
            return []
        if primes := self._skip(r"\s*(\{(\s*\\prime)+\s*\}|\\prime)"):
            return [self._part("'" * primes[0].count("prime"), start)]
        if not self._skip(r"\s*(?=\{)"):
            self._skip(r"\s*")
            return [self._part("^", start)]
        caret, inner = self._part("^", start), self._argument()
        if re.fullmatch(r" *\w* *", _text(inner)) and len(_text(inner).split()) == 1:
            inner = [part._replace(text=part.text.strip()) for part in inner]
        return [caret, *self._bracketed(inner, "{}")]

    def _environment(self, which: str, start: int) -> list[_Part]:
        """Open or close an environment. `which` is "begin" or "end"."""
        found = self._skip(r"\s*\{([a-zA-Z]+)\*?\}")
        name = found[1] if found else ""
        if name not in _ENVIRONMENTS:
            reason = unsupported.VECTOR if "matrix" in name else "Use equation, align or $ … $."
            raise self._error(start, f"This environment cannot be read. {reason}")
        if which == "begin" and name in ("array", "alignat"):
            self._skip(r"\s*\{[^{}]*\}")
        return self._delimiter(f"\\begin{{{name}}}", start, closes=which == "end")

    def _delimiter(self, opening: str, start: int, *, closes: bool) -> list[_Part]:
        """Open or close a formula. The outermost delimiters end a statement."""
        if not closes:
            self._open.append(self._part(opening, start))
        elif not self._open or self._open.pop().text != opening:
            raise self._error(start, f"This closes {opening}, which is not open. Remove it.")
        enclosing = self._open if closes else self._open[:-1]
        return [self._part(GAP if enclosing else "\n", start)]

    def _argument(self) -> list[_Part]:
        """Transliterate a command's argument: a group in braces, or else one token."""
        self._skip(r"\s*")
        start, self._depth = self._at, self._depth + 1
        if self._depth > MAX_NESTING:
            raise self._error(
                start, f"This is nested more than {MAX_NESTING} levels deep. Name a part of it."
            )
        parts: list[_Part] = []
        braces = int(bool(self._skip(r"\{")))
        while braces or not parts:
            if self._at >= len(self._text):
                raise self._error(
                    start, "A command's argument is missing or never closed. Complete it."
                )
            if braces == 1 and self._skip(r"\}"):
                break
            before = self._at
            parts += self._next()
            if braces and self._at == before + 1:
                braces += {"{": 1, "}": -1}.get(self._text[before], 0)
        self._depth -= 1
        return parts

    def _bracketed(self, parts: list[_Part], brackets: str = "()") -> list[_Part]:
        first = parts[0].start if parts else self._at - 1
        return [_Part(brackets[0], first, first + 1), *parts, self._part(brackets[1], self._at - 1)]

    def _separator(self, start: int) -> _Part:
        """Return a space if a letter or digit follows, so that two names do not merge."""
        return self._part(" " if self._text[self._at : self._at + 1].isalnum() else "", start)

    def _token(self) -> str:
        token = _TOKEN.match(self._text, self._at)
        assert token
        self._at = token.end()
        return token[0]

    def _skip(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        """Move past the pattern if it matches here, and return the match."""
        if found := re.compile(pattern).match(self._text, self._at):
            self._at = found.end()
        return found

    def _part(self, text: str, start: int) -> _Part:
        return _Part(text, start, self._at)

    def _error(self, at: int, reason: str) -> ModelError:
        return ModelError(self._source.position(at), reason)
