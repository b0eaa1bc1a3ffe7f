"""This module makes an interval that holds both the sampling error and the steps' error.

It is Giles's multilevel Monte Carlo with two levels. All N paths give a *coarse* value q. The first
n are also walked with finer steps on the same Brownian paths, which changes their values by Δ. The
estimate is mean(q) + mean(Δ), and a share of |mean Δ| allows for the steps' error that is left.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

TAIL = 0.025  # The chance on each side of the 95% interval.
_LEFT_OVER = 1 / 4  # Of |mean Δ|. An error that falls in proportion to ε would leave 1/7.


class Estimate(NamedTuple):
    """An estimate is a mean with its errors. If any path's value is infinite, so is the mean."""

    mean: float
    below: float = 0.0  # The sampling error on each side, which differs for a probability.
    above: float = 0.0
    correction: float = 0.0  # It is mean(Δ).
    correction_error: float = 0.0  # The sampling error of that alone.
    variance_ratio: float = 0.0  # Of Δ over q.
    least_step_error: float = 0.0

    @property
    def sampling_error(self) -> float:
        return max(self.below, self.above)

    @property
    def step_error(self) -> float:
        return max(_LEFT_OVER * abs(self.correction), self.least_step_error)

    @property
    def sure_step_error(self) -> float:
        """This is the part of the steps' error that chance cannot explain."""
        if not self.sampling_error:
            return self.step_error
        return _LEFT_OVER * max(abs(self.correction) - self.correction_error, 0)

    @property
    def lower(self) -> float:
        return self.mean - self.below - self.step_error

    @property
    def upper(self) -> float:
        return self.mean + self.above + self.step_error


def two_levels(
    coarse: Float[np.ndarray, " paths"], fine: Float[np.ndarray, " pairs"], if_undefined: float
) -> Estimate:
    """Estimate the mean. Where infinities of both signs meet, it is `if_undefined`."""
    with np.errstate(all="ignore"):
        if not math.isfinite(total := float(coarse.mean() + fine.mean())):
            return Estimate(if_undefined if math.isnan(total) else total)
        # Squares of the values themselves could overflow or underflow.
        scale = max(np.abs(coarse).max(), np.abs(fine).max()) or 1.0
        q, change = coarse / scale, (fine - coarse[: len(fine)]) / scale
        (paths, pairs), spread = (len(q), len(change)), q.var(ddof=1)
        _, covariance, _, of_change = np.cov(q[:pairs], change).ravel()
        variance = max((spread + 2 * covariance) / paths, 0) + of_change / pairs
        ratio = of_change / spread if spread else float(of_change > 0)
    error, own_error = (
        float(scale * _quantile(count) * math.sqrt(each))
        for count, each in ((paths, variance), (pairs, of_change / pairs))
    )
    correction = float(scale * change.mean())
    return Estimate(float(coarse.mean()) + correction, error, error, correction, own_error, ratio)


def as_probability(estimate: Estimate, paths: int, pairs: int) -> Estimate:
    """Give a probability Clopper and Pearson's interval, which holds near 0 and 1 too.

    The correction adds variance, so the paths count as that many fewer. If no pair has differed,
    the steps' error is not 0, but as if one had.
    """
    p = min(max(estimate.mean, 0.0), 1.0)
    variance = (estimate.above / _quantile(paths)) ** 2 * (1 - 1 / paths)
    count = min(paths, p * (1 - p) / variance) if variance and 0 < p < 1 else paths
    hits, misses = p * count, (1 - p) * count
    lower = scipy.special.betaincinv(hits, misses + 1, TAIL) if hits else 0
    upper = scipy.special.betaincinv(hits + 1, misses, 1 - TAIL) if misses else 1
    return estimate._replace(
        mean=p, below=float(p - lower), above=float(upper - p), least_step_error=_LEFT_OVER / pairs
    )


def chance_of_unseen(paths: int) -> float:
    """Return the upper bound on the chance of something that none of these paths did."""
    return -math.expm1(math.log(TAIL) / paths)


def _quantile(count: int) -> float:
    """Return how many standard errors of the mean of so many values make the half-width."""
    return float(scipy.special.stdtrit(count - 1, 1 - TAIL))
