"""This module words the finding on the band, which says whether it covers the truth."""

from typing import NamedTuple

import numpy as np
import scipy

from pnsde_core.analysis import bands
from pnsde_core.analysis.calibration import Z_95, z_ratio
from pnsde_core.analysis.check.scores import Score
from pnsde_core.analysis.check.survey import Survey
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, Finding

NO_Z_SCORES = Code("check-no-z-scores")
BAND_FALLS_SHORT = Code("check-band-falls-short")
COVERAGE_UNSETTLED = Code("check-coverage-unsettled")

# These are empirical. Smaller values raise fewer alarms and passes by chance, and settle less.
_FALSE_ALARMS = 0.025  # For all the coordinates together.
_WIDEST_MARGIN = 0.15  # Past it, sampling error leaves a low coverage unsettled.


class Coverage(NamedTuple):
    """A coverage says how often the band holds the truth, on each coordinate that has a Z."""

    share: dict[str, float]
    margin: dict[str, float]  # How far below its true value sampling may have put each share.
    z_ratios: dict[str, float]
    z_ratio: float  # Of all the coordinates together.

    @classmethod
    def of(cls, z: np.ndarray, names: tuple[str, ...]) -> "Coverage":
        """Return the coverage of these Z-scores.

        Those along a path are correlated, so each path counts as one observation.
        """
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
            for v in (share, margin, np.array([z_ratio(z[..., i]) for i in judged]))
        )
        return cls(next(named), next(named), next(named), z_ratio(z))

    @property
    def short(self) -> list[str]:
        """These are the coordinates that fall short by more than sampling explains."""
        return [n for n in self.share if self.share[n] + self.margin[n] < bands.ENOUGH_COVERAGE]

    @property
    def is_doubtful(self) -> bool:
        """This says whether a coordinate falls short, be it only by sampling, or none has a Z."""
        return min(self.share.values(), default=0) < bands.ENOUGH_COVERAGE


def band_coverage(survey: Survey, best: Score, tried: list[Score], trusted_times: int) -> Finding:
    """Judge the recommended run's band up to the horizon, and else name a run that covers."""
    coverage = Coverage.of(best.z[:, :trusted_times], survey.model.names)
    if not coverage.share:
        summary = "The band has no width, or the error none, so Z-scores are undefined."
        return Finding(
            "coverage", "note", NO_Z_SCORES.caution(summary), "Go by the measured error."
        )
    worst = min(coverage.short or coverage.share, key=coverage.share.__getitem__)
    share, margin = coverage.share[worst], coverage.margin[worst]
    measured = {"coverage": coverage.share, "margin": coverage.margin, "z_ratio": coverage.z_ratio}
    where = ""
    if len(coverage.share) > 1:
        where += f" on {worst}, its worst coordinate"
    if trusted_times < len(survey.t):
        where += ", up to the horizon"
    summary = (
        f"On {len(best.z)} paths the band holds the truth at {share:.0%} of the steps{where}. "
    )
    verdict, next_step = "note", "Do not rely on the band: go by the measured error."
    if coverage.short:
        summary = BAND_FALLS_SHORT.caution(summary + bands.verdict(share, coverage.z_ratios[worst]))
        # A loose tolerance allows a grid too coarse for the band, which is no fault of the model.
        finer = [each for each in tried if each.solver == best.solver and each.steps > best.steps]
        finer += [each for each in tried if each.solver.tolerance and each is not best]
        covering = (each for each in finer if not Coverage.of(each.z, survey.model.names).short)
        if other := next(covering, None):
            tolerance = other.solver.tolerance
            use = f"a tolerance of {tolerance:g}" if tolerance else f"{other.steps:,} steps"
            next_step = f"If you rely on the band, use {use}, where it covers."
        else:
            verdict = "warning"
    elif share < bands.ENOUGH_COVERAGE and margin > _WIDEST_MARGIN:
        summary += f"Sampling error allows {margin:.0%} more, so this is unsettled."
        summary = COVERAGE_UNSETTLED.caution(summary)
    else:
        if share < bands.ENOUGH_COVERAGE:
            summary += f"Sampling error allows {margin:.0%} more. "
        summary += bands.verdict(share + margin, coverage.z_ratios[worst])
        widest = min(coverage.z_ratios, key=coverage.z_ratios.__getitem__)
        if widest != worst and coverage.z_ratios[widest] < bands.TOO_WIDE_RATIO:
            its_own = bands.verdict(1, coverage.z_ratios[widest])
            summary += f" On {widest} it is {its_own[0].lower()}{its_own[1:]}"
        if max(coverage.z_ratios.values()) < bands.TOO_WIDE_RATIO:
            next_step = "Read the band as a safe bound."
        else:
            verdict, next_step = "pass", NOTHING
    return Finding("coverage", verdict, summary, next_step, measured)
