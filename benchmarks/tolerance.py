"""This module measures the solver with a tolerance: its band, its steps and its time."""

import functools
import warnings

import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.scaling import in_new_processes, on_rings
from benchmarks.timing import median_seconds
from pnsde_core.analysis.reference.adaptive import tightened
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.solvers.solver import tolerance_of
from tests.solvers import hard_models as hard

PATHS, REPORTED = 256, 32

_TOLERANCES = 0.01 * 0.5 ** np.arange(0, 8.5, 0.5)


def solved(
    model: pn.SDE, tolerance: float, paths: int = PATHS, steps: int = REPORTED
) -> pn.Solution:
    """Solve the model to a tolerance, with no warnings and no progress bar."""
    solver = pn.Solver("conditional", tolerance=tolerance)
    with warnings.catch_warnings(action="ignore"):  # The tables say which paths fall short.
        return pn.solve(model, solver, steps, paths, progress=lambda share: None)


def end_error(ends: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean distance between the paths' ends and the true ones."""
    return float(np.linalg.norm(ends - truth, axis=1).mean())


def errors_by_tolerance(model: pn.SDE) -> pd.DataFrame:
    """Tabulate the error at the end and the steps, for tolerances from loose to tight.

    Only the end is reported, as in diffrax's runs.
    """
    solutions = [solved(model, tolerance, steps=1) for tolerance in _TOLERANCES]
    truth = tightened(solutions[-1]).states["x"][:, -1]
    return pd.DataFrame(
        {
            "tolerance": tolerance_of(each.solver),
            "error": end_error(each.mean[:, -1], truth),
            "steps": each.steps_taken.sum(axis=1).mean(),
        }
        for each in solutions
    )


def band_and_steps() -> pd.DataFrame:
    """Measure the steps, the band's coverage and the errors, on easy models and hard ones."""
    tight = [
        pn.load_model(name) for name in ("fitzhugh-nagumo", "lorenz", "lotka-volterra", "stiff")
    ]
    tight += map(pn.parse_model, (hard.FAST_WELL, hard.SQUARE_ROOT, hard.KINK))
    loose = [pn.load_model(name) for name in ("sir", "relaxation-oscillator", "oregonator")]
    loose += map(
        pn.parse_model, (hard.DUFFING, hard.SHORT_RATE, hard.SWITCH, hard.TIME_ABOVE, hard.WALL)
    )
    cases = [(model, tolerance) for model in tight for tolerance in (1e-2, 1e-4)]
    cases += [(model, tolerance) for model in loose for tolerance in (1e-2, 1e-3)]
    rows = []
    for model, tolerance in [*cases, (pn.parse_model(hard.FAST_CHASE), 1e-2)]:
        solution = solved(model, tolerance)
        reference = tightened(solution)
        truth = reference.states["x"]
        z, steps = pn.z_scores(solution, truth), solution.steps_taken.sum(axis=1)
        gaps = np.abs(solution.mean - truth).max(axis=1)
        errors = (gaps / reference.ranges).max(axis=1) / tolerance
        met = solution.horizon == model.t1
        rows.append(
            {
                "model": model.reading.title,
                "tolerance": tolerance,
                "steps": round(steps.mean()),
                "median": round(np.median(steps)),
            }
            | {"coverage": pn.coverage(z), "Z-ratio": pn.z_ratio(z), "in reach": met.mean()}
            | {"within": np.mean(errors[met] <= 1), "worst": errors[met].max()}
        )
    return pd.DataFrame(rows)


def against_equal_steps() -> pd.DataFrame:
    """Double the number of equal steps until they are as accurate as a tolerance of 0.01.

    Both solve the square-root process, on the same Brownian paths.
    """
    model = pn.parse_model(hard.SQUARE_ROOT)
    solution = solved(model, 0.01)
    truth = tightened(solved(model, 1e-4)).states["x"][:, -1]
    rows = [
        (
            "tolerance 0.01",
            solution.steps_taken.sum(axis=1).mean(),
            end_error(solution.mean[:, -1], truth),
        )
    ]
    while rows[-1][2] >= rows[0][2]:
        brownian = solution.brownian(128 * 2 ** len(rows))
        with warnings.catch_warnings(action="ignore"):
            ends = pn.solve(model, pn.Solver("conditional"), brownian=brownian).mean[:, -1]
        rows.append(("equal steps", brownian.steps, end_error(ends, truth)))
    return pd.DataFrame(rows, columns=["solver", "steps", "error"])


def paths_and_span() -> pd.DataFrame:
    """Measure how much longer a run takes for ten times the paths, or ten times the span."""
    model = pn.load_model("ornstein-uhlenbeck").with_span(0, 10)
    calls = {
        "base": functools.partial(solved, model, 1e-3),
        "10× paths": functools.partial(solved, model, 1e-3, 10 * PATHS),
        "10× span": functools.partial(solved, model.with_span(0, 100), 1e-3),
    }
    times = median_seconds(calls)
    return pd.DataFrame(
        {"run": name, "ms": 1e3 * time, "ratio": time / times["base"]}
        for name, time in times.items()
    )


def dimension() -> pd.DataFrame:
    """Time the solver on rings of growing dimension."""
    return on_rings(
        (1, 3, 5, 10, 19, 50), lambda model: solved(model, 0.1, max(2, 512 // model.dimension**2))
    )


def first_path() -> pd.DataFrame:
    """Time one path of each built-in model at 0.01, in a process that has compiled nothing."""
    script = (
        "import sys, time, pnsde_core as pn; started = time.perf_counter(); "
        "pn.solve(pn.load_model(sys.argv[1]), pn.Solver('conditional', tolerance=0.01)); "
        "print(time.perf_counter() - started)"
    )
    return in_new_processes(script, BUILT_IN)
