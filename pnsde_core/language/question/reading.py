"""This module reads a question about a model's paths, and evaluates it from their statistics."""

import dataclasses
import functools
import reprlib
from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core import encoding
from pnsde_core.language import limits
from pnsde_core.language.algebra.expressions import Call, Expression, differentials_in, names_in
from pnsde_core.language.algebra.like_terms import operations
from pnsde_core.language.errors import START_OF_TEXT, ModelError, Position
from pnsde_core.language.question import hints, parsing
from pnsde_core.language.question.intervals import Interval, Intervals
from pnsde_core.language.question.names import Names, Scalar
from pnsde_core.language.question.splitting import START_TIME, Splitter, is_condition, placeholder
from pnsde_core.language.question.statistics import FirstTime, Statistic
from pnsde_core.models.parameters import by_name
from pnsde_core.models.sde import SDE


@dataclasses.dataclass(frozen=True)
class Question:
    """A question is a number that one path determines, as a formula of that path's statistics.

    Attributes:
        text: The question as it was typed.
        statistics: What a solver must measure on each path, without repeats.
        is_probability: Whether the whole question is a condition, and so is 1 or 0.
    """

    text: str
    statistics: tuple[Statistic, ...]
    is_probability: bool
    _tree: Expression = dataclasses.field(repr=False)
    _outer: Scalar = dataclasses.field(repr=False)  # Its x holds the statistics, and then t0.
    _times: tuple[tuple[Scalar, Position], ...] = dataclasses.field(repr=False)
    _constants: tuple[Scalar, ...] = dataclasses.field(repr=False)

    @property
    def is_count(self) -> bool:
        """This says whether the whole question is one `count(…)`."""
        return isinstance(self._tree, Call) and self._tree.function == "count"

    @functools.cached_property
    def latex(self) -> str:
        """This is the question as it was understood, in LaTeX."""
        from pnsde_core.language.question.typeset import latex  # SymPy takes a while to load.

        return latex(self._tree)

    def check_times(self, model: SDE) -> None:
        """Raise `ModelError` unless the time of each value such as x(2.5) lies in the span."""
        for formula, at in self._times:
            time = float(formula.in_numpy(None, None, model.params))
            if not model.t0 <= time <= model.t1:
                shown = f"{time:g}"
                shown = repr(time) if shown in (f"{model.t0:g}", f"{model.t1:g}") else shown
                raise ModelError(
                    at,
                    f"This is a value at t = {shown}, outside the time span {model.t0:g} .. "
                    f"{model.t1:g}. Choose a time in the span, or write * before the bracket for a "
                    "product.",
                )

    def constants(self, model: SDE) -> list[float]:
        """Return the numbers that the question compares with, and the model's single parameters."""
        compared = (each.in_numpy(None, None, model.params) for each in self._constants)
        parameters = filter(np.isscalar, by_name(model.params).values())
        return [float(each) for each in (*compared, *parameters)]  # type: ignore[arg-type]

    def bounds(
        self, model: SDE, low: Sequence[ArrayLike], high: Sequence[ArrayLike]
    ) -> tuple[Float[np.ndarray, " N"], Float[np.ndarray, " N"]]:
        """Return the least and the largest value that the question can have on each path.

        The two are equal wherever the value is known. An undefined value could be anything.

        Args:
            model: The model that the question was read for, with any parameters and time span.
            low: For each statistic, its least possible value on each path, of shape (N,).
            high: Its largest possible value, which equals `low` where it is known. Either may be
                infinite. A `FirstTime` that is not known is taken to be later than its `low`.
        """
        self.check_times(model)
        lows, highs = ([np.asarray(each, float) for each in ends] for ends in (low, high))
        t0 = np.float64(model.t0)
        least = np.array(self._outer.in_numpy([*lows, t0], None, model.params))
        is_open = np.isnan(least)
        for one, other in zip(lows, highs, strict=True):
            is_open |= one != other
        largest, rows = least.copy(), np.flatnonzero(is_open)
        if rows.size:
            ends = [(one[rows], other[rows]) for one, other in zip(lows, highs, strict=True)]
            with np.errstate(all="ignore"):
                least[rows], largest[rows] = self._interval(model, [*ends, (t0, t0)])
        return least, largest

    def _interval(self, model: SDE, ends: list[tuple[ArrayLike, ArrayLike]]) -> Interval:
        """Return the interval of the outer formula, from the ends of each entry of its x."""
        field, named = self._outer.field, self._outer.named(model.params)
        given = {
            name: Interval.of(*each) for name, each in zip(field.coordinates, ends, strict=True)
        }
        given |= {name: Interval(np.float64(v), np.float64(v)) for name, v in named.items()}
        times = [k for k, each in enumerate(self.statistics) if isinstance(each, FirstTime)]
        intervals = Intervals(given, exceeding=[*map(placeholder, times)])
        for name, node in field.formulas:
            given[name] = intervals.of(node)
        (outer,) = filter(None, field.terms)
        return intervals.of(outer)


def read_question(model: SDE, text: str) -> Question:
    """Read a question in the names of a typed or coded model.

    Raises:
        ModelError: If the question cannot be read. Its place is in the question's own text.
    """
    if not isinstance(text, str):
        raise ValueError(
            f"A question is text, such as 'max({model.names[0]}) > 1'; got {reprlib.repr(text)}."
        )
    names = Names(model)
    tree = _resolved(parsing.parse(encoding.unix_lines(text), names), names)
    splitter = Splitter(names)
    outer = splitter.outer(tree)
    if not splitter.statistics:
        raise ModelError(
            tree.at,
            "This is the same on every path, as it reads neither the state nor t. "
            + hints.worded("Use one of them, as in {x} or max({x}) > 1.", names),
        )
    entries = [*map(placeholder, splitter.statistics.values()), START_TIME]
    question = Question(
        text,
        tuple(splitter.statistics),
        is_condition(tree),
        tree,
        names.scalar(outer, entries),
        tuple(splitter.times),
        tuple(splitter.constants),
    )
    question.check_times(model)
    return question


def _resolved(tree: Expression, names: Names) -> Expression:
    """Return the tree with the model's functions written out, or raise if it is too large."""
    resolved = names.scope.resolve(tree)
    if noises := differentials_in(resolved):
        definitions = names.scope.definitions
        noisy = (n for n in names_in(tree) if differentials_in(definitions.get(n.text, n)))
        raise ModelError(
            next(noisy, tree).at,
            f"This holds the noise {noises[0].typed}, which has no value at one time. Ask about a "
            "coordinate that it drives.",
        )
    if (count := operations([resolved])) > limits.MAX_OPERATIONS:
        raise ModelError(
            START_OF_TEXT,
            f"The question takes {count:,} operations, past the limit of {limits.MAX_OPERATIONS}. "
            "Ask it in parts.",
        )
    return resolved
