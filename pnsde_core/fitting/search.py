"""Maximise the likelihood, with as many substeps as it needs."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.fitting.likelihood import Likelihood, Local

SETTLED = 0.01  # The change in log-likelihood under which substeps are enough.
CONVERGED = 1e-3  # The log-likelihood that a further Newton step may promise.
MAX_SUBSTEPS = 4096

_CHEAP_STEPS, _MAX_STEPS = 1024, 2**22
_ITERATIONS, _NEWTON_ITERATIONS = 80, 15
_CLIMBED, _SCREENING_SUBSTEPS = 3, 64
_EDGE = 1e-4


class Summit(NamedTuple):
    u: np.ndarray
    here: Local
    at_edge: np.ndarray  # Whether the model's range ends just past each parameter.


class Ladder:
    """The likelihood at each number of substeps."""

    def __init__(self, at: Callable[[int], Likelihood], fixed: int | None) -> None:
        self.at, self._fixed = functools.cache(at), fixed
        self.first = fixed or 1

    @property
    def last(self) -> int:
        substeps = self.first
        while self.can_double(substeps):
            substeps *= 2
        return substeps

    def workable(self, points: Sequence[np.ndarray], most: int = MAX_SUBSTEPS) -> int | None:
        """The fewest substeps that give any of these points a likelihood."""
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
        """How far the log-likelihood moves when the substeps double."""
        coarse, fine = (self.at(n).values([u])[0] for n in (substeps, 2 * substeps))
        return abs(fine - coarse) if np.isfinite(fine + coarse) else np.inf

    def enough(self, u: np.ndarray, substeps: int, *, share: float = 0.0) -> int:
        """With a `share`, enough to give the log-likelihood to that share of itself."""
        value = self.at(substeps).values([u])[0]
        while self.can_double(substeps):
            finer = self.at(2 * substeps).values([u])[0]
            if np.isfinite(value + finer) and abs(finer - value) < SETTLED + share * abs(finer):
                break
            substeps, value = 2 * substeps, finer
        return substeps


def explore(ladder: Ladder, points: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The summits above the first point and above the most likely others, the highest first."""
    starts = {}
    if substeps := ladder.workable(points[:1]):
        starts[0] = substeps
    if substeps := ladder.workable(points, most=substeps or _SCREENING_SUBSTEPS):
        values = ladder.at(substeps).values(points)
        starts |= {k: substeps for k in np.argsort(-values)[:_CLIMBED] if np.isfinite(values[k])}
    summits = _race(ladder, [(points[k], substeps) for k, substeps in starts.items()])
    # Of summits that are as good as equal, the one above the first point comes first.
    enough = max((summit.here.value for summit in summits), default=0) - 10 * SETTLED
    return [each.u for each in sorted(summits, key=lambda each: -min(each.here.value, enough))]


def ascend(ladder: Ladder, u: np.ndarray, substeps: int) -> tuple[Summit, int]:
    """Climb, and climb again with more substeps for as long as the summit calls for them."""
    while True:
        summit, u, needed = _stage(ladder, u, substeps, share=0.0)
        if needed == substeps:
            return summit, substeps
        substeps = needed


def sharpened(ladder: Ladder, summit: Summit, substeps: int) -> tuple[Summit, int]:
    """Where one more doubling costs next to nothing, it gives a short series another digit."""
    is_cheap = ladder.can_double(substeps) and ladder.at(substeps).filter.steps <= _CHEAP_STEPS
    if not (is_cheap and SETTLED / 10 < ladder.change(summit.u, substeps) < SETTLED):
        return summit, substeps
    finer, needed = ascend(ladder, summit.u, 2 * substeps)
    return polished(ladder.at(needed), finer), needed


def _race(ladder: Ladder, starts: list[tuple[np.ndarray, int]]) -> list[Summit]:
    """Ascend from each start, the cheapest first.

    A start that is behind, and has strayed to where the model is far stiffer, is given up.
    """
    waiting = [(substeps, k, u) for k, (u, substeps) in enumerate(starts)]
    summits: dict[int, Summit] = {}
    best, affordable = -np.inf, MAX_SUBSTEPS
    while waiting:
        waiting.sort(key=lambda entry: entry[:2])
        substeps, k, u = waiting.pop(0)
        if substeps > affordable and ladder.at(substeps).values([u])[0] < best:
            continue
        summit, u, needed = _stage(ladder, u, substeps, share=1e-3)
        if needed > substeps:
            waiting.append((needed, k, u))
            continue
        summits[k] = summit
        if summit.here.value > best:
            best, affordable = summit.here.value, max(8 * substeps, _SCREENING_SUBSTEPS)
    return [summits[k] for k in sorted(summits)]


