"""This module times the same work on each release of JAX that a .venv* folder here holds.

Run as a script, it is the worker: for each line of input it solves the case with that index, if
there is one, and prints JAX's version.
"""

import contextlib
import functools
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import pandas as pd

import pnsde_core as pn
from benchmarks.timing import median_seconds, seconds
from pnsde_core.solvers.solver import CONDITIONAL

_ROOT = Path(__file__).parent.parent
_PATHS = 10_000


def _solving(name: str, solver: pn.Solver, steps: int) -> Callable[[], object]:
    return lambda: pn.solve(pn.load_model(name), solver, steps, _PATHS)


_CASES = {
    "FitzHugh–Nagumo, mixture EKF0": _solving("fitzhugh-nagumo", pn.Solver(), 256),
    "FitzHugh–Nagumo, mixture EKF1": _solving("fitzhugh-nagumo", pn.Solver("mixture", "ekf1"), 256),
    "FitzHugh–Nagumo, conditional": _solving("fitzhugh-nagumo", CONDITIONAL, 120),
    "Lotka–Volterra, conditional": _solving("lotka-volterra", CONDITIONAL, 56),
    "SIR, conditional": _solving("sir", CONDITIONAL, 128),
}


def across_releases() -> pd.DataFrame:
    """Time each case in one worker for each environment. The workers take turns."""
    with contextlib.ExitStack() as stack:
        workers = {}
        for python in sorted(_ROOT.glob(".venv*/bin/python")):
            command, pipe = [str(python), "-m", "benchmarks.releases"], subprocess.PIPE
            worker = stack.enter_context(
                subprocess.Popen(command, cwd=_ROOT, stdin=pipe, stdout=pipe, text=True)
            )
            workers[_ask(worker, "")] = worker
        rows = []
        for k, case in enumerate(_CASES):
            calls = {name: functools.partial(_ask, each, str(k)) for name, each in workers.items()}
            first = {f"{name} first s": seconds(call) for name, call in calls.items()}
            warm = {f"{name} ms": 1e3 * time for name, time in median_seconds(calls, 15).items()}
            rows.append({"case": case} | warm | first)
    return pd.DataFrame(rows)


def _ask(worker: subprocess.Popen[str], case: str) -> str:
    """Send a worker a case's index or an empty line, and return its reply, the JAX version."""
    assert worker.stdin and worker.stdout
    print(case, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline().strip()):
        raise RuntimeError(f"{worker.args!r} has stopped.")
    return answer


if __name__ == "__main__":
    for line in sys.stdin:
        if line.strip():
            list(_CASES.values())[int(line)]()
        print(jax.__version__, flush=True)
