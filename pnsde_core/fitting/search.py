"""This module maximises the likelihood, with as many substeps as the transition density needs.

`explore` compares several starts. `maximise_and_refine` then alternates between maximising at fixed
substeps and doubling them, until doubling no longer moves the log-likelihood.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.fitting.likelihood import Expansion, Likelihood

# These tolerances are in units of log-likelihood. They are empirical: a smaller one costs more runs
# of the filter, and moves the estimates by a smaller share of a standard error.
SETTLED = 0.01  # The substeps are enough once doubling them changes less than this.
CONVERGED = 1e-3  # A fit has converged if a further Newton step would gain less than this.
_STATIONARY = 1e-6  # Below this predicted gain, Newton's method is not tried after Fisher scoring.
_STOP = 1e-9  # Below this predicted gain, the optimiser stops.
_SAME = 1e-6  # Points whose values differ by less than this are equally good.
_TIED = 10 * SETTLED  # Optima that are this close to the best one are not ranked by their value.
_WORTH_A_DOUBLING = SETTLED / 10  # A cheap doubling is taken if it changes more than this.
_EXPLORING_SHARE = 1e-3  # While starts are compared, this share of the value is tolerated too.

# These limits are empirical. They trade the time of a hard fit against giving up on it too soon.
MAX_SUBSTEPS = 4096
_MAX_STEPS = 2**22  # The most steps in one run of the filter.
_CHEAP_STEPS = 1024  # A run with no more steps than this costs next to nothing.
_MAX_ITERATIONS, _MAX_NEWTON_ITERATIONS = 80, 15
_STARTS_TRIED = 3  # This many of the most likely starts are maximised, beside the given one.
_SCREENING_SUBSTEPS = 64  # Any start may take this many substeps.
_AFFORDABLE_FACTOR = 8  # A start that is behind may take this multiple of the best one's substeps.

# These are in the optimiser's coordinates u. They are empirical, and trade the optimiser's speed
# against its straying to where the model is undefined or the data say nothing.
_EDGE_STEP = 1e-4  # An unknown is at its edge if this step uphill has no likelihood.
_MAX_TRUST_RADIUS = 3.0
_GRADIENT_TOLERANCE = 1e-5
_RIDGE, _RELATIVE_RIDGE = 1e-6, 1e-9  # They are added to the curvature's diagonal.
_LEAST_CURVATURE, _LEAST_EIGENVALUE = 1e-6, 1e-8  # These floors keep a predicted gain finite.
_PLATEAU = 0.01  # An unknown with less information than this has no slope to follow.
_LEAPS = range(-30, 31, 2)  # Such an unknown is tried at these distances.


class Optimum(NamedTuple):
    """An optimum is the best point that a search has reached."""

    u: np.ndarray
    expansion: Expansion
    at_edge: np.ndarray  # Whether the model's range ends just past each parameter.

    @property
    def value(self) -> float:
        return self.expansion.value


class Refinements:
    """Refinements are the likelihoods of one problem with 1, 2, 4, … substeps.

    `at(n)` returns the one with n substeps. If the user has `fixed` them, they are never doubled.
    """

    def __init__(self, at: Callable[[int], Likelihood], fixed: int | None) -> None:
        self.at, self._fixed = functools.cache(at), fixed
        self.first = fixed or 1

    @property
    def last(self) -> int:
        """This is the most substeps that the limits allow."""
        substeps = self.first
        while self.can_double(substeps):
            substeps *= 2
        return substeps

    def fewest_finite(self, points: Sequence[np.ndarray], most: int = MAX_SUBSTEPS) -> int | None:
        """Return the fewest substeps that give any of these points a likelihood, or None."""
        substeps = self.first
        while np.isinf(self.at(substeps).values(points)).all():
            if substeps >= most or not self.can_double(substeps):
                return None
            substeps *= 2
        return substeps

    def can_double(self, substeps: int) -> bool:
        has_room = substeps < MAX_SUBSTEPS and 2 * self.at(substeps).filter.steps <= _MAX_STEPS
        return has_room and not self._fixed

    def change(self, u: np.ndarray, substeps: int) -> float:
        """Return how far the log-likelihood at u moves when the substeps double."""
        coarse, fine = (self.at(n).values([u])[0] for n in (substeps, 2 * substeps))
        return abs(fine - coarse) if np.isfinite(fine + coarse) else np.inf

    def enough(self, u: np.ndarray, substeps: int, *, share: float = 0.0) -> int:
        """Double the substeps until the log-likelihood at u settles, and return their number.

        It has settled once doubling moves it by less than `SETTLED` plus `share` of its own size.
        """
        value = self.at(substeps).values([u])[0]
        while self.can_double(substeps):
            finer = self.at(2 * substeps).values([u])[0]
            if np.isfinite(value + finer) and abs(finer - value) < SETTLED + share * abs(finer):
                break
            substeps, value = 2 * substeps, finer
        return substeps


def explore(refinements: Refinements, points: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Maximise from the first point and the most likely others. Return the optima, best first."""
    starts = {}
    if substeps := refinements.fewest_finite(points[:1]):
        starts[0] = substeps
    if substeps := refinements.fewest_finite(points, most=substeps or _SCREENING_SUBSTEPS):
        values = refinements.at(substeps).values(points)
        starts |= {
            k: substeps for k in np.argsort(-values)[:_STARTS_TRIED] if np.isfinite(values[k])
        }
    optima = _maximise_each(refinements, [(points[k], substeps) for k, substeps in starts.items()])
    # Among optima that are as good as equal, the one reached from the first point comes first.
    ceiling = max((optimum.value for optimum in optima), default=0) - _TIED
    return [each.u for each in sorted(optima, key=lambda each: -min(each.value, ceiling))]


