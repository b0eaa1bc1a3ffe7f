"""This module says how near a step comes to each event, so that the tree can split it.

A step that may cross a level is split until the level travels no more than ε times its *span*,
which is the furthest that it has been from 0. So the cost grows with the logarithm of the accuracy.
Bisecting a bridge for a first passage is known (Walter and Wiese, arXiv:1908.11634).
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.events import firing
from pnsde_core.engine.events.memory import Arming
from pnsde_core.engine.events.saltation import is_wall, saltation
from pnsde_core.engine.reach import (
    ROOM_TO_GROW,
    THROUGH_A_WINDOW,
    highest_on_chord,
    threshold_bounds,
)
from pnsde_core.engine.scheme import Approach, ErrorEstimate, Step
from pnsde_core.engine.state import State
from pnsde_core.models.sde import Functions

# These multiply ε, and are empirical.
_AT_A_WALL = 8  # A wall costs about 80/ε steps, but its errors do not add up.
_IN_A_TIE = 1e-3  # Two events in one step are pulled apart, as the first may prevent the second.

_STEADY = 4  # A level that does not jump travels less than so many steps' worth. It is empirical.


def count_levels(model: Functions) -> int:
    """Return how many levels `with_events` adds: one for each event, and one for the time."""
    return len(model.events) + 1 if model.events else 0


def with_events(
    dynamics: Dynamics, error: ErrorEstimate, before: State, y: Array, step: Step, t0: float
) -> tuple[ErrorEstimate, Array]:
    """Add the model's events to the error of a step to y. Also return each level's travel."""
    dynamics = dataclasses.replace(dynamics, truncates=True)
    bounds = threshold_bounds(dynamics.levels, dynamics, before["x"], y, step)
    start, end, travel = bounds.start, bounds.end, bounds.travel
    fires = firing.fires(dynamics, before, y, step)
    after = firing.levels_after_resets(dynamics, y, step.t_next)
    at_wall, is_idle = is_wall(end, after, travel), firing.is_idle(dynamics, before, y, step.t_next)

    def is_near(reach: Array) -> Array:
        """Say whether the event may fire in the step or, if it is spent, be armed again."""
        low, high = jnp.minimum(start, end) - reach, jnp.maximum(start, end) + reach
        return ~jnp.where(before["arming"] == Arming.SPENT, low > 0, high < 0) & ~is_idle

    is_timed = fires & ~at_wall
    is_tied = is_timed & (is_timed & (end != end[:, None])).any(axis=1)
    # A small reset must keep up with the path, which would otherwise run away from the level.
    lags = fires & (start > 0) & (after > start) & (after < end)
    # A round time such as t = 1 lies on a node, and the step after it is all overshoot.
    is_late = is_timed & (start == 0)
    passes = (start < 0) & (end < 0) & (highest_on_chord(dynamics.levels, before["x"], y, step) > 0)
    levels = Approach(
        distance=jnp.abs(start),
        travel=travel + jnp.where(lags, after, 0),
        is_near=is_near(bounds.reach),
        is_nearly_near=is_near(ROOM_TO_GROW * bounds.reach),
        slack=jnp.select(
            [passes, at_wall, is_tied | is_late], [THROUGH_A_WINDOW, _AT_A_WALL, _IN_A_TIE], 1.0
        ),
        local_span=jnp.where(at_wall, jnp.inf, bounds.distance_in((step.t_next - t0) / step.h)),
    )
    # A level that creeps travels little in a long step, so the time needs a test of its own.
    clock = Approach.of_time(step.t - t0, step.h, is_timed.any())

    def own_variance(event: int) -> Array:
        P, rests = jnp.zeros((len(y), len(y))), before["arming"][event] == Arming.RETURNING
        return step.h * saltation(dynamics, event, y, step.t_next, P, travel[event], rests).rate

    variance = error.variance + sum(
        jax.lax.cond(
            is_timed[event], functools.partial(own_variance, event), lambda: jnp.zeros(len(y))
        )
        for event in range(len(fires))
    )
    approach = Approach.joined([levels, clock, error.approach])
    # A level that jumps, as floor(t) does, travels far in no time. That says nothing of the error.
    travel = jnp.minimum(travel, bounds.distance_in(_STEADY)) * (1 + is_late)
    return error._replace(variance=variance, approach=approach), travel
