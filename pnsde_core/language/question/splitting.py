"""This module splits a question into its statistics, and the outer formula that joins them.

`exp(-r) max(S - K, 0) (min(S) > 90)` has the statistics `Final(S)` and `Ever(S ≤ 90)`. With s₀ and
s₁ for those, its outer formula is exp(-r) max(s₀ - K, 0) (1 - s₁).
"""

from pnsde_core.language import limits
from pnsde_core.language.algebra.evaluation import constant_value
from pnsde_core.language.algebra.expressions import (
    AT_A_TIME,
    COMPARISONS,
    LOGIC,
    RELATIONS,
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Product,
    Sum,
    children,
    level_of,
    map_children,
    walk,
)
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.question import counting, hints
from pnsde_core.language.question.names import Names, Scalar
from pnsde_core.language.question.statistics import (
    PATH_FUNCTIONS,
    AllOf,
    AnyOf,
    Comparison,
    Condition,
    Count,
    Ever,
    Final,
    FirstTime,
    Integral,
    Largest,
    Statistic,
    ValueAt,
)

START_TIME = "the start of the span"  # An outer formula has this name for t0.

_OPPOSITE = {"greater": "less_equal", "less": "greater_equal"}
_OPPOSITE |= {other: one for one, other in _OPPOSITE.items()}
_OTHER_EXTREME = {"max": "min", "min": "max"}
_ALWAYS_WHOLE = ("count", "floor", "ceil", "sign")
_KEEPS_WHOLE = ("abs", "minimum", "maximum", "max", "min")


def placeholder(index: int) -> str:
    """Return the name that a statistic has in the outer formula, and that no text can have."""
    return f"statistic {index}"


def is_condition(node: Expression) -> bool:
    """Return whether the node is a comparison, logic, or the extreme of either."""
    match node:
        case Call(function="max" | "min", arguments=(inner,)):
            return is_condition(inner)
    return isinstance(node, Call) and (node.function in RELATIONS or node.function in LOGIC)


def _reads_whole_path(node: Expression) -> bool:
    return isinstance(node, Call) and node.function in (*PATH_FUNCTIONS, AT_A_TIME)


