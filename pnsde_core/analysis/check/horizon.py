"""This module finds the horizon, which is the last time up to which one path can be trusted."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pnsde_core.analysis.check.adaptive import AdaptiveRun, meet_tolerance
from pnsde_core.analysis.check.scores import (
    USUAL_MARGIN,
    Judge,
    error_bound,
    horizon_of,
    roughly,
    variances,
)
from pnsde_core.analysis.check.survey import (
    TIMES,
    AdaptiveSurvey,
    GridSurvey,
    Survey,
    take_survey,
)
from pnsde_core.analysis.reference.truth import MARGIN
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.tolerance.shortfall import causes_of

SHORT_HORIZON = Code("check-short-horizon")

# These are empirical. They trade the length of the span that is offered against the time to find
# one: at this share of the horizon, the first span that is tried mostly holds.
_SPANS_TRIED = 3
_SHARE_OF_HORIZON = 0.9

# A typical path's horizon is named if it is this much later than the worst one's. It is empirical:
# less would repeat nearly the same number.
_NOTABLY_LATER = 1.2


class Baseline(NamedTuple):
    """A baseline is the most accurate solve that the check affords, and so sets the horizon."""

    judge: Judge
    adaptive: AdaptiveRun | None  # A grid survey has none.
    horizon: float


class Span(NamedTuple):
    end: float
    holds: bool  # Whether one path can be trusted up to that end.


def baseline_of(survey: Survey) -> Baseline:
    """Meet the tolerance with the adaptive solver, or else go by the grid's own error."""
    if isinstance(survey, AdaptiveSurvey):
        run = meet_tolerance(survey)
        return Baseline(run.judge, run, horizon_of(survey, run.score.errors))
    assert isinstance(survey, GridSurvey)
    judge = Judge(survey, survey.reference)
    return Baseline(judge, None, horizon_of(survey, MARGIN * judge.reference_errors))


def span_that_holds(model: SDE, horizon: float, measure: Callable[[SDE], float | None]) -> Span:
    """Try shorter spans as a user would, and return the first that holds, or else the last.

    The horizon itself need not do: another span has other Brownian paths, scales and times.
    `measure` gives a model's horizon, or None if it has none, which ends the search.
    """
    for _ in range(_SPANS_TRIED):
        model = _shortened(model, horizon)
        measured = measure(model)
        if measured is None or measured == model.t1:
            break
        horizon = measured
    return Span(model.t1, holds=measured == model.t1)


def finding(baseline: Baseline) -> Finding:
    """Say until when the error is within the tolerance, why no longer, and what to do then."""
    judge, run, horizon = baseline
    survey, model, own_error = judge.survey, judge.survey.model, judge.reference_errors.max()
    steps = round(judge.reference.accounts.steps[:, -1].mean())
    measured: dict[str, Any] = {
        "horizon": horizon,
        "steps": steps,
        "change_on_halving": float(own_error),
        "chaotic": False,
        "holds_by_range": False,
        "span_that_holds": None,
    }
    if run:
        growth = np.nan_to_num(run.record.growth.max(axis=1), nan=1)
        measured["amplification"] = float(np.median(growth))
    if horizon == model.t1:
        summary = (
            f"Over the whole span. On {len(judge.reference.paths)} paths, a reference of {steps:,} "
            f"steps is itself off by {own_error:.1g} of the model's scale."
        )
        return Finding("reference", "pass", summary, NOTHING, measured)

    def warning(text: str, next_step: str, in_python: str = "") -> Finding:
        caution = SHORT_HORIZON.caution(text)
        return Finding("reference", "warning", caution, next_step, measured, in_python)

    summary = f"One path can be trusted until t = {horizon:.3g}, of {model.t1:g}"
    if horizon == model.t0:
        summary = f"Not every path can be trusted even until t = {survey.t[1]:.3g}"
    more_steps_help = False
    if run:
        if (typical := float(np.median(run.record.horizon()))) > (_NOTABLY_LATER * horizon):
            summary += f", and a typical one until {typical:.3g}"
        causes, measured["chaotic"] = _causes(run)
        summary += f": {causes}. That is on about {roughly(run.score.mean_steps)} steps."
        if not measured["chaotic"] and (whole := run.whole_paths):
            measured["holds_by_range"] = True
            return warning(
                f"{summary} Against its range, which is a looser measure, a path holds until "
                f"{model.t1:g}.",
                f"Use a tolerance of {whole.solver.tolerance:g}, and go by each path's band.",
            )
        if gain := _gain_from_more_steps(run, horizon):
            summary, more_steps_help = f"{summary} {gain}", True
    else:
        summary += ": the finest grid that the check affords has not converged."

    remedy = "relax the tolerance, as no shorter span that was tried holds"
    span = span_that_holds(model, horizon, functools.partial(_horizon_for, survey))
    if span.holds:
        measured["span_that_holds"] = span.end
        remedy = f"end the span at t = {span.end:.12g}"
    next_step = f"To follow one path, {remedy}."
    if run:
        next_step += " Otherwise go by the statistics."
    in_python = "To follow it further, raise max_steps." if more_steps_help else ""
    return warning(summary, next_step, in_python)


def _causes(run: AdaptiveRun) -> tuple[str, bool]:
    """Say why the run misses the check's tolerance, and whether that is chaos."""
    survey, record = run.survey, run.record
    if run.missed.any():
        return causes_of(survey.model, record, run.missed)
    band = variances(record.states)[~record.losses.lost]
    if error_bound(survey, band, USUAL_MARGIN)[0].max() > survey.tolerance:
        return "the error still falls with the tolerance, but the check tightened no further", False
    if (parted := run.judge.reference.astride(record.states).any(axis=1)).any():
        return (
            f"on {parted.sum()} of {parted.size} paths the reference is on the other side of an "
            "event at a reported time, where the error is the whole jump"
        ), False
    return "its error is larger than its band says", False


def _gain_from_more_steps(run: AdaptiveRun, horizon: float) -> str | None:
    """Say how much later the horizon is with more steps, where most paths ran short of them."""
    if run.missed.mean() <= 0.5 or (record := run.with_more_steps()) is None:
        return None
    later, steps = float(record.horizon().min()), record.states["steps"][:, -1].max()
    if later <= horizon:
        return None
    return f"On up to {roughly(steps)}, two paths hold until t = {later:.3g}."


def _horizon_for(survey: Survey, model: SDE) -> float | None:
    """Return the horizon that the same check would find for another model."""
    other = take_survey(model, survey.tolerance, survey.seed)
    return None if other.loses_too_many else baseline_of(other).horizon


def _shortened(model: SDE, horizon: float) -> SDE:
    """Return the model on a span that ends at a round time, a little before the horizon."""
    length = max(_SHARE_OF_HORIZON * (horizon - model.t0), (model.t1 - model.t0) / (2 * TIMES))
    return model.with_span(model.t0, round(model.t0 + length, 1 - math.floor(math.log10(length))))
