"""A pass walks paths once, each with one ε. This module runs passes until the searches end."""

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np
import scipy
from jaxtyping import Float, Int

from pnsde_core.engine.diagnostics.probe import probe_start
from pnsde_core.engine.hook import Status
from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.tree.controller import Controller
from pnsde_core.engine.tree.nodes import DEEPEST
from pnsde_core.engine.tree.path import Path
from pnsde_core.engine.tree.walker import Walk, Walked, Walker, select
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.tolerance.search import Pass, Search

# This is empirical, and trades compiling the stiff step in vain against compiling twice. It is the
# fastest rate at the start, times the span.
_LIKELY_STIFF = 2000

# This is empirical: an ε this many times larger changes the steps, and still follows the path.
_LOOSER = 4

# These are empirical. Smaller values follow a nearly constant coordinate more closely, and spend
# steps on its rounding.
_STILL = 1e-9  # A coordinate's range counts as at least this share of its size,
_CANCELLED = 1e-11  # and this share of what the others feed into it.

Progress = Callable[[int, float], object]  # Takes the pass, from 1, and the share of it done.


class Passes:
    """This walks all paths that need another pass, and holds each one's best result so far.

    Attributes:
        count: The number of passes so far.
        kept: Each path's result.
        widths: Its 95% band's half-width as a share of the range, on the worst coordinate.
        controller: The settings that gave it.
        coupling: How far the other coordinates could move each one, which sets its rounding.
    """

    def __init__(
        self,
        walker: Walker,
        adaptive: Callable[[bool], AdaptiveScheme],
        searches: list[Search],
        x0: Float[np.ndarray, "paths d"],
        tolerance: float,
        draws: bool,
    ) -> None:
        self.walker, self.searches, self.x0 = walker, searches, x0
        self.tolerance, self.draws, self.count = tolerance, draws, 0
        self.coupling = _coupling(walker.model, x0)
        self._adaptive, self._expects_stiff = adaptive, expects_stiff(walker.model)
        self.kept = walker.blank(self._adaptive(self._expects_stiff), len(x0))
        self.widths = np.zeros((len(x0), walker.forest.roots + 1))
        self.controller = self._next_controller(np.arange(len(x0)))

    def run(self, progress: Progress) -> None:
        """Walk until every path's search is done."""
        while (waiting := np.flatnonzero([not each.is_done for each in self.searches])).size:
            self.count, done = self.count + 1, 0
            takes_stiff = np.array([self.searches[path].takes_stiff for path in waiting])
            for stiff in (False, True):
                if (paths := waiting[(takes_stiff | self._expects_stiff) == stiff]).size:
                    controller = self._next_controller(paths)
                    walk = Walk(self._adaptive(stiff), paths, self.x0[paths], controller)
                    report = functools.partial(_report, progress, self.count, done, len(waiting))
                    self._keep_better(walk, self.walker.run(walk, report, draws=self.draws))
                    done = len(paths)

    def tighten(self, factor: float, progress: Progress) -> bool:
        """Carry on to the tolerance over `factor`. Return whether that took another pass."""
        before = self.count
        for search in self.searches:
            search.aim_at(self.tolerance / factor)
        self.run(progress)
        return self.count > before

    @property
    def ranges(self) -> Float[np.ndarray, "paths d"]:
        """These are the ranges of the kept passes, of which the tolerance is a share."""
        return _ranges(self.kept.last, self.coupling)

    def last_walk(self, path: int) -> Walk:
        """Return the walk that repeats one path's kept pass."""
        return self._repeating(np.array([path]))

    def last_walks(self) -> Iterator[Walk]:
        """Yield walks that together repeat every path's kept pass."""
        for stiff in np.unique(self.controller.takes_stiff):
            yield self._repeating(np.flatnonzero(self.controller.takes_stiff == stiff))

    def sensitivity(self, path: int) -> Float[np.ndarray, " times"]:
        """Return how far a looser pass moves one path, as a share of its range."""
        walk = self.last_walk(path)
        own = walk.controller
        deepest = np.where(own.deepest < DEEPEST, np.maximum(own.deepest - 1, 0), DEEPEST)
        looser = own._replace(epsilon=_LOOSER * own.epsilon, deepest=deepest)
        walked = self.walker.run(walk._replace(controller=looser))
        gaps = np.abs(walked.reported.x[0] - self.kept.reported.x[path])
        return np.nan_to_num((gaps / self.ranges[path]).max(axis=1), nan=np.inf)

    def _repeating(self, paths: Int[np.ndarray, " paths"]) -> Walk:
        """Return the walk that repeats these paths' kept passes, which must share a scheme."""
        scheme = self._adaptive(bool(self.controller.takes_stiff[paths[0]] or self._expects_stiff))
        return Walk(scheme, paths, self.x0[paths], select(self.controller, paths))

    def _next_controller(self, paths: Int[np.ndarray, " paths"]) -> Controller:
        """Return the settings that these paths' searches ask for."""
        wanted = (self.searches[path] for path in paths)
        rows = ((each.uses_ranges, each.epsilon, each.deepest, each.takes_stiff) for each in wanted)
        uses_ranges, epsilon, deepest, takes_stiff = map(np.array, zip(*rows, strict=True))
        known = self.kept.last.high[paths] - self.kept.last.low[paths]
        ranges = np.maximum(
            np.where(uses_ranges[:, None], known, 0), _CANCELLED * self.coupling[paths]
        )
        return Controller(epsilon, ranges, deepest, takes_stiff, adapts=np.ones(len(paths), bool))

    def _keep_better(self, walk: Walk, walked: Walked) -> None:
        """Tell each search how its pass went, and keep the pass if the search prefers it."""
        paths, controller = walk.paths, walk.controller
        last, widths = walked.last, _widths(walked, self.coupling[paths])
        reached = (last.t - self.walker.model.t0) / self.walker.forest.duration
        band = widths.max(axis=1), last_within(widths, self.tolerance)
        fields = controller.epsilon, last.status, last.steps, reached, *band, controller.deepest
        columns = (each.tolist() for each in fields)
        latest = zip(paths.tolist(), map(Pass, *columns), strict=True)
        is_kept = np.array([self.searches[path].take(each) for path, each in latest])
        olds = jax.tree.leaves((self.kept, self.controller, self.widths))
        for old, new in zip(olds, jax.tree.leaves((walked, controller, widths)), strict=True):
            old[paths[is_kept]] = new[is_kept]


