"""This module tells what each statement declares from its left side, before anything is parsed.

The right sides can be read only once the model's names are known: kx may be one name or k times x.
"""

import dataclasses
import enum
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.errors import ModelError
from pnsde_core.language.text import spelling
from pnsde_core.language.text.spelling import PRIME, without_primes, without_time
from pnsde_core.language.text.words import Line, Text, Word

NO_EQUALS = "This line has no = sign. Keep each equation on one line, and start a comment with #."

_CALCULI = {"ito": "ito", "itô": "ito", "itō": "ito", "stratonovich": "stratonovich"}
_CORRELATION = ("corr", "cor", "cov")

# These names are always differentials, so a model cannot define them.
RESERVED_DIFFERENTIAL = re.compile(r"dt|d[WB][0-9]*(_\w+)?")


class Kind(enum.Enum):
    """These are the kinds of statement."""

    CALCULUS = enum.auto()  # Stratonovich
    SPAN = enum.auto()  # t = 0 .. 1
    EQUATION = enum.auto()  # dx = -x dt + dW, or x' = -x + xi
    START = enum.auto()  # x(0) = 1
    DEFINITION = enum.auto()  # k = 2, r = x^2, or f(t) = sin(t)
    FUNCTION = enum.auto()  # V(x) = x^2
    CORRELATION = enum.auto()  # dW1 dW2 = rho dt
    EVENT = enum.auto()  # when x < 0: stop


class Head(NamedTuple):
    """A head says what one statement declares: its kind, and the name that it gives a meaning."""

    kind: Kind
    name: str = ""
    order: int = 0  # The order of an equation's derivative, or 0 if it is in differentials.
    arguments: tuple[str, ...] = ()  # The names of a function's arguments.

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Return the coordinates of an equation: x, and also x′ if it is of second order."""
        return (self.name, self.name + PRIME) if self.order == 2 else (self.name,)


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """A vocabulary holds the names that a model declares."""

    coordinates: tuple[str, ...]
    definitions: frozenset[str]
    functions: frozenset[str]  # These include the definitions that are written as f(t) = ….
    dotted: frozenset[str]  # The coordinates x for which the one character ẋ is a derivative.
    arguments: dict[str, tuple[str, ...]]  # The names of each function's arguments.

    def declares(self, name: str) -> bool:
        return any(
            each in self.coordinates or each in self.definitions or each in self.functions
            for each in (name, without_time(name))
        )


def classify(text: Text) -> tuple[list[Head], Vocabulary]:
    """Return the head of each statement, and the names that they declare.

    It takes three passes, since each needs the names that the last one found: equations in
    differentials, equations for a derivative, and then all other statements.
    """
    lefts = [[] if line.is_event else _with_d_joined(text, line.sides[0]) for line in text.lines]
    applied_names = {name for left in lefts if (name := _applied_name(left))}
    lone_names = {left[0].meaning for left in lefts if len(left) == 1}
    in_differentials = [
        _differential_equation(line, left, applied_names, lone_names)
        for line, left in zip(text.lines, lefts, strict=True)
    ]
    differential_names = {head.name for head in in_differentials if head}
    spoken_starts = {spelling.as_spoken(name) for name in applied_names}

    def meaning_of(word: Word) -> str:
        """Return the word's meaning, which is x′ for ẋ unless ẋ is a name of its own."""
        derivative = spelling.dot_as_prime(word.meaning) or ""
        base = without_primes(derivative)[0]
        if not base or differential_names & {base, without_time(word.meaning)}:
            return word.meaning
        if spelling.as_spoken(base) in spoken_starts or not differential_names:
            return derivative
        return word.meaning

    equations = [
        head or _derivative_equation(left, [meaning_of(word) for word in left])
        for head, left in zip(in_differentials, lefts, strict=True)
    ]
    coordinates = [name for head in equations if head for name in head.coordinates]
    heads = [
        head or _other_statement(line, left, coordinates, meaning_of)
        for head, line, left in zip(equations, text.lines, lefts, strict=True)
    ]
    written_with_time = {
        head.name
        for head, left in zip(heads, lefts, strict=True)
        if left and left[0].meaning == f"{head.name}(t)"
    }
    definitions = frozenset(head.name for head in heads if head.kind is Kind.DEFINITION)
    arguments = {head.name: head.arguments for head in heads if head.kind is Kind.FUNCTION}
    return heads, Vocabulary(
        coordinates=tuple(dict.fromkeys(coordinates)),
        definitions=definitions,
        functions=frozenset(arguments) | (written_with_time & definitions),
        dotted=frozenset(head.name for head in heads if head.order),
        arguments=arguments,
    )


