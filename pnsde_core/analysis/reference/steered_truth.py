"""The reference for a solver with a tolerance: the same tree, in far more detail.

No grid of equal steps would do, as the solver may go deeper than any that fits in memory.
"""

import dataclasses

import numpy as np

from pnsde_core.analysis.full_path import full_path_of
from pnsde_core.analysis.limits import length_of, require_compilable
from pnsde_core.analysis.reference.truth import BASE_STEPS, MANY_PATHS, Truth, fine_brownian
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import on_grid, parabolas_for
from pnsde_core.solvers.solution import Problem, Solution, solution_of
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.tolerance.passes import Progress
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

FINER = 8  # Its longest step.

_TIGHTER = 4, 64  # Its ε: as far within these as the steps allow, were the order only ½.
_STEPS = 2**20  # For one path.
_WORK = 2**23  # Steps of all paths, times coordinates and noises.
_FEWEST_PATHS = 8
_MOST_UNSURE = 0.1  # Of the paths.
_MARGIN = 3  # By which its band must be within the tolerance.


def reference_run(
    problem: Problem, progress: Progress | None = None
) -> tuple[Solution, AdaptiveRecord]:
    own = problem.solve_to_tolerance(progress=progress)
    factor = (_STEPS / own.states["steps"][:, -1]).clip(*_TIGHTER)
    steering = tightened(problem, own, factor, _STEPS, progress)
    return solution_of(problem, steering), steering


def tightened(
    problem: Problem,
    own: AdaptiveRecord,
    factor: float | np.ndarray,
    steps: float,
    progress: Progress | None = None,
) -> AdaptiveRecord:
    """The last pass of the first paths of `own`, with ε over `factor` and room for `steps` steps.

    A tighter tolerance would not do: its search could leave some stretches as coarse as before.
    """
    taken = own.states["steps"][: problem.paths, -1]
    epsilon = own.orders.epsilon[: problem.paths] / factor
    orders = list(zip(epsilon.tolist(), own.orders.takes_stiff.tolist(), strict=False))
    budget = 2 * int(max(steps, _TIGHTER[0] * taken.max(), FINER * taken.min()))
    solver = dataclasses.replace(problem.solver, max_steps=budget)
    return problem._replace(solver=solver).solve_to_tolerance(
        progress=progress, like=orders, finer=FINER
    )


def doubt_in(reference: AdaptiveRecord, problem: Problem) -> str | None:
    """Why it cannot judge the problem's solver."""
    allowed = (problem.solver.tolerance or 0) / _MARGIN
    unsure = reference.misses(allowed)
    if not unsure.mean() > _MOST_UNSURE:
        return None
    where = f" on {unsure.sum():,} of {len(unsure):,} paths, typically" * (len(unsure) > 1)
    return (
        f"The reference is itself too unsure{where} after t = "
        f"{np.median(reference.horizon(allowed)[unsure]):.4g}, so later errors cannot be judged."
    )


def steered_truth(problem: Problem, progress: Progress | None = None) -> Truth:
    solution, steering = reference_run(problem, progress)
    model, forest, full_path = problem.model, problem.forest(), full_path_of(solution)
    known_steps = forest.known.B.shape[1]
    return Truth(
        model=model,
        seed=problem.seed,
        method=problem.solver.algorithm,
        fine_steps=known_steps,
        brownian=on_grid(forest, problem.steps),
        paths=solution.mean.copy(),
        curve=full_path.mean,
        curve_t=full_path.t,
        own_error=np.zeros(model.dimension),
        losses=steering.losses,
        x0=problem.x0,
        detail=on_grid(forest, known_steps),
        doubt=doubt_in(steering, problem),
        steps_taken=full_path.steps,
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
    each = (one.steps_taken or one.fine_steps) * (one.model.dimension + one.model.noises)
    return int(np.clip(_WORK / (each * length_of(one.model)), _FEWEST_PATHS, MANY_PATHS))
