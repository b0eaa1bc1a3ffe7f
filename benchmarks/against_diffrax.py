"""This module compares pnsde with diffrax on equal steps, by default on FitzHugh–Nagumo."""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds, seconds
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, label
from pnsde_core.solvers.table import FILTERS
from tests.witness import GivenNoise, diffeqsolve, on_our_paths

MODEL = pn.load_model("fitzhugh-nagumo")
PATHS, STEPS = 10_000, 256

_SMOOTH = pn.Solver(order=3)
_COMMON_GRID = 256 * 105  # It has many divisors, so it coarsens to many numbers of steps.
_FEWER_PATHS = 2000  # For gradients, which store every step.
_CONTESTS = (
    ("fitzhugh-nagumo", CONDITIONAL, diffrax.ShARK()),
    ("fitzhugh-nagumo", _SMOOTH, diffrax.ShARK()),
    ("lotka-volterra", CONDITIONAL, diffrax.SlowRK()),
)


def speed() -> pd.DataFrame:
    """Time each of our solvers and diffrax's ShARK, on the same numbers of paths and steps."""
    solvers = [pn.Solver(algorithm, name) for algorithm in FILTERS for name in LINEARISATIONS]
    solvers += [_SMOOTH, pn.Solver("mixture", "ekf1", order=3), CONDITIONAL]
    calls = {"diffrax ShARK": _diffrax_run(STEPS)}
    calls |= {label(solver): _our_run(solver, STEPS) for solver in solvers}
    times = median_seconds(calls, rounds=15)
    return pd.DataFrame(
        {
            "solver": name,
            "ns per path and step": 1e9 * time / (PATHS * STEPS),
            "speed against ShARK": times["diffrax ShARK"] / time,
        }
        for name, time in times.items()
    )


def error_against_time() -> pd.DataFrame:
    """Tabulate each solver's strong error and its time, at three numbers of steps.

    ShARK's time is diffrax's. Its error is that of our own ShARK, which `witness` shows to be the
    same scheme.
    """
    steps = [16, 64, 256]
    solvers = [pn.Solver(), pn.Solver(variant="drift_only"), _SMOOTH, CONDITIONAL]
    errors = pn.convergence(MODEL, ["shark", *solvers], steps, PATHS).errors
    table = errors.loc[errors["measure"] == "strong global", ["solver", "steps", "error"]]
    calls = {("ShARK", n): _diffrax_run(n) for n in steps}
    calls |= {(label(solver), n): _our_run(solver, n) for solver in solvers for n in steps}
    times = median_seconds(calls)
    return table.assign(ms=[1e3 * times[row.solver, row.steps] for row in table.itertuples()])


def at_equal_accuracy() -> pd.DataFrame:
    """Time our best solvers at the fewest steps that match diffrax's error at the end."""
    rows = []
    for name, solver, rival in _CONTESTS:
        model = pn.load_model(name)
        theirs, steps, ours = _matching(model, solver, rival)
        calls = {
            "theirs": _diffrax_run(STEPS, model, rival),
            "ours": _our_run(solver, steps, model),
        }
        times = median_seconds(calls, rounds=15)
        rows.append(
            {"model": name, "rival": type(rival).__name__, "its error": theirs}
            | {"solver": label(solver), "our steps": steps}
            | {"our error": ours, "its ms": 1e3 * times["theirs"], "our ms": 1e3 * times["ours"]}
            | {"speed": times["theirs"] / times["ours"]}
        )
    return pd.DataFrame(rows)


def under_transforms() -> pd.DataFrame:
    """Time the plain back end under `jit`, and its gradient, at diffrax's accuracy.

    The value is the mean of the final state, and the gradient is by all the parameters. diffrax
    gets the fastest of its settings.
    """
    rows = []
    for name, solver, rival in _CONTESTS:
        model = pn.load_model(name)
        _, steps, _ = _matching(model, solver, rival)

        def ours(
            params: Any, key: Any, model: Any = model, solver: Any = solver, steps: int = steps
        ) -> Any:
            solution = pn.solve(model.with_params(**params), solver, steps, _FEWER_PATHS, key)
            return solution.mean[:, -1].mean()

        unsafe, drawn = (
            functools.partial(_diffrax_mean, model, rival, way) for way in (False, True)
        )
        programs: dict[tuple[str, str], Any] = {
            ("value", "ours"): ours,
            ("value", "unsafe"): unsafe,
            ("value", "drawn"): drawn,
            ("gradient", "ours"): jax.grad(ours),
            ("gradient", "unsafe"): jax.jacfwd(unsafe),
            ("gradient", "drawn"): jax.grad(drawn),
        }
        calls = {key: _waiting(each, model.params) for key, each in programs.items()}
        first, times = {key: seconds(call) for key, call in calls.items()}, median_seconds(calls)
        for kind in ("value", "gradient"):
            best = min(times[kind, "unsafe"], times[kind, "drawn"])
            rows.append(
                {"model": name, "solver": label(solver), "steps": steps, "of": kind}
                | {"first s": first[kind, "ours"], "its ms": 1e3 * best}
                | {"our ms": 1e3 * times[kind, "ours"], "speed": best / times[kind, "ours"]}
            )
    return pd.DataFrame(rows)


