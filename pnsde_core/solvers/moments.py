"""The second-order moment equations, whose Gaussian is the conditional solver's transition density.

    m′ = ⟨μ⟩        P′ = (∂μ) P + P (∂μ)ᵀ + ⟨σσᵀ⟩        ⟨u⟩ = u(m) + ½ Σᵢⱼ Pᵢⱼ ∂ᵢ∂ⱼ u(m)

They are exact for a linear drift with σσᵀ at most quadratic. See Särkkä and Solin, Applied
Stochastic Differential Equations.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import Function, along, jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.solvers.runge_kutta import flow


def carry(dynamics: Dynamics, m: Vector, P: Matrix, t: Array, h: Array) -> tuple[Vector, Matrix]:
    """The mean and covariance a time h later, by one Runge–Kutta step."""
    d = m.shape[0]

    def spread(x: Vector, t: Array) -> Matrix:
        return linalg.gram(dynamics.diffusion(x, t))

    def pack(m: Vector, P: Matrix) -> Vector:
        return linalg.side_by_side(m, P.reshape(d * d))

    def unpack(packed: Vector) -> tuple[Vector, Matrix]:
        return packed[:d], linalg.symmetric(packed[d:].reshape(d, d))

    def field(packed: Vector, t: Array) -> Vector:
        m, P = unpack(packed)
        JP = jacobian(dynamics.drift, m, t) @ P
        noise = spread(m, t) if dynamics.is_additive else _averaged(spread, m, P, t)
        return h * pack(_averaged(dynamics.drift, m, P, t), JP + JP.T + noise)

    return unpack(flow(field, pack(m, P), t, t + h)[0])


def carry_through(
    step: Callable[[Vector], tuple[Vector, Matrix]], m: Vector, P: Matrix
) -> tuple[Vector, Matrix]:
    """The same for any Gaussian step from a known state, with its mean linearised about m."""
    mean, cov = step(m)
    Phi = jacobian(lambda x, _: step(x)[0], m, jnp.zeros(()))
    return mean, linalg.sandwich(Phi, P) + cov


def _averaged(u: Function, m: Vector, P: Matrix, t: Array) -> Any:
    def bend(unit: Vector) -> Any:
        return along(lambda x, t: along(u, x, t, unit), m, t, P @ unit)

    # At a kink the second derivative says nothing.
    bends = linalg.finite_part(linalg.over_columns(bend, linalg.identity(m)))
    return u(m, t) + bends @ linalg.like(m, np.full(m.shape[0], 0.5))
