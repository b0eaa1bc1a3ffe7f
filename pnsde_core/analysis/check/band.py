"""The finding on the band: does it cover the truth?"""

from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.analysis import bands
from pnsde_core.analysis.calibration import Z_95, z_ratio
from pnsde_core.analysis.check.survey import Score, Survey
from pnsde_core.findings import NOTHING, Finding

_FALSE_ALARMS = 0.025  # For all the coordinates together.
_WIDEST_MARGIN = 0.15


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
        margin = (
            scipy.special.stdtrit(paths - 1, 1 - _FALSE_ALARMS / max(len(judged), 1))
            * scatter
            / paths**0.5
        )
        named = (
            dict(zip(np.take(names, judged).tolist(), v.tolist(), strict=True))
            for v in (share, margin)
        )
        return cls(next(named), next(named), z_ratio(z))

    @property
    def short(self) -> list[str]:
        """The coordinates that fall short by more than sampling explains."""
        return [n for n in self.share if self.share[n] + self.margin[n] < bands.ENOUGH_COVERAGE]


def band_coverage(survey: Survey, trial: Score, tried: list[Score], until: int) -> Finding:
    """`until` counts the times that are trusted."""
    seen = Coverage.of(trial.z[:, :until], survey.model.names)
    if not seen.share:
        summary = "The band has no width, or the error none, so Z-scores are undefined."
        return Finding("coverage", "note", summary, "Go by the measured error.")
    worst = min(seen.short or seen.share, key=seen.share.__getitem__)
    share, margin = seen.share[worst], seen.margin[worst]
    measured = {"coverage": seen.share, "margin": seen.margin, "z_ratio": seen.z_ratio}
    where = f" on {worst}, its worst coordinate" * (len(seen.share) > 1)
    where += ", up to the horizon" * (until < len(survey.t))
    summary = f"On {len(trial.z)} paths the band holds the truth {share:.0%} of the time{where}. "
    verdict, next_step = "note", "Do not rely on the band: go by the measured error."
    if seen.short:
        summary += bands.verdict(share, seen.z_ratio)
        # A loose tolerance allows a grid too coarse for the band, which is no fault of the model.
        finer = [each for each in tried if each.solver == trial.solver and each.steps > trial.steps]
        finer += [each for each in tried if each.solver.tolerance and each is not trial]
        covering = (each for each in finer if not Coverage.of(each.z, survey.model.names).short)
        if other := next(covering, None):
            tolerance = other.solver.tolerance
            use = f"a tolerance of {tolerance:g}" if tolerance else f"{other.steps:,} steps"
            next_step = f"If you rely on the band, use {use}, where it covers."
        else:
            verdict = "warning"
    elif share < bands.ENOUGH_COVERAGE and margin > _WIDEST_MARGIN:
        summary += f"Sampling error allows {margin:.0%} more, so this is unsettled."
    else:
        if share < bands.ENOUGH_COVERAGE:
            summary += f"Sampling error allows {margin:.0%} more. "
        summary += bands.verdict(share + margin, seen.z_ratio)
        is_wide = seen.z_ratio < 0.5
        verdict, next_step = (
            ("note", "Read the band as a safe bound.") if is_wide else ("pass", NOTHING)
        )
    return Finding("coverage", verdict, summary, next_step, measured)
