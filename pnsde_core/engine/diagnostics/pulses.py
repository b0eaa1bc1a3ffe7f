"""This module finds a model's switches and pulses in time, and tells whether a step hides one.

The span is sampled evenly, which cuts it into *cells*. A cell is split again and again if one of
the model's levels in time (compiler/levels.py) passes a switch or turns round in it. That closes in
on a pulse however narrow it is.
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

# These limits of the search are empirical. A finer one finds more, and takes more time and memory.
_EVEN_SAMPLES = 4093  # It is a prime, so that the samples do not fall in step with a round period.
_PARTS_OF_A_CELL = 8  # A cell is split into this many.
_CELLS_AT_ONCE = 32  # Each level may split this many in a round, so a busy one starves no other.
_MAX_ROUNDS = 32
_MAX_VALUES = 2**22  # The most values of levels that are stored.
_NARROWEST_CELL = 1e-12  # As a share of the span.
_BATCH = 512  # The times in one call. More need fewer calls, and waste more on padding.
_PATHS = 4  # This many paths give the coordinates' ranges. The first of them gives the states.

# A step may get these shares of a coordinate's range wrong. They are empirical: smaller ones warn
# of more errors, and of more that do not matter.
_MOST_UNSEEN = 1e-3  # In all the pulses together that fall between the points of a step.
_MOST_MISPLACED = 0.05  # In one step that sees a change, and cannot tell when it happens.

# Relative changes below these are taken for rounding. They are empirical: smaller ones notice
# fainter pulses, and mistake more rounding for one.
_LEVEL_ROUNDING = 1e-13
_INTEGRAL_ROUNDING = 1e-9

# These shape the warning's advice, and are empirical too.
_STEPS_IN_PULSE = 16  # The advised step fits so often into a pulse. More is safer, and slower.
# A change is dated where it first passes its height over this. A larger divisor dates it earlier,
# and is more easily misled by a slow trend.
_ONSET_DIVISOR = 2.5


class HiddenPulse(NamedTuple):
    """This describes a switch or a pulse in time that a step is too long to follow.

    Attributes:
        t: The time of the change.
        h: The length of the step that hides it.
        coordinate: The name of the coordinate that it affects most.
        in_noise: Whether the change is in the noise, and not in the drift.
        effect: About how far it can put that coordinate off.
        short_step: A step that is short enough to follow it.
    """

    t: float
    h: float
    coordinate: str
    in_noise: bool
    effect: float
    short_step: float

    @property
    def cause(self) -> str:
        """Return a sentence, without its full stop, that says what changes and when."""
        part = "noise" if self.in_noise else "drift"
        return f"The {part} of {self.coordinate} changes suddenly at t = {self.t:.6g}"

    def describe(self) -> Caution:
        """Return the warning, with the step to take instead."""
        return HIDDEN_PULSE.caution(
            f"The step {self.h:.3g} hides a switch or a pulse in time. {self.cause}, which can put "
            f"{self.coordinate} off by {self.effect:.2g} or so. Take steps below "
            f"{self.short_step:.1g}, or give the conditional solver a tolerance.",
            step=float(f"{self.short_step:.1g}"),
        )


class Scan(NamedTuple):
    """A scan has times so close together that the trapezoidal rule can follow the model."""

    t: Float[np.ndarray, " times"]
    added_times: Float[np.ndarray, " some"]  # Those added near sudden changes.
    is_complete: bool  # Whether it resolved every change that it saw, before it hit a limit.


def scan(model: SDE, start: float, end: float, at_once: float = _CELLS_AT_ONCE) -> Scan | None:
    """Sample the time from `start` to `end`, more finely wherever the model changes suddenly.

    Each level may split `at_once` cells in a round. Return None if the model has no levels in time.
    """
    repeats = np.array(switches.switches_of(model).in_time)
    if not repeats.size:
        return None

    def levels_at(t: np.ndarray) -> np.ndarray:
        return _sample(model, np.tile(model.x0, (len(t), 1)), t)[0]

    t = even = np.linspace(start, end, _EVEN_SAMPLES + 1)
    levels = levels_at(t)
    rounding = _LEVEL_ROUNDING * np.abs(levels).max(axis=0)
    finest = max(
        _NARROWEST_CELL * (end - start), 4 * _PARTS_OF_A_CELL * np.spacing(max(-start, end))
    )
    for _ in range(_MAX_ROUNDS):
        can_split = np.diff(t) > finest
        wanted = _eventful_cells(levels, repeats, rounding) & can_split[:, None]
        wanted = (wanted & (wanted.cumsum(axis=0) <= at_once)).any(axis=1)
        # Their neighbours are split too, so that the cells grow gradually away from a peak.
        cells = np.flatnonzero((np.convolve(wanted, [1, 1, 1], "same") > 0) & can_split)
        if (
            not cells.size
            or levels.size + cells.size * _PARTS_OF_A_CELL * repeats.size > _MAX_VALUES
        ):
            break
        added = np.linspace(t[cells], t[cells + 1], _PARTS_OF_A_CELL + 1, axis=1)[:, 1:-1].ravel()
        places = np.repeat(cells + 1, _PARTS_OF_A_CELL - 1)
        t, levels = np.insert(t, places, added), np.insert(levels, places, levels_at(added), axis=0)
    return Scan(t, np.setdiff1d(t, even), not cells.size)


def shapes_at(model: SDE, t: np.ndarray) -> Float[np.ndarray, "times n"]:
    """Return the value of each jump, kink and peak at the times t.

    These are the bare shapes, before any factor that depends on the state.
    """
    return _sample(model, np.tile(model.x0, (len(t), 1)), t)[2]


def hidden_on_grid(
    model: SDE, grid: np.ndarray, x: Float[np.ndarray, "paths kept d"], kept: np.ndarray
) -> HiddenPulse | None:
    """Return the worst switch or pulse that the steps of `grid` hide, or None.

    The paths x are known at the times `kept`.
    """
    x = x[np.flatnonzero(np.isfinite(x[:, -1]).all(axis=1))[:_PATHS]]
    found = scan(model, grid[0], grid[-1]) if len(x) else None
    if found is None or not found.added_times.size:
        return None
    steps = np.unique(np.searchsorted(grid, found.added_times) - 1)
    states = x[0, (np.searchsorted(kept, grid[steps], side="right") - 1).clip(min=0)]
    return _worst_hidden(
        model, found.t, grid[steps], grid[steps + 1], states, np.ptp(x, axis=(0, 1))
    )


def hidden_in_steps(
    model: SDE, t: np.ndarray, h: float, x: Float[np.ndarray, "steps d"], ranges: np.ndarray
) -> HiddenPulse | None:
    """Return the worst switch or pulse that single steps of length h hide, or None.

    One step starts from each state x at its time t. They move the coordinates by about `ranges`.
    """
    t, firsts = np.unique(t, return_index=True)
    found = scan(model, t[0], t[-1] + h)
    if found is None or not found.added_times.size:
        return None
    return _worst_hidden(model, found.t, t, t + h, x[firsts], ranges)


def _worst_hidden(
    model: SDE,
    times: np.ndarray,
    starts: Float[np.ndarray, " steps"],
    ends: Float[np.ndarray, " steps"],
    states: Float[np.ndarray, "steps d"],
    ranges: Float[np.ndarray, " d"],
) -> HiddenPulse | None:
    """Return the worst change that the steps from `starts` to `ends` hide, if any matters.

    The drift and the noise's variance are integrated over each step on the scan's `times`, with the
    state fixed at the step's start. A solver sees them at only a few points, so the error of
    Simpson's rule stands for the solver's. The integrals have d columns for the drift, and then d
    for the variance.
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
        magnitude = np.abs(exact) + np.hstack([np.abs(states), 0 * states])
        missed[missed < _INTEGRAL_ROUNDING * magnitude] = 0
        # A single jump causes at most a third of this error, so a larger one means an unseen pulse.
        unseen = np.where(missed > h * np.abs(first - 2 * middle + last) / 2, missed, 0)
        scale = np.concatenate([ranges, ranges**2]) + unseen.max(axis=0)
        excess = np.maximum(
            missed / _MOST_MISPLACED, (unseen > 0) * unseen.sum(axis=0) / _MOST_UNSEEN
        )
        excess = np.nan_to_num(excess / scale)
    if not excess.max() > 1:
        return None
    # Report the worst column i, at the first step k that is at least half as bad as the worst.
    i = int(excess.max(axis=0).argmax())
    sizes = missed[:, i] * (excess[:, i] > 1)
    k = int((sizes >= sizes.max() / 2).argmax())
    t, f, step = ts[k], fs[k][:, i], float(h[k, 0])
    when = t[(np.abs(f - f[0]) > np.ptp(f) / _ONSET_DIVISOR).argmax()]
    # Include the steps on either side, as a pulse can lie across the end of one.
    around = np.union1d(t, times[np.abs(times - middles[k]) < 1.5 * step])
    duration = _pulse_duration(
        around, _sample(model, np.tile(states[k], (len(around), 1)), around)[1][:, i]
    )
    short = min(step / 2, _MOST_MISPLACED * scale[i] / np.ptp(f), duration / _STEPS_IN_PULSE)
    effect = missed[k, i] ** (0.5 if i >= d else 1)
    return HiddenPulse(float(when), step, model.names[i % d], i >= d, float(effect), float(short))


