"""A question is arithmetic on *statistics*, each of which is one number that a path determines.

Every `Formula` here is a scalar function of (x, t, params) that JAX can trace. Formulas of equal
texts are equal and hashable, so that a question which is asked again compiles nothing.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

from pnsde_core.models.parameters import Params

# These functions read a whole path. With two arguments, max and min are the pointwise ones.
PATH_FUNCTIONS = ("max", "min", "mean", "integral", "time", "count")

Formula: TypeAlias = Callable[[Any, Any, Params], Any]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """A comparison holds where its level is positive, and also at 0 unless it is strict."""

    level: Formula
    is_strict: bool


@dataclasses.dataclass(frozen=True)
class AllOf:
    parts: tuple["Condition", ...]


@dataclasses.dataclass(frozen=True)
class AnyOf:
    parts: tuple["Condition", ...]


# There is no "not": it is written out, by turning the comparisons round.
Condition: TypeAlias = Comparison | AllOf | AnyOf


@dataclasses.dataclass(frozen=True)
class Final:
    """This is a formula's value at the end of the span, or where the path stopped."""

    formula: Formula
    is_time: bool = False  # Whether the formula is t itself, which the span bounds.


@dataclasses.dataclass(frozen=True)
class ValueAt:
    """This is a formula's value at a time, which is a formula of the parameters alone."""

    formula: Formula
    time: Formula


@dataclasses.dataclass(frozen=True)
class Largest:
    """This is a formula's maximum along the path. A minimum is minus that of its negative."""

    formula: Formula


@dataclasses.dataclass(frozen=True)
class Integral:
    """This is a formula's integral over time, up to the end or to where the path stopped."""

    formula: Formula


@dataclasses.dataclass(frozen=True)
class FirstTime:
    """This is the time at which a condition first holds."""

    condition: Condition


@dataclasses.dataclass(frozen=True)
class Ever:
    """This is 1 if a condition holds at any time, and else 0, as for `max(x) > 1`."""

    condition: Condition


@dataclasses.dataclass(frozen=True)
class Count:
    """This is the number of times that one of the model's events fires."""

    event: int  # Its index in `SDE.events`.


Statistic: TypeAlias = Final | ValueAt | Largest | Integral | FirstTime | Ever | Count
