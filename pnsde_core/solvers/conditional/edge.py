"""This module falls back to Euler–Maruyama where no expansion of the noise holds.

That is near the edge of the noise's domain, as with √x near 0, and near a jump in the noise.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.levels import under_roots
from pnsde_core.engine import linalg
from pnsde_core.engine.band import Move, no_bias
from pnsde_core.engine.derivatives import twice_along
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Vector, entrywise, finite_part, gram
from pnsde_core.engine.scheme import Step
from pnsde_core.models.sde import SDE

FELL_BACK_AT_EDGE = Code("fell-back-at-edge")
FELL_BACK_AT_SWITCH = Code("fell-back-at-switch")
STRATONOVICH_SWITCH = Code("stratonovich-switch")

# Users are warned if more than this share of the steps fall back. It is empirical: a lower share
# warns of more bands that are too narrow, and of more runs that are fine.
MAX_FALLBACK_SHARE = 0.01

# These say when a step falls back. They are empirical: stricter values trust the expansion less
# where it may fail, and take more steps at Euler–Maruyama's low order.
_MAX_BEND = 1 / 8  # The largest second-order change of σ over a step, as a share of σ.
_REACH = 4  # A switch must lie this many standard deviations of one step away.


def has_root_or_jump(dynamics: Dynamics, x: Vector, t: Array) -> bool:
    """Return whether the noise's formula may have an edge or a switch anywhere."""
    roots = under_roots(lambda x: dynamics.diffusion(x, t), x, unguarded=False)
    return bool(roots or switches.jumps_of_noise(dynamics, x, t))


def expansion_holds(dynamics: Dynamics, x: Vector, step: Step) -> Array:
    """Return whether the noise is close to linear over the step, so that the expansion holds.

    This must not look at the step's own noise: choosing a scheme by it would bias the law.
    """
    sigma = dynamics.diffusion(x, step.t)

    def bend(unit: Vector) -> Vector:
        return twice_along(lambda x, t: dynamics.diffusion(x, t) @ unit, x, step.t, sigma @ unit)

    bends = linalg.over_columns(bend, linalg.identity(step.B))
    bent, size = (linalg.row_sums(entrywise(jnp.square, A)) for A in (bends, sigma))
    room = jax.tree.leaves(
        [_MAX_BEND**2 * size - step.h**2 * bent, _margin_to_switches(dynamics, x, step)]
    )
    return functools.reduce(jnp.logical_and, [jnp.all(entry >= 0) for entry in room])


def _margin_to_switches(dynamics: Dynamics, x: Vector, step: Step) -> Vector | None:
    """Return how far each switch in σ lies beyond the step's reach, or None if none matters.

    Only an Itô model's switches do. Itô's correction is infinite at a jump, where derivatives give
    0, so a flow across one would solve another equation.
    """
    here = switches.jumps_of_noise(dynamics, x, step.t)
    if not here or dynamics.structure.functions.calculus != "ito":
        return None
    values = linalg.concatenate(x, [level.value for level in here])

    def change(push: Vector, t: Array = step.t) -> Vector:
        there = [level.value for level in switches.jumps_of_noise(dynamics, x + push, t)]
        return finite_part(entrywise(jnp.abs, linalg.concatenate(x, there) - values))

    def squared_change(push: Vector) -> Vector:
        return entrywise(lambda a, b: jnp.maximum(a, b) ** 2, change(push), change(-push))

    pushes = _REACH * jnp.sqrt(step.h) * dynamics.diffusion(x, step.t)
    by_noise = entrywise(jnp.sqrt, linalg.row_sums(linalg.over_columns(squared_change, pushes)))
    by_drift = change(step.h * dynamics.drift(x, step.t), step.t_next)
    distances = linalg.concatenate(x, [level.distance for level in here])
    return finite_part(distances - by_noise - by_drift)


def truncated_step(dynamics: Dynamics, x: Vector, step: Step) -> Vector:
    """Take one Euler–Maruyama step with full truncation, and return the new state.

    A noise that is undefined counts as zero, and so does a fractional power of a negative number in
    the drift.
    """
    dynamics = dataclasses.replace(dynamics, truncates=True)
    sigma = finite_part(dynamics.diffusion(x, step.t))
    return x + step.h * dynamics.drift(x, step.t) + sigma @ step.B


def euler_maruyama(dynamics: Dynamics, x: Vector, step: Step, weight: float) -> Move:
    """Take a truncated step, with a covariance from how the model changes on the way.

    `weight` multiplies that covariance.
    """
    dynamics = dataclasses.replace(dynamics, truncates=True)
    h, mean = step.h, truncated_step(dynamics, x, step)
    start, end = (x, step.t), (mean, step.t_next)
    noise_change = finite_part(dynamics.diffusion(*end)) - finite_part(dynamics.diffusion(*start))
    drift_change = dynamics.drift(*end) - dynamics.drift(*start)
    N = weight * h / 2 * gram(noise_change) + weight * h**2 / 4 * gram(drift_change[:, None])
    Phi = linalg.identity(x) + h * finite_part(dynamics.jacobian(*start))
    return Move(mean, Phi, N, no_bias(x))


def caution(
    share: float, *, at_switch: bool, outside: str | None = None, has_band: bool = True
) -> Caution | None:
    """Return a warning if too large a share of the steps fell back, and else None.

    `at_switch` says that the noise has a switch, and `outside` how far paths stand outside the
    domain.
    """
    if not share > MAX_FALLBACK_SHARE:
        return None
    fell_back = f"{share:.1%} of the steps fell back to Euler–Maruyama"
    overshoot = f" Paths stand outside it: {outside}." if outside else ""
    narrow = ", and the band is too narrow there" if has_band else ""
    if at_switch:
        return FELL_BACK_AT_SWITCH.caution(
            f"{fell_back}, near a switch in the noise or the edge of its domain. Paths converge "
            f"slowly{narrow}.{overshoot} Their law improves with a smaller step."
        )
    return FELL_BACK_AT_EDGE.caution(
        f"{fell_back}, near the edge of the model's domain{narrow}.{overshoot} A smaller step "
        "helps, unless the solution itself reaches the edge."
    )


def has_switch(model: SDE) -> bool:
    """Return whether the model's noise has a switch near which steps fall back."""
    return model.calculus == "ito" and switches.switches_of(model).in_noise


def unsolved_jump(model: SDE) -> Caution | None:
    """Return a warning if a Stratonovich noise has a switch, which no solver here can cross."""
    if model.calculus != "stratonovich" or not switches.switches_of(model).in_noise:
        return None
    return STRATONOVICH_SWITCH.caution(
        "This Stratonovich noise has a switch in the state. If it jumps there, the result is wrong "
        "at every step size, as no solver here has the push that a path gets from the jump. Smooth "
        "it, as with tanh in place of sign, or write a kink with abs, min or max."
    )
