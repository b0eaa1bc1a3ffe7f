"""Paths that blow up or leave the drift's domain: how they are recognised and reported."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.engine.probe import probe_start
from pnsde_core.models.sde import SDE

# An unstable scheme can stay finite to the end: 10³⁷ is a float. So growth is bounded too.
GROWTH_LIMIT = 1e12


class DivergenceError(ValueError):
    """Most paths blew up, or left the domain of the drift."""


class DivergenceWarning(RuntimeWarning):
    """Some paths blew up, or left the domain of the drift. They are NaN from then on."""


class Losses(NamedTuple):
    at: Float[np.ndarray, " paths"]  # When each path was lost; infinity if it never was.
    undefined: Bool[np.ndarray, " paths"]  # Lost to a NaN, not to growth.

    @classmethod
    def none(cls, paths: int) -> "Losses":
        return cls(np.full(paths, np.inf), np.zeros(paths, dtype=bool))

    @property
    def lost(self) -> Bool[np.ndarray, " paths"]:
        return np.isfinite(self.at)

    @property
    def mostly_lost(self) -> bool:
        return bool(2 * self.lost.sum() > len(self.at))

    @property
    def mostly_undefined(self) -> bool:
        return bool(2 * self.undefined.sum() > self.lost.sum())

    def describe(self) -> str:
        """How many paths were lost, how and when. There must be some."""
        times = self.at[self.lost]
        who = "The path" if len(self.at) == 1 else f"{len(times):,} of {len(self.at):,} paths"
        how = (
            "left the domain of the model (a value became NaN)"
            if self.mostly_undefined
            else "blew up"
        )
        first, median = f"{times.min():.4g}", f"{np.median(times):.4g}"
        if first == median:
            return f"{who} {how} at t = {first}."
        return f"{who} {how}, the first at t = {first} and half of them by t = {median}."

    def remedy(self, linearisation: str | None = None) -> str:
        if self.mostly_undefined:
            return (
                "Try a smaller step. If that does not help, the solution itself reaches a point "
                "where the drift or its Jacobian is undefined, such as the root of a negative "
                "number: extend the drift there, or shorten the time span."
            )
        stiff = ", or EKF1, which stays stable on stiff models" if linearisation == "ekf0" else ""
        return (
            f"Try a smaller step{stiff}. If that does not help, the solution itself blows up: "
            "shorten the time span."
        )

    def cautions(self, who: str, linearisation: str | None = None) -> list[str]:
        """A message if any path was lost, for callers that show it and carry on."""
        if not self.lost.any():
            return []
        return [f"In {who}: {self.describe()} {self.remedy(linearisation)}"]

    def report(self, linearisation: str | None = None) -> None:
        """Warn if a few paths were lost, and raise if most were."""
        if not self.lost.any():
            return
        message = f"{self.describe()} {self.remedy(linearisation)}"
        if self.mostly_lost:
            raise DivergenceError(message)
        warnings.warn(DivergenceWarning(message), stacklevel=3)


def bound(model: SDE, x0: Float[np.ndarray, "paths d"] | None) -> float:
    """The size at which a path has blown up, from the scales that the model shows at its start."""
    start, span = probe_start(model), model.t1 - model.t0
    for name, value in (("drift", start.drift), ("diffusion", start.diffusion)):
        if not np.isfinite(value).all() and (x0 is None or name == "diffusion"):
            raise ValueError(
                f"The {name} is not finite at the start, t = {model.t0:g}: it is "
                f"{value[0].tolist()}. Change the parameters, the initial values or the time span."
            )
    scales = [model.x0 if x0 is None else x0, start.drift * span, start.diffusion * span**0.5]
    largest = max(np.abs(scale[np.isfinite(scale)]).max(initial=1.0) for scale in scales)
    return float(min(GROWTH_LIMIT * float(largest), 1e300))
