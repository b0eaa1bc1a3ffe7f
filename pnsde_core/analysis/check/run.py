"""The order of the check's measurements. Each runs only if the earlier ones leave it meaningful."""

import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis.check import accuracy, band, behaviour
from pnsde_core.analysis.check.report import QUESTIONS, Finding, Report
from pnsde_core.analysis.check.survey import Survey, affordable_steps
from pnsde_core.engine.probe import probe_start
from pnsde_core.models.sde import SDE, require_model

DEFAULT_TOLERANCE = 0.01

_MAX_LOST_SHARE = 0.05  # Up to this, errors are measured on the surviving paths.
_ERROR_COLUMNS = ["linearisation", "steps", "h", "error"]


def check(model: SDE, tolerance: float = DEFAULT_TOLERANCE, seed: int = 0) -> Report:
    """Measure whether a model behaves, which solver suits it, and how small the step must be.

    `tolerance` bounds the root-mean-square error over paths, at the worst time and coordinate, as a
    share of that coordinate's standard deviation over all paths and times.
    """
    model = require_model(model)
    tolerance = validation.positive_number("tolerance", tolerance)
    seed = validation.whole_number("seed", seed, least=0)
    survey = _settled_survey(model, tolerance, seed)
    findings = [measure(survey) for measure in (behaviour.finiteness, behaviour.noise_reach)]
    no_errors = pd.DataFrame(columns=_ERROR_COLUMNS)
    if findings[0].measured["share_lost"] > _MAX_LOST_SHARE:
        complete = _completed(findings, "Not judged, as too many paths are lost.")
        return Report(complete, tolerance, None, None, no_errors)

    quality = behaviour.reference_quality(survey, tolerance)
    findings += [quality, behaviour.stiffness(survey)]
    if quality.verdict == "warning":
        complete = _completed(findings, "Not judged, as there is no reference to trust.")
        return Report(complete, tolerance, None, None, no_errors)

    survey, ladders = accuracy.climb(survey, tolerance)
    best = min(ladders, key=lambda ladder: ladder.cost(tolerance))
    order = accuracy.order(best, survey)  # Before fresh paths enter the ladder.
    trial = accuracy.confirm(survey, best, tolerance)
    findings += [order, accuracy.recommendation(trial, best, tolerance)]
    if behaviour.has_jacobian(survey):
        findings.append(band.band_coverage(trial))
    complete = _completed(findings, "Not judged, as the local band needs the drift's Jacobian.")
    rows = [
        (ladder.solver.linearisation, steps, survey.span / steps, error)
        for ladder in ladders
        for steps, error in ladder.errors.items()
    ]
    solver, steps = (trial.solver, trial.steps) if trial.error <= tolerance else (None, None)
    return Report(complete, tolerance, solver, steps, pd.DataFrame(rows, columns=_ERROR_COLUMNS))


def _settled_survey(model: SDE, tolerance: float, seed: int) -> Survey:
    """Refine the reference until it has converged, or until refining is known not to help."""
    for_stability = 4 * probe_start(model).fastest_rate * (model.t1 - model.t0)
    survey = Survey(model, affordable_steps(model, for_stability), seed)
    if survey.losses.lost.any():
        survey = survey.refined(4 * survey.steps)  # In case the loss was the reference's fault.
    while not (
        survey.losses.lost.any()
        or behaviour.is_converged(survey, tolerance)
        or behaviour.is_chaotic(survey)
    ):
        finer = survey.refined(4 * survey.steps)
        if finer is survey:
            break
        survey = finer
    return survey


def _completed(findings: list[Finding], reason: str) -> dict[str, Finding]:
    by_topic = {finding.topic: finding for finding in findings}
    next_step = "Deal with the warning above, and check again."
    return {t: by_topic.get(t) or Finding(t, "skipped", reason, next_step) for t in QUESTIONS}
