"""Meeting a tolerance on the whole path: walk it, read its band, and walk it again if need be.

A pass holds each step's own error to ε times the coordinate's range. The band then says what all
the steps together have cost, and so what ε the next pass needs. Steering by the band is this
project's addition. The evidence for it is numerical; there is no proof.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from pnsde_core import validation
from pnsde_core.engine import divergence
from pnsde_core.engine.divergence import Losses
from pnsde_core.engine.march import Record, grid_of
from pnsde_core.engine.probe import probe_start
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.engine.tree.stems import stems_of
from pnsde_core.engine.tree.walk import Order, Path, Status, row_length
from pnsde_core.engine.tree.walker import Walked, Walker
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.adaptive import Adaptive
from pnsde_core.solvers.search import Pass, Search, first_epsilon

BUDGET = 2**18  # Steps for one path, unless `max_steps` is given.

_LIKELY_STIFF = 2000  # The fastest rate at the start, times the span.
_COARSE = 0.01  # The band that the steps' own errors add up to, as a share of the range.
_STILL = 1e-9  # A coordinate's range counts as at least this share of its size.

Progress = Callable[[int, float], object]  # Takes the pass, from 1, and the share of it done.


@dataclasses.dataclass(frozen=True)
class Steering(Record):
    t: Float[np.ndarray, " times"]
    widths: Float[np.ndarray, "paths times"]  # Of the band, in the tolerance's terms.
    ranges: Float[np.ndarray, "paths d"]  # Over all steps.
    growth: Float[np.ndarray, " paths"]  # How many times wider the band is for errors growing.
    is_coarse: Bool[np.ndarray, " paths"]  # Whether the budget may have biased its law.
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
    like: Sequence[tuple[float, bool]] | None = None,
    finer: int = 1,
) -> Steering:
    """`like` gives each path its ε and whether it takes stiff steps. None is tightened further.

    No step is longer than a reported one over `finer`, which is a power of two.
    """
    t, paths = grid_of(model, forest.roots), len(forest.keys)
    validation.fits_in_memory(paths=paths, steps=len(t), numbers_each=row_length(model.dimension))
    bound, stems = divergence.bound(model, x0), stems_of(model, finer * forest.roots)
    budget = _budget(max_steps, forest.roots, len(stems.nodes))
    walker = Walker(model, forest, stems.nodes, bound, budget, threads)
    starts = np.tile(model.x0, (paths, 1)) if x0 is None else x0
    fitting = int(np.log2(finer * budget / len(stems.nodes)))
    if like is None:
        searches = [Search(tolerance, budget, fitting, first_epsilon(tolerance)) for _ in starts]
    else:
        searches = [Search(np.inf, budget, fitting, *each) for each in like]
    passes = _Passes(walker, searches, starts)
    passes.run(tolerance, sampled, progress or (lambda number, share: None))

    reported, last = passes.kept
    lost = np.isin(last.status, [Status.BLEW_UP, Status.UNDEFINED])
    is_short = np.array([search.is_short_of_steps for search in searches])
    cure = f"Raise max_steps, as {budget:,} were too few" * bool(is_short[lost].any())
    losses = Losses(np.where(lost, last.t, np.inf), last.status == Status.UNDEFINED, cure=cure)
    # A covariance that overflows ends no path.
    overflowed = np.isnan(reported.cov) & ~np.isnan(reported.x[..., None])
    states = {"x": reported.x, "cov": np.where(overflowed, np.inf, reported.cov)}
    states["fallbacks"] = reported.fallbacks
    states["steps"] = np.where(np.isnan(reported.steps), last.steps[:, None], reported.steps)
    if sampled:
        states["sample"] = reported.x + reported.error
    widths = passes.widths
    with np.errstate(all="ignore"):
        unamplified = scipy.special.ndtri(0.975) * (np.sqrt(last.born) / _ranges(last)).max(axis=1)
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
        is_coarse=is_short & ~(unamplified < _COARSE),
        orders=passes.orders,
        budget=budget,
        found_all_pulses=stems.is_whole,
        seconds=walker.seconds,
        every_step=passes.every_step,
    )


def on_equal_steps(model: SDE, forest: Forest, depth: int) -> Path:
    """The conditional solver on the leaves at one depth, by the program that `steer` compiles."""
    roots, each = np.arange(forest.roots, 2 * forest.roots), np.ones(len(forest.keys), dtype=int)
    walker = Walker(model, forest, roots, divergence.bound(model, None), forest.roots << depth)
    x0 = each[:, None] * model.x0
    # No step meets an ε that is NaN, so all are split as far as they may be.
    orders = Order(x0, 0 * x0, each * np.nan, each * depth, each < 0, forest.keys)
    scheme, paths = Adaptive(_expects_stiff(model)), np.arange(len(each))
    return walker.run(scheme, paths, orders, False, lambda done: None).reported


def _expects_stiff(model: SDE) -> bool:
    """One program that can take both steps compiles sooner than two."""
    return probe_start(model).fastest_rate * (model.t1 - model.t0) > _LIKELY_STIFF


class _Passes:
    """Walks all paths that need another pass, and holds each one's result so far."""

    def __init__(self, walker: Walker, searches: list[Search], x0: np.ndarray) -> None:
        self.walker, self.searches, self.x0 = walker, searches, x0
        self.kept = walker.blank(len(x0))
        self.widths = np.zeros((len(x0), walker.forest.roots + 1))
        self.orders = self._orders(np.arange(len(x0)))
        self._expects_stiff = _expects_stiff(walker.model)

    def run(self, tolerance: float, draws: bool, progress: Progress) -> None:
        waiting, number = np.arange(len(self.searches)), 0
        while waiting.size:
            number, done = number + 1, 0
            takes_stiff = np.array([self.searches[path].takes_stiff for path in waiting])
            for stiff in (False, True):
                if (paths := waiting[(takes_stiff | self._expects_stiff) == stiff]).size:
                    order = self._orders(paths)
                    report = functools.partial(_report, progress, number, done, len(waiting))
                    walked = self.walker.run(Adaptive(stiff), paths, order, draws, report)
                    self._judge(paths, order, walked, tolerance)
                    done = len(paths)
            waiting = waiting[[not self.searches[path].is_done for path in waiting]]

    def every_step(self, path: int) -> Path:
        order = _rows(self.orders, np.array([path]))
        scheme = Adaptive(bool(order.takes_stiff[0] or self._expects_stiff))
        return self.walker.every_step(scheme, path, order)

    def _orders(self, paths: Int[np.ndarray, " paths"]) -> Order:
        wanted = (self.searches[path] for path in paths)
        rows = ((each.uses_ranges, each.epsilon, each.deepest, each.takes_stiff) for each in wanted)
        uses_ranges, epsilon, deepest, takes_stiff = map(np.array, zip(*rows, strict=True))
        known = self.kept.last.high[paths] - self.kept.last.low[paths]
        ranges, keys = np.where(uses_ranges[:, None], known, 0), self.walker.forest.keys[paths]
        return Order(self.x0[paths], ranges, epsilon, deepest, takes_stiff, keys)

    def _judge(self, paths: np.ndarray, order: Order, walked: Walked, tolerance: float) -> None:
        last, widths = walked.last, _widths(walked)
        reached = (last.t - self.walker.model.t0) / self.walker.forest.duration
        band = widths.max(axis=1), _last_within(widths, tolerance)
        columns = (
            each.tolist() for each in (order.epsilon, last.status, last.steps, reached, *band)
        )
        latest = zip(paths.tolist(), map(Pass, *columns), strict=True)
        is_kept = np.array([self.searches[path].take(each) for path, each in latest])
        olds = *self.kept.reported, *self.kept.last, *self.orders, self.widths
        for old, new in zip(olds, (*walked.reported, *last, *order, widths), strict=True):
            old[paths[is_kept]] = new[is_kept]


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
        widths = scipy.special.ndtri(0.975) * functools.reduce(np.maximum, shares)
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
