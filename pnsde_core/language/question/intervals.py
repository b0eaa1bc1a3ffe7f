"""This module evaluates an expression by interval arithmetic, on arrays of intervals.

An interval holds every value that the expression can take, and its ends may be infinite. A value
that is undefined could be anything, so its interval is the whole line. The caller must silence
NumPy's warnings.
"""

import functools
import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from pnsde_core.language.algebra.evaluation import NUMPY, logic
from pnsde_core.language.algebra.expressions import (
    BERNOULLI,
    LOGIC,
    RELATIONS,
    Call,
    Expression,
    Name,
    Power,
    Product,
    Sum,
    children,
    map_children,
)

_MONOTONE = {
    *"exp log log2 log10 sqrt sinh tanh sign floor ceil minimum maximum".split(),
    *"arcsin arccos arctan arcsinh arccosh arctanh".split(),
    BERNOULLI,
    f"{BERNOULLI}'",
}
_EVEN = ("abs", "cosh")  # They grow with the distance from 0.
_BOUNDS = {"sin": 1.0, "cos": 1.0, "arctan2": np.pi}


class Interval(NamedTuple):
    low: Any
    high: Any

    @classmethod
    def of(cls, low: Any, high: Any, *, is_defined: Any = True) -> "Interval":
        """Return the interval, which is unbounded at a NaN and wherever it is not defined."""
        return cls(
            np.where(is_defined & ~np.isnan(low), low, -np.inf),
            np.where(is_defined & ~np.isnan(high), high, np.inf),
        )

    @property
    def holds_zero(self) -> Any:
        return (self.low <= 0) & (self.high >= 0)


class Intervals(NamedTuple):
    """These are the intervals of some names, from which those of expressions follow.

    Attributes:
        given: The interval of each name but the constants, such as π.
        exceeding: The names whose value, unless it is known, lies strictly above its low end.
    """

    given: Mapping[str, Interval]
    exceeding: Collection[str]

    def of(self, node: Expression) -> Interval:
        """Return an interval that holds the expression's value."""
        match node:
            case Name(text=text) if text in self.given:
                return self.given[text]
            case Sum(operands=operands):
                terms = [(sign, self.of(term)) for sign, term in operands]
                return Interval.of(
                    sum(term.low if sign == "+" else -term.high for sign, term in terms),
                    sum(term.high if sign == "+" else -term.low for sign, term in terms),
                )
            case Product(operands=((_, first), *rest)):
                total = self.of(first)
                for operator, factor in rest:
                    total = (_quotient if operator == "/" else _product)(total, self.of(factor))
                return total
            case Call(function=function) if function in RELATIONS:
                return _comparison(function, *map(self._compared, node.arguments))
            case Call(function=function) if function in LOGIC:
                ends = zip(*map(self.of, node.arguments), strict=True)
                one, other = (logic(function, parts) for parts in ends)
                return Interval(np.minimum(one, other), np.maximum(one, other))
            case Call() | Power():
                return _applied(node, [self.of(child) for child in children(node)])
        value = NUMPY.value(node, {})
        return Interval(value, value)

    def _compared(self, node: Expression) -> Interval:
        """Return the interval of a side of a comparison, for which an open end matters."""
        low, high = self.of(node)
        is_open = isinstance(node, Name) and node.text in self.exceeding
        return Interval(np.nextafter(low, high) if is_open else low, high)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [np.where((u == 0) | (v == 0), 0.0, u * v) for u in a for v in b]
    return Interval(functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners))


def _quotient(a: Interval, b: Interval) -> Interval:
    corners = [u / v for u in a for v in b]  # Where one is ∞/∞, its neighbours bound it.
    low, high = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
    return Interval.of(low, high, is_defined=~b.holds_zero)


def _comparison(function: str, a: Interval, b: Interval) -> Interval:
    if function in ("equal", "not_equal"):
        surely = (a.low == b.high) & (a.high == b.low)
        possibly = (a.low <= b.high) & (b.low <= a.high)
        if function == "not_equal":
            surely, possibly = ~possibly, ~surely
    else:
        compare = getattr(np, function)
        extremes = compare(a.low, b.high), compare(a.high, b.low)
        surely, possibly = np.logical_and(*extremes), np.logical_or(*extremes)
    return Interval(1.0 * surely, 1.0 * possibly)


def _applied(node: Call | Power, arguments: list[Interval]) -> Interval:
    """Return the interval of a function or a power, which is one point if its arguments are."""

    def value(*points: Any) -> Any:
        places = iter(range(len(points)))
        form = map_children(node, lambda child: Name(child.at, str(next(places))))
        return NUMPY.value(form, {str(k): np.asarray(point) for k, point in enumerate(points)})

    corners = [value(*corner) for corner in itertools.product(*arguments)]
    low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    first, is_defined = arguments[0], True
    if isinstance(node, Power):
        power = arguments[1].low
        is_whole = (power == arguments[1].high) & (power % 1 == 0)
        is_defined = np.where(is_whole, (power >= 0) | ~first.holds_zero, first.low >= 0)
        low = np.where(is_whole & (power > 0) & first.holds_zero, np.minimum(low, 0), low)
    elif node.function in _EVEN:
        low = np.where(first.holds_zero, value(0.0), low)
    elif node.function not in _MONOTONE:
        high = _BOUNDS.get(node.function, np.inf)
        low = -high
    is_point = functools.reduce(np.logical_and, [each.low == each.high for each in arguments])
    low, high = np.where(is_point, corners[0], low), np.where(is_point, corners[0], high)
    return Interval.of(low, high, is_defined=is_defined | is_point)
