"""The solvers that the check tries: with a tolerance, and on equal steps."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from pnsde_core.analysis.check.survey import FEWEST_PATHS, TIMES, Score, Survey, variances
from pnsde_core.engine.diagnostics import pulses, stability
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.engine.tree.walk import Path
from pnsde_core.solvers.conditional import runge_kutta
from pnsde_core.solvers.solver import CONDITIONAL, Solver, equal_step_run, step_cost
from pnsde_core.solvers.thin_features import has_thin_features, stepped_over
from pnsde_core.solvers.tolerance.run import BUDGET, AdaptiveRecord, on_equal_steps

FOR_AN_ORDER = 256  # Equal steps are tried up to this many, though fewer may do.

_ROUNDS = 4
_USUAL_RANGE = 6  # Of one path, in units of the scale.
_MANY, _SURE = 128, 0.1
_MOST_MISSED = 0.25  # Of the paths. Past it, a tighter tolerance would be out of reach as well.
_CHOOSING = 3  # What a chosen step costs against an equal one, with its tries and passes.


def with_a_tolerance(survey: Survey) -> Score:
    """Tighten the solver's tolerance until it meets the check's, or is out of reach."""
    # A spike's range allows a rare path an error that a few paths would not show.
    assert isinstance(survey.run, AdaptiveRecord)
    ranges = survey.run.ranges[~survey.run.losses.lost]
    if (spikiness := (np.median(ranges, axis=0) / survey.scale).max()) > _USUAL_RANGE:
        survey.tighten(max(_USUAL_RANGE / spikiness, 0.1))
    for rounds_left in reversed(range(_ROUNDS)):
        run = survey.steered
        is_last = not rounds_left or survey.missed(run).mean() > _MOST_MISSED
        band = variances(run.states)[~(run.losses.lost | survey.set_aside)]
        # Where a few paths make most of the error, the first guess must pass with room to spare.
        error = survey.bound(band, margin=4 if rounds_left == _ROUNDS - 1 else 2)[0].max()
        if is_last or error <= survey.tolerance:
            trial = survey.judge(survey.solver, TIMES, run.states)
            if is_last or (error := trial.error) <= survey.tolerance:
                break
        survey.tighten(max(survey.tolerance / error, 0.1))
    if trial.error > survey.tolerance or run.budget > BUDGET:
        return trial
    return trial._replace(solver=dataclasses.replace(trial.solver, max_steps=None))


def is_sure(trial: Score) -> bool:
    """Where a few paths make most of the error on equal steps, it takes many to show it."""
    return bool(trial.solver.tolerance) or trial.paths >= _MANY or trial.relative_doubt < _SURE


def cost(survey: Survey, trial: Score) -> float:
    each = step_cost(survey.model, trial.solver)
    return trial.taken * each * (_CHOOSING if trial.solver.tolerance else 1)


def doubling(
    survey: Survey, attempt: Callable[[int, int], Score], most: float, least: int = FOR_AN_ORDER
) -> list[Score]:
    """4, 8, 16… steps, until they meet the tolerance, pass `most` or use up the allowance."""
    trials: list[Score] = []
    for steps in (2**k for k in itertools.count(2)):
        paths = int(min(survey.allowance // max(steps, FOR_AN_ORDER), len(survey.run.peak)))
        is_met = len(trials) > 1 and trials[-1].error <= survey.tolerance
        is_met = is_met and np.isfinite(trials[-2].error)  # An order needs two.
        if (steps > TIMES and paths < FEWEST_PATHS) or (steps > least and (is_met or steps > most)):
            break
        few = attempt(steps, FEWEST_PATHS) if steps > least or paths <= FEWEST_PATHS else None
        is_enough = few and (few.error > 3 * survey.tolerance or paths <= few.paths)
        trials.append(few if few and is_enough else attempt(steps, paths))
    return trials


def fewest(survey: Survey, trials: list[Score]) -> Score | None:
    """The first from which on all meet the tolerance."""
    met = list(itertools.takewhile(lambda each: each.error <= survey.tolerance, trials[::-1]))
    return met[-1] if met else None


def conditional(survey: Survey, steps: int, paths: int) -> Score:
    model, roots = survey.model, min(steps, TIMES)
    path = _on_equal_steps(survey, steps, paths, roots)
    trial = survey.judge(CONDITIONAL, steps, path._asdict())
    if trial.error > survey.tolerance:
        return trial
    # What `solve` would warn of is not to be recommended, however small its error.
    t, grid = survey.t[:: TIMES // roots], np.linspace(model.t0, model.t1, steps + 1)
    is_unstable = stability.along(model, runge_kutta.GROWTH, path.x[:4], t, steps)
    is_warned_of = bool(is_unstable or pulses.hidden_on_grid(model, grid, path.x, t))
    if not is_warned_of and has_thin_features(model):
        is_warned_of = bool(
            stepped_over(model, _on_equal_steps(survey, steps, FEWEST_PATHS, steps).x)
        )
    return trial._replace(errors=trial.errors + np.inf) if is_warned_of else trial


def _on_equal_steps(survey: Survey, steps: int, paths: int, reported: int) -> Path:
    forest = survey.problem(paths).forest()
    forest = Forest(reported, forest.duration, survey.noise(reported, paths), forest.keys)
    return on_equal_steps(survey.model, forest, (steps // reported).bit_length() - 1)


def filtered(survey: Survey, solver: Solver, local: bool, steps: int, paths: int) -> Score:
    """Always on all the reference's paths, as a second width would be a second program."""
    paths, keep = len(survey.reference.peak), np.arange(0, steps + 1, max(1, steps // TIMES))
    march = equal_step_run(survey.model, solver, steps, keep=keep, local=local)
    noise = survey.noise(steps, paths)
    trial = survey.judge(solver, steps, march.run(paths, noise).states)
    if trial.error <= survey.tolerance and has_thin_features(survey.model):
        every_step = equal_step_run(survey.model, solver, steps, local=local).run(paths, noise)
        if stepped_over(survey.model, every_step.states["x"]):
            return trial._replace(errors=trial.errors + np.inf)
    return trial
