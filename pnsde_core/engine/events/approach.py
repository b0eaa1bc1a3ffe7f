"""This module says how near a step comes to each event, so that the tree can split it.

A step that may cross a level is split until the level travels no more than ε times its *scale*,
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
    REACH_IF_DOUBLED,
    THROUGH_A_WINDOW,
    LevelBounds,
    highest_on_chord,
    threshold_bounds,
)
from pnsde_core.engine.scheme import Approach, ErrorEstimate, Step
from pnsde_core.engine.state import State
from pnsde_core.models.sde import Functions

# These multiply ε, and are empirical.
_AT_A_WALL = 8  # A wall is met again and again, but its errors do not add up.
_IN_A_TIE = 1e-3  # Two events in one step are pulled apart, as the first may prevent the second.
_ON_THE_DOT = 1e-5  # For a date, which a question may compare with, and a timer, whose lags add up.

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
    is_timed = fires & ~at_wall

    def is_near(room: float) -> Array:
        """Say whether the event may fire in the step or, if it is spent, be armed again."""
        low, high = bounds.extent(room)
        return ~jnp.where(before["arming"] == Arming.SPENT, low > 0, high < 0) & ~is_idle

    # A small reset must keep up with the path, which would otherwise run away from the level.
    lags = fires & (start > 0) & (after > start) & (after < end)
    levels = Approach(
        distance=jnp.abs(start),
        travel=travel + jnp.where(lags, after, 0),
        is_near=is_near(1),
        is_nearly_near=is_near(REACH_IF_DOUBLED),
        slack=_slack(dynamics, before["x"], y, step, bounds, at_wall, is_timed),
        local_scale=jnp.where(at_wall, jnp.inf, bounds.distance_in((step.t_next - t0) / step.h)),
    )
    # A level that creeps travels little in a long step, so the time needs a test of its own.
    clock = Approach.of_time(step.t - t0, step.h, is_timed.any())
    # An event that another's reset has set off is due at once.
    has_just_fired = before["depth"] == jnp.inf
    is_set_off = (before["arming"] == Arming.ARMED) & (start >= 0) & ~has_just_fired
    clock = clock._replace(slack=jnp.where((is_timed & is_set_off).any(), _ON_THE_DOT, 1.0))

    variance = error.variance + _timing_variance(dynamics, before, y, step, travel, is_timed)
    approach = Approach.joined([levels, clock, error.approach])
    # A level that jumps, as floor(t) does, travels far in no time. That says nothing of the error.
    travel = jnp.minimum(travel, bounds.distance_in(_STEADY))
    # The band expects an overshoot of half the travel. From a start on the level, it is all of it.
    travel *= 1 + (is_timed & (start == 0))
    return error._replace(variance=variance, approach=approach), travel


def _slack(
    dynamics: Dynamics,
    x: Array,
    y: Array,
    step: Step,
    bounds: LevelBounds,
    at_wall: Array,
    is_timed: Array,
) -> Array:
    """Return each level's factor on ε, for the step from x to y."""
    start, end = bounds.start, bounds.end
    is_punctual = is_timed & firing.is_clock(dynamics, x, y, step)
    passes_through = (start < 0) & (end < 0) & (highest_on_chord(dynamics.levels, x, y, step) > 0)
    # Events whose levels are equal cannot be pulled apart.
    is_tied = is_timed & (is_timed & (end != end[:, None])).any(axis=1)
    # A step that starts on the level is all overshoot.
    is_late = is_timed & (start == 0)
    cases = [is_punctual, passes_through, at_wall, is_tied | is_late]
    return jnp.select(cases, [_ON_THE_DOT, THROUGH_A_WINDOW, _AT_A_WALL, _IN_A_TIE], 1.0)


def _timing_variance(
    dynamics: Dynamics, before: State, y: Array, step: Step, travel: Array, is_timed: Array
) -> Array:
    """Return the variance that each coordinate gains, as the events fire at the step's end."""

    def of(event: int) -> Array:
        P, rests = jnp.zeros((len(y), len(y))), before["arming"][event] == Arming.RETURNING
        return step.h * saltation(dynamics, event, y, step.t_next, P, travel[event], rests).rate

    variance = none = jnp.zeros(len(y))
    for event in range(len(travel)):
        variance += jax.lax.cond(is_timed[event], functools.partial(of, event), lambda: none)
    return variance
