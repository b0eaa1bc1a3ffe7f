"""A tally is the paths that have been walked for one question, and what they show so far."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from pnsde_core.questions.estimate import Estimate, as_probability, chance_of_unseen, two_levels
from pnsde_core.questions.evaluator import Fate, Sample
from pnsde_core.questions.sampler import Resolution, Sampler

SHARE_OF_SIZE, FOR_A_PROBABILITY = 0.01, 0.005  # The accuracy, unless one is asked for.
_NEGLIGIBLE = 0.1  # Of the accuracy. If unknown paths could move the mean more, it is a bound.


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """A tally holds each path's value at one resolution, and the first ones' at a finer one.

    Attributes:
        wanted: The accuracy that was asked for, if any.
        budget: The steps that all paths may take.
        spent_before: The steps of looser resolutions, which were given up.
    """

    sampler: Sampler
    resolution: Resolution
    coarse: Sample
    fine: Sample
    wanted: float | None
    budget: int
    spent_before: float = 0.0

    @property
    def paths(self) -> int:
        return len(self.coarse.low)

    @property
    def pairs(self) -> int:
        return len(self.fine.low)

    @functools.cached_property
    def steps(self) -> int:
        return int(self.spent_before + self.coarse.steps.sum() + self.fine.steps.sum())

    @functools.cached_property
    def fates(self) -> Int[np.ndarray, " paths"]:
        """This is each path's `Fate`, by either of its walks."""
        fates = self.coarse.fate.copy()
        fates[: self.pairs] = np.maximum(fates[: self.pairs], self.fine.fate)
        return fates

    @property
    def is_known(self) -> Bool[np.ndarray, " paths"]:
        return self.fates == Fate.KNOWN

    @functools.cached_property
    def values(self) -> Float[np.ndarray, " paths"]:
        """This is each path's coarse value, or NaN if that is unknown."""
        return np.where(self.is_known, self.coarse.low, np.nan)

    @functools.cached_property
    def is_noiseless(self) -> bool:
        """This says whether all paths are one, as far as the question follows them."""
        return bool((self.coarse.fingerprint == self.coarse.fingerprint[0]).all())

    @functools.cached_property
    def is_constant(self) -> bool:
        """This says whether paths that differ have all given one value, so others may be unseen."""
        is_one = all((each.low == self.values[0]).all() for each in (self.coarse, self.fine))
        return is_one and bool(self.is_known.all()) and not self.is_noiseless

    @functools.cached_property
    def ends(self) -> tuple[Estimate, Estimate]:
        """These estimate the mean with each unknown value at its least, and at its greatest."""
        low = self._estimate(self.coarse.low, self.fine.low, -math.inf)
        if self.is_known.all():
            return low, low
        return low, self._estimate(self.coarse.high, self.fine.high, math.inf)

    @property
    def finite_ends(self) -> list[Estimate]:
        return [each for each in self.ends if math.isfinite(each.mean)]

    @property
    def sampling_error(self) -> float:
        return max((each.sampling_error for each in self.finite_ends), default=0.0)

    @property
    def step_error(self) -> float:
        return max((each.step_error for each in self.finite_ends), default=0.0)

    @functools.cached_property
    def accuracy(self) -> float:
        """This is the half-width to aim for.

        Where values of both signs cancel, 1% of their mean may be out of any reach. So the default
        is 1% of the mean of their sizes.
        """
        if self.wanted or self.sampler.question.is_probability:
            return self.wanted or FOR_A_PROBABILITY
        sizes = (np.abs(each[np.isfinite(each)]) for each in self.coarse[:2])
        return SHARE_OF_SIZE * max((float(each.mean()) for each in sizes if each.size), default=0)

    @property
    def is_accurate(self) -> bool:
        return self.sampling_error + self.step_error <= self.accuracy

    @property
    def is_bound(self) -> bool:
        """This says whether the unknown paths could move the mean by enough to matter."""
        low, high = self.ends
        return not high.mean - low.mean <= _NEGLIGIBLE * self.accuracy

    def _estimate(self, coarse: np.ndarray, fine: np.ndarray, if_undefined: float) -> Estimate:
        question, estimate = self.sampler.question, two_levels(coarse, fine, if_undefined)
        if self.is_noiseless and math.isfinite(estimate.mean):
            # Both walks of a single path may happen to overshoot a level by the same amount.
            is_whole = question.is_probability or question.is_count
            least = 0 if is_whole else self.resolution.epsilon * abs(estimate.mean)
            return Estimate(estimate.mean, correction=estimate.correction, least_step_error=least)
        if question.is_probability:
            return as_probability(estimate, self.paths, self.pairs)
        if not self.is_constant:
            return estimate
        (least, most), value = self.sampler.evaluator.widest_bounds(), float(coarse[0])
        if question.is_count:  # A count that is rarely different is seldom off by more than 1.
            least, most = max(least, value - 1), min(most, value + 1)
        chance = chance_of_unseen(self.paths)
        return Estimate(value, chance * (value - least), chance * (most - value))
