"""This module solves the reference for a solver with a tolerance: the same tree, in more detail.

No grid of equal steps would do, as the solver may go deeper than any that fits in memory. Nor
would a tighter tolerance, whose search could leave some stretches as coarse as before. So each
path's last pass is repeated with a smaller ε, which is the error allowed in one step.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from pnsde_core.analysis import cost
from pnsde_core.analysis.events.astride import counts_of
from pnsde_core.analysis.full_path import full_path_of
from pnsde_core.analysis.reference.request import Request
from pnsde_core.analysis.reference.shared_paths import BASE_STEPS, shared_paths
from pnsde_core.analysis.reference.truth import MARGIN, Accounts, Provenance, Truth
from pnsde_core.cautions import Caution, Code
from pnsde_core.solvers.brownian import on_grid, parabolas_for
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import run_of
from pnsde_core.solvers.solution import (
    Solution,
    adaptive_record_of,
    deviations,
    problem_of,
    solution_of,
)
from pnsde_core.solvers.solver import require_solver
from pnsde_core.solvers.tolerance import passes
from pnsde_core.solvers.tolerance.run import AdaptiveRecord
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses

REFERENCE_UNSURE = Code("reference-unsure")

# These are empirical. Larger values make the reference surer, and slower.
_FINER = 8  # Its longest step is this many times shorter than a reported one.
_LEAST_FACTOR, _MOST_FACTOR = 4, 64  # Its ε is the solver's over a factor between these two.
_STEPS = 2**20  # What one path may take, were the order only ½.
_STEPS_AT_A_WALL = 2**17  # It aims for fewer there, as they can grow far faster than expected.
_FEWEST_PATHS = 8

# These are empirical too. They divide an allowance between a smaller ε and more paths.
_MOST_FACTOR_IN_ALLOWANCE = 256
_PATHS_FOR_A_BAND = 32  # This many can judge a coverage. Half of them may take twice the allowance.
_LEAST_GROWTH = 1.5  # Of the steps, when ε shrinks by `_LEAST_FACTOR`.
_HEADROOM = 4  # A path may take this many times its share of the allowance.
_PILOT_PATHS = 2

# The share of paths on which it may be unsure. It is empirical: less would warn of rare paths.
_MOST_UNSURE = 0.1

Progress = Callable[[float, str], object]  # It takes the share done, and says what is being done.


def solve(request: Request, progress: Progress | None) -> Truth:
    """Solve the reference, on as many paths as the request's budget covers."""
    problem = _problem(request)
    report = progress and functools.partial(_report, progress, problem.paths)
    solver_run, solved = None, request.solved
    if solved is None:
        solver_run = run_of(problem, progress=report)
        solved = _record_of(solver_run.solution)
    if request.allowance is None:
        record = _within_steps(problem, solved, report)
    elif request.allowance:
        record = _within_allowance(problem, solved, request.allowance)
    else:
        record = solved

    problem = problem.first(len(record.peak))
    model, forest, x = request.model, problem.forest(), record.states["x"]
    curve, curve_t = x[0], record.t
    flaws, firings = [_unsure(record)], None
    if request.is_for_figure:
        full_path = full_path_of(solution_of(problem, record))
        curve, curve_t, firings = full_path.mean, full_path.t, full_path.firings
    else:  # Beside a figure, the solver's own run says this.
        flaws.append(unfound_pulses(record.found_all_pulses))
    # The pages cache their truths, and a run holds all its paths on the base grid.
    is_too_large = request.is_on_shared_paths and problem.paths > 1
    return Truth(
        model=model,
        seed=request.seed,
        provenance=Provenance(request.method, forest.known.B.shape[1], len(x), is_adaptive=True),
        brownian=on_grid(forest, request.steps),
        paths=x.copy(),
        curve=curve,
        curve_t=curve_t,
        own_error=np.zeros(model.dimension),
        accounts=accounts_of(record, request.checked_paths),
        losses=record.losses,
        flaws=tuple(filter(None, flaws)),
        x0=problem.x0,
        fine=request.fine or request.brownian,
        solver_run=None if is_too_large else solver_run,
        firings=firings,
        firing_counts=counts_of(record),
    )


def tightened(solution: Solution) -> AdaptiveRecord:
    """Return the whole record of a solution's reference, for tests and benchmarks of the method."""
    return _within_steps(problem_of(solution), _record_of(solution), None)


def accounts_of(record: AdaptiveRecord, paths: slice, times: slice = slice(None)) -> Accounts:
    """Return the band and the counts of steps of a run with a tolerance."""
    states = record.states
    with np.errstate(over="ignore"):
        variance = deviations(states["cov"][paths, times]) ** 2
    return Accounts(variance, states["steps"][paths, times], record.fallback_counts[paths, times])


