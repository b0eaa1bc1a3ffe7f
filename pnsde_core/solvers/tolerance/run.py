"""Meeting a tolerance on the whole path: walk it, read its band, and walk it again if need be.

A pass holds each step's own error to ε times the coordinate's range. The band then says what all
the steps together have cost, and so what ε the next pass needs. An audit then tests the band
itself. Steering by the band is this project's addition. The evidence for it is numerical; there is
no proof.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy
from jaxtyping import Bool, Float

from pnsde_core import validation
from pnsde_core.engine.diagnostics import divergence
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.equal_steps.run import Record, grid_of
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.engine.tree.stems import stems_of
from pnsde_core.engine.tree.walk import Path, Status, WalkSettings, row_length
from pnsde_core.engine.tree.walker import Walker
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.conditional.adaptive import Adaptive
from pnsde_core.solvers.tolerance.audit import Audit, audit
from pnsde_core.solvers.tolerance.passes import Passes, Progress, expects_stiff, last_within
from pnsde_core.solvers.tolerance.search import Search, first_epsilon

BUDGET = 2**18  # Steps for one path, unless `max_steps` is given.

_COARSE = 0.01  # The band that the steps' own errors add up to, as a share of the range.


@dataclasses.dataclass(frozen=True)
class AdaptiveRecord(Record):
    t: Float[np.ndarray, " times"]
    widths: Float[np.ndarray, "paths times"]  # Of the band, in the tolerance's terms.
    ranges: Float[np.ndarray, "paths d"]  # Over all steps.
    growth: Float[np.ndarray, "paths times"]  # The widths, over what the steps' errors add up to.
    is_coarse: Bool[np.ndarray, " paths"]  # Whether the budget may have biased its law.
    is_unresolved: Bool[np.ndarray, " paths"]  # Whether it made a step pass over a thin feature.
    orders: WalkSettings  # Those of each path's last pass.
    audit: Audit
    budget: int
    found_all_pulses: bool
    seconds: float  # For all passes, without compiling.
    every_step: Callable[[int], Path]  # Of one path, which is walked again for it.
    sensitivity: Callable[[int], np.ndarray]  # See `Passes.sensitivity`.

    def horizon(self, tolerance: float) -> Float[np.ndarray, " paths"]:
        return self.t[last_within(self.widths, tolerance)]

    def misses(self, tolerance: float) -> Bool[np.ndarray, " paths"]:
        return (self.widths > tolerance).any(axis=1) & ~self.losses.lost


def solve_to_tolerance(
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
) -> AdaptiveRecord:
    """Solve each of the forest's paths to the tolerance, and audit the result.

    With `like`, which gives each path its ε and whether it takes stiff steps, there is one pass and
    no audit. No step is longer than a reported one over `finer`, which is a power of two.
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
    passes, progress = Passes(walker, searches, starts, tolerance, sampled), progress or _silent
    passes.run(progress)
    audited = audit(passes, progress) if like is None else Audit()

    reported, last = passes.kept
    lost = np.isin(last.status, [Status.BLEW_UP, Status.UNDEFINED])
    is_short = np.array([search.is_short_of_steps for search in searches])
    cure = f"Raise max_steps, as {budget:,} were too few" * bool(is_short[lost].any())
    losses = Losses(np.where(lost, last.t, np.inf), last.status == Status.UNDEFINED, cure=cure)
    states = {"x": reported.x, "cov": _covariance(reported, audited.widening)}
    states["fallbacks"] = reported.fallbacks
    states["steps"] = np.where(np.isnan(reported.steps), last.steps[:, None], reported.steps)
    if sampled:
        states["sample"] = reported.x + audited.widening * reported.error
    with np.errstate(all="ignore"):
        unamplified = scipy.special.ndtri(0.975) * (np.sqrt(last.born) / passes.ranges).max(axis=1)
        growth, widths = passes.widths / unamplified[:, None], audited.widening * passes.widths
    if audited.disagrees_at is not None:
        widths[:, audited.disagrees_at :] = np.inf
    return AdaptiveRecord(
        states,
        misfit=np.zeros(paths),
        peak=np.maximum(np.abs(last.low), np.abs(last.high)).max(axis=1),
        losses=divergence.explained(losses, model, t, x0),
        t=t,
        widths=widths,
        ranges=passes.ranges,
        growth=growth,
        is_coarse=is_short & ~(unamplified < _COARSE),
        is_unresolved=last.unresolved > 0,
        orders=passes.orders,
        audit=audited,
        budget=budget,
        found_all_pulses=stems.is_whole,
        seconds=walker.seconds,
        every_step=functools.partial(_every_step, passes, audited.widening),
        sensitivity=passes.sensitivity,
    )


def on_equal_steps(model: SDE, forest: Forest, depth: int) -> Path:
    """The conditional solver on the leaves at one depth, by the adaptive program."""
    roots, each = np.arange(forest.roots, 2 * forest.roots), np.ones(len(forest.keys), dtype=int)
    walker = Walker(model, forest, roots, divergence.bound(model, None), forest.roots << depth)
    x0 = each[:, None] * model.x0
    # No step meets an ε that is NaN, so all are split as far as they may be.
    orders = WalkSettings(x0, 0 * x0, each * np.nan, each * depth, each < 0, forest.keys)
    scheme, paths = Adaptive(expects_stiff(model)), np.arange(len(each))
    return walker.run(scheme, paths, orders, False, lambda done: None).reported


def _silent(number: int, share: float) -> None:
    pass


def _every_step(passes: Passes, widening: float, path: int) -> Path:
    scheme, order = passes.last_of(path)
    steps = passes.walker.every_step(scheme, path, order)
    return steps._replace(cov=_covariance(steps, widening))


def _covariance(path: Path, widening: float) -> np.ndarray:
    """Return the covariance to report: infinite after an overflow, or an unresolved step."""
    overflowed = np.isnan(path.cov) & ~np.isnan(path.x[..., None])
    is_unknown = overflowed | (path.unresolved > 0)[..., None, None]
    with np.errstate(over="ignore"):
        return np.where(is_unknown, np.inf, path.cov * widening * widening)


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
