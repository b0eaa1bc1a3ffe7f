"""This module corrects steps that overshoot an absorbing edge, such as 0 under the noise √x.

No true path can cross such an edge, and a drift is written for the inside. Outside, it may carry
the path further out: an epidemic with a negative number of cases grows, until it overflows. Such a
path is put on the edge. One that a steady inflow leads back in is left alone, as clipping it at
each touch would bias its mean.

An edge is where the *base* of a root in the noise is 0. The base of √u is u.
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

# Two steps of Newton's method find the edge, and these shares allow for the error that they leave.
# They are empirical: larger ones miss fewer absorbing edges, and stop more paths wrongly.
_NEGLIGIBLE = 1e-3  # A position, a noise or an inflow that has shrunk to this share counts as 0.
_SLIGHT_FLOW = 0.1  # A drift on the edge below this share of the drift nearby counts as none.

# A step may reach an edge within this many of its standard deviations. This is empirical: more
# would miss fewer edges, and count more steps as near one.
_WITHIN_REACH = 4


def absorbed(dynamics: Dynamics, x: Vector, move: Move, step: Step) -> Move:
    """Return the move, with each coordinate that overshot an absorbing edge put on that edge.

    Such a coordinate has no error there, so its part of the band is set to 0.
    """

    def bases(x: Vector, t: Array, *, unguarded: bool = True) -> Vector | None:
        found = under_roots(lambda x: dynamics.diffusion(x, t), x, unguarded=unguarded)
        return linalg.concatenate(x, found) if found else None

    def has_passed(before: Array, after: Array, as_written: Array) -> Array:
        # Where max or abs keeps the noise defined, a path that starts outside has not overshot.
        return jnp.where((before * after < 0) | (as_written < 0), 1.0, 0.0)

    y, t = move.mean, step.t_next
    if (before := bases(x, step.t)) is None:
        return move
    passed = entrywise(has_passed, before, bases(y, t), bases(y, t, unguarded=False))

    def on_edge() -> Move:
        z = _point_on_edge(bases, passed, x, y, t)
        stays = _is_left_alone(dataclasses.replace(dynamics, truncates=True), x, y, z, step)
        mean = entrywise(lambda stays, y, z: jnp.where(stays > 0, y, z), stays, y, z)
        if move.Phi is None:
            return Move(mean)
        keep = linalg.diagonal(stays)
        return Move(mean, keep @ move.Phi, linalg.sandwich(keep, move.N), keep @ move.bias)

    return linalg.update_if(passed @ passed > 0, on_edge, move)


def may_be_absorbed(dynamics: Dynamics, x: Array, step: Step) -> Bool[Array, " d"]:
    """Return which coordinates may reach, in this step, an edge that they could never leave.

    The edge is where the noise's variance extrapolates linearly to 0. The drift is extrapolated to
    the same point, to give the inflow there.
    """
    variance, drift = functools.partial(_variance, dynamics), dynamics.drift
    variance_here = variance(x, step.t)
    variance_slope, drift_slope = (
        linalg.diagonal_of(jacobian(f, x, step.t)) for f in (variance, drift)
    )
    distance = variance_here / variance_slope
    inflow = drift(x, step.t) - drift_slope * distance
    is_near = distance**2 < _WITHIN_REACH**2 * step.h * variance_here
    return is_near & (jnp.abs(inflow) <= _SLIGHT_FLOW * jnp.abs(drift_slope * distance))


def _variance(dynamics: Dynamics, x: Vector, t: Array) -> Vector:
    """Return the variance that the noise gives each coordinate per unit of time."""
    return row_sums(entrywise(jnp.square, finite_part(dynamics.diffusion(x, t))))


def _point_on_edge(bases: Function, passed: Vector, x: Vector, y: Vector, t: Array) -> Vector:
    """Return the point near y at which each base that has `passed` 0 is back at 0.

    Each base is brought back by the coordinate that moved it most on the way from x.
    """

    def slopes_at(z: Vector) -> Matrix:
        return finite_part(jacobian(bases, z, t)).T

    def sign_if_most(slope: Array, moved: Array, most: Array) -> Array:
        return jnp.where((moved >= most) & (moved > 0), jnp.sign(slope), 0.0)

    slopes, d = slopes_at(y), x.shape[0]
    moved = entrywise(jnp.abs, linalg.diagonal(y - x) @ slopes @ linalg.diagonal(passed))
    most = functools.reduce(functools.partial(entrywise, jnp.maximum), (moved[i] for i in range(d)))
    # Each coordinate's row adds up the bases that it moved most, signed so that they rise with it.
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


def _is_left_alone(dynamics: Dynamics, x: Vector, y: Vector, z: Vector, step: Step) -> Vector:
    """Return 0 for each coordinate that is to move from y to the edge z, and 1 for the others.

    A coordinate moves if its noise vanishes on the edge, the drift there does not carry it out, and
    no inflow leads it back in. Nothing moves if the drift is the same at y and z.
    """
    outside, on_edge = (dynamics.drift(point, step.t_next) for point in (y, z))
    matters = (outside - on_edge) @ (outside - on_edge) > 0

    def stays(back: Array, outside: Array, on_edge: Array, left: Array, before: Array) -> Array:
        pull, inflow = jnp.sign(back) * outside, jnp.sign(back) * on_edge
        is_closed = (left <= _NEGLIGIBLE**2 * before) & (inflow >= -_SLIGHT_FLOW * jnp.abs(pull))
        is_led_back = (pull > 0) & (inflow > _NEGLIGIBLE * pull)
        return jnp.where((back != 0) & matters & is_closed & ~is_led_back, 0.0, 1.0)

    variances = _variance(dynamics, z, step.t_next), _variance(dynamics, x, step.t)
    return entrywise(stays, z - y, outside, on_edge, *variances)
