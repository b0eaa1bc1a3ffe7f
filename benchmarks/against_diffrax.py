"""pnsde beside diffrax, on FitzHugh–Nagumo."""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds
from pnsde_core.solvers.solver import LINEARISATIONS, label
from pnsde_core.solvers.table import FILTERS

MODEL = pn.load_model("fitzhugh-nagumo")
PATHS, STEPS = 10_000, 256


def speed() -> pd.DataFrame:
    solvers = [pn.Solver(algorithm, name) for algorithm in FILTERS for name in LINEARISATIONS]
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
    """The errors of ShARK come from our own, which `witness` shows to be the same scheme."""
    steps, solvers = [16, 64, 256], [pn.Solver(), pn.Solver(variant="drift_only")]
    errors = pn.convergence(MODEL, ["shark", *solvers], steps, PATHS).errors
    table = errors.loc[errors["measure"] == "strong global", ["solver", "steps", "error"]]
    calls = {("ShARK", n): _diffrax_run(n) for n in steps}
    calls |= {(label(solver), n): _our_run(solver, n) for solver in solvers for n in steps}
    times = median_seconds(calls)
    return table.assign(ms=[1e3 * times[row.solver, row.steps] for row in table.itertuples()])


def witness() -> pd.DataFrame:
    """Our reference against diffrax's order 1.5 solvers, on shared increments and areas."""
    rows = []
    for name in ("fitzhugh-nagumo", "lorenz", "seasonal"):
        model = pn.load_model(name)
        brownian = pn.sample_brownian(model, 4096, paths=64)
        ours = pn.reference(model, brownian)
        row: dict[str, object] = {"model": name}
        for solver, allowed in ((diffrax.ShARK(), 1e-6), (diffrax.SRA1(), 1e-3)):
            solve = functools.partial(_on_given_noise, model, solver)
            theirs = jax.jit(jax.vmap(solve))(brownian.B, -brownian.I / np.sqrt(6))
            gap = np.abs(theirs - ours).mean() / ours.std()
            if not gap < allowed:
                raise AssertionError(f"On {name}, {type(solver).__name__} is off by {gap:g}.")
            row[f"relative gap to {type(solver).__name__}"] = gap
        rows.append(row)
    return pd.DataFrame(rows)


class _GivenNoise(diffrax.AbstractPath):
    W: jax.Array
    H: jax.Array
    t0: float
    t1: float

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        k = jnp.round((t0 - self.t0) / (self.t1 - self.t0) * len(self.W)).astype(int)
        return diffrax.SpaceTimeLevyArea(t1 - t0, self.W[k], self.H[k]) if use_levy else self.W[k]


def _on_given_noise(model: pn.SDE, solver: Any, W: jax.Array, H: jax.Array) -> jax.Array:
    return _diffeqsolve(model, solver, _GivenNoise(W, H, model.t0, model.t1), len(W))


def _diffeqsolve(model: pn.SDE, solver: Any, noise: Any, steps: int) -> jax.Array:
    terms = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, x, _: model.drift(x, t, model.params)),
        diffrax.ControlTerm(lambda t, x, _: model.diffusion(t, model.params), noise),
    )
    return diffrax.diffeqsolve(
        terms,
        solver,
        model.t0,
        model.t1,
        (model.t1 - model.t0) / steps,
        jnp.asarray(model.x0),
        saveat=diffrax.SaveAt(t0=True, steps=True),
        max_steps=steps,
        adjoint=diffrax.ForwardMode(),
    ).ys


def _diffrax_run(steps: int) -> Callable[[], object]:
    def one_path(key: jax.Array) -> jax.Array:
        noise = diffrax.UnsafeBrownianPath((1,), key, levy_area=diffrax.SpaceTimeLevyArea)
        return _diffeqsolve(MODEL, diffrax.ShARK(), noise, steps)

    run, keys = jax.jit(jax.vmap(one_path)), jax.random.split(jax.random.key(0), PATHS)
    return lambda: run(keys).block_until_ready()


def _our_run(solver: pn.Solver, steps: int) -> Callable[[], object]:
    return lambda: pn.solve(MODEL, solver, steps, PATHS)
