"""This module fits the width of a mixture filter's band to its own residuals."""

import dataclasses

import numpy as np
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.cautions import Code, warn
from pnsde_core.compiler.tracers import is_traced, numpy_for
from pnsde_core.engine.record import Record
from pnsde_core.solvers.solution import (
    Solution,
    SolutionAtTimes,
    problem_of,
    record_of,
    require_solution,
    root,
)
from pnsde_core.solvers.solver import Solver, method_of

FITTED_INSTEAD = Code("fitted-instead-of-local")

_ROUNDING = 1e-14  # A fitted band below this share of each coordinate measures only rounding.


def eta_factors(record: Record, steps: int) -> Float[np.ndarray, " paths"]:
    """Return the factor on a mixture filter's η² that fits each path's residuals best.

    It is 0 where they are only rounding, as when the filter is exact.
    """
    xp, x = numpy_for(record.states), record.states["x"]
    factors = record.totals["misfit"] / (steps * x.shape[2])
    last = xp.trace(record.states["cov"][:, -1], axis1=1, axis2=2)
    needed = xp.sqrt(factors * last) / _ROUNDING  # The size at which this band is rounding.
    is_rounding = needed < record.peak
    if xp is not np or is_rounding.any():
        sizes = xp.abs(x).max(axis=1)
        is_rounding &= ((needed[:, None] < sizes) | (sizes == 0)).all(axis=1)
    return xp.where(is_rounding, 0, factors) * xp.where(xp.isinf(record.losses.at), 1, np.nan)


def calibrate(solution: Solution, method: str = "mle") -> Solution:
    """Calibrate a mixture filter's covariances, path by path. The mean stays as it is.

    "mle" is the paper's quasi maximum-likelihood estimate of η (Proposition 3.1). Its band
    narrows with the error only from the prior's order 2. "local", this project's extension,
    estimates each step's error from its own correction. It needs the "drift_only" variant, and
    above order 1 gives way to "mle" with a warning. A solution that is no filter's has no η, and is
    returned as it is. It works under JAX's transforms.
    """
    validation.one_of("calibration method", method, ("mle", "local"))
    solution = require_solution(solution, may_be_traced=True)
    solver, record = solution.solver, record_of(solution)
    if not (isinstance(solver, Solver) and method_of(solver).is_filter):
        return solution
    if isinstance(solution, SolutionAtTimes):
        return calibrate(solution.whole, method).at(solution.t)
    if method not in method_of(solver).calibrations:
        raise ValueError(
            f"Only the mixture filter can be calibrated; got {solver.algorithm!r}, whose "
            "covariance is that of a single step. Solve with Solver('mixture', ...)."
        )
    if method == "local" and solver.order > 1:
        # The check can recommend this order to a program that expects drift-only.
        text = (
            f"Order {solver.order} has no local calibration, so η is fitted instead, as by 'mle'."
        )
        warn([FITTED_INSTEAD.caution(text)], UserWarning)
        method = "mle"
    if method == "mle":
        ratio = eta_factors(record, len(solution.t) - 1)
        cov = record.states["cov"] * ratio[:, None, None, None]
        eta = solver.eta * root(ratio)
        return dataclasses.replace(solution, cov=cov, eta=eta, calibration=method)
    if solver.variant != "drift_only":
        raise ValueError(
            "Local calibration needs variant='drift_only'; got 'paper'. The paper's residual is "
            "dominated by the known jump in the parabola's slope, so its correction does not "
            "measure the step's error. Solve with Solver(variant='drift_only'), or use 'mle'."
        )
    local = problem_of(solution, may_be_traced=True).record(local=True)
    if not is_traced(local.states) and (local.losses.at < solution.diverged_at).any():
        raise ValueError(
            "Local calibration needs the drift's Jacobian, which is not finite along the paths "
            f"from t = {local.losses.at.min():.4g}. Smooth the drift there, or use 'mle'."
        )
    return dataclasses.replace(
        solution, cov=local.states["cov"], eta=solver.eta, calibration=method
    )
