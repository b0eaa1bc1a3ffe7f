"""Turn a model's text into its equations, parameters, start and span."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence, Sized
from typing import NamedTuple

from pnsde_core.language import calculus as calculus_rules
from pnsde_core.language import limits, syntax
from pnsde_core.language.applications import refuse_other_readings
from pnsde_core.language.declarations import Declarations, declare, initial_time
from pnsde_core.language.differentials import coefficients, differentials_in
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.expressions import Expression, Name, Number
from pnsde_core.language.scope import Scope
from pnsde_core.language.series import operations


class Equation(NamedTuple):
    coordinate: str
    drift: Expression | None
    noise: dict[str, Expression]  # The coefficient of each noise that acts on this coordinate.
    initial: Expression
    initial_time: Expression | None
    at: Position


@dataclasses.dataclass(frozen=True)
class Reading:
    text: str
    title: str
    description: str
    equations: tuple[Equation, ...]
    noises: tuple[str, ...]
    parameters: dict[str, Expression]  # The names that are given a plain number.
    formulas: dict[str, Expression]  # The other names, each after those that it uses.
    span: tuple[Expression, Expression]
    calculus: str | None  # None if the noise is additive.
    correction: calculus_rules.Correction | None
    operations: int
    declared: Declarations
    scope: Scope

    def __reduce__(self) -> tuple[object, ...]:
        return read, (self.text,)  # Far smaller than its trees.


@functools.lru_cache(maxsize=64)
def read(text: str) -> Reading:
    document = syntax.parse(text)
    declared = declare(document.statements)
    _check_count(declared.equations, limits.MAX_COORDINATES, "coordinates")
    _check_count(declared.definitions, limits.MAX_PARAMETERS, "named values")
    scope = Scope(declared)
    for side in declared.sides():
        refuse_other_readings(side, scope)
    equations = tuple(_equation(name, declared, scope) for name in declared.equations)
    noises = tuple(dict.fromkeys(noise for equation in equations for noise in equation.noise))
    _check_count(noises, limits.MAX_NOISES, "noises")
    _check_noise_spellings(equations)

    parameters = {n: scope.definitions[n] for n in declared.definitions if not scope.is_formula(n)}
    formulas = {name: node for name, node in scope.definitions.items() if name not in parameters}
    noise_terms = [term for equation in equations for term in equation.noise.values()]
    drift_terms = [equation.drift for equation in equations]
    count = _operations(
        [drift_terms, noise_terms, *([f] for f in formulas.values())], len(equations)
    )
    calculus, correction = calculus_rules.stated(declared, document.calculi) or "ito", None
    if any(scope.sources(term) & declared.equations.keys() for term in noise_terms):
        correction = calculus_rules.correction({e.coordinate: e.noise for e in equations}, formulas)
        count += _operations(
            [correction.terms, *([f] for f in correction.formulas.values())],
            len(equations),
            " to differentiate its noise",
        )
    title, *description = document.heading or [""]
    return Reading(
        text=text,
        title=title,
        description=" ".join(description),
        equations=equations,
        noises=noises,
        parameters=parameters,
        formulas=formulas,
        span=_span(declared, scope),
        calculus=calculus if correction else None,
        correction=correction,
        operations=count,
        declared=declared,
        scope=scope,
    )


def _equation(name: str, declared: Declarations, scope: Scope) -> Equation:
    statement = declared.equations[name]
    noise = coefficients(scope.resolve(statement.right.node))
    drift = noise.pop("dt", None)
    if name in declared.initial:
        start = declared.initial[name]
        value, time = start.right.node, _fixed(initial_time(start), declared, scope)
    elif f"{name}_0" in declared.definitions:
        value, time = Name(declared.definitions[f"{name}_0"].left.start, f"{name}_0"), None
    else:
        raise ModelError(
            statement.left.start,
            f"{name} has no initial value. Add a line such as {name}(0) = 1, with the start of "
            "the time span in the brackets.",
        )
    return Equation(name, drift, noise, _fixed(value, declared, scope), time, statement.left.start)


def _span(declared: Declarations, scope: Scope) -> tuple[Expression, Expression]:
    if declared.span is None or declared.span.until is None:
        return Number(Position(1, 1), 0.0), Number(Position(1, 1), 1.0)
    start, end = declared.span.right.node, declared.span.until.node
    return _fixed(start, declared, scope), _fixed(end, declared, scope)


def _fixed(node: Expression, declared: Declarations, scope: Scope) -> Expression:
    """Resolve an expression that must have its value before the solver starts."""
    node = scope.resolve(node)
    varying = scope.first_depending_on(node, scope.variables)
    if varying := varying or next(iter(differentials_in(node)), None):
        raise ModelError(
            varying.at,
            f"Initial values and the time span cannot depend on {varying.text}, which varies. "
            "Use numbers and parameters.",
        )
    return node


def _check_count(things: Sized, limit: int, what: str) -> None:
    if len(things) > limit:
        raise ModelError(
            Position(1, 1),
            f"The model has {len(things)} {what}, past the limit of {limit}. "
            "Define a model of this size in Python, with pnsde_core.SDE.",
        )


def _operations(
    groups: list[Sequence[Expression | None]], coordinates: int, purpose: str = ""
) -> int:
    count = sum(map(operations, groups))
    limit = limits.MAX_OPERATIONS + limits.MORE_OPERATIONS_FOR_EACH_COORDINATE * coordinates
    if count > limit:
        raise ModelError(
            Position(1, 1),
            f"The model takes {count:,} operations{purpose}, past the limit of {limit:,} for its "
            "number of coordinates. Name the parts that repeat, or define it in Python with "
            "pnsde_core.SDE.",
        )
    return count


def _check_noise_spellings(equations: Iterable[Equation]) -> None:
    spellings: dict[str, str] = {}
    for equation in equations:
        for noise in equation.noise:
            if (other := spellings.setdefault(noise.replace("_", ""), noise)) != noise:
                raise ModelError(
                    equation.at,
                    f"{noise} and {other} could be one noise or two. Spell them alike for one, "
                    "or number them differently for two.",
                )
