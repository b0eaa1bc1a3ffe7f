"""This module tells whether a scheme's step lies outside its stability region.

A step multiplies a mode of rate λ by a factor R(λh), called `growth` here, where the equation
multiplies it by exp(λh). The step is outside the region if |R| exceeds both 1 and the modulus of
that. A run is unstable when such steps have made a mode e times larger than it should be. One step
that is too long for a decay does that, while the slight gain that a small step gives an oscillation
has to add up first.

Noise that depends on the state narrows the region. mean_square.py measures that, and here a second
moment counts as one more mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics import mean_square
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.scheme import Growth, Scheme
from pnsde_core.models.sde import SDE

UNSTABLE_STEP = Code("unstable-step")

# These say where to look. They are empirical: more places miss less, and slow every run down.
_PATHS_OF_EACH_KIND = 2  # This many of the first paths, and this many of those that went furthest.
_SPACED_TIMES = 48  # The evenly spaced times on each path.
_JUMPS = 16  # The largest moves of each path.
_MEAN_SQUARE_TIMES = 8  # The times for the costlier test in mean square. A large d gets fewer.

# The search for a stable step shortens it by this factor, fewer than this many times. These are
# empirical: a factor nearer to 1 advises a step closer to the limit, and needs more tries.
_SHORTENING = 0.85
_MAX_SHORTENINGS = 250


class Instability(NamedTuple):
    """This describes a step h that is unstable from about the time t, and one that is stable."""

    t: float
    h: float
    stable_step: float
    on_every_path: bool = True  # Whether all the paths that were examined are unstable.
    effect: str = Scheme.if_unstable

    def describe(self, stabler: str = "") -> Caution:
        """Return the warning, with the step to take instead, and any `stabler` solver's name."""
        where, what = ("", "the result") if self.on_every_path else (" on some paths", "those")
        return UNSTABLE_STEP.caution(
            f"The step {self.h:.3g} is outside the solver's stability region from about "
            f"t = {self.t:.3g}{where}, so {self.effect}, and {what} cannot be trusted. "
            f"Take steps below {self.stable_step:.2g}"
            + (f", or use {stabler}, which stays stable on stiff models." if stabler else "."),
            step=self.stable_step,
        )


def paths_to_examine(peak: Float[np.ndarray, " paths"], lost: np.ndarray) -> np.ndarray:
    """Return the indices of the paths to examine: the first ones, and those that went furthest.

    Lost paths are left out.
    """
    surviving = np.flatnonzero(~lost)
    furthest = surviving[np.argsort(peak[surviving])[-_PATHS_OF_EACH_KIND:]]
    return np.union1d(surviving[:_PATHS_OF_EACH_KIND], furthest)


