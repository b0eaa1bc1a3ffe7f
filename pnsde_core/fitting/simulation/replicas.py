"""This module simulates replicas of the data, to measure and correct the estimates' bias.

On series from the fitted model, the gradient of a right likelihood has the mean 0 at the estimates.
Otherwise, the parameters whose series make it 0 are the corrected estimates. This is the indirect
inference of Gouriéroux, Monfort and Renault (1993), and of Gallant and Tauchen (1996).
"""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.problem.unknowns import Candidate
from pnsde_core.fitting.simulation import paths
from pnsde_core.fitting.simulation.paths import PATHS, Simulation

# This share of the replicas must have a likelihood. It is empirical, and trades giving no answer
# against giving one from the survivors alone.
LEAST_KEPT = 0.75

# These are empirical, and trade the time of the simulations against their accuracy.
_MAX_ROWS, _MAX_STEPS = 20_000, 2**18
_SERIES_JUDGED = 4  # The steps are chosen on this many of the longest series.

# These steer Newton's method. They are empirical, and trade its speed against its failing.
_MAX_ITERATIONS = 12
_SOLVED, _NEARLY_SOLVED = 0.05, 1.0  # It aims for the first `_distance`, and accepts the second.
_MAX_DIFFERENCE_STEP, _MAX_NEWTON_STEP = 0.2, 0.7  # Both are in u.
_BACKTRACKING = 1, 0.5, 0.2


class Replicas:
    """Replicas are simulated series with the data's times, gaps, first rows, inputs and noise.

    Attributes:
        share: The share of the data's values that a replica has. Long data are cut short.
        error: The error of the simulation's steps, as a share of the noise over a gap.
    """

    def __init__(self, estimate: Estimate, on_run: Callable[[], object] = lambda: None) -> None:
        self._estimate, self._data = estimate, estimate.data.head(_MAX_ROWS)
        self._likelihood = estimate._replace(data=self._data).likelihood(on_run)
        self.share = self._data.count / estimate.data.count
        self._substeps, self.error = estimate.substeps, np.inf
        self.refine(estimate.u)

    def refine(self, u: np.ndarray) -> bool:
        """Take enough steps for the model at u. Return whether that is more than before.

        More steps draw other noise, so earlier gradients then no longer compare with later ones.
        """
        if not (candidate := self._estimate.unknowns.at(u)):
            return False
        simulations = list(self._simulations(candidate, np.random.default_rng(0)))
        before = self._substeps
        judged = sorted(simulations, key=lambda each: -len(each.times))[:_SERIES_JUDGED]
        budget = _MAX_STEPS * len(judged) // len(simulations)
        self._substeps, self.error = paths.enough_substeps(judged, before, budget)
        return self._substeps > before

    def gradients(self, u: np.ndarray, seed: int = 0) -> Float[np.ndarray, "kept p"]:
        """Return the gradient at the estimates, for each replica from u that has a likelihood.

        The seed fixes the replicas' noise.
        """
        candidate, at = self._estimate.unknowns.at(u), self._estimate.u
        series = list(self._simulated(candidate, seed)) if candidate else []
        expansions = (self._likelihood._replace(y=y).expansion(at) for y in series)
        return np.reshape([e.gradient for e in expansions if np.isfinite(e.value)], (-1, len(u)))

    def _simulations(self, candidate: Candidate, rng: np.random.Generator) -> Iterator[Simulation]:
        """Yield each series' model, starting states and times."""
        for k, (_, rows, _, inputs, _) in enumerate(self._data.series):
            t, state = self._likelihood.filter.initial_state(candidate, k)
            is_known = np.isfinite(state.P).all()
            x0 = paths.drawn(state if is_known else state._replace(P=np.zeros_like(state.P)), rng)
            yield Simulation(
                candidate.by_series[k],
                x0,
                np.append(t, self._data.t[rows][self._data.is_predicted[rows]]),
                inputs,
            )

    def _simulated(
        self, candidate: Candidate, seed: int
    ) -> Float[np.ndarray, "paths rows outputs"]:
        """Return the replicas' values, which are missing wherever the data's are."""
        data, rng, parts = self._data, np.random.default_rng([1, seed]), []
        for k, simulation in enumerate(self._simulations(candidate, rng)):
            x = paths.simulate(simulation, self._substeps, [2, seed, k])
            model, _, times, inputs, _ = simulation
            parts.append(paths.with_formulas(model, inputs, data.formulas, x, times[1:]))
        values, y = np.concatenate(parts, axis=1), np.tile(data.y, (PATHS, 1, 1))
        values += candidate.noise * rng.standard_normal(values.shape)
        y[:, data.is_predicted] = np.where(data.is_counted, values, np.nan)
        return y


def corrected(estimate: Estimate, on_run: Callable[[], object]) -> Estimate:
    """Return the estimates without their bias, with the covariance that the correction leaves.

    Newton's method finds them, with the same random numbers at each point that it compares.
    """
    replicas, free = Replicas(estimate, on_run), np.flatnonzero(estimate.is_regular)
    errors = estimate.errors[free] / np.sqrt(replicas.share)
    inverse = estimate.covariance[free] / replicas.share

    def shifts(u: np.ndarray) -> np.ndarray:
        """Return how far each replica would move the estimates, in standard errors."""
        moved = replicas.gradients(u) @ inverse.T / errors
        return moved if len(moved) >= LEAST_KEPT * PATHS else np.full((PATHS, len(free)), np.nan)

    def slopes(u: np.ndarray) -> np.ndarray:
        """Return the Jacobian of the mean shift.

        It uses wide finite differences, as a replica jumps when its path takes another branch.
        """
        columns = []
        for k, step in zip(free, np.minimum(errors, _MAX_DIFFERENCE_STEP), strict=True):
            push = step * np.eye(len(u))[k]
            columns.append((shifts(u + push).mean(0) - shifts(u - push).mean(0)) / (2 * step))
        return np.transpose(columns)

    u, here = estimate.u, shifts(estimate.u)
    D = slopes(u)
    for _ in range(_MAX_ITERATIONS):
        if not (np.isfinite(D).all() and _distance(here) > _SOLVED):
            break
        step = np.zeros(len(u))
        step[free] = -np.linalg.lstsq(D, here.mean(axis=0))[0]
        step /= max(1, np.abs(step).max() / _MAX_NEWTON_STEP)
        if replicas.refine(u + step):
            here = shifts(u)
        tried = ((u + share * step, shifts(u + share * step)) for share in _BACKTRACKING)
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
    covariance, D_inverse = estimate.covariance.copy(), np.linalg.pinv(D)
    spread = (
        D_inverse @ np.atleast_2d(np.cov(here.T)) @ D_inverse.T * (replicas.share + 1 / len(here))
    )
    # Where the series hardly depend on the values, the nearest may leave a step that counts too.
    spread += np.outer(D_inverse @ here.mean(axis=0), D_inverse @ here.mean(axis=0))
    covariance[free], covariance[:, free] = 0, 0
    covariance[np.ix_(free, free)] = spread
    return estimate._replace(u=u, uncertainty=estimate.uncertainty._replace(covariance=covariance))


def _distance(shifts: np.ndarray) -> float:
    """Return the Mahalanobis distance of the shifts' mean from 0, measured by their own scatter."""
    if not np.isfinite(shifts).all():
        return np.inf
    mean = shifts.mean(axis=0)
    return float(np.sqrt(mean @ np.linalg.pinv(np.atleast_2d(np.cov(shifts.T))) @ mean))
