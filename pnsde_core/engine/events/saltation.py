"""This module carries a band through an event.

An error across the level makes the event early or late, and in the meantime the path follows other
fields than it should. Without noise that is the saltation matrix of hybrid systems. The terms for a
noisy crossing are this project's addition, on numerical evidence. The symbols:

    y, z      the state before the event and after it, and R the reset's Jacobian
    c         the level, which the drift moves at the rate a and the noise by s
    late      how far off c may be, by the band and by the step's own travel
    delay     and so how far off the time may be
    Δμ, Δσ    how the fields at z differ from those at y, carried through the reset
    j         how z moves for each unit that c is off
    D         the noise during the delay that c does not account for
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.band import Move, no_bias
from pnsde_core.engine.derivatives import along, jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import finite_part

# Where noise makes the crossing, the delay has a heavy tail that j knows nothing of. The drift is
# counted over this many delays. It is empirical, and covers as well as the term for the noise.
_LONG_DELAY = 8

UNMOVED = 1e-6  # A reset that changes its level by less than this share leaves it as it is.


class Saltation(NamedTuple):
    """A saltation is an event's move, with the variance that its timing costs per unit of time."""

    move: Move
    rate: Array  # The diagonal of D Dᵀ.


def is_wall(before: Array, after: Array, travel: Array) -> Array:
    """Say whether a reset that takes its level from `before` to `after` only holds the path back.

    Such an event fires again and again, and its errors do not add up.
    """
    is_close = (after >= -travel) & (after <= jnp.maximum(before, travel))
    return is_close & (jnp.abs(after - before) > UNMOVED * jnp.abs(before))


def has_just_crossed(level: Array, travel: Array) -> Array:
    """Say whether a step took the path beyond a level, and not the start or another reset."""
    return jnp.abs(level) <= 2 * travel


def saltation(
    dynamics: Dynamics, event: int, y: Array, t: Array, P: Array, travel: Array, rests: Array
) -> Saltation:
    """Linearise an event at the state y, whose covariance is P.

    A path `rests` on the level if it has not got back across it since its last bounce.
    """
    level, reset = (functools.partial(f, event) for f in (dynamics.level, dynamics.reset))
    z, R, gradient = reset(y, t), *(finite_part(jacobian(f, y, t)) for f in (reset, level))
    mu, sigma = finite_part(dynamics.drift(y, t)), finite_part(dynamics.diffusion(y, t))
    a, s = finite_part(along(level, y, t, mu, 1.0)), gradient @ sigma
    d_mu, d_sigma = -finite_part(along(reset, y, t, mu, 1.0)), -R @ sigma
    if dynamics.structure.functions.events[event].reset:  # A stopped path has no fields.
        d_mu += finite_part(dynamics.drift(z, t))
        d_sigma += finite_part(dynamics.diffusion(z, t))

    late = jnp.sqrt(jnp.abs(gradient @ P @ gradient) + (travel / 2) ** 2)
    crosses = has_just_crossed(level(y, t), travel)  # If not, it cannot be early or late.
    slowness = jnp.where(crosses, finite_part(1 / (late * jnp.abs(a) + s @ s)), 0)
    j = (late * jnp.sign(a) * d_mu + d_sigma @ s) * slowness
    D = jnp.where(crosses, d_sigma - jnp.outer(j, s), 0)
    delay = late**2 * slowness
    drifted = _LONG_DELAY * delay * (s @ s) * slowness * d_mu
    N = (travel / 2) ** 2 * jnp.outer(j, j) + delay * D @ D.T + jnp.outer(drifted, drifted)

    # A wall wipes out the error across it, but for what the reset leaves of the overshoot.
    normal = finite_part(gradient / (gradient @ gradient))
    at_wall = is_wall(level(y, t), level(z, t), travel) | rests
    Phi = jnp.where(at_wall, R - jnp.outer(normal, gradient @ R), R + jnp.outer(j, gradient))
    N += jnp.where(at_wall, level(z, t) ** 2, 0) * jnp.outer(normal, normal)
    return Saltation(Move(z, Phi, N, no_bias(y)), jnp.where(at_wall, 0, (D**2).sum(axis=1)))