def mean_steps(record: AdaptiveRecord) -> float:
    """Return the steps that a path took on average, and at least 1."""
    return max(float(record.states["steps"][:, -1].mean()), 1)


def _problem(request: Request) -> Problem:
    """Return the solver's own problem. On the shared paths, the first show what each costs."""
    model, solver, paths = request.model, require_solver(request.solver), request.paths
    known = request.fine or request.brownian
    if known is None:
        cost.require_compilable(model, solver.algorithm)
        # With events, one path may stop at once or stay clear of a wall, and the next not.
        if paths > (pilots := _FEWEST_PATHS if model.events else 1):
            first = _problem(dataclasses.replace(request, paths=pilots))
            steps = mean_steps(_within_steps(first, first.solve_to_tolerance(), None))
            in_budget = int(cost.REFERENCE / cost.work(model, solver, steps))
            paths = min(paths, max(in_budget, _FEWEST_PATHS))
        known = shared_paths(model, BASE_STEPS, paths, request.seed)
    parabolas = parabolas_for(model, known)
    return Problem(model, solver, request.steps, paths, request.seed, parabolas, request.x0)


def _within_steps(
    problem: Problem, solved: AdaptiveRecord, progress: passes.Progress | None
) -> AdaptiveRecord:
    """Repeat every path with an ε between 4 and 64 times smaller, as far as `_STEPS` allows."""
    has_wall = np.isfinite(solved.totals.get("countless_from", np.inf)).any()
    aim = _STEPS_AT_A_WALL if has_wall else _STEPS
    factor = (aim / solved.states["steps"][:, -1]).clip(_LEAST_FACTOR, _MOST_FACTOR)
    return _repeat(problem, solved, factor, _STEPS, progress)


def _within_allowance(problem: Problem, solved: AdaptiveRecord, allowance: float) -> AdaptiveRecord:
    """Repeat the first paths, with the smallest ε that leaves enough of them to judge a band."""
    share = allowance / min(_PATHS_FOR_A_BAND, problem.paths)

    def repeat(paths: int, factor: float) -> AdaptiveRecord:
        return _repeat(problem.first(paths), solved, factor, _HEADROOM * share, None)

    factor = _LEAST_FACTOR
    pilot = repeat(_PILOT_PATHS, factor)
    while factor < _MOST_FACTOR_IN_ALLOWANCE and _LEAST_GROWTH * mean_steps(pilot) < share:
        tighter = repeat(_PILOT_PATHS, _LEAST_FACTOR * factor)
        if mean_steps(tighter) > share:
            break
        pilot, factor = tighter, _LEAST_FACTOR * factor
    # Each path's steps are expected to grow as the pilot's did.
    steps = solved.states["steps"][:, -1]
    expected = steps.cumsum() * mean_steps(pilot) / steps[:_PILOT_PATHS].mean()
    covered, covered_by_twice = np.searchsorted(expected, [allowance, 2 * allowance]).tolist()
    paths = max(covered, min(covered_by_twice, _PATHS_FOR_A_BAND // 2), _FEWEST_PATHS)
    return repeat(paths, factor)


def _repeat(
    problem: Problem,
    solved: AdaptiveRecord,
    factor: float | np.ndarray,
    steps: float,
    progress: passes.Progress | None,
) -> AdaptiveRecord:
    """Repeat the last pass of the problem's paths, with ε over `factor` and room for `steps`."""
    taken = solved.states["steps"][: problem.paths, -1]
    epsilon = solved.controller.epsilon[: problem.paths] / factor
    settings = list(zip(epsilon.tolist(), solved.controller.takes_stiff.tolist(), strict=False))
    max_steps = 2 * int(max(steps, _LEAST_FACTOR * taken.max(), _FINER * taken.min()))
    solver = dataclasses.replace(require_solver(problem.solver), max_steps=max_steps)
    return problem._replace(solver=solver).solve_to_tolerance(
        progress=progress, single_pass=settings, finer=_FINER
    )


def _unsure(reference: AdaptiveRecord) -> Caution | None:
    """Warn if the reference's own band is not well within the solver's tolerance."""
    allowed = reference.tolerance / MARGIN
    is_unsure = reference.misses(allowed)
    if not is_unsure.mean() > _MOST_UNSURE:
        return None
    where = ""
    if len(is_unsure) > 1:
        where = f" on {is_unsure.sum():,} of {len(is_unsure):,} paths, typically"
    return REFERENCE_UNSURE.caution(
        f"The reference is itself too unsure{where} after t = "
        f"{np.median(reference.horizon(allowed)[is_unsure]):.4g}, so later errors cannot be judged."
    )


def _record_of(solution: Solution) -> AdaptiveRecord:
    record = adaptive_record_of(solution)
    assert record is not None
    return record


def _report(progress: Progress, paths: int, number: int, share: float) -> None:
    progress(share, f"Solving {paths:,} reference paths, pass {number}")
