"""A search finds the ε at which one path meets its tolerance. It depends on no other path.

Where the budget ends the search, ε is the smallest power of two that fits. Tolerances that are out
of reach then end on the same pass, unless one had met a slightly smaller ε on its way.
"""

import dataclasses
import math
from typing import NamedTuple

from pnsde_core.engine.hook import Status
from pnsde_core.engine.tree.nodes import DEEPEST

# These are empirical. They trade the number of passes against steps that a pass did not need.
_MOST_PASSES = 12  # After this many, a path that has a result keeps it.
_FIRST_SHARE = 1 / 8  # The first ε is this share of the tolerance.
_USUAL = 0.01 * _FIRST_SHARE  # It is the first ε of every tolerance from 0.01 up.
_LOOSEST = 0.08  # Where this ε overruns the budget too, the tree is cut.
_TIGHTEST = 2.0**-52  # Below this ε, rounding decides the steps.
_AIM = 0.6  # The next pass aims for this share of the tolerance,
_EPSILON_POWER = 1.4  # and takes ε to go as the band to this power.
_TIGHTEN_AT_MOST, _TIGHTEN_AT_LEAST = 0.001, 0.4  # What one pass may multiply ε by.
_GROWTH_OF_STEPS = 0.4  # They go as ε to minus this power, until two passes have measured it.
_LEAST_GROWTH = 0.2  # A smaller measured power is not believed.
_LEAST_REACHED = 0.25  # A pass that ran out of steps counts as having done this share of the span.
_SECOND_OPINION = 0.03  # A lost path is tried once more, with ε multiplied by this.
_LOOSER = 4  # When ε must grow, it does so at least this many times.
_SPARE, _LOOSENING_POWER = 1.5, 1.5  # It then leaves room to spare, and errs on the loose side.
_HARDLY_BEGUN = 1e-4  # For that, a pass counts as having done at least this share of the span.

_JUST_UNDER_HALF = 0.499  # The power of two above it is ½.


def first_epsilon(tolerance: float) -> float:
    return min(tolerance * _FIRST_SHARE, _USUAL)


class Pass(NamedTuple):
    """This is what the search needs to know of one walk of its path."""

    epsilon: float
    status: int
    steps: float
    reached: float  # The share of the span that it covered.
    width: float  # The band's widest half-width, as a share of the range.
    horizon: int  # The number of the last reported time that is within the tolerance.
    deepest: int = DEEPEST  # The level at which its tree was cut.


