"""Steps that overshoot an edge which no true path can cross, as 0 is under the noise √x.

A drift is written for the inside. Outside, it may carry the path further out: an epidemic with a
negative number of cases grows, until it overflows. Such a path is put on the edge. One that a
steady inflow leads back in is left alone, as clipping it at each touch would bias its mean.

An edge is where the *base* of a root in the noise is 0.
"""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from pnsde_core.compiler.levels import under_roots
from pnsde_core.engine import linalg
from pnsde_core.engine.band import Move
from pnsde_core.engine.derivatives import Function, jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, entrywise, finite_part, row_sums
from pnsde_core.engine.scheme import Step

# Two steps of Newton's method find the edge. These empirical shares allow for what they leave.
_NEGLIGIBLE = 1e-3
_SLIGHT_FLOW = 0.1
_WITHIN_REACH = 4  # In standard deviations of one step.


def absorbed(dynamics: Dynamics, x: Vector, move: Move, step: Step) -> Move:
    """Put each coordinate that has overshot such an edge on it, where it has no error."""

    def bases(x: Vector, t: Array, *, unguarded: bool = True) -> Vector | None:
        found = under_roots(lambda x: dynamics.diffusion(x, t), x, unguarded=unguarded)
        return linalg.strung_together(x, found) if found else None

    def has_passed(before: Array, after: Array, as_written: Array) -> Array:
        # Where max or abs keeps the noise defined, a path that starts outside is there by right.
        return jnp.where((before * after < 0) | (as_written < 0), 1.0, 0.0)

    y, t = move.mean, step.t_next
    if (before := bases(x, step.t)) is None:
        return move
    passed = entrywise(has_passed, before, bases(y, t), bases(y, t, unguarded=False))

    def on_edge() -> Move:
        z = _edge_beside(bases, passed, x, y, t)
        stays = _stays(dataclasses.replace(dynamics, truncates=True), x, y, z, step)
        mean = entrywise(lambda stays, y, z: jnp.where(stays > 0, y, z), stays, y, z)
        if move.Phi is None:
            return Move(mean)
        keep = linalg.diagonal(stays)
        return Move(mean, keep @ move.Phi, linalg.sandwich(keep, move.N), keep @ move.bias)

    return linalg.changed_if(passed @ passed > 0, on_edge, move)


def may_be_absorbed(dynamics: Dynamics, x: Array, step: Step) -> Bool[Array, " d"]:
    """Say which coordinates may reach an edge in this step that they could never leave.

    A line through the variance finds the edge, and one through the drift the inflow there.
    """
    variance, drift = functools.partial(_variance, dynamics), dynamics.drift
    here = variance(x, step.t)
    rise, pull = (linalg.diagonal_of(jacobian(f, x, step.t)) for f in (variance, drift))
    distance = here / rise
    inflow = drift(x, step.t) - pull * distance
    is_near = distance**2 < _WITHIN_REACH**2 * step.h * here
    return is_near & (jnp.abs(inflow) <= _SLIGHT_FLOW * jnp.abs(pull * distance))


def _variance(dynamics: Dynamics, x: Vector, t: Array) -> Vector:
    return row_sums(entrywise(jnp.square, finite_part(dynamics.diffusion(x, t))))


def _edge_beside(bases: Function, passed: Vector, x: Vector, y: Vector, t: Array) -> Vector:
    """Bring each base that has passed 0 back to it, by the coordinate that moved it most."""

    def slopes_at(z: Vector) -> Matrix:
        return finite_part(jacobian(bases, z, t)).T

    def sign_if_most(slope: Array, moved: Array, most: Array) -> Array:
        return jnp.where((moved >= most) & (moved > 0), jnp.sign(slope), 0.0)

    slopes, d = slopes_at(y), x.shape[0]
    moved = entrywise(jnp.abs, linalg.diagonal(y - x) @ slopes @ linalg.diagonal(passed))
    most = functools.reduce(functools.partial(entrywise, jnp.maximum), (moved[i] for i in range(d)))
    # A row for each coordinate, which adds up its own bases so that they rise with it.
    own = entrywise(sign_if_most, slopes, moved, linalg.outer(linalg.like(x, np.ones(d)), most))

    def newton(z: Vector, slopes: Matrix) -> Vector:
        value, slope = (
            own @ finite_part(bases(z, t)),
            row_sums(entrywise(jnp.multiply, own, slopes)),
        )
        return z - finite_part(entrywise(jnp.divide, value, slope))

    first = newton(y, slopes)
    z = newton(first, slopes_at(first))
    return entrywise(lambda z, y: jnp.where(jnp.abs(z) < _NEGLIGIBLE * jnp.abs(y), 0.0, z), z, y)


def _stays(dynamics: Dynamics, x: Vector, y: Vector, z: Vector, step: Step) -> Vector:
    """Return 0 for each coordinate that is to move from y to the edge z, and 1 for the others."""
    outside, on_edge = (dynamics.drift(point, step.t_next) for point in (y, z))
    matters = (outside - on_edge) @ (outside - on_edge) > 0

    def stays(back: Array, outside: Array, on_edge: Array, left: Array, before: Array) -> Array:
        pull, inflow = jnp.sign(back) * outside, jnp.sign(back) * on_edge
        is_closed = (left <= _NEGLIGIBLE**2 * before) & (inflow >= -_SLIGHT_FLOW * jnp.abs(pull))
        is_led_back = (pull > 0) & (inflow > _NEGLIGIBLE * pull)
        return jnp.where((back != 0) & matters & is_closed & ~is_led_back, 0.0, 1.0)

    variances = _variance(dynamics, z, step.t_next), _variance(dynamics, x, step.t)
    return entrywise(stays, z - y, outside, on_edge, *variances)
