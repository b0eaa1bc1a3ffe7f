"""Whether an explicit scheme's step lies outside its stability region.

A step multiplies a mode of rate λ by a polynomial R(λh), where the equation multiplies it by
exp(λh). It is outside the region where |R| passes both 1 and that. A run is unstable when such
steps have made a mode e times larger than it should be. One step too long for a decay does that,
while the slight gain that a small step gives an oscillation has to add up first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.polynomial import Polynomial

from pnsde_core.engine.probe import probe
from pnsde_core.models.sde import SDE

_PATHS_OF_EACH_KIND = 2
_SPACED_TIMES = 48
_JUMPS = 16


class Instability(NamedTuple):
    t: float
    h: float
    stable_step: float
    on_every_path: bool = True  # Of those that were looked at.

    def describe(self, *, ekf1_helps: bool, whose: str = "the solver's") -> str:
        where, what = ("", "the result") if self.on_every_path else (" on some paths", "those")
        return (
            f"The step {self.h:.3g} is outside {whose} stability region from about "
            f"t = {self.t:.3g}{where}, so errors grow that the model would damp, and {what} cannot "
            f"be trusted. Take steps below {self.stable_step:.2g}"
            + (", or use EKF1, which stays stable on stiff models." if ekf1_helps else ".")
        )


def suspects(peak: Float[np.ndarray, " paths"], lost: np.ndarray) -> np.ndarray:
    """The paths worth a look: the first ones, and those that went furthest."""
    whole = np.flatnonzero(~lost)
    furthest = whole[np.argsort(peak[whole])[-_PATHS_OF_EACH_KIND:]]
    return np.union1d(whole[:_PATHS_OF_EACH_KIND], furthest)


def along(
    model: SDE,
    growth: Polynomial,
    x: Float[np.ndarray, "paths times d"],
    t: Float[np.ndarray, " times"],
    steps: int,
) -> Instability | None:
    """Look along the paths: at spaced times, and where they jump most."""
    x = x[np.isfinite(x[:, -1]).all(axis=1)]
    if not len(x):
        return None
    h, starts = (model.t1 - model.t0) / steps, len(t) - 1
    spaced = np.unique(np.linspace(0, starts - 1, _SPACED_TIMES).astype(int))
    jumps = np.argsort(np.abs(np.diff(x, axis=1)).sum(axis=2), axis=1)[:, -_JUMPS:]
    times = np.hstack([np.tile(spaced, (len(x), 1)), jumps])
    points = np.take_along_axis(x, times[..., None], axis=1).reshape(-1, model.dimension)
    jacobians = _jacobians(model, points, t[times].ravel())
    with np.errstate(over="ignore"):
        if steps * (h * np.abs(jacobians).sum(axis=2).max()) ** 2 < 1:
            return None  # No mode is fast enough, so the eigenvalues are not needed.
    rates = np.linalg.eigvals(jacobians).reshape(*times.shape, -1)

    def gains(step: float) -> Float[np.ndarray, " paths"]:
        each = excess(growth, rates * step).max(axis=2)
        typical, sudden = each[:, : len(spaced)], each[:, len(spaced) :]
        steps_for_each_time = min(1, steps / starts)
        sustained = typical.mean(axis=1) * steps * h / step
        return np.maximum(sustained, sudden.sum(axis=1) * steps_for_each_time)

    unstable = gains(h) > 1
    if not unstable.any():
        return None
    outside = excess(growth, rates * h).max(axis=2)
    first = times[outside >= outside.max() / 2].min()
    stable = _stable_step(lambda step: gains(step).max(), h)
    return Instability(float(t[first]), h, stable, bool(unstable.all()))


def in_one_step(
    model: SDE, growth: Polynomial | None, x: np.ndarray, t: np.ndarray, h: float
) -> Instability | None:
    """The same for single steps, one from each x."""
    if growth is None:
        return None
    rates = np.linalg.eigvals(_jacobians(model, x, t))
    outside = excess(growth, rates * h).max(axis=1)
    if outside.max() <= 1:
        return None
    stable = _stable_step(lambda step: excess(growth, rates * step).max(), h)
    return Instability(float(t[outside.argmax()]), h, stable)


def _jacobians(model: SDE, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.nan_to_num(probe(model, x, t).jacobian, posinf=0, neginf=0)


def _stable_step(gain: Callable[[float], float], h: float) -> float:
    shorter = h * 0.85 ** np.arange(1, 250)
    return float(next((step for step in shorter if gain(step) <= 1), shorter[-1]))


def excess(growth: Polynomial, z: Complex[np.ndarray, "*modes"]) -> Float[np.ndarray, "*modes"]:
    """How much one step outside the region overgrows a mode with λh = z, as a logarithm."""
    with np.errstate(all="ignore"):
        gain = np.log(np.abs(growth(z)))
    return np.where(gain >= np.maximum(z.real, 0), gain - z.real, 0)
