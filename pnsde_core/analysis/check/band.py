"""The finding on the band: does it cover the truth?"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pnsde_core.analysis import bands
from pnsde_core.analysis.calibration import Z_95, z_ratio
from pnsde_core.analysis.check.accuracy import Trial
from pnsde_core.findings import NOTHING, Finding
from pnsde_core.solvers.solver import refinement

_FALSE_ALARMS = 0.025  # For all the coordinates together.


class Coverage(NamedTuple):
    """On each coordinate where Z is defined."""

    share: dict[str, float]
    margin: dict[str, float]  # How far below its true value sampling may have put each share.
    z_ratio: float

    @classmethod
    def of(cls, z: np.ndarray, names: tuple[str, ...]) -> "Coverage":
        """Z-scores along a path are correlated, so each path counts as one observation."""
        defined, inside = (~np.isnan(z)).sum(axis=1), (np.abs(z) < Z_95).sum(axis=1)
        judged = np.flatnonzero(defined.any(axis=0))
        defined, inside, paths = defined[:, judged], inside[:, judged], len(z)
        share = inside.sum(axis=0) / defined.sum(axis=0)
        scatter = (inside - share * defined).std(axis=0, ddof=1) / defined.mean(axis=0)
        margin = stdtrit(paths - 1, 1 - _FALSE_ALARMS / max(len(judged), 1)) * scatter / paths**0.5
        named = (
            dict(zip(np.take(names, judged).tolist(), v.tolist(), strict=True))
            for v in (share, margin)
        )
        return cls(next(named), next(named), z_ratio(z))

    @property
    def short(self) -> list[str]:
        """The coordinates that fall short by more than sampling explains."""
        return [n for n in self.share if self.share[n] + self.margin[n] < bands.ENOUGH_COVERAGE]


def band_coverage(trial: Trial) -> Finding:
    seen = _coverage(trial, trial.steps)
    if not seen.share:
        summary = "The band has no width, so Z-scores are undefined."
        return Finding("coverage", "note", summary, "Go by the measured error.")
    worst = min(seen.short or seen.share, key=seen.share.__getitem__)
    share, margin = seen.share[worst], seen.margin[worst]
    measured = {"coverage": seen.share, "margin": seen.margin, "z_ratio": seen.z_ratio}
    where = f" on {worst}, its worst coordinate" if len(seen.share) > 1 else ""
    summary = f"At {trial.steps:,} steps the band holds the truth {share:.0%} of the time{where}. "
    if seen.short:
        summary += bands.verdict(share, seen.z_ratio)
        return _remedy(trial, summary, measured)
    if share < bands.ENOUGH_COVERAGE:
        summary += f"Sampling error on {trial.survey.paths} paths allows {margin:.0%} more. "
    summary += bands.verdict(share + margin, seen.z_ratio)
    if seen.z_ratio < 0.5:
        return Finding("coverage", "note", summary, "Read the band as a safe bound.", measured)
    return Finding("coverage", "pass", summary, NOTHING, measured)


def _remedy(trial: Trial, summary: str, measured: dict[str, object]) -> Finding:
    # A loose tolerance allows a grid too coarse for the band, which is no fault of the model.
    steps = 2 * trial.steps
    while steps * refinement(trial.survey.model) <= trial.survey.steps:
        if (finer := _coverage(trial, steps)).share and not finer.short:
            next_step = f"If you rely on the band, use {steps:,} steps, where it covers."
            return Finding("coverage", "note", summary, next_step, measured)
        steps *= 2
    next_step = "Do not rely on the band: it falls short at every step tried. Go by the error."
    return Finding("coverage", "warning", summary, next_step, measured)


def _coverage(trial: Trial, steps: int) -> Coverage:
    return Coverage.of(trial.survey.scores(trial.solver, steps), trial.survey.model.names)
