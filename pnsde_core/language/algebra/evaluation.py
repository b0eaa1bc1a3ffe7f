"""The value of an expression, in NumPy or in JAX."""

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
from pnsde_core.language.algebra.like_terms import Series, gathered, is_costly

_LARGEST_UNROLLED_POWER = 64


class Values(dict[str, Any]):
    """Named values, and a state whose coordinates are picked out as they are needed."""

    def __init__(self, named: Mapping[str, Any], coordinates: Sequence[str], state: Any) -> None:
        super().__init__(named)
        self.state, self.places = state, {name: i for i, name in enumerate(coordinates)}

    def __contains__(self, name: object) -> bool:
        return name in self.places or super().__contains__(name)

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self.state[self.places[name]])


class Arithmetic(NamedTuple):
    """`library` is "numpy" or "jax".

    With `flat_roots`, a root has slope 0 at 0. The chain rule then gives x √(x² + y²) its true
    slope at the origin, where it would otherwise meet 0 · ∞. With `stores`, the result of each
    costly function is kept, without which many of them take minutes to compile.
    """

    library: str
    flat_roots: bool = False
    stores: bool = False

    @property
    def xp(self) -> ModuleType:
        return np if self.library == "numpy" else jnp

    def value(self, node: Expression, values: Mapping[str, Any]) -> Any:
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
        if node.function.startswith(BERNOULLI):
            return bernoulli.value(self.xp, node.function.count("'"), arguments[0])
        return getattr(self.xp, node.function)(*arguments)

    def array(self, terms: Sequence[Expression | None], values: Mapping[str, Any]) -> Any:
        """The terms' values as one vector, with 0 for None."""
        alone, series = self._gathered(terms)
        singles = [0.0, *(self.value(term, values) for term in alone.values())]
        sources, places = np.zeros(len(terms), dtype=int), [*alone]
        places += [place for each in series for place in each.places]
        sources[places] = np.arange(1, len(places) + 1)
        if not series and len(terms) < 2 * len(singles):
            return self.xp.array([singles[source] for source in sources])
        parts = [self.xp.array(singles), *(self._series(each, values) for each in series)]
        return self.xp.concatenate(parts)[sources]

    def _gathered(
        self, terms: Sequence[Expression | None]
    ) -> tuple[dict[int, Expression], list[Series]]:
        if self.xp is np:  # Nothing is compiled, so there is nothing to gain.
            return {place: term for place, term in enumerate(terms) if term is not None}, []
        return gathered(terms)

    def _sum(self, node: Sum, values: Mapping[str, Any]) -> Any:
        alone, series = self._gathered(children(node))
        signs = np.array([-1.0 if sign == "-" else 1.0 for sign, _ in node.operands])
        parts = [(signs[place], self.value(term, values)) for place, term in alone.items()]
        parts += [(1, (signs[each.places] * self._series(each, values)).sum()) for each in series]
        (sign, total), *rest = parts
        total = -total if sign < 0 else total
        for sign, part in rest:
            total = total - part if sign < 0 else total + part
        return total

    def _series(self, series: Series, values: Mapping[str, Any]) -> Any:
        columns = {name: self._column(leaves, values) for name, leaves in series.columns.items()}
        return self.xp.broadcast_to(self.value(series.form, columns), (len(series.places),))

    def _column(self, leaves: tuple[Expression, ...], values: Mapping[str, Any]) -> Any:
        if all(leaf == leaves[0] for leaf in leaves):
            return self.value(leaves[0], values)
        if all(isinstance(leaf, Number) for leaf in leaves):
            return np.array([self.value(leaf, values) for leaf in leaves])
        if isinstance(values, Values):
            places = [values.places.get(getattr(leaf, "text", "")) for leaf in leaves]
            if None not in places and hasattr(values.state, "shape"):
                return values.state[np.array(places)]
        return self.xp.array([self.value(leaf, values) for leaf in leaves])

    def _power(self, base: Any, exponent: Any) -> Any:
        xp, known = self.xp, isinstance(exponent, float)
        if known and exponent.is_integer() and abs(exponent) <= _LARGEST_UNROLLED_POWER:
            return base ** int(exponent)

        def raised(base: Any) -> Any:
            return xp.sqrt(base) if known and exponent == 0.5 else xp.power(base, exponent)

        if not self.flat_roots or (known and not 0 < exponent < 1):
            return raised(base)
        at_zero = base == 0 if known else (base == 0) & (exponent > 0) & (exponent < 1)
        return xp.where(at_zero, 0.0, raised(xp.where(at_zero, 1.0, base)))


NUMPY = Arithmetic("numpy")


def constant_value(node: Expression) -> float | None:
    """The value of an expression made of numbers alone, or None if it has a name in it."""
    if any(names_in(node)):
        return None
    with np.errstate(all="ignore"):
        return float(NUMPY.value(node, {}))
