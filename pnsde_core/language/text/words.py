"""This module cuts a model's text into statements and tokens, before any name has a meaning."""

import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import lark

from pnsde_core.language.errors import START_OF_TEXT, ModelError, Position, Source
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.text import latex, spelling
from pnsde_core.language.text.latex import FRACTION, GAP, ROW

_SQUARED = r"(?:\^\{?2\}?|²)"
_TIMED_WORD = rf"(?:{spelling.WORD}|\{{{spelling.WORD}\}})(?:{spelling.AT_TIME})?"
_PER_TIME = rf" */ *d *t(?(order){_SQUARED})(?!\w)"
# Each of dx/dt, d²x/dt² and d/dt x is one token.
_DERIVATIVES = [
    re.compile(rf"d *(?P<order>{_SQUARED})? *(?P<of>{_TIMED_WORD}){_PER_TIME}"),
    re.compile(rf"d *(?P<order>{_SQUARED})?{_PER_TIME} *(?P<of>{_TIMED_WORD})"),
]
# These are the kinds of token, as grammar.lark names them. The first that matches wins.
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
# An event starts with "when". The others are taken for it, so that the error can say so.
_EVENT_WORDS = ("when", "if", "whenever", "while", "until")

# These spellings would parse, but to another number than a person may have meant.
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
    """A word is a token. Its value is as it was typed, and `type` is its kind.

    `start_pos` and `end_pos` are offsets in the transliterated text. `start` and `end` are
    positions in the text as it was typed.
    """

    meaning: str  # A name's canonical spelling.
    start_pos: int
    end_pos: int
    start: Position
    end: Position


class Line(NamedTuple):
    """A line holds the tokens of one statement, and the comment beside it."""

    words: list[Word]
    comment: str
    is_event: bool = False  # Whether it is a `when` line, which has no sides.

    @property
    def sides(self) -> tuple[list[Word], list[Word]]:
        """Return the words before the first = sign, and those after it."""
        cut = next(
            (k for k, word in enumerate(self.words) if word.type == "_EQUALS"), len(self.words)
        )
        return self.words[:cut], self.words[cut + 1 :]


class Text:
    """A text is a model cut into statements. The lines that it is given must end in line feeds.

    Attributes:
        plain: The text in plain notation, without its comments.
        words: All its tokens.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ModelError(
                START_OF_TEXT,
                f"The text has {len(text):,} characters, past the limit of {MAX_CHARACTERS:,}. "
                "Shorten it, by naming the parts that repeat.",
            )
        self._typed, self._source = text, Source(text)
        self._comments = [
            _printable(line.partition("#")[2].lstrip("#")) for line in text.split("\n")
        ]
        blanked = blank_comments(text)
        self._transliteration = latex.transliterate(self._source, blanked)
        self.plain = self._transliteration.text
        self._refuse_lookalikes(blanked)
        self.words = list(self._words())

    @functools.cached_property
    def lines(self) -> list[Line]:
        """Return its statements, of which several may stand on one line as it was typed."""
        return [self._line(words) for words in _statements(self.words)]

    @property
    def heading(self) -> list[str]:
        """Return the comment lines before the first statement."""
        end = self.lines[0].words[0].start.line - 1 if self.lines else None
        return list(filter(None, self._comments[:end]))

    def word(self, kind: str, start: int, end: int, meaning: str = "") -> Word:
        """Make a word of this kind from `plain[start:end]`. Later stages recut words with it."""
        word = Word(kind, self.plain[start:end], start_pos=start, end_pos=end)
        word.start = self._source.position(self._transliteration.starts[start])
        word.end = self._source.position(self._transliteration.ends[end - 1])
        word.meaning = meaning or (spelling.canonical(word) if kind == "NAME" else str(word))
        return word

    def as_typed(self, word: Word) -> str:
        """Return the part of the text that a word stands for, which may be LaTeX."""
        return self._typed[self._source.offset(word.start) : self._source.offset(word.end)]

    def _words(self) -> Iterator[Word]:
        at = 0
        while at < len(self.plain):
            if self.plain[at] == " ":
                at += 1
                continue
            word = self._word_at(at)
            yield word
            at = word.end_pos

    def _word_at(self, at: int) -> Word:
        """Return the token that starts at this offset. dx/dt is one name, which means x′."""
        for pattern in _DERIVATIVES:
            if derivative := pattern.match(self.plain, at):
                name = spelling.without_time(spelling.canonical(derivative["of"]))
                order = 2 if derivative["order"] else 1
                return self.word("NAME", *derivative.span(), name + spelling.PRIME * order)
        token = _TOKEN.match(self.plain, at)
        assert token and token.lastgroup
        return self.word(token.lastgroup, *token.span())

    def _line(self, words: list[Word]) -> Line:
        """Make a statement of the words, with t ∈ [0, 1] and 0 ≤ t ≤ 1 read as t = 0 .. 1."""

        def as_kind(kind: str, word: Word) -> Word:
            return self.word(kind, word.start_pos, word.end_pos)

        match [str(word) for word in words]:
            case ["t", "∈", "[" | "(", *inner, "]" | ")"] if inner.count(",") == 1:
                ends = [as_kind("_UNTIL", word) if word == "," else word for word in words[3:-1]]
                words = [words[0], as_kind("_EQUALS", words[1]), *ends]
            case [_, "≤" | "<=" | "<", "t", "≤" | "<=" | "<", *_]:
                first, one, t, other, *last = words
                words = [t, as_kind("_EQUALS", one), first, as_kind("_UNTIL", other), *last]
        comment = self._comments[max(word.end.line for word in words) - 1]
        return Line(words, comment, _is_event(words))

    def _refuse_lookalikes(self, typed: str) -> None:
        """Raise for a number that could be read in two ways, such as 0·5."""
        if dot := _DOT_IN_NUMBER.search(typed):
            raise ModelError(
                self._source.position(dot.start()),
                f"{dot[0]} could be the decimal {dot[1]}.{dot[2]} or the product "
                f"{dot[1]}*{dot[2]}. Write one of those.",
            )
        for pattern, reason in _LOOKALIKES.items():
            if found := re.search(pattern, self.plain):
                raise ModelError(
                    self._source.position(self._transliteration.starts[found.start()]), reason
                )


def blank_comments(text: str) -> str:
    """Replace each comment by spaces, so that every other character keeps its offset."""
    return re.sub("#.*", lambda comment: " " * len(comment[0]), text)


def _statements(words: list[Word]) -> Iterator[list[Word]]:
    """Yield each statement's words, without the punctuation and connectives of the prose around."""
    rows: list[list[Word]] = [[]]
    for k, word in enumerate(words):
        if word.type not in ("END", "ROW"):
            rows[-1].append(word)
        elif word.type == "END" or not _continues(words, k + 1):
            rows.append([])
    for row in itertools.chain.from_iterable(map(_cut_before_events, rows)):
        for statement in [row] if _is_event(row) else _split_row(row):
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


