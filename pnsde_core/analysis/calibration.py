"""This module measures how well a band matches the error, by Z-scores and their summaries."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core import validation
from pnsde_core.compiler.tracers import numpy_for
from pnsde_core.solvers.solution import Solution, SolutionAtTimes, require_solution
from pnsde_core.solvers.solver import has_band, label

Z_95 = NormalDist().inv_cdf(0.975)

_MEDIAN_ABS_Z = NormalDist().inv_cdf(0.75)
# A band narrower than this share of the value is rounding, and says nothing about the error.
_RESOLUTION = 1e-14


class BandScore(NamedTuple):
    """A band's score sums up an error, and how well the band matches it."""

    error: float  # The root mean square.
    coverage: float
    z_ratio: float

    @classmethod
    def of(cls, error: np.ndarray, z: np.ndarray) -> "BandScore":
        return cls(float(np.sqrt(np.mean(error**2))), coverage(z), z_ratio(z))


def z_scores(solution: Solution, truth: ArrayLike) -> Float[np.ndarray, "paths times d"]:
    """Return the Z-scores, (truth − mean) / standard deviation, of shape (N, K+1, d).

    `truth` is a `reference` on the same Brownian paths, on the solution's grid or on a finer one
    that contains it. Z is NaN where it is undefined: at t0, on coordinates with no variance, and on
    lost paths. It works under JAX's transforms.

    Close to an event the truth may be on its other side, and Z is then huge. `coverage` counts that
    as a miss, and `z_ratio` is a median, which a few such scores do not move.

    For the result of `Solution.at`, `truth` must hold just those times, in the same order.
    """
    solution = require_solution(solution, may_be_traced=True)
    if not has_band(solution.solver):
        raise ValueError(
            f"{label(solution.solver)} has no band, and so no Z-scores. Its error is truth minus "
            "solution.mean. For a band, use a Solver, or a step that returns a covariance too."
        )
    if isinstance(solution, SolutionAtTimes):
        return standardise(_at_the_times_of(solution, truth), solution.mean, solution.std)
    values, factor = checked_truth(solution, truth)
    return standardise(values[:, ::factor], solution.mean, solution.std)


def checked_truth(solution: Solution, truth: ArrayLike) -> tuple[np.ndarray, int]:
    """Check a user's reference, and return it with its number of steps in one of the solution's."""
    values = validation.or_traced(validation.real_array, "truth", truth, None)
    paths, times, d = solution.mean.shape
    factor, remainder = divmod(values.shape[1] - 1, times - 1) if values.ndim == 3 else (0, 0)
    if factor < 1 or remainder or values.shape[::2] != (paths, d):
        raise ValueError(
            f"truth has shape {values.shape}, but a solution of shape {solution.mean.shape} needs "
            f"({paths}, {times - 1}·n + 1, {d}). Compute both from the same Brownian paths."
        )
    return values, factor


def _at_the_times_of(solution: SolutionAtTimes, truth: ArrayLike) -> np.ndarray:
    """Check a user's reference, which must be at the times that were chosen."""
    values = validation.or_traced(validation.real_array, "truth", truth, None)
    if values.shape == solution.mean.shape:
        return values
    raise ValueError(
        f"truth has shape {values.shape}, but a solution at chosen times needs a row for each of "
        f"them, {solution.mean.shape}. Take those rows of the reference, as in truth[:, rows]."
    )


def standardise(truth: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Return the Z-scores, with NaN where the band has no width."""
    xp, defined = numpy_for(truth, mean, std), std > _RESOLUTION * abs(mean)
    # The inner `where` keeps the undefined scores out of a gradient.
    with np.errstate(invalid="ignore"):
        return xp.where(defined, (truth - mean) / xp.where(defined, std, 1), np.nan)


def coverage(z: ArrayLike, level: float = 0.95) -> float:
    """Return the share of Z-scores that lie inside the central band of probability `level`.

    A calibrated band gives `level`. Z-scores that are NaN are left out, and if all are, the result
    is NaN.
    """
    if not 0 < validation.finite_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    sizes = _defined_sizes(z)
    return float(np.mean(sizes < -NormalDist().inv_cdf((1 - level) / 2))) if sizes.size else np.nan


def z_ratio(z: ArrayLike) -> float:
    """Return the Z-ratio, median |Z| / 0.6745, which is the error's size against its band's.

    A calibrated band gives 1, and one that is 100 times too wide gives 0.01. Z-scores that are NaN
    are left out, and if all are, the result is NaN.
    """
    sizes = _defined_sizes(z)
    return float(np.median(sizes)) / _MEDIAN_ABS_Z if sizes.size else np.nan


def _defined_sizes(z: ArrayLike) -> np.ndarray:
    sizes = np.abs(validation.real_array("z", z)).ravel(order="K")
    return sizes[~np.isnan(sizes)]