def _pulse_duration(t: np.ndarray, f: np.ndarray) -> float:
    """Return how long the pulse in f lasts, or infinity if f does not come back."""
    if np.ptp(f) <= 2 * abs(f[-1] - f[0]):
        return np.inf
    return float(np.trapezoid(np.abs(f - (f[0] + f[-1]) / 2), t) / np.ptp(f))


def _eventful_cells(
    levels: Float[np.ndarray, "times n"], repeats: np.ndarray, rounding: np.ndarray
) -> Bool[np.ndarray, "cells n"]:
    """Return, for each cell and level, whether the level passes a switch or turns round there."""
    pieces = np.where(repeats, np.floor(levels), np.sign(levels))
    changes = np.diff(levels, axis=0)
    slopes = np.sign(changes) * (np.abs(changes) > rounding)
    turns = np.pad(slopes[:-1] * slopes[1:] < 0, ((0, 1), (0, 0)))
    return (pieces[:-1] != pieces[1:]) | turns


def _sample(model: SDE, x: np.ndarray, t: np.ndarray) -> list[np.ndarray]:
    """Evaluate the model at each state x and its time t, and return three arrays.

    They are the levels in time, the drift beside each coordinate's variance, and the levels'
    results.
    """
    program = compiled(_evaluate, Structure.of(model), optimised=False)
    found = in_batches(lambda x, t: program(model.params, x, t), x, t, size=_BATCH)
    return [np.nan_to_num(each, posinf=0, neginf=0).clip(-1e300, 1e300) for each in found]


def _evaluate(structure: Structure, params: Params, x: Array, t: Array) -> tuple[Array, ...]:
    """Compute the three arrays of `_sample` for one batch. This is the program that is compiled."""
    dynamics = Dynamics(structure, params)

    def at(point: Array, t: Array) -> tuple[Array, ...]:
        x = structure.lift(point)
        levels = switches.levels_in_time(dynamics, x, t)
        values, results = (
            jnp.concatenate([jnp.ravel(getattr(level, part)).astype(float) for level in levels])
            for part in ("value", "result")
        )
        variance = (dense(dynamics.diffusion(x, t)) ** 2).sum(axis=1)
        return values, jnp.append(dense(dynamics.written_drift(x, t)), variance), results

    return jax.vmap(at)(x, t)
