"""This module simulates a few paths of a fitted model, to be drawn beside its data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.simulation.paths import with_formulas
from pnsde_core.solvers.solver import equal_step_run, reference_for
from pnsde_core.thinning import extremes

# These are empirical. They trade the time and the size of a figure against its detail.
_PATHS, _POINTS = 4, 1024
_MIN_STEPS_PER_POINT, _MAX_STEPS_PER_POINT = 8, 256
_REFINEMENT = 8  # The paths take this many steps for each of the fit's substeps.


class SamplePaths(NamedTuple):
    """These are simulated outputs, thinned for drawing, with cautions about any lost paths."""

    t: Float[np.ndarray, " points"]
    x: Float[np.ndarray, "paths points outputs"]
    cautions: Sequence[str]


def sample_paths(estimate: Estimate, k: int = 0) -> SamplePaths:
    """Simulate the fitted model over the span of series k, with no observation noise."""
    model, t = estimate.model_for_series(k), estimate.data.t[estimate.data.series[k].rows]
    wanted = _REFINEMENT * len(t) * estimate.substeps // _POINTS
    per_point = int(np.clip(wanted, _MIN_STEPS_PER_POINT, _MAX_STEPS_PER_POINT))
    run = equal_step_run(model, reference_for(model), per_point * _POINTS)
    record = run.run(_PATHS)
    x = with_formulas(model, estimate.data.formulas, record.states["x"], run.t)
    # The paths share their times, so each brings its own allowance of points.
    kept = extremes(run.t, np.hstack(list(x)), _PATHS * _POINTS)
    return SamplePaths(run.t[kept], x[:, kept], record.losses.cautions("the simulation"))
