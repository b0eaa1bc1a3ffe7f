"""How far a function of the path can stray inside one step.

A step knows its two ends and its parabola. A *level* c(x, t) can pass 0 and come back between the
ends, so whoever cares about its sign needs a bound on the inside. The symbols:

    s = σᵀ ∇c           how the noise moves c
    a = ∇c · μ + ∂ₜc    how the drift moves it
    r = σᵀ ∇a           how the noise moves a
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import Function, along
from pnsde_core.engine.linalg import Matrix, Vector, entrywise, finite_part
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step

_DEVIATIONS = 4  # Of the wiggles that the parabola leaves out.


class Passage(NamedTuple):
    """What levels do over a step. Each field has an entry for each level, or is that of one."""

    start: Any
    end: Any
    reach: Any  # Inside the step, the level stays within this of the interval between the ends.
    variance: Any  # h |s|² at the start.

    @property
    def travel(self) -> Array:
        """The most that one level moves."""
        return jnp.abs(self.end - self.start) + self.reach

    @property
    def clearance(self) -> Array:
        """How far one level stays from 0. Where this is not positive, the step is *near* it."""
        low, high = jnp.minimum(self.start, self.end), jnp.maximum(self.start, self.end)
        return jnp.maximum(low, -high) - self.reach


def passage(
    levels: Function, drift: Function, diffusion: Function, x: Vector, y: Vector, step: Step
) -> Passage:
    """Bound a vector of levels over the step from x to y."""
    h, W, H = step.h, step.B, step.I * (-1 / SQRT6)
    ends = (x, step.t), (y, step.t_next)

    def by_drift(x: Vector, t: Array) -> Vector:
        return along(levels, x, t, drift(x, t), 1.0)

    def by_noise(function: Function, x: Vector, t: Array) -> Matrix:
        sigma = finite_part(diffusion(x, t))
        return finite_part(linalg.over_columns(lambda g: along(function, x, t, g), sigma))

    def squared(rows: Matrix) -> Vector:
        return linalg.row_sums(entrywise(jnp.square, rows))

    c0, c1 = (levels(*end) for end in ends)
    a0, a1 = (finite_part(by_drift(*end)) for end in ends)
    s0, s1 = (by_noise(levels, *end) for end in ends)
    r = by_noise(by_drift, *ends[0])

    bulge = 0.75 * ((s0 + s1) @ H) + h / 8 * (a0 - a1)
    unexplained = c1 - c0 - 0.5 * ((s0 + s1) @ W) - h / 2 * (a0 + a1)
    unseen = h / 12 * entrywise(jnp.maximum, squared(s0), squared(s1)) + h**3 / 192 * squared(r)
    reach = entrywise(jnp.abs, bulge) + entrywise(jnp.abs, unexplained)
    return Passage(c0, c1, reach + _DEVIATIONS * entrywise(jnp.sqrt, unseen), h * squared(s0))
