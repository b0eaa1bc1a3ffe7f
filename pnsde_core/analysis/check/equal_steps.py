"""This module tries solvers on equal steps, and picks the cheapest run that meets the tolerance.

A ladder is the scores of one solver on 4, 8, 16… steps.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis import cost
from pnsde_core.analysis.check.band import Coverage
from pnsde_core.analysis.check.behaviour import has_jacobian
from pnsde_core.analysis.check.scores import Judge, Score
from pnsde_core.analysis.check.survey import FEWEST_PATHS, TIMES, Survey
from pnsde_core.engine.diagnostics import pulses, stability
from pnsde_core.engine.record import Record
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.engine.tree.path import Path
from pnsde_core.models.sde import functions_of
from pnsde_core.solvers.calibrate import eta_factors
from pnsde_core.solvers.conditional import runge_kutta
from pnsde_core.solvers.filters.limits import MATCHING_ORDER
from pnsde_core.solvers.filters.smoothness import roughness
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, Solver, equal_step_run
from pnsde_core.solvers.thin_features import has_thin_features, stepped_over
from pnsde_core.solvers.tolerance.run import on_tree_level

# These are empirical. Larger values make the advice surer, and the check slower.
_STEPS_FOR_AN_ORDER = 256  # A ladder goes up to this many steps, though fewer may do.
_HOPELESS = 3  # A few paths that miss the tolerance by this factor settle that a step is too long.
_CHEAP_STEPS = 4096  # Of EKF0. Unasked, the filters are not tried against a costlier solver.
_PATHS_FOR_STABILITY = 4
_LEAST_ETA = 1e-30  # Well inside the range in which a prior can be computed.

# A score on equal steps is sure with this many paths, or with so small a relative error bar. They
# are empirical: stricter values recommend a tolerance where equal steps would have done.
_SURE_PATHS, _SURE_ERROR_BAR = 128, 0.1


class Ranking(NamedTuple):
    """A ranking is the outcome of trying all solvers."""

    tried: list[Score]
    fewest: list[Score]  # The fewest equal steps that will do, for each solver that has any.
    best: Score | None  # The cheapest run that will do.


def rank(judge: Judge, adaptive: Score | None, *, filters: bool) -> Ranking:
    """Try equal steps against the run with a tolerance, if the model has one.

    `filters` has the mixture filters tried whatever they cost.
    """
    survey, ladders = judge.survey, []
    rivals: list[Score] = []
    if adaptive:
        ladders.append(conditional_ladder(judge, math.inf))
        rivals += filter(None, [adaptive, _fewest(survey, ladders[0])])
    ladders += _filter_ladders(judge, rivals, is_asked=filters)
    fewest = [score for ladder in ladders if (score := _fewest(survey, ladder))]
    sure = [score for score in (*fewest, *rivals) if _is_sure(survey, score)] or fewest
    tried = [score for ladder in ladders for score in ladder] + rivals[:1]
    return Ranking(tried, fewest, min(sure, key=judge.work, default=None))


def conditional_ladder(judge: Judge, most_steps: float) -> list[Score]:
    """Return the conditional solver's ladder."""
    return _ladder(judge.survey, functools.partial(_try_conditional, judge), most_steps)


def _filter_ladders(judge: Judge, rivals: list[Score], *, is_asked: bool) -> list[list[Score]]:
    """Return the ladders of the mixture filters whose band follows the error.

    Those are the drift-only ones, and the paper's variant with a prior of order 3.
    """
    model, is_differentiable = judge.survey.model, has_jacobian(judge.survey)
    if model.calculus:
        return []
    solvers = [Solver("mixture", name, variant="drift_only") for name in LINEARISATIONS]
    if functions_of(model).differentiation == "forward" and cost.can_use_tolerance(model):
        solvers.append(Solver(order=MATCHING_ORDER))
    to_beat = math.inf if is_asked else min(map(judge.work, rivals), default=math.inf)
    is_cheap = to_beat <= cost.work(model, solvers[0], _CHEAP_STEPS)
    if rivals and not (is_asked or (is_cheap and cost.is_quick_to_compile(model))):
        return []
    return [
        _ladder(
            judge.survey,
            functools.partial(_try_filter, judge, solver, is_differentiable),
            to_beat / cost.work(model, solver),
        )
        for solver in (solvers if is_differentiable else solvers[:1])
    ]


