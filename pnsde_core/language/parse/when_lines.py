"""This module takes a line such as `when v > 30: v = c, u = u + d` apart into its formulas.

It is cut at its colon, comparison, commas and = signs before the grammar sees it, so that each
mistake in its form has an error of its own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from pnsde_core.language.algebra.expressions import COMPARISONS, LOGIC
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.as_written import Piece, touch
from pnsde_core.language.parse.left_sides import Vocabulary
from pnsde_core.language.text.words import Word, depths, may_be_decimal_comma

_EXAMPLES = "as in when x < 0: stop, or when x < 0: x = -x"
_ONE_COMPARISON = (
    "An event has one comparison. For a > 0 and b > 0 at once, write min(a, b) > 0. For either of "
    "them, write a when line for each."
)


class Assignment(NamedTuple):
    target: Piece
    value: Piece


class WhenLine(NamedTuple):
    """This is `when left > right: …`, parsed. A line that stops the path has no assignments."""

    left: Piece
    relation: Word
    right: Piece
    assignments: tuple[Assignment, ...]

    @property
    def formulas(self) -> tuple[Piece, ...]:
        """Return the parts that are evaluated."""
        return self.left, self.right, *(value for _, value in self.assignments)


def parse(
    words: list[Word], vocabulary: Vocabulary, formula: Callable[[list[Word]], Piece]
) -> Iterator[WhenLine]:
    """Yield the event of a line, or one for each side of an `or`. `formula` parses some words."""
    when = words[0]
    if when.lower() != "when":
        raise ModelError(when.start, f"An event starts with “when”, not “{when}”, {_EXAMPLES}.")
    colons = [k for k, word in enumerate(words) if word == ":"]
    if not colons:
        raise ModelError(
            _where_the_colon_belongs(words).end,
            f"A colon is missing between the condition and what happens, {_EXAMPLES}.",
        )
    if len(colons) > 1:
        raise ModelError(words[colons[1]].start, "An event has one colon. Give each its own line.")
    # The condition keeps its `when` and the action its colon, for errors to point at.
    condition, action = [when, *_unbracketed(words[1 : colons[0]])], words[colons[0] :]

    def logic(word: Word) -> str | None:
        return None if vocabulary.declares(word.meaning) else LOGIC.get(word.lower())

    options = _cut(condition, lambda k: logic(condition[k]) == "or")
    for word in (word for _, option in options for word in option):
        if logic(word) == "not":
            raise ModelError(word.start, "Turn the comparison round, as in x <= 1 for not x > 1.")
        if logic(word):
            raise ModelError(word.start, _ONE_COMPARISON)
    sides = [_comparison(_unbracketed(option), before) for before, option in options]
    assignments = () if _is_stop(action[1:]) else tuple(_assignments(action, formula))
    if assignments and len(options) > 1:
        raise ModelError(
            options[1][0].start,
            "Only a stop can have conditions joined by “or”. Write a when line for each.",
        )
    for left, relation, right in sides:
        yield WhenLine(formula(left), relation, formula(right), assignments)


def _comparison(words: list[Word], before: Word) -> tuple[list[Word], Word, list[Word]]:
    """Return the two sides of a condition, and the sign between them."""
    for word in words:
        if word.type == "_EQUALS" or word in ("≠", "!"):
            raise ModelError(
                word.start,
                "A condition compares with <, >, <= or >=. A path passes a level from one side, "
                "so write x > 1 if it comes from below, or x < 1 if from above.",
            )
    signs = [k for k, word in enumerate(words) if word in COMPARISONS]
    if not signs:
        raise ModelError(
            words[0].start if words else before.end,
            f"A condition compares two formulas with <, >, <= or >=, {_EXAMPLES}.",
        )
    if len(signs) > 1:
        raise ModelError(words[signs[1]].start, _ONE_COMPARISON)
    left, sign, right = words[: signs[0]], words[signs[0]], words[signs[0] + 1 :]
    if not (left and right):
        raise ModelError(sign.start, f"{sign} needs a formula on each side, as in x {sign} 1.")
    return left, sign, right


def _assignments(words: list[Word], formula: Callable[[list[Word]], Piece]) -> Iterator[Assignment]:
    """Yield each `x = …` of a reset, whose words start with the colon."""
    for before, part in _cut(
        words, lambda k: words[k] == "," and not may_be_decimal_comma(words, k)
    ):
        if _is_stop(part):
            raise ModelError(
                part[0].start,
                "An event either stops the path or resets it. Keep stop, or the assignments.",
            )
        signs = [k for k, word in enumerate(part) if word.type == "_EQUALS" or word == "←"]
        if not signs:
            raise ModelError(
                part[0].start if part else before.end,
                f"Write stop here, or a coordinate's new value, on this line, {_EXAMPLES}.",
            )
        target, sign, value = part[: signs[0]], part[signs[0]], part[signs[0] + 1 :]
        if len(signs) > 1:
            raise ModelError(
                part[signs[1]].start,
                "An assignment has one = sign. Put a comma and a space between two of them, as in "
                "v = c, u = u + d.",
            )
        if not (target and value):
            raise ModelError(sign.start, f"{sign} needs a coordinate before it and a value after.")
        name, operator = target[0], target[-1]
        if len(target) == 2 and operator.type in ("SIGN", "TIMES") and touch(operator, sign):
            raise ModelError(
                operator.start,
                f"There is no {operator}= here. Write it out: {name} = {name} {operator} … .",
            )
        if len(target) > 1 or name.type != "NAME":
            raise ModelError(
                name.start, "An event sets a coordinate by its bare name, as in x = 0 or x' = -x'."
            )
        yield Assignment(formula(target), formula(value))


def _is_stop(words: list[Word]) -> bool:
    return [word.lower() for word in words] == ["stop"]


def _where_the_colon_belongs(words: list[Word]) -> Word:
    """Return the last word of the condition, in a line that has no colon."""
    for k, word in enumerate(words[2:], 2):
        is_assigned = any(each.type == "_EQUALS" for each in words[k + 1 : k + 2])
        if word.lower() in ("stop", "then", ",") or (word.type == "NAME" and is_assigned):
            return words[k - 1]
    return words[-1]


def _unbracketed(words: list[Word]) -> list[Word]:
    """Return the words without a pair of brackets that encloses them all."""
    *inner, last = [*depths(words)] or [0]
    return words[1:-1] if inner and min(inner) > last == 0 else words


def _cut(words: list[Word], is_cut: Callable[[int], bool]) -> list[tuple[Word, list[Word]]]:
    """Cut at the first word and at those outside brackets. Return each with the words after it."""
    parts: list[tuple[Word, list[Word]]] = []
    for k, depth in enumerate(depths(words)):
        if not parts or (depth == 0 and is_cut(k)):
            parts.append((words[k], []))
        else:
            parts[-1][1].append(words[k])
    return parts
