"""This module solves a small ODE over one step, in as many Runge–Kutta substeps as it needs.

It works under any JAX transformation. The step is crossed in several *passes*. The first takes it
whole, if that is stable. Each later one has shorter substeps, and shortens those whose embedded
error is too large. Its substeps also end at each switch or peak in time, so that no pulse falls
between their stages.

The result is that of the first pass which the next one confirms. The embedded error alone would not
do: it vanishes at one rate of growth, it can sample a periodic forcing at one phase, and it does
not know how errors grow afterwards.

JAX cannot reverse a loop of unknown length, so derivatives come from a replay of the chosen pass in
a bounded loop. That is compiled only where a derivative is asked for.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array

# These are empirical. Stricter values give a more accurate result, and take more substeps.
_AGREEMENT = 1e-6  # Two passes must agree within this share of each entry's scale.
_FIRST_TOLERANCE = 1e-5  # This bounds a substep's embedded error, as a share of the same scale.
_TIGHTENING = 4  # Each pass divides that tolerance by this.
# Each pass shortens the longest substep by this. It is irrational, so no period fits two passes.
_SHORTENING = (math.sqrt(5) - 1) / 2
_SHORTEST = 1e-13  # Such a substep is accepted whatever its error, and the next pass judges it.
_STABLE = 3.0  # This bounds the fastest rate times a substep. The method's own limit is 3.7.
_SAMPLES = 32  # The search for a switch samples a substep at this many times.

# These are the usual empirical factors of a step-size controller. Bolder ones take longer substeps,
# and have more of them rejected.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.2, 4

# These bound the work. They are empirical: higher limits give up on fewer steps, and do so later.
_LAST_PASS = 17
_LOOPS = (16, 16, 32)  # The lengths of the replay's nested loops. Each iteration stores a state.
MAX_SUBSTEPS = math.prod(_LOOPS)  # The most substeps that one pass may try.

# All times and sizes below are shares of the step.
# A substep maps (y, start, size) to y at its end, and its embedded error.
Substep = Callable[[Array, Array, Array], tuple[Array, Array]]
# A scale maps (y, the largest |y| so far) to the size against which each entry's error is judged.
Scale = Callable[[Array, Array], Array]
# This maps (y, start) to the rate of the fastest mode, times the step.
FastestRate = Callable[[Array, Array], Array]
# A regime maps a time to values that change only at a switch or a peak. It is None without those.
Regime = Callable[[Array], Array] | None


class _Pass(NamedTuple):
    """This is the state of one pass across the step.

    Attributes:
        number: Which pass it is, from 0.
        floor: The scale at the end of the previous pass, for entries that start from 0.
        y: The solution so far.
        peak: The largest |y| so far.
        done: The share of the step that has been crossed.
        size: The size of the next substep to try.
        tries: The number of substeps tried, whether accepted or not.
    """

    number: Array
    floor: Array
    y: Array
    peak: Array
    done: Array
    size: Array
    tries: Array

    @property
    def is_running(self) -> Array:
        return (self.done < 1) & (self.tries < MAX_SUBSTEPS) & jnp.isfinite(self.y).all()


def integrate(
    substep: Substep, scale: Scale, fastest_rate: FastestRate, regime: Regime, y0: Array
) -> Array:
    """Return y at the end of the step, or NaN if no two passes agree within the limits on work."""

    def new_pass(number: Array, floor: Array) -> _Pass:
        zero = jnp.zeros(())
        return _Pass(number, floor, y0, jnp.abs(y0), zero, _SHORTENING**number, zero)

    def try_substep(state: _Pass, *, for_derivatives: bool = False) -> _Pass:
        """Try one substep, accept or reject it, and choose the size of the next."""
        # At a fixed point an unstable substep has no error, but its derivatives do. So stability
        # limits the size too, and differently in each pass.
        stable = _STABLE * (1 + _SHORTENING**state.number) / 2 / fastest_rate(state.y, state.done)
        size = jax.lax.stop_gradient(jnp.fmin(jnp.minimum(state.size, 1 - state.done), stable))
        if regime:
            size = jnp.where(state.number > 0, _until_switch(regime, state.done, size), size)
        y, error = substep(state.y, state.done, size)
        peak = jnp.maximum(state.peak, jnp.abs(y))
        allowed = _FIRST_TOLERANCE / _TIGHTENING**state.number * (scale(y, peak) + state.floor)
        ratio = jnp.nan_to_num(jnp.max(jnp.abs(error) / allowed), nan=jnp.inf)
        ratio, peak = jax.lax.stop_gradient((ratio, peak))
        is_accepted = (ratio <= 1) | (size <= _SHORTEST)
        if for_derivatives:
            # A rejected substep may overflow, and in reverse mode its NaN would pass `where`.
            y = substep(state.y, state.done, jnp.where(is_accepted, size, 0))[0]
        next_size = size * jnp.clip(_SAFETY * ratio**-0.2, _LEAST_FACTOR, _MOST_FACTOR)
        after = state._replace(
            y=jnp.where(is_accepted, y, state.y),
            peak=jnp.where(is_accepted, peak, state.peak),
            done=jnp.where(is_accepted, state.done + size, state.done),
            size=jnp.clip(next_size, _SHORTEST, _SHORTENING**state.number),
            tries=state.tries + 1,
        )
        return jax.tree.map(functools.partial(jnp.where, state.is_running), after, state)

    def agree(coarse: _Pass, fine: _Pass) -> Array:
        is_close = jnp.abs(coarse.y - fine.y) <= _AGREEMENT * scale(fine.y, fine.peak)
        return is_close.all() & jnp.isfinite(fine.y).all() & (coarse.done >= 1) & (fine.done >= 1)

    def needs_another(pair: tuple[_Pass, _Pass]) -> Array:
        return ~agree(*pair) & (pair[1].number < _LAST_PASS) & (pair[1].tries < MAX_SUBSTEPS)

    def next_pass(pair: tuple[_Pass, _Pass]) -> tuple[_Pass, _Pass]:
        last = pair[1]
        floor = jnp.where(last.number < 0, jnp.inf, jnp.nan_to_num(scale(last.y, last.peak)))
        return last, jax.lax.while_loop(
            lambda state: state.is_running, try_substep, new_pass(last.number + 1, floor)
        )

    no_pass = new_pass(-jnp.ones(()), jnp.zeros_like(y0))
    chosen, check = jax.lax.stop_gradient(
        jax.lax.while_loop(needs_another, next_pass, (no_pass, no_pass))
    )
    is_confirmed = agree(chosen, check)
    again = new_pass(chosen.number, chosen.floor)
    # A failure replays one substep, so that its derivatives are NaN and not 0.
    one_substep = again._replace(size=jnp.asarray(_SHORTEST), tries=jnp.asarray(MAX_SUBSTEPS - 1.0))
    again = jax.tree.map(functools.partial(jnp.where, is_confirmed), again, one_substep)

    @jax.checkpoint
    def replay(state: _Pass) -> Array:
        """Repeat a pass in a form that JAX can differentiate in reverse mode."""
        advance = functools.partial(try_substep, for_derivatives=True)
        return jax.lax.cond(
            _any_in_batch(chosen.tries > 1),
            lambda: _bounded_loop(advance, _LOOPS, state).y,
            lambda: substep(state.y, jnp.zeros(()), jnp.ones(()))[0],
        )

    return _with_derivatives_of(chosen.y, replay(again)) * jnp.where(is_confirmed, 1, jnp.nan)


def _until_switch(regime: Callable[[Array], Array], start: Array, size: Array) -> Array:
    """Shorten a substep to end just past the first switch in it, if any, and return its size."""
    first = regime(start)

    def narrowed(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        sizes = jnp.linspace(*bounds, _SAMPLES + 1)
        is_past = (jax.vmap(regime)(start + sizes[1:]) != first).any(axis=1)
        k = jnp.where(is_past.any(), is_past.argmax(), _SAMPLES)
        return sizes[k], sizes[jnp.minimum(k + 1, _SAMPLES)]

    found = jax.lax.while_loop(lambda b: b[1] - b[0] > _SHORTEST, narrowed, (0 * size, size))
    return jax.lax.stop_gradient(found[1])


def _bounded_loop(advance: Callable[[_Pass], _Pass], loops: tuple[int, ...], state: _Pass) -> _Pass:
    """Advance while the pass runs, in nested loops of fixed length that skip idle iterations."""
    inner = functools.partial(_bounded_loop, advance, loops[1:]) if loops[1:] else advance

    @jax.checkpoint
    def turn(state: _Pass, _: None) -> tuple[_Pass, None]:
        is_running = _any_in_batch(state.is_running)
        return jax.lax.cond(is_running, inner, lambda state: state, state), None

    return jax.lax.scan(turn, state, length=loops[0])[0]


@custom_vmap
def _any_in_batch(flag: Array) -> Array:
    """Return the flag, or under `vmap` whether any flag in the batch is set.

    With a flag for each member, `cond` would always run both its branches.
    """
    return flag


@_any_in_batch.def_vmap
def _any_in_batch_vmap(size: int, is_batched: Any, flags: Array) -> tuple[Array, bool]:
    return _any_in_batch(flags.any()), False


@jax.custom_jvp
def _with_derivatives_of(value: Array, twin: Array) -> Array:
    """Return `value`, with the derivatives of `twin`."""
    return value


@_with_derivatives_of.defjvp
def _derivatives_of_twin(primals: Any, slopes: Any) -> tuple[Array, Array]:
    return _with_derivatives_of(*primals), slopes[1]
