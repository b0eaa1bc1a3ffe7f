"""What each statement declares, told from its left side before anything is parsed."""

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
_CERTAIN_DIFFERENTIAL = re.compile(r"dt|d[WB][0-9]*(_\w+)?")


class Kind(enum.Enum):
    CALCULUS = enum.auto()
    SPAN = enum.auto()
    EQUATION = enum.auto()
    START = enum.auto()
    DEFINITION = enum.auto()
    FUNCTION = enum.auto()
    CORRELATION = enum.auto()


class Head(NamedTuple):
    kind: Kind
    name: str = ""
    order: int = 0  # Of an equation's derivative; 0 for an equation in differentials.
    arguments: tuple[str, ...] = ()  # A function's.


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """The names that a model declares."""

    coordinates: tuple[str, ...]
    definitions: frozenset[str]
    functions: frozenset[str]  # With the definitions that are written as f(t) = ….
    dotted: frozenset[str]  # The coordinates x for which the one character ẋ is a derivative.
    arguments: dict[str, tuple[str, ...]]  # Of each function.

    def declares(self, name: str) -> bool:
        return any(
            each in self.coordinates or each in self.definitions or each in self.functions
            for each in (name, without_time(name))
        )


def classify(text: Text) -> tuple[list[Head], Vocabulary]:
    lefts = [_joined(text, line.sides[0]) for line in text.lines]
    started = {name for left in lefts if (name := _applied_name(left))}
    alone = {left[0].meaning for left in lefts if len(left) == 1}
    in_differentials = [
        _differential_equation(line, left, started, alone)
        for line, left in zip(text.lines, lefts, strict=True)
    ]
    taken = {head.name for head in in_differentials if head}
    spoken = {spelling.as_spoken(name) for name in started}

    def with_dots(word: Word) -> str:
        derivative = spelling.undotted(word.meaning) or ""
        base = without_primes(derivative)[0]
        is_one = base and not taken & {base, without_time(word.meaning)}
        return (
            derivative
            if is_one and (spelling.as_spoken(base) in spoken or not taken)
            else word.meaning
        )

    equations = [
        head or _derivative_equation(left, [with_dots(word) for word in left])
        for head, left in zip(in_differentials, lefts, strict=True)
    ]
    coordinates = [
        head.name + PRIME * order
        for head in equations
        if head
        for order in range(max(head.order, 1))
    ]
    heads = [
        head or _other(line, left, coordinates, with_dots)
        for head, line, left in zip(equations, text.lines, lefts, strict=True)
    ]
    timed = {
        h.name
        for h, left in zip(heads, lefts, strict=True)
        if left and left[0].meaning == f"{h.name}(t)"
    }
    definitions = {head.name for head in heads if head.kind is Kind.DEFINITION}
    functions = {head.name for head in heads if head.kind is Kind.FUNCTION} | (timed & definitions)
    dotted = frozenset(head.name for head in heads if head.order)
    arguments = {head.name: head.arguments for head in heads if head.kind is Kind.FUNCTION}
    names = tuple(dict.fromkeys(coordinates)), frozenset(definitions), frozenset(functions)
    return heads, Vocabulary(*names, dotted, arguments)


def _joined(text: Text, left: list[Word]) -> list[Word]:
    """With d x as one word."""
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
    return name.startswith("d") and name[1:2].isalpha()


def _applied_name(left: list[Word]) -> str | None:
    """The x of x(…), if the bracket closes at the end."""
    if len(left) < 4 or (left[0].type, left[1].type, left[-1].type) != ("NAME", "OPEN", "CLOSE"):
        return None
    depth = 0
    for word in left[1:-1]:
        depth += (word.type == "OPEN") - (word.type == "CLOSE")
        if depth == 0:
            return None
    return without_time(left[0].meaning)


