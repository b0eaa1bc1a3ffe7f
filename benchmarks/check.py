"""This module times the model check, and tests whether its advice holds on fresh paths."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.analysis.events.astride import astride, counts_of
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.solvers.solution import adaptive_record_of, record_of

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
        rows.append({"model": name, **times, **advice, **fresh_errors(model, report)})
    return pd.DataFrame(rows)


def fresh_errors(model: pn.SDE, report: pn.Report, paths: int = 256) -> dict[str, float]:
    """Return the error of the advised solver on paths that the check has not seen.

    It is measured as the check does, against a run with far more steps: the largest
    root-mean-square error, as a share of its coordinate's standard deviation. It is also given
    without the times at which one of the two runs has fired an event and the other has not yet.
    """
    assert report.solver and report.steps
    solution = pn.solve(model, report.solver, report.steps, paths=paths, seed=1)
    with warnings.catch_warnings(action="ignore"):
        if tolerance := report.solver.tolerance:
            tighter = pn.Solver("conditional", tolerance=tolerance / 30, max_steps=2**20)
            reference = pn.solve(model, tighter, report.steps, paths=paths, seed=1)
            truth = reference.mean
        else:
            truth = pn.reference(model, solution.brownian(64 * report.steps))[:, ::64]
    squares = ((solution.mean - truth) / truth.std(axis=(0, 1))) ** 2
    errors = {"error": np.sqrt(squares.mean(axis=0).max())}
    if model.events and (finer := adaptive_record_of(reference)):
        apart = astride(record_of(solution).states, truth, counts_of(finer))
        others = np.sqrt(squares.mean(axis=0, where=~apart[..., None]).max())
        errors |= {"times astride": apart.sum(), "error elsewhere": others}
    return errors
