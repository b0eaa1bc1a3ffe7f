"""This module parses a question into a tree, with the grammar and the names of its model.

A question has words that a model lacks: comparisons, logic, the path functions, and the x of
x(2.5). They get their kinds here, and the model's own interpreter reads all the others.
"""

import re
from collections.abc import Iterator

from pnsde_core.language import limits
from pnsde_core.language.algebra.expressions import COMPARISONS, LOGIC, Expression, Name
from pnsde_core.language.errors import START_OF_TEXT, ModelError
from pnsde_core.language.parse import statements
from pnsde_core.language.parse.as_written import touch
from pnsde_core.language.parse.word_roles import Interpreter
from pnsde_core.language.question import hints
from pnsde_core.language.question.names import Names
from pnsde_core.language.question.statistics import PATH_FUNCTIONS
from pnsde_core.language.resolve.call_or_product import refuse_other_readings
from pnsde_core.language.resolve.scope import known_spelling
from pnsde_core.language.text.words import Text, Word, depths, may_be_decimal_comma

_EQUALITIES = {"==": "equal", "=": "equal", "!=": "not_equal", "≠": "not_equal"}
_SIGNS = COMPARISONS | _EQUALITIES
_SIGN = re.compile("|".join(sorted(_SIGNS, key=len, reverse=True)))
_SYMBOLS = {"and": "∧", "or": "∨", "not": "¬"}
_AFTER_A_FORMULA = ("CLOSE", "COMMA", "RELATION", "_EQUALS", "TIMES", "POWER", "SUPERSCRIPT")


def parse(typed: str, names: Names) -> Expression:
    """Return a question's tree, in which every name is known and has its declared spelling."""
    if len(typed) > limits.MAX_QUESTION_CHARACTERS:
        raise ModelError(
            START_OF_TEXT,
            f"The question has {len(typed):,} characters, past the limit of "
            f"{limits.MAX_QUESTION_CHARACTERS:,}. Name a part of it in the model.",
        )
    try:
        return _Parser(Text(typed), names).tree()
    except ModelError as error:
        if hint := hints.BY_REFUSAL.get(error.reason):
            raise ModelError(error.args[0], hints.worded(hint, names)) from None
        raise


