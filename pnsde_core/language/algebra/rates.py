"""Rates such as a (V₀ − V)/(exp((V₀ − V)/k) − 1), written so that they are smooth at V₀.

Where a product has a divisor eᵘ − 1 and a factor c u, the two become c B(u), with the B of
bernoulli.py. So do the same the other way up, and 1 − eᵘ.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from pnsde_core.language.algebra.derivatives import ONE
from pnsde_core.language.algebra.expressions import (
    BERNOULLI,
    Call,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
    mapped,
    names_in,
    unsigned,
)

# A stranger's model must not set a long problem.
_MOST_FACTORS = 16
_MOST_TERMS = 16
_MOST_PARTS = 64

Factor = tuple[Expression, int]  # With its power.
Polynomial = dict[frozenset[Factor], float]

_Key = TypeVar("_Key")
_Amount = TypeVar("_Amount", int, float)


class _TooLong(Exception):
    pass


class Smoother(NamedTuple):
    formulas: Mapping[str, Expression]  # These are looked into, as u or eᵘ may have a name.
    fixed: Collection[str]  # The parameters and constants.
    e_is_constant: bool

    def without(self, names: Collection[str]) -> "Smoother":
        """For a place where these names are variables in their own right."""
        return Smoother(
            {name: node for name, node in self.formulas.items() if name not in names},
            {name for name in self.fixed if name not in names},
            self.e_is_constant and "e" not in names,
        )

    def smoothed(self, node: Expression) -> Expression:
        node = mapped(node, self.smoothed)
        factors = list(itertools.islice(_factors(node, 1), _MOST_FACTORS + 1))
        if len(factors) > _MOST_FACTORS:
            return node
        for k, j in itertools.permutations(range(len(factors)), 2):
            (one, power), (other, other_power) = factors[k], factors[j]
            found = self._as_exp_minus_one(one) if power != other_power else None
            if found and (ratio := self._ratio(other, found[1])):
                sign, rate = Number(node.at, found[0]), Call(node.at, BERNOULLI, found[1:])
                factors[k], factors[j] = (rate, -power), (_product([(sign, 1), *ratio]), -power)
                node = _product(factors)
        return node

    def _named(self, node: Expression) -> Expression:
        return self.formulas.get(node.text, node) if isinstance(node, Name) else node

    def _as_exp_minus_one(self, node: Expression) -> tuple[float, Expression] | None:
        """The sign and the u of ±(eᵘ − 1)."""
        if not isinstance(node := self._named(node), Sum) or len(node.operands) != 2:
            return None
        terms = [(_sign(term), self._named(unsigned(term.value))) for term in node.operands]
        for (sign, term), other in (terms, terms[::-1]):
            match term if other == (-sign, ONE) else None:
                case Call(function="exp", arguments=(u,)):
                    return sign, u
                case Power(base=Name(text="e"), exponent=u) if self.e_is_constant:
                    return sign, u
        return None

    def _ratio(self, n: Expression, u: Expression) -> list[Factor] | None:
        """The factors of n/u, if that is one term and does not divide by anything that varies."""
        try:
            above, below = (self._expanded(each, itertools.count()) for each in (n, u))
        except _TooLong:
            return None
        for term in above.items() if len(above) == len(below) else ():
            ratio = _times(dict([term]), _inverse(*next(iter(below.items()))))
            product = _times(ratio, below)
            if ratio and all(
                math.isclose(product.get(m, 0), c, rel_tol=1e-14) for m, c in above.items()
            ):
                ((factors, number),) = ratio.items()
                is_constant = len(above) == 1 and not any(self._varies(f) for f, _ in term[0])
                if is_constant or any(k < 0 and self._varies(f) for f, k in factors):
                    return None
                return [(Number(n.at, number), 1), *sorted(factors, key=repr)]
        return None

    def _varies(self, node: Expression) -> bool:
        waiting, seen = [node], set[str]()
        while waiting:
            for name in {name.text for name in names_in(waiting.pop())} - seen:
                seen.add(name)
                if name in self.formulas:
                    waiting.append(self.formulas[name])
                elif name not in self.fixed:
                    return True
        return False

    def _expanded(self, node: Expression, parts: Iterator[int]) -> Polynomial:
        if next(parts) > _MOST_PARTS:
            raise _TooLong
        if isinstance(node, Number):
            return _collected([(frozenset(), node.value)])
        if isinstance(node, Name) and node.text in self.formulas:
            return self._expanded(self.formulas[node.text], parts)
        if not isinstance(node, Sum | Product):
            return {frozenset([(node, 1)]): 1.0}
        total: Polynomial = {} if isinstance(node, Sum) else {frozenset(): 1.0}
        for operator, operand in node.operands:
            part = self._expanded(operand, parts)
            if operator == "/":
                (term,) = part.items() if len(part) == 1 else [(frozenset([(operand, 1)]), 1.0)]
                part = _inverse(*term)
            if isinstance(node, Product):
                total = _times(total, part)
            else:
                signed = ((m, -c if operator == "-" else c) for m, c in part.items())
                total = _collected([*total.items(), *signed])
            if len(total) > _MOST_TERMS:
                raise _TooLong
        return total


def _sign(term: Operand) -> float:
    sign, inner = -1.0 if term.operator == "-" else 1.0, term.value
    if isinstance(inner, Sum) and len(inner.operands) == 1:
        return sign * _sign(inner.operands[0])
    return sign


def _factors(node: Expression, power: int) -> Iterator[Factor]:
    """Each with the power 1 or −1."""
    match node:
        case Product(operands=operands):
            for operator, factor in operands:
                yield from _factors(factor, -power if operator == "/" else power)
        case Sum(operands=(Operand("-", inner),)):
            yield Number(node.at, -1.0), 1
            yield from _factors(inner, power)
        case Power(exponent=Number(value=-1) | Sum(operands=(Operand("-", Number(value=1)),))):
            yield from _factors(node.base, -power)
        case _:
            yield node, power


def _product(factors: list[Factor]) -> Expression:
    operands = (Operand("*" if k > 0 else "/", each) for each, k in factors for _ in range(abs(k)))
    return Product(factors[0][0].at, (Operand("*", ONE), *operands))


def _inverse(factors: frozenset[Factor], coefficient: float) -> Polynomial:
    return {frozenset((factor, -power) for factor, power in factors): 1 / coefficient}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    pairs = itertools.product(left.items(), right.items())
    return _collected((frozenset(_collected([*m, *n]).items()), a * b) for (m, a), (n, b) in pairs)


def _collected(terms: Iterable[tuple[_Key, _Amount]]) -> dict[_Key, _Amount]:
    sums: dict[_Key, _Amount] = {}
    for key, amount in terms:
        sums[key] = sums.get(key, 0) + amount
    return {key: amount for key, amount in sums.items() if amount}
