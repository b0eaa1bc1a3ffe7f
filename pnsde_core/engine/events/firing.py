"""This module fires the events whose levels have turned positive at the end of a step."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from pnsde_core.engine import pytrees
from pnsde_core.engine.derivatives import along, jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.events.memory import Arming
from pnsde_core.engine.events.saltation import UNMOVED, has_just_crossed, is_wall, saltation
from pnsde_core.engine.linalg import finite_part
from pnsde_core.engine.scheme import Scheme, Step, TakesBandThroughEvents
from pnsde_core.engine.state import State
from pnsde_core.models.events import InclusiveEvent

# These are empirical. Smaller values notice events without end sooner, and mistake more for them.
_CLEAR = 8  # A path has got clear of a level once it is this many steps' travel away from it.
_ENDLESS_STREAK = 8

# This takes an event, the state before it and the level's travel, and returns the band after it.
_Through = Callable[[int, State, Array], State]


def fires(dynamics: Dynamics, before: State, y: Array, step: Step) -> Bool[Array, " events"]:
    """Say which events fire at the end of a step that leads to y."""
    dynamics = dataclasses.replace(dynamics, truncates=True)
    t, arming = step.t_next, before["arming"]
    start, end = dynamics.levels(before["x"], step.t), dynamics.levels(y, t)
    turns_out = (arming == Arming.RETURNING) & (_rates(dynamics, y, t) > 0)
    is_ready = ((arming == Arming.ARMED) | turns_out) & ~is_idle(dynamics, before, y, t)
    # A path can come to rest exactly on a level, as on an absorbing edge.
    lands = (start < 0) & _takes_path_away(dynamics, y, t)
    # A counter stays on its level, and so does t at the span's end.
    events = dynamics.structure.functions.events
    is_inclusive = np.array([isinstance(event, InclusiveEvent) for event in events])
    stays = is_inclusive & (start <= 0) & _has_effect(dynamics, y, t)
    return is_ready & ((end > 0) | ((end == 0) & (lands | stays)))


def is_idle(dynamics: Dynamics, before: State, y: Array, t: Array) -> Bool[Array, " events"]:
    """Say which events are switches that are already set, on a level that noise recrosses.

    They would fire without end, and to no effect.
    """
    return ~_changes(dynamics, y, t) & (before["has_acted"] > 0) & (_variances(dynamics, y, t) > 0)


def is_clock(dynamics: Dynamics, x: Array, y: Array, step: Step) -> Bool[Array, " events"]:
    """Say which levels move at a steady rate and with no noise, as a date or a timer does."""
    is_steady = _rates(dynamics, x, step.t) == _rates(dynamics, y, step.t_next)
    return is_steady & (_variances(dynamics, y, step.t_next) == 0)


def levels_after_resets(dynamics: Dynamics, y: Array, t: Array) -> Array:
    """Return what each event's own reset would make of its level."""
    events = range(len(dynamics.structure.functions.events))
    return jnp.stack([dynamics.level(k, dynamics.reset(k, y, t), t) for k in events])


def is_due(dynamics: Dynamics, x: Array, t: Array) -> Bool[Array, " events"]:
    """Say which events the drift alone sets off at this instant, as it does `t >= 0` at 0."""
    is_crossing = (dynamics.levels(x, t) == 0) & (_rates(dynamics, x, t) > 0)
    return is_crossing & (_variances(dynamics, x, t) == 0) & _has_effect(dynamics, x, t)


def at_start(dynamics: Dynamics, state: State, t: Array) -> State:
    """Fire the events whose conditions hold at the start of a path, or an instant later."""
    x = state["x"]
    levels = dynamics.levels(x, t)
    at_once = (levels == 0) & (_variances(dynamics, x, t) > 0) & _takes_path_away(dynamics, x, t)
    firing = (levels > 0) | at_once | is_due(dynamics, x, t)
    return _fire(dynamics, state, t, firing, 0 * levels, _without_band)


