"""This module times our solver with a tolerance against diffrax's adaptive ones, at equal error."""

import functools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import diffrax
import jax
import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds
from benchmarks.tolerance import PATHS, end_error, errors_by_tolerance, solved
from tests.solvers.hard_models import FAST_WELL, SQUARE_ROOT
from tests.witness import terms

# These are the square-root process for diffrax, in Itô's form and in Stratonovich's. The noise is 0
# outside its domain, as ours is, and the converted drift is written so that it has no 0 · ∞ there.
_CLIPPED = "dx = (1 - x) dt + 1.5 sqrt(max(x, 0)) dW; x(0) = 1; t = 0 .. 4"
_CONVERTED = (
    "dx = (1 - x - 0.5625 (1 + sign(x))/2) dt + 1.5 sqrt(max(x, 0)) ∘ dW; x(0) = 1; t = 0 .. 4"
)
_TRUE_DEPTH = 14  # The reference reads diffrax's trees to this depth, that of the deepest rival.
_THREADS = 2  # diffrax gets as many cores as we use.


class Rival(NamedTuple):
    """A rival is one of diffrax's adaptive solvers, with its settings and the model's text."""

    name: str
    solver: Any
    text: str
    tolerance: float
    depth: int  # The depth of its Brownian tree, which also sets its shortest step.
    gains: tuple[float, float] = (0.1, 0.3)  # The P and I gains that its manual advises for SDEs.
    batch_size: int = PATHS // _THREADS  # The number of paths under one vmap.


# These were the fastest at their errors among ShARK, SRA1, SPaRK and step doubling on GeneralShARK,
# Heun and Milstein, with shallow and deep trees, two controllers and 1 to 128 paths under one vmap.
RIVALS = {
    FAST_WELL: [
        Rival("ShARK", diffrax.ShARK(), FAST_WELL, 1e-2, 10),
        Rival("ShARK", diffrax.ShARK(), FAST_WELL, 2e-3, 12),
    ],
    SQUARE_ROOT: [
        Rival("SPaRK", diffrax.SPaRK(), _CONVERTED, 1e-3, 14),
        Rival("SPaRK", diffrax.SPaRK(), _CONVERTED, 2e-4, 14),
        Rival("Milstein", diffrax.HalfSolver(diffrax.ItoMilstein()), _CLIPPED, 1e-3, 14),
    ],
}


def at_equal_error() -> pd.DataFrame:
    """Time each rival against the loosest of our tolerances that is at least as accurate.

    Each side's error is its mean distance at the end from a reference on its own Brownian paths.
    """
    rows = []
    for text, rivals in RIVALS.items():
        model = pn.parse_model(text)
        truth, our_errors = _truth_on_trees(model), errors_by_tolerance(model)
        for rival in rivals:
            run = _runner(rival)
            error = end_error(run()[0], truth)
            # Take the loosest of our tolerances that is at least as accurate.
            ours = our_errors[our_errors["error"] <= error].iloc[0]
            own = functools.partial(solved, model, ours["tolerance"], steps=1)
            times = median_seconds({"theirs": run, "ours": own}, rounds=5)
            rows.append(
                {
                    "model": model.reading.title,
                    "rival": rival.name,
                    "its error": error,
                    "its tries": run()[1].mean(),
                }
                | {
                    "its ms": 1e3 * times["theirs"],
                    "tolerance": ours["tolerance"],
                    "error": ours["error"],
                }
                | {
                    "steps": ours["steps"],
                    "ms": 1e3 * times["ours"],
                    "speed": times["theirs"] / times["ours"],
                }
            )
    return pd.DataFrame(rows)


def _keys() -> jax.Array:
    return jax.random.split(jax.random.key(0), PATHS)


def _tree(model: pn.SDE, depth: int, key: jax.Array) -> Any:
    shortest, area = (model.t1 - model.t0) / 2**depth, diffrax.SpaceTimeLevyArea
    return diffrax.VirtualBrownianTree(model.t0, model.t1, shortest, (model.noises,), key, area)


def _truth_on_trees(model: pn.SDE) -> np.ndarray:
    """Return the end of each path on diffrax's Brownian trees, solved to a tight tolerance."""
    t = np.linspace(model.t0, model.t1, 2**_TRUE_DEPTH + 1)

    @jax.jit
    def read(key: jax.Array) -> Any:
        evaluate = functools.partial(_tree(model, _TRUE_DEPTH, key).evaluate, use_levy=True)
        return jax.vmap(evaluate)(t[:-1], t[1:])

    def end(key: jax.Array) -> np.ndarray:
        steps = read(key)
        brownian = pn.Brownian(steps.W[None], -np.sqrt(6) * steps.H[None])
        solver = pn.Solver("conditional", tolerance=1e-4, max_steps=2**20)
        with warnings.catch_warnings(action="ignore"):  # A path that misses it is still close.
            return pn.solve(model, solver, 64, brownian=brownian).mean[0, -1]

    return np.array([end(key) for key in _keys()])


def _runner(rival: Rival) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """Return a function that runs the rival, and gives each path's end and its tried steps."""
    model = pn.parse_model(rival.text)
    controller = diffrax.PIDController(
        rtol=0,
        atol=rival.tolerance,
        pcoeff=rival.gains[0],
        icoeff=rival.gains[1],
        dtmin=(model.t1 - model.t0) / 2**rival.depth,
    )

    def one_path(key: jax.Array) -> Any:
        solution = diffrax.diffeqsolve(
            terms(model, _tree(model, rival.depth, key), as_written=True),
            rival.solver,
            model.t0,
            model.t1,
            (model.t1 - model.t0) / 256,
            jax.numpy.asarray(model.x0),
            stepsize_controller=controller,
            max_steps=2**20,
            adjoint=diffrax.RecursiveCheckpointAdjoint(1),
        )
        return solution.ys[0], solution.stats["num_steps"]

    program = jax.jit(lambda keys: jax.lax.map(one_path, keys, batch_size=rival.batch_size))
    keys_by_thread = list(_keys().reshape(_THREADS, -1))

    def run() -> tuple[np.ndarray, np.ndarray]:
        with ThreadPoolExecutor(_THREADS) as pool:
            ends, tries = zip(
                *pool.map(lambda keys: jax.device_get(program(keys)), keys_by_thread), strict=True
            )
        return np.concatenate(ends), np.concatenate(tries)

    return run