def expects_stiff(model: SDE) -> bool:
    """Say whether to compile the stiff step at once, as one program for both compiles sooner."""
    return probe_start(model).fastest_rate * (model.t1 - model.t0) > _LIKELY_STIFF


def least_ranges(model: SDE) -> Float[np.ndarray, " d"]:
    """Return the ranges below which a coordinate's changes may be nothing but rounding."""
    return _CANCELLED * _coupling(model, model.x0[None])[0]


def _coupling(model: SDE, x0: Float[np.ndarray, "paths d"]) -> Float[np.ndarray, "paths d"]:
    """Estimate how far the others would move each coordinate, if nothing in its drift cancelled.

    A balance that should stay 0 picks up rounding in proportion to this.
    """
    drift, J, sigma = (np.nan_to_num(np.abs(each[0]), posinf=0) for each in probe_start(model))
    memory = 1 / np.maximum(np.diag(J), 1 / (model.t1 - model.t0))
    sizes = np.abs(x0) + memory * drift + np.sqrt(memory) * sigma.sum(axis=1)
    return memory * np.einsum("pj,ij->pi", sizes, J - np.diag(np.diag(J)))


def _ranges(path: Path, coupling: np.ndarray) -> Float[np.ndarray, "*paths d"]:
    least = np.maximum(_STILL * np.abs(path.high), np.maximum(_CANCELLED * coupling, 1e-300))
    return np.maximum(path.high - path.low, least)


def last_within(widths: Float[np.ndarray, "*paths times"], tolerance: float) -> np.ndarray:
    """Return the number of the last reported time up to which the widths are within a tolerance."""
    return np.logical_and.accumulate(widths[..., 1:] <= tolerance, axis=-1).sum(axis=-1)


def _widths(walked: Walked, coupling: np.ndarray) -> Float[np.ndarray, "paths times"]:
    """Return the 95% band's half-width as a share of the range, on the worst coordinate."""
    reported, last = walked
    with np.errstate(all="ignore"):
        # A lost path's range is the one that it had when it was last reported.
        ranges, is_lost = _ranges(last, coupling), last.status != Status.FINE
        so_far = _ranges(select(reported, is_lost), coupling[is_lost, None])
        ranges[is_lost] = np.fmax.reduce(so_far, axis=1)
        cov = reported.state["cov"]
        shares = (np.sqrt(np.abs(cov[..., i, i])) / r[:, None] for i, r in enumerate(ranges.T))
        widths = scipy.special.ndtri(0.975) * functools.reduce(np.maximum, shares)
    return np.where(np.isnan(widths) | (reported.unresolved > 0), np.inf, widths)


def _report(progress: Progress, number: int, before: int, count: int, done: float) -> None:
    progress(number, (before + done) / count)