def after_step(
    scheme: Scheme,
    dynamics: Dynamics,
    step: Step,
    before: State,
    state: State,
    travel: Array | None,
) -> State:
    """Fire the events of a step from the state `before`. A path that has stopped stays as it is.

    `travel` bounds how far each level moved. It is None if the loop did not look inside the step.
    """
    t = step.t_next
    start, end = dynamics.levels(before["x"], step.t), dynamics.levels(state["x"], t)
    if travel is None:
        travel = jnp.abs(end - start)
        state = state | {"missed": _missed(dynamics, before, start, end, step)}

    through: _Through = _without_band
    if isinstance(scheme, TakesBandThroughEvents):
        through = functools.partial(_with_band, scheme, dynamics, step)
    # A switch that is set already has had its turn, though it does not fire.
    is_passed_over = is_idle(dynamics, before, state["x"], t) & (end > 0)
    state = state | {"arming": jnp.where(is_passed_over, float(Arming.SPENT), state["arming"])}
    state = _fire(dynamics, state, t, fires(dynamics, before, state["x"], step), travel, through)
    has_fired = state["firings"] > before["firings"]
    depth = jnp.minimum(state["depth"], jnp.maximum(start, dynamics.levels(state["x"], t)))
    state["depth"] = jnp.where(has_fired, np.inf, depth)
    # Where a condition is undefined, nobody can say how the path goes on.
    state["x"] = jnp.where(jnp.isnan(end).any(), np.nan, state["x"])
    return pytrees.where(before["stopped_at"] < np.inf, before, state)


def _with_band(
    scheme: TakesBandThroughEvents,
    dynamics: Dynamics,
    step: Step,
    event: int,
    state: State,
    travel: Array,
) -> State:
    rests = state["arming"][event] == Arming.RETURNING
    move = saltation(dynamics, event, state["x"], step.t_next, state["cov"], travel, rests).move
    return scheme.moved(state, move, step)


def _without_band(event: int, state: State, travel: Array) -> State:
    return {}


def _fire(
    dynamics: Dynamics, state: State, t: Array, firing: Array, travel: Array, through: _Through
) -> State:
    """Apply the events that are `firing`, in the model's order, until one stops the path."""
    for event in range(len(firing)):
        apply = functools.partial(_fired, dynamics, event, t, travel[event], through)
        applies = firing[event] & (state["stopped_at"] == np.inf)
        state = jax.lax.cond(applies, apply, lambda same: same, state)
    is_back = dynamics.levels(state["x"], t) < 0
    return state | {"arming": jnp.where(is_back, float(Arming.ARMED), state["arming"])}


def _fired(
    dynamics: Dynamics, event: int, t: Array, travel: Array, through: _Through, state: State
) -> State:
    """Return the state after one event."""
    y, is_own = state["x"], np.arange(len(state["firings"])) == event
    z = dynamics.reset(event, y, t)
    changes = {"firings": state["firings"][event] + 1}
    after = state | through(event, state, travel)
    after["before_firing"] = jnp.where(is_own[:, None], y, state["before_firing"])
    if dynamics.structure.functions.events[event].reset:
        # A path that is thrown further beyond another level is no longer bouncing on that.
        is_thrown = dynamics.levels(z, t) > (1 + UNMOVED) * jnp.abs(dynamics.levels(y, t))
        is_off = is_thrown & (state["arming"] == Arming.RETURNING)
        after["arming"] = jnp.where(is_off, float(Arming.SPENT), state["arming"])
        z, arming = _landing(dynamics, event, y, z, t, travel, state["arming"][event])
        has_acted = jnp.maximum(state["has_acted"][event], (z != y).any())
        changes |= {"arming": arming, "has_acted": has_acted}
        changes |= _symptoms(dynamics, event, y, z, t, travel, state)
    else:
        after["stopped_at"] = jnp.asarray(t, float)
    own = {name: jnp.where(is_own, value, after[name]) for name, value in changes.items()}
    return after | own | {"x": z}


