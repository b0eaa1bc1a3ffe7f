"""This module asks whether the statistics hold still when the steps are made shorter.

That is the question past the horizon, where no single path can be trusted.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core.analysis.check.adaptive import PILOT_PATHS, AdaptiveRun
from pnsde_core.analysis.check.survey import MOST_PATHS
from pnsde_core.analysis.reference.truth import Paths
from pnsde_core.solvers.tolerance.run import AdaptiveRecord
from pnsde_core.solvers.tolerance.search import first_epsilon

LEVELS = (0.05, 0.5, 0.95)

_STATISTICS = ("mean", "spread", *(f"{level:.0%} quantile" for level in LEVELS))

# These are empirical. Larger values show a smaller bias, and take longer.
_TIGHTER = 8  # Each pass's ε is this many times smaller than the last one's.
_PASSES = 6  # The number of such ε that are tried.
_FINER = 1.7  # A pass must take this many times the steps. Where stability sets them, ε does not.
_COMPARISONS = 3
_FEWEST_PATHS = 96

# These are empirical. Larger values raise more alarms, true and false.
_STRETCHES = 4  # The parts of the span that are compared by themselves too.
_FALSE_ALARMS = 0.01  # For all the comparisons together.
_LEAST_KEPT = 0.9  # Of the paths. The survivors of more losses than that are not typical.


class Summary(NamedTuple):
    """A summary holds the statistics of one pass over time, and the mean steps of a path."""

    steps: int
    mean: Float[np.ndarray, "times d"]
    spread: Float[np.ndarray, "times d"]
    quantiles: Float[np.ndarray, "levels times d"]

    @classmethod
    def of(cls, run: AdaptiveRecord, kept: np.ndarray) -> "Summary":
        x, steps = run.states["x"][kept], round(run.states["steps"][kept, -1].mean())
        return cls(steps, x.mean(axis=0), x.std(axis=0, ddof=1), np.quantile(x, LEVELS, axis=0))


class Statistics(NamedTuple):
    """These are the statistics of two passes over the same paths, and how well they agree."""

    names: tuple[str, ...]
    t: np.ndarray
    horizon: float
    paths: int
    runs: list[Summary]  # The looser first.
    tolerance: float  # The looser pass's ε. A solver with this tolerance starts from a tighter one.
    moved: str | None  # The statistic that moves furthest, if any does beyond sampling error.
    resolution: float  # The shift of a mean that would show, as a share of the scale.


def compare_passes(run: AdaptiveRun, horizon: float) -> Statistics | None:
    """Compare single passes, each tighter than the last, until two agree.

    The first is looser than the solver's own. Return None if there are no two to compare.
    """
    survey, names, statistics = run.survey, run.survey.model.names, None
    pairs = itertools.islice(itertools.pairwise(_epsilons(run)), _COMPARISONS)
    for (looser, _), (tighter, steps) in pairs:
        paths = int(np.clip(2 * survey.allowance / steps, _FEWEST_PATHS, MOST_PATHS))
        problem = survey.problem(run.solver, paths)
        records = [problem.one_pass(epsilon) for epsilon in (looser, tighter)]
        if (kept := ~(records[0].losses.lost | records[1].losses.lost)).mean() < _LEAST_KEPT:
            continue
        one, other = (record.states["x"][kept] for record in records)
        summaries = [Summary.of(record, kept) for record in records]
        outcome = largest_shift(one, other, names, survey.tolerance)
        statistics = Statistics(names, survey.t, horizon, len(one), summaries, looser, *outcome)
        if not statistics.moved:
            break
    return statistics


def _epsilons(run: AdaptiveRun) -> Iterator[tuple[float, float]]:
    """Yield each ε that takes clearly more steps than the last, with the number of those steps."""
    problem, last = run.survey.problem(run.solver, PILOT_PATHS), 0.0
    for epsilon in first_epsilon(run.tolerance) * _TIGHTER ** (1.0 - np.arange(_PASSES)):
        steps = problem.one_pass(epsilon).states["steps"][:, -1].mean()
        if steps > _FINER * last:
            yield epsilon, (last := steps)


def largest_shift(
    one: Paths, other: Paths, names: tuple[str, ...], tolerance: float
) -> tuple[str | None, float]:
    """Name the statistic that differs most between two samples, if any does beyond sampling error.

    The shift of a mean that would have shown comes second. Each statistic is a mean over paths: of
    x, of its square, or of being under a quantile. Averaged over each quarter of the span and over
    all of it, a path is one observation. A shift within the tolerance does not count, however sure
    it is.
    """
    both = np.stack([one, other])[:, :, 1:]
    scale = both.std(axis=(0, 1, 2))
    x = (both - both.mean(axis=(0, 1))) / np.where(scale > 0, scale, 1)
    shares = [x <= quantile for quantile in np.quantile(x, LEVELS, axis=(0, 1))]
    # Where the paths hardly differ, the least shift puts them all on one side of a quantile.
    spread = np.minimum(x.std(axis=(0, 1)), 1)
    values = np.stack([x, x**2 / 2, *(share * spread for share in shares)], axis=-1)
    parts = [*np.array_split(values, _STRETCHES, axis=2), values]
    means = np.stack([part.mean(axis=2) for part in parts], axis=2)
    shift, paths = np.abs(np.subtract(*means.mean(axis=1))), len(one)
    chance = _FALSE_ALARMS / (2 * shift.size)
    allowed = scipy.special.stdtrit(paths - 1, 1 - chance) * np.sqrt(
        means.var(axis=1, ddof=1).sum(axis=0) / paths
    )
    excess = shift / np.maximum(allowed, tolerance)
    _, i, kind = np.unravel_index(excess.argmax(), excess.shape)
    moved = f"the {_STATISTICS[kind]} of {names[i]}" if excess.max() > 1 else None
    return moved, max(float(allowed[-1, :, 0].max()), tolerance)
