"""This module solves the second-order moment equations for a mean m and a covariance P.

Their Gaussian is the conditional solver's transition density.

    m′ = ⟨μ⟩        P′ = (∂μ) P + P (∂μ)ᵀ + ⟨σσᵀ⟩        ⟨u⟩ = u(m) + ½ Σᵢⱼ Pᵢⱼ ∂ᵢ∂ⱼ u(m)

They are exact for a linear drift with σσᵀ at most quadratic. See Särkkä and Solin, Applied
Stochastic Differential Equations.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.levels import jumps
from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import Function, along, jacobian
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.solvers.conditional import substeps
from pnsde_core.solvers.conditional.runge_kutta import flow

# These set the scale against which the substeps' errors are judged. They are empirical: larger
# values need fewer substeps, and are less accurate.
_SHARE_OF_MEAN = 1e-3  # A mean with little spread is judged by this share of its largest size.
_NEGLIGIBLE = 1e-15  # A deviation below this share of the largest is as good as none.
_SLACK_AT_A_JUMP = 1e3  # A mean can slide along a jump in the drift, where convergence is slow.
_LEAST_DEVIATION = 1e-140  # This keeps the scale, and its square, above 0.

# These say when the equations are refused. They are empirical: larger values accept longer steps,
# and less accurate densities.
_MOST_NEGLECTED = 0.75  # A variance that neglects this share is off by a factor of about 1.5.
_LEAST_TESTED = 1e-9  # A deviation below this share of its mean is not tested.

# The spectral radius is bounded from this power of the Jacobian. It is empirical: a higher power
# gives a closer bound, and costs more products.
_RADIUS_POWER = 16


def carry(dynamics: Dynamics, m: Vector, P: Matrix, t: Array, h: Array) -> tuple[Vector, Matrix]:
    """Return the mean and covariance a time h after (m, P), by one Runge–Kutta step."""
    return _unpack(flow(_field(dynamics, h), _pack(m, P), t, t + h)[0], m.shape[0])


def from_state(dynamics: Dynamics, x: Array, t: Array, h: Array) -> tuple[Array, Array]:
    """Return the mean and covariance a time h after x, or NaN if h is too long for the equations.

    It takes as many Runge–Kutta substeps as their error asks for, and runs on plain arrays.
    """
    d = len(x)
    slack = _SLACK_AT_A_JUMP if jumps(lambda x: dynamics.written_drift(x, t), x) else 1

    def substep(y: Array, start: Array, size: Array) -> tuple[Array, Array]:
        return flow(_field(dynamics, h * size), y, t + h * start, t + h * (start + size))

    def scale(y: Array, peak: Array) -> Array:
        std = jnp.sqrt(jnp.abs(jnp.diag(_unpack(y, d)[1])))
        std = std + _NEGLIGIBLE * std.max() + _LEAST_DEVIATION
        return slack * _pack(std + _SHARE_OF_MEAN * peak[:d], jnp.outer(std, std))

    def fastest_rate(y: Array, start: Array) -> Array:
        # A variance moves twice as fast as a mean.
        return 2 * h * _spectral_radius(jacobian(dynamics.drift, y[:d], t + h * start))

    def levels(t: Array) -> list[Array]:
        return [level.value.astype(float) for level in switches.levels_in_time(dynamics, x, t)]

    def regime(share: Array) -> Array:
        """Return which side of each switch in time a moment is on, and which side of each peak."""
        values, slopes = jax.jvp(levels, (t + h * share,), (jnp.ones(()),))
        sides = [
            (jnp.floor if each else jnp.sign)(v) for each, v in zip(repeats, values, strict=True)
        ]
        return jnp.nan_to_num(linalg.concatenate(x, [*sides, *map(jnp.sign, slopes)]))

    repeats = [level.repeats for level in switches.levels_in_time(dynamics, x, t)]
    start = _pack(x, jnp.zeros((d, d)))
    end = substeps.integrate(substep, scale, fastest_rate, regime if repeats else None, start)
    return _unpack(end * jnp.where(_is_valid(dynamics, *_unpack(end, d), t + h, h), 1, jnp.nan), d)


def _is_valid(dynamics: Dynamics, m: Array, P: Array, t: Array, h: Array) -> Array:
    """Return whether no variance is negative, and the drift is nearly linear across the spread.

    The equations move P by the Jacobian at the mean. Gauss–Hermite's three points estimate what
    that neglects, over half the step or, if that is shorter, the time in which the noise renews the
    variance.
    """
    variances = jnp.diag(P)
    pushes = jnp.sqrt(3 / variances)[:, None] * P

    def beyond_linear(push: Array) -> Array:
        across = dynamics.drift(m + push, t) - dynamics.drift(m - push, t)
        return across / 2 - along(dynamics.drift, m, t, push)

    rates = 2 * jnp.diag(jax.vmap(beyond_linear)(pushes)) / jnp.diag(pushes)
    memory = jnp.minimum(h / 2, variances / (dynamics.diffusion(m, t) ** 2).sum(axis=1))
    # Rounding in the mean would swamp a push that is much smaller.
    is_tested = variances > (_LEAST_TESTED * m) ** 2
    neglected = jnp.where(is_tested, linalg.finite_part(rates * memory), 0)
    is_seen = jnp.abs(variances) > _NEGLIGIBLE**2 * variances.max()
    return ~(is_seen & ((jnp.abs(neglected) > _MOST_NEGLECTED) | (variances < 0))).any()


def _spectral_radius(J: Array) -> Array:
    """Return a close upper bound on the largest modulus of J's eigenvalues, or NaN if J is 0."""
    norm = jnp.abs(J).max()
    power = jnp.linalg.matrix_power(J / norm, _RADIUS_POWER)
    return norm * jnp.abs(power).sum(axis=1).max() ** (1 / _RADIUS_POWER)


