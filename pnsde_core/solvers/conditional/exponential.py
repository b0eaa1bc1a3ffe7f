"""This module has the conditional step for stiff stretches of a path.

It is exact at any h for a linear model with additive noise. It is local linearisation (Ozaki;
Jimenez), with the correction of Hochbruck, Ostermann and Schweitzer's exponential Rosenbrock
method. Its order is lower than the explicit step's, so pick it only where that would be unstable.
The symbols, all at the step's start:

    W, H      the step's increment, and its space-time Lévy area
    J, g      ∂μ and σ
    φₖ        the exponential integrators' functions of hJ, with φ₀ = exp(hJ)
    a, b      the linear model's response to W and to H
    U         its covariance, given both
    e         what the drift's nonlinearity adds
    Bᵢⱼ       (∂gⱼ) aᵢ
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.derivatives import along
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part, gram, symmetric
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step

# On a matrix of this norm, this many terms of the series leave out less than rounding does.
_SERIES_NORM, _TERMS = 0.25, 12
_MOST_DOUBLINGS = 200  # This bounds the loop where the Jacobian is enormous.
# The variances are raised by this share before the subtraction that gives U. It is empirical: it
# must outweigh rounding, and more would widen the band.
_JITTER = 1e-12


def advance(dynamics: Dynamics, x: Array, step: Step) -> tuple[Array, Array, Array, Array]:
    """Take one exponential step from x, on plain arrays.

    Return the mean, the matrix φ₀ by which earlier errors grow, the covariance that the step adds,
    and φ₁.
    """
    mu, sigma = dynamics.drift, dynamics.diffusion
    t, h, W, H = step.t, step.h, step.B, step.I * (-1 / SQRT6)
    here, g, J = mu(x, t), sigma(x, t), finite_part(dynamics.jacobian(x, t))
    time_slope = finite_part(jax.jvp(lambda t: mu(x, t), (t,), (jnp.ones_like(t),))[1])
    phi0, phi1, phi2, phi3, mean_square = _phi_functions(h * J, gram(g))

    a, b = phi1 @ g, 6 * (phi1 - 2 * phi2) @ g
    # The difference can lose all its digits, and must not come out negative.
    U = h * (mean_square * (1 + _JITTER * jnp.eye(len(x))) - gram(a) - gram(b) / 12)
    y0 = x + h * phi1 @ here + h**2 * phi2 @ time_slope
    y = y0 + a @ W + b @ H
    e = 2 * h * phi3 @ (mu(y, step.t_next) - here - J @ (y - x) - h * time_slope)

    def curvature(V: Array) -> Array:
        """Return ½ Σₖₗ Vₖₗ ∂ₖ∂ₗμ, by which a spread with the covariance V shifts the mean drift."""

        def term(unit: Array, row: Array) -> Array:
            return along(lambda x, t: along(mu, x, t, unit), x, t, row)

        return finite_part(jax.vmap(term)(jnp.eye(len(x)), V).sum(axis=0) / 2)

    seen, unseen = jax.vmap(curvature)(jnp.stack([gram(a), U]))
    mean = y + e + h**2 * (phi2 - 2 * phi3) @ seen + h * phi1 @ unseen
    mean += phi2 @ ((sigma(y, step.t_next) - g) @ W)
    N = U + gram(e[:, None]) + h / 12 * gram(phi1 @ (sigma(y0, step.t_next) - g))
    if not dynamics.is_additive:
        B = jax.vmap(lambda column: along(sigma, x, t, column), 1, 1)(a)
        mean -= h * phi2 @ (B * jnp.eye(len(W))).sum(axis=(1, 2))
        N += h**2 / 8 * gram(phi1 @ (B - B.swapaxes(1, 2)).reshape(len(x), -1))
    return mean, phi0, N, phi1


def _phi_functions(M: Array, Q: Array) -> tuple[Array, ...]:
    """Return φ₀ to φ₃ of M, and ∫₀¹ exp(sM) Q exp(sMᵀ) ds, by scaling and squaring.

    Their series are summed at M/2ⁿ, and the argument is then doubled n times.
    """
    E, norm = jnp.eye(len(M)), jnp.abs(M).sum(axis=1).max()
    n = jnp.ceil(jnp.log2(norm / _SERIES_NORM)).clip(0, _MOST_DOUBLINGS)
    A = M * 0.5**n

    def horner(done: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        k = _TERMS - done
        return E + A @ sums[0] / (k + 3), Q + 2 * symmetric(A @ sums[1]) / (k + 1)

    series, integral = jax.lax.fori_loop(0, _TERMS, horner, (E, Q))
    phi3 = series / math.factorial(3)
    phi2 = E / 2 + A @ phi3
    phi1 = E + A @ phi2

    # D is φ₀ − E, which keeps the digits of slow modes through many doublings.
    def double(_: Array, found: tuple[Array, ...]) -> tuple[Array, ...]:
        D, phi1, phi2, phi3, integral = found
        lift = D + 2 * E
        return (
            lift @ D,
            lift @ phi1 / 2,
            (lift @ phi2 + phi1) / 4,
            (lift @ phi3 + phi2 + phi1 / 2) / 8,
            (integral + (D + E) @ integral @ (D + E).T) / 2,
        )

    first = A @ phi1, phi1, phi2, phi3, integral
    D, *phis, integral = jax.lax.fori_loop(0, n.astype(int), double, first)
    return D + E, *phis, symmetric(integral)
