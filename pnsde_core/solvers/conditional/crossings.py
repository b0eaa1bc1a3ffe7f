"""This module measures what a step's error gains near a jump, a kink or a thin feature.

No derivative shows these, and a few probes can miss them. So each is found in the model's own
arithmetic, and a step that can reach it measures it. The symbols, for one level c:

    n        ∇c/|∇c|², the move that raises c by one
    q        half of how far the step can move c
    z±       the points at which c is ±q, to first order
    ℓ        the time that the step spends at the level, for each unit of c
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.features import Kind, with_level_at
from pnsde_core.engine import linalg
from pnsde_core.engine.band import Move
from pnsde_core.engine.derivatives import Function, jacobian
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, finite_part, gram, outer
from pnsde_core.engine.reach import LevelBounds, level_bounds
from pnsde_core.engine.scheme import Step

_SHARP = {Kind.JUMP, Kind.KINK}

# These are empirical, and trade a band that misses a feature against needlessly short steps. Those
# for thin features are in units of the level, so in widths.
_MISPLACED = 0.15  # The share of a step that is on the wrong side of a jump, as a deviation.
_THIN_MARGIN = 3  # A step that stays further from a thin feature does not feel it.
RESOLVED = 1  # A step that moves no more than this follows the feature's shape.
_AS_A_JUMP = 3  # To a step that moves more, the feature is sudden.
_OUTWEIGHED = 0.1  # Under this ratio of its push to the noise's, a feature stops no path.
_BLURRED = 16  # A table of which the noise sweeps this many entries in a step is as good as smooth.
_BEYOND_NOISE = 4  # In standard deviations of a step.
_CLOSER = 0.25  # A jump is probed at this share of q, or a cusp such as ±√|x| would pass for one.

_MOST_GROWTH = 10  # Of errors at one jump, as a logarithm. It keeps the band finite.
_ERFCX_FIT = 2.7889  # erfcx(z) is a/((a − 1) √π z + √(π z² + a²)) with this a, within 1%.


class Crossing(NamedTuple):
    """A crossing is the effect on a step of all the features that it can reach."""

    Phi: Any  # The step's own, with the pull of the jumps.
    N: Any  # What they add to its covariance, should the path touch them all.
    on_average: Any  # The same, with each weighted by the chance of that.
    skipped: Any  # The most widths that it moves near a thin feature, or entries of a table.


def over_sharp(dynamics: Dynamics, x: Vector, move: Move, step: Step, weight: float) -> Move:
    """Add the model's jumps and kinks to the band of a step whose length is given."""
    found = crossing(dynamics, _SHARP, dynamics.drift, dynamics.diffusion, x, move, step)
    return move._replace(Phi=found.Phi, N=move.N + weight * found.on_average) if found else move


def crossing(
    dynamics: Dynamics,
    kinds: set[Kind],
    drift: Function,
    diffusion: Function,
    x: Vector,
    move: Move,
    step: Step,
) -> Crossing | None:
    """Measure the features of these kinds. Return None, at no cost, if the model has none.

    The path is taken to follow `drift` and `diffusion` from x to the move's mean.
    """
    features = switches.features_in_state(dynamics, x, step.t, kinds)
    if not features:
        return None

    def levels(x: Vector, t: Array) -> Vector:
        found = switches.features_in_state(dynamics, x, t, kinds)
        return linalg.concatenate(x, [each.level.value for each in found])

    def fields(number: Any, value: Array, z: Vector) -> Matrix:
        return with_level_at(lambda z: switches.fields(dynamics, z, step.t), kinds, number, value)(
            z
        )

    sizes = [each.level.value.size for each in features]
    rows = [
        (e.level.repeats, e.kind is Kind.JUMP, e.kind is Kind.THIN, e.may_index) for e in features
    ]
    traits = np.repeat(rows, sizes, axis=0)
    bounds = level_bounds(levels, drift, diffusion, x, move.mean, step)
    gradients = finite_part(jacobian(levels, x, step.t))

    def add(k: Any, so_far: Crossing) -> Crossing:
        own = LevelBounds(*(field[k] for field in bounds))
        level = _Level._make(
            [k, *(traits if isinstance(k, int) else jnp.asarray(traits))[k], gradients[k]]
        )
        return _with_level(so_far, level, own, fields, x, step.h)

    zero = 0.0 * linalg.identity(x)
    return linalg.for_each_row(gradients, add, Crossing(move.Phi, zero, zero, 0.0))


class _Level(NamedTuple):
    """This is one of the model's levels, with its gradient at the step's start."""

    number: Any
    repeats: Any
    is_jump: Any
    is_thin: Any
    may_index: Any
    gradient: Vector


