"""How well a band matches the error: Z-scores, coverage and the Z-ratio."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core import validation
from pnsde_core.solvers.solution import Solution, require_solution

Z_95 = NormalDist().inv_cdf(0.975)

_MEDIAN_ABS_Z = NormalDist().inv_cdf(0.75)
# A band narrower than this share of the value is rounding, and says nothing about the error.
_RESOLUTION = 1e-14


class Score(NamedTuple):
    error: float  # The root mean square.
    coverage: float
    z_ratio: float

    @classmethod
    def of(cls, error: np.ndarray, z: np.ndarray) -> "Score":
        return cls(float(np.sqrt(np.mean(error**2))), coverage(z), z_ratio(z))


def z_scores(solution: Solution, truth: ArrayLike) -> Float[np.ndarray, "paths times d"]:
    """(truth − mean) / standard deviation, of shape (N, K+1, d).

    `truth` is a `reference` on the same Brownian paths, on the solution's grid or on a finer one
    that contains it. Z is NaN where it is undefined: at t0, on coordinates with no variance, and on
    lost paths.
    """
    values, factor = checked_truth(solution, truth)
    return standardise(values[:, ::factor], solution.mean, solution.std)


def checked_truth(solution: Solution, truth: ArrayLike) -> tuple[np.ndarray, int]:
    """With the number of its steps in one of the solution's."""
    values = validation.real_array("truth", truth)
    paths, times, d = require_solution(solution).mean.shape
    factor, remainder = divmod(values.shape[1] - 1, times - 1) if values.ndim == 3 else (0, 0)
    if factor < 1 or remainder or values.shape[::2] != (paths, d):
        raise ValueError(
            f"truth has shape {values.shape}, but a solution of shape {solution.mean.shape} needs "
            f"({paths}, {times - 1}·n + 1, {d}). Compute both from the same Brownian paths."
        )
    return values, factor


def standardise(truth: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    error, defined = truth - mean, std > _RESOLUTION * np.abs(mean)
    return np.divide(error, std, out=np.full_like(error, np.nan), where=defined)


def coverage(z: ArrayLike, level: float = 0.95) -> float:
    """The share of defined Z-scores inside the central `level` band. NaN if none is defined."""
    if not 0 < validation.finite_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    sizes = _defined_sizes(z)
    return float(np.mean(sizes < -NormalDist().inv_cdf((1 - level) / 2))) if sizes.size else np.nan


def z_ratio(z: ArrayLike) -> float:
    """median |Z| / 0.6745: 1 is calibrated, and 0.01 is a band 100 times too wide.

    NaN if no Z-score is defined.
    """
    sizes = _defined_sizes(z)
    return float(np.median(sizes)) / _MEDIAN_ABS_Z if sizes.size else np.nan


def _defined_sizes(z: ArrayLike) -> np.ndarray:
    sizes = np.abs(validation.real_array("z", z)).ravel(order="K")
    return sizes[~np.isnan(sizes)]
