"""Steps near the edge of the noise's domain, as of √x near 0, where no expansion holds."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import twice_along
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Vector, entrywise, finite_part, gram
from pnsde_core.engine.scheme import Step

MAX_SHARE = 0.01  # Of steps that may fall back before users are told.

_MAX_BEND = 1 / 8  # Empirical.


def is_clear(dynamics: Dynamics, x: Vector, step: Step) -> Array:
    """Whether the noise is close to linear over the step.

    This must not look at the step's own noise: choosing a scheme by it would bias the law.
    """
    sigma = dynamics.diffusion(x, step.t)

    def bend(unit: Vector) -> Vector:
        return twice_along(lambda x, t: dynamics.diffusion(x, t) @ unit, x, step.t, sigma @ unit)

    bends = linalg.over_columns(bend, linalg.identity(step.B))
    ones = linalg.like(x, np.ones(sigma.shape[1]))
    bent, size = (entrywise(jnp.square, A) @ ones for A in (bends, sigma))
    room = jax.tree.leaves(_MAX_BEND**2 * size - step.h**2 * bent)
    return functools.reduce(jnp.logical_and, [jnp.all(entry >= 0) for entry in room])


def truncated_step(dynamics: Dynamics, x: Vector, step: Step) -> Vector:
    """Euler–Maruyama with full truncation: a noise that is undefined counts as zero."""
    sigma = finite_part(dynamics.diffusion(x, step.t))
    return x + step.h * dynamics.drift(x, step.t) + sigma @ step.B


def euler_maruyama(dynamics: Dynamics, x: Vector, step: Step, weight: float) -> list[Any]:
    """The mean, how earlier errors grow, and a covariance from how the model changes on the way."""
    h, mean = step.h, truncated_step(dynamics, x, step)
    start, end = (x, step.t), (mean, step.t_next)
    noise_change = finite_part(dynamics.diffusion(*end)) - finite_part(dynamics.diffusion(*start))
    drift_change = dynamics.drift(*end) - dynamics.drift(*start)
    N = weight * h / 2 * gram(noise_change) + weight * h**2 / 4 * gram(drift_change[:, None])
    return [mean, linalg.identity(x) + h * finite_part(dynamics.jacobian(*start)), N]


def caution(share: float) -> str | None:
    if not share > MAX_SHARE:
        return None
    return (
        f"{share:.1%} of the steps fell back to Euler–Maruyama, near the edge of the noise's "
        "domain. Paths can stand slightly outside it, and the band is too narrow there. A smaller "
        "step helps, unless the solution itself reaches the edge."
    )
