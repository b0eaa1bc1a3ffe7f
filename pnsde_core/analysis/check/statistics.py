"""Past the horizon: do the statistics hold still when the steps are held tighter?"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core.analysis.check.survey import MOST_PATHS, Paths, Survey
from pnsde_core.solvers.tolerance.run import AdaptiveRecord
from pnsde_core.solvers.tolerance.search import first_epsilon

LEVELS = (0.05, 0.5, 0.95)

_TIGHTER = 8
_FINER = 1.7  # Where stability sets the steps, a tighter ε changes none of them at first.
_STATISTICS = ("mean", "spread", *(f"{level:.0%} quantile" for level in LEVELS))
_STRETCHES = 4
_FALSE_ALARMS = 0.01  # For all the comparisons together.
_FEWEST_PATHS = 96


class Summary(NamedTuple):
    steps: int
    mean: Float[np.ndarray, "times d"]
    spread: Float[np.ndarray, "times d"]
    quantiles: Float[np.ndarray, "levels times d"]

    @classmethod
    def of(cls, run: AdaptiveRecord, kept: np.ndarray) -> "Summary":
        x, steps = run.states["x"][kept], round(run.states["steps"][kept, -1].mean())
        return cls(steps, x.mean(axis=0), x.std(axis=0, ddof=1), np.quantile(x, LEVELS, axis=0))


class Statistics(NamedTuple):
    names: tuple[str, ...]
    t: np.ndarray
    horizon: float
    paths: int
    runs: list[Summary]  # The looser first.
    tolerance: float  # Up to which the solver's first pass is tighter than the looser run.
    moved: str | None  # The one that moves furthest, if any does beyond sampling error.
    resolution: float  # The shift of a mean that would show, as a share of the scale.


def statistics(survey: Survey, horizon: float) -> Statistics | None:
    """Compare single passes, each tighter than the last, until two agree.

    The first is looser than the solver's own. None if there are no two to compare.
    """
    found = None
    for (looser, _), (tighter, steps) in itertools.islice(itertools.pairwise(_rungs(survey)), 3):
        paths = int(np.clip(2 * survey.allowance / steps, _FEWEST_PATHS, MOST_PATHS))
        runs = [survey.one_pass(paths, epsilon) for epsilon in (looser, tighter)]
        if (kept := ~(runs[0].losses.lost | runs[1].losses.lost)).mean() < 0.9:
            continue
        one, other = (run.states["x"][kept] for run in runs)
        summaries = [Summary.of(run, kept) for run in runs]
        names = survey.model.names
        outcome = compared(one, other, names, survey.tolerance)
        found = Statistics(names, survey.t, horizon, len(one), summaries, looser, *outcome)
        if not found.moved:
            break
    return found


def _rungs(survey: Survey) -> Iterator[tuple[float, float]]:
    """Each ε that takes clearly more steps than the last, with their number."""
    last = 0.0
    for epsilon in first_epsilon(survey.solver.tolerance or 1) * _TIGHTER ** np.arange(1.0, -5, -1):
        steps = survey.one_pass(2, epsilon).states["steps"][:, -1].mean()
        if steps > _FINER * last:
            yield epsilon, (last := steps)


def compared(
    one: Paths, other: Paths, names: tuple[str, ...], tolerance: float
) -> tuple[str | None, float]:
    """Each statistic is a mean over paths: of x, of its square, or of being under a quantile.

    Averaged over each quarter of the span and over all of it, a path is one observation. A shift
    within the tolerance does not count, however sure it is.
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
