"""This module lists the stages of the check, in the order in which they run.

A stage reads the evidence and the findings so far, and changes neither. It returns a finding, or
None if it has nothing to say, or a conclusion. The first conclusion ends the check, so a stage runs
only if the earlier ones leave it meaningful.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.check import accuracy, band, behaviour, equal_steps, events, horizon, noise
from pnsde_core.analysis.check.adaptive import AdaptiveRun, as_advice
from pnsde_core.analysis.check.equal_steps import Ranking
from pnsde_core.analysis.check.horizon import Baseline
from pnsde_core.analysis.check.scores import Score
from pnsde_core.analysis.check.statistics import Statistics, compare_passes
from pnsde_core.analysis.check.survey import Survey
from pnsde_core.findings import Finding

_NO_REFERENCE = "there is no reference to trust"
_NO_STRETCH = "no stretch of one path can be trusted"
_LOOSEST_FIRST_PASS = 0.01  # Every looser tolerance starts from the same pass as this one.


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """The evidence is a survey and the runs that follow from it, each solved when first read."""

    survey: Survey
    filters: bool  # Whether to try the mixture filters whatever they cost.

    @functools.cached_property
    def baseline(self) -> Baseline:
        return horizon.baseline_of(self.survey)

    @functools.cached_property
    def ranking(self) -> Ranking:
        """This ranks the solvers. Equal steps are not tried past a horizon, or with events."""
        judge, run, _ = self.baseline
        adaptive = as_advice(run) if run else None
        if adaptive and (self.survey.model.events or not self.holds_to_the_end):
            return Ranking([adaptive], [], adaptive)
        return equal_steps.rank(judge, adaptive, filters=self.filters)

    @property
    def best(self) -> Score:
        """This is the cheapest run that will do, for the stages that follow `_require_solver`."""
        assert self.ranking.best is not None
        return self.ranking.best

    @property
    def holds_to_the_end(self) -> bool:
        return self.baseline.horizon == self.survey.model.t1

    @property
    def trusted_times(self) -> int:
        """This counts the reported times up to the horizon, with the start among them."""
        return int(np.searchsorted(self.survey.t, self.baseline.horizon)) + 1


class Conclusion(NamedTuple):
    """A conclusion ends the check."""

    why_skipped: str  # It completes "Not judged, as …" for each topic that has no finding.
    finding: Finding | None = None
    tried: Sequence[Score] = ()
    recommended: Score | None = None
    statistics: Statistics | None = None


Findings = Mapping[str, Finding]
Stage = Callable[[Evidence, Findings], Finding | Conclusion | None]


def _of_survey(judge_survey: Callable[[Survey], Finding]) -> Stage:
    return lambda evidence, findings: judge_survey(evidence.survey)


def _require_paths(evidence: Evidence, findings: Findings) -> Conclusion | None:
    is_undefined = findings["finite"].measured.get("cause") == "undefined"
    if is_undefined or evidence.survey.loses_too_many:
        return Conclusion("too many paths are lost")
    return None


def _require_sound_survey(evidence: Evidence, findings: Findings) -> Conclusion | None:
    flaw = behaviour.hidden_flaw(evidence.survey)
    return Conclusion(_NO_REFERENCE, flaw) if flaw else None


def _horizon(evidence: Evidence, findings: Findings) -> Finding:
    return horizon.finding(evidence.baseline)


def _require_reference(evidence: Evidence, findings: Findings) -> Conclusion | None:
    """End at a horizon, unless there is a solver with a tolerance to give statistics past it."""
    if evidence.holds_to_the_end or evidence.baseline.adaptive:
        return None
    return Conclusion(_NO_REFERENCE)


def _require_solver(evidence: Evidence, findings: Findings) -> Conclusion | None:
    tried, _, best = evidence.ranking
    if best:
        return None
    unsettled = accuracy.unsettled(evidence.survey, tried)
    return Conclusion("no step tried meets the tolerance", unsettled, tried)


def _boundary(evidence: Evidence, findings: Findings) -> Finding:
    return noise.boundary(evidence.baseline.judge, evidence.best)


def _events(evidence: Evidence, findings: Findings) -> Finding | None:
    return events.finding(evidence.survey) if evidence.survey.model.events else None


def _order(evidence: Evidence, findings: Findings) -> Finding | None:
    if evidence.survey.model.events:
        return events.NO_ORDER
    if evidence.trusted_times == 1:
        return None
    at_boundary = findings["boundary"].measured["share_of_paths"] > 0
    is_regular = findings["commutation"].measured["commute"] and not at_boundary
    scores = [score for score in evidence.ranking.tried if score.solver == evidence.best.solver]
    judge = evidence.baseline.judge
    return accuracy.order(judge, scores, evidence.trusted_times, is_regular=is_regular)


def _coverage(evidence: Evidence, findings: Findings) -> Finding | None:
    survey, times = evidence.survey, evidence.trusted_times
    if times == 1 or not (behaviour.has_jacobian(survey) or survey.model.calculus):
        return None
    return band.band_coverage(survey, evidence.best, evidence.ranking.tried, times)


def _recommendation(evidence: Evidence, findings: Findings) -> Conclusion:
    survey, run, ranking = evidence.survey, evidence.baseline.adaptive, evidence.ranking
    if evidence.holds_to_the_end or not run:
        advice = accuracy.recommendation(survey, ranking, run, findings.get("coverage"))
        why = "the local band needs the drift's Jacobian"
        return Conclusion(why, advice, ranking.tried, evidence.best)
    if findings["reference"].measured["holds_by_range"] and (whole := run.whole_paths):
        advice = accuracy.by_range(survey, evidence.best, whole)
        recommended = evidence.best._replace(solver=whole.solver)
        return Conclusion(_NO_STRETCH, advice, ranking.tried, recommended)
    return _for_statistics(evidence, run)


def _for_statistics(evidence: Evidence, run: AdaptiveRun) -> Conclusion:
    """Recommend a solver for statistics, where one path cannot be trusted to the end."""
    best, horizon_time = evidence.best, evidence.baseline.horizon
    statistics = compare_passes(run, horizon_time)
    holds = bool(statistics and not statistics.moved)
    # Where only tighter passes than the solver's own agree, the solver must be as tight.
    if statistics and holds and statistics.tolerance < min(run.tolerance, _LOOSEST_FIRST_PASS) / 2:
        best = run.tightened(statistics.tolerance / run.tolerance).score
    advice = accuracy.for_statistics(evidence.survey, best, horizon_time, statistics)
    recommended = best if holds else None
    return Conclusion(_NO_STRETCH, advice, evidence.ranking.tried, recommended, statistics)


STAGES: list[Stage] = [
    _of_survey(behaviour.finiteness),
    _of_survey(noise.noise_reach),
    _of_survey(noise.commutation),
    _events,
    _require_paths,
    _of_survey(behaviour.stiffness),
    _require_sound_survey,
    _horizon,
    _require_reference,
    _require_solver,
    _boundary,
    _order,
    _coverage,
    _recommendation,
]
