"""This module gives each word of a statement its meaning, once the model's names are known.

This is where the notations meet: after it, dW_t^1, ξ₁(t) and dW1 are all noises, and rx is r x.
"""

import itertools
import re
from collections.abc import Iterator

from pnsde_core.cautions import Caution, Code
from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import CONSTANTS, SOLVED_FOR
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse import noise_spellings, partials
from pnsde_core.language.parse.left_sides import Head, Kind, Vocabulary
from pnsde_core.language.text import spelling
from pnsde_core.language.text.spelling import PRIME, without_primes, without_time
from pnsde_core.language.text.words import Line, Text, Word, may_be_decimal_comma

READ_AS_OTHER_SPELLING = Code("read-as-other-spelling")
READ_AS_PRODUCT = Code("read-as-product")

_DT = re.compile(r"d *t(?!\w|')")
_ONE_LETTER = re.compile(spelling.ONE_LETTER_NAME)
_POWER_AT_TIME = re.compile(r"(?:\^[0-9]+|\^\{[0-9]+\}|[²³⁴-⁹])(?P<time>\(t\))")
# These are words in their own right, even in a model that declares each of their letters.
_NEVER_PRODUCTS = {
    *spelling.GREEK_LETTERS,
    *unsupported.BY_WORD,
    *"eps erf sec csc cot inf".split(),
}


