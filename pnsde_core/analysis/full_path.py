"""A full path is one path through every step that it took, thinned to what a chart can show."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.solvers.solution import Solution, adaptive_record_of, deviations
from pnsde_core.thinning import extremes

# It is empirical: more points draw finer detail, and make a figure slower to send.
FULL_PATH_POINTS = 3200


class FullPath(NamedTuple):
    """A full path holds the mean, the band and the step size at the points that were kept."""

    t: Float[np.ndarray, " points"]
    mean: Float[np.ndarray, "points d"]
    std: Float[np.ndarray, "points d"]
    h: Float[np.ndarray, " points"]  # Of the step that ends there. At the start, of the first.
    steps: int  # All that it took, kept or not.
    horizon: float | None  # None if the band is within the tolerance throughout.


def full_path_of(solution: Solution) -> FullPath:
    """Return the solution's first path, at its own steps if it chose them."""
    record, horizon = adaptive_record_of(solution), None
    if record is None:
        t, mean, std = solution.t, solution.mean[0], solution.std[0]
        h = np.full(len(t), (t[-1] - t[0]) / (len(t) - 1))
    else:
        path = record.every_step(0)
        t, std = path.t, np.nan_to_num(deviations(path.state["cov"]), nan=np.inf, posinf=np.inf)
        mean = np.where((t >= solution.diverged_at[0])[:, None], np.nan, path.x)
        # Far from t = 0, the ends of a very short step can be one float.
        h = np.maximum(np.diff(t), np.spacing(np.abs(t[1:])))[np.r_[0, : len(t) - 1]]
        if solution.horizon[0] < solution.t[-1] and np.isinf(solution.diverged_at[0]):
            horizon = float(solution.horizon[0])
    kept = extremes(
        t, np.column_stack([mean, mean - Z_95 * std, mean + Z_95 * std, h]), FULL_PATH_POINTS
    )
    return FullPath(t[kept], mean[kept], std[kept], h[kept], len(t) - 1, horizon)
