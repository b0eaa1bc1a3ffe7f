"""This module turns a model's text into its equations, parameters, start and time span."""

import dataclasses
import functools
from collections.abc import Sequence, Sized
from typing import NamedTuple

from pnsde_core.cautions import Caution, Code
from pnsde_core.language import limits
from pnsde_core.language.algebra.expressions import Expression, Name, Number, differentials_in
from pnsde_core.language.algebra.like_terms import costly_calls, operations
from pnsde_core.language.errors import START_OF_TEXT, ModelError, Position
from pnsde_core.language.parse import indices, statements
from pnsde_core.language.parse.left_sides import Vocabulary
from pnsde_core.language.resolve import correlations, events, ito_or_stratonovich
from pnsde_core.language.resolve.call_or_product import refuse_other_readings
from pnsde_core.language.resolve.coefficients import coefficients
from pnsde_core.language.resolve.correlations import Correlation
from pnsde_core.language.resolve.declarations import Declarations, declare, initial_time
from pnsde_core.language.resolve.events import When
from pnsde_core.language.resolve.scope import Scope
from pnsde_core.language.text.spelling import PRIME

READ_AS_WHITE_NOISE = Code("read-as-white-noise")

_CACHED_READINGS = 64  # The dashboard reads the same few texts again on every rerun.


class Equation(NamedTuple):
    """This is one coordinate's equation as it was written, with its initial value."""

    coordinate: str
    drift: Expression | None  # None stands for zero.
    noise: dict[str, Expression]  # The coefficient of each noise that acts on this coordinate.
    initial: Expression
    initial_time: Expression | None  # The 0 of x(0) = 1, or None if a parameter x_0 is the start.
    at: Position


@dataclasses.dataclass(frozen=True)
class Reading:
    """A reading is all that a model's text says, as expression trees.

    It holds the equations twice. They are shown and written back as they were typed. They are
    computed with the noises made independent, and with 0/0 rates rewritten (algebra/rates.py).
    """

    # This is the model as it was typed.
    text: str
    title: str
    description: str
    equations: tuple[Equation, ...]
    noises: tuple[str, ...]
    parameters: dict[str, Expression]  # The names that are given a plain number.
    formulas: dict[str, Expression]  # The other names, each after those that it uses.
    span: tuple[Expression, Expression]
    calculus: str | None  # None if the noise is additive.
    correlations: tuple[Correlation, ...]
    events: tuple[When, ...]  # Each also holds its level and its reset as they are computed.
    notes: tuple[Caution, ...]  # They tell the user how the text was read.
    vocabulary: Vocabulary
    declared: Declarations
    scope: Scope

    # This is the model as it is computed.
    drift: tuple[Expression | None, ...]
    diffusion: tuple[dict[str, Expression], ...]  # Each equation's coefficient of each noise.
    correction: tuple[Expression | None, ...] | None  # Itô's drift minus Stratonovich's.
    derived: dict[str, Expression]  # The formulas that those need, the model's own among them.
    operations: int
    costly_calls: int  # How many of the operations are functions such as sin.

    def __reduce__(self) -> tuple[object, ...]:
        return read, (self.text,)  # The text is far smaller than its trees.


@functools.lru_cache(maxsize=_CACHED_READINGS)
def read(text: str) -> Reading:
    """Read a model's text, whose lines end in line feeds, or raise `ModelError`.

    Readings are cached and shared, so a caller must not change one.
    """
    try:
        return _read(text)
    except ModelError as error:
        raise indices.refusal(text) or error from None


def _read(text: str) -> Reading:
    """Parse the text, resolve its names, solve its equations, and derive what is computed."""
    document = statements.parse(text)
    declared = declare(document)
    _check_count(declared.equations, limits.MAX_COORDINATES, "coordinates")
    _check_count(declared.definitions, limits.MAX_PARAMETERS, "named values")
    _check_count(declared.functions, limits.MAX_PARAMETERS, "functions")
    _check_count(declared.events, limits.MAX_EVENTS, "events")
    scope = Scope(declared)
    for side, arguments in declared.sides():
        refuse_other_readings(side, scope.within(arguments))
    equations = tuple(_equation(name, declared, scope) for name in declared.equations)
    noises = tuple(dict.fromkeys(noise for equation in equations for noise in equation.noise))
    _check_count(noises, limits.MAX_NOISES, "noises")

    parameters = {n: scope.definitions[n] for n in declared.definitions if not scope.is_formula(n)}
    formulas = scope.formulas
    correlated = correlations.read(declared.correlations, noises, scope)
    cholesky, weights = correlations.cholesky_factor(correlated, noises)
    rewritten = scope.rate_rewriter.rewritten
    derived = {name: rewritten(node) for name, node in formulas.items()} | weights
    drift = tuple(equation.drift and rewritten(equation.drift) for equation in equations)
    diffusion = {
        equation.coordinate: correlations.on_independent_noises(
            {noise: rewritten(term) for noise, term in equation.noise.items()}, cholesky
        )
        for equation in equations
    }
    noise_terms = [term for row in diffusion.values() for term in row.values()]
    named = ([formula] for formula in derived.values())
    whens = tuple(events.read(line, scope) for line in declared.events)
    groups: list[Sequence[Expression | None]] = [drift, noise_terms, *named]
    groups += [terms for when in whens for terms in ([when.level], when.reset)]
    count = _checked_operations(groups, len(equations))

    calculus, correction = _calculus(document, equations, scope), None
    if calculus:
        correction, derivatives = ito_or_stratonovich.correction(diffusion, derived)
        named = ([formula] for formula in derivatives.values())
        count += _checked_operations(
            [correction, *named], len(equations), " to differentiate its noise"
        )
        derived |= derivatives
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
        calculus=calculus,
        correlations=correlated,
        events=whens,
        drift=drift,
        diffusion=tuple(diffusion.values()),
        correction=correction,
        derived=derived,
        notes=_notes(document),
        operations=count,
        costly_calls=sum(map(costly_calls, groups)),
        vocabulary=document.vocabulary,
        declared=declared,
        scope=scope,
    )


