"""Where the drift is linear: whether the likelihood is exact, and whether the state reverts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.fitting.estimate import Estimate

_POINTS = 32
_UNIT_ROOT = 2.86  # Dickey and Fuller's 5% point: a random walk's rate passes 1.96 errors often.


class Reversion(NamedTuple):
    """The rate at which a coordinate returns to its level."""

    name: str
    rate: float
    error: float

    @property
    def is_repelling(self) -> bool:
        return self.rate < -1.96 * self.error

    @property
    def words(self) -> str:
        rate = f"The mean reversion of {self.name}, {self.rate:.2g} ± {self.error:.2g}, is"
        if self.rate < 0:
            return f"{rate} negative: in the fitted model it runs away from its level."
        return f"{rate} not distinguishable from 0: a random walk could give as much."


class Linearity:
    """Judged at pairs of states that share a time, among those that the data visit."""

    def __init__(self, estimate: Estimate, states: Float[np.ndarray, "rows d"]) -> None:
        rng = np.random.default_rng(0)
        rows = rng.integers(len(states), size=2 * _POINTS)
        scatter = states.std(axis=0) + 1e-3 * np.abs(states).max(axis=0)
        self._x = states[rows] + scatter * rng.uniform(size=(2 * _POINTS, states.shape[1]))
        self._t = np.tile(estimate.seen.t[estimate.seen.is_predicted][rows[:_POINTS]], 2)
        self._estimate = estimate
        found = probe(estimate.trial.each[0], self._x, self._t)
        (a, b), (fa, fb), (Ja, Jb) = (np.split(each, 2) for each in (self._x, *found[:2]))
        with np.errstate(all="ignore"):
            size = np.abs(fa) + np.abs(fb) + np.einsum("nij,nj->ni", np.abs(Ja), np.abs(a))
            is_straight = np.abs(fb - fa - np.einsum("nij,nj->ni", Ja, b - a)) <= 1e-11 * size
            self._is_linear = (is_straight & np.isclose(Ja, Jb, 1e-11, 0).all(axis=2)).all(axis=0)

    @property
    def is_gaussian(self) -> bool:
        """Whether the values' true law is normal."""
        is_additive = self._estimate.unknowns.model.calculus is None
        are_plain = all(formula.is_coordinate for formula in self._estimate.seen.formulas)
        return bool(self._is_linear.all()) and is_additive and are_plain

    def weak_reversions(self) -> list[Reversion]:
        """Those that the model had as it was given, and that the estimates do not bear out."""
        estimate, u = self._estimate, self._estimate.u
        if not (u.size and self._is_linear.any()):
            return []
        given, rates = self._rates(estimate.unknowns.start), self._rates(u)
        slopes = np.array([self._rates(u + push) - rates for push in 1e-6 * np.eye(len(u))]) / 1e-6
        errors = np.sqrt(np.einsum("ki,kl,li->i", slopes, estimate.covariance, slopes).clip(min=0))
        is_weak = self._is_linear & (given > 0) & (errors > 0) & (rates < _UNIT_ROOT * errors)
        return [
            Reversion(estimate.seen.names[i], rates[i], errors[i]) for i in np.flatnonzero(is_weak)
        ]

    def _rates(self, u: np.ndarray) -> np.ndarray:
        if not (trial := self._estimate.unknowns.at(u)):
            return np.full(self._x.shape[1], np.nan)
        J = probe(trial.each[0], self._x, self._t).jacobian
        with np.errstate(all="ignore"):
            return -np.diagonal(J, axis1=1, axis2=2).mean(axis=0)