def _stage(
    ladder: Ladder, u: np.ndarray, substeps: int, *, share: float
) -> tuple[Summit, np.ndarray, int]:
    """The summit at these substeps, and the point and the substeps to go on with."""
    summit = climb(ladder.at(substeps), u)
    if (higher := _across_the_plain(ladder.at(substeps), summit)) is not None:
        summit = climb(ladder.at(substeps), higher)
    needed = ladder.enough(summit.u, substeps, share=share)
    if needed == substeps:
        return summit, summit.u, substeps
    # A coarse density can have a false summit, from which a fine one finds no way.
    substeps = needed if np.isfinite(ladder.at(needed).values([summit.u])[0]) else 2 * substeps
    return summit, (u, summit.u)[int(ladder.at(substeps).values([u, summit.u]).argmax())], substeps


def polished(likelihood: Likelihood, summit: Summit) -> Summit:
    """By Newton's method, where Fisher's information is a poor guide: far from a right model."""
    return summit if is_level(summit) else climb(likelihood, summit.u, newton=True)


def is_level(summit: Summit) -> bool:
    return promised(summit, summit.here.information) < 1e-6


def with_signs_of(start: np.ndarray, likelihood: Likelihood, summit: Summit) -> Summit:
    """σ and −σ are one model, as may be a pair of changed signs. Prefer the start's."""
    u = summit.u
    for size in (1, 2):
        for group in itertools.combinations(range(len(u)), size):
            if (u * start)[list(group)].max() < 0:
                mirrored = np.where(np.isin(np.arange(len(u)), group), -u, u)
                if likelihood.values([mirrored])[0] > summit.here.value - 1e-6:
                    u = mirrored
    return summit if u is summit.u else summit._replace(u=u, here=likelihood.local(u))


def promised(summit: Summit, curvature: np.ndarray) -> float:
    """What one more Newton step would gain."""
    inside = ~summit.at_edge
    gradient, matrix = summit.here.gradient[inside], curvature[np.ix_(inside, inside)]
    scale = np.sqrt(np.abs(np.diag(matrix)).clip(min=1e-6))
    rates, directions = np.linalg.eigh(matrix / scale / scale[:, None])
    return float(((gradient / scale @ directions) ** 2 / np.abs(rates).clip(min=1e-8)).sum() / 2)


def _across_the_plain(likelihood: Likelihood, summit: Summit) -> np.ndarray | None:
    """A parameter that is too small by many powers of ten has no slope to follow. Try them."""
    flat = np.eye(len(summit.u))[np.diag(summit.here.information) < 0.01]
    points = [summit.u + leap * unit for unit in flat for leap in range(-30, 31, 2)]
    values = likelihood.values(points) if points else np.array([-np.inf])
    return points[values.argmax()] if values.max() > summit.here.value + SETTLED else None


def climb(likelihood: Likelihood, u: np.ndarray, *, newton: bool = False) -> Summit:
    """A parameter that runs into the edge of its range stays there while the others go on."""
    summit, moving = Summit(u, likelihood.local(u), np.zeros(len(u), bool)), np.ones(len(u), bool)
    for _ in range(len(u) + 1):
        if not (moving.any() and np.isfinite(summit.here.value)):
            break
        u, here = _trust_region(likelihood, summit, moving, newton)
        uphill = u + _EDGE * np.diag(np.sign(here.gradient))
        summit = Summit(u, here, np.isinf(likelihood.values(list(uphill))))
        if (summit.at_edge == ~moving).all():
            break
        moving = ~summit.at_edge
    return summit


def _trust_region(
    likelihood: Likelihood, start: Summit, moving: np.ndarray, newton: bool
) -> tuple[np.ndarray, Local]:
    known = {start.u[moving].tobytes(): start.here}

    def whole(part: np.ndarray) -> np.ndarray:
        u = start.u.copy()
        u[moving] = part
        return u

    def at(part: np.ndarray) -> Local:
        if part.tobytes() not in known:
            known[part.tobytes()] = likelihood.local(whole(part))
        return known[part.tobytes()]

    def curvature(part: np.ndarray) -> np.ndarray:
        here = at(part)
        is_exact = newton and np.isfinite(here.value)
        matrix = likelihood.curvature(whole(part), here) if is_exact else here.information
        # The ridge keeps a parameter that the data say nothing about where it is.
        ridge = np.diag(1e-6 + 1e-9 * np.diag(here.information))
        return (matrix + ridge)[np.ix_(moving, moving)]

    def stop_at_the_top(part: np.ndarray) -> None:
        if promised(Summit(part, at(part), ~moving), at(part).information) < 1e-9:
            raise StopIteration

    result = scipy.optimize.minimize(
        lambda part: -at(part).value,
        start.u[moving],
        jac=lambda part: -at(part).gradient[moving],
        hess=curvature,
        method="trust-exact",
        callback=stop_at_the_top,
        options={
            "maxiter": _NEWTON_ITERATIONS if newton else _ITERATIONS,
            "gtol": 1e-5,
            "max_trust_radius": 3.0,
        },
    )
    return whole(result.x), at(result.x)
