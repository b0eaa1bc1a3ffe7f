"""To meet a tolerance on a whole path, walk it, read its band, and walk it again if need be.

A pass holds each step's own error to ε times the coordinate's range. The band then says what all
the steps together have cost, and so what ε the next pass needs. An audit then tests the band
itself. Choosing the steps by the band is this project's addition. The evidence for it is numerical;
there is no proof.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy
from jaxtyping import Bool, Float

from pnsde_core import validation
from pnsde_core.engine.diagnostics import divergence
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.equal_steps.run import grid_of
from pnsde_core.engine.events.memory import event_variables
from pnsde_core.engine.hook import LOST, Status
from pnsde_core.engine.record import Record
from pnsde_core.engine.state import Kept, kept
from pnsde_core.engine.tree.controller import Controller
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.engine.tree.path import Path, row_format
from pnsde_core.engine.tree.segments import segments_of
from pnsde_core.engine.tree.walker import Walk, Walker
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.solvers.conditional.adaptive import Adaptive
from pnsde_core.solvers.events.firings import Rows
from pnsde_core.solvers.solver import Solver, method_of
from pnsde_core.solvers.tolerance.audit import Audit, audit
from pnsde_core.solvers.tolerance.passes import Passes, Progress, expects_stiff, last_within
from pnsde_core.solvers.tolerance.search import Search, first_epsilon

# These are empirical. A larger budget meets more tolerances, and takes longer to give up on chaos.
BUDGET = 2**18  # The steps for one path, unless `max_steps` is given.
_STEPS_PER_SEGMENT = 4  # That budget grows to this many for each segment, if there are very many.

# This is empirical, and trades a needless warning against statistics that are biased in silence.
# A path is coarse if its steps' own errors add up to this share of its range.
_COARSE = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class AdaptiveRecord(Record):
    """This is the record of a solve with a tolerance. Its states include the count of "steps".

    Attributes:
        tolerance: The one that was asked for.
        t: The reported times.
        widths: The 95% band's half-width as a share of the range, on the worst coordinate.
        ranges: Each coordinate's range over all steps.
        growth: The widths, over what the steps' own errors add up to.
        is_coarse: Whether the budget may have biased the path's law.
        is_unresolved: Whether the budget made a step pass over a thin feature.
        controller: The settings of each path's last pass.
        audit: What the audit did.
        budget: The most steps that a path was allowed.
        found_all_pulses: Whether the segments follow all of the model's sudden changes in time.
        seconds: What all passes took, without compiling.
        every_step: Walks one path again, and returns it after each of its steps.
        firings: Walks all paths again, and yields the steps at which their events fired.
        sensitivity: Returns how far a looser pass moves one path, as a share of its range.
    """

    tolerance: float
    t: Float[np.ndarray, " times"]
    widths: Float[np.ndarray, "paths times"]
    ranges: Float[np.ndarray, "paths d"]
    growth: Float[np.ndarray, "paths times"]
    is_coarse: Bool[np.ndarray, " paths"]
    is_unresolved: Bool[np.ndarray, " paths"]
    controller: Controller
    audit: Audit
    budget: int
    found_all_pulses: bool
    seconds: float
    every_step: Callable[[int], Path]
    firings: Callable[[], Iterator[Rows]]
    sensitivity: Callable[[int], np.ndarray]

    def horizon(self, tolerance: float | None = None) -> Float[np.ndarray, " paths"]:
        """Return the last time up to which each band is within a tolerance, by default its own."""
        return self.t[last_within(self.widths, tolerance or self.tolerance)]

    def misses(self, tolerance: float | None = None) -> Bool[np.ndarray, " paths"]:
        """Say which paths pass a tolerance, by default their own. A lost path does not count."""
        return (self.widths > (tolerance or self.tolerance)).any(axis=1) & ~self.losses.lost


def solve_to_tolerance(
    model: SDE,
    solver: Solver,
    forest: Forest,
    x0: Float[np.ndarray, "paths d"] | None,
    *,
    sampled: bool = False,
    progress: Progress | None = None,
    threads: int | None = None,
    single_pass: Sequence[tuple[float, bool]] | None = None,
    finer: int = 1,
) -> AdaptiveRecord:
    """Solve each of the forest's paths to the solver's tolerance, and audit the result.

    With `single_pass`, which gives each path its ε and whether it takes stiff steps, there is no
    search and no audit. No step is longer than a reported one over `finer`, a power of two.
    """
    tolerance, adaptive = solver.tolerance, method_of(solver).adaptive
    assert tolerance and adaptive
    t, paths = grid_of(model, forest.roots), len(forest.keys)
    validation.fits_in_memory(paths=paths, steps=len(t), numbers_each=floats_per_time(model))
    segments = segments_of(model, finer * forest.roots)
    budget = _budget(solver.max_steps, forest.roots, len(segments.nodes))
    walker = Walker(
        model, forest, segments.nodes, divergence.blow_up_bound(model, x0), budget, threads
    )
    starts = np.tile(model.x0, (paths, 1)) if x0 is None else x0
    safe_depth = int(np.log2(finer * budget / len(segments.nodes)))
    if single_pass is None:
        searches = [Search(tolerance, budget, safe_depth, first_epsilon(tolerance)) for _ in starts]
    else:
        searches = [Search(np.inf, budget, safe_depth, *each) for each in single_pass]
    passes = Passes(walker, adaptive, searches, starts, tolerance, sampled)
    progress = progress or _silent
    passes.run(progress)
    audited = audit(passes, progress) if single_pass is None else Audit()

    last, is_short = passes.kept.last, np.array([each.is_short_of_steps for each in searches])
    lost = np.isin(last.status, LOST)
    losses = Losses(np.where(lost, last.t, np.inf), last.status == Status.UNDEFINED, remedy="")
    if is_short[lost].any():
        losses = losses._replace(
            remedy=f"The budget of {budget:,} steps ran out, so try a looser tolerance",
            in_python=f"Raise max_steps, as {budget:,} were too few.",
        )
    with np.errstate(all="ignore"):
        added = np.sqrt(last.state["added_variance"]) / passes.ranges
        unamplified = scipy.special.ndtri(0.975) * added.max(axis=1)
        growth, widths = passes.widths / unamplified[:, None], audited.widening * passes.widths
    if audited.disagrees_at is not None:
        widths[:, audited.disagrees_at :] = np.inf
    return AdaptiveRecord(
        states=_states(passes, audited.widening),
        totals={
            name: last.state[name]
            for name in kept(event_variables(functions_of(model)), Kept.AT_THE_END)
        },
        peak=np.maximum(np.abs(last.low), np.abs(last.high)).max(axis=1),
        losses=divergence.with_singularity(losses, model, t, x0),
        tolerance=tolerance,
        t=t,
        widths=widths,
        ranges=passes.ranges,
        growth=growth,
        is_coarse=is_short & ~(unamplified < _COARSE),
        is_unresolved=last.unresolved > 0,
        controller=passes.controller,
        audit=audited,
        budget=budget,
        found_all_pulses=segments.is_complete,
        seconds=walker.seconds,
        every_step=functools.partial(_every_step, passes, audited.widening),
        firings=functools.partial(_firings, passes),
        sensitivity=passes.sensitivity,
    )


def on_tree_level(model: SDE, forest: Forest, level: int) -> Path:
    """Run the conditional solver on the nodes at one level, by the program for a tolerance."""
    roots, paths = np.arange(forest.roots, 2 * forest.roots), len(forest.keys)
    walker = Walker(
        model, forest, roots, divergence.blow_up_bound(model, None), forest.roots << level
    )
    scheme, x0 = Adaptive(expects_stiff(model)), np.tile(model.x0, (paths, 1))
    controller = Controller.equal_steps(level, paths, model.dimension)
    return walker.run(Walk(scheme, np.arange(paths), x0, controller)).reported


def floats_per_time(model: SDE) -> int:
    """Return how many floats a solve holds for one path at one reported time."""
    return row_format(Adaptive(stiff=False), functions_of(model)).width


def _silent(number: int, share: float) -> None:
    pass


def _states(passes: Passes, widening: float) -> dict[str, np.ndarray]:
    """Return the states at the reported times, with the band widened as the audit asks."""
    reported, last = passes.kept
    states = {
        "x": reported.x,
        "cov": _covariance(reported, widening),
        "fallbacks": reported.state["fallbacks"],
        "steps": np.where(np.isnan(reported.steps), last.steps[:, None], reported.steps),
    }
    if "firings" in reported.state:
        states["firings"] = reported.state["firings"]
    if passes.draws:
        states["sample"] = reported.x + widening * reported.state["error_draw"]
    return states


def _every_step(passes: Passes, widening: float, path: int) -> Path:
    steps = passes.walker.every_step(passes.last_walk(path))
    return steps._replace(state=steps.state | {"cov": _covariance(steps, widening)})


def _firings(passes: Passes) -> Iterator[Rows]:
    for walk in passes.last_walks():
        for paths, steps in passes.walker.firings(walk):
            yield Rows(paths, steps.t, steps.state)


def _covariance(path: Path, widening: float) -> np.ndarray:
    """Return the covariance to report: infinite after an overflow, or an unresolved step."""
    cov = path.state["cov"]
    overflowed = np.isnan(cov) & ~np.isnan(path.x[..., None])
    is_unknown = overflowed | (path.unresolved > 0)[..., None, None]
    with np.errstate(over="ignore"):
        return np.where(is_unknown, np.inf, cov * widening * widening)


def _budget(max_steps: int | None, roots: int, segments: int) -> int:
    """Return the most steps for one path, or raise ValueError if `max_steps` cannot be enough."""
    if max_steps is None:
        return max(BUDGET, _STEPS_PER_SEGMENT * segments)
    if max_steps >= segments:
        return max_steps
    why, remedy = "follow the model's sudden changes in time", "shorten the time span"
    if segments == roots:
        why, remedy = "report the results", "lower steps"
    raise ValueError(
        f"max_steps is {max_steps:,}, but it takes {segments:,} steps to {why}. Raise max_steps, "
        f"or {remedy}."
    )