def along(
    model: SDE,
    growth_at: Callable[[float], Growth | None],
    x: Float[np.ndarray, "paths times d"],
    t: Float[np.ndarray, " times"],
    steps: int,
) -> Instability | None:
    """Return the instability of a run of `steps` equal steps along the paths x, or None.

    Each path is examined at evenly spaced times, and where it moves most. `growth_at` gives the
    growth for a length of step, as a prior's differs with θh. None there means stable.
    """
    x = x[np.isfinite(x[:, -1]).all(axis=1)]
    h, starts = (model.t1 - model.t0) / steps, len(t) - 1
    if not len(x) or (growth := growth_at(h)) is None:
        return None
    spaced = np.unique(np.linspace(0, starts - 1, _SPACED_TIMES).astype(int))
    jumps = np.argsort(np.abs(np.diff(x, axis=1)).sum(axis=2), axis=1)[:, -_JUMPS:]
    times = np.hstack([np.tile(spaced, (len(x), 1)), jumps])
    points = np.take_along_axis(x, times[..., None], axis=1).reshape(-1, model.dimension)
    jacobians = _jacobians(model, points, t[times].ravel())
    count = np.clip(_MEAN_SQUARE_TIMES**2 // model.dimension, 1, _MEAN_SQUARE_TIMES)
    mean_square_times = np.array(
        [part[len(part) // 2] for part in np.array_split(spaced, count) if len(part)]
    )
    in_mean_square = mean_square.excess_at(
        model,
        growth,
        x[:, mean_square_times].reshape(-1, model.dimension),
        np.tile(t[mean_square_times], len(x)),
        h,
        steps,
    )
    moment_excess = in_mean_square(h).reshape(len(x), -1)
    with np.errstate(over="ignore"):
        is_slow = steps * (h * np.abs(jacobians).sum(axis=2).max()) ** 2 < 1
    # A prior that pulls on x can grow even a mode that stands still.
    if is_slow and not moment_excess.any() and steps * excess(growth, np.zeros(())) < 1:
        return None  # The eigenvalues are not needed.
    rates = np.linalg.eigvals(jacobians).reshape(*times.shape, -1)

    def gains(step: float) -> Float[np.ndarray, " paths"]:
        """Return the logarithm of the excess growth on each path, with steps of this length."""
        each = excess(growth_at(step), rates * step).max(axis=2)
        typical, sudden = each[:, : len(spaced)], each[:, len(spaced) :]
        steps_for_each_time = min(1, steps / starts)
        of_moments = in_mean_square(step).reshape(len(x), -1).mean(axis=1)
        sustained = np.maximum(typical.mean(axis=1), of_moments) * steps * h / step
        return np.maximum(sustained, sudden.sum(axis=1) * steps_for_each_time)

    unstable = gains(h) > 1
    if not unstable.any():
        return None
    outside = excess(growth, rates * h).max(axis=2)
    if not outside.any():
        # Each of the few times stands for the stretch since the one before.
        outside, times = moment_excess, np.tile(np.append(0, mean_square_times[:-1]), (len(x), 1))
    first = times[outside >= outside.max() / 2].min()
    stable = _stable_step(lambda step: gains(step).max(), h)
    return Instability(float(t[first]), h, stable, bool(unstable.all()))


def in_one_step(
    model: SDE, growth_at: Callable[[float], Growth | None], x: np.ndarray, t: np.ndarray, h: float
) -> Instability | None:
    """Return the instability of single steps of length h, one from each x, or None.

    `growth_at` is as for `along`.
    """
    if (growth := growth_at(h)) is None:
        return None
    rates = np.linalg.eigvals(_jacobians(model, x, t))
    in_mean_square = mean_square.excess_at(model, growth, x, t, h)
    outside = np.maximum(excess(growth, rates * h).max(axis=1), in_mean_square(h))
    if outside.max() <= 1:
        return None

    def gain(step: float) -> float:
        return np.inf if in_mean_square(step).any() else excess(growth_at(step), rates * step).max()

    return Instability(float(t[outside.argmax()]), h, _stable_step(gain, h))


def _jacobians(model: SDE, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the drift's Jacobian at each point, with 0 for each entry that is not finite."""
    return np.nan_to_num(probe(model, x, t).jacobian, posinf=0, neginf=0)


def _stable_step(gain: Callable[[float], float], h: float) -> float:
    """Return the longest of ever shorter steps below h whose `gain` is at most 1.

    If there is none, return the shortest that was tried.
    """
    # The steps are rounded as they are printed, so that the advice is the step that was tested.
    shorter = [float(f"{step:.2g}") for step in h * _SHORTENING ** np.arange(1, _MAX_SHORTENINGS)]
    return float(next((step for step in shorter if gain(step) <= 1), shorter[-1]))


def excess(growth: Growth | None, z: Complex[np.ndarray, "*modes"]) -> Float[np.ndarray, "*modes"]:
    """Return the logarithm of how much too fast one step grows a mode with λh = z.

    It is 0 inside the stability region.
    """
    if growth is None:
        return np.zeros(z.shape)
    with np.errstate(all="ignore"):
        gain = np.log(np.abs(growth(z)))
    return np.where(gain >= np.maximum(z.real, 0), gain - z.real, 0)
