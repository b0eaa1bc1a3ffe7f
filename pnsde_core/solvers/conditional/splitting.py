"""Solve a small ODE over one step, in as many Runge–Kutta parts as it needs, under any transform.

The step is crossed again and again. The first pass takes it whole, if that is stable. Each later
one has shorter parts, and splits those whose embedded error is too large. Its parts also end at
each switch or peak in time, so that no pulse falls between their stages.

The result is the first pass that the next one confirms. The embedded error alone would not do: it
vanishes at one rate of growth, it can sample a periodic forcing at one phase, and it does not know
how errors grow afterwards.

JAX cannot reverse a loop of unknown length, so derivatives come from a replay of the chosen pass
in a bounded loop. That is compiled only where a derivative is asked for.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array

# The constants are empirical.
_AGREEMENT = 1e-6  # Between two passes, as a share of each entry's scale.
_FIRST_TOLERANCE = 1e-5  # For a part's embedded error. Each pass asks for a quarter of the last's.
_SHORTER = (math.sqrt(5) - 1) / 2  # Irrational, so that no period fits the parts of two passes.
_SHORTEST = 1e-13  # Such a part is taken whatever its error, and the next pass judges the outcome.
_STABLE = 3.0  # A rate times a part. The method's limit is 3.7.
_PASSES = 17
_SAMPLES = 32  # Of a part, in the search for a switch.
_LOOPS = (16, 16, 32)  # The replay's nested loops. It stores a state for each turn of each.
MOST_PARTS = math.prod(_LOOPS)

# (y, start, size) to y at the part's end and its embedded error. Times are shares of the step.
Part = Callable[[Array, Array, Array], tuple[Array, Array]]
# (y, the largest |y| on the way) to the size against which each entry's error is judged.
Scale = Callable[[Array, Array], Array]
# (y, start) to the fastest mode's rate, times the step.
Speed = Callable[[Array, Array], Array]
# A time to numbers that stay the same until a switch or a peak. None if there are no such.
Pieces = Callable[[Array], Array] | None


class _Pass(NamedTuple):
    number: Array
    floor: Array  # The scale at the end of the pass before, for entries that start from nothing.
    y: Array
    peak: Array
    done: Array
    size: Array
    tries: Array

    @property
    def is_running(self) -> Array:
        return (self.done < 1) & (self.tries < MOST_PARTS) & jnp.isfinite(self.y).all()


def across(part: Part, scale: Scale, speed: Speed, pieces: Pieces, y0: Array) -> Array:
    """Return y at the end of the step, or NaN if no two passes of `MOST_PARTS` agree."""

    def begun(number: Array, floor: Array) -> _Pass:
        zero = jnp.zeros(())
        return _Pass(number, floor, y0, jnp.abs(y0), zero, _SHORTER**number, zero)

    def tried(at: _Pass, *, for_slopes: bool = False) -> _Pass:
        # At rest an unstable part has no error, but its derivatives do. Each pass has its limit.
        stable = _STABLE * (1 + _SHORTER**at.number) / 2 / speed(at.y, at.done)
        size = jax.lax.stop_gradient(jnp.fmin(jnp.minimum(at.size, 1 - at.done), stable))
        if pieces:
            size = jnp.where(at.number > 0, _until_switch(pieces, at.done, size), size)
        y, error = part(at.y, at.done, size)
        peak = jnp.maximum(at.peak, jnp.abs(y))
        allowed = _FIRST_TOLERANCE / 4**at.number * (scale(y, peak) + at.floor)
        ratio = jnp.nan_to_num(jnp.max(jnp.abs(error) / allowed), nan=jnp.inf)
        ratio, peak = jax.lax.stop_gradient((ratio, peak))
        taken = (ratio <= 1) | (size <= _SHORTEST)
        if for_slopes:
            # A refused part may overflow, and in reverse mode its NaN would pass through `where`.
            y = part(at.y, at.done, jnp.where(taken, size, 0))[0]
        next_size = size * jnp.clip(0.8 * ratio**-0.2, 0.2, 4)
        after = at._replace(
            y=jnp.where(taken, y, at.y),
            peak=jnp.where(taken, peak, at.peak),
            done=jnp.where(taken, at.done + size, at.done),
            size=jnp.clip(next_size, _SHORTEST, _SHORTER**at.number),
            tries=at.tries + 1,
        )
        return jax.tree.map(functools.partial(jnp.where, at.is_running), after, at)

    def agree(coarse: _Pass, fine: _Pass) -> Array:
        is_close = jnp.abs(coarse.y - fine.y) <= _AGREEMENT * scale(fine.y, fine.peak)
        return is_close.all() & jnp.isfinite(fine.y).all() & (coarse.done >= 1) & (fine.done >= 1)

    def is_open(pair: tuple[_Pass, _Pass]) -> Array:
        return ~agree(*pair) & (pair[1].number < _PASSES) & (pair[1].tries < MOST_PARTS)

    def refined(pair: tuple[_Pass, _Pass]) -> tuple[_Pass, _Pass]:
        last = pair[1]
        floor = jnp.where(last.number < 0, jnp.inf, jnp.nan_to_num(scale(last.y, last.peak)))
        return last, jax.lax.while_loop(
            lambda at: at.is_running, tried, begun(last.number + 1, floor)
        )

    none = begun(-jnp.ones(()), jnp.zeros_like(y0))
    chosen, check = jax.lax.stop_gradient(jax.lax.while_loop(is_open, refined, (none, none)))
    is_right = agree(chosen, check)
    again = begun(chosen.number, chosen.floor)
    # A failure replays one part, so that its derivatives are NaN and not 0.
    token = again._replace(size=jnp.asarray(_SHORTEST), tries=jnp.asarray(MOST_PARTS - 1.0))
    again = jax.tree.map(functools.partial(jnp.where, is_right), again, token)

    @jax.checkpoint
    def replay(at: _Pass) -> Array:
        return jax.lax.cond(
            _in_any(chosen.tries > 1),
            lambda: _bounded(functools.partial(tried, for_slopes=True), _LOOPS, at).y,
            lambda: part(at.y, jnp.zeros(()), jnp.ones(()))[0],
        )

    return _with_slopes_of(chosen.y, replay(again)) * jnp.where(is_right, 1, jnp.nan)


def _until_switch(pieces: Callable[[Array], Array], start: Array, size: Array) -> Array:
    """Return the size of a part that ends just past the first switch in it, if there is one."""
    first = pieces(start)

    def narrowed(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        sizes = jnp.linspace(*bounds, _SAMPLES + 1)
        is_past = (jax.vmap(pieces)(start + sizes[1:]) != first).any(axis=1)
        k = jnp.where(is_past.any(), is_past.argmax(), _SAMPLES)
        return sizes[k], sizes[jnp.minimum(k + 1, _SAMPLES)]

    found = jax.lax.while_loop(lambda b: b[1] - b[0] > _SHORTEST, narrowed, (0 * size, size))
    return jax.lax.stop_gradient(found[1])


def _bounded(advance: Callable[[_Pass], _Pass], loops: tuple[int, ...], at: _Pass) -> _Pass:
    """Advance while the pass runs, in loops of fixed length that skip their idle turns."""
    inner = functools.partial(_bounded, advance, loops[1:]) if loops[1:] else advance

    @jax.checkpoint
    def turn(at: _Pass, _: None) -> tuple[_Pass, None]:
        return jax.lax.cond(_in_any(at.is_running), inner, lambda at: at, at), None

    return jax.lax.scan(turn, at, length=loops[0])[0]


@custom_vmap
def _in_any(flag: Array) -> Array:
    """Return one flag for a whole batch. On a flag for each, `cond` would run both branches."""
    return flag


@_in_any.def_vmap
def _in_any_of_batch(size: int, is_batched: Any, flags: Array) -> tuple[Array, bool]:
    return _in_any(flags.any()), False


@jax.custom_jvp
def _with_slopes_of(value: Array, twin: Array) -> Array:
    return value


@_with_slopes_of.defjvp
def _slopes_of_twin(primals: Any, slopes: Any) -> tuple[Array, Array]:
    return _with_slopes_of(*primals), slopes[1]