def _differential_equation(
    line: Line, left: list[Word], started: set[str], alone: set[str]
) -> Head | None:
    """Tell dx = … from delta = …, which only looks like a differential."""
    if _correlated(left):
        return None
    names = [word.meaning for word in left if word.type == "NAME" and _is_d_name(word.meaning)]
    if len(left) > 1:
        names = [name for name in names if name not in alone and name not in spelling.GREEK_LETTERS]
    leads = {without_time(name[1:]) for name in names if name != "dt"}
    if len(leads) != 1:
        return None
    (coordinate,) = leads
    right = line.sides[1]
    used = [without_time(word.meaning) for word in right]
    # dw and dZ may be parameters, and so may the d of d t.
    used += [f"d{name}" for d, name in itertools.pairwise(used) if d == "d" and "d" not in alone]
    declared = {*map(without_time, alone), *started}
    has_differential = any(
        _CERTAIN_DIFFERENTIAL.fullmatch(name)
        or (name not in declared and (name.endswith("dt") or spelling.BROWNIAN.fullmatch(name)))
        for name in used
    )
    is_started = len(left) == 1 and coordinate in started
    return Head(Kind.EQUATION, coordinate) if has_differential or is_started else None


def _derivative_equation(left: list[Word], names: list[str]) -> Head | None:
    if _applied_name(left) and names[0].endswith(PRIME):  # x′(0), or V′(x).
        return None
    called = {
        k - 1
        for k, word in enumerate(left)
        if word.type == "OPEN" and word.start_pos == left[k - 1].end_pos
    }
    found = {without_primes(name): k for k, name in enumerate(names) if left[k].type == "NAME"}
    rates = [rate for rate, k in found.items() if rate[1] and k not in called]
    order = max((order for _, order in rates), default=0)
    leads = [name for name, each in rates if each == order]
    if not leads:
        return None
    if order > 2 or len(leads) > 1:
        raise ModelError(
            left[0].start,
            "An equation must give one first or second derivative. Solve for that one, or name a "
            "derivative as a coordinate of its own, as in x' = v.",
        )
    return Head(Kind.EQUATION, leads[0], order)


def _correlated(left: list[Word]) -> bool:
    """dW1 dW2, corr(W1, W2), E[dW1 dW2], ⟨dW1, dW2⟩ or d⟨W1, W2⟩."""
    if len(left) < 2 or any(word == "/" or word.type == "SIGN" for word in left):
        return False
    if left[0].meaning.lower() in _CORRELATION and left[1].type == "OPEN":
        return any(
            spelling.BROWNIAN.match(f"d{word}".replace("dd", "d")) or spelling.WHITE.match(word)
            for word in left[2:]
        )
    noises = [word for word in left if spelling.BROWNIAN.match(word)]
    return len(noises) == 2 or (left[0] == "d" and left[1] == "⟨")


def _other(
    line: Line, left: list[Word], coordinates: list[str], with_dots: Callable[[Word], str]
) -> Head:
    first = line.words[0]
    if len(line.words) == 1 and first.meaning.lower() in _CALCULI:
        return Head(Kind.CALCULUS, _CALCULI[first.meaning.lower()])
    if _correlated(left):
        return Head(Kind.CORRELATION)
    if "∂" in left:
        raise ModelError(first.start, unsupported.PDE)
    for word in line.words:
        if word in unsupported.BY_CHARACTER and word != "∂":
            is_average = word == "<" and word is first
            raise ModelError(
                word.start, unsupported.AVERAGE if is_average else unsupported.BY_CHARACTER[word]
            )
    if not any(word.type == "_EQUALS" for word in line.words):
        raise ModelError(first.start, NO_EQUALS)
    if len(left) == 1 and left[0].type == "NAME":
        name = left[0].meaning.removesuffix("(t)")
        return Head(Kind.SPAN if name == "t" else Kind.DEFINITION, name)
    of_expression = first == "d" and any(word.type == "FUNCTION" for word in left)
    if _applied_name(left) and not of_expression:
        name, inner = without_time(with_dots(left[0])), left[2:-1]
        spoken = [c for c in coordinates if c == name] or [
            c for c in coordinates if spelling.as_spoken(c) == spelling.as_spoken(name)
        ]
        lists_names = all(
            word.type == ("COMMA" if k % 2 else "NAME") for k, word in enumerate(inner)
        )
        if lists_names and not spoken:
            return Head(
                Kind.FUNCTION,
                name,
                arguments=tuple(without_time(word.meaning) for word in inner[::2]),
            )
        return Head(Kind.START, spoken[0] if spoken else name)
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
