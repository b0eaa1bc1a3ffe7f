"""The order of the check's measurements. Each runs only if the earlier ones leave it meaningful."""

import functools
import math
from collections.abc import Callable

import numpy as np

from pnsde_core import validation
from pnsde_core.analysis.check import accuracy, band, behaviour, noise, trials
from pnsde_core.analysis.check.report import QUESTIONS, Report, error_table
from pnsde_core.analysis.check.statistics import statistics
from pnsde_core.analysis.check.survey import (
    SPANS_TRIED,
    TIMES,
    GridSurvey,
    Score,
    Survey,
    shortened,
)
from pnsde_core.analysis.limits import can_use_tolerance, is_quick_to_compile, require_compilable
from pnsde_core.findings import Finding
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers.solver import LINEARISATIONS, Solver, reference_for, step_cost

DEFAULT_TOLERANCE = 0.01

_MAX_LOST_SHARE = 0.05  # Up to this, errors are measured on the surviving paths.
_CHEAP_STEPS = 4096  # Of EKF0. Unasked, the filters are not tried against a costlier solver.


def check(
    model: SDE, tolerance: float = DEFAULT_TOLERANCE, seed: int = 0, *, filters: bool = False
) -> Report:
    """Measure whether a model behaves, and find the cheapest way to meet a tolerance.

    `tolerance` bounds the root-mean-square error over paths, at the worst time and coordinate, as a
    share of that coordinate's standard deviation over all paths and times. With additive noise the
    mixture filters are compared where that is cheap; `filters` compares them whatever it costs.
    """
    return check_aloud(model, tolerance, seed, filters, lambda finding: None)


def check_aloud(
    model: SDE, tolerance: float, seed: int, filters: bool, tell: Callable[[Finding], object]
) -> Report:
    """`check`, with each finding told as soon as it is known."""
    model = require_model(model)
    tolerance = validation.positive_number("tolerance", tolerance)
    seed = validation.whole_number("seed", seed, least=0)
    found: dict[str, Finding] = {}

    def note(finding: Finding) -> Finding:
        found[finding.topic] = finding
        tell(finding)
        return finding

    def report(why: str, tried: list[Score], best: Score | None = None, **more: object) -> Report:
        skipped = f"Not judged, as {why}.", "Deal with the warning above, and check again."
        complete = {t: found.get(t) or Finding(t, "skipped", *skipped) for t in QUESTIONS}
        solver, steps = (best.solver, best.steps) if best else (None, None)
        errors = error_table(tried, model.t1 - model.t0)
        return Report(complete, tolerance, solver, steps, errors, **more)  # type: ignore[arg-type]

    require_compilable(model, reference_for(model))
    survey = _survey(model, tolerance, seed)
    lost = note(behaviour.finiteness(survey)).measured["share_lost"]
    note(noise.noise_reach(survey))
    commute = note(noise.commutation(survey)).measured["commute"]
    if lost > _MAX_LOST_SHARE:
        return report("too many paths are lost", [])
    note(behaviour.stiffness(survey))
    if flaw := behaviour.flaw_in_reference(survey):
        note(flaw)
        return report("there is no reference to trust", [])

    steered = _steered(survey)
    trust = note(behaviour.horizon(survey, steered, functools.partial(_span_that_holds, survey)))
    horizon = trust.measured["horizon"]
    if horizon < model.t1 and not steered:
        return report("there is no reference to trust", [])
    ladders, rivals = [], [steered] if steered else []
    if horizon == model.t1:
        if steered:
            ladders.append(
                trials.doubling(survey, functools.partial(trials.conditional, survey), math.inf)
            )
            rivals += filter(None, [trials.fewest(survey, ladders[0])])
        ladders += _filters(survey, rivals, asked=filters)
    equal = [each for ladder in ladders if (each := trials.fewest(survey, ladder))]
    sure = [*filter(trials.is_sure, [*equal, *rivals])] or equal
    best = min(sure, key=functools.partial(trials.cost, survey), default=None)
    tried = [each for ladder in ladders for each in ladder] + rivals[:1]
    if best is None:
        note(accuracy.unsettled(survey, tried))
        return report("no step tried meets the tolerance", tried)

    until = int(np.searchsorted(survey.t, horizon)) + 1
    at_boundary = note(noise.boundary(survey, best)).measured["share_of_paths"] > 0
    if until > 1:
        own = [each for each in tried if each.solver == best.solver]
        note(accuracy.order(survey, own, until, is_regular=commute and not at_boundary))
        if behaviour.has_jacobian(survey) or model.calculus:
            note(band.band_coverage(survey, best, tried, until))
    if horizon == model.t1:
        note(accuracy.recommendation(survey, best, equal, tried, found.get("coverage")))
        return report("the local band needs the drift's Jacobian", tried, best)
    why = "no stretch of one path can be trusted"
    if trust.measured["holds_by_range"] and (whole := survey.whole_paths):
        note(accuracy.by_range(survey, best, whole))
        return report(why, tried, best._replace(solver=whole.solver))
    drawn = statistics(survey, horizon)
    if drawn and not drawn.moved and drawn.tolerance < min(best.solver.tolerance or 0, 0.01) / 2:
        survey.tighten(drawn.tolerance / (best.solver.tolerance or 1))
        best = survey.judge(survey.solver, TIMES, survey.steered.states)
    holds = note(accuracy.for_statistics(survey, best, horizon, drawn)).verdict != "warning"
    return report(why, tried, best if holds else None, _statistics=drawn)


def _survey(model: SDE, tolerance: float, seed: int) -> Survey:
    return (Survey if can_use_tolerance(model) else GridSurvey)(model, tolerance, seed)


def _steered(survey: Survey) -> Score | None:
    return None if isinstance(survey, GridSurvey) else trials.with_a_tolerance(survey)


def _span_that_holds(survey: Survey, horizon: float) -> float | None:
    """Try shorter spans as a user would, and return the end of the first that can be trusted.

    The horizon itself need not do: another span has other Brownian paths, scales and times.
    """
    model = survey.model
    for _ in range(SPANS_TRIED):
        model = shortened(model, horizon)
        shorter = _survey(model, survey.tolerance, survey.seed)
        if shorter.run.losses.lost.mean() > _MAX_LOST_SHARE:
            return None
        if (horizon := behaviour.last_trusted(shorter, _steered(shorter))) == model.t1:
            return model.t1
    return None


def _filters(survey: Survey, rivals: list[Score], *, asked: bool) -> list[list[Score]]:
    """Their drift-only variant, as it alone has a band that follows the error."""
    model, has_jacobian = survey.model, behaviour.has_jacobian(survey)
    to_beat = min((trials.cost(survey, each) for each in rivals), default=math.inf)
    is_cheap = is_quick_to_compile(model) and to_beat <= _CHEAP_STEPS
    if model.calculus or (rivals and not (is_cheap or asked)):
        return []
    ladders = []
    for linearisation in list(LINEARISATIONS)[: 1 + has_jacobian]:
        solver = Solver("mixture", linearisation, variant="drift_only")
        attempt = functools.partial(trials.filtered, survey, solver, has_jacobian)
        most = math.inf if asked else to_beat / step_cost(model, solver)
        ladders.append(trials.doubling(survey, attempt, most))
    return ladders
