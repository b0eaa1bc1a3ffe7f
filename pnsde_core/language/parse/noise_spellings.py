"""This module recognises the many spellings of a noise, and gives each noise one name.

dW_t^1, dW₁(t) and dW(1) are all dW_1. The white noises xi and ξ(t) are both dW_ξ.
"""

import re
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.left_sides import Vocabulary
from pnsde_core.language.text import spelling
from pnsde_core.language.text.words import Text, Word

_WHITE_SYMBOLS = {"xi": "ξ", "eta": "η"}


class NoiseUse(NamedTuple):
    """This records one place where a noise is written, and how."""

    word: Word
    is_white: bool  # Whether it is written as a rate, such as ξ or dW/dt.
    is_circled: bool  # Whether it is written ∘ dW.
    ambiguous_index: str  # The 2 of dW(2) or dW^2, which could be a factor or a power.


class NoiseRecogniser:
    """A recogniser finds the noises in one model's text, and records each in `uses`."""

    def __init__(self, text: Text, vocabulary: Vocabulary) -> None:
        self._text, self._vocabulary = text, vocabulary
        self.uses: list[NoiseUse] = []

    def at(self, at: int, *, white: bool) -> Word | None:
        """Return the noise that starts at this offset, if any. ξ and η count only if `white`."""
        plain = self._text.plain
        found = spelling.BROWNIAN.match(plain, at) or (
            spelling.WHITE.match(plain, at) if white else None
        )
        if found is None:
            return None
        name, is_white = name_of(found), found.re is spelling.WHITE
        word = self._text.word("DIFFERENTIAL", *found.span(), name)
        if not is_white and self._has_other_meaning(name, found["symbol"]):
            return None
        if _raised(found) in ("H", "α"):
            raise ModelError(word.start, unsupported.FRACTIONAL)
        index = found["bracketed"] or _raised(found)
        ambiguous_index = index if index.isdigit() else ""
        self.uses.append(NoiseUse(word, is_white, bool(found["circle"]), ambiguous_index))
        return word

    def rate(self, word: Word) -> Word | None:
        """Return the white noise that the word stands for, if it is dW/dt or a dotted W."""
        symbol, order = spelling.without_primes(word.meaning)
        found = spelling.BROWNIAN.fullmatch(f"d{symbol}")
        if not found or order != 1 or self._vocabulary.declares(symbol):
            return None
        noise = self._text.word("DIFFERENTIAL", word.start_pos, word.end_pos, name_of(found))
        self.uses.append(NoiseUse(noise, is_white=True, is_circled=False, ambiguous_index=""))
        return noise

    def refuse_ambiguous(self) -> None:
        """Raise for a noise with two readings. Call it once every statement has been read.

        dW^2 is noise number 2 only if the model writes a noise number 1 in such a way too.
        """
        is_numbered = any(use.ambiguous_index == "1" for use in self.uses)
        spellings: dict[str, Word] = {}
        for word, _, _, index in self.uses:
            if index and not is_numbered:
                symbol = re.split(r"[_^(\[{²³⁴-⁹]", word.lstrip("∘ "))[0]
                other = (
                    f"a power of {symbol}"
                    if "^" in word or index not in word
                    else f"{index} times {symbol}"
                )
                raise ModelError(
                    word.start,
                    f"{word} could be noise number {index}, or {other}. Write {symbol}{index} for "
                    "the first. A factor goes in front, and the square of dW is dt.",
                )
            other_word = spellings.setdefault(lookalike_key(word.meaning), word)
            if other_word.meaning != word.meaning:
                raise ModelError(
                    word.start,
                    f"{word} and {other_word} could be one noise or two. Spell them alike for one, "
                    "or number them differently for two.",
                )

    def _has_other_meaning(self, name: str, symbol: str) -> bool:
        """Return whether dw is no noise, as w is a coordinate or it could be d times w."""
        declares, letter = self._vocabulary.declares, name[1:]
        is_product = declares("d") and (
            " " in symbol or (declares(letter) and symbol[-1] not in "WB")
        )
        return letter in self._vocabulary.coordinates or is_product


def name_of(found: re.Match[str]) -> str:
    """Return the one name of the noise that `spelling.BROWNIAN` or `spelling.WHITE` matched."""
    symbol = found["symbol"].replace(" ", "")
    index = found["bracketed"] or found["labelled"] or _raised(found)
    plain_index = re.sub("^([0-9]*)t", r"\1", found["plain"] or "")
    tail = (
        f"_{index}" if index else spelling.without_time(spelling.canonical(f"x{plain_index}"))[1:]
    )
    if found.re is spelling.WHITE:
        return f"dW_{_WHITE_SYMBOLS.get(symbol, symbol)}{tail}"
    return symbol + tail


def lookalike_key(name: str) -> str:
    """Return a key that is equal for names too alike to be two noises, such as dW_1 and dw1."""
    return name[:2].upper() + name[2:].replace("_", "")


def _raised(found: re.Match[str]) -> str:
    """Return the index that a noise has as a superscript, or "" if it has none."""
    return (
        found["braced"] or found["bare"] or (found["raised"] or "").translate(spelling.SUPERSCRIPTS)
    )