def _with_d_joined(text: Text, left: list[Word]) -> list[Word]:
    """Return the words of a left side, with d x joined into the one word dx."""
    words: list[Word] = []
    for word in left:
        if (
            words
            and words[-1] == "d"
            and word.type == "NAME"
            and PRIME not in word.meaning
            and not _is_d_name(word.meaning)
        ):
            words[-1] = text.word("NAME", words[-1].start_pos, word.end_pos)
        else:
            words.append(word)
    return words


def _is_d_name(name: str) -> bool:
    """Return whether the name is d and then a letter, as dx and delta are."""
    return name.startswith("d") and name[1:2].isalpha()


def _applied_name(left: list[Word]) -> str | None:
    """Return the x of a left side x(…) whose bracket closes at its end, or else None."""
    if len(left) < 4 or (left[0].type, left[1].type, left[-1].type) != ("NAME", "OPEN", "CLOSE"):
        return None
    depth = 0
    for word in left[1:-1]:
        depth += {"OPEN": 1, "CLOSE": -1}.get(word.type, 0)
        if depth == 0:
            return None
    return without_time(left[0].meaning)


def _differential_equation(
    line: Line, left: list[Word], applied_names: set[str], lone_names: set[str]
) -> Head | None:
    """Return the head of an equation such as dx = … or dS/S = …, or else None.

    delta = … only looks like one. So an equation must have a differential on its right side, or an
    initial value. `applied_names` are the x of all left sides x(…), and `lone_names` are the left
    sides that are one name.
    """
    if _is_correlation(left):
        return None
    names = [word.meaning for word in left if word.type == "NAME" and _is_d_name(word.meaning)]
    if len(left) > 1:
        names = [
            name for name in names if name not in lone_names and name not in spelling.GREEK_LETTERS
        ]
    candidates = {without_time(name[1:]) for name in names if name != "dt"}
    if len(candidates) != 1:
        return None
    (coordinate,) = candidates
    right = line.sides[1]
    used = [without_time(word.meaning) for word in right]
    # dw and dZ may be parameters, and so may the d of d t.
    used += [
        f"d{name}" for d, name in itertools.pairwise(used) if d == "d" and "d" not in lone_names
    ]
    declared = {*map(without_time, lone_names), *applied_names}
    has_differential = any(
        RESERVED_DIFFERENTIAL.fullmatch(name)
        or (name not in declared and (name.endswith("dt") or spelling.BROWNIAN.fullmatch(name)))
        for name in used
    )
    has_start = len(left) == 1 and coordinate in applied_names
    return Head(Kind.EQUATION, coordinate) if has_differential or has_start else None


def _derivative_equation(left: list[Word], names: list[str]) -> Head | None:
    """Return the head of an equation such as x' = … or m x'' + k x = …, or else None.

    `names` has the meaning of each word of `left`.
    """
    if _applied_name(left) and names[0].endswith(PRIME):  # x′(0) and V′(x) are no equations.
        return None
    called = {
        k - 1
        for k, word in enumerate(left)
        if word.type == "OPEN" and word.start_pos == left[k - 1].end_pos
    }
    found = {without_primes(name): k for k, name in enumerate(names) if left[k].type == "NAME"}
    derivatives = [
        derivative for derivative, k in found.items() if derivative[1] and k not in called
    ]
    order = max((order for _, order in derivatives), default=0)
    highest = [name for name, each in derivatives if each == order]
    if not highest:
        return None
    if order > 2 or len(highest) > 1:
        raise ModelError(
            left[0].start,
            "An equation must give one first or second derivative. Solve for that one, or name a "
            "derivative as a coordinate of its own, as in x' = v.",
        )
    return Head(Kind.EQUATION, highest[0], order)


