"""This module simulates paths at uneven times, on as many steps as their error asks for."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.divergence import GROWTH_LIMIT
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.equal_steps import step, tile
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.randomness import slices
from pnsde_core.engine.scheme import Step
from pnsde_core.engine.state import initial_state
from pnsde_core.fitting.filtering import Gaussian
from pnsde_core.fitting.gaps import gap_multiples
from pnsde_core.fitting.problem.inputs import Inputs, ramps_from, values_at
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import CONDITIONAL, args_of, scheme_of

# These are empirical, and trade the time of a simulation against its accuracy. The two errors are
# those of one gap, as a share of its noise.
PATHS = 32
ROUGH = 0.2  # Past this error, the paths say little about the model.
_ACCURATE = 0.03  # Within this one, the steps are short enough.
_SHARE_OF_MOVEMENT = 1e-3  # Of a coordinate's movement, this much counts as noise.
_SLOWER_IF_NOT_UNROLLED = 8  # The budget is divided by this for a model that is not unrolled.
_ALWAYS_AFFORDED = 4  # This many steps over a gap are within any budget.

# These are empirical, and trade the number of calls against padding.
_STEPS_IN_TILE, _BATCH = 512, 4096

_ROUNDING = 1e-12  # An error below this share of a coordinate's size does not count.
_ERROR_IF_LOST = 1e9  # It is finite, so that a median of errors is.
_METHOD = CONDITIONAL.algorithm  # Given by its name, it computes its mean alone.

Paths = Float[np.ndarray, "paths times d"]


class Simulation(NamedTuple):
    """A simulation says what to simulate: a model, from these starts, at these times."""

    model: SDE
    x0: Float[np.ndarray, "paths d"]
    times: np.ndarray  # The first is that of x0.
    inputs: Inputs  # Each of their knots is among the times, or outside them.
    growth_limit: float = GROWTH_LIMIT  # A path ends once it has grown by this factor.

    @property
    def multiples(self) -> np.ndarray:
        """This is the length of each gap between the times, in whole usual gaps."""
        gaps = np.diff(self.times)
        return gap_multiples(gaps, gaps)


def drawn(state: Gaussian, rng: np.random.Generator) -> Float[np.ndarray, "paths d"]:
    """Draw a start for each path from a Gaussian state."""
    return state.m + rng.standard_normal((PATHS, len(state.m))) @ root(state.P)


def root(P: np.ndarray) -> np.ndarray:
    """Return R with RᵀR = P, for a P that may be singular or badly scaled."""
    scale = np.sqrt(np.diag(P).clip(min=0))
    safe = np.where(scale > 0, scale, np.inf)
    variances, directions = np.linalg.eigh(P / safe / safe[:, None])
    return (directions * np.sqrt(variances.clip(min=0)) @ directions.T) * scale


def enough_substeps(
    simulations: Sequence[Simulation], least: int, budget: int
) -> tuple[int, float]:
    """Return how many steps a usual gap needs, and the error of half as many.

    The steps are doubled from `least` until they are accurate, or a path would take more than
    `budget` in all. Each gap is judged alone, as only the paths' law matters, and in chaos no
    number of steps would keep a whole path accurate.
    """
    model, substeps = simulations[0].model, least + least % 2
    gaps = sum(each.multiples.sum() for each in simulations)
    if not Structure.for_long_steps(model).unrolled:
        budget //= _SLOWER_IF_NOT_UNROLLED
    while True:
        errors = [_error(each, substeps) for each in simulations if each.multiples.any()]
        error = float(np.max(errors, initial=0))
        if error <= _ACCURATE or 2 * substeps * gaps > max(budget, _ALWAYS_AFFORDED * gaps):
            return substeps, error
        substeps *= 2


def simulate(
    simulation: Simulation,
    substeps: int,
    seed: Sequence[int],
    *,
    restarts: Paths | None = None,
    sign: int = 1,
) -> Paths:
    """Return the paths at all times but the first. A path is NaN from where it ended.

    With `restarts`, each gap starts from those, on the same noise but with half as many steps. A
    `sign` of −1 mirrors the noise.
    """
    model, x0, times, inputs, growth_limit = simulation
    structure, scheme = Structure.for_long_steps(model), scheme_of(model, _METHOD)
    bound = growth_limit * max(1, np.nan_to_num(np.abs(x0)).max())
    constants = step.Constants(model.params, args_of(_METHOD, np.diff(times)), bound)
    start = initial_state(scheme.variables(structure.functions), x0, np.zeros)
    loop = tile.Loop(structure, scheme, constants, start)

    joined = 1 if restarts is None else 2
    counts = substeps // joined * simulation.multiples
    ends, found = counts.cumsum(), np.repeat(x0[:, None], len(counts), axis=1)
    for length, index, gap, steps in _tiles(simulation, counts, joined, seed):
        # They are given even if all are NaN, so that one program serves both cases.
        starts = np.full((_STEPS_IN_TILE, *x0.shape[::-1]), np.nan)
        if restarts is not None:
            is_first = index == (ends - counts)[gap]
            starts[is_first] = restarts[:, gap[is_first]].transpose(1, 2, 0)
        steps = steps._replace(B=sign * steps.B, I=sign * steps.I)
        states = loop.advance(step.Inputs(length, steps, starts, ramps_from(inputs, times[gap])))
        is_last = index == ends[gap] - 1
        for entry, part in tile.entries(states["x"]):
            found[:, gap[is_last], *entry] = part[is_last].swapaxes(0, 1)
    found[ends > np.asarray(loop.carry.survived)[:, None]] = np.nan
    return found


def with_formulas(
    model: SDE, inputs: Inputs, formulas: tuple[Formula, ...], x: Paths, t: np.ndarray
) -> np.ndarray:
    """Return the paths, with the value of each formula as one more coordinate."""
    if not (formulas and t.size):
        return np.concatenate([x, np.zeros((*x.shape[:2], len(formulas)))], axis=-1)
    program = functools.partial(compiled(_evaluate, formulas), model.params)
    points, times = x.reshape(-1, x.shape[-1]), np.tile(t, len(x))
    values = in_batches(program, points, times, values_at(inputs, times), size=_BATCH)
    return np.concatenate([x, np.stack(values, -1).reshape(*x.shape[:2], -1)], axis=-1)


def _error(simulation: Simulation, substeps: int) -> float:
    """Measure the error of half as many steps over one gap, as a share of that gap's noise."""
    fine = simulate(simulation, substeps, [0])
    before = np.concatenate([simulation.x0[:, None], fine[:, :-1]], axis=1)
    coarse, mirrored = (
        simulate(simulation, substeps, [0], restarts=before, sign=sign) for sign in (1, -1)
    )
    with np.errstate(all="ignore"):
        error, noise, move = (np.abs(x - fine).mean(axis=1) for x in (coarse, mirrored, before))
        # A coordinate that no noise reaches is judged by its own movement, or else its rounding.
        rounding = _ROUNDING * np.abs(fine).mean(axis=1)
        ratios = error / (noise / 2 + _SHARE_OF_MOVEMENT * move + rounding + 1e-300)
    return np.median(np.nan_to_num(ratios, nan=_ERROR_IF_LOST, posinf=_ERROR_IF_LOST), axis=0).max()


