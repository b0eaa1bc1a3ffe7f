"""This module reads the correlations of noises, and writes the noises in independent ones.

With dW1 dW2 = ρ dt, dW2 becomes ρ dW1 + √(1 − ρ²) dW2. The weights are expressions, so ρ stays a
parameter that can be changed without compiling.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.derivatives import ONE, product_of, sum_of
from pnsde_core.language.algebra.expressions import (
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Product,
    differentials_in,
)
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.parse import noise_spellings
from pnsde_core.language.parse.statements import Statement
from pnsde_core.language.resolve.coefficients import per_time
from pnsde_core.language.resolve.scope import Scope
from pnsde_core.language.text import spelling

# With three or more correlated noises this is added to the diagonal, so that a singular matrix,
# such as one with ρ = 1, does not divide by zero. It is empirical: it must outweigh rounding error,
# but it makes the variances too large by its own size.
_JITTER = 1e-14


class Correlation(NamedTuple):
    """A correlation is the constant ρ between the two noises that it names."""

    one: str
    other: str
    value: Expression
    at: Position


# This has a row for each noise, with the weight of each independent noise in it.
CholeskyFactor = dict[str, dict[str, Expression]]


def read(
    statements: Sequence[Statement], names: Sequence[str], scope: Scope
) -> tuple[Correlation, ...]:
    """Return the correlations that the statements give between the noises called `names`."""
    found: dict[frozenset[str], Correlation] = {}
    for statement in statements:
        at, pair = statement.left.start, _named_noises(statement, names)
        if frozenset(pair) in found:
            raise ModelError(at, "This correlation is given twice. Remove one of them.")
        found[frozenset(pair)] = Correlation(*pair, _value(statement, scope), at)
    return tuple(found.values())


def cholesky_factor(
    correlations: Sequence[Correlation], names: Sequence[str]
) -> tuple[CholeskyFactor, dict[str, Expression]]:
    """Return the Cholesky factor of the correlation matrix, and the formulas that it names.

    Each entry is a named formula, so that the entries which use it do not repeat its tree.
    """
    given = {frozenset(each[:2]): each.value for each in correlations}
    involved = [name for name in names if any(name in pair for pair in given)]
    rows: CholeskyFactor = {name: {name: ONE} for name in names}
    formulas: dict[str, Expression] = {}

    def named(row: str, column: str, value: Expression) -> Expression:
        formulas[key := f"{row}|{column}"] = value
        return Name(value.at, key)

    for k, row in enumerate(involved):
        weights: dict[str, Expression] = {}
        for column in involved[:k]:
            shared = (("-", product_of(w, rows[column].get(c))) for c, w in weights.items())
            if rest := sum_of([("+", given.get(frozenset((row, column)))), *shared]):
                quotient = Product(
                    rest.at, (Operand("*", rest), Operand("/", rows[column][column]))
                )
                weights[column] = named(
                    row, column, rest if rows[column][column] == ONE else quotient
                )
        if weights:
            variance = Number(ONE.at, 1 + _JITTER) if len(involved) > 2 else ONE
            remaining = (
                sum_of([("+", variance), *(("-", product_of(w, w)) for w in weights.values())])
                or variance
            )
            rows[row] = weights | {row: named(row, row, Call(remaining.at, "sqrt", (remaining,)))}
    return rows, formulas


def on_independent_noises(
    noise: Mapping[str, Expression], rows: CholeskyFactor
) -> dict[str, Expression]:
    """Return one equation's coefficients of the independent noises."""
    sums = {
        column: sum_of(
            ("+", product_of(term, rows[name].get(column))) for name, term in noise.items()
        )
        for column in rows
    }
    return {column: term for column, term in sums.items() if term is not None}


def _named_noises(statement: Statement, names: Sequence[str]) -> tuple[str, str]:
    """Return the two noises that the left side of a correlation names."""

    def key(name: str) -> str:
        return re.sub("(?<=[0-9])t$", "", noise_spellings.lookalike_key(name))

    # A noise may be written W here, for dW.
    written = re.sub(r"(?<![\w^_{])(?:d *)?([WBZwz])", r"d\1", statement.left.text)
    found = [*spelling.BROWNIAN.finditer(written)] or [*spelling.WHITE.finditer(written)]
    by_key = {key(name): name for name in names}
    pair = [by_key.get(key(noise_spellings.name_of(each))) for each in found]
    if len(pair) != 2 or not pair[0] or not pair[1]:
        raise ModelError(
            statement.left.start,
            f"A correlation needs two of this model's noises ({', '.join(names) or 'none'}). "
            "Write dW1 dW2 = rho dt, or corr(W1, W2) = rho.",
        )
    if pair[0] == pair[1]:
        raise ModelError(
            statement.left.start, f"A noise's own strength is 1. {unsupported.AVERAGE}"
        )
    return pair[0], pair[1]


def _value(statement: Statement, scope: Scope) -> Expression:
    """Return the ρ of corr(W1, W2) = ρ or of dW1 dW2 = ρ dt."""
    right, at = scope.resolve(statement.right.node), statement.right.start
    value: Expression | None = right
    if re.match("cor", statement.left.text, re.IGNORECASE):
        value = None if differentials_in(right) else right
    elif right != Number(at, 0.0):
        value = per_time(right)
    if value is None:
        raise ModelError(
            at, "Write dW1 dW2 = rho dt with the dt, or corr(W1, W2) = rho without it."
        )
    if scope.varies(value):
        raise ModelError(at, "A correlation must be constant. Make it a parameter.")
    return value
