"""A step estimate is a quick check on a few paths, from which the pages choose their steps."""

import dataclasses
import math
from typing import NamedTuple

from pnsde_core.analysis.check import adaptive
from pnsde_core.analysis.check.equal_steps import conditional_ladder
from pnsde_core.analysis.check.scores import horizon_of
from pnsde_core.analysis.check.survey import FEWEST_PATHS, TIMES, AdaptiveSurvey, take_survey
from pnsde_core.analysis.cost import can_use_tolerance, require_compilable
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import reference_for

# These are empirical. They trade how right the first picture looks against the wait for it.
CLOSE = 0.03  # An error that the eye hardly sees, as a share of the scale.
MOST_STEPS = 4096
_TOLERANCE = 0.01  # Of the run that serves as the reference.


class StepEstimate(NamedTuple):
    """A step estimate says how many steps the conditional solver needs on a model."""

    errors: dict[int, float]  # By its number of equal steps.
    taken: float  # The steps that a path takes with a tolerance, on average.
    horizon: float  # Until when such a path is within `CLOSE`.

    def steps_within(self, error: float) -> float:
        """Return the fewest equal steps from which on `error` is met, or else infinity."""
        too_few = max(
            (n for n, measured in self.errors.items() if not measured <= error), default=0
        )
        return min((n for n in self.errors if n > too_few), default=math.inf)


def estimate_steps(model: SDE) -> StepEstimate | None:
    """Estimate the steps that a model needs.

    Return None if a tolerance is of no help: the model is too large for one, or it blows up. With
    events, no number of equal steps will do.
    """
    require_compilable(model, reference_for(model))
    if not can_use_tolerance(model):
        return None
    survey = take_survey(model, _TOLERANCE, seed=0, paths=FEWEST_PATHS)
    assert isinstance(survey, AdaptiveSurvey)
    if survey.losses.mostly_lost:
        return None
    survey = dataclasses.replace(survey, tolerance=CLOSE)
    run = adaptive.solve(survey, survey.solver)
    judge = run.judge_within(0)
    score = judge.score(run.solver, TIMES, run.record.states, run.set_aside)
    ladder = [] if model.events else conditional_ladder(judge, MOST_STEPS)
    errors = {each.steps: each.error for each in ladder}
    return StepEstimate(errors, score.mean_steps, horizon_of(survey, score.errors))
