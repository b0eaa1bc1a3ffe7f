"""The log-likelihood and its derivatives, in the optimiser's coordinates u."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.filtering import Filter
from pnsde_core.fitting.inputs.unknowns import Unknowns

_STEP = 1e-5
_ROUNDING = 1e-14


class Local(NamedTuple):
    value: float  # −∞ at a bad point.
    gradient: Float[np.ndarray, " p"]
    information: Float[np.ndarray, "p p"]  # Fisher's, which is never indefinite.


class Likelihood(NamedTuple):
    filter: Filter
    unknowns: Unknowns
    tick: Callable[[], object]  # Called before each run.
    y: np.ndarray | None = None  # Simulated values, in place of the data.

    def values(self, points: Sequence[np.ndarray]) -> np.ndarray:
        total = np.full(len(points), self.filter.seen.log_jacobian)
        for v, S in self._innovations(points):
            total += _log_density(v, S)
        return np.where(np.isfinite(total), total, -np.inf)

    def local(self, u: np.ndarray) -> Local:
        """By central differences of v and S, or one-sided ones at the edge of the model's range."""
        p = len(u)
        value, gradient, information = self.filter.seen.log_jacobian, np.zeros(p), np.zeros((p, p))
        for v, S in self._innovations([u, *(u + _STEP * np.eye(p)), *(u - _STEP * np.eye(p))]):
            densities = _log_density(v, S)
            if not np.isfinite(densities[0]):
                return Local(-np.inf, np.zeros(p), np.eye(p))
            is_good, root = np.isfinite(densities)[:, None], np.sqrt(S[0])
            spans = _STEP * (is_good[1 : p + 1] * 1.0 + is_good[p + 1 :]).clip(min=1)
            dv, dS = (_differences(np.where(is_good, a, a[0]), p) / spans for a in (v, S))
            z, shift, stretch = v[0] / root, dv / root, dS / S[0]
            value += densities[0]
            with np.errstate(all="ignore"):
                gradient += stretch @ (z**2 - 1) / 2 - shift @ z
                information += shift @ shift.T + stretch @ stretch.T / 2
        if not np.abs([*gradient, *information.flat, 0]).max() < 1e100:
            return Local(-np.inf, np.zeros(p), np.eye(p))
        return Local(value, gradient, information)

    def curvature(self, u: np.ndarray, here: Local) -> Float[np.ndarray, "p p"]:
        """Minus the Hessian, from differences of the gradient."""
        rows = []
        # In standard errors. Data that are far from 0 leave few digits for a short step.
        reach = np.clip(1e-8 * self.filter.seen.level_in_moves, 0.01, 0.5)
        steps = reach / np.sqrt(np.diag(here.information).clip(min=100))
        for k, push in enumerate(np.diag(steps)):
            up, down = self.local(u + push), self.local(u - push)
            is_inside = np.isfinite(up.value + down.value)
            rows.append(
                (down.gradient - up.gradient) / (2 * steps[k]) if is_inside else here.information[k]
            )
        return (np.array(rows) + np.transpose(rows)) / 2

    def _innovations(self, points: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """v and S of the values that are present, (points, values), a block of rows at a time."""
        self.tick()
        trials = [self.unknowns.at(u) for u in points]
        stand_in = next(filter(None, trials), None)
        if stand_in is None:
            yield np.full((len(points), 1), np.nan), np.ones((len(points), 1))
            return
        is_refused, first = np.array([trial is None for trial in trials])[:, None], 0
        for rows in self.filter.tiles([trial or stand_in for trial in trials], self.y):
            is_seen = self.filter.seen.is_counted[first : first + rows.v.shape[1]]
            first += len(is_seen)
            yield np.where(is_refused, np.nan, rows.v[:, is_seen]), rows.S[:, is_seen]


def _log_density(v: np.ndarray, S: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return -0.5 * (np.log(2 * np.pi * S) + v**2 / S).sum(axis=1)


def _differences(a: np.ndarray, p: int) -> np.ndarray:
    difference = a[1 : p + 1] - a[p + 1 :]
    return np.where(np.abs(difference) > _ROUNDING * np.abs(a[0]), difference, 0)
