"""The likelihood's gradient at the estimates, on series that are simulated like the data.

Its mean is 0 if the likelihood is right. Otherwise the values at which it is 0 correct the
estimates: the indirect inference of Gouriéroux, Monfort and Renault (1993), and of Gallant and
Tauchen (1996).
"""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.inputs.unknowns import Candidate
from pnsde_core.fitting.simulation import paths
from pnsde_core.fitting.simulation.paths import PATHS, Route

KEPT = 0.75  # The share of the series that must have a likelihood.

_MAX_ROWS, _MAX_STEPS = 20_000, 2**18
_SERIES_JUDGED = 4
_ITERATIONS, _SOLVED, _NEARLY_SOLVED = 12, 0.05, 1.0  # The last two in standard errors.


class Replicas:
    """With the data's times, gaps, first rows and observation noise."""

    def __init__(self, estimate: Estimate, tick: Callable[[], object] = lambda: None) -> None:
        self._estimate, self._seen = estimate, estimate.seen.head(_MAX_ROWS)
        self._likelihood = estimate._replace(seen=self._seen).likelihood(tick)
        self.share = self._seen.count / estimate.seen.count  # Of the data that one series is like.
        self._substeps, self.error = estimate.substeps, np.inf
        self.refine(estimate.u)

    def refine(self, u: np.ndarray) -> bool:
        """Take enough steps for the model at u. True if that is more, and so gives other noise."""
        if not (trial := self._estimate.unknowns.at(u)):
            return False
        routes, before = list(self._routes(trial, np.random.default_rng(0))), self._substeps
        judged = sorted(routes, key=lambda route: -len(route.times))[:_SERIES_JUDGED]
        budget = _MAX_STEPS * len(judged) // len(routes)
        self._substeps, self.error = paths.enough_substeps(judged, before, budget)
        return self._substeps > before

    def gradients(self, u: np.ndarray, seed: int = 0) -> Float[np.ndarray, "kept p"]:
        """For the series simulated at u that have a likelihood. A seed fixes their noise."""
        trial, at = self._estimate.unknowns.at(u), self._estimate.u
        series = list(self._simulated(trial, seed)) if trial else []
        found = (self._likelihood._replace(y=y).local(at) for y in series)
        return np.reshape([e.gradient for e in found if np.isfinite(e.value)], (-1, len(u)))

    def _routes(self, trial: Candidate, rng: np.random.Generator) -> Iterator[Route]:
        for k, (_, rows, _) in enumerate(self._seen.series):
            t, state = self._likelihood.filter.opening(trial, k)
            is_known = np.isfinite(state.P).all()
            x0 = paths.drawn(state if is_known else state._replace(P=np.zeros_like(state.P)), rng)
            yield Route(
                trial.each[k], x0, np.append(t, self._seen.t[rows][self._seen.is_predicted[rows]])
            )

    def _simulated(self, trial: Candidate, seed: int) -> Float[np.ndarray, "paths rows outputs"]:
        seen, rng, parts = self._seen, np.random.default_rng([1, seed]), []
        for k, route in enumerate(self._routes(trial, rng)):
            x = paths.walk(route, self._substeps, [2, seed, k])
            parts.append(paths.with_formulas(route.model, seen.formulas, x, route.times[1:]))
        values, y = np.concatenate(parts, axis=1), np.tile(seen.y, (PATHS, 1, 1))
        values += trial.noise * rng.standard_normal(values.shape)
        y[:, seen.is_predicted] = np.where(seen.is_counted, values, np.nan)
        return y


def corrected(estimate: Estimate, tick: Callable[[], object]) -> Estimate:
    """By Newton's method, with the same random numbers at each point that is compared."""
    replicas, free = Replicas(estimate, tick), np.flatnonzero(estimate.is_regular)
    errors = estimate.errors[free] / np.sqrt(replicas.share)
    inverse = estimate.covariance[free] / replicas.share

    def shifts(u: np.ndarray) -> np.ndarray:
        """How far each series would move the estimates, in standard errors."""
        found = replicas.gradients(u) @ inverse.T / errors
        return found if len(found) >= KEPT * PATHS else np.full((PATHS, len(free)), np.nan)

    def slopes(u: np.ndarray) -> np.ndarray:
        """Over long steps, as the series change by leaps where a path takes another turn."""
        columns = []
        for k, step in zip(free, np.minimum(errors, 0.2), strict=True):
            push = step * np.eye(len(u))[k]
            columns.append((shifts(u + push).mean(0) - shifts(u - push).mean(0)) / (2 * step))
        return np.transpose(columns)

    u, here = estimate.u, shifts(estimate.u)
    D = slopes(u)
    for _ in range(_ITERATIONS):
        if not (np.isfinite(D).all() and _distance(here) > _SOLVED):
            break
        step = np.zeros(len(u))
        step[free] = -np.linalg.lstsq(D, here.mean(axis=0))[0]
        step /= max(1, np.abs(step).max() / 0.7)
        if replicas.refine(u + step):
            here = shifts(u)
        tried = ((u + share * step, shifts(u + share * step)) for share in (1, 0.5, 0.2))
        if not (better := next((t for t in tried if _distance(t[1]) < _distance(here)), None)):
            break
        u, here = better
        D = slopes(u)
    replicas.refine(u)
    is_solved = _distance(here) < _NEARLY_SOLVED and np.isfinite(D).all()
    if not is_solved or replicas.error > paths.ROUGH:
        raise ValueError(
            "No values were found whose simulated series give these estimates, so they cannot be "
            "corrected. Fit fewer parameters, use rows that are closer, or change the model."
        )
    covariance, back = estimate.covariance.copy(), np.linalg.pinv(D)
    spread = back @ np.atleast_2d(np.cov(here.T)) @ back.T * (replicas.share + 1 / len(here))
    # Where the series hardly depend on the values, the nearest may leave a step that counts too.
    spread += np.outer(back @ here.mean(axis=0), back @ here.mean(axis=0))
    covariance[free], covariance[:, free] = 0, 0
    covariance[np.ix_(free, free)] = spread
    return estimate._replace(u=u, uncertainty=estimate.uncertainty._replace(covariance=covariance))


def _distance(shifts: np.ndarray) -> float:
    """Of their mean from 0, in their own scatter."""
    if not np.isfinite(shifts).all():
        return np.inf
    mean = shifts.mean(axis=0)
    return float(np.sqrt(mean @ np.linalg.pinv(np.atleast_2d(np.cov(shifts.T))) @ mean))
