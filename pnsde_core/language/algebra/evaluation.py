"""This module evaluates an expression, in NumPy or in JAX."""

import math
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pnsde_core.compiler.fusion import stored
from pnsde_core.language.algebra import bernoulli
from pnsde_core.language.algebra.expressions import (
    BERNOULLI,
    CONSTANTS,
    LOGIC,
    RELATIONS,
    Call,
    Expression,
    Name,
    Number,
    Power,
    Product,
    Sum,
    children,
    names_in,
)
from pnsde_core.language.algebra.like_terms import LikeTerms, group_like_terms, is_costly

# An integer power up to this one is computed by multiplying, and a larger one by the general power.
_LARGEST_UNROLLED_POWER = 64


class Values(dict[str, Any]):
    """This dict maps names to values, and indexes the state only when a coordinate is asked for."""

    def __init__(self, named: Mapping[str, Any], coordinates: Sequence[str], state: Any) -> None:
        super().__init__(named)
        self.state, self.places = state, {name: i for i, name in enumerate(coordinates)}

    def __contains__(self, name: object) -> bool:
        return name in self.places or super().__contains__(name)

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self.state[self.places[name]])


class Arithmetic(NamedTuple):
    """An arithmetic evaluates expressions, with one array library and two options.

    Attributes:
        library: "numpy" or "jax".
        flat_roots: Whether a root has slope 0 at 0. The chain rule then gives x √(x² + y²) its true
            slope at the origin, where it would otherwise meet 0 · ∞.
        stores: Whether the result of each costly function is stored, and not fused into its users.
            Without that, a model with many such functions takes minutes to compile.
    """

    library: str
    flat_roots: bool = False
    stores: bool = False

    @property
    def xp(self) -> ModuleType:
        return np if self.library == "numpy" else jnp

    def value(self, node: Expression, values: Mapping[str, Any]) -> Any:
        """Return the value of an expression, given the values of the names in it."""
        result = self._computed(node, values)
        return stored(result) if self.stores and is_costly(node) else result

    def _computed(self, node: Expression, values: Mapping[str, Any]) -> Any:
        match node:
            case Number(value=value):
                return np.float64(value)
            case Name(text=text):
                return values[text] if text in values else np.float64(CONSTANTS[text])
            case Sum():
                return self._sum(node, values)
            case Product(operands=((_, first), *rest)):
                total = self.value(first, values)
                for operator, operand in rest:
                    factor = self.value(operand, values)
                    total = total / factor if operator == "/" else total * factor
                return total
            case Power(base=base, exponent=exponent):
                return self._power(self.value(base, values), self.value(exponent, values))
        assert isinstance(node, Call)
        arguments = [self.value(argument, values) for argument in node.arguments]
        if node.function == "sqrt":
            return self._power(arguments[0], 0.5)
        if node.function in LOGIC:
            return logic(node.function, arguments)
        if node.function in RELATIONS:
            return self._indicator(node.function, *arguments)
        if node.function.startswith(BERNOULLI):
            return bernoulli.value(self.xp, node.function.count("'"), arguments[0])
        return getattr(self.xp, node.function)(*arguments)

    def array(self, terms: Sequence[Expression | None], values: Mapping[str, Any]) -> Any:
        """Return the terms' values as one vector, with 0 for None."""
        alone, groups = self._grouped(terms)
        singles = [0.0, *(self.value(term, values) for term in alone.values())]
        # The values are computed in this order: the zero, the lone terms, and then each group.
        places = [*alone, *(place for group in groups for place in group.places)]
        order = np.zeros(len(terms), dtype=int)
        order[places] = np.arange(1, len(places) + 1)
        is_mostly_zeros = len(terms) >= 2 * len(singles)
        if not groups and not is_mostly_zeros:
            return self.xp.array([singles[index] for index in order])
        parts = [self.xp.array(singles), *(self._group_values(group, values) for group in groups)]
        return self.xp.concatenate(parts)[order]

    def _grouped(
        self, terms: Sequence[Expression | None]
    ) -> tuple[dict[int, Expression], list[LikeTerms]]:
        if self.xp is np:  # Nothing is compiled, so there is nothing to gain.
            return {place: term for place, term in enumerate(terms) if term is not None}, []
        return group_like_terms(terms)

    def _sum(self, node: Sum, values: Mapping[str, Any]) -> Any:
        """Return the value of a sum, with each group of like terms summed as one array."""
        alone, groups = self._grouped(children(node))
        signs = np.array([-1.0 if sign == "-" else 1.0 for sign, _ in node.operands])
        parts = [(signs[place], self.value(term, values)) for place, term in alone.items()]
        parts += [
            (1, (signs[group.places] * self._group_values(group, values)).sum()) for group in groups
        ]
        (sign, total), *rest = parts
        total = -total if sign < 0 else total
        for sign, part in rest:
            total = total - part if sign < 0 else total + part
        return total

    def _group_values(self, group: LikeTerms, values: Mapping[str, Any]) -> Any:
        """Return the vector of a group's terms, by evaluating their form once on arrays."""
        columns = {name: self._column(leaves, values) for name, leaves in group.columns.items()}
        return self.xp.broadcast_to(self.value(group.form, columns), (len(group.places),))

    def _column(self, leaves: tuple[Expression, ...], values: Mapping[str, Any]) -> Any:
        """Return what one placeholder stands for: a vector, or a scalar if all terms agree."""
        if all(leaf == leaves[0] for leaf in leaves):
            return self.value(leaves[0], values)
        if all(isinstance(leaf, Number) for leaf in leaves):
            return np.array([self.value(leaf, values) for leaf in leaves])
        if isinstance(values, Values):
            places = [values.places.get(getattr(leaf, "text", "")) for leaf in leaves]
            if None not in places and hasattr(values.state, "shape"):
                return values.state[np.array(places)]
        return self.xp.array([self.value(leaf, values) for leaf in leaves])

    def _indicator(self, relation: str, left: Any, right: Any) -> Any:
        """Return 1 where a comparison holds, 0 where it does not, and NaN if a side is NaN."""
        xp = self.xp
        holds = xp.where(getattr(xp, relation)(left, right), 1.0, 0.0)
        return xp.where(xp.isnan(left) | xp.isnan(right), np.nan, holds)

    def _power(self, base: Any, exponent: Any) -> Any:
        """Return a power. A small integer one is a product, which allows a negative base."""
        xp, is_constant = self.xp, isinstance(exponent, float)
        if is_constant and exponent.is_integer() and abs(exponent) <= _LARGEST_UNROLLED_POWER:
            return base ** int(exponent)

        def raised(base: Any) -> Any:
            return xp.sqrt(base) if is_constant and exponent == 0.5 else xp.power(base, exponent)

        if not self.flat_roots or (is_constant and not 0 < exponent < 1):
            return raised(base)
        at_zero = base == 0 if is_constant else (base == 0) & (exponent > 0) & (exponent < 1)
        return xp.where(at_zero, 0.0, raised(xp.where(at_zero, 1.0, base)))


NUMPY = Arithmetic("numpy")


def logic(word: str, parts: Sequence[Any]) -> Any:
    """Return the and, or, or not of 1s and 0s. It is arithmetic, so it adds no jump to a trace."""
    if word == "and":
        return math.prod(parts)
    none = math.prod(1 - part for part in parts)
    return none if word == "not" else 1 - none


def constant_value(node: Expression) -> float | None:
    """Return the value of an expression made of numbers alone, or None if it has a name in it."""
    if any(names_in(node)):
        return None
    with np.errstate(all="ignore"):
        return float(NUMPY.value(node, {}))
