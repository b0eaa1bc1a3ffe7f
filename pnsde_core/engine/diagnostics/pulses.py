"""Switches and pulses in time: finding them, and telling whether a step hides one.

The span is sampled evenly, and then ever more finely wherever one of the model's levels in time
(compiler/levels.py) passes a switch or turns round. That closes in on a pulse however narrow it is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import dense
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

HIDDEN_PULSE = Code("hidden-pulse")

_EVEN_SAMPLES = 4093  # A prime, so that they do not fall in step with a round period.
_PARTS = 8  # Into which a cell is split.
_CELLS_AT_ONCE = 32  # For each level, so that a busy one does not use up the others' turns.
_ROUNDS = 32
_NUMBERS = 2**22
_FINEST = 1e-12  # Of the span.
_BATCH = 512
_PATHS = 4  # That give the ranges. The first gives the states.

# What a step may get wrong, as a share of the coordinate's range. The constants are empirical.
_MOST_UNSEEN = 1e-3  # In all the pulses together that fall between the points of a step.
_MOST_MISPLACED = 0.05  # In one step that sees a change, and cannot tell when it happens.
_STEPS_IN_PULSE = 16


class Hidden(NamedTuple):
    t: float
    h: float
    coordinate: str
    in_noise: bool
    effect: float  # On the coordinate.
    short_step: float  # One that would see it.

    @property
    def cause(self) -> str:
        part = "noise" if self.in_noise else "drift"
        return f"The {part} of {self.coordinate} changes suddenly at t = {self.t:.6g}"

    def describe(self) -> Caution:
        return HIDDEN_PULSE.caution(
            f"The step {self.h:.3g} hides a switch or a pulse in time. {self.cause}, which can put "
            f"{self.coordinate} off by {self.effect:.2g} or so. Take steps below "
            f"{self.short_step:.1g}, or give the conditional solver a tolerance."
        )


class Scan(NamedTuple):
    """Times close enough for the trapezoidal rule to follow the model between them."""

    t: Float[np.ndarray, " times"]
    sudden: Float[np.ndarray, " some"]  # Those that were added to the even ones.
    is_whole: bool  # Whether it closed in on all that it saw.


def scan(model: SDE, start: float, end: float, at_once: float = _CELLS_AT_ONCE) -> Scan | None:
    """None if nothing in the model could change suddenly."""
    repeats = np.array(switches.switches_of(model).in_time)
    if not repeats.size:
        return None

    def levels_at(t: np.ndarray) -> np.ndarray:
        return _sample(model, np.tile(model.x0, (len(t), 1)), t)[0]

    t = even = np.linspace(start, end, _EVEN_SAMPLES + 1)
    levels = levels_at(t)
    rounding = 1e-13 * np.abs(levels).max(axis=0)
    finest = max(_FINEST * (end - start), 4 * _PARTS * np.spacing(max(-start, end)))
    for _ in range(_ROUNDS):
        is_open = np.diff(t) > finest
        wanted = _eventful(levels, repeats, rounding) & is_open[:, None]
        wanted = (wanted & (wanted.cumsum(axis=0) <= at_once)).any(axis=1)
        # With their neighbours, so that the cells grow gradually away from a peak.
        cells = np.flatnonzero((np.convolve(wanted, [1, 1, 1], "same") > 0) & is_open)
        if not cells.size or levels.size + cells.size * _PARTS * repeats.size > _NUMBERS:
            break
        added = np.linspace(t[cells], t[cells + 1], _PARTS + 1, axis=1)[:, 1:-1].ravel()
        places = np.repeat(cells + 1, _PARTS - 1)
        t, levels = np.insert(t, places, added), np.insert(levels, places, levels_at(added), axis=0)
    return Scan(t, np.setdiff1d(t, even), not cells.size)


def shapes_at(model: SDE, t: np.ndarray) -> Float[np.ndarray, "times n"]:
    """The jumps, kinks and peaks themselves, before any factor that depends on the state."""
    return _sample(model, np.tile(model.x0, (len(t), 1)), t)[2]


def hidden_on_grid(
    model: SDE, grid: np.ndarray, x: Float[np.ndarray, "paths kept d"], kept: np.ndarray
) -> Hidden | None:
    """For the steps between the times of `grid`, along paths that are known at the times `kept`."""
    x = x[np.flatnonzero(np.isfinite(x[:, -1]).all(axis=1))[:_PATHS]]
    found = scan(model, grid[0], grid[-1]) if len(x) else None
    if found is None or not found.sudden.size:
        return None
    steps = np.unique(np.searchsorted(grid, found.sudden) - 1)
    states = x[0, (np.searchsorted(kept, grid[steps], side="right") - 1).clip(min=0)]
    return _hidden(model, found.t, grid[steps], grid[steps + 1], states, np.ptp(x, axis=(0, 1)))


def hidden_in_steps(
    model: SDE, t: np.ndarray, h: float, x: Float[np.ndarray, "steps d"], ranges: np.ndarray
) -> Hidden | None:
    """For single steps, one from each x, which move the coordinates by about `ranges`."""
    t, firsts = np.unique(t, return_index=True)
    found = scan(model, t[0], t[-1] + h)
    if found is None or not found.sudden.size:
        return None
    return _hidden(model, found.t, t, t + h, x[firsts], ranges)


def _hidden(
    model: SDE,
    times: np.ndarray,
    starts: Float[np.ndarray, " steps"],
    ends: Float[np.ndarray, " steps"],
    states: Float[np.ndarray, "steps d"],
    ranges: Float[np.ndarray, " d"],
) -> Hidden | None:
    """Integrate the drift and the variance over each step, with the state held at its start.

    A solver sees them at a few points. What Simpson's rule gets wrong stands for what it does.
    """
    d, h, middles = model.dimension, (ends - starts)[:, None], (starts + ends) / 2
    inner = np.union1d(times, middles)
    bounds = zip(np.searchsorted(inner, starts, "right"), np.searchsorted(inner, ends), strict=True)
    ts = [np.r_[starts[k], inner[first:last], ends[k]] for k, (first, last) in enumerate(bounds)]
    counts = [len(t) for t in ts]
    rates = _sample(model, states.repeat(counts, axis=0), np.concatenate(ts))[1]
    fs = np.split(rates, np.cumsum(counts)[:-1])
    exact = np.array([np.trapezoid(f, t, axis=0) for f, t in zip(fs, ts, strict=True)])
    first, middle, last = np.stack(
        [f[[0, np.searchsorted(t, m), -1]] for f, t, m in zip(fs, ts, middles, strict=True)], axis=1
    )
    with np.errstate(all="ignore"):
        missed = np.abs(exact - h * (first + 4 * middle + last) / 6)
        missed[missed < 1e-9 * (np.abs(exact) + np.hstack([np.abs(states), 0 * states]))] = 0
        # One jump leaves a third of this at most.
        unseen = np.where(missed > h * np.abs(first - 2 * middle + last) / 2, missed, 0)
        scale = np.concatenate([ranges, ranges**2]) + unseen.max(axis=0)
        excess = np.maximum(
            missed / _MOST_MISPLACED, (unseen > 0) * unseen.sum(axis=0) / _MOST_UNSEEN
        )
        excess = np.nan_to_num(excess / scale)
    if not excess.max() > 1:
        return None
    i = int(excess.max(axis=0).argmax())
    sizes = missed[:, i] * (excess[:, i] > 1)
    k = int((sizes >= sizes.max() / 2).argmax())
    t, f, step = ts[k], fs[k][:, i], float(h[k, 0])
    when = t[(np.abs(f - f[0]) > np.ptp(f) / 2.5).argmax()]
    # With the steps on either side, as a pulse can lie across the end of one.
    around = np.union1d(t, times[np.abs(times - middles[k]) < 1.5 * step])
    duration = _duration(
        around, _sample(model, np.tile(states[k], (len(around), 1)), around)[1][:, i]
    )
    short = min(step / 2, _MOST_MISPLACED * scale[i] / np.ptp(f), duration / _STEPS_IN_PULSE)
    effect = missed[k, i] ** (0.5 if i >= d else 1)
    return Hidden(float(when), step, model.names[i % d], i >= d, float(effect), float(short))


def _duration(t: np.ndarray, f: np.ndarray) -> float:
    """Of the pulse in f; infinite if f does not come back."""
    if np.ptp(f) <= 2 * abs(f[-1] - f[0]):
        return np.inf
    return float(np.trapezoid(np.abs(f - (f[0] + f[-1]) / 2), t) / np.ptp(f))


def _eventful(
    levels: Float[np.ndarray, "times n"], repeats: np.ndarray, rounding: np.ndarray
) -> Bool[np.ndarray, "cells n"]:
    """The cells in which a level passes a switch, or at whose end it turns round."""
    pieces = np.where(repeats, np.floor(levels), np.sign(levels))
    changes = np.diff(levels, axis=0)
    slopes = np.sign(changes) * (np.abs(changes) > rounding)
    turns = np.pad(slopes[:-1] * slopes[1:] < 0, ((0, 1), (0, 0)))
    return (pieces[:-1] != pieces[1:]) | turns


def _sample(model: SDE, x: np.ndarray, t: np.ndarray) -> list[np.ndarray]:
    """The levels in time, the drift beside each coordinate's variance, and the levels' results."""
    program = compiled(_evaluate, Structure.of(model))
    found = in_batches(lambda x, t: program(model.params, x, t), x, t, _BATCH)
    return [np.nan_to_num(each, posinf=0, neginf=0).clip(-1e300, 1e300) for each in found]


def _evaluate(structure: Structure, params: Params, x: Array, t: Array) -> tuple[Array, ...]:
    dynamics = Dynamics(structure, params)

    def at(point: Array, t: Array) -> tuple[Array, ...]:
        x = structure.lift(point)
        levels = switches.of_time(dynamics, x, t)
        values, results = (
            jnp.concatenate([jnp.ravel(getattr(level, part)).astype(float) for level in levels])
            for part in ("value", "result")
        )
        variance = (dense(dynamics.diffusion(x, t)) ** 2).sum(axis=1)
        return values, jnp.append(dense(dynamics.written_drift(x, t)), variance), results

    return jax.vmap(at)(x, t)
