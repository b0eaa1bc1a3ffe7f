"""Meeting a tolerance on the whole path: walk it, read its band, and walk it again if need be.

A pass holds each step's own error to ε times the coordinate's range. The band then says what all
the steps together have cost, and so what ε the next pass needs. Steering by the band is this
project's addition. The evidence for it is numerical; there is no proof.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from pnsde_core import validation
from pnsde_core.engine import divergence
from pnsde_core.engine.divergence import Losses
from pnsde_core.engine.march import Record, grid_of
from pnsde_core.engine.probe import probe_start
from pnsde_core.engine.tree.nodes import DEEPEST, Forest
from pnsde_core.engine.tree.stems import stems_of
from pnsde_core.engine.tree.walk import Order, Path, Status, row_length
from pnsde_core.engine.tree.walker import Walked, Walker
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.adaptive import Adaptive

BUDGET = 2**18  # Steps for one path, unless `max_steps` is given.

_MOST_PASSES = 12  # After which only a path that has never got through is walked again.
_GROWTH_OF_STEPS = 0.4  # They go as ε to minus this power, until two passes have measured it.
_SECOND_OPINION = 0.03  # What ε is multiplied by before a path counts as lost.
_LIKELY_STIFF = 2000  # The fastest rate at the start, times the span.
_STILL = 1e-9  # A coordinate's range counts as at least this share of its size.

Progress = Callable[[int, float], object]  # Takes the pass, from 1, and the share of it done.


@dataclasses.dataclass(frozen=True)
class Steering(Record):
    t: Float[np.ndarray, " times"]
    widths: Float[np.ndarray, "paths times"]  # Of the band, in the tolerance's terms.
    ranges: Float[np.ndarray, "paths d"]  # Over all steps.
    growth: Float[np.ndarray, " paths"]  # How many times wider the band is for errors growing.
    orders: Order  # Those of each path's last pass.
    budget: int
    found_all_pulses: bool
    seconds: float  # For all passes, without compiling.
    every_step: Callable[[int], Path]  # Of one path, which is walked again for it.

    def horizon(self, tolerance: float) -> Float[np.ndarray, " paths"]:
        return self.t[_last_within(self.widths, tolerance)]

    def misses(self, tolerance: float) -> Bool[np.ndarray, " paths"]:
        return (self.widths > tolerance).any(axis=1) & ~self.losses.lost


def steer(
    model: SDE,
    forest: Forest,
    tolerance: float,
    max_steps: int | None,
    x0: Float[np.ndarray, "paths d"] | None,
    *,
    sampled: bool = False,
    progress: Progress | None = None,
    threads: int | None = None,
    orders: Order | None = None,
) -> Steering:
    """With `orders`, no pass is tightened."""
    t, paths = grid_of(model, forest.roots), len(forest.keys)
    validation.fits_in_memory(paths=paths, steps=len(t), numbers_each=row_length(model.dimension))
    bound, stems = divergence.bound(model, x0), stems_of(model, forest.roots)
    budget = _budget(max_steps, forest.roots, len(stems.nodes))
    walker = Walker(model, forest, stems.nodes, bound, budget, threads)
    starts = np.tile(model.x0, (paths, 1)) if x0 is None else x0
    search = _Search(walker, tolerance, budget, starts)
    if orders is not None:
        search.orders, search.tolerance = orders, np.inf
    search.run(sampled, progress or (lambda number, share: None))

    reported, last = search.kept
    lost = np.isin(last.status, [Status.BLEW_UP, Status.UNDEFINED])
    cure = f"Raise max_steps, as {budget:,} were too few" * bool(search.was_loosened[lost].any())
    losses = Losses(np.where(lost, last.t, np.inf), last.status == Status.UNDEFINED, cure=cure)
    # A covariance that overflows ends no path.
    overflowed = np.isnan(reported.cov) & ~np.isnan(reported.x[..., None])
    states = {"x": reported.x, "cov": np.where(overflowed, np.inf, reported.cov)}
    states["fallbacks"] = reported.fallbacks
    states["steps"] = np.where(np.isnan(reported.steps), last.steps[:, None], reported.steps)
    if sampled:
        states["sample"] = reported.x + reported.error
    widths = search.widths
    with np.errstate(all="ignore"):
        unamplified = ndtri(0.975) * (np.sqrt(last.born) / _ranges(last)).max(axis=1)
        growth = widths.max(axis=1) / unamplified
    return Steering(
        states,
        misfit=np.zeros(paths),
        peak=np.maximum(np.abs(last.low), np.abs(last.high)).max(axis=1),
        losses=divergence.explained(losses, model, t, x0),
        t=t,
        widths=widths,
        ranges=_ranges(last),
        growth=growth,
        orders=search.kept_orders,
        budget=budget,
        found_all_pulses=stems.is_whole,
        seconds=walker.seconds,
        every_step=search.every_step,
    )


class _Search:
    """Each path's search for its ε, which depends on no other path."""

    def __init__(self, walker: Walker, tolerance: float, budget: int, x0: np.ndarray) -> None:
        self.walker, self.tolerance, self.budget = walker, tolerance, budget
        forest, paths = walker.forest, len(x0)
        epsilon, deepest = np.full(paths, min(tolerance, 0.01) / 8), np.full(paths, DEEPEST)
        self.orders = Order(
            x0, np.zeros_like(x0), epsilon, deepest, np.zeros(paths, bool), forest.keys
        )
        # The last pass that ended with the span or with the path, and not with the budget.
        self.kept, self.kept_orders = walker.blank(paths), Order(*map(np.copy, self.orders))
        self.widths = np.zeros((paths, forest.roots + 1))
        self.has_kept, self.was_lost, self.was_loosened, self.forgets_ranges = np.zeros(
            (4, paths), bool
        )
        # One program that can take both steps compiles sooner than two.
        self.expects_stiff = (
            probe_start(walker.model).fastest_rate * forest.duration > _LIKELY_STIFF
        )

    def run(self, draws: bool, progress: Progress) -> None:
        waiting, number = np.ones_like(self.has_kept), 0
        while waiting.any():
            number += 1
            needs_stiff = self.orders.takes_stiff | self.expects_stiff
            groups = {
                stiff: np.flatnonzero(waiting & (needs_stiff == stiff)) for stiff in (False, True)
            }
            count, done = int(waiting.sum()), 0
            for stiff, paths in groups.items():
                if paths.size:
                    order = _rows(self.orders, paths)
                    report = functools.partial(_report, progress, number, done, count)
                    walked = self.walker.run(
                        Adaptive(stiff), paths, order, draws=draws, progress=report
                    )
                    with np.errstate(all="ignore"):
                        waiting[paths], done = self._judge(paths, order, walked), len(paths)
            waiting &= ~self.has_kept | (number < _MOST_PASSES)

    def every_step(self, path: int) -> Path:
        order = _rows(self.kept_orders, np.array([path]))
        scheme = Adaptive(bool(order.takes_stiff[0] or self.expects_stiff))
        return self.walker.every_step(scheme, path, order)

    def _judge(self, paths: Int[np.ndarray, " paths"], order: Order, walked: Walked) -> np.ndarray:
        """Keep what got through, and set the next orders. Returns which paths need them."""
        last, had_kept, orders = walked.last, self.has_kept[paths], self.orders
        is_whole, is_stiff, is_over = (
            last.status == status for status in (Status.FINE, Status.STIFF, Status.OVER_BUDGET)
        )
        is_lost = ~(is_whole | is_stiff | is_over)
        before, widths, earlier = _rows(self.kept.last, paths), _widths(walked), self.widths[paths]
        width = widths.max(axis=1)
        compares = is_whole & had_kept & (before.status == Status.FINE)
        is_narrower = width < earlier.max(axis=1)
        lasts_longer = _last_within(widths, self.tolerance) > _last_within(earlier, self.tolerance)
        is_no_better = compares & ~is_narrower & ~lasts_longer
        # A late spike's range can loosen the early steps, whose errors then mistime the spike.
        is_redone = is_no_better & order.ranges.any(axis=1) & np.isfinite(width)
        tighter = ((0.6 * self.tolerance / width) ** 1.4).clip(0.001, 0.4)
        tightened = self.kept_orders.epsilon[paths] / order.epsilon
        measured = np.log(last.steps / before.steps) / np.log(tightened)
        power = np.where(compares, np.fmax(measured, _GROWTH_OF_STEPS / 2), _GROWTH_OF_STEPS)
        # A first pass knows no ranges yet, and that alone can have put it over the budget.
        fits = (last.steps * tighter**-power <= self.budget) | (
            self.was_loosened[paths] & ~had_kept
        )
        # A cheap pass can be on another branch than the one before, so its band proves little.
        is_cheap = (64 * last.steps < self.budget) & np.isfinite(width)
        is_tightened = is_whole & (width > self.tolerance) & fits & (is_cheap | ~is_no_better)
        is_retried, is_loosened = is_lost & ~self.was_lost[paths], is_over & ~had_kept

        self._keep(paths, order, walked, widths, (is_whole | is_lost) & ~is_redone)
        self.was_lost[paths] |= is_lost
        self.was_loosened[paths] |= is_loosened
        self.forgets_ranges[paths] |= is_redone
        orders.takes_stiff[paths] |= is_stiff
        orders.ranges[paths[is_whole]] = (last.high - last.low)[is_whole]
        orders.ranges[self.forgets_ranges] = 0
        reached = (last.t - self.walker.model.t0) / self.walker.forest.duration
        looser = ((1.5 / reached) ** 1.5).clip(4, 1e6)  # Sooner too little than too much.
        cases = [is_whole & ~is_redone, is_lost, is_loosened]
        factor = np.select(cases, [tighter, _SECOND_OPINION, looser], 1)
        orders.epsilon[paths] = np.minimum(order.epsilon * factor, 1)
        # Where no ε will do, steps of one length fit the budget, and the band says what they cost.
        fitting = int(np.log2(self.budget / len(self.walker.stems)))
        orders.deepest[paths[is_whole]] = DEEPEST
        orders.deepest[paths[is_loosened & (order.epsilon >= 1)]] = fitting
        return is_tightened | is_redone | is_stiff | is_retried | is_loosened

    def _keep(
        self, paths: np.ndarray, order: Order, walked: Walked, widths: np.ndarray, which: np.ndarray
    ) -> None:
        olds = *self.kept.reported, *self.kept.last, *self.kept_orders, self.widths
        for old, new in zip(olds, (*walked.reported, *walked.last, *order, widths), strict=True):
            old[paths[which]] = new[which]
        self.has_kept[paths[which]] = True