class Interpreter:
    """An interpreter recuts and relabels the words of one model's statements for the grammar.

    Attributes:
        noises: The recogniser that records each noise which was met.
        notes: What the user should be told of how words were read, as an ordered set.
    """

    def __init__(self, text: Text, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary
        self.noises = noise_spellings.NoiseRecogniser(text, vocabulary)
        self._partials = partials.PartialRecogniser(text, vocabulary, self._as_declared)
        self.notes: dict[Caution, None] = {}
        self._by_spoken_name: dict[str, list[str]] = {}
        for name in (*vocabulary.coordinates, *vocabulary.definitions | vocabulary.functions):
            self._by_spoken_name.setdefault(spelling.as_spoken(name), []).append(name)

    def words(self, line: Line, head: Head) -> list[Word]:
        """Return a statement's words as the grammar takes them.

        The left side of a definition or a correlation becomes a single name, as it is never
        evaluated.
        """
        left, right = line.sides
        if head.kind is Kind.EQUATION:
            left = list(self._interpreted(left, head, on_left=True))
        elif head.kind is Kind.START:
            left = [
                self._relabelled("NAME", left[0], head.name),
                *self._interpreted(left[1:], head),
            ]
        else:
            left = [self._text.word("NAME", left[0].start_pos, left[-1].end_pos, head.name or "?")]
        equals = line.words[len(line.sides[0]) :][:1]
        return [*left, *equals, *self._interpreted(right, head)]

    def formula(self, words: list[Word]) -> list[Word]:
        """Return the words of a formula that stands alone, as the grammar takes them."""
        return list(self._interpreted(words, Head(Kind.EVENT)))

    def _interpreted(
        self, words: list[Word], head: Head, *, on_left: bool = False
    ) -> Iterator[Word]:
        """Yield the words of one side. A new word may take in several of the old ones."""
        read_until, skipped, called = 0, range(0), _before_several_arguments(words)
        for k, word in enumerate(words):
            if word.start_pos < read_until or word.start_pos in skipped:
                continue
            following = words[k + 1] if k + 1 < len(words) else None
            solved_for = self._solved_for(word, following, head) if on_left else None
            found = [solved_for] if solved_for else self._word(word, following, head)
            if found[-1].type == "NAME" and word.start_pos in called:
                found[-1] = self._undefined_function(found[-1], head)
            yield from found
            read_until = found[-1].end_pos
            # x²(t) is the square of x(t).
            power = _POWER_AT_TIME.match(self._text.plain, read_until)
            if power and found[-1].meaning in self._vocabulary.coordinates:
                skipped = range(*power.span("time"))

    def _solved_for(self, word: Word, following: Word | None, head: Head) -> Word | None:
        """Return the dx or x′ that the equation is solved for, if it starts at this word."""
        if word == "d" and following is not None and not head.order:
            word = self._text.word("NAME", word.start_pos, following.end_pos)
        wanted = head.name + PRIME * head.order if head.order else f"d{head.name}"
        if without_time(self._meaning_of(word)) != wanted:
            return None
        return self._relabelled("DIFFERENTIAL", word, SOLVED_FOR)

    def _word(self, word: Word, following: Word | None, head: Head) -> list[Word]:
        """Return the word or words that stand for this one, by the first reading that fits."""
        if partial := self._partials.at(word, head.arguments):
            return [partial]
        if differential := self._differential(word.start_pos, word, head):
            return [differential]
        if word.type != "NAME":
            return [word]
        if without_time(word.meaning) in head.arguments:
            return [self._relabelled("NAME", word, without_time(word.meaning))]
        name = self._as_declared(self._meaning_of(word))
        if self._is_function(name):
            return self._function(word, name, following)
        if self._vocabulary.declares(name) or name in CONSTANTS or name == "t":
            return [self._relabelled("NAME", word, name)]
        return self._as_product(word, head) or [self._relabelled("NAME", word, name)]

    def _differential(self, at: int, word: Word | None, head: Head) -> Word | None:
        """Return the dt or the noise that starts at this offset, if any.

        `word` is the one that the lexer found there, or None inside a word such as xdt. A name that
        the model declares is never a differential.
        """
        if (
            word is not None
            and word.type == "NAME"
            and (
                self._vocabulary.declares(word.meaning)
                or without_time(word.meaning) in head.arguments
            )
        ):
            return None
        if dt := _DT.match(self._text.plain, at):
            return self._text.word("DIFFERENTIAL", *dt.span(), "dt")
        is_formula = head.kind in (Kind.DEFINITION, Kind.FUNCTION)
        takes_white = bool(head.order or (is_formula and self._vocabulary.dotted))
        if word is not None and PRIME in word.meaning:
            return self.noises.rate(word) if takes_white else None
        is_aliased = (
            word is not None
            and spelling.as_spoken(without_time(word.meaning)) in self._by_spoken_name
        )
        return self.noises.at(at, white=takes_white and not is_aliased)

    def _meaning_of(self, word: Word) -> str:
        """Return the word's meaning, which is x′ for ẋ if x has an equation for a derivative."""
        derivative = spelling.dot_as_prime(word.meaning) if word.type == "NAME" else None
        if derivative and without_primes(derivative)[0] in self._vocabulary.dotted:
            return derivative
        return word.meaning

    def _as_declared(self, name: str) -> str:
        """Return the name as the model declares it: sigma for σ, if only sigma is declared."""
        base, order = without_primes(name)
        declared = set(self._by_spoken_name.get(spelling.as_spoken(base), ()))
        if (
            self._vocabulary.declares(base)
            or self._vocabulary.declares(name)
            or base in CONSTANTS
            or len(declared) != 1
        ):
            return name
        (other,) = declared
        self.notes[READ_AS_OTHER_SPELLING.caution(f"{base} is read as {other}.")] = None
        respelled = other + PRIME * order
        return f"{respelled}(t)" if name.endswith("(t)") else respelled

    def _is_function(self, name: str) -> bool:
        return bool({without_time(name), without_primes(name)[0]} & self._vocabulary.functions)

    def _function(self, word: Word, name: str, following: Word | None) -> list[Word]:
        """Return the words for a use of a function that the model defines.

        The lexer takes V(t) for one name, so that is cut into a call again.
        """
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
            return [self._relabelled("OWN_FUNCTION" if is_call else "NAME", word, name)]
        if not opens:
            raise ModelError(
                word.start, f"{word} is a function. Give it its arguments, as in {word}(x)."
            )
        return [self._relabelled("OWN_FUNCTION", word, bare)]

    def _undefined_function(self, word: Word, head: Head) -> Word:
        """Return the μ of μ(x, t) as a function, so that a later stage asks for its definition."""
        name = without_time(word.meaning)
        if name in (*self._vocabulary.coordinates, *head.arguments, "t"):
            raise ModelError(
                word.start, f"{name} is a variable, and takes no arguments. Write just {name}."
            )
        if self._vocabulary.declares(word.meaning) or name in CONSTANTS:
            raise ModelError(
                word.start,
                f"{name} is given several arguments here, but is defined with none. Write just "
                f"{name}, or define it with them, as in {name}(x, t) = … .",
            )
        return self._relabelled("OWN_FUNCTION", word, name)

    def _as_product(self, word: Word, head: Head) -> list[Word] | None:
        """Split a word into factors if each of its letters is a name, or else return None.

        So rx is r x, and xdt is x dt.
        """
        if without_time(word.meaning) in _NEVER_PRODUCTS:
            return None
        in_differentials = head._replace(kind=Kind.EQUATION, order=0)
        parts: list[Word] = []
        at = word.start_pos
        while at < word.end_pos:
            # No word starts with a differential here, and none holds a white noise.
            part = self._differential(at, None, in_differentials) if parts else None
            if part is None and (letter := _ONE_LETTER.match(self._text.plain, at)):
                part = self._text.word("NAME", *letter.span())
                before_power = part == "e" and self._text.plain.startswith("^", part.end_pos)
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
        note = READ_AS_PRODUCT.caution(f"{word} is read as the product {' '.join(parts)}.")
        self.notes[note] = None
        return parts

    def _is_factor(self, name: str, head: Head) -> bool:
        """Return whether the name has a value here, and so may be a factor."""
        bare = without_time(name)
        is_value = (
            bare in self._vocabulary.coordinates or {name, bare} & self._vocabulary.definitions
        )
        return bool(is_value) or bare in ("t", *head.arguments)

    def _relabelled(self, kind: str, word: Word, meaning: str) -> Word:
        return self._text.word(kind, word.start_pos, word.end_pos, meaning)


def _before_several_arguments(words: list[Word]) -> set[int]:
    """Return the offset of each word that stands as μ does in μ(x, t)."""
    found, still_open = set(), []
    for k, word in enumerate(words):
        if word.type == "OPEN":
            still_open.append(k)
        elif word.type == "CLOSE" and still_open:
            still_open.pop()
        elif word == "," and still_open and (bracket := still_open[-1]) and words[bracket] == "(":
            is_in_number = words[k - 1].type == "NUMBER" and may_be_decimal_comma(words, k)
            if not is_in_number:
                found.add(words[bracket - 1].start_pos)
    return found