def maximise_and_refine(
    refinements: Refinements, u: np.ndarray, substeps: int
) -> tuple[Optimum, int]:
    """Maximise, and again with more substeps while the optimum needs them. Return it and them."""
    while True:
        optimum, u, needed = _stage(refinements, u, substeps, share=0.0)
        if needed == substeps:
            return optimum, substeps
        substeps = needed


def sharpened(refinements: Refinements, optimum: Optimum, substeps: int) -> tuple[Optimum, int]:
    """Double the substeps once more if that is cheap, which gives a short series another digit."""
    is_cheap = (
        refinements.can_double(substeps) and refinements.at(substeps).filter.steps <= _CHEAP_STEPS
    )
    if not (is_cheap and _WORTH_A_DOUBLING < refinements.change(optimum.u, substeps) < SETTLED):
        return optimum, substeps
    finer, needed = maximise_and_refine(refinements, optimum.u, 2 * substeps)
    return polished(refinements.at(needed), finer), needed


def _maximise_each(refinements: Refinements, starts: list[tuple[np.ndarray, int]]) -> list[Optimum]:
    """Maximise from each start, always continuing the one that needs the fewest substeps.

    A start that is behind, and has strayed to where the model is far stiffer, is given up.
    """
    waiting = [(substeps, k, u) for k, (u, substeps) in enumerate(starts)]
    optima: dict[int, Optimum] = {}
    best, affordable = -np.inf, MAX_SUBSTEPS
    while waiting:
        waiting.sort(key=lambda entry: entry[:2])
        substeps, k, u = waiting.pop(0)
        if substeps > affordable and refinements.at(substeps).values([u])[0] < best:
            continue
        optimum, u, needed = _stage(refinements, u, substeps, share=_EXPLORING_SHARE)
        if needed > substeps:
            waiting.append((needed, k, u))
            continue
        optima[k] = optimum
        if optimum.value > best:
            best, affordable = (
                optimum.value,
                max(_AFFORDABLE_FACTOR * substeps, _SCREENING_SUBSTEPS),
            )
    return [optima[k] for k in sorted(optima)]


def _stage(
    refinements: Refinements, u: np.ndarray, substeps: int, *, share: float
) -> tuple[Optimum, np.ndarray, int]:
    """Maximise at these substeps. Return the optimum, and the point and substeps to go on with."""
    optimum = maximise(refinements.at(substeps), u)
    if (higher := _leap_over_plateau(refinements.at(substeps), optimum)) is not None:
        optimum = maximise(refinements.at(substeps), higher)
    needed = refinements.enough(optimum.u, substeps, share=share)
    if needed == substeps:
        return optimum, optimum.u, substeps
    substeps = (
        needed if np.isfinite(refinements.at(needed).values([optimum.u])[0]) else 2 * substeps
    )
    # A coarse density can have a false optimum, from which a fine one finds no way.
    at_start, at_optimum = refinements.at(substeps).values([u, optimum.u])
    return optimum, optimum.u if at_optimum > at_start else u, substeps


def polished(likelihood: Likelihood, optimum: Optimum) -> Optimum:
    """Finish by Newton's method, as Fisher's information is a poor guide for a wrong model."""
    return optimum if is_stationary(optimum) else maximise(likelihood, optimum.u, newton=True)


def is_stationary(optimum: Optimum) -> bool:
    """Return whether a further step of Fisher scoring would gain nothing."""
    return predicted_gain(optimum, optimum.expansion.information) < _STATIONARY


