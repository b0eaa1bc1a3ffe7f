"""The reference for a solution that a program made, in the form that the dashboard's views take."""

import dataclasses

import numpy as np
from jaxtyping import ArrayLike

from pnsde_core.analysis.calibration import checked_truth
from pnsde_core.analysis.reference import truth as truths
from pnsde_core.analysis.reference.steered_truth import steered_truth
from pnsde_core.analysis.reference.truth import Truth
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.solvers.brownian import Brownian, is_refinement, parabolas_for, sample_brownian
from pnsde_core.solvers.solution import Problem, Solution, problem_of
from pnsde_core.solvers.solver import reference_for

_FEWEST_FINE_STEPS = 1024


def truth_of(
    solution: Solution, reference: ArrayLike | None, fine: Brownian | None, paths: int | None
) -> Truth:
    """On the solution's first `paths` paths. What is not given is drawn and solved here."""
    model, solver, steps, count, seed, parabolas, x0 = problem_of(solution)
    count, method = min(count, paths or count), reference_for(model, solver)
    x0 = None if x0 is None else x0[:count]
    if parabolas is None:
        coarse = sample_brownian(model, steps, count, seed)
    else:
        coarse = Brownian(*parabolas.select(slice(count)))
    if solver.tolerance:
        problem = problem_of(solution)._replace(
            paths=count, parabolas=parabolas_for(model, coarse), x0=x0
        )
        if fine is not None:
            _require_own_detail(fine, problem)
        if reference is None:
            return steered_truth(problem)
        fine, coarse = coarse, coarse.coarsen(coarse.steps // steps)
    elif fine is not None:
        fine = _checked(fine, coarse, solution)
    else:
        least = max(truths.least_fine_steps(model, steps), _FEWEST_FINE_STEPS)
        factor = 2 ** max(1, int(np.ceil(np.log2(least / steps))))
        needed = coarse if reference is None else truths.first_paths(coarse, 1)
        fine = sample_brownian(model, factor * steps, seed=seed, given=needed)
    if reference is None:
        solved = truths.truth_on(model, fine, steps, seed, method, x0)
        return dataclasses.replace(solved, brownian=coarse, detail=fine)

    values, factor = checked_truth(solution, reference)
    on_grid, t = values[:count, ::factor], np.linspace(model.t0, model.t1, values.shape[1])
    curve, curve_t = truths.curve_of(t, values[0], solution.t)
    missing = ~np.isfinite(on_grid).all(axis=2)
    lost = missing.any(axis=1)
    losses = Losses(np.where(lost, solution.t[missing.argmax(axis=1)], np.inf), np.zeros_like(lost))
    exact = np.zeros(model.dimension)
    return Truth(
        model, seed, method, fine.steps, coarse, on_grid, curve, curve_t, exact, losses, x0, fine
    )


def _require_own_detail(fine: Brownian, problem: Problem) -> None:
    given = parabolas_for(problem.model, fine).B[:1]
    own = is_refinement(fine.steps, problem.steps) and problem.forest().select(slice(1)).on_grid(
        fine.steps
    )
    if not (own and np.allclose(given, own.B, atol=1e-9 * given.std())):
        raise ValueError(
            "A solver with a tolerance draws its own detail of the Brownian path, and brownian has "
            f"another; got {fine!r}. Take it from solution.brownian, or leave this argument out."
        )


def _checked(fine: Brownian, coarse: Brownian, solution: Solution) -> Brownian:
    parabolas_for(solution.model, fine)
    fine, (factor, remainder) = (
        truths.first_paths(fine, coarse.paths),
        divmod(fine.steps, coarse.steps),
    )
    fits = factor > 1 and not (remainder or factor % 2) and fine.paths == coarse.paths
    if not (fits and np.allclose(fine.coarsen(factor).B, coarse.B, atol=1e-9 * coarse.B.std())):
        raise ValueError(
            "brownian must be finer paths that coarsen to the solution's, by an even factor; got "
            f"{fine!r}. Solve with brownian=fine.coarsen(8), or leave this argument out."
        )
    return fine
