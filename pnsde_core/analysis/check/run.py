"""This module runs the model check: it takes a survey, and puts it through the stages."""

from collections.abc import Callable

from pnsde_core import validation
from pnsde_core.analysis.check.report import QUESTIONS, Report, error_table
from pnsde_core.analysis.check.stages import STAGES, Conclusion, Evidence
from pnsde_core.analysis.check.survey import Survey, take_survey
from pnsde_core.analysis.cost import require_compilable
from pnsde_core.findings import Finding
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.solvers.solver import reference_for

DEFAULT_TOLERANCE = 0.01


def check(
    model: SDE, tolerance: float = DEFAULT_TOLERANCE, seed: int = 0, *, filters: bool = False
) -> Report:
    """Measure whether a model behaves, and find the cheapest way to meet a tolerance.

    Args:
        model: The SDE.
        tolerance: The error that is allowed. It bounds the root-mean-square error over paths, at
            the worst time and coordinate, as a share of that coordinate's standard deviation over
            all paths and times.
        seed: Fixes the Brownian paths on which everything is measured.
        filters: With additive noise, the mixture filters are compared where that is cheap. True
            compares them whatever it costs.

    Returns:
        A `Report`, with a finding on each question and the solver to use.
    """
    return check_with_progress(model, tolerance, seed, filters, lambda finding: None)


def check_with_progress(
    model: SDE, tolerance: float, seed: int, filters: bool, tell: Callable[[Finding], object]
) -> Report:
    """Run `check`, and call `tell` with each finding as soon as it is known."""
    model = require_model(model)
    tolerance = validation.positive_number("tolerance", tolerance)
    seed = validation.whole_number("seed", seed, least=0)
    require_compilable(model, reference_for(model))
    evidence = Evidence(take_survey(model, tolerance, seed), filters)
    findings: dict[str, Finding] = {}
    for stage in STAGES:
        outcome = stage(evidence, findings)
        if finding := outcome.finding if isinstance(outcome, Conclusion) else outcome:
            findings[finding.topic] = finding
            if finding.verdict != "skipped":
                tell(finding)
        if isinstance(outcome, Conclusion):
            return _report(evidence.survey, findings, outcome)
    raise AssertionError("The last stage always concludes.")


def _report(survey: Survey, findings: dict[str, Finding], conclusion: Conclusion) -> Report:
    summary = f"Not judged, as {conclusion.why_skipped}."
    next_step = "Deal with the warning above, and check again."
    best = conclusion.recommended
    return Report(
        findings={
            topic: findings.get(topic) or Finding(topic, "skipped", summary, next_step)
            for topic in QUESTIONS
            if topic != "events" or survey.model.events
        },
        tolerance=survey.tolerance,
        solver=best.solver_to_use if best else None,
        steps=best.steps if best else None,
        errors=error_table(conclusion.tried, survey.model.t1 - survey.model.t0),
        _statistics=conclusion.statistics,
    )
