"""This module computes the log-likelihood and its derivatives, in the optimiser's coordinates u."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.problem.unknowns import Unknowns

# These constants are empirical. Each trades the rounding error of a finite difference against its
# truncation error, or against losing a real but small change.
_STEP = 1e-5  # The step in u for the gradient.
_ROUNDING = 1e-14  # A relative difference below this counts as 0.
_CURVATURE_STEPS = 0.01, 0.5  # The least and the most, in standard errors.
_CURVATURE_STEP_PER_LEVEL = 1e-8  # Data that are far from 0 leave few digits for a short step.
_LEAST_INFORMATION = 100  # So a poorly determined unknown still takes a short step.

_MAX_DERIVATIVE = 1e100  # The optimiser squares them, which must not overflow.


class Expansion(NamedTuple):
    """An expansion is the log-likelihood at a point, with its first and second derivatives."""

    value: float  # It is −∞ where the model gives the data no likelihood.
    gradient: Float[np.ndarray, " p"]
    information: Float[np.ndarray, "p p"]  # Fisher's information is never indefinite.


class Likelihood(NamedTuple):
    """This is the Gaussian log-likelihood of the filter's innovations, as a function of u."""

    filter: Filter
    unknowns: Unknowns
    on_run: Callable[[], object]  # It is called before each run of the filter.
    y: np.ndarray | None = None  # Simulated values may stand in for the data.

    def values(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return the log-likelihood at each point, or −∞ where there is none."""
        total = np.full(len(points), self.filter.data.log_jacobian)
        for v, S in self._innovations(points):
            total += _log_density(v, S)
        return np.where(np.isfinite(total), total, -np.inf)

    def expansion(self, u: np.ndarray) -> Expansion:
        """Return the log-likelihood at u, with its gradient and Fisher's information.

        They come from central differences of v and S, or from one-sided differences at the edge of
        the range that the model accepts.
        """
        p = len(u)
        value, gradient, information = self.filter.data.log_jacobian, np.zeros(p), np.zeros((p, p))
        for v, S in self._innovations([u, *(u + _STEP * np.eye(p)), *(u - _STEP * np.eye(p))]):
            densities = _log_density(v, S)
            if not np.isfinite(densities[0]):
                return Expansion(-np.inf, np.zeros(p), np.eye(p))
            is_finite, std = np.isfinite(densities)[:, None], np.sqrt(S[0])
            spans = _STEP * (is_finite[1 : p + 1] * 1.0 + is_finite[p + 1 :]).clip(min=1)
            dv, dS = (_differences(np.where(is_finite, a, a[0]), p) / spans for a in (v, S))
            z, d_mean, d_log_variance = v[0] / std, dv / std, dS / S[0]
            value += densities[0]
            with np.errstate(all="ignore"):
                gradient += d_log_variance @ (z**2 - 1) / 2 - d_mean @ z
                information += d_mean @ d_mean.T + d_log_variance @ d_log_variance.T / 2
        if not np.abs([*gradient, *information.flat, 0]).max() < _MAX_DERIVATIVE:
            return Expansion(-np.inf, np.zeros(p), np.eye(p))
        return Expansion(value, gradient, information)

    def curvature(self, u: np.ndarray, here: Expansion) -> Float[np.ndarray, "p p"]:
        """Return minus the Hessian, from differences of the gradient. `here` is the expansion at u.

        An unknown that is too near its edge for a difference gets its row of Fisher's information.
        """
        rows = []
        level = self.filter.data.level_over_change
        in_errors = np.clip(_CURVATURE_STEP_PER_LEVEL * level, *_CURVATURE_STEPS)
        steps = in_errors / np.sqrt(np.diag(here.information).clip(min=_LEAST_INFORMATION))
        for k, push in enumerate(np.diag(steps)):
            up, down = self.expansion(u + push), self.expansion(u - push)
            is_inside = np.isfinite(up.value + down.value)
            rows.append(
                (down.gradient - up.gradient) / (2 * steps[k]) if is_inside else here.information[k]
            )
        return (np.array(rows) + np.transpose(rows)) / 2

    def _innovations(self, points: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield v and S of the values that are present, as (points, values), a tile at a time.

        v is NaN for a point that the model refuses.
        """
        self.on_run()
        candidates = [self.unknowns.at(u) for u in points]
        stand_in = next(filter(None, candidates), None)
        if stand_in is None:
            yield np.full((len(points), 1), np.nan), np.ones((len(points), 1))
            return
        is_refused, first = np.array([candidate is None for candidate in candidates])[:, None], 0
        for rows in self.filter.tiles([candidate or stand_in for candidate in candidates], self.y):
            is_present = self.filter.data.is_counted[first : first + rows.v.shape[1]]
            first += len(is_present)
            yield np.where(is_refused, np.nan, rows.v[:, is_present]), rows.S[:, is_present]


def _log_density(v: np.ndarray, S: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return -0.5 * (np.log(2 * np.pi * S) + v**2 / S).sum(axis=1)


def _differences(a: np.ndarray, p: int) -> np.ndarray:
    """Return the values at the p points above u minus those at the p below, less rounding."""
    difference = a[1 : p + 1] - a[p + 1 :]
    return np.where(np.abs(difference) > _ROUNDING * np.abs(a[0]), difference, 0)
