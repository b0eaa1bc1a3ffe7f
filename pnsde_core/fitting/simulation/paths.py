"""Paths at uneven times, on steps that are chosen by the error that they make."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler import fusion
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.unrolled import entries_of
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics.divergence import GROWTH_LIMIT
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.scheme import Step
from pnsde_core.fitting.filtering import Gaussian, shares
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import CONDITIONAL, numbers_of, scheme_of

PATHS = 32
ROUGH = 0.2  # Past this error, the paths say little about the model.

_ACCURATE = 0.03
_TILE, _BATCH = 512, 4096

Paths = Float[np.ndarray, "paths times d"]


class Route(NamedTuple):
    model: SDE
    x0: Float[np.ndarray, "paths d"]
    times: np.ndarray  # The first is that of x0.


def drawn(state: Gaussian, rng: np.random.Generator) -> Float[np.ndarray, "paths d"]:
    return state.m + rng.standard_normal((PATHS, len(state.m))) @ root(state.P)


def root(P: np.ndarray) -> np.ndarray:
    """R with RᵀR = P, for a P that may be singular or badly scaled."""
    scale = np.sqrt(np.diag(P).clip(min=0))
    safe = np.where(scale > 0, scale, np.inf)
    variances, directions = np.linalg.eigh(P / safe / safe[:, None])
    return (directions * np.sqrt(variances.clip(min=0)) @ directions.T) * scale


def enough_substeps(routes: Sequence[Route], least: int, budget: int) -> tuple[int, float]:
    """Steps over a usual gap, and the error of half as many over one gap, as a share of its noise.

    Each gap is judged alone. Only the paths' law matters, and in chaos no steps would do for more.
    """
    model, substeps = routes[0].model, 2 * -(-least // 2)
    gaps = sum(_shares(route).sum() for route in routes)
    if not Structure.for_long_steps(model).unrolled:
        budget //= 8
    while True:
        error = np.max([_error(route, substeps) for route in routes if _shares(route).any()] or 0)
        if error <= _ACCURATE or 2 * substeps * gaps > max(budget, 4 * gaps):
            return substeps, float(error)
        substeps *= 2


def with_formulas(model: SDE, formulas: tuple[Formula, ...], x: Paths, t: np.ndarray) -> np.ndarray:
    """The outputs along these paths."""
    if not (formulas and t.size):
        return np.concatenate([x, np.zeros((*x.shape[:2], len(formulas)))], axis=-1)
    program, points = compiled(_evaluate, formulas), x.reshape(-1, x.shape[-1])
    values = in_batches(
        lambda x, t: program(model.params, x, t), points, np.tile(t, len(x)), _BATCH
    )
    return np.concatenate([x, np.stack(values, -1).reshape(*x.shape[:2], -1)], axis=-1)


def _shares(route: Route) -> np.ndarray:
    gaps = np.diff(route.times)
    return shares(gaps, gaps)


def _error(route: Route, substeps: int) -> float:
    fine = walk(route, substeps, [0])
    before = np.concatenate([route.x0[:, None], fine[:, :-1]], axis=1)
    coarse, mirrored = (walk(route, substeps, [0], before, sign) for sign in (1, -1))
    with np.errstate(all="ignore"):
        error, noise, move = (np.abs(x - fine).mean(axis=1) for x in (coarse, mirrored, before))
        # A coordinate that no noise reaches is held to its own movement.
        ratios = error / (noise / 2 + 1e-3 * move + 1e-12 * np.abs(fine).mean(axis=1) + 1e-300)
    return np.median(np.nan_to_num(ratios, nan=1e9, posinf=1e9), axis=0).max()


def walk(
    route: Route, substeps: int, seed: Sequence[int], restarts: Paths | None = None, sign: int = 1
) -> Paths:
    """At all times but the first, by the conditional solver's mean. A lost path is NaN.

    With `restarts`, each gap starts from those, on the same noise, with half as many steps.
    """
    model, x, _ = route
    joined = 1 if restarts is None else 2
    counts = substeps // joined * _shares(route)
    ends = counts.cumsum()
    scheme = scheme_of(model, CONDITIONAL.algorithm)
    program = compiled(_tile, Structure.for_long_steps(model), scheme)
    found = np.repeat(x[:, None], len(counts), axis=1)
    for steps, gap, t, h, (B, I) in _tiles(route, counts, joined, np.random.default_rng(seed)):
        anew = np.full((_TILE, *x.shape), np.nan)
        if restarts is not None:
            is_first = steps == (ends - counts)[gap]
            anew[is_first] = restarts[:, gap[is_first]].swapaxes(0, 1)
        count = min(_TILE, ends[-1] - steps[0])
        states = np.asarray(program(model.params, x, t, h, sign * B, sign * I, anew, count))
        x, is_last = states[count - 1], steps == ends[gap] - 1
        found[:, gap[is_last]] = states[is_last].swapaxes(0, 1)
    bound = GROWTH_LIMIT * max(1, np.nan_to_num(np.abs(route.x0)).max())
    return np.where((np.abs(found) < bound).all(axis=-1, keepdims=True), found, np.nan)


def _tiles(
    route: Route, counts: np.ndarray, joined: int, rng: np.random.Generator
) -> Iterator[tuple[Any, ...]]:
    """The numbers of a tile's steps, their gaps, their times and lengths, and their noise."""
    ends, lengths = counts.cumsum(), np.diff(route.times) / counts.clip(min=1)
    for first in range(0, counts.sum(), _TILE):
        steps = first + np.arange(_TILE)
        gap = np.searchsorted(ends, steps, side="right").clip(max=len(ends) - 1)
        h, count = lengths[gap], min(_TILE, ends[-1] - first)
        white = np.zeros((_TILE * joined, 2, PATHS, route.model.noises))
        rng.standard_normal(out=white[: count * joined])
        scaled = white * np.sqrt(np.outer(h.repeat(joined) / joined, [1, 0.5]))[..., None, None]
        noise = merge(Parabolas(*scaled.transpose(1, 2, 0, 3)), joined)
        t = route.times[gap] + h * (steps - (ends - counts)[gap])
        yield steps, gap, t, h, [part.swapaxes(0, 1) for part in noise]


def _tile(
    structure: Structure,
    scheme: Any,
    params: Params,
    x: Array,
    t: Array,
    h: Array,
    B: Array,
    I: Array,
    anew: Array,
    count: Array,
) -> Array:
    def advance(params: Params, t: Array, h: Array, x: Any, B: Any, I: Any) -> Any:
        state, step = {"x": x, "fallbacks": 0.0}, Step(t, t + h, h, B, I, None)
        numbers = numbers_of(CONDITIONAL, 0)
        return scheme.advance(Dynamics(structure, params), numbers, state, step)["x"]

    once = fusion.without_repeats(advance)
    across = jax.vmap(once, (None, None, None, 0, 0, 0))
    if structure.unrolled:
        across, params = fusion.in_one_loop(once), entries_of(params)

    def step(k: Array, loop: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = jnp.where(jnp.isnan(anew[k]), loop[0], anew[k]), B[k], I[k]
        x = jax.vmap(linalg.dense)(across(params, t[k], h[k], *map(jax.vmap(structure.lift), rows)))
        return x, loop[1].at[k].set(x)

    return jax.lax.fori_loop(0, count, step, (x, jnp.zeros_like(anew)))[1]


def _evaluate(formulas: tuple[Formula, ...], params: Params, x: Array, t: Array) -> list[Array]:
    return [jax.vmap(formula, (0, 0, None))(x, t, params) for formula in formulas]
