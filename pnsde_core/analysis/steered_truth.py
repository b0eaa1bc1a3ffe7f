"""The reference for a solver with a tolerance: the same tree, at a tighter one.

No grid of equal steps would do, as the solver may go deeper than any that fits in memory.
"""

import dataclasses

import numpy as np

from pnsde_core import validation
from pnsde_core.analysis.course import course_of
from pnsde_core.analysis.limits import require_compilable
from pnsde_core.analysis.truth import BASE_STEPS, MANY_PATHS, Steered, Truth, fine_brownian
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import on_grid, parabolas_for
from pnsde_core.solvers.solution import Problem, Solution, run_of, steering_of
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.tolerance import BUDGET, Progress, Steering

FINER = 8  # Its tolerance, and its longest step.

_WORK = 2**23  # Steps of all paths, times coordinates and noises.
_FEWEST_PATHS = 8
_MOST_UNSURE = 0.1  # Of the paths.


def tighter(solver: Solver) -> Solver:
    assert solver.tolerance
    budget = 2 * max(BUDGET, solver.max_steps or 0)
    return dataclasses.replace(solver, tolerance=solver.tolerance / FINER, max_steps=budget)


def reference_run(problem: Problem, progress: Progress | None = None) -> tuple[Solution, Steering]:
    forest, solver = problem.forest(), tighter(problem.solver)
    steps = problem.steps * (FINER if FINER * problem.steps <= validation.MAX_STEPS else 1)
    if FINER * steps > (solver.max_steps or 0):
        solver = dataclasses.replace(solver, max_steps=FINER * steps)
    known = forest.known if forest.known.B.shape[1] >= steps else forest.on_grid(steps)
    finer = problem._replace(solver=solver, steps=steps, parabolas=known)
    solution = run_of(finer, progress=progress).solution
    steering = steering_of(solution)
    assert steering
    return solution, steering


def doubt_in(steering: Steering, solver: Solver) -> str | None:
    """Why this reference cannot judge that solver."""
    unsure = (steering.width > (solver.tolerance or 0) / 3) & ~steering.losses.lost
    if not unsure.mean() > _MOST_UNSURE:
        return None
    where = f" on {unsure.sum():,} of {len(unsure):,} paths, typically" * (len(unsure) > 1)
    return (
        f"The reference falls short of its own tolerance{where} after t = "
        f"{np.median(steering.horizon[unsure]):.4g}, so later errors cannot be judged."
    )


def steered_truth(problem: Problem, progress: Progress | None = None) -> Truth:
    solution, steering = reference_run(problem, progress)
    model, forest, course = problem.model, problem.forest(), course_of(solution)
    known_steps = forest.known.B.shape[1]
    return Truth(
        model=model,
        seed=problem.seed,
        method=problem.solver.algorithm,
        fine_steps=known_steps,
        brownian=on_grid(forest, problem.steps),
        paths=solution.mean[:, :: (len(solution.t) - 1) // problem.steps].copy(),
        curve=course.mean,
        own_error=np.zeros(model.dimension),
        losses=steering.losses,
        x0=problem.x0,
        detail=on_grid(forest, known_steps),
        doubt=doubt_in(steering, problem.solver),
        curve_t=course.t,
        steered=Steered(solution.solver, len(solution.t) - 1, course.steps),
    )


def on_base_grid(
    model: SDE, solver: Solver, steps: int, paths: int, seed: int, progress: Progress | None = None
) -> Truth:
    """On the Brownian paths that every solver has on the pages."""
    require_compilable(model, solver.algorithm)
    known = parabolas_for(model, fine_brownian(model, BASE_STEPS, paths, seed))
    truth = steered_truth(Problem(model, solver, steps, paths, seed, known, None), progress)
    return dataclasses.replace(truth, detail=None)


def affordable_paths(one: Truth) -> int:
    """Judging by the reference on the first."""
    assert one.steered
    each = one.steered.taken * (one.model.dimension + one.model.noises)
    return int(np.clip(_WORK // each, _FEWEST_PATHS, MANY_PATHS))
