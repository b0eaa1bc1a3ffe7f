"""This module times the model check, and tests whether its advice holds on fresh paths."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.models.catalogue import BUILT_IN

_TIMING_SCRIPT = """
import json, sys, pnsde_core as pn
from benchmarks.timing import seconds
model = pn.load_model(sys.argv[1])
print(json.dumps([seconds(lambda: pn.check(model)) for _ in range(2)]))
"""


def check_times() -> pd.DataFrame:
    """Time the check of each built-in model, and measure the error of the solver it advises.

    Each is timed twice in a new process, which starts with nothing compiled.
    """
    rows = []
    for name in BUILT_IN:
        output = subprocess.check_output([sys.executable, "-c", _TIMING_SCRIPT, name])
        first, again = json.loads(output)
        model = pn.load_model(name)
        report = pn.check(model)
        advice = {"tolerance": report.solver and report.solver.tolerance, "steps": report.steps}
        times = {"first (s)": first, "again (s)": again}
        rows.append({"model": name, **times, **advice, "error": fresh_error(model, report)})
    return pd.DataFrame(rows)


def fresh_error(model: pn.SDE, report: pn.Report, paths: int = 256) -> float:
    """Return the error of the advised solver on paths that the check has not seen.

    It is measured as the check does, against a run with far more steps: the largest
    root-mean-square error, as a share of its coordinate's standard deviation.
    """
    assert report.solver and report.steps
    solution = pn.solve(model, report.solver, report.steps, paths=paths, seed=1)
    with warnings.catch_warnings(action="ignore"):
        if tolerance := report.solver.tolerance:
            tighter = pn.Solver("conditional", tolerance=tolerance / 30, max_steps=2**20)
            truth = pn.solve(model, tighter, report.steps, paths=paths, seed=1).mean
        else:
            truth = pn.reference(model, solution.brownian(64 * report.steps))[:, ::64]
    errors = np.sqrt(((solution.mean - truth) ** 2).mean(axis=0))
    return float((errors / truth.std(axis=(0, 1))).max())