def _is_event(row: list[Word]) -> bool:
    """Return whether a row is a `when` line, or is meant as one and lacks its colon.

    A model may have a name `when`, as in "when = 2" and "when ≤ t ≤ 3". No other statement has a
    colon, or compares before its = sign.
    """
    words = [word for word in row if word.type != "GAP"]
    if len(words) < 2 or words[0].lower() not in _EVENT_WORDS:
        return False
    first_sign = next((word for word in words if word.type in ("_EQUALS", "RELATION")), words[1])
    return ":" in words or (first_sign.type == "RELATION" and first_sign is not words[1])


def _cut_before_events(row: list[Word]) -> Iterator[list[Word]]:
    """Cut a row before each `when` that follows a comma, a gap or “and”, and has its own colon."""
    start, cut = 0, 0
    for k, word in enumerate(row):
        if k and word == "when" and row[k - 1] in (",", GAP, *_CONNECTIVES):
            cut = k
        elif word == ":" and cut > start:
            yield row[start:cut]
            start = cut
    yield row[start:]


def _continues(words: list[Word], start: int) -> bool:
    """Return whether an aligned row continues the last: it opens with a sign, and has no =."""
    row = []
    for k in range(start, len(words)):
        if words[k].type in ("END", "ROW"):
            break
        if words[k].type != "GAP":
            row.append(words[k].type)
    return bool(row) and row[0] in ("SIGN", "TIMES") and "_EQUALS" not in row


def _split_row(row: list[Word]) -> Iterator[list[Word]]:
    """Split a row such as "a = 1, b = 2" into its statements.

    Between two = signs, the last comma outside brackets ends a statement, or else the last wide
    gap.
    """
    start, depth, has_relation = 0, 0, False
    commas: list[int] = []
    gaps: list[int] = []
    last_word = 0  # The index of the last word that is no gap.
    for k, word in enumerate(row):
        if word.type == "OPEN" or word == "⟨":
            depth += 1
        elif word.type == "CLOSE" or word == "⟩":
            depth -= 1
        elif word.type in ("_EQUALS", "RELATION"):
            cuts = commas or [gap for gap in gaps if gap < last_word]
            if has_relation and cuts:
                yield row[start : cuts[-1]]
                start = cuts[-1] + 1
            has_relation, commas, gaps = True, [], []
        elif depth == 0 and word.type == "GAP":
            gaps.append(k)
        elif depth == 0 and word == "," and not may_be_decimal_comma(row, k):
            commas.append(k)
        if word.type != "GAP":
            last_word = k
    yield row[start:]


def depths(words: list[Word]) -> Iterator[int]:
    """Yield how many brackets are open after each word."""
    return itertools.accumulate({"OPEN": 1, "CLOSE": -1}.get(word.type, 0) for word in words)


def may_be_decimal_comma(row: list[Word], k: int) -> bool:
    """Return whether a number follows the comma `row[k]` with no space."""
    following = row[k + 1 : k + 2]
    return any(word.type == "NUMBER" and word.start_pos == row[k].end_pos for word in following)


def _printable(comment: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in comment).split())