def _pack(m: Vector, P: Matrix) -> Vector:
    """Join a mean and a covariance into the one vector on which the ODE runs."""
    return linalg.hstack(m, P.reshape(m.shape[0] ** 2))


def _unpack(packed: Vector, d: int) -> tuple[Vector, Matrix]:
    return packed[:d], linalg.symmetric(packed[d:].reshape(d, d))


def _field(dynamics: Dynamics, h: Array) -> Function:
    """Return the equations' right-hand side, times h."""

    def spread(x: Vector, t: Array) -> Matrix:
        return linalg.gram(dynamics.diffusion(x, t))

    def field(packed: Vector, t: Array) -> Vector:
        m, P = _unpack(packed, dynamics.structure.dimension)
        JP = jacobian(dynamics.drift, m, t) @ P
        noise = spread(m, t) if dynamics.is_additive else _averaged(spread, m, P, t)
        return h * _pack(_averaged(dynamics.drift, m, P, t), JP + JP.T + noise)

    return field


def carry_through(
    step: Callable[[Vector], tuple[Vector, Matrix]], m: Vector, P: Matrix
) -> tuple[Vector, Matrix]:
    """Return the mean and covariance after any Gaussian step from N(m, P).

    `step` gives the mean and covariance from a known state. Its mean is linearised about m.
    """
    mean, cov = step(m)
    Phi = jacobian(lambda x, _: step(x)[0], m, jnp.zeros(()))
    return mean, linalg.sandwich(Phi, P) + cov


def _averaged(u: Function, m: Vector, P: Matrix, t: Array) -> Any:
    """Return ⟨u⟩, the mean of u under N(m, P) to second order."""

    def bend(unit: Vector) -> Any:
        return along(lambda x, t: along(u, x, t, unit), m, t, P @ unit)

    # At a kink the second derivative says nothing.
    bends = linalg.finite_part(linalg.over_columns(bend, linalg.identity(m)))
    return u(m, t) + bends @ linalg.like(m, np.full(m.shape[0], 0.5))