class Splitter:
    """A splitter gathers the statistics of one question, as it builds the outer formula.

    Attributes:
        statistics: The index of each statistic, in the order in which they were met.
        times: The time of each `ValueAt`, with its place in the question.
        constants: Each side of a comparison that is the same on every path.
    """

    def __init__(self, names: Names) -> None:
        self._names, self._formula = names, names.scalar
        self.statistics: dict[Statistic, int] = {}
        self.times: list[tuple[Scalar, Position]] = []
        self.constants: list[Scalar] = []

    def outer(self, node: Expression) -> Expression:
        """Return a resolved question's outer formula, or raise if a part of it has no meaning."""
        for part in walk(node):
            if isinstance(part, Call):
                self._check(part)
        return self._outer(node)

    def _outer(self, node: Expression) -> Expression:
        if isinstance(node, Name) and self._varies(node):
            return self._named(Final(self._formula(node), node.text == "t"), node.at)
        if isinstance(node, Call) and _reads_whole_path(node):
            return self._path_function(node)
        if isinstance(node, Call) and (as_extreme := self._as_extreme_of_condition(node)):
            return self._path_function(as_extreme)
        if isinstance(node, Call) and node.function in COMPARISONS.values():
            sides = (side for side in node.arguments if not self._varies(side))
            self.constants += map(self._formula, sides)
        return map_children(node, self._outer)

    def _path_function(self, node: Call) -> Expression:
        """Return the outer formula of a path function, or of a value at a time."""
        at, inner = node.at, node.arguments[0]
        match node.function:
            case "max" if is_condition(inner):
                return self._named(Ever(self._condition(inner)), at)
            case "min" if is_condition(inner):
                return _not(self._named(Ever(self._condition(inner, is_negated=True)), at))
            case "max":
                return self._named(Largest(self._formula(inner)), at)
            case "min":
                return _negative(self._named(Largest(self._formula(_negative(inner))), at))
            case "integral":
                return self._named(Integral(self._formula(inner)), at)
            case "mean":
                total = self._named(Integral(self._formula(inner)), at)
                span = Operand("+", self._outer(Name(at, "t"))), Operand("-", Name(at, START_TIME))
                return Product(at, (Operand("*", total), Operand("/", Sum(at, span))))
            case "time":
                return self._named(FirstTime(self._condition(inner)), at)
            case "count":
                return self._count(inner)
        time = self._formula(node.arguments[1])
        self.times.append((time, at))
        return self._named(ValueAt(self._formula(inner), time), at)

    def _count(self, node: Expression) -> Expression:
        """Return the count of an event, or the sum of those that `or` joins."""
        assert isinstance(node, Call)
        if node.function == "or":
            counts = dict.fromkeys(map(self._count, node.arguments))
            return Sum(node.at, tuple(Operand("+", count) for count in counts))
        if node.function not in COMPARISONS.values():
            raise ModelError(node.at, f"An event has one comparison: {self._usage('count')}.")
        level = self._formula(level_of(node.function, *node.arguments))
        at = node.arguments[0].at
        return self._named(Count(counting.event_with(level, self._names.model, at)), at)

    def _as_extreme_of_condition(self, node: Call) -> Call | None:
        """Return max(x > 1) for max(x) > 1, and min(x < 1) for max(x) < 1, or else None.

        Whether a level is reached costs far less than the value of an extreme does.
        """
        if node.function not in COMPARISONS.values():
            return None
        for k, side in enumerate(node.arguments):
            if not self._varies(node.arguments[1 - k]) and (found := self._as_extreme(side)):
                extreme, inner = found
                sides = (inner, node.arguments[1]) if k == 0 else (node.arguments[0], inner)
                is_larger_side = node.function.startswith("greater") == (k == 0)
                function = extreme if is_larger_side else _OTHER_EXTREME[extreme]
                return Call(node.at, function, (Call(node.at, node.function, sides),))
        return None

    def _as_extreme(self, node: Expression) -> tuple[str, Expression] | None:
        """Return the extreme that a node is, with its formula: ("min", 1 − 2x) for 1 − 2 max(x).

        A factor must be a plain number, as a parameter could change its sign.
        """
        match node:
            case Call(function="max" | "min", arguments=(inner,)):
                return None if is_condition(inner) else (node.function, inner)
        if not isinstance(node, Sum | Product):
            return None
        varying = [operand for operand in node.operands if self._varies(operand.value)]
        if len(varying) != 1 or not (found := self._as_extreme(varying[0].value)):
            return None
        (operator, part), (extreme, inner) = varying[0], found
        slope: float | None = -1 if operator == "-" else 1
        if isinstance(node, Product):
            others = map_children(node, lambda each: Number(node.at, 1.0) if each is part else each)
            slope = constant_value(others) if operator == "*" else None
        if not slope:
            return None
        moved_inside = map_children(node, lambda each: inner if each is part else each)
        return extreme if slope > 0 else _OTHER_EXTREME[extreme], moved_inside

    def _condition(self, node: Expression, *, is_negated: bool = False) -> Condition:
        """Return the condition of a node, or its opposite, with each `not` written out."""
        assert isinstance(node, Call)
        if node.function == "not":
            return self._condition(node.arguments[0], is_negated=not is_negated)
        if node.function in LOGIC:
            parts = tuple(self._condition(each, is_negated=is_negated) for each in node.arguments)
            return AllOf(parts) if (node.function == "and") != is_negated else AnyOf(parts)
        if node.function not in _OPPOSITE:
            raise ModelError(
                node.at, "A path passes a level from one side. Write <, >, <= or >= here."
            )
        function = _OPPOSITE[node.function] if is_negated else node.function
        level = self._formula(level_of(function, *node.arguments))
        return Comparison(level, is_strict=not function.endswith("equal"))

    def _named(self, statistic: Statistic, at: Position) -> Name:
        index = self.statistics.setdefault(statistic, len(self.statistics))
        if sum(not isinstance(each, Final) for each in self.statistics) > limits.MAX_STATISTICS:
            raise ModelError(
                at,
                f"A question can have at most {limits.MAX_STATISTICS} different path functions and "
                "values at a time. Ask it in parts.",
            )
        return Name(at, placeholder(index))

    def _check(self, node: Call) -> None:
        """Raise if a call is given arguments of a kind that it cannot take."""
        function, inner = node.function, node.arguments[0]
        if function in LOGIC:
            for part in node.arguments:
                if not is_condition(part):
                    raise ModelError(
                        node.at,
                        f"“{function}” takes whole conditions. Write each one out, as in "
                        + self._worded("{x} > 0 and not {x} > 1."),
                    )
        if function in ("equal", "not_equal") and not all(map(self._is_whole, node.arguments)):
            raise ModelError(
                node.at,
                "Only count(…) and other whole numbers can be compared for equality, as a path "
                "almost never has one exact value. "
                + self._worded("Write a range, such as 2.5 < {x} < 3.5, even if {x} is a counter."),
            )
        if not _reads_whole_path(node):
            return
        for part in (part for argument in node.arguments for part in walk(argument)):
            if isinstance(part, Call) and _reads_whole_path(part):
                raise ModelError(part.at, self._why_not_nested(node, part))
        if function == AT_A_TIME:
            if self._varies(node.arguments[1]):
                raise ModelError(node.at, "This time varies. Give it in numbers and parameters.")
        elif function in ("time", "count") and not is_condition(inner):
            raise ModelError(node.at, f"{function} takes a condition: {self._usage(function)}.")
        elif not self._varies(inner):
            raise ModelError(
                node.at,
                f"This reads neither the state nor t. Use one of them: {self._usage(function)}.",
            )

    def _why_not_nested(self, outer: Call, inner: Call) -> str:
        if outer.function == AT_A_TIME:
            remedy = "For the value at a crossing, stop the path there with a when line."
        elif inner.function == AT_A_TIME:
            remedy = "Move it outside, as in max({x}) - {x}(1), or write a start as its number."
        elif outer.function in ("time", "count") and inner.function in ("max", "min"):
            remedy = f"Leave it out, as in {outer.function}({{x}} > 1)."
        elif inner.function in ("integral", "mean"):
            remedy = "For a running integral, give the model a coordinate, as in dy = {x} dt."
        else:
            remedy = f"Ask for {inner.function}(…) alone: the answer is its mean over paths."
        one, other = (
            "a value at a time" if each.function == AT_A_TIME else f"{each.function}(…)"
            for each in (inner, outer)
        )
        return (
            f"Path functions do not nest: {one} is one number for the whole path, and cannot stand "
            f"inside {other}. {self._worded(remedy)}"
        )

    def _is_whole(self, node: Expression) -> bool:
        """Return whether an expression is a whole number on every path."""
        if not self._varies(node):
            model = self._names.model
            return float(self._formula(node).in_numpy(None, None, model.params)).is_integer()
        if is_condition(node) or (isinstance(node, Call) and node.function in _ALWAYS_WHOLE):
            return True
        if isinstance(node, Sum | Product):
            keeps_whole = all(operator != "/" for operator, _ in node.operands)
        else:
            keeps_whole = isinstance(node, Call) and node.function in _KEEPS_WHOLE
        return keeps_whole and all(map(self._is_whole, children(node)))

    def _varies(self, node: Expression) -> bool:
        return self._names.scope.varies(node)

    def _usage(self, function: str) -> str:
        return self._worded(hints.USAGE[function])

    def _worded(self, hint: str) -> str:
        return hints.worded(hint, self._names)


def _not(node: Expression) -> Expression:
    return Call(node.at, "not", (node,))


def _negative(node: Expression) -> Expression:
    return Sum(node.at, (Operand("-", node),))
