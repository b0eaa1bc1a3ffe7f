"""Cut a model's text into statements, and these into tokens, before any name has a meaning."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import lark

from pnsde_core.language.errors import ModelError, Position, Source
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.text import latex, spelling
from pnsde_core.language.text.latex import FRACTION, GAP, ROW

_SQUARED = r"(?:\^\{?2\}?|²)"
_TIMED_WORD = rf"(?:{spelling.WORD}|\{{{spelling.WORD}\}})(?:{spelling.AT_TIME})?"
_PER_TIME = rf" */ *d *t(?(order){_SQUARED})(?!\w)"
# dx/dt, d²x/dt² and d/dt x.
_DERIVATIVES = [
    re.compile(rf"d *(?P<order>{_SQUARED})? *(?P<of>{_TIMED_WORD}){_PER_TIME}"),
    re.compile(rf"d *(?P<order>{_SQUARED})?{_PER_TIME} *(?P<of>{_TIMED_WORD})"),
]
_KINDS = {
    "END": r"[\n;]",
    "ROW": ROW,
    "GAP": GAP,
    "FRACTION": FRACTION,
    "_UNTIL": r"\.\.\.?|…",
    # A point that is followed by another one starts a span: 0..1
    "NUMBER": r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?",
    "FUNCTION": spelling.FUNCTION,
    "NAME": spelling.NAME,
    "_EQUALS": ":?=",
    "RELATION": "[<>]=?|[≤≥∈]",
    "SIGN": "[-+]",
    "POWER": r"\^|\*\*",
    "TIMES": "[*/]",
    "ROOT": "√",
    "SUPERSCRIPT": "⁻?[⁰¹²³⁴-⁹]+",
    "OPEN": r"[(\[{]",
    "CLOSE": r"[)\]}]",
    "COMMA": ",",
    "OTHER": ".",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _KINDS.items()))
_CONNECTIVES = ("and", "where", "with")

# Spellings that parse, but to another number than a person may have meant.
_DOT_IN_NUMBER = re.compile(r"(?<![\w.^])([0-9]+)[·⋅∙•]([0-9]+)(?![0-9.]| *(\^|\*\*|[⁻⁰¹²³⁴-⁹]))")
_LOOKALIKES = {
    r"\.{4}": "Write the time span with two points, as in t = 0 .. 0.5.",
    r"(?<![\w.])[0-9.]+ +[eE][+-][0-9]": (
        "This could be a power of ten, or a product with e. Write 1e-3 with no space, or 1*e - 3."
    ),
    r"\+- ": "+- could be ± or a minus. Give one value, or write - alone.",
    rf"(?<![\w.^])[0-9]+ *{FRACTION}\([0-9]+\)\([0-9]+\)": (
        "This could be a mixed number or a product. Write it as a decimal, or add \\cdot."
    ),
}


class Word(lark.Token):
    """A token. Its value is as typed, and its offsets are in the transliterated text."""

    meaning: str  # A name's canonical spelling.
    start_pos: int
    end_pos: int
    start: Position
    end: Position


class Line(NamedTuple):
    """One statement's tokens."""

    words: list[Word]
    comment: str

    @property
    def sides(self) -> tuple[list[Word], list[Word]]:
        cut = next(
            (k for k, word in enumerate(self.words) if word.type == "_EQUALS"), len(self.words)
        )
        return self.words[:cut], self.words[cut + 1 :]


