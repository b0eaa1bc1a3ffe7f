"""Rescale the mixture filter's bands to match its errors, and measure how well they do."""

import dataclasses

import numpy as np
from jaxtyping import ArrayLike, Float
from scipy.special import ndtri

from pnsde_core import validation
from pnsde_core.solvers.solution import Solution

Z_95 = float(ndtri(0.975))

_MEDIAN_ABS_Z = float(ndtri(0.75))
# A band narrower than this share of the value is rounding, and says nothing about the error.
_RESOLUTION = 1e-14


def calibrate(solution: Solution, method: str = "mle") -> Solution:
    """Calibrate a mixture filter's covariances, path by path. The mean stays as it is.

    "mle" is the paper's quasi maximum-likelihood estimate of η (Proposition 3.1). "local", this
    project's extension, estimates each step's error from its own correction. It needs the
    "drift_only" variant.
    """
    validation.one_of("calibration method", method, ("mle", "local"))
    solver, problem = solution.solver, solution._problem
    if solver.algorithm != "mixture":
        raise ValueError(
            f"Only the mixture filter can be calibrated; got {solver.algorithm!r}, whose "
            "covariance is that of a single step. Solve with Solver('mixture', ...)."
        )
    if method == "mle":
        record = solution._record
        ratio = record.misfit / (problem.steps * problem.model.dimension)
        ratio[record.losses.lost] = np.nan
        cov = record.states["cov"] * ratio[:, None, None, None]
        eta = solver.eta * np.sqrt(ratio)
        return dataclasses.replace(solution, cov=cov, eta=eta, calibration=method)
    if solver.variant != "drift_only":
        raise ValueError(
            "Local calibration needs variant='drift_only'; got 'paper'. The paper's residual is "
            "dominated by the known jump in the parabola's slope, so its correction does not "
            "measure the step's error. Solve with Solver(variant='drift_only'), or use 'mle'."
        )
    local = problem.run_mixture(local=True, sampled=False)
    if (local.losses.at < solution.diverged_at).any():
        raise ValueError(
            "Local calibration needs the drift's Jacobian, which is not finite along the paths "
            f"from t = {local.losses.at.min():.4g}. Smooth the drift there, or use 'mle'."
        )
    return dataclasses.replace(
        solution, cov=local.states["cov"], eta=solver.eta, calibration=method
    )


def z_scores(solution: Solution, truth: ArrayLike) -> Float[np.ndarray, "paths times d"]:
    """(truth − mean) / standard deviation, of shape (N, K+1, d).

    `truth` is a `reference` on the same Brownian paths, on the solution's grid or on a finer one
    that contains it. Z is NaN where it is undefined: at t0, on coordinates with no variance, and on
    lost paths.
    """
    values = np.asarray(truth, dtype=np.float64)
    paths, times, d = solution.mean.shape
    factor, remainder = divmod(values.shape[1] - 1, times - 1) if values.ndim == 3 else (0, 0)
    if factor < 1 or remainder or values.shape[::2] != (paths, d):
        raise ValueError(
            f"truth has shape {values.shape}, but a solution of shape {solution.mean.shape} needs "
            f"({paths}, {times - 1}·n + 1, {d}). Compute both from the same Brownian paths."
        )
    return standardise(values[:, ::factor], solution.mean, solution.std)


def standardise(truth: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    error, defined = truth - mean, std > _RESOLUTION * np.abs(mean)
    return np.divide(error, std, out=np.full_like(error, np.nan), where=defined)


def coverage(z: ArrayLike, level: float = 0.95) -> float:
    """The share of defined Z-scores inside the central `level` band. NaN if none is defined."""
    if not 0 < validation.finite_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
    sizes = _defined_sizes(z)
    return float(np.mean(sizes < ndtri(0.5 + level / 2))) if sizes.size else np.nan


def z_ratio(z: ArrayLike) -> float:
    """median |Z| / 0.6745: 1 is calibrated, and 0.01 is a band 100 times too wide.

    NaN if no Z-score is defined.
    """
    sizes = _defined_sizes(z)
    return float(np.median(sizes)) / _MEDIAN_ABS_Z if sizes.size else np.nan


def _defined_sizes(z: ArrayLike) -> np.ndarray:
    sizes = np.abs(np.asarray(z, dtype=np.float64)).ravel(order="K")
    return sizes[~np.isnan(sizes)]
