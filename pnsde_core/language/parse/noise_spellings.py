"""The many spellings of a noise, each turned into one name."""

import re
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.left_sides import Vocabulary
from pnsde_core.language.text import spelling
from pnsde_core.language.text.words import Text, Word

_WHITE_STEMS = {"xi": "ξ", "eta": "η"}


class Use(NamedTuple):
    word: Word
    is_white: bool
    is_circled: bool  # Written ∘ dW.
    doubtful_index: str  # The 2 of dW(2) or dW^2, which could be a factor or a power.


class Recogniser:
    def __init__(self, text: Text, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary
        self.uses: list[Use] = []

    def at(self, at: int, *, white: bool) -> Word | None:
        """The noise that starts at this offset, if any. ξ and η count only if `white`."""
        code = self._text.code
        found = spelling.BROWNIAN.match(code, at) or (
            spelling.WHITE.match(code, at) if white else None
        )
        if found is None:
            return None
        name, is_white = name_of(found), found.re is spelling.WHITE
        word = self._text.word("DIFFERENTIAL", *found.span(), name)
        if not is_white and self._is_taken(name, found["stem"]):
            return None
        if _raised(found) in ("H", "α"):
            raise ModelError(word.start, unsupported.FRACTIONAL)
        doubtful = (found["bracketed"] or _raised(found)) if not found["labelled"] else ""
        self.uses.append(
            Use(word, is_white, bool(found["circle"]), doubtful if doubtful.isdigit() else "")
        )
        return word

    def rate(self, word: Word) -> Word | None:
        """dW/dt, or W with a dot, which is white noise too."""
        stem, order = spelling.without_primes(word.meaning)
        found = spelling.BROWNIAN.fullmatch(f"d{stem}")
        if not found or order != 1 or self._vocabulary.declares(stem):
            return None
        noise = self._text.word("DIFFERENTIAL", word.start_pos, word.end_pos, name_of(found))
        self.uses.append(Use(noise, True, False, ""))
        return noise

    def refuse_doubtful(self) -> None:
        """Once every statement has been read."""
        is_numbered = any(use.doubtful_index == "1" for use in self.uses)
        spellings: dict[str, Word] = {}
        for word, _, _, index in self.uses:
            if index and not is_numbered:
                stem = re.split(r"[_^(\[{²³⁴-⁹]", word.lstrip("∘ "))[0]
                other = (
                    f"a power of {stem}"
                    if "^" in word or index not in word
                    else f"{index} times {stem}"
                )
                raise ModelError(
                    word.start,
                    f"{word} could be noise number {index}, or {other}. Write {stem}{index} for "
                    "the first. A factor goes in front, and the square of dW is dt.",
                )
            other_word = spellings.setdefault(key(word.meaning), word)
            if other_word.meaning != word.meaning:
                raise ModelError(
                    word.start,
                    f"{word} and {other_word} could be one noise or two. Spell them alike for one, "
                    "or number them differently for two.",
                )

    def _is_taken(self, name: str, stem: str) -> bool:
        """dw is no noise where w is a coordinate, nor where it could be d times w."""
        declares, letter = self._vocabulary.declares, name[1:]
        is_product = declares("d") and (" " in stem or (declares(letter) and stem[-1] not in "WB"))
        return letter in self._vocabulary.coordinates or is_product


def name_of(found: re.Match[str]) -> str:
    stem = found["stem"].replace(" ", "")
    index = found["bracketed"] or found["labelled"] or _raised(found)
    plain = re.sub("^([0-9]*)t", r"\1", found["plain"] or "")
    tail = f"_{index}" if index else spelling.without_time(spelling.canonical(f"x{plain}"))[1:]
    if found.re is spelling.WHITE:
        return f"dW_{_WHITE_STEMS.get(stem, stem)}{tail}"
    return stem + tail


def key(name: str) -> str:
    """The same for the spellings of a noise that are too alike to be told apart."""
    return name[:2].upper() + name[2:].replace("_", "")


def _raised(found: re.Match[str]) -> str:
    return (
        found["braced"] or found["bare"] or (found["raised"] or "").translate(spelling.SUPERSCRIPTS)
    )