def _landing(
    dynamics: Dynamics, event: int, y: Array, z: Array, t: Array, travel: Array, arming: Array
) -> tuple[Array, Array]:
    """Return where a reset from y to z leaves the path, and when the event may fire next."""
    level = functools.partial(dynamics.level, event)
    retreats = level(z, t) < (1 - UNMOVED) * level(y, t)
    # Exactly on the level, only its slope shows that the reset is a wall's.
    through_reset = jacobian(lambda x, t: level(dynamics.reset(event, x, t), t), y, t)
    is_exact = (level(y, t) == 0) & (level(z, t) == 0)
    retreats |= is_exact & (finite_part(through_reset - jacobian(level, y, t)) != 0).any()
    inward, outward = _rates(dynamics, z, t)[event], _rates(dynamics, y, t)[event]
    turns = (inward * jnp.sign(outward) <= UNMOVED * jnp.abs(outward)) & (inward != outward)
    # The start or another reset may have put the path far beyond the level. That is no bounce.
    turns &= (arming == Arming.RETURNING) | has_just_crossed(level(y, t), travel)
    # Bounces that are too small to get back across the level would sink, so they start on it.
    gradient = jacobian(level, z, t)
    sinks = (arming == Arming.RETURNING) & (level(z, t) > 0)
    z = z - jnp.where(sinks, finite_part(level(z, t) * gradient / (gradient @ gradient)), 0)
    choices = [float(Arming.ARMED), float(Arming.RETURNING)]
    return z, jnp.select([retreats, turns], choices, float(Arming.SPENT))


def _symptoms(
    dynamics: Dynamics, event: int, y: Array, z: Array, t: Array, travel: Array, state: State
) -> State:
    """Return one event's entries of the variables that its warnings are made from."""
    before, after = dynamics.level(event, y, t), dynamics.level(event, z, t)
    streak, is_again = state["streak"][event], state["depth"][event] > -_CLEAR * travel
    streak = jnp.where(is_again, streak + 1, streak / 2)
    is_countless = is_again & (streak >= _ENDLESS_STREAK)
    is_bounce = state["arming"][event] == Arming.RETURNING
    is_harmless = (is_wall(before, after, travel) & ~is_bounce) | (z == y).all()
    seen = {
        "countless_from": is_countless,
        "endless_from": is_countless & ~is_harmless,
        "overran_at": after > jnp.maximum((1 + UNMOVED) * before, 0),
    }
    times = {name: jnp.where(now, t, np.inf) for name, now in seen.items()}
    return {"streak": streak} | {
        name: jnp.minimum(state[name][event], times[name]) for name in seen
    }


def _takes_path_away(dynamics: Dynamics, x: Array, t: Array) -> Bool[Array, " events"]:
    """Say which events would stop a path that is on their level, or put it clear of that."""
    return _stops(dynamics) | (levels_after_resets(dynamics, x, t) < 0)


def _has_effect(dynamics: Dynamics, x: Array, t: Array) -> Bool[Array, " events"]:
    return _stops(dynamics) | _changes(dynamics, x, t)


def _stops(dynamics: Dynamics) -> Bool[np.ndarray, " events"]:
    return np.array([not event.reset for event in dynamics.structure.functions.events])


def _changes(dynamics: Dynamics, x: Array, t: Array) -> Bool[Array, " events"]:
    """Say which events' resets would change this state."""
    events = range(len(dynamics.structure.functions.events))
    return jnp.stack([(dynamics.reset(k, x, t) != x).any() for k in events])


def _rates(dynamics: Dynamics, x: Array, t: Array) -> Array:
    """Return how fast the drift moves each level."""
    return finite_part(along(dynamics.levels, x, t, finite_part(dynamics.drift(x, t)), 1.0))


def _variances(dynamics: Dynamics, x: Array, t: Array) -> Array:
    """Return the variance that the noise gives each level per unit of time."""
    by_noise = finite_part(jacobian(dynamics.levels, x, t) @ dynamics.diffusion(x, t))
    return (by_noise**2).sum(axis=1)


def _missed(dynamics: Dynamics, before: State, start: Array, end: Array, step: Step) -> Array:
    """Add the chance that a Brownian bridge between the step's ends crosses a level unseen."""
    variance = step.h * _variances(dynamics, before["x"], step.t)
    chances = finite_part(jnp.exp(-2 * start * end / variance))
    none = jnp.prod(1 - jnp.where((start <= 0) & (end < 0), chances, 0))
    return jax.lax.stop_gradient(1 - (1 - before["missed"]) * none)