def _report(progress: Progress, number: int, before: int, count: int, done: float) -> None:
    progress(number, (before + done) / count)


def _rows(fields: Any, rows: np.ndarray) -> Any:
    return fields._make(field[rows] for field in fields)


def _ranges(last: Path) -> Float[np.ndarray, "paths d"]:
    return np.maximum(last.high - last.low, np.maximum(_STILL * np.abs(last.high), 1e-300))


def _widths(walked: Walked) -> Float[np.ndarray, "paths times"]:
    """The 95% band's half-width as a share of the range, on the worst coordinate."""
    reported, last = walked
    with np.errstate(all="ignore"):
        # A lost path's range is the one that it had when it was last reported.
        ranges, is_lost = _ranges(last), last.status != Status.FINE
        ranges[is_lost] = np.fmax.reduce(_ranges(_rows(reported, is_lost)), axis=1)
        shares = (
            np.sqrt(np.abs(reported.cov[..., i, i])) / r[:, None] for i, r in enumerate(ranges.T)
        )
        widths = ndtri(0.975) * functools.reduce(np.maximum, shares)
    return np.where(np.isnan(widths), np.inf, widths)


def _last_within(widths: Float[np.ndarray, "paths times"], tolerance: float) -> np.ndarray:
    return np.logical_and.accumulate(widths[:, 1:] <= tolerance, axis=1).sum(axis=1)


def _budget(max_steps: int | None, roots: int, stems: int) -> int:
    if max_steps is None:
        return max(BUDGET, 4 * stems)
    if max_steps < stems:
        why = (
            "report the results" if stems == roots else "follow the model's sudden changes in time"
        )
        raise ValueError(
            f"max_steps is {max_steps:,}, but it takes {stems:,} steps to {why}. Raise max_steps"
            + (", or lower steps." if stems == roots else ", or shorten the time span.")
        )
    return max_steps
