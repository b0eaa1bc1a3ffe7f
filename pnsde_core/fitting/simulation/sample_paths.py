"""Paths of a fitted model to set beside its data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.simulation.paths import with_formulas
from pnsde_core.solvers.solver import equal_step_run, reference_for
from pnsde_core.thinning import extremes

_PATHS, _POINTS = 4, 1024
_FINEST = 256  # Steps for each point that is drawn.


class SamplePaths(NamedTuple):
    t: Float[np.ndarray, " points"]
    x: Float[np.ndarray, "paths points outputs"]
    cautions: list[str]


def sample_paths(estimate: Estimate, k: int = 0) -> SamplePaths:
    """Over the span of series k, with no observation noise."""
    model, t = estimate.as_seen(k), estimate.seen.t[estimate.seen.series[k].rows]
    each = int(np.clip(8 * len(t) * estimate.substeps // _POINTS, 8, _FINEST))
    march = equal_step_run(model, reference_for(model), each * _POINTS)
    record = march.run(_PATHS)
    x = with_formulas(model, estimate.seen.formulas, record.states["x"], march.t)
    # The paths share their times, so each brings its own allowance of points.
    kept = extremes(march.t, np.hstack(list(x)), _PATHS * _POINTS)
    return SamplePaths(march.t[kept], x[:, kept], record.losses.cautions("the simulation"))
