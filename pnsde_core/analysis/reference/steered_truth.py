"""SHIM: use pnsde_core.analysis.reference.truth_for, or adaptive.tightened."""

from typing import Any

from pnsde_core.analysis.reference import MANY_PATHS, Request, Truth, adaptive, truth_for
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import run_of
from pnsde_core.solvers.solution import solution_of


def reference_run(problem: Problem) -> tuple[Any, Any]:
    record = adaptive.tightened(run_of(problem).solution)
    return solution_of(problem, record), record


def on_base_grid(
    model: Any, solver: Any, steps: int, paths: int, seed: int, progress: Any = None
) -> Truth:
    request = Request(model, solver, steps, paths, seed)
    return truth_for(request, progress and (lambda share, text: progress(1, share)))


def affordable_paths(one: Truth) -> int:
    return MANY_PATHS