def _is_correlation(left: list[Word]) -> bool:
    """Return whether a left side is that of a correlation.

    It may be dW1 dW2, corr(W1, W2), E[dW1 dW2], ⟨dW1, dW2⟩ or d⟨W1, W2⟩.
    """
    if len(left) < 2 or any(word == "/" or word.type == "SIGN" for word in left):
        return False
    if left[0].meaning.lower() in _CORRELATION and left[1].type == "OPEN":
        return any(
            spelling.BROWNIAN.match(f"d{word}".replace("dd", "d")) or spelling.WHITE.match(word)
            for word in left[2:]
        )
    noises = [word for word in left if spelling.BROWNIAN.match(word)]
    return len(noises) == 2 or (left[0] == "d" and left[1] == "⟨")


def _other_statement(
    line: Line, left: list[Word], coordinates: list[str], meaning_of: Callable[[Word], str]
) -> Head:
    """Return the head of a statement that is no equation, or raise if it is of no known kind."""
    first = line.words[0]
    if line.is_event:
        return Head(Kind.EVENT)
    if len(line.words) == 1 and first.meaning.lower() in _CALCULI:
        return Head(Kind.CALCULUS, _CALCULI[first.meaning.lower()])
    if _is_correlation(left):
        return Head(Kind.CORRELATION)
    if "∂" in left:
        raise ModelError(first.start, unsupported.PDE)
    for word in line.words:
        is_of_span = word.type in ("_EQUALS", "_UNTIL")  # As the signs of 0 ≤ t ≤ 1 are.
        if word in unsupported.BY_CHARACTER and word != "∂" and not is_of_span:
            is_average = word == "<" and word is first
            raise ModelError(
                word.start, unsupported.AVERAGE if is_average else unsupported.BY_CHARACTER[word]
            )
    if not any(word.type == "_EQUALS" for word in line.words):
        raise ModelError(first.start, NO_EQUALS)
    if len(left) == 1 and left[0].type == "NAME":
        name = left[0].meaning.removesuffix("(t)")
        return Head(Kind.SPAN if name == "t" else Kind.DEFINITION, name)
    is_d_of_function = first == "d" and any(word.type == "FUNCTION" for word in left)
    if _applied_name(left) and not is_d_of_function:
        name, inner = without_time(meaning_of(left[0])), left[2:-1]
        started = [c for c in coordinates if c == name] or [
            c for c in coordinates if spelling.as_spoken(c) == spelling.as_spoken(name)
        ]
        lists_names = all(
            word.type == ("COMMA" if k % 2 else "NAME") for k, word in enumerate(inner)
        )
        if lists_names and not started:
            return Head(
                Kind.FUNCTION,
                name,
                arguments=tuple(without_time(word.meaning) for word in inner[::2]),
            )
        return Head(Kind.START, started[0] if started else name)
    if first == "when":  # Its condition has an = sign, and it has no colon.
        return Head(Kind.EVENT)
    if first.type == "FUNCTION":
        raise ModelError(
            first.start,
            f"{first} is a function, and cannot name anything else. Choose another name.",
        )
    raise ModelError(
        first.start,
        "The left side must be a differential, a derivative, an initial value, a name or a "
        "function, as in dx = -k x dt + dW, x' = -k x + xi, x(0) = 1, k = 2 or V(x) = x^2. For "
        "d(log S), give log S a name of its own.",
    )
