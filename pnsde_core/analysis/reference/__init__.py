"""The reference is a far more accurate solution on the same Brownian paths as a solver's run.

Say in a `Request` which run is to be judged, and `truth_for` returns the reference as a `Truth`.
It is solved in one of three ways, each in a module of its own:

- `equal_steps` judges a solver on equal steps, by a classical scheme on a far finer grid.
- `stand_in` takes over with a tolerance where that grid fails, as on a very stiff model. It
  always does for a model with events, as any grid would miss crossings.
- `adaptive` judges a solver with a tolerance, by the same solver with far shorter steps.
"""

from pnsde_core.analysis.reference import adaptive, equal_steps, stand_in
from pnsde_core.analysis.reference.adaptive import Progress
from pnsde_core.analysis.reference.equal_steps import has_room_for_many
from pnsde_core.analysis.reference.request import MANY_PATHS, Request, representative
from pnsde_core.analysis.reference.shared_paths import BASE_STEPS
from pnsde_core.analysis.reference.truth import Provenance, Truth
from pnsde_core.solvers.solver import tolerance_of

__all__ = [
    "BASE_STEPS",
    "MANY_PATHS",
    "Provenance",
    "Request",
    "Truth",
    "has_room_for_many",
    "representative",
    "truth_for",
]


def truth_for(request: Request, progress: Progress | None = None) -> Truth:
    """Return the reference that can judge the requested run.

    `progress` is called with the share done and a sentence, while a tolerance is being solved for.
    """
    if request.values is not None:
        return equal_steps.as_given(request, request.values)
    if tolerance_of(request.solver):
        return adaptive.solve(request, progress)
    fine = equal_steps.fine_paths(request)
    if request.model.events:
        return stand_in.for_events(request, fine)
    truth = equal_steps.solve(request, fine)
    if stand_in.is_needed(truth):
        return stand_in.solve(request, fine, truth) or truth
    return truth
