"""This module measures how the time grows with the paths, the steps and the dimension."""

import functools
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

import pnsde_core as pn
from benchmarks.timing import Clock, median_seconds, seconds
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, label

SOLVERS = [pn.Solver("mixture", name) for name in LINEARISATIONS]

_DIMENSIONS = 1, 3, 4, 5, 6, 10, 20


def paths_and_steps() -> pd.DataFrame:
    """Measure how much longer the mixture filter takes for ten times the paths, or the steps."""
    model, rows = pn.load_model("fitzhugh-nagumo"), []
    sizes = {"base": (256, 4096), "10× paths": (256, 40_960), "10× steps": (2560, 4096)}
    for solver in SOLVERS:
        calls = {name: functools.partial(pn.solve, model, solver, *n) for name, n in sizes.items()}
        times = median_seconds(calls)
        base = times.pop("base")
        ratios = {name: each / base for name, each in times.items()}
        rows.append({"solver": label(solver), "base (ms)": 1e3 * base, **ratios})
    return pd.DataFrame(rows)


def dimension() -> pd.DataFrame:
    """Time the mixture filter on rings of growing dimension, in processor time."""
    calls = {
        (d, LINEARISATIONS[solver.linearisation]): functools.partial(_long_run, solver, ring(d))
        for d in _DIMENSIONS
        for solver in SOLVERS
    }
    return _time_per_step(calls, time.process_time)


def ring(d: int, noise: str = "") -> pn.SDE:
    """Return a ring of d coupled coordinates with cubic drifts, each with a noise of its own.

    `noise` is a factor of each noise, in which `{neighbour}` stands for the next coordinate.
    """
    line = f"dx{{i}} = ({{neighbour}} - x{{i}}^3) dt + 0.3 {noise} dW{{i}}; x{{i}}(0) = {{start}}"
    lines = (line.format(i=i, neighbour=f"x{(i + 1) % d}", start=i / d) for i in range(d))
    return pn.parse_model("\n".join(lines))


def conditional_dimension() -> pd.DataFrame:
    """Time the conditional solver on rings of growing dimension, in processor time."""
    return on_rings(_DIMENSIONS, functools.partial(_long_run, CONDITIONAL), time.process_time)


def on_rings(
    sizes: Sequence[int], solve: Callable[[pn.SDE], pn.Solution], clock: Clock = time.perf_counter
) -> pd.DataFrame:
    """Time `solve` on rings of these sizes, with additive noise and with state noise."""
    calls = {
        (d, kind): functools.partial(solve, ring(d, noise))
        for d in sizes
        for kind, noise in (("additive", ""), ("state", "sqrt(1 + {neighbour}^2)"))
    }
    return _time_per_step(calls, clock)


def _long_run(solver: pn.Solver, model: pn.SDE) -> pn.Solution:
    """Solve on so many paths and steps that a run's fixed costs do not count."""
    d = model.dimension
    steps, paths = (256, 4096) if d <= 5 else (128, 512) if d <= 10 else (64, 256)
    return pn.solve(model, solver, steps, paths)


def _time_per_step(
    calls: Mapping[tuple[int, str], Callable[[], pn.Solution]], clock: Clock
) -> pd.DataFrame:
    """Tabulate the time for each path and step, and for compiling, by dimension and by name."""
    first = {key: seconds(call, clock) for key, call in calls.items()}
    rows: dict[int, dict[str, float]] = {}
    for (d, name), warm in median_seconds(calls, rounds=3, clock=clock).items():
        steps, compiling = calls[d, name]().steps_taken.sum(), first[d, name] - warm
        row = rows.setdefault(d, {"d": float(d)})
        row |= {f"{name} ns": 1e9 * warm / steps, f"{name} compile s": compiling}
    return pd.DataFrame(rows.values())


def first_solve() -> pd.DataFrame:
    """Time the conditional solver on each built-in model, in a process with nothing compiled."""
    script = (
        "import sys, time, pnsde_core as pn; started = time.perf_counter(); "
        "pn.solve(pn.load_model(sys.argv[1]), pn.Solver('conditional'), 256, 100); "
        "print(time.perf_counter() - started)"
    )
    names = [name for name in BUILT_IN if name not in NEED_TOLERANCE]
    return in_new_processes(script, [name for name in names if not pn.load_model(name).events])


def in_new_processes(script: str, names: Sequence[str]) -> pd.DataFrame:
    """Run the script in a new process for each model, and tabulate the seconds that it prints."""
    times = [float(subprocess.check_output([sys.executable, "-c", script, n])) for n in names]
    return pd.DataFrame({"model": names, "seconds": times})
