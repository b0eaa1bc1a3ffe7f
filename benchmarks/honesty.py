"""This module tests on random models that a tolerance either holds, or warns that it does not.

The judge shares no code with the solvers. It replaces the Brownian path by very many parabolas, and
follows the resulting ODE with the classical Runge–Kutta method, in Stratonovich's form.
"""

import functools
import multiprocessing
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.random_models import random_model
from pnsde_core.solvers.solution import adaptive_record_of
from pnsde_core.solvers.solver import tolerance_of

MODELS, PATHS = 300, 16
ALLOWED = 3  # A run misses if its error is more than this many tolerances.

# These are empirical. Stricter values make the verdict surer, and take longer or judge fewer runs.
_GRIDS = 2**15, 2**17, 2**20  # The judge's numbers of steps, which it tries in turn.
_ENOUGH_JUDGED = 0.9  # It may stop at a grid that can judge more than this share of the points.
_LEAST_JUDGED = 0.5  # A run holds only if at least this share of its points could be judged.

_CHUNK = 64  # The steps in one compiled call.


def random_models() -> pd.DataFrame:
    """Count the verdicts on all the random models, and print those runs that do not hold."""
    with multiprocessing.get_context("spawn").Pool() as pool:
        rows = pd.DataFrame(pool.imap(outcome, range(MODELS), chunksize=3))
    print(rows[rows["verdict"] != "holds"].drop(columns="warning").to_string(index=False))
    groups = {"all": rows, "smooth, not chaotic": rows[rows["smooth"]]}
    return pd.DataFrame(
        {"models": name, "count": len(group)}
        | {
            each: (group["verdict"] == each).sum()
            for each in ("holds", "warns", "misses", "unjudged")
        }
        | {"audit's alarms": group["alarm"].sum(), "worst that holds": _worst(group)}
        for name, group in groups.items()
    )


def _worst(rows: pd.DataFrame) -> float:
    """Return the largest error, in tolerances, among the runs that hold."""
    return float(rows.loc[rows["verdict"] == "holds", "error"].max())


def outcome(seed: int, paths: int = PATHS) -> dict[str, Any]:
    """Solve one random model, and return its row with a verdict.

    That is "warns" if the solver warned. Otherwise it is "holds", "misses", or "unjudged" if the
    judge was too unsure.
    """
    drawn, began = random_model(seed), time.perf_counter()
    model, solver = pn.parse_model(drawn.text), pn.Solver("conditional", tolerance=drawn.tolerance)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = pn.solve(model, solver, None, paths, seed, progress=lambda _: None, throw=False)
    record = adaptive_record_of(solution)
    row = {
        "seed": seed,
        "model": ", ".join(drawn.parts),
        "smooth": drawn.is_smooth,
        "tolerance": drawn.tolerance,
        "steps": round(solution.steps_taken.sum(axis=1).mean()),
        "seconds": time.perf_counter() - began,
        "alarm": bool(record and record.audit.alarmed),
        "warning": " ".join(str(each.message) for each in caught),
    }
    if caught:
        return row | {"verdict": "warns"}
    error, judged = largest_error(solution, is_positive=drawn.is_positive)
    verdict = "misses" if error > ALLOWED else "holds" if judged >= _LEAST_JUDGED else "unjudged"
    return row | {"error": error, "judged": judged, "verdict": verdict}


def largest_error(solution: pn.Solution, *, is_positive: bool = False) -> tuple[float, float]:
    """Return the largest error in tolerances, and the share of the points that could be judged.

    A path is judged for as long as the judge's solutions on coarser grids agree with its finest one
    within a tolerance.
    """
    tolerance, reported = tolerance_of(solution.solver) or 1, len(solution.t) - 1
    for steps in _GRIDS:
        fine = solution.brownian(steps)
        rougher = [fine.coarsen(2), fine.coarsen(4)]
        # Where chance decides at a wall, one scheme can make the same error on all three grids.
        # So the last round also asks a path without bends to agree.
        if steps == _GRIDS[-1]:
            rougher.append(pn.Brownian(fine.B, 0 * fine.I))
        (truth, ranges), *others = (
            plain_solution(solution.model, each, reported, is_positive) for each in (fine, *rougher)
        )
        error, *gaps = (
            (np.abs(x - truth) / ranges[:, None]).max(axis=2) / tolerance
            for x in (solution.mean, *(paths for paths, _ in others))
        )
        is_judged = np.logical_and.accumulate(np.max(gaps, axis=0) < 1, axis=1)
        if is_judged.mean() > _ENOUGH_JUDGED and error.max() < ALLOWED / 2:
            break
    return float(error[is_judged].max()), float(is_judged.mean())


def plain_solution(
    model: pn.SDE, brownian: pn.Brownian, reported: int, is_positive: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Solve by the judge's method, and return the paths and each coordinate's range on each.

    The paths are given at the ends of `reported` equal steps.
    """
    advance = _stepper(model.drift, model.diffusion, model.calculus, is_positive)
    h, x = (model.t1 - model.t0) / brownian.steps, np.tile(model.x0, (brownian.paths, 1))
    state, kept = (x, x, x), [x]
    for k in range(0, brownian.steps, _CHUNK):
        noise = brownian.B[:, k : k + _CHUNK], brownian.I[:, k : k + _CHUNK]
        state = advance(state, model.t0 + k * h, noise, h, model.params)
        if (k + _CHUNK) % (brownian.steps // reported) == 0:
            kept.append(state[0])
    return np.stack(kept, axis=1), np.maximum(np.asarray(state[2] - state[1]), 1e-300)


@functools.lru_cache(maxsize=4)
def _stepper(
    drift: Any, diffusion: Any, calculus: str | None, is_positive: bool
) -> Callable[..., Any]:
    """Return a compiled function that takes `_CHUNK` Runge–Kutta steps on every path.

    Its state is x, with the lowest and the highest values so far.
    """

    def chunk(state: Any, t0: float, noise: Any, h: float, params: Any) -> Any:
        extra = () if params is None else (params,)

        def sigma(x: jax.Array, t: jax.Array) -> jax.Array:
            value = diffusion(x, t, *extra) if calculus else diffusion(t, *extra)
            return jnp.reshape(value, (len(x), -1))

        def field(x: jax.Array, t: jax.Array, dW: jax.Array) -> jax.Array:
            x = jnp.maximum(x, 1e-100) if is_positive else x
            slope = drift(x, t, *extra)
            if calculus == "ito":
                slope -= (jax.jacfwd(sigma)(x, t) * sigma(x, t).T).sum(axis=(1, 2)) / 2
            return h * slope + (sigma(x, t) * dW).sum(axis=1)

        def step(state: Any, inputs: Any) -> tuple[Any, None]:
            (x, low, high), (t, B, I) = state, inputs
            a = field(x, t, B - 6**0.5 * I)
            b = field(x + a / 2, t + h / 2, B)
            c = field(x + b / 2, t + h / 2, B)
            y = x + (a + 2 * b + 2 * c + field(x + c, t + h, B + 6**0.5 * I)) / 6
            if is_positive:  # With no inflow, a path that has reached 0 stays there.
                is_dead = (x[0] <= 0) & (drift(0 * x, t, *extra)[0] <= 0)
                y = y.at[0].set(jnp.where(is_dead, 0, jnp.maximum(y[0], 0)))
            return (y, jnp.minimum(low, y), jnp.maximum(high, y)), None

        return jax.lax.scan(step, state, (t0 + h * jnp.arange(_CHUNK), *noise))[0]

    return jax.jit(jax.vmap(chunk, in_axes=(0, None, 0, None, None)))