def _with_level(
    so_far: Crossing,
    level: _Level,
    own: LevelBounds,
    fields: Callable[..., Matrix],
    x: Vector,
    h: Array,
) -> Crossing:
    """Add one level's effect to the crossing so far, if the step comes near it."""
    nearest = jnp.where(level.repeats, jnp.floor((own.start + own.end + 1) / 2), 0)
    own = own._replace(start=own.start - nearest, end=own.end - nearest)
    margin, least = (jnp.where(level.is_thin, each, 0) for each in (_THIN_MARGIN, RESOLVED))

    def measured() -> Crossing:
        jumps, kinks = _jump_and_kink(level, own, nearest, fields, x)
        jump, kink = jumps[:, 0], kinks[:, 0]  # Those of the drift.
        push = jnp.abs(level.gradient @ jump) + jnp.abs(level.gradient @ kink)
        # The level of a bell is a square, whose slope at a distance overstates the noise's part.
        is_outweighed = h * push * jnp.sqrt(1 + own.travel) < _OUTWEIGHED * own.variance
        skipped = jnp.where(level.is_thin & ~is_outweighed, own.travel, 0)
        # Only the nearest jump is measured, so a step may reach one entry of a table and no more.
        is_table = level.may_index & (level.gradient @ level.gradient > 0)
        skipped = jnp.where(is_table & (own.variance < _BLURRED**2), 2 * own.travel, skipped)

        is_sudden = ~level.is_thin | (own.travel > _AS_A_JUMP)
        variance = h**2 * (outer(jump, jump) + outer(kink, kink))
        if jumps.shape[1] > 1:
            variance = variance + h * (gram(jumps[:, 1:]) + gram(kinks[:, 1:]))
        N = jnp.where(is_sudden, _MISPLACED**2, 0) * variance
        time = jnp.where(is_sudden, time_at_level(own, h), 0)
        k = jnp.minimum(time * (level.gradient @ jump), _MOST_GROWTH)
        gain = jnp.where(jnp.abs(k) < 1e-9, time, jnp.expm1(k) / (level.gradient @ jump))
        Phi = so_far.Phi + gain * outer(jump, so_far.Phi.T @ level.gradient)
        # A reach that the noise cannot explain is the level's own turn, as at a narrow window.
        chance = jnp.where(own.reach**2 > _BEYOND_NOISE**2 * own.variance, 1, _chance_to_touch(own))
        on_average = so_far.on_average + chance * N
        return Crossing(Phi, so_far.N + N, on_average, jnp.maximum(so_far.skipped, skipped))

    is_near = (own.clearance <= margin) & (own.travel > least) & jnp.isfinite(own.travel)
    return linalg.update_if(is_near, measured, so_far)


def _jump_and_kink(
    level: _Level, own: LevelBounds, nearest: Array, fields: Callable[..., Matrix], x: Vector
) -> tuple[Matrix, Matrix]:
    """Return the rise of each field across the level, and how far its kink bends it over q.

    At each z± they are evaluated twice: with the level on that point's own side, and with it on
    the other side of a jump, or else at 0. Their difference is due to this feature alone.
    """
    n = finite_part(level.gradient * (1 / jnp.asarray(level.gradient @ level.gradient)))
    q = jnp.minimum(own.travel / 2, jnp.where(level.repeats, 0.25, jnp.inf))

    def at(side: Any, is_own: Any) -> Matrix:
        z = x + (side * q * jnp.where(level.is_jump, _CLOSER, 1) - own.start) * n
        value = nearest + side * q * jnp.where(is_own, 1, jnp.where(level.is_jump, -1, 0))
        if isinstance(level.number, int):  # Unrolled, and so not thin.
            return fields(level.number, value, z)
        # A thin feature's level may have no other side, as −u² has none.
        return fields(jnp.where(is_own & level.is_thin, -1, level.number), value, z)

    sides, is_own = np.array([1.0, 1, -1, -1]), np.array([True, False, True, False])
    evaluate = functools.partial(map, at) if isinstance(level.number, int) else jax.vmap(at)
    above, above_moved, below, below_moved = evaluate(sides, is_own)
    up, down = finite_part(above - above_moved), finite_part(below - below_moved)
    # Across a jump, each difference holds all of it.
    jump = jnp.where(level.is_jump, 0.5, jnp.where(level.is_thin, 1, 0)) * (up - down)
    return jump, jnp.where(level.is_jump, 0.25 / _CLOSER, 0.5) * (up + down)


def time_at_level(own: LevelBounds, h: Array) -> Array:
    """Return ℓ, a Brownian bridge's mean local time. With no noise, a crossing has h/|c₁ − c₀|."""
    a, distance = _ERFCX_FIT, jnp.abs(own.start) + jnp.abs(own.end)
    spread = jnp.sqrt(distance**2 + 2 * a**2 / math.pi * own.variance)
    return finite_part(h * _chance_to_touch(own) * a / ((a - 1) * distance + spread))


def _chance_to_touch(own: LevelBounds) -> Array:
    """Return the chance that a Brownian bridge between the step's ends meets the level."""
    product = own.start * own.end
    return jnp.where(product > 0, jnp.exp(-2 * product / own.variance), 1)
