"""This module finds the coordinates whose drift is linear.

That decides whether the likelihood is exact, and where a rate of mean reversion can be read off.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.uncertainty import Z_95

REPELLING = Code("negative-mean-reversion")
NO_REVERSION = Code("no-mean-reversion")

# This is Dickey and Fuller's 5% point. A random walk's rate often passes the usual 1.96 errors.
_UNIT_ROOT = 2.86
# These are empirical. They trade taking a slightly curved drift for linear against the time of the
# test, and against taking rounding for curvature.
_POINTS = 32  # The number of pairs of states.
_LEAST_SCATTER = 1e-3  # The states scatter by at least this share of their size.
_TOLERANCE = 1e-11
_STEP = 1e-6  # The step in u for the derivative of a rate.


class Reversion(NamedTuple):
    """A reversion is the rate at which a coordinate returns to its level, with its error."""

    name: str
    rate: float
    error: float

    @property
    def is_repelling(self) -> bool:
        return self.rate < -Z_95 * self.error

    @property
    def caution(self) -> Caution:
        """This says why the rate does not show that the coordinate reverts."""
        rate = f"The mean reversion of {self.name}, {self.rate:.2g} ± {self.error:.2g}, is"
        if self.rate < 0:
            return REPELLING.caution(
                f"{rate} negative: in the fitted model it runs away from its level."
            )
        return NO_REVERSION.caution(
            f"{rate} not distinguishable from 0: a random walk could give as much."
        )


class Linearity:
    """This tests each coordinate of the drift for being linear in the state.

    It compares pairs of states that share a time, near those that the data visit.
    """

    def __init__(self, estimate: Estimate, states: Float[np.ndarray, "rows d"]) -> None:
        rng = np.random.default_rng(0)
        rows = rng.integers(len(states), size=2 * _POINTS)
        scatter = states.std(axis=0) + _LEAST_SCATTER * np.abs(states).max(axis=0)
        self._x = states[rows] + scatter * rng.uniform(size=(2 * _POINTS, states.shape[1]))
        data = estimate.data
        at = np.tile(np.flatnonzero(data.is_predicted)[rows[:_POINTS]], 2)
        self._t, self._inputs = data.t[at], {n: u[at] for n, u in data.inputs_at_rows.items()}
        self._estimate = estimate
        probed = probe(estimate.candidate.by_series[0], self._x, self._t, self._inputs)
        (a, b), (fa, fb), (Ja, Jb) = (
            np.split(each, 2) for each in (self._x, probed.drift, probed.jacobian)
        )
        with np.errstate(all="ignore"):
            size = np.abs(fa) + np.abs(fb) + np.einsum("nij,nj->ni", np.abs(Ja), np.abs(a))
            remainder = fb - fa - np.einsum("nij,nj->ni", Ja, b - a)
            is_straight = np.abs(remainder) <= _TOLERANCE * size
            has_same_slope = np.isclose(Ja, Jb, _TOLERANCE, 0).all(axis=2)
            self._is_linear = (is_straight & has_same_slope).all(axis=0)

    @property
    def is_gaussian(self) -> bool:
        """This says whether the true law of the observed values is normal."""
        is_additive = self._estimate.unknowns.model.calculus is None
        are_plain = all(formula.is_coordinate for formula in self._estimate.data.formulas)
        return bool(self._is_linear.all()) and is_additive and are_plain

    def weak_reversions(self) -> list[Reversion]:
        """Return the reversions that the given model had, and the estimates do not bear out."""
        estimate, u = self._estimate, self._estimate.u
        if not (u.size and self._is_linear.any()):
            return []
        given, rates = self._rates(estimate.unknowns.start), self._rates(u)
        slopes = (
            np.array([self._rates(u + push) - rates for push in _STEP * np.eye(len(u))]) / _STEP
        )
        errors = np.sqrt(np.einsum("ki,kl,li->i", slopes, estimate.covariance, slopes).clip(min=0))
        is_weak = self._is_linear & (given > 0) & (errors > 0) & (rates < _UNIT_ROOT * errors)
        return [
            Reversion(estimate.data.names[i], rates[i], errors[i]) for i in np.flatnonzero(is_weak)
        ]

    def _rates(self, u: np.ndarray) -> np.ndarray:
        """Return each coordinate's rate of reversion at u, which is minus its own slope."""
        if not (candidate := self._estimate.unknowns.at(u)):
            return np.full(self._x.shape[1], np.nan)
        J = probe(candidate.by_series[0], self._x, self._t, self._inputs).jacobian
        with np.errstate(all="ignore"):
            return -np.diagonal(J, axis1=1, axis2=2).mean(axis=0)
