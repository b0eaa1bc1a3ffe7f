"""This module recognises and reports paths that blow up or leave the drift's domain."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.cautions import Caution, Code, for_python, warn
from pnsde_core.compiler.tracers import numpy_for
from pnsde_core.engine.diagnostics.probe import probe, probe_start
from pnsde_core.engine.scheme import Scheme
from pnsde_core.models.sde import SDE

# An unstable scheme can stay finite to the end, as 10³⁷ is still a float. So a path has also blown
# up once it is this many times larger than the model's scale at the start. The limit is empirical:
# a lower one notices a blow-up sooner, and stops more solutions that truly grow.
GROWTH_LIMIT = 1e12
_LARGEST_BOUND = 1e300  # This keeps the bound itself finite.

# "Just before" a time means earlier by one part in this many of the time since the start. This is
# empirical: more parts advise a span that ends later, and so closer to the singularity.
_PARTS_OF_ELAPSED_TIME = 100

BLEW_UP = Code("blew-up")
LEFT_DOMAIN = Code("left-domain")
UNDEFINED_AT_A_TIME = Code("undefined-at-a-time")


class DivergenceError(ValueError):
    """Most paths blew up, or left the domain of the drift."""


class DivergenceWarning(RuntimeWarning):
    """Some paths blew up or left the drift's domain, or the step is too long to be stable."""