class _Parser:
    """A parser takes one question's words through each pass in turn."""

    def __init__(self, text: Text, names: Names) -> None:
        self._text, self._names, self._declares = text, names, names.vocabulary.declares

    def tree(self) -> Expression:
        words = self._without_layout(list(self._with_keywords_apart()))
        if not words:
            raise ModelError(
                START_OF_TEXT,
                self._worded(
                    "The question is empty. Write a formula, such as {x} or max({x}) > 1."
                ),
            )
        labelled = list(self._labelled(words))
        interpreted = Interpreter(self._text, self._names.vocabulary).formula(labelled)
        self._refuse_unknown(interpreted)
        given = list(self._with_times(interpreted))
        piece = statements.parsed("condition", given, words, self._text)
        refuse_other_readings(piece, self._names.scope)
        return self._names.scope.spelled(piece.node)

    def _with_keywords_apart(self) -> Iterator[Word]:
        r"""Yield the words, with mean(t) cut into four, and LaTeX's \text{and} as a word again."""
        text = self._text
        for word in text.words:
            bare = word.meaning.removesuffix("(t)")
            is_keyword = bare in (*PATH_FUNCTIONS, *LOGIC) and not self._declares(bare)
            if word.type == "GAP" and re.search(r"\band\b", text.as_typed(word)):
                yield text.word("AND", word.start_pos, word.end_pos, "and")
            elif is_keyword and word.meaning.endswith("(t)"):
                parts = re.compile(r"\w+|\S").finditer(text.plain, word.start_pos, word.end_pos)
                kinds = zip(("NAME", "OPEN", "NAME", "CLOSE"), parts, strict=False)
                yield from (text.word(kind, *part.span()) for kind, part in kinds)
            else:
                yield word

    def _without_layout(self, words: list[Word]) -> list[Word]:
        """Return the words without the line ends round them, and without gaps beside a sign."""
        inner = [k for k, word in enumerate(words) if word.type not in ("END", "ROW", "GAP")]
        words = words[inner[0] : inner[-1] + 1] if inner else []
        kept: list[Word] = []
        for k, word in enumerate(words):
            if word.type not in ("GAP", "ROW"):
                kept.append(word)
                continue
            following = next(each for each in words[k:] if each.type not in ("GAP", "ROW"))
            # Without its gap, x > 0 \quad y > 0 would be the chain x > 0 y > 0.
            if not any(
                each.meaning in LOGIC or each.type in ("RELATION", "SIGN", "TIMES")
                for each in (kept[-1], following)
            ):
                raise ModelError(word.start, hints.ONE_FORMULA)
        return kept

    def _labelled(self, words: list[Word]) -> Iterator[Word]:
        """Yield the words, with a kind for each that only a question has."""
        read_until = 0
        for k, (word, depth) in enumerate(zip(words, depths(words), strict=True)):
            if word.start_pos < read_until:
                continue
            if sign := _SIGN.match(self._text.plain, word.start_pos):
                if self._text.plain.startswith(("=>", "=<"), word.start_pos):
                    raise ModelError(word.start, "Write >= or <=, with the = sign second.")
                yield self._text.word("COMPARISON", *sign.span(), _SIGNS[sign[0]])
                read_until = sign.end()
            elif word in hints.BY_CHARACTER:
                raise ModelError(word.start, self._worded(hints.BY_CHARACTER[word]))
            elif word == "," and depth == 0 and not _is_in_number(words, k):
                raise ModelError(word.start, hints.ONE_FORMULA)
            elif self._is_logic(words, k):
                logic = LOGIC[word.meaning.lower()]
                yield self._relabelled(logic.upper(), word, logic)
            elif self._is_path_function(words, k):
                yield self._relabelled("PATH_FUNCTION", word, word.meaning)
            else:
                self._refuse_other_calls(words, k)
                yield word

    def _is_logic(self, words: list[Word], k: int) -> bool:
        """Return whether a word is and, or or not. Raise if it could also be the model's name."""
        word = words[k]
        if word.meaning.lower() not in LOGIC:
            return False
        if word.type != "NAME" or not self._declares(word.meaning):
            return True
        precedes_formula = any(each.type not in _AFTER_A_FORMULA for each in words[k + 1 : k + 2])
        if precedes_formula and any(each.type == "RELATION" for each in words):
            raise ModelError(
                word.start,
                f"{word} could be logic, or the model's own name. Write "
                f"{_SYMBOLS[word.lower()]} for the first, or ({word}) for the second.",
            )
        return False

    def _is_path_function(self, words: list[Word], k: int) -> bool:
        """Return whether a word is a path function, and not a name that the model gives."""
        word, inside = words[k], _inside(words, k + 1)
        if word.meaning not in PATH_FUNCTIONS:
            return False
        usage = self._worded(hints.USAGE[word.meaning])
        if not self._declares(word.meaning):
            if not inside:
                raise ModelError(word.start, f"{word} needs a formula in brackets: {usage}.")
            has_comma = any(each == "," for each in _outermost(inside))
            if has_comma and word.type != "FUNCTION":
                raise ModelError(word.start, f"{word} takes one argument: {usage}.")
            return not has_comma
        if not inside:
            return False
        if word.meaning in ("time", "count"):
            return any(each.type == "RELATION" for each in inside)
        if word.meaning in self._names.vocabulary.functions:
            raise ModelError(
                word.start,
                f"{word} could be the model's own function, or a question's: {usage}. Rename the "
                "model's function.",
            )
        if not touch(word, words[k + 1]):
            raise ModelError(
                word.start,
                f"{word} could be the model's own name, or a function: {usage}. Write {word}*(…) "
                f"for a product, or {word}(…) with no space for the function.",
            )
        return any(each.type == "NAME" for each in inside)

    def _refuse_other_calls(self, words: list[Word], k: int) -> None:
        """Raise for P(x > 1), E[x], var(x) and their like, unless the model gives them a sense."""
        word, inside = words[k], _inside(words, k + 1)
        hint = hints.BY_CALL.get(word.lower())
        if not (hint and inside) or word == "e" or word in self._names.vocabulary.functions:
            return
        if not self._declares(word.meaning):
            raise ModelError(word.start, f"A question has no {word}(…). {self._worded(hint)}")
        is_whole_question = len(words) == len(inside) + 3 and touch(word, words[k + 1])
        compares = any(each.type == "RELATION" for each in inside)
        is_expectation = word == "E" and any(each.type == "NAME" for each in inside)
        if is_whole_question and (compares or is_expectation):
            raise ModelError(
                word.start,
                f"{word} is a name of the model, so write {word}*(…) for a product. Or else leave "
                f"{word} out. {self._worded(hint)}",
            )

    def _refuse_unknown(self, words: list[Word]) -> None:
        """Raise for a differential, or for a name that the model lacks."""
        for k, word in enumerate(words):
            if word.type == "DIFFERENTIAL":
                hint = "For a Brownian motion itself, give the model a coordinate: dY = dW."
                hint = self._worded(hints.INTEGRAL) if word.meaning == "dt" else hint
                raise ModelError(word.start, f"A question has no {word}. {hint}")
            used = re.split("[,∂]", word.meaning) if word.type == "PARTIAL" else [word.meaning]
            for name in used if word.type in ("NAME", "OWN_FUNCTION", "PARTIAL") else ():
                if known_spelling(Name(word.start, name), self._names.scope.declared, ()) is None:
                    is_time = (
                        k > 1 and _inside(words, k - 1) == [word] and self._varies(words[k - 2])
                    )
                    of = str(words[k - 2]) if is_time else None
                    raise ModelError(word.start, hints.for_unknown(name, self._names, of))

    def _with_times(self, words: list[Word]) -> Iterator[Word]:
        """Yield the words, with the x of x(2.5) and of x(t = T - 1) labelled as a function."""
        skipped: tuple[int, ...] = ()
        for k, word in enumerate(words):
            inside = _inside(words, k + 1)
            if k in skipped:
                continue
            if not inside or word == "t" or not self._varies(word):
                yield word
            elif inside[:2] == ["t", "="]:
                skipped = k + 2, k + 3
                yield self._at_a_time(word)
            elif self._is_a_time(word, words[k + 1], inside):
                yield self._at_a_time(word)
            else:
                yield word

    def _is_a_time(self, name: Word, opening: Word, inside: list[Word]) -> bool:
        """Return whether the bracket after a name holds a time, or raise if that is in doubt.

        x(2.5) and x(T/2) are values at a time. x(1 - x), x(k > 0) and S (K - 1) are products.
        """
        scope, outermost = self._names.scope, list(_outermost(inside))
        looks_like_call = touch(name, opening) and opening == "("
        if any(each.type == "COMPARISON" for each in outermost):
            return False
        if looks_like_call and any((w.type, w) == ("PATH_FUNCTION", "time") for w in inside):
            raise ModelError(
                name.start,
                f"Path functions do not nest. For {name} at a crossing, stop the path there with a "
                f"when line and ask for {name}. For a product, write {name}*(…).",
            )
        if any(self._varies(each) or each.type == "PARTIAL" for each in inside):
            return False
        if name.type == "OWN_FUNCTION":  # An f(t) that reads no state is a function as in a model.
            return bool(
                scope.sources(Name(name.start, name.meaning)) & set(self._names.coordinates)
            )
        is_sum = any(each.type == "SIGN" and each is not inside[0] for each in outermost)
        if looks_like_call != is_sum:
            return looks_like_call
        content = self._text.plain[inside[0].start_pos : inside[-1].end_pos]
        time = f"{name}(t = {content})" if is_sum else f"{name}({content})"
        index = ", an index" if opening == "[" else ""
        raise ModelError(
            name.start,
            f"This could be {name} at a time{index} or a product. Write {time} for a time, or "
            f"{name}*({content}) for a product.",
        )

    def _varies(self, word: Word) -> bool:
        """Return whether a word is t, a coordinate, or a formula that depends on those."""
        scope = self._names.scope
        if word.type not in ("NAME", "OWN_FUNCTION") or word.meaning in scope.declared.functions:
            return False
        name = Name(word.start, word.meaning)
        return known_spelling(name, scope.declared, ()) is not None and scope.varies(name)

    def _at_a_time(self, word: Word) -> Word:
        return self._relabelled("AT_A_TIME", word, word.meaning)

    def _relabelled(self, kind: str, word: Word, meaning: str) -> Word:
        return self._text.word(kind, word.start_pos, word.end_pos, meaning)

    def _worded(self, hint: str) -> str:
        return hints.worded(hint, self._names)


def _inside(words: list[Word], k: int) -> list[Word]:
    """Return the words in the bracket that opens at `words[k]`, or none if no bracket does."""
    if k >= len(words) or words[k].type != "OPEN":
        return []
    length = next((n for n, depth in enumerate(depths(words[k:])) if depth == 0), len(words))
    return words[k + 1 : k + length]


def _outermost(words: list[Word]) -> Iterator[Word]:
    """Yield the words that stand in no bracket."""
    return (word for word, depth in zip(words, depths(words), strict=True) if depth == 0)


def _is_in_number(words: list[Word], k: int) -> bool:
    return k > 0 and words[k - 1].type == "NUMBER" and may_be_decimal_comma(words, k)
