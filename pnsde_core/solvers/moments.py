"""The second-order moment equations, whose Gaussian is the conditional solver's transition density.

    m′ = ⟨μ⟩        P′ = (∂μ) P + P (∂μ)ᵀ + ⟨σσᵀ⟩        ⟨u⟩ = u(m) + ½ Σᵢⱼ Pᵢⱼ ∂ᵢ∂ⱼ u(m)

They are exact for a linear drift with σσᵀ at most quadratic. See Särkkä and Solin, Applied
Stochastic Differential Equations.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import dense
from pnsde_core.solvers.runge_kutta import flow


def carry(dynamics: Dynamics, m: Array, P: Array, t: Array, h: Array) -> tuple[Array, Array]:
    """The mean and covariance a time h later, by one Runge–Kutta step."""
    d, lift = len(m), dynamics.structure.lift

    def field(packed: Array, t: Array) -> Array:
        m, P = packed[:d], packed[d:].reshape(d, d)

        def drift(x: Array) -> Array:
            return dense(dynamics.drift(lift(x), t))

        def spread(x: Array) -> Array:
            sigma = dense(dynamics.diffusion(lift(x), t))
            return sigma @ sigma.T

        JP = jax.jacfwd(drift)(m) @ P
        noise = spread(m) if dynamics.is_additive else _averaged(spread, m, P)
        return h * jnp.concatenate([_averaged(drift, m, P), (JP + JP.T + noise).ravel()])

    packed, _ = flow(field, jnp.concatenate([m, P.ravel()]), t, t + h)
    return packed[:d], packed[d:].reshape(d, d)


def _averaged(u: Callable[[Array], Array], m: Array, P: Array) -> Array:
    def second(a: Array, b: Array) -> Array:
        return jax.jvp(lambda x: jax.jvp(u, (x,), (a,))[1], (m,), (b,))[1]

    bends = jax.vmap(second)(jnp.eye(len(m)), P)
    # At a kink the second derivative says nothing.
    return u(m) + 0.5 * jnp.where(jnp.isfinite(bends), bends, 0).sum(axis=0)