def _ladder(survey: Survey, attempt: Callable[[int, int], Score], most_steps: float) -> list[Score]:
    """Double the steps until they meet the tolerance, pass `most_steps` or use up the allowance.

    `attempt` takes a number of steps and a number of paths.
    """
    ladder: list[Score] = []
    for steps in (2**k for k in itertools.count(2)):
        paths = int(min(survey.allowance // max(steps, _STEPS_FOR_AN_ORDER), len(survey.x)))
        is_met = len(ladder) > 1 and ladder[-1].error <= survey.tolerance
        is_met = is_met and np.isfinite(ladder[-2].error)  # An order needs two.
        is_costly = steps > _STEPS_FOR_AN_ORDER
        if (steps > TIMES and paths < FEWEST_PATHS) or (
            is_costly and (is_met or steps > most_steps)
        ):
            break
        pilot = attempt(steps, FEWEST_PATHS) if is_costly or paths <= FEWEST_PATHS else None
        if pilot and (pilot.error > _HOPELESS * survey.tolerance or paths <= pilot.paths):
            ladder.append(pilot)
        else:
            ladder.append(attempt(steps, paths))
    return ladder


def _fewest(survey: Survey, ladder: list[Score]) -> Score | None:
    """Return the first score from which on all meet the tolerance."""
    met = list(itertools.takewhile(lambda score: score.error <= survey.tolerance, ladder[::-1]))
    return met[-1] if met else None


def _is_sure(survey: Survey, score: Score) -> bool:
    """Say whether a score rests on enough paths, where a few of them make most of the error.

    A fitted band must also cover the truth, as it is the one kind that often falls a little short.
    """
    if score.solver.order > 1 and Coverage.of(score.z, survey.model.names).is_doubtful:
        return False
    has_enough = score.paths >= _SURE_PATHS or score.relative_error_bar < _SURE_ERROR_BAR
    return has_enough or bool(score.solver.tolerance)


def _try_conditional(judge: Judge, steps: int, paths: int) -> Score:
    """Score the conditional solver. What `solve` would warn of is ruled out, however accurate."""
    survey, model, reported = judge.survey, judge.survey.model, min(steps, TIMES)
    path = _conditional_paths(survey, steps, paths, reported)
    score = judge.score(CONDITIONAL, steps, path.state)
    if score.error > survey.tolerance:
        return score
    t, grid = survey.t[:: TIMES // reported], np.linspace(model.t0, model.t1, steps + 1)
    unstable = stability.along(
        model, lambda h: runge_kutta.STABILITY_POLYNOMIAL, path.x[:_PATHS_FOR_STABILITY], t, steps
    )
    if unstable or pulses.hidden_on_grid(model, grid, path.x, t):
        return score.ruled_out()
    if has_thin_features(model):
        every_step = _conditional_paths(survey, steps, FEWEST_PATHS, steps)
        if stepped_over(model, every_step.x):
            return score.ruled_out()
    return score


def _conditional_paths(survey: Survey, steps: int, paths: int, reported: int) -> Path:
    """Solve on equal steps by the adaptive program, which the survey has compiled already."""
    forest = survey.problem(CONDITIONAL, paths).forest()
    forest = Forest(reported, forest.duration, survey.noise(reported, paths), forest.keys)
    return on_tree_level(survey.model, forest, (steps // reported).bit_length() - 1)


def _try_filter(judge: Judge, solver: Solver, local: bool, steps: int, _: int) -> Score:
    """Score a filter, always on all the reference's paths: another number would compile again."""
    survey, model, paths = judge.survey, judge.survey.model, len(judge.reference.paths)
    keep, noise = np.arange(0, steps + 1, max(1, steps // TIMES)), survey.noise(steps, paths)
    local = local and solver.variant == "drift_only"
    run = equal_step_run(model, solver, steps, keep=keep, local=local)
    record = run.run(paths, noise)
    score = (
        _with_fitted_eta(judge, solver, steps, record)
        if solver.order > 1
        else judge.score(solver, steps, record.states)
    )
    if score.error > survey.tolerance:
        return score
    x = record.states["x"]
    if run.instability(record) or run.hidden_pulse(record) or roughness(model, solver, x):
        return score.ruled_out()
    if has_thin_features(model):
        every_step = equal_step_run(model, solver, steps, local=local).run(paths, noise)
        if stepped_over(model, every_step.states["x"]):
            return score.ruled_out()
    return score


def _with_fitted_eta(judge: Judge, solver: Solver, steps: int, record: Record) -> Score:
    """Score a filter with one η for all paths, so that its recommendation needs no calibration."""
    factors = eta_factors(record, steps)[~record.losses.lost]
    eta = float(f"{np.sqrt(factors.mean()):.2g}") if factors.size else math.nan
    if not _LEAST_ETA < eta < 1 / _LEAST_ETA:  # The filter is exact, or has blown up.
        eta = solver.eta
    states = record.states | {"cov": eta**2 * record.states["cov"]}
    return judge.score(solver, steps, states)._replace(fitted_eta=eta)
