"""B(u) = u/(eᵘ − 1) and its derivatives, which are smooth at 0, where that quotient is 0/0."""

import functools
import math
from fractions import Fraction
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial

_NEAR_ZERO = 1.0
_TERMS = 27  # Of the series, whose radius of convergence is 2π.


def value(xp: ModuleType, order: int, u: Any) -> Any:
    """The derivative of this order, in NumPy or in JAX."""
    return _value(np, order, u) if xp is np else _in_jax(order, jnp.asarray(u, jnp.float64))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)  # Nested derivatives ask for it a hundred times.
def _in_jax(order: int, u: Any) -> Any:
    return _value(jnp, order, u)


@_in_jax.defjvp
def _slope(order: int, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    return _in_jax(order, *primals), _in_jax(order + 1, *primals) * tangents[0]


def _value(xp: ModuleType, order: int, u: Any) -> Any:
    is_near = abs(u) < _NEAR_ZERO
    q = 1 / xp.expm1(xp.where(is_near, 1.0, u))
    far = u * _horner(_of_reciprocal(order), q)
    if order:
        far += order * _horner(_of_reciprocal(order - 1), q)
    return xp.where(is_near, _horner(_series(order), u), far)[()]


@functools.cache
def _of_reciprocal(order: int) -> Polynomial:
    """The derivative of q = 1/(eᵘ − 1) as a polynomial in q, by q′ = −q − q²."""
    if not order:
        return Polynomial([0, 1])
    return _of_reciprocal(order - 1).deriv() * Polynomial([0, -1, -1])


@functools.cache
def _series(order: int) -> Polynomial:
    terms = [Fraction(1)]
    for n in range(1, _TERMS):  # The series times that of (eᵘ − 1)/u is 1.
        terms.append(-Fraction(sum(b / math.factorial(n + 1 - k) for k, b in enumerate(terms))))
    return Polynomial(list(map(float, terms))).deriv(order)


def _horner(polynomial: Polynomial, x: Any) -> Any:
    total, *lower = polynomial.coef[::-1].tolist()
    for coefficient in lower:
        total = total * x + coefficient if coefficient else total * x
    return total
