"""This module gives one path as a chart shows it: through every step, and between the steps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.events.firings import Firings, firings_on_grid, firings_on_tree
from pnsde_core.solvers.solution import Solution, adaptive_record_of, deviations, moments_at
from pnsde_core.solvers.solver import Solver, method_of
from pnsde_core.solvers.table import Spread
from pnsde_core.thinning import extremes

# It is empirical: more points draw finer detail, and make a figure slower to send.
FULL_PATH_POINTS = 3200

# These are empirical too. A curve has about the first number of points in all, and between the next
# two in each step. Past the last number of steps, it would be no wider than the line that draws it.
_CURVE_POINTS, _FEWEST_IN_STEP, _MOST_IN_STEP, _MOST_STEPS = 512, 4, 32, 1024


class Curve(NamedTuple):
    """A curve is one path's mean and standard deviation over time."""

    t: Float[np.ndarray, " points"]
    mean: Float[np.ndarray, "points d"]
    std: Float[np.ndarray, "points d"]


class FullPath(NamedTuple):
    """A full path holds the mean, the band and the step size at the points that were kept."""

    t: Float[np.ndarray, " points"]
    mean: Float[np.ndarray, "points d"]
    std: Float[np.ndarray, "points d"]
    h: Float[np.ndarray, " points"]  # Of the step that ends there. At the start, of the first.
    steps: int  # All that it took, kept or not.
    horizon: float | None  # None if the band is within the tolerance throughout.
    firings: Firings  # At each jump the path has two points, before it and after it.

    @property
    def at_steps(self) -> Curve:
        return Curve(self.t, self.mean, self.std)


def curve_between(solution: Solution, full_path: FullPath | None = None) -> Curve | None:
    """Return the first path at and between its steps, which are those of any `full_path`.

    Return None if the solver has no band between its steps, or if they are too many to tell apart.
    """
    steps = full_path.steps if full_path else len(solution.t) - 1
    solver = solution.solver
    has_curve = isinstance(solver, Solver) and method_of(solver).spread is Spread.CARRIED
    if not has_curve or steps > _MOST_STEPS:
        return None
    ends = np.unique(full_path.t) if full_path else solution.t
    in_step = np.clip(_CURVE_POINTS // steps, _FEWEST_IN_STEP, _MOST_IN_STEP)
    # The band swells as a square root does, so the points crowd towards the ends of a step.
    u = np.sin(np.pi / 2 * np.arange(in_step) / in_step) ** 2
    t = np.append(ends[:-1, None] + np.diff(ends)[:, None] * u, ends[-1])
    mean, cov = moments_at(solution, t, paths=1)
    curve = Curve(t, mean[0], deviations(cov[0]))
    return Curve(*full_path.firings.with_jumps(*curve)) if full_path else curve


def full_path_of(solution: Solution) -> FullPath:
    """Return the solution's first path, at its own steps if it chose them."""
    record, horizon = adaptive_record_of(solution), None
    if record is None:
        t, mean, std = solution.t, solution.mean[0], solution.std[0]
        h = np.full(len(t), (t[-1] - t[0]) / (len(t) - 1))
        steps, firings = len(t) - 1, firings_on_grid(solution)
    else:
        path = record.every_step(0)
        t, std = path.t, np.nan_to_num(deviations(path.state["cov"]), nan=np.inf, posinf=np.inf)
        mean = np.where((t >= solution.diverged_at[0])[:, None], np.nan, path.x)
        # Far from t = 0, the ends of a very short step can be one float.
        h = np.maximum(np.diff(t), np.spacing(np.abs(t[1:])))[np.r_[0, : len(t) - 1]]
        steps, firings = len(t) - 1, firings_on_tree(solution.model, path)
        if firings.stopped_at < solution.t[-1]:  # It keeps its state, and takes no more steps.
            mean, std = (np.append(each, each[-1:], axis=0) for each in (mean, std))
            if firings.stopped_at == t[0]:  # Its one step has no length.
                h[:] = solution.t[1] - t[0]
            t, h = np.append(t, solution.t[-1]), np.append(h, np.nan)
        if solution.horizon[0] < solution.t[-1] and np.isinf(solution.diverged_at[0]):
            horizon = float(solution.horizon[0])
    t, mean, std, h = firings.with_jumps(t, mean, std, h)
    kept = extremes(
        t, np.column_stack([mean, mean - Z_95 * std, mean + Z_95 * std, h]), FULL_PATH_POINTS
    )
    return FullPath(t[kept], mean[kept], std[kept], h[kept], steps, horizon, firings)