@dataclasses.dataclass(slots=True)
class Search:
    """A search is told of each pass of its path, and then holds the settings for the next."""

    tolerance: float
    budget: int
    safe_depth: int  # A tree that is cut at this depth fits the budget, however it is split.
    # How to walk the next pass.
    epsilon: float
    takes_stiff: bool = False
    deepest: int = DEEPEST
    uses_ranges: bool = False  # Those of the last pass that was kept.
    # What the passes so far have shown.
    kept: Pass | None = None
    passes: int = 0
    power: float = _GROWTH_OF_STEPS
    too_tight: float = 0.0  # The largest ε that has overrun the budget.
    too_deep: int = DEEPEST + 1  # The shallowest cut that has, once there was a result.
    is_done: bool = False
    is_short_of_steps: bool = False
    was_lost: bool = False
    ranges_hurt: bool = False  # Whether a pass got worse by knowing the ranges.

    def take(self, latest: Pass) -> bool:
        """Prepare the next pass, if one is needed. Return whether the latest is now the result."""
        self.passes += 1
        if latest.status == Status.STIFF:
            self.takes_stiff, self.too_tight = True, 0.0
        elif latest.status == Status.OVER_BUDGET:
            self._after_too_many_steps(latest)
        elif latest.status == Status.FINE:
            self._after_whole(latest)
        else:
            self._after_loss(latest)
        self.is_done |= self.kept is not None and self.passes >= _MOST_PASSES
        return self.kept is latest

    def aim_at(self, tolerance: float) -> None:
        """Take a finished search up again, with a tighter tolerance."""
        self.tolerance, self.passes = tolerance, 0
        if whole := self._whole:
            self._plan(whole)

    @property
    def _whole(self) -> Pass | None:
        """This is the pass that was kept, if it reached the end of the span."""
        return self.kept if self.kept and self.kept.status == Status.FINE else None

    def _after_whole(self, latest: Pass) -> None:
        before = self._whole
        is_better = not before or latest.width < before.width or latest.horizon > before.horizon
        is_looser = before and latest.width > before.width and latest.steps < before.steps
        if (is_looser or not is_better) and self.uses_ranges and math.isfinite(latest.width):
            # A late spike's range can loosen the early steps, whose errors then mistime the spike.
            self.uses_ranges, self.ranges_hurt = False, True
            return
        self._measure_power(latest.epsilon, latest.steps)
        self.kept, self.uses_ranges = latest, not self.ranges_hurt
        self._plan(latest)

    def _plan(self, kept: Pass) -> None:
        """Choose the next ε: the one that the band asks for, or else the smallest that fits."""
        self.is_done = kept.width <= self.tolerance
        if self.is_done:
            return
        if kept.deepest < DEEPEST:
            self._deepen(kept)
            return
        wanted = (_AIM * self.tolerance / kept.width) ** _EPSILON_POWER
        factor = min(max(wanted, _TIGHTEN_AT_MOST), _TIGHTEN_AT_LEAST)
        least = self._least_epsilon(kept)
        self.epsilon = max(kept.epsilon * factor, least)
        self.is_done = self.epsilon >= kept.epsilon
        # Known ranges would make this pass depend on the way here, and so on the tolerance.
        self.uses_ranges = self.epsilon > least and not self.ranges_hurt

    def _deepen(self, kept: Pass) -> None:
        """Follow a pass whose tree was cut with a whole one, or else with the deepest that fits."""
        if self.too_deep > DEEPEST:
            self.deepest = DEEPEST  # With the ranges known, the same ε may fit after all.
            return
        spare = int(math.log2(self.budget / kept.steps))
        self.deepest = min(kept.deepest + spare, self.too_deep - 1)
        self.is_done, self.uses_ranges = self.deepest <= kept.deepest, False

    def _least_epsilon(self, kept: Pass) -> float:
        """Return the smallest power of two that may yet fit the budget."""
        used = kept.steps / self.budget
        unfit = kept.epsilon * used ** (1 / self.power)
        if used * 2**_LEAST_GROWTH <= 1:  # A guess must not end the search a power too soon.
            unfit = min(unfit, _JUST_UNDER_HALF * kept.epsilon)
        return 2.0 ** (math.floor(math.log2(max(unfit, self.too_tight, _TIGHTEST))) + 1)

    def _after_too_many_steps(self, latest: Pass) -> None:
        self.too_tight = max(self.too_tight, latest.epsilon)
        if whole := self._whole:
            self.too_deep = min(self.too_deep, latest.deepest)
            self._measure_power(latest.epsilon, latest.steps / max(latest.reached, _LEAST_REACHED))
            self._plan(whole)
        elif not self.kept:
            self._fit_the_budget(latest)
        elif self.is_short_of_steps and self.epsilon < 1:
            self.epsilon = min(_loosened(latest), 1)
        else:
            self.is_done = True

    def _fit_the_budget(self, latest: Pass) -> None:
        """Get a first whole pass: with a looser ε, or else by cutting the tree at some depth."""
        may_loosen = math.isfinite(self.tolerance)  # Without one, the caller has chosen ε.
        if may_loosen and self.epsilon < _USUAL:
            self.epsilon = _USUAL  # From there, the search comes down as far as it can.
            return
        self.is_short_of_steps = True
        if may_loosen and self.epsilon < _LOOSEST:
            self.epsilon = min(_loosened(latest), _LOOSEST)
        else:
            self.deepest, self.epsilon = self.safe_depth, _USUAL if may_loosen else self.epsilon

    def _after_loss(self, latest: Pass) -> None:
        if self.deepest < DEEPEST and not self.takes_stiff:
            self.takes_stiff = True  # Steps that may not be split can be too long to be stable.
            return
        self.kept, self.is_done, self.was_lost = latest, self.was_lost, True
        if self.deepest < DEEPEST:  # It needs a few very short steps, so the others must be longer.
            self.deepest, self.epsilon = DEEPEST, _LOOSER * self.epsilon
        else:
            self.epsilon *= _SECOND_OPINION

    def _measure_power(self, epsilon: float, steps: float) -> None:
        if (before := self._whole) and epsilon < before.epsilon:
            measured = math.log(steps / before.steps) / math.log(before.epsilon / epsilon)
            self.power = max(measured, _LEAST_GROWTH)


def _loosened(overrun: Pass) -> float:
    """Return an ε at which the budget should last to the end of the span."""
    shortage = _SPARE / max(overrun.reached, _HARDLY_BEGUN)
    return overrun.epsilon * max(_LOOSER, shortage**_LOOSENING_POWER)