def witness() -> pd.DataFrame:
    """Check our reference against diffrax's order 1.5 solvers, on shared increments and areas."""
    rows = []
    for name in ("fitzhugh-nagumo", "lorenz", "seasonal"):
        model = pn.load_model(name)
        brownian = pn.sample_brownian(model, 4096, paths=64)
        ours = pn.reference(model, brownian)
        row: dict[str, object] = {"model": name}
        for solver, allowed in ((diffrax.ShARK(), 1e-6), (diffrax.SRA1(), 1e-3)):
            theirs = on_our_paths(model, solver, brownian)
            gap = np.abs(theirs - ours).mean() / ours.std()
            if not gap < allowed:
                raise AssertionError(f"On {name}, {type(solver).__name__} is off by {gap:g}.")
            row[f"relative gap to {type(solver).__name__}"] = gap
        rows.append(row)
    return pd.DataFrame(rows)


def _matching(model: pn.SDE, solver: pn.Solver, rival: Any) -> tuple[float, int, float]:
    """Return diffrax's error on `STEPS` steps, our fewest steps that match it, and our error."""
    fine = pn.sample_brownian(model, _COMMON_GRID, 1000)
    truth = pn.reference(model, fine, "conditional")[:, -1]

    def error(paths: np.ndarray) -> float:
        return float(np.linalg.norm(paths[:, -1] - truth, axis=1).mean())

    theirs = error(on_our_paths(model, rival, fine.coarsen(_COMMON_GRID // STEPS)))
    for steps in (n for n in range(32, 1024) if _COMMON_GRID % n == 0):
        brownian = fine.coarsen(_COMMON_GRID // steps)
        if (ours := error(pn.solve(model, solver, brownian=brownian).mean)) <= theirs:
            break
    return theirs, steps, ours


def _diffrax_mean(model: pn.SDE, solver: Any, is_drawn: bool, params: Any, key: Any) -> Any:
    """Return the mean of the final state by diffrax, which saves nothing else.

    Noise that `is_drawn` beforehand allows reverse mode, here with every step stored.
    """
    model, h = model.with_params(**params), (model.t1 - model.t0) / STEPS

    def one_path(key: jax.Array) -> jax.Array:
        area, adjoint = diffrax.SpaceTimeLevyArea, None
        noise = diffrax.UnsafeBrownianPath((model.noises,), key, levy_area=area)
        if is_drawn:
            W, H = h**0.5 * jax.random.normal(key, (2, STEPS, model.noises))
            noise = GivenNoise(W, H / 12**0.5, model.t0, model.t1)
            adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=STEPS)
        return diffeqsolve(model, solver, noise, STEPS, adjoint, every_step=False)

    return jax.vmap(one_path)(jax.random.split(key, _FEWER_PATHS)).mean()


def _waiting(function: Callable[..., Any], params: Any) -> Callable[[], object]:
    """Return a call of the function under `jit`, which waits for the result."""
    program = jax.jit(function)
    return lambda: jax.block_until_ready(program(params, jax.random.key(0)))


def _diffrax_run(steps: int, model: pn.SDE = MODEL, solver: Any = None) -> Callable[[], object]:
    """Return a function that solves all the paths with diffrax, on fresh noise, for timing."""

    def one_path(key: jax.Array) -> jax.Array:
        noise = diffrax.UnsafeBrownianPath(
            (model.noises,), key, levy_area=diffrax.SpaceTimeLevyArea
        )
        return diffeqsolve(model, solver or diffrax.ShARK(), noise, steps)

    run, keys = jax.jit(jax.vmap(one_path)), jax.random.split(jax.random.key(0), PATHS)
    return lambda: run(keys).block_until_ready()


def _our_run(solver: pn.Solver, steps: int, model: pn.SDE = MODEL) -> Callable[[], object]:
    """Return a function that solves all the paths, for timing. Above order 1 it fits η too."""
    finish: Callable[[pn.Solution], object] = pn.calibrate if solver.order > 1 else id
    return lambda: finish(pn.solve(model, solver, steps, PATHS))
