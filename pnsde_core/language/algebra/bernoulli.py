"""This module evaluates B(u) = u/(eᵘ − 1) and its derivatives.

They are smooth at 0, where the quotient is 0/0, so near 0 they come from their Taylor series.
"""

import functools
import math
from fractions import Fraction
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial

# The series is used for |u| below _NEAR_ZERO; its radius of convergence is 2π. Both numbers are
# empirical: a wider range avoids more of the closed form's cancellation, but needs more terms.
_NEAR_ZERO = 1.0
_SERIES_TERMS = 27


def value(xp: ModuleType, order: int, u: Any) -> Any:
    """Return B's derivative of this order at u. `xp` is NumPy or jax.numpy."""
    return _value(np, order, u) if xp is np else _in_jax(order, jnp.asarray(u, jnp.float64))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)  # Nested derivatives ask for it a hundred times.
def _in_jax(order: int, u: Any) -> Any:
    return _value(jnp, order, u)


@_in_jax.defjvp
def _jvp(order: int, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    return _in_jax(order, *primals), _in_jax(order + 1, *primals) * tangents[0]


def _value(xp: ModuleType, order: int, u: Any) -> Any:
    """Evaluate the series near 0, and elsewhere Leibniz's rule for u q, with q = 1/(eᵘ − 1)."""
    is_near = abs(u) < _NEAR_ZERO
    q = 1 / xp.expm1(xp.where(is_near, 1.0, u))
    far = u * _horner(_reciprocal_derivative(order), q)
    if order:
        far += order * _horner(_reciprocal_derivative(order - 1), q)
    return xp.where(is_near, _horner(_series(order), u), far)[()]


@functools.cache
def _reciprocal_derivative(order: int) -> Polynomial:
    """Return a derivative of q = 1/(eᵘ − 1) as a polynomial in q, using q′ = −q − q²."""
    if not order:
        return Polynomial([0, 1])
    return _reciprocal_derivative(order - 1).deriv() * Polynomial([0, -1, -1])


@functools.cache
def _series(order: int) -> Polynomial:
    """Return the Taylor polynomial at 0 of B's derivative of this order."""
    terms = [Fraction(1)]
    for n in range(1, _SERIES_TERMS):  # The series times that of (eᵘ − 1)/u is 1.
        terms.append(-Fraction(sum(b / math.factorial(n + 1 - k) for k, b in enumerate(terms))))
    return Polynomial(list(map(float, terms))).deriv(order)


def _horner(polynomial: Polynomial, x: Any) -> Any:
    total, *lower = polynomial.coef[::-1].tolist()
    for coefficient in lower:
        total = total * x + coefficient if coefficient else total * x
    return total
