"""The solver with a tolerance: its band, its steps and its time."""

import functools
import warnings

import numpy as np
import pandas as pd

import pnsde_core as pn
from benchmarks.scaling import in_new_processes, on_rings
from benchmarks.timing import median_seconds
from pnsde_core.analysis.reference.steered_truth import reference_run
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.solvers.solution import problem_of
from tests.solvers import hard_models as hard

PATHS, REPORTED = 256, 32

_LADDER = 0.01 * 0.5 ** np.arange(0, 8.5, 0.5)


def solved(
    model: pn.SDE, tolerance: float, paths: int = PATHS, steps: int = REPORTED
) -> pn.Solution:
    solver = pn.Solver("conditional", tolerance=tolerance)
    with warnings.catch_warnings(action="ignore"):  # The tables say which paths fall short.
        return pn.solve(model, solver, steps, paths, progress=lambda share: None)


def end_error(ends: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(ends - truth, axis=1).mean())


def own_ladder(model: pn.SDE) -> pd.DataFrame:
    """With the end alone reported, as diffrax has it."""
    solutions = [solved(model, tolerance, steps=1) for tolerance in _LADDER]
    truth = reference_run(problem_of(solutions[-1]))[0].mean[:, -1]
    return pd.DataFrame(
        {
            "tolerance": each.solver.tolerance,
            "error": end_error(each.mean[:, -1], truth),
            "steps": each.steps_taken.sum(axis=1).mean(),
        }
        for each in solutions
    )


def band_and_steps() -> pd.DataFrame:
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
        truth, steering = reference_run(problem_of(solution))
        z, steps = pn.z_scores(solution, truth.mean), solution.steps_taken.sum(axis=1)
        gaps = np.abs(solution.mean - truth.mean[:, :: len(truth.t) // REPORTED]).max(axis=1)
        errors, met = (gaps / steering.ranges).max(axis=1) / tolerance, solution.horizon == model.t1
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
    """On the square-root process and the same paths: the equal steps that match a tolerance."""
    model = pn.parse_model(hard.SQUARE_ROOT)
    solution = solved(model, 0.01)
    truth = reference_run(problem_of(solved(model, 1e-4)))[0].mean[:, -1]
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
    return on_rings(
        (1, 3, 5, 10, 19, 50), lambda model: solved(model, 0.1, max(2, 512 // model.dimension**2))
    )


def first_path() -> pd.DataFrame:
    """One path of each built-in model at 0.01, in a process that has compiled nothing."""
    script = (
        "import sys, time, pnsde_core as pn; started = time.perf_counter(); "
        "pn.solve(pn.load_model(sys.argv[1]), pn.Solver('conditional', tolerance=0.01)); "
        "print(time.perf_counter() - started)"
    )
    return in_new_processes(script, BUILT_IN)
