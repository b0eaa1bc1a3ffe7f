"""This module rewrites rates such as u/(exp(u) − 1), so that they are smooth where they are 0/0.

Hodgkin and Huxley's a (V₀ − V)/(exp((V₀ − V)/k) − 1) is such a rate. Where a product has a divisor
eᵘ − 1 and a factor c u, the two become c B(u), with the B of bernoulli.py. The reciprocal of this
form is rewritten too, and so are both with 1 − eᵘ.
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
    map_children,
    names_in,
    unsigned,
)

# A product beyond these sizes is left as it is, so that a stranger's model cannot take long here.
_MOST_FACTORS = 16
_MOST_TERMS = 16
_MOST_NODES = 64

_ROUNDING = 1e-14  # Coefficients this close differ only by rounding, as 0.1 · 25 and 25/10 may.

Factor = tuple[Expression, int]  # A factor and its power.
Polynomial = dict[frozenset[Factor], float]  # The coefficient of each product of factors.

_Key = TypeVar("_Key")
_Amount = TypeVar("_Amount", int, float)


class _TooLong(Exception):
    """An expression is too long to be multiplied out."""


class RateRewriter(NamedTuple):
    """A rewriter finds such rates in one model's expressions, and writes them in terms of B."""

    formulas: Mapping[str, Expression]  # These are looked into, as u or eᵘ may have a name.
    fixed: Collection[str]  # The parameters and constants.
    e_is_constant: bool

    def without(self, names: Collection[str]) -> "RateRewriter":
        """Return a rewriter for a place where these names are variables, as arguments are."""
        return RateRewriter(
            {name: node for name, node in self.formulas.items() if name not in names},
            {name for name in self.fixed if name not in names},
            self.e_is_constant and "e" not in names,
        )

    def rewritten(self, node: Expression) -> Expression:
        """Return the expression with each such rate in it written in terms of B."""
        node = map_children(node, self.rewritten)
        factors = list(itertools.islice(_factors(node, 1), _MOST_FACTORS + 1))
        if len(factors) > _MOST_FACTORS:
            return node
        for k, j in itertools.permutations(range(len(factors)), 2):
            (factor, power), (other, other_power) = factors[k], factors[j]
            if power == other_power or not (found := self._as_exp_minus_one(factor)):
                continue
            sign, u = found
            if ratio := self._ratio(other, u):
                factors[k] = Call(node.at, BERNOULLI, (u,)), -power
                factors[j] = _product([(Number(node.at, sign), 1), *ratio]), -power
                node = _product(factors)
        return node

    def _written_out(self, node: Expression) -> Expression:
        """Return the formula that a name stands for, or else the node itself."""
        return self.formulas.get(node.text, node) if isinstance(node, Name) else node

    def _as_exp_minus_one(self, node: Expression) -> tuple[float, Expression] | None:
        """Return the sign and the u of ±(eᵘ − 1), or None if the node has another form."""
        if not isinstance(node := self._written_out(node), Sum) or len(node.operands) != 2:
            return None
        terms = [(_sign(term), self._written_out(unsigned(term.value))) for term in node.operands]
        for (sign, term), other in (terms, terms[::-1]):
            match term if other == (-sign, ONE) else None:
                case Call(function="exp", arguments=(u,)):
                    return sign, u
                case Power(base=Name(text="e"), exponent=u) if self.e_is_constant:
                    return sign, u
        return None

    def _ratio(self, n: Expression, u: Expression) -> list[Factor] | None:
        """Return the factors of n/u, if that is one term which divides by nothing that varies."""
        try:
            numerator, denominator = (self._expanded(each, itertools.count()) for each in (n, u))
        except _TooLong:
            return None
        for term in numerator.items() if len(numerator) == len(denominator) else ():
            ratio = _times(dict([term]), _inverse(*next(iter(denominator.items()))))
            product = _times(ratio, denominator)
            if ratio and all(
                math.isclose(product.get(factors, 0), coefficient, rel_tol=_ROUNDING)
                for factors, coefficient in numerator.items()
            ):
                ((factors, number),) = ratio.items()
                is_constant = len(numerator) == 1 and not any(self._varies(f) for f, _ in term[0])
                if is_constant or any(k < 0 and self._varies(f) for f, k in factors):
                    return None
                return [(Number(n.at, number), 1), *sorted(factors, key=repr)]
        return None

    def _varies(self, node: Expression) -> bool:
        """Return whether the node depends on anything but parameters and constants."""
        waiting, visited = [node], set[str]()
        while waiting:
            for name in {name.text for name in names_in(waiting.pop())} - visited:
                visited.add(name)
                if name in self.formulas:
                    waiting.append(self.formulas[name])
                elif name not in self.fixed:
                    return True
        return False

    def _expanded(self, node: Expression, counter: Iterator[int]) -> Polynomial:
        """Multiply the node out into a polynomial. `counter` counts the nodes that are visited."""
        if next(counter) > _MOST_NODES:
            raise _TooLong
        if isinstance(node, Number):
            return _collected([(frozenset(), node.value)])
        if isinstance(node, Name) and node.text in self.formulas:
            return self._expanded(self.formulas[node.text], counter)
        if not isinstance(node, Sum | Product):
            return {frozenset([(node, 1)]): 1.0}
        total: Polynomial = {} if isinstance(node, Sum) else {frozenset(): 1.0}
        for operator, operand in node.operands:
            part = self._expanded(operand, counter)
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
    """Return the sign of a sum's operand, through any further signs inside it."""
    sign, inner = -1.0 if term.operator == "-" else 1.0, term.value
    if isinstance(inner, Sum) and len(inner.operands) == 1:
        return sign * _sign(inner.operands[0])
    return sign


def _factors(node: Expression, power: int) -> Iterator[Factor]:
    """Yield the factors of a product, however it is nested, each with the power 1 or −1."""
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
    """Add up the amounts that share a key, and drop those that come to zero."""
    sums: dict[_Key, _Amount] = {}
    for key, amount in terms:
        sums[key] = sums.get(key, 0) + amount
    return {key: amount for key, amount in sums.items() if amount}