def with_signs_of(start: np.ndarray, likelihood: Likelihood, optimum: Optimum) -> Optimum:
    """Give the estimates the signs of the start, where that leaves the likelihood as it is.

    σ and −σ are one model, and so may be a pair of changed signs.
    """
    u = optimum.u
    for size in (1, 2):
        for group in itertools.combinations(range(len(u)), size):
            if (u * start)[list(group)].max() < 0:
                mirrored = np.where(np.isin(np.arange(len(u)), group), -u, u)
                if likelihood.values([mirrored])[0] > optimum.value - _SAME:
                    u = mirrored
    return optimum if u is optimum.u else optimum._replace(u=u, expansion=likelihood.expansion(u))


def predicted_gain(optimum: Optimum, curvature: np.ndarray) -> float:
    """Return the log-likelihood that one more Newton step would gain, given this curvature."""
    inside = ~optimum.at_edge
    gradient, matrix = optimum.expansion.gradient[inside], curvature[np.ix_(inside, inside)]
    scale = np.sqrt(np.abs(np.diag(matrix)).clip(min=_LEAST_CURVATURE))
    eigenvalues, directions = np.linalg.eigh(matrix / scale / scale[:, None])
    slopes = gradient / scale @ directions
    return float((slopes**2 / np.abs(eigenvalues).clip(min=_LEAST_EIGENVALUE)).sum() / 2)


def _leap_over_plateau(likelihood: Likelihood, optimum: Optimum) -> np.ndarray | None:
    """Return a better point far along an unknown in which the likelihood is flat, or None.

    A parameter that is too small by many powers of ten has no slope to follow.
    """
    flat = np.eye(len(optimum.u))[np.diag(optimum.expansion.information) < _PLATEAU]
    points = [optimum.u + leap * unit for unit in flat for leap in _LEAPS]
    values = likelihood.values(points) if points else np.array([-np.inf])
    return points[values.argmax()] if values.max() > optimum.value + SETTLED else None


def maximise(likelihood: Likelihood, u: np.ndarray, *, newton: bool = False) -> Optimum:
    """Maximise the likelihood from u, by Fisher scoring or by Newton's method.

    A parameter that runs into the edge of its range stays there while the others go on.
    """
    optimum, moving = (
        Optimum(u, likelihood.expansion(u), np.zeros(len(u), bool)),
        np.ones(len(u), bool),
    )
    for _ in range(len(u) + 1):
        if not (moving.any() and np.isfinite(optimum.value)):
            break
        u, here = _trust_region(likelihood, optimum, moving, newton)
        uphill = u + _EDGE_STEP * np.diag(np.sign(here.gradient))
        optimum = Optimum(u, here, np.isinf(likelihood.values(list(uphill))))
        if (optimum.at_edge == ~moving).all():
            break
        moving = ~optimum.at_edge
    return optimum


def _trust_region(
    likelihood: Likelihood, start: Optimum, moving: np.ndarray, newton: bool
) -> tuple[np.ndarray, Expansion]:
    """Run SciPy's trust-region method on the unknowns that are `moving`. Return where it ends."""
    cache = {start.u[moving].tobytes(): start.expansion}

    def whole(part: np.ndarray) -> np.ndarray:
        u = start.u.copy()
        u[moving] = part
        return u

    def at(part: np.ndarray) -> Expansion:
        if part.tobytes() not in cache:
            cache[part.tobytes()] = likelihood.expansion(whole(part))
        return cache[part.tobytes()]

    def curvature(part: np.ndarray) -> np.ndarray:
        here = at(part)
        is_exact = newton and np.isfinite(here.value)
        matrix = likelihood.curvature(whole(part), here) if is_exact else here.information
        # The ridge keeps a parameter that the data say nothing about where it is.
        ridge = np.diag(_RIDGE + _RELATIVE_RIDGE * np.diag(here.information))
        return (matrix + ridge)[np.ix_(moving, moving)]

    def stop_if_converged(part: np.ndarray) -> None:
        if predicted_gain(Optimum(part, at(part), ~moving), at(part).information) < _STOP:
            raise StopIteration

    result = scipy.optimize.minimize(
        lambda part: -at(part).value,
        start.u[moving],
        jac=lambda part: -at(part).gradient[moving],
        hess=curvature,
        method="trust-exact",
        callback=stop_if_converged,
        options={
            "maxiter": _MAX_NEWTON_ITERATIONS if newton else _MAX_ITERATIONS,
            "gtol": _GRADIENT_TOLERANCE,
            "max_trust_radius": _MAX_TRUST_RADIUS,
        },
    )
    return whole(result.x), at(result.x)