class Text:
    """A model's text, whose lines end in line feeds."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ModelError(
                Position(1, 1),
                f"The text has {len(text):,} characters, past the limit of {MAX_CHARACTERS:,}. "
                "Shorten it, by naming the parts that repeat.",
            )
        self._source = Source(text)
        self._comments = [
            _printable(line.partition("#")[2].lstrip("#")) for line in text.split("\n")
        ]
        blanked = re.sub("#.*", lambda comment: " " * len(comment[0]), text)
        self._code = latex.transliterate(self._source, blanked)
        self.code = self._code.text
        self._refuse_lookalikes(blanked)
        self.lines = [self._line(words) for words in _statements(list(self._words()))]

    @property
    def heading(self) -> list[str]:
        """The comment lines before the first statement."""
        end = self.lines[0].words[0].start.line - 1 if self.lines else None
        return list(filter(None, self._comments[:end]))

    def word(self, kind: str, start: int, end: int, meaning: str = "") -> Word:
        word = Word(kind, self.code[start:end], start_pos=start, end_pos=end)
        word.start = self._source.position(self._code.starts[start])
        word.end = self._source.position(self._code.ends[end - 1])
        word.meaning = meaning or (spelling.canonical(word) if kind == "NAME" else str(word))
        return word

    def _words(self) -> Iterator[Word]:
        at = 0
        while at < len(self.code):
            if self.code[at] == " ":
                at += 1
                continue
            if rate := next(
                filter(None, (pattern.match(self.code, at) for pattern in _DERIVATIVES)), None
            ):
                of = spelling.without_time(spelling.canonical(rate["of"]))
                word = self.word(
                    "NAME", *rate.span(), of + spelling.PRIME * (2 if rate["order"] else 1)
                )
            else:
                token = _TOKEN.match(self.code, at)
                assert token and token.lastgroup
                word = self.word(token.lastgroup, *token.span())
            yield word
            at = word.end_pos

    def _line(self, words: list[Word]) -> Line:
        def as_kind(kind: str, word: Word) -> Word:
            return self.word(kind, word.start_pos, word.end_pos)

        match [str(word) for word in words]:
            case ["t", "∈", "[" | "(", *inner, "]" | ")"] if inner.count(",") == 1:
                ends = [as_kind("_UNTIL", word) if word == "," else word for word in words[3:-1]]
                words = [words[0], as_kind("_EQUALS", words[1]), *ends]
            case [_, "≤" | "<=" | "<", "t", "≤" | "<=" | "<", *_]:
                first, one, t, other, *last = words
                words = [t, as_kind("_EQUALS", one), first, as_kind("_UNTIL", other), *last]
        return Line(words, self._comments[max(word.end.line for word in words) - 1])

    def _refuse_lookalikes(self, typed: str) -> None:
        if dot := _DOT_IN_NUMBER.search(typed):
            raise ModelError(
                self._source.position(dot.start()),
                f"{dot[0]} could be the decimal {dot[1]}.{dot[2]} or the product "
                f"{dot[1]}*{dot[2]}. Write one of those.",
            )
        for pattern, reason in _LOOKALIKES.items():
            if found := re.search(pattern, self.code):
                raise ModelError(self._source.position(self._code.starts[found.start()]), reason)


def _statements(words: list[Word]) -> Iterator[list[Word]]:
    rows: list[list[Word]] = [[]]
    for k, word in enumerate(words):
        if word.type not in ("END", "ROW"):
            rows[-1].append(word)
        elif word.type == "END" or not _continues(words, k + 1):
            rows.append([])
    for row in rows:
        for statement in _parted(row):
            kept = [word for word in statement if word.type != "GAP"]
            while kept and kept[-1] in (",", "."):
                kept.pop()
            while kept and (
                kept[0] in (",", ".")
                or (kept[0] in _CONNECTIVES and (len(kept) == 1 or kept[1].type == "NAME"))
            ):
                kept.pop(0)
            if kept and "".join(kept) not in ("t>0", "t≥0", "t>=0"):
                yield kept


def _continues(words: list[Word], start: int) -> bool:
    """Whether an aligned row goes on with the last one: it opens with a sign, and has no =."""
    row = []
    for k in range(start, len(words)):
        if words[k].type in ("END", "ROW"):
            break
        row += [words[k].type] * (words[k].type != "GAP")
    return bool(row) and row[0] in ("SIGN", "TIMES") and "_EQUALS" not in row


def _parted(row: list[Word]) -> Iterator[list[Word]]:
    """Between two = signs, a comma or else the last wide gap ends a statement."""
    start, depth, related = 0, 0, False
    commas: list[int] = []
    gaps: list[int] = []
    content = 0  # Where the last word that is no gap stands.
    for k, word in enumerate(row):
        depth += (word.type == "OPEN" or word == "⟨") - (word.type == "CLOSE" or word == "⟩")
        if word.type in ("_EQUALS", "RELATION"):
            cuts = commas or [gap for gap in gaps if gap < content]
            if related and cuts:
                yield row[start : cuts[-1]]
                start = cuts[-1] + 1
            related, commas, gaps = True, [], []
        elif depth == 0 and word.type == "GAP":
            gaps.append(k)
        elif (
            depth == 0
            and word == ","
            and not any(
                after.type == "NUMBER" and after.start_pos == word.end_pos
                for after in row[k + 1 : k + 2]
            )
        ):
            commas.append(k)
        content = content if word.type == "GAP" else k
    yield row[start:]


def _printable(comment: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in comment).split())
