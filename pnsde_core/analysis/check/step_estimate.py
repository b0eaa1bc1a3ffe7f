"""A glance at a model, from which the pages choose steps that suit it."""

import functools
import math
from typing import NamedTuple

from pnsde_core.analysis.check import trials
from pnsde_core.analysis.check.survey import FEWEST_PATHS, TIMES, Survey
from pnsde_core.analysis.limits import can_use_tolerance, require_compilable
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import reference_for

CLOSE = 0.03  # An error that the eye hardly sees, as a share of the scale.
MOST_STEPS = 4096


class StepEstimate(NamedTuple):
    errors: dict[int, float]  # Of the conditional solver, by its number of equal steps.
    taken: float  # With a tolerance.
    horizon: float

    def steps_within(self, error: float) -> float:
        """Infinity if none that was tried will do."""
        worst = max((n for n, own in self.errors.items() if not own <= error), default=0)
        return min((n for n in self.errors if n > worst), default=math.inf)


def estimate_steps(model: SDE) -> StepEstimate | None:
    """None if a tolerance is of no help: the model is too large for one, or it blows up."""
    require_compilable(model, reference_for(model))
    if not can_use_tolerance(model):
        return None
    survey = Survey(model, 0.01, 0, FEWEST_PATHS)
    if survey.run.losses.mostly_lost:
        return None
    survey.reference, survey.tolerance = survey.steered, CLOSE
    own = survey.judge(survey.solver, TIMES, survey.steered.states)
    ladder = trials.doubling(survey, functools.partial(trials.conditional, survey), MOST_STEPS)
    return StepEstimate(
        {each.steps: each.error for each in ladder}, own.taken, survey.horizon(own.errors)
    )
