"""The order of the check's measurements. Each runs only if the earlier ones leave it meaningful."""

import pandas as pd

from pnsde_core import validation
from pnsde_core.analysis.check import accuracy, band, behaviour, noise
from pnsde_core.analysis.check.report import QUESTIONS, Report
from pnsde_core.analysis.check.survey import FEWEST_STEPS, Survey, affordable_steps, is_affordable
from pnsde_core.analysis.limits import is_quick_to_compile, require_compilable
from pnsde_core.engine.probe import probe_start
from pnsde_core.findings import Finding
from pnsde_core.models.sde import SDE, functions_of, require_model
from pnsde_core.solvers.solver import CONDITIONAL, Solver, method_of, reference_for

DEFAULT_TOLERANCE = 0.01

_MAX_LOST_SHARE = 0.05  # Up to this, errors are measured on the surviving paths.
_ERROR_COLUMNS = ["linearisation", "steps", "h", "error", "algorithm"]


def check(model: SDE, tolerance: float = DEFAULT_TOLERANCE, seed: int = 0) -> Report:
    """Measure whether a model behaves, which solver suits it, and how small the step must be.

    `tolerance` bounds the root-mean-square error over paths, at the worst time and coordinate, as a
    share of that coordinate's standard deviation over all paths and times.
    """
    model = require_model(model)
    tolerance = validation.positive_number("tolerance", tolerance)
    seed = validation.whole_number("seed", seed, least=0)
    survey = _settled_survey(model, tolerance, seed)
    finite, commutation = behaviour.finiteness(survey), noise.commutation(survey)
    boundary = noise.boundary(survey)
    findings = [finite, noise.noise_reach(survey), commutation, boundary]
    no_errors = pd.DataFrame(columns=_ERROR_COLUMNS)
    if finite.measured["share_lost"] > _MAX_LOST_SHARE:
        complete = _completed(findings, "Not judged, as too many paths are lost.")
        return Report(complete, tolerance, None, None, no_errors)

    quality, stiffness = behaviour.reference_quality(survey, tolerance), behaviour.stiffness(survey)
    findings += [quality, stiffness]
    if quality.verdict == "warning":
        complete = _completed(findings, "Not judged, as there is no reference to trust.")
        return Report(complete, tolerance, None, None, no_errors)

    ladders = _ladders(survey, tolerance, plain=stiffness.verdict == "pass")
    stiff = stiffness.measured.get("stiff", False)
    best = min(ladders, key=lambda ladder: ladder.cost(tolerance, stiff=stiff))
    expected = accuracy.Expectation.of(
        best.solver,
        commuting=commutation.measured["commute"],
        at_boundary=boundary.measured["share_of_paths"] > 0,
    )
    findings.append(accuracy.order(best, expected))  # Before fresh paths enter the ladder.
    trial = accuracy.confirm(best, tolerance)
    findings.append(accuracy.recommendation(trial, best, tolerance))
    if model.calculus:
        findings.append(
            noise.boundary(survey, trial.survey.fallback_share(trial.solver, trial.steps))
        )
    if behaviour.has_jacobian(survey) or model.calculus:
        findings.append(band.band_coverage(trial))
    complete = _completed(findings, "Not judged, as the local band needs the drift's Jacobian.")
    solver, steps = (trial.solver, trial.steps) if trial.error <= tolerance else (None, None)
    return Report(complete, tolerance, solver, steps, _error_table(ladders))


def _ladders(survey: Survey, tolerance: float, *, plain: bool) -> list[accuracy.Ladder]:
    """Each candidate's errors. A model is `plain` if it has a Jacobian and is not stiff."""
    model, method = survey.model, reference_for(survey.model, CONDITIONAL)
    if survey.method == method:
        return accuracy.climb(survey, [CONDITIONAL], tolerance)
    linearisations = ("ekf0", "ekf1") if behaviour.has_jacobian(survey) else ("ekf0",)
    filters = [Solver("mixture", name, variant="drift_only") for name in linearisations]
    ladders = accuracy.climb(survey, filters, tolerance)
    is_cheap = is_affordable(model, method) and is_quick_to_compile(model)
    if plain and is_cheap and functions_of(model).differentiation == "forward":
        own = Survey(model, FEWEST_STEPS, survey.seed, method)
        if own.losses.lost.mean() <= _MAX_LOST_SHARE:
            ladders += accuracy.climb(own, [CONDITIONAL], tolerance)
    return ladders


def _error_table(ladders: list[accuracy.Ladder]) -> pd.DataFrame:
    rows = []
    for ladder in ladders:
        solver, span = ladder.solver, ladder.survey.span
        linearisation = solver.linearisation if method_of(solver).is_filter else "none"
        for steps, error in ladder.errors.items():
            rows.append((linearisation, steps, span / steps, error, solver.algorithm))
    return pd.DataFrame(rows, columns=_ERROR_COLUMNS)


def _settled_survey(model: SDE, tolerance: float, seed: int) -> Survey:
    """Refine the reference until it has converged, or until refining is known not to help."""
    method = reference_for(model)
    require_compilable(model, method)
    for_stability = 4 * probe_start(model).fastest_rate * (model.t1 - model.t0)
    if model.calculus and not is_affordable(model, method):
        raise ValueError(
            f"{model.noises} noises that depend on the state, on {model.dimension} coordinates, "
            "are past the check's limit. Check a smaller model, or use convergence with few paths."
        )
    survey = Survey(model, affordable_steps(model, for_stability), seed, method)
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
