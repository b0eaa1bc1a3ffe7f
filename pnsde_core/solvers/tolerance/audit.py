"""In the audit, a solve with a tolerance measures its own error on its first few paths.

A band is a model of the error, and a model can be wrong. So those paths are walked again with
shorter steps. If the two walks differ by far more than the band, every path's band is widened by
that factor, and all are solved to a tolerance that is as much tighter.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.hook import LOST, Status
from pnsde_core.engine.tree.nodes import DEEPEST
from pnsde_core.engine.tree.path import Path
from pnsde_core.engine.tree.walker import select
from pnsde_core.solvers.tolerance.passes import Passes, Progress, last_within

ALARM = 2.5  # The largest difference over the widest band. Empirical: less gives false alarms.

# These are empirical, and trade the audit's time against what it can find and mend.
_ROUNDS = 3
_PROGRESS = 0.9  # A round that leaves more than this share of the difference is the last.
_MOST_PATHS = 8
_TIGHTER = 2, 16  # The second walk's ε is smaller by the larger of these, if its steps allow.
_STEPS = 2**20  # What that walk may take on one path, were the order only ½.
_BUDGET, _BUDGET_PER_LEAF = 4 * _STEPS, 8  # It is cut off at the larger of these.
# After the first path, more are audited until that has taken the larger of these.
_CHEAP_STEPS = 2**18  # Over the square of the number of coordinates.
_CHEAP_SHARE = 1 / 16  # Of all paths' steps.
_ROUNDING = 8 * np.finfo(float).eps  # Of a coordinate's size, in each step.


class Audit(NamedTuple):
    """This says what the audit did to a solve."""

    alarmed: bool = False
    widening: float = 1.0  # Of every path's band.
    disagrees_at: int | None = None  # The first reported time at which the walks differ too much.


class _Measurement(NamedTuple):
    """A measurement says how far the second walks were from the first."""

    ratio: float  # A path's largest difference over its widest band, on the worst path.
    differences: Float[np.ndarray, " times"]  # On the worst path at each time.

    def asks_for_more_than(self, widening: float) -> bool:
        """Say whether to widen further. A band with no width cannot be made wider."""
        return ALARM * widening < self.ratio < np.inf


def audit(passes: Passes, progress: Progress) -> Audit:
    """Audit passes that are done, and carry them on if their band proves too narrow."""
    last = passes.kept.last
    allowance = max(_CHEAP_STEPS / last.x.shape[1] ** 2, _CHEAP_SHARE * last.steps.sum())
    found, widening = _measure(passes, progress, allowance), 1.0
    if found.ratio <= ALARM:
        return Audit()
    for _ in range(_ROUNDS - 1):
        if not found.asks_for_more_than(widening):
            break
        earlier, widening = found, found.ratio
        if passes.tighten(widening, progress):
            # On all its paths, or the one that raised the alarm might be left out.
            found = _measure(passes, progress, np.inf)
        if found.differences.max() > _PROGRESS * earlier.differences.max():
            break  # A smaller ε does not reach the steps that are at fault.
    return _verdict(found, widening, passes.tolerance)


def _verdict(found: _Measurement, widening: float, tolerance: float) -> Audit:
    """Settle the widening by the last measurement, and find where the two walks part."""
    if found.asks_for_more_than(widening):
        widening = found.ratio
    # Shorter steps may have found what the first ones missed, and then the band is right again.
    widening = float(np.clip(ALARM * found.ratio, 1, widening))
    parted = int(last_within(found.differences, ALARM * tolerance)) + 1
    return Audit(True, widening, parted if parted < len(found.differences) else None)


def _measure(passes: Passes, progress: Progress, allowance: float) -> _Measurement:
    """Walk the first paths again, each up to its horizon.

    No further path is begun once they have taken `allowance` steps.
    """
    last, horizons = passes.kept.last, last_within(passes.widths, passes.tolerance)
    paths = np.flatnonzero((last.status == Status.FINE) & (horizons > 0))[:_MOST_PATHS]
    ratio, largest = 0.0, np.zeros(passes.widths.shape[1])
    passes.count += 1
    for number, path in enumerate(paths.tolist()):
        report = functools.partial(progress, passes.count, number / len(paths))
        differences, steps = _differences(passes, path, int(horizons[path]), report)
        if differences.any():
            with np.errstate(divide="ignore", over="ignore"):
                own = differences.max() / passes.widths[path, : len(differences)].max()
            ratio = max(ratio, float(own))
            largest[: len(differences)] = np.maximum(largest[: len(differences)], differences)
        if (allowance := allowance - steps) < 0:
            break
    return _Measurement(ratio, largest)


def _differences(
    passes: Passes, path: int, horizon: int, report: Callable[[], object]
) -> tuple[Float[np.ndarray, " times"], float]:
    """Walk one path again up to its horizon. Return how far it moves, and the steps that took.

    Each step is at least halved, as a smaller ε alone leaves a step whose error the band misses.
    """
    walk = passes.last_walk(path)
    leaves = passes.walker.leaves(walk, horizon, report)
    can_split = passes.walker.forest.levels_of(leaves) < DEEPEST
    halves = np.where(can_split[:, None], 2 * leaves[:, None] + [0, 1], leaves[:, None] * [1, 0])
    tighter = np.clip(_STEPS / len(leaves), *_TIGHTER)
    epsilon = walk.controller.epsilon / tighter
    controller = walk.controller._replace(epsilon=epsilon, deepest=np.array([DEEPEST]))
    budget = max(_BUDGET, _BUDGET_PER_LEAF * len(leaves))
    reported, last = passes.walker.within(
        walk._replace(controller=controller), halves[halves > 0], budget, report
    )

    own = passes.kept.reported.x[path, : horizon + 1]
    with np.errstate(all="ignore"):
        gaps = np.abs(reported.x[0, : horizon + 1] - own)
        sizes = np.maximum(np.abs(own).max(axis=0), passes.coupling[path])
        gaps[gaps <= _ROUNDING * np.sqrt(last.steps[0]) * sizes] = 0
        shares = (gaps / passes.ranges[path]).max(axis=1)
    if "firings" in reported.state:
        times = slice(horizon + 1)
        one, other = select(passes.kept.reported, (path, times)), select(reported, (0, times))
        shares = _past_events(shares, one, other, passes.tolerance * passes.ranges[path])
    # A walk that ran out of steps says nothing of the rest. One that was lost does.
    is_lost = last.status[0] in LOST
    return np.where(np.isnan(shares), np.inf if is_lost else 0, shares), float(last.steps[0])


def _past_events(
    differences: np.ndarray, one: Path, other: Path, allowed: np.ndarray
) -> np.ndarray:
    """Where one walk has fired an event and the other has not, judge them at the next time.

    They differ by the whole reset there, however slight the delay. The last time has no next. It is
    excused if the walk that is behind is within `allowed` of the state from which the other fired.
    """
    ahead = one.state["firings"] - other.state["firings"]
    ahead[np.isfinite(one.state["countless_from"])] = 0  # At a wall, the counts always differ.
    event = np.abs(np.nan_to_num(ahead[-1])).argmax()
    first, second = (one, other) if ahead[-1, event] > 0 else (other, one)
    is_about_to = (np.abs(first.state["before_firing"][-1, event] - second.x[-1]) <= allowed).all()
    following = np.append(differences[1:], 0 if is_about_to else np.inf)
    return np.where((np.abs(ahead) > 0).any(axis=1), np.fmin(differences, following), differences)
