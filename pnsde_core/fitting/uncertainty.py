"""This module computes the standard errors, and finds the parameters that the data leave open."""

from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.search import CONVERGED, SETTLED, Optimum, predicted_gain

Z_95 = 1.96  # A 95% interval reaches this many standard errors to each side.

# These thresholds are empirical. Each trades calling a weakly determined parameter undetermined
# against giving an undetermined one a standard error that only rounding supports.
_FLAT = 1e-8  # An eigenvalue of the information's correlation matrix below this marks a ridge.
_INVOLVED = 1e-4  # A parameter is on a ridge if the projector onto the ridges gives it this much.
_NO_CHANGE = 1e-3  # A smaller change in the log-likelihood, over a step of 1 in u, counts as none.
_MIRRORED_AT = 3, -3, 8, -8  # The likelihood is tested for being even at these pairs of u.
_EVEN_TOLERANCE = 1e-9


class Uncertainty(NamedTuple):
    """This holds what the likelihood's shape at the optimum says about the estimates.

    Attributes:
        is_determined: Whether the data determine each unknown.
        covariance: The covariance of u, in the directions that the data do determine.
        no_effect: The parameters that have no effect on the likelihood.
        confounded: The groups of parameters that can change together at no cost.
        at_edge: The parameters whose best value is at the edge of the model's range.
        at_zero: The parameters that enter squared, as a noise does, and are best at 0.
        predicted_gain: The log-likelihood that one more Newton step would gain.
        is_peak: Whether the likelihood falls in every direction that the data determine.
    """

    is_determined: np.ndarray
    covariance: np.ndarray
    no_effect: list[str]
    confounded: list[list[str]]
    at_edge: list[str]
    at_zero: list[str]
    predicted_gain: float
    is_peak: bool

    @property
    def converged(self) -> bool:
        return self.predicted_gain < CONVERGED and self.is_peak


def uncertainty(likelihood: Likelihood, optimum: Optimum) -> Uncertainty:
    """Invert the observed information at the optimum, in the directions that the data determine."""
    u, here, names = optimum.u, optimum.expansion, np.array(likelihood.unknowns.names)
    if not u.size:
        return Uncertainty(np.zeros(0, bool), np.zeros((0, 0)), [], [], [], [], 0.0, True)
    is_zero = _at_zero(likelihood, optimum)
    is_idle = _has_no_effect(likelihood, optimum) & ~is_zero
    curvature = likelihood.curvature(u, here)
    active = np.flatnonzero(~is_idle)

    # Fisher's information shows a ridge exactly, even where the optimiser stopped beside it.
    # It is blind to a noise at 0, which has its curvature instead.
    diagonal = np.diag(np.abs(np.diag(curvature)))
    involves_zero = is_zero | is_zero[:, None]
    fisher = np.where(involves_zero, diagonal, here.information)[np.ix_(active, active)]
    fisher = fisher + np.diag(np.diag(fisher) == 0)
    scale = np.sqrt(np.diag(fisher))
    eigenvalues, directions = np.linalg.eigh(fisher / scale / scale[:, None])
    ridge = directions[:, eigenvalues < _FLAT]
    is_tied = np.abs(ridge @ ridge.T) > _INVOLVED
    _, labels = scipy.sparse.csgraph.connected_components(is_tied)
    groups = [active[labels == label] for label in np.unique(labels[np.diag(is_tied)])]

    # The covariance is taken across the ridges. At an edge, information replaces the curvature.
    involves_edge = optimum.at_edge | optimum.at_edge[:, None]
    observed = np.where(involves_edge, here.information, curvature)[np.ix_(active, active)]
    across = directions[:, eigenvalues >= _FLAT] / scale[:, None]
    reduced = across.T @ observed @ across
    is_peak = _is_positive_definite(reduced)
    reduced = reduced if is_peak else across.T @ fisher @ across
    covariance, is_determined = np.zeros((len(u), len(u))), ~is_idle
    covariance[np.ix_(active, active)] = across @ np.linalg.solve(reduced, across.T)
    is_determined[active[np.diag(is_tied)]] = False
    constrained = optimum._replace(at_edge=optimum.at_edge | is_idle)
    return Uncertainty(
        is_determined,
        covariance,
        names[is_idle].tolist(),
        [names[group].tolist() for group in groups],
        names[optimum.at_edge].tolist(),
        names[is_zero].tolist(),
        min(predicted_gain(constrained, curvature), predicted_gain(constrained, here.information)),
        is_peak or bool(optimum.at_edge.any()),
    )


def _has_no_effect(likelihood: Likelihood, optimum: Optimum) -> np.ndarray:
    """Return which unknowns can take a long step without changing the likelihood."""
    u, units = optimum.u, np.eye(len(optimum.u))
    shifted = likelihood.values([*(u + units), *(u - units)]).reshape(2, -1)
    is_same = np.abs(shifted - optimum.value) < _NO_CHANGE
    # One side can be enough: past some size, a rate that is very fast has no further effect.
    is_saturated = (np.diag(optimum.expansion.information) < 2 * _NO_CHANGE) & (np.abs(u) > 1)
    return is_same.all(axis=0) | (is_same.any(axis=0) & is_saturated)


def _at_zero(likelihood: Likelihood, optimum: Optimum) -> np.ndarray:
    """Return which unknowns matter, enter the likelihood evenly, and are as good at 0."""
    units, top = np.eye(len(optimum.u), dtype=bool), optimum.value
    points = [np.where(unit, to, optimum.u) for to in (0, *_MIRRORED_AT) for unit in units]
    zero, *pairs = likelihood.values(points).reshape(-1, len(units))
    up, down = np.array(pairs[::2]), np.array(pairs[1::2])
    is_even = np.isclose(up, down, rtol=_EVEN_TOLERANCE).all(axis=0)
    return (zero > top - SETTLED) & is_even & (up < top - SETTLED).any(axis=0)


def _is_positive_definite(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