def _tiles(
    simulation: Simulation, counts: np.ndarray, joined: int, seed: Sequence[int]
) -> Iterator[tuple[int, np.ndarray, np.ndarray, Step]]:
    """Cut the gaps into `counts` steps, and those into tiles.

    For each tile, yield how many steps are not padding, each step's index and gap, and the steps.
    The noise is drawn on steps `joined` times as short, and then merged.
    """
    times, rng = simulation.times, np.random.default_rng(seed)
    ends, lengths = counts.cumsum(), np.diff(times) / counts.clip(min=1)
    for span in slices(0, counts.sum(), _STEPS_IN_TILE):
        length, index = span.stop - span.start, span.start + np.arange(_STEPS_IN_TILE)
        gap = np.searchsorted(ends, index, side="right").clip(max=len(ends) - 1)
        h, white = lengths[gap], np.zeros((len(index) * joined, 2, PATHS, simulation.model.noises))
        rng.standard_normal(out=white[: length * joined])
        scaled = white * np.sqrt(np.outer(h.repeat(joined) / joined, [1, 0.5]))[..., None, None]
        noise = merge(Parabolas(*scaled.transpose(1, 2, 0, 3)), joined)
        B, I = (each.transpose(1, 2, 0) for each in noise)
        t = times[gap] + h * (index - (ends - counts)[gap])
        yield length, index, gap, Step(t, t + h, h, B, I, None)


def _evaluate(formulas: tuple[Formula, ...], params: Params, *points: Any) -> list[Array]:
    def at(x: Array, t: Array, inputs: dict[str, Array]) -> list[Array]:
        return [formula(x, t, replaced(params, inputs)) for formula in formulas]

    return jax.vmap(at)(*points)
