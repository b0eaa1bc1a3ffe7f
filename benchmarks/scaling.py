"""How the mixture filter's time grows with the paths, the steps and the dimension."""

import functools

import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds, seconds
from pnsde_core.solvers.solver import LINEARISATIONS, label

SOLVERS = [pn.Solver("mixture", name) for name in LINEARISATIONS]


def paths_and_steps() -> pd.DataFrame:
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


def ring(d: int) -> pn.SDE:
    """Double wells in a ring, each with a noise of its own."""
    lines = (
        f"dx{i} = (x{(i + 1) % d} - x{i}^3) dt + 0.3 dW{i}\nx{i}(0) = {i / d}" for i in range(d)
    )
    return pn.parse_model("\n".join(lines))
