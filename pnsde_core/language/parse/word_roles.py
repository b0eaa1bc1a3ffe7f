"""Give each word of a statement its meaning, now that the model's names are known.

This is where the notations meet: after it, dW_t^1, ξ₁(t) and dW1 are all noises, and rx is r x.
"""

import itertools
import re
from collections.abc import Iterator

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import CONSTANTS, LEAD
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse import noise_spellings, partials
from pnsde_core.language.parse.left_sides import Head, Kind, Vocabulary
from pnsde_core.language.text import spelling
from pnsde_core.language.text.spelling import PRIME, without_primes, without_time
from pnsde_core.language.text.words import Line, Text, Word

_DT = re.compile(r"d *t(?!\w|')")
_ONE_LETTER = re.compile(spelling.ONE_LETTER_NAME)
_POWER_AT_TIME = re.compile(r"(?:\^[0-9]+|\^\{[0-9]+\}|[²³⁴-⁹])(?P<time>\(t\))")
_NEVER_PRODUCTS = {
    *spelling.GREEK_LETTERS,
    *unsupported.BY_WORD,
    *"eps erf sec csc cot inf".split(),
}


class Interpreter:
    """`notes` gathers what a reader of the preview should be told."""

    def __init__(self, text: Text, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary
        self.noises = noise_spellings.Recogniser(text, vocabulary)
        self._partials = partials.Recogniser(text, vocabulary, self._as_declared)
        self.notes: dict[str, None] = {}
        self._spoken: dict[str, list[str]] = {}
        for name in (*vocabulary.coordinates, *vocabulary.definitions | vocabulary.functions):
            self._spoken.setdefault(spelling.as_spoken(name), []).append(name)

    def words(self, line: Line, head: Head) -> list[Word]:
        """The words for the parser."""
        left, right = line.sides
        if head.kind is Kind.EQUATION:
            left = list(self._interpreted(left, head, on_left=True))
        elif head.kind is Kind.START:
            left = [self._as("NAME", left[0], head.name), *self._interpreted(left[1:], head)]
        else:
            left = [self._text.word("NAME", left[0].start_pos, left[-1].end_pos, head.name or "?")]
        equals = line.words[len(line.sides[0]) :][:1]
        return [*left, *equals, *self._interpreted(right, head)]

    def _interpreted(
        self, words: list[Word], head: Head, *, on_left: bool = False
    ) -> Iterator[Word]:
        done, skipped = 0, range(0)
        for k, word in enumerate(words):
            if word.start_pos < done or word.start_pos in skipped:
                continue
            following = words[k + 1] if k + 1 < len(words) else None
            found = (on_left and self._lead(word, following, head)) or self._word(
                word, following, head
            )
            yield from found
            done = found[-1].end_pos
            # x²(t) is the square of x(t).
            power = _POWER_AT_TIME.match(self._text.code, done)
            if power and found[-1].meaning in self._vocabulary.coordinates:
                skipped = range(*power.span("time"))

    def _lead(self, word: Word, following: Word | None, head: Head) -> list[Word]:
        if word == "d" and following is not None and not head.order:
            word = self._text.word("NAME", word.start_pos, following.end_pos)
        wanted = head.name + PRIME * head.order if head.order else f"d{head.name}"
        return [self._as("DIFFERENTIAL", word, LEAD)] * (
            without_time(self._undotted(word)) == wanted
        )

    def _word(self, word: Word, following: Word | None, head: Head) -> list[Word]:
        if partial := self._partials.at(word, head.arguments):
            return [partial]
        if differential := self._differential(word.start_pos, word, head):
            return [differential]
        if word.type != "NAME":
            return [word]
        if without_time(word.meaning) in head.arguments:
            return [self._as("NAME", word, without_time(word.meaning))]
        name = self._as_declared(self._undotted(word))
        if self._is_function(name):
            return self._function(word, name, following)
        if self._vocabulary.declares(name) or name in CONSTANTS or name == "t":
            return [self._as("NAME", word, name)]
        return self._run_together(word, head) or [self._as("NAME", word, name)]

    def _differential(self, at: int, word: Word | None, head: Head) -> Word | None:
        """`word` is the one that the lexer found at this place, if any."""
        if (
            word is not None
            and word.type == "NAME"
            and (
                self._vocabulary.declares(word.meaning)
                or without_time(word.meaning) in head.arguments
            )
        ):
            return None
        if dt := _DT.match(self._text.code, at):
            return self._text.word("DIFFERENTIAL", *dt.span(), "dt")
        is_formula = head.kind in (Kind.DEFINITION, Kind.FUNCTION)
        takes_white = bool(head.order or (is_formula and self._vocabulary.dotted))
        if word is not None and PRIME in word.meaning:
            return self.noises.rate(word) if takes_white else None
        is_aliased = (
            word is not None and spelling.as_spoken(without_time(word.meaning)) in self._spoken
        )
        return self.noises.at(at, white=takes_white and not is_aliased)

    def _undotted(self, word: Word) -> str:
        derivative = word.type == "NAME" and spelling.undotted(word.meaning)
        is_one = derivative and without_primes(derivative)[0] in self._vocabulary.dotted
        return derivative if derivative and is_one else word.meaning

    def _as_declared(self, name: str) -> str:
        """sigma for σ, where the model declares only the first."""
        stem, order = without_primes(name)
        declared = set(self._spoken.get(spelling.as_spoken(stem), ()))
        if (
            self._vocabulary.declares(stem)
            or self._vocabulary.declares(name)
            or stem in CONSTANTS
            or len(declared) != 1
        ):
            return name
        (other,) = declared
        self.notes[f"{stem} is read as {other}."] = None
        return other + PRIME * order + "(t)" * name.endswith("(t)")

    def _is_function(self, name: str) -> bool:
        return bool({without_time(name), without_primes(name)[0]} & self._vocabulary.functions)

    def _function(self, word: Word, name: str, following: Word | None) -> list[Word]:
        bare, word_end = without_time(name), word.end_pos
        is_formula = bare in self._vocabulary.definitions  # f(t) = …, which may stand alone.
        if name.endswith("(t)") and not is_formula:
            bracket = word.start_pos + max(map(word.rfind, "([{"))
            t = word.start_pos + word.rindex("t")
            spans = (("OPEN", bracket), ("NAME", t), ("CLOSE", word_end - 1))
            call = self._text.word("OWN_FUNCTION", word.start_pos, bracket, bare)
            return [call, *(self._text.word(kind, at, at + 1) for kind, at in spans)]
        opens = following is not None and following.type == "OPEN"
        if is_formula:
            is_call = (
                opens and name == bare and following is not None and following.start_pos == word_end
            )
            return [self._as("OWN_FUNCTION" if is_call else "NAME", word, name)]
        if not opens:
            raise ModelError(
                word.start, f"{word} is a function. Give it its arguments, as in {word}(x)."
            )
        return [self._as("OWN_FUNCTION", word, bare)]

    def _run_together(self, word: Word, head: Head) -> list[Word] | None:
        """r x for rx, if each letter is a name. Also x dt for xdt."""
        if without_time(word.meaning) in _NEVER_PRODUCTS:
            return None
        parts: list[Word] = []
        at = word.start_pos
        while at < word.end_pos:
            part = (
                self._differential(at, None, head._replace(kind=Kind.EQUATION, order=0))
                if parts
                else None
            )
            if part is None and (letter := _ONE_LETTER.match(self._text.code, at)):
                part = self._text.word("NAME", *letter.span())
                before_power = part == "e" and self._text.code.startswith("^", part.end_pos)
                if not (self._is_factor(part.meaning, head) or before_power):
                    return None
            if part is None:
                return None
            parts.append(part)
            at = part.end_pos
        names = [without_time(part.meaning) for part in parts]
        # kk is a slip, Xt may be X at time t, and dx may be a differential.
        at_time = any(
            a in self._vocabulary.coordinates and b == "t" for a, b in itertools.pairwise(names)
        )
        is_differential = (
            names[0] == "d" and names[-1] in self._vocabulary.coordinates and len(names) == 2
        )
        if len(parts) < 2 or len(set(names)) < len(names) or at_time or is_differential:
            return None
        self.notes[f"{word} is read as the product {' '.join(parts)}."] = None
        return parts

    def _is_factor(self, name: str, head: Head) -> bool:
        bare = without_time(name)
        is_value = (
            bare in self._vocabulary.coordinates or {name, bare} & self._vocabulary.definitions
        )
        return bool(is_value) or bare in ("t", *head.arguments)

    def _as(self, kind: str, word: Word, meaning: str) -> Word:
        return self._text.word(kind, word.start_pos, word.end_pos, meaning)
