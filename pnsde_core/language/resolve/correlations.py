"""Correlated noises, as mixtures of independent ones."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.derivatives import ONE, times, total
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

# Keeps a singular set of three or more, such as one with ρ = 1, from dividing by zero.
_SLACK = 1e-14


class Correlation(NamedTuple):
    one: str
    other: str
    value: Expression
    at: Position


Mixture = dict[str, dict[str, Expression]]  # For each noise, the weight of each independent one.


def read(
    statements: Sequence[Statement], names: Sequence[str], scope: Scope
) -> tuple[Correlation, ...]:
    found: dict[frozenset[str], Correlation] = {}
    for statement in statements:
        at, pair = statement.left.start, _pair(statement, names)
        if frozenset(pair) in found:
            raise ModelError(at, "This correlation is given twice. Remove one of them.")
        found[frozenset(pair)] = Correlation(*pair, _value(statement, scope), at)
    return tuple(found.values())


def mixture(
    correlations: Sequence[Correlation], names: Sequence[str]
) -> tuple[Mixture, dict[str, Expression]]:
    """Cholesky's factor of the correlation matrix, and the formulas that it names."""
    given = {frozenset(each[:2]): each.value for each in correlations}
    involved = [name for name in names if any(name in pair for pair in given)]
    rows: Mixture = {name: {name: ONE} for name in names}
    formulas: dict[str, Expression] = {}

    def named(row: str, column: str, value: Expression) -> Expression:
        formulas[key := f"{row}|{column}"] = value
        return Name(value.at, key)

    for k, row in enumerate(involved):
        weights: dict[str, Expression] = {}
        for column in involved[:k]:
            shared = (("-", times(w, rows[column].get(c))) for c, w in weights.items())
            if rest := total([("+", given.get(frozenset((row, column)))), *shared]):
                quotient = Product(
                    rest.at, (Operand("*", rest), Operand("/", rows[column][column]))
                )
                weights[column] = named(
                    row, column, rest if rows[column][column] == ONE else quotient
                )
        if weights:
            whole = Number(ONE.at, 1 + _SLACK) if len(involved) > 2 else ONE
            left = total([("+", whole), *(("-", times(w, w)) for w in weights.values())]) or whole
            rows[row] = weights | {row: named(row, row, Call(left.at, "sqrt", (left,)))}
    return rows, formulas


def mixed(noise: Mapping[str, Expression], rows: Mixture) -> dict[str, Expression]:
    """One equation's coefficients of the independent noises."""
    sums = {
        column: total(("+", times(term, rows[name].get(column))) for name, term in noise.items())
        for column in rows
    }
    return {column: term for column, term in sums.items() if term is not None}


def _pair(statement: Statement, names: Sequence[str]) -> tuple[str, str]:
    # A noise may be written W here, for dW.
    written = re.sub(r"(?<![\w^_{])(?:d *)?([WBZwz])", r"d\1", statement.left.text)
    found = [*spelling.BROWNIAN.finditer(written)] or [*spelling.WHITE.finditer(written)]
    by_key = {re.sub("(?<=[0-9])t$", "", noise_spellings.key(name)): name for name in names}
    pair = [
        by_key.get(re.sub("(?<=[0-9])t$", "", noise_spellings.key(noise_spellings.name_of(each))))
        for each in found
    ]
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
