"""This module fits power laws through the points of a convergence study."""

import numpy as np
import pandas as pd

FITTED = "fitted"
IN_THE_NOISE = "within Monte Carlo noise"
ROUNDING = "exact to rounding"
DIVERGED = "diverged"

# A point with more lost paths than this is not fitted. It is empirical: the survivors are not
# typical, so a larger share would keep more points, and bias them.
_MAX_DIVERGED_SHARE = 0.01
_ROUNDING_LEVEL = 1e-12  # As a share of the size of what was compared.


def status(error: float, standard_error: float, diverged_share: float, scale: float) -> str:
    """Say whether a point is fitted and, if not, why. `scale` is the size of what was compared."""
    if diverged_share > _MAX_DIVERGED_SHARE or not np.isfinite(error + standard_error):
        return DIVERGED
    if max(error, standard_error) <= _ROUNDING_LEVEL * scale:  # An indicator's errors can cancel.
        return ROUNDING
    return FITTED if error > 2 * standard_error else IN_THE_NOISE


def line(h: np.ndarray, error: np.ndarray, standard_error: np.ndarray) -> dict[str, float]:
    """Fit ln error = slope · ln h + intercept by least squares. Too few points give NaN.

    `slope_error` is the larger of two standard errors: the one that the points' Monte Carlo errors
    give, taken as independent, and the one that their scatter about the line gives.
    """
    result = dict.fromkeys(("slope", "intercept", "residual_std", "r_squared"), np.nan)
    slope_error = np.nan
    if len(set(h)) >= 2:  # Loose tolerances can take the same steps.
        x, y = np.log(h), np.log(error)
        result["slope"], result["intercept"] = np.polyfit(x, y, 1)
        weights = (x - x.mean()) / (len(h) * x.var())
        slope_error = float(np.linalg.norm(weights * standard_error / error))
    if len(h) >= 3 and len(set(h)) >= 2:
        squares = np.sum((y - result["slope"] * x - result["intercept"]) ** 2)
        result["residual_std"] = np.sqrt(squares / (len(h) - 2))
        result["r_squared"] = 1 - squares / (len(h) * y.var()) if y.var() else np.nan
        slope_error = max(slope_error, result["residual_std"] * float(np.linalg.norm(weights)))
    return result | {"points": len(h), "slope_error": slope_error}


def table(errors: pd.DataFrame) -> pd.DataFrame:
    """Return the table for `Study.fits`, with a line for each solver and measure."""
    rows = []
    for (solver, measure), points in errors.groupby(["solver", "measure"], sort=False):
        used = points[points["status"] == FITTED]
        fit = line(*used[["h", "error", "standard_error"]].to_numpy(float).T)
        rows.append({"solver": solver, "measure": measure, **fit})
    return pd.DataFrame(rows)
