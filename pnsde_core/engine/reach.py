"""This module bounds how far a function of the path can stray inside one step.

A step knows only its two ends and its parabola. A *level* c(x, t) can pass 0 and come back between
the ends, so code that depends on its sign needs a bound on the inside. The symbols:

    s = σᵀ ∇c           how the noise moves c
    a = ∇c · μ + ∂ₜc    how the drift moves it
    r = σᵀ ∇a           how the noise moves a
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import Function, along
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, entrywise, finite_part
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step

# The bound allows for this many standard deviations of the noise that the parabola leaves out. This
# is empirical: more would miss fewer crossings, and count more steps as near a level.
_DEVIATIONS = 4
_IF_UNDEFINED = 4  # A probe outside a level's domain multiplies its reach by this. It is empirical.

REACH_IF_DOUBLED = 1.5  # A step of twice the length reaches about this many times as far.
# A step that may pass right through a narrow window gets this factor on ε. It is empirical.
THROUGH_A_WINDOW = 1e-6
OFF_BEAT = (3 - math.sqrt(5)) / 2  # A share of the step that no period divides.


class LevelBounds(NamedTuple):
    """These bounds say what levels do over one step.

    Each field is a vector with an entry for each level, or a scalar for a single level.
    """

    start: Any
    end: Any
    reach: Any  # Inside the step, the level stays within this of the interval between the ends.
    variance: Any  # h |s|² at the start.
    drifted: Any  # h |a|, at the end where that is larger.

    @property
    def travel(self) -> Array:
        """Return the furthest that a single level can move within the step."""
        return jnp.abs(self.end - self.start) + self.reach

    def extent(self, room: float = 1) -> tuple[Array, Array]:
        """Return the least and the most that the level can be, with this many times its reach."""
        low, high = jnp.minimum(self.start, self.end), jnp.maximum(self.start, self.end)
        return low - room * self.reach, high + room * self.reach

    def distance_in(self, steps: Any) -> Array:
        """Return how far the level would go in so many steps, at this one's drift and noise."""
        return steps * self.drifted + _DEVIATIONS * jnp.sqrt(steps * self.variance)

    @property
    def clearance(self) -> Array:
        """Return how far a single level stays from 0. If this is not positive, it may reach 0."""
        low, high = self.extent()
        return jnp.maximum(low, -high)


def level_bounds(
    levels: Function, drift: Function, diffusion: Function, x: Vector, y: Vector, step: Step
) -> LevelBounds:
    """Bound a vector of levels over the step from x to y.

    The reach has three parts: the bulge that the parabola and the drift predict between the ends,
    the change that they fail to explain, and an allowance for the unseen noise.
    """
    h, W, H = step.h, step.B, step.I * (-1 / SQRT6)
    ends = (x, step.t), (y, step.t_next)

    def by_drift(x: Vector, t: Array) -> Vector:
        return along(levels, x, t, drift(x, t), 1.0)

    def by_noise(function: Function, x: Vector, t: Array) -> Matrix:
        sigma = finite_part(diffusion(x, t))
        return finite_part(linalg.over_columns(lambda g: along(function, x, t, g), sigma))

    def squared_norms(rows: Matrix) -> Vector:
        return linalg.row_sums(entrywise(jnp.square, rows))

    c0, c1 = (levels(*end) for end in ends)
    a0, a1 = (finite_part(by_drift(*end)) for end in ends)
    s0, s1 = (by_noise(levels, *end) for end in ends)
    r = by_noise(by_drift, *ends[0])

    bulge = 0.75 * ((s0 + s1) @ H) + h / 8 * (a0 - a1)
    unexplained = c1 - c0 - 0.5 * ((s0 + s1) @ W) - h / 2 * (a0 + a1)
    unseen = h / 12 * entrywise(jnp.maximum, squared_norms(s0), squared_norms(s1))
    unseen = unseen + h**3 / 192 * squared_norms(r)
    reach = entrywise(jnp.abs, bulge) + entrywise(jnp.abs, unexplained)
    reach = reach + _DEVIATIONS * entrywise(jnp.sqrt, unseen)
    drifted = h * entrywise(lambda a, b: jnp.maximum(jnp.abs(a), jnp.abs(b)), a0, a1)
    return LevelBounds(c0, c1, reach, h * squared_norms(s0), drifted)


def threshold_bounds(
    levels: Function, dynamics: Dynamics, x: Array, y: Array, step: Step
) -> LevelBounds:
    """Bound levels that a user wrote, which need not be nearly linear over a step.

    A step may span whole periods of cos(t), and x² has no slope at 0. So the reach also covers what
    probes inside the step find: one on the chord between its ends, and two along each noise.
    """

    probes = zip(*(_on_chord(levels, x, y, step, u) for u in (0, OFF_BEAT, 1)), strict=True)
    value, slope = (finite_part(jnp.abs(c - a - OFF_BEAT * (b - a))) for a, c, b in probes)
    bounds = level_bounds(levels, dynamics.drift, dynamics.diffusion, x, y, step)

    sigma, t = finite_part(dynamics.diffusion(x, step.t)), step.t + step.h / 2
    middle = (x + y) / 2 - 1.5 / SQRT6 * sigma @ step.I
    pushes = _DEVIATIONS * jnp.sqrt(step.h / 12) * jnp.vstack([sigma.T, -sigma.T])
    pushed = jax.vmap(lambda push: levels(middle + push, t))(pushes)
    low, high = jnp.minimum(bounds.start, bounds.end), jnp.maximum(bounds.start, bounds.end)
    beyond = jnp.maximum(pushed - high, low - pushed)
    beyond = jnp.where(jnp.isfinite(beyond), beyond, _IF_UNDEFINED * bounds.reach).max(axis=0)
    return bounds._replace(reach=jnp.maximum(bounds.reach, beyond) + value + slope / 4)


def highest_on_chord(levels: Function, x: Array, y: Array, step: Step) -> Array:
    """Estimate the levels' maxima on the line from x to y, where the tangents at its ends meet.

    A level such as w − |x| is positive only in a window, which both ends of a step may miss.
    """
    (start, rise), (end, fall) = (_on_chord(levels, x, y, step, share) for share in (0, 1))
    apex = start + rise * jnp.clip((end - start - fall) / (rise - fall), 0, 1)
    return jnp.fmax(jnp.maximum(start, end), jnp.where((rise > 0) & (fall < 0), apex, -jnp.inf))


def _on_chord(
    levels: Function, x: Array, y: Array, step: Step, share: float
) -> tuple[Array, Array]:
    """Return the levels and their slopes, at this share of the line from x to y."""
    point = x + share * (y - x), step.t + share * step.h
    return levels(*point), along(levels, *point, y - x, step.h)