def _equation(name: str, declared: Declarations, scope: Scope) -> Equation:
    """Return a coordinate's equation, solved for its differential, with its initial value."""
    statement = declared.equations[name]
    at = statement.left.start
    if statement.head.order == 2 and name == statement.head.name:
        # The statement gives dx′, which leaves dx = x′ dt.
        terms: dict[str, Expression] = {"dt": Name(at, name + PRIME)}
    else:
        sides = (scope.resolve(side.node) for side in (statement.left, statement.right))
        terms = coefficients(statement, *sides)
    drift = terms.pop("dt", None)
    if name in declared.initial:
        start = declared.initial[name]
        value, time = start.right.node, _constant(initial_time(start), scope)
    elif parameter := declared.start_of(name):
        value, time = Name(declared.definitions[parameter].left.start, parameter), None
    else:
        raise ModelError(
            at,
            f"{name} has no initial value. Add a line such as {name}(0) = 1, with the start of "
            "the time span in the brackets.",
        )
    return Equation(name, drift, terms, _constant(value, scope), time, at)


def _calculus(
    document: statements.Document, equations: Sequence[Equation], scope: Scope
) -> str | None:
    """Return the model's calculus, or None if no noise depends on the state.

    dW is Itô's unless the text says otherwise. White noise has no such default.
    """
    stated, coordinates = ito_or_stratonovich.stated(document), set(scope.declared.equations)
    white = document.white_noises
    noises = [(name, term) for equation in equations for name, term in equation.noise.items()]
    on_state = [name for name, term in noises if scope.sources(term) & coordinates]
    for name in on_state:
        if name in white and not stated:
            raise ModelError(
                white[name].start,
                f"The white noise {white[name]} is scaled by the state, and this form does not say "
                "which calculus is meant. Add a line with the word Ito or Stratonovich. If it is "
                "a parameter and no noise, give it a value.",
            )
    return (stated or "ito") if on_state else None


def _notes(document: statements.Document) -> tuple[Caution, ...]:
    notes = list(document.notes)
    if white := ", ".join(document.white_noises.values()):
        text = f"Read as white noise of unit strength, like dW/dt: {white}."
        notes.append(READ_AS_WHITE_NOISE.caution(text))
    return tuple(notes)


def _span(declared: Declarations, scope: Scope) -> tuple[Expression, Expression]:
    if declared.span is None or declared.span.until is None:
        return Number(START_OF_TEXT, 0.0), Number(START_OF_TEXT, 1.0)
    start, end = declared.span.right.node, declared.span.until.node
    return _constant(start, scope), _constant(end, scope)


def _constant(node: Expression, scope: Scope) -> Expression:
    """Resolve an expression that must have its value before the solver starts."""
    node = scope.resolve(node)
    varying = scope.first_depending_on(node, scope.variables)
    if varying := varying or next(iter(differentials_in(node)), None):
        raise ModelError(
            varying.at,
            f"Initial values and the time span cannot depend on {varying.text}, which varies. "
            "Use numbers and parameters.",
        )
    return scope.rate_rewriter.rewritten(node)


def _check_count(things: Sized, limit: int, what: str) -> None:
    if len(things) > limit:
        raise ModelError(
            START_OF_TEXT,
            f"The model has {len(things)} {what}, past the limit of {limit}. "
            "Define a model of this size in Python, with pnsde_core.SDE.",
        )


def _checked_operations(
    groups: list[Sequence[Expression | None]], coordinates: int, purpose: str = ""
) -> int:
    """Return the number of operations in these terms, or raise if it is past the limit."""
    count = sum(map(operations, groups))
    limit = limits.MAX_OPERATIONS + limits.MORE_OPERATIONS_FOR_EACH_COORDINATE * coordinates
    if count > limit:
        raise ModelError(
            START_OF_TEXT,
            f"The model takes {count:,} operations{purpose}, past the limit of {limit:,} for its "
            "number of coordinates. Name the parts that repeat, or define it in Python with "
            "pnsde_core.SDE.",
        )
    return count
