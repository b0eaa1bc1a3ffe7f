"""Standard errors, and what the data leave open."""

from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.fitting.likelihood import Likelihood
from pnsde_core.fitting.search import CONVERGED, SETTLED, Summit, promised

_FLAT = 1e-8  # An eigenvalue of the information's correlation matrix.
_INVOLVED = 1e-4
_NO_CHANGE = 1e-3


class Uncertainty(NamedTuple):
    is_determined: np.ndarray
    covariance: np.ndarray  # Of u, in the directions that the data do determine.
    idle: list[str]  # With no effect on the likelihood.
    confounded: list[list[str]]  # Groups that can change together at no cost.
    at_edge: list[str]
    at_zero: list[str]  # Those that enter squared, as a noise does, and are best at 0.
    promised: float
    is_peak: bool

    @property
    def converged(self) -> bool:
        return self.promised < CONVERGED and self.is_peak


def uncertainty(likelihood: Likelihood, summit: Summit) -> Uncertainty:
    u, here, names = summit.u, summit.here, np.array(likelihood.unknowns.names)
    if not u.size:
        return Uncertainty(np.zeros(0, bool), np.zeros((0, 0)), [], [], [], [], 0.0, True)
    shifted = likelihood.values([*(u + np.eye(len(u))), *(u - np.eye(len(u)))]).reshape(2, -1)
    is_same = np.abs(shifted - here.value) < _NO_CHANGE
    # One side is enough: past some size, a rate that is very fast has no further effect.
    is_idle = is_same.any(axis=0) & (np.diag(here.information) < 2 * _NO_CHANGE)
    is_idle &= np.abs(u) > 1
    is_idle |= is_same.all(axis=0)
    is_zero = _at_zero(likelihood, summit)
    is_idle &= ~is_zero
    curvature = likelihood.curvature(u, here)
    active = np.flatnonzero(~is_idle)

    # Fisher's information shows a ridge exactly, even where the optimiser stopped beside it.
    # It is blind to a noise at 0, which has its curvature instead.
    blind = np.diag(np.abs(np.diag(curvature)))
    fisher = np.where(is_zero | is_zero[:, None], blind, here.information)[np.ix_(active, active)]
    fisher = fisher + np.diag(np.diag(fisher) == 0)
    scale = np.sqrt(np.diag(fisher))
    rates, directions = np.linalg.eigh(fisher / scale / scale[:, None])
    ridge = directions[:, rates < _FLAT]
    is_tied = np.abs(ridge @ ridge.T) > _INVOLVED
    _, labels = scipy.sparse.csgraph.connected_components(is_tied)
    groups = [active[labels == label] for label in np.unique(labels[np.diag(is_tied)])]

    # Across the ridges, with each parameter at an edge given its information in place of curvature.
    is_mixed = summit.at_edge | summit.at_edge[:, None]
    observed = np.where(is_mixed, here.information, curvature)[np.ix_(active, active)]
    across = directions[:, rates >= _FLAT] / scale[:, None]
    reduced = across.T @ observed @ across
    is_peak = _is_positive(reduced)
    reduced = reduced if is_peak else across.T @ fisher @ across
    covariance, is_determined = np.zeros((len(u), len(u))), ~is_idle
    covariance[np.ix_(active, active)] = across @ np.linalg.solve(reduced, across.T)
    is_determined[active[np.diag(is_tied)]] = False
    held = summit._replace(at_edge=summit.at_edge | is_idle)
    return Uncertainty(
        is_determined,
        covariance,
        names[is_idle].tolist(),
        [names[group].tolist() for group in groups],
        names[summit.at_edge].tolist(),
        names[is_zero].tolist(),
        min(promised(held, curvature), promised(held, here.information)),
        is_peak or bool(summit.at_edge.any()),
    )


def _at_zero(likelihood: Likelihood, summit: Summit) -> np.ndarray:
    units, top = np.eye(len(summit.u), dtype=bool), summit.here.value
    points = [np.where(unit, to, summit.u) for to in (0, 3, -3, 8, -8) for unit in units]
    zero, *pairs = likelihood.values(points).reshape(5, -1)
    up, down = np.array(pairs[::2]), np.array(pairs[1::2])
    is_even = np.isclose(up, down, rtol=1e-9).all(axis=0)
    return (zero > top - SETTLED) & is_even & (up < top - SETTLED).any(axis=0)


def _is_positive(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
