"""This module measures how the time grows with the paths, the steps and the dimension."""

import functools
import subprocess
import sys
from collections.abc import Callable, Sequence

import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds, seconds
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, label

SOLVERS = [pn.Solver("mixture", name) for name in LINEARISATIONS]


def paths_and_steps() -> pd.DataFrame:
    """Measure how much longer the mixture filter takes for ten times the paths, or the steps."""
    model, rows = pn.load_model("fitzhugh-nagumo"), []
    sizes = {"base": (256, 4096), "10× paths": (256, 40_960), "10× steps": (2560, 4096)}
    for solver in SOLVERS:
        calls = {name: functools.partial(pn.solve, model, solver, *n) for name, n in sizes.items()}
        times = median_seconds(calls)
        base = times.pop("base")
        ratios = {name: time / base for name, time in times.items()}
        rows.append({"solver": label(solver), "base (ms)": 1e3 * base, **ratios})
    return pd.DataFrame(rows)


def dimension() -> pd.DataFrame:
    """Time the mixture filter's steps and its compilation, on rings of growing dimension."""
    rows, steps, paths = [], 64, 1024
    for d in (1, 2, 3, 4, 5, 10, 20):
        model, row = ring(d), {"d": float(d)}
        for solver in SOLVERS:
            call = functools.partial(pn.solve, model, solver, steps, paths)
            first, warm = seconds(call), median_seconds({"": call}, rounds=3)[""]
            name = LINEARISATIONS[solver.linearisation]
            row |= {f"{name} ns": 1e9 * warm / (steps * paths), f"{name} compile s": first - warm}
        rows.append(row)
    return pd.DataFrame(rows)


def ring(d: int, noise: str = "") -> pn.SDE:
    """Return a ring of d coupled coordinates with cubic drifts, each with a noise of its own.

    `noise` is a factor of each noise, in which `{neighbour}` stands for the next coordinate.
    """
    line = f"dx{{i}} = ({{neighbour}} - x{{i}}^3) dt + 0.3 {noise} dW{{i}}; x{{i}}(0) = {{start}}"
    lines = (line.format(i=i, neighbour=f"x{(i + 1) % d}", start=i / d) for i in range(d))
    return pn.parse_model("\n".join(lines))


def conditional_dimension() -> pd.DataFrame:
    """Time the conditional solver on equal steps, on rings of growing dimension."""

    def solve(model: pn.SDE) -> pn.Solution:
        return pn.solve(model, CONDITIONAL, 64, 4096 if model.dimension < 5 else 256)

    return on_rings((1, 3, 4, 5, 10, 20), solve)


def on_rings(sizes: Sequence[int], solve: Callable[[pn.SDE], pn.Solution]) -> pd.DataFrame:
    """Time `solve` on rings of these sizes, with additive noise and with state noise.

    The table has the time for each path and step, and the time for compiling.
    """
    rows = []
    for d in sizes:
        row = {"d = m": float(d)}
        for kind, model in (("additive", ring(d)), ("state", ring(d, "sqrt(1 + {neighbour}^2)"))):
            call = functools.partial(solve, model)
            first, warm = seconds(call), median_seconds({"": call}, rounds=3)[""]
            steps = call().steps_taken.sum()
            row |= {f"{kind} ns": 1e9 * warm / steps, f"{kind} compile s": first - warm}
        rows.append(row)
    return pd.DataFrame(rows)


def first_solve() -> pd.DataFrame:
    """Time the conditional solver on each built-in model, in a process with nothing compiled."""
    script = (
        "import sys, time, pnsde_core as pn; started = time.perf_counter(); "
        "pn.solve(pn.load_model(sys.argv[1]), pn.Solver('conditional'), 256, 100); "
        "print(time.perf_counter() - started)"
    )
    return in_new_processes(script, [name for name in BUILT_IN if name not in NEED_TOLERANCE])


def in_new_processes(script: str, names: Sequence[str]) -> pd.DataFrame:
    """Run the script in a new process for each model, and tabulate the seconds that it prints."""
    times = [float(subprocess.check_output([sys.executable, "-c", script, n])) for n in names]
    return pd.DataFrame({"model": names, "seconds": times})