class Losses(NamedTuple):
    """The losses record which paths a run lost, when and how, and put that into words.

    Attributes:
        at: The time at which each path was lost, or infinity if it never was.
        undefined: Whether each path was lost to a NaN, and not to growth.
        singularity: If the model itself is undefined at some time, a message that says when.
        remedy: What to try. It is empty if the steps were already as short as the paths asked for.
        in_python: What else to try, by an argument that no page has.
        is_the_solvers_fault: Whether a reference kept all these paths, which clears the model.
    """

    at: Float[np.ndarray, " paths"]
    undefined: Bool[np.ndarray, " paths"]
    singularity: str = ""
    remedy: str = Scheme.if_lost
    in_python: str = ""
    is_the_solvers_fault: bool = False

    @classmethod
    def none(cls, paths: int) -> "Losses":
        """Return the record of a run that lost none of its paths."""
        return cls(np.full(paths, np.inf), np.zeros(paths, dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        """Concatenate the losses of several groups of paths."""
        at, undefined, *texts, _ = zip(*parts, strict=True)
        return cls(np.concatenate(at), np.concatenate(undefined), *map(max, texts))

    def select(self, paths: slice) -> "Losses":
        return self._replace(at=self.at[paths], undefined=self.undefined[paths])

    @property
    def lost(self) -> Bool[np.ndarray, " paths"]:
        return np.isfinite(self.at)

    @property
    def mostly_lost(self) -> bool:
        """Return whether more than half of the paths were lost."""
        return bool(2 * self.lost.sum() > len(self.at))

    @property
    def mostly_undefined(self) -> bool:
        """Return whether more than half of the lost paths became NaN, and did not blow up."""
        return bool(2 * self.undefined.sum() > self.lost.sum())

    @property
    def may_be_instability(self) -> bool:
        """This says whether the lost paths blew up in a way that a stabler scheme could prevent."""
        return bool(self.remedy) and not (self.singularity or self.mostly_undefined)

    def message(self, stabler: str = "") -> Caution | None:
        """Say what happened and what to try, such as a `stabler` solver, if any path was lost."""
        if not self.lost.any():
            return None
        if self.singularity:
            return UNDEFINED_AT_A_TIME.caution(self.singularity)
        code = LEFT_DOMAIN if self.mostly_undefined else BLEW_UP
        return code.caution(f"{self.describe()} {self._advice(stabler)}", in_python=self.in_python)

    def cautions(self, who: str) -> list[str]:
        """Return a list with the message, said of `who`, or an empty one if no path was lost."""
        return [message.about(who)] if (message := self.message()) else []

    def describe(self) -> str:
        """Say how many paths were lost, how and when. At least one must have been."""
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

    def _advice(self, stabler: str) -> str:
        """Say what to try, and what it means if that does not help."""
        if self.mostly_undefined:
            fate = (
                "reaches a point where the drift or its Jacobian is undefined, such as the root of "
                "a negative number: extend the drift there, or shorten the time span."
            )
        else:
            fate = "blows up: shorten the time span."
        if not self.remedy:
            return f"Shorter steps did not help, so the solution itself {fate}"
        helps = stabler and self.may_be_instability
        stiff = f", or {stabler}, which stays stable on stiff models" if helps else ""
        if self.is_the_solvers_fault:
            return f"The reference does not, so the model is not at fault. {self.remedy}{stiff}."
        return f"{self.remedy}{stiff}. If that does not help, the solution itself {fate}"


def report(message: Caution | None, losses: Losses, *, throw: bool = True) -> None:
    """Raise `DivergenceError` if most paths were lost, and else warn with any message.

    With `throw` off, it only warns.
    """
    if message and losses.mostly_lost and throw:
        raise DivergenceError(for_python(message))
    warn([message], DivergenceWarning, stacklevel=3)


def with_singularity(losses: Losses, model: SDE, grid: np.ndarray, x0: np.ndarray | None) -> Losses:
    """Return the losses with their `singularity` set, if the model is undefined at one time.

    That tells a term such as 1/(1 − t) from paths that blow up. It is looked for only if all paths
    were lost, and most of them in the same step.
    """
    if not losses.lost.all():
        return losses
    last = int(np.searchsorted(grid, losses.at.max()))
    if np.mean(losses.at == grid[last]) <= 0.5:
        return losses
    # A scheme may meet the time at the end of a step, or at the start of the next.
    times = grid[last - 1 : last + 1]
    singularity = undefined_at(model, times, model.x0 if x0 is None else x0[0])
    return losses._replace(singularity=singularity or "")


def undefined_at(model: SDE, times: np.ndarray, x: np.ndarray) -> Caution | None:
    """Warn of the first of `times` at which the model at x is not finite, though it was before.

    Return None if there is no such time.
    """
    earlier = times - (times - model.t0) / _PARTS_OF_ELAPSED_TIME
    seen = probe(model, np.tile(x, (2 * len(times), 1)), np.concatenate([earlier, times]))
    for name, values in (("drift", seen.drift), ("noise", seen.diffusion)):
        before, then = np.isfinite(values).reshape(2, len(times), -1).all(axis=2)
        for k in np.flatnonzero(before & ~then):
            where = ", the end of the time span" if times[k] == model.t1 else ""
            return UNDEFINED_AT_A_TIME.caution(
                f"The {name} is undefined at t = {times[k]:g}{where}, and the solver has to "
                f"evaluate it there. End the span before that, such as at t = {earlier[k]:.6g}."
            )
    return None


def blow_up_bound(model: SDE, x0: Float[np.ndarray, "paths d"] | None) -> float:
    """Return the size beyond which a path has blown up, from the model's scales at its start.

    Raise `ValueError` if the drift or the diffusion is not finite there.
    """
    start, span = probe_start(model), model.t1 - model.t0
    for name, value in (("drift", start.drift), ("diffusion", start.diffusion)):
        if not np.isfinite(value).all() and (
            x0 is None or (name == "diffusion" and not model.calculus)
        ):
            raise ValueError(
                f"The {name} is not finite at the start, t = {model.t0:g}: it is "
                f"{value[0].tolist()}. Change the parameters, the initial values or the time span."
            )
    return float(bound_from(model.x0 if x0 is None else x0, start.drift, start.diffusion, span))


def bound_from(x0: Any, drift: Any, diffusion: Any, span: float) -> Any:
    """Return the `blow_up_bound` of a model with these values at its start, which may be traced."""
    xp, scales = numpy_for(x0, drift), [x0, drift * span, diffusion * span**0.5]
    sizes = xp.abs(xp.concatenate([scale.ravel() for scale in scales]))
    largest = xp.where(xp.isfinite(sizes), sizes, 0).max(initial=1.0)
    return GROWTH_LIMIT * xp.minimum(largest, _LARGEST_BOUND / GROWTH_LIMIT)
