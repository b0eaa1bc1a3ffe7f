"""Brownian paths that a user holds: drawn, given, coarsened, refined and repeated."""

import math

import numpy as np
from jaxtyping import ArrayLike

from pnsde_core import validation
from pnsde_core.engine.noise import Coefficients, Parabolas
from pnsde_core.engine.randomness import Group, Purpose, for_each_group
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.parabola import halve, merge


class Brownian:
    """Brownian paths on a uniform grid: increments `B` and bends `I`, each (paths, steps, m)."""

    def __init__(self, B: ArrayLike, I: ArrayLike) -> None:
        self.B = validation.finite_array("B", B)
        self.I = validation.finite_array("I", I)
        if self.B.ndim != 3 or self.B.shape != self.I.shape or self.B.size == 0:
            raise ValueError(
                "B and I must share one shape (paths, steps, noises), with none of these zero; "
                f"got {self.B.shape} and {self.I.shape}."
            )
        self.paths, self.steps, self.noises = self.B.shape
        self._duration: float | None = None  # Known for paths that were sampled for a model.

    def coarsen(self, factor: int) -> "Brownian":
        """The same paths, exactly, with every `factor` steps merged into one."""
        factor = validation.whole_number("factor", factor)
        if self.steps % factor:
            raise ValueError(
                f"Cannot merge {self.steps} steps in groups of {factor}. "
                "Choose a factor that divides the number of steps."
            )
        return _lasting(self._duration, *merge(Parabolas(self.B, self.I), factor))

    def repeat(self, times: int) -> "Brownian":
        """Each path `times` times over, for many runs of a solver on the same noise."""
        times = validation.whole_number("times", times)
        validation.fits_in_memory(
            paths=self.paths * times, steps=self.steps, numbers_each=2 * self.noises
        )
        return _lasting(self._duration, self.B.repeat(times, axis=0), self.I.repeat(times, axis=0))

    def __repr__(self) -> str:
        return f"Brownian(paths={self.paths}, steps={self.steps}, noises={self.noises})"


def parabolas_for(model: SDE, brownian: Brownian) -> Parabolas:
    """The coefficients of `brownian`, once it is known to suit the model."""
    if not isinstance(brownian, Brownian):
        raise ValueError(f"Expected a Brownian, as from sample_brownian; got {brownian!r}.")
    if brownian.noises != model.noises:
        raise ValueError(
            f"The Brownian paths have shape {brownian.B.shape}, but a diffusion of shape "
            f"{(model.dimension, model.noises)} needs (paths, steps, {model.noises}). "
            "Sample them for this model."
        )
    duration = model.t1 - model.t0
    if not math.isclose(brownian._duration or duration, duration):
        raise ValueError(
            f"The Brownian paths last {brownian._duration:g}, but the model's time span lasts "
            f"{duration:g}, so the noise would have the wrong size. Sample them for this model."
        )
    return Parabolas(brownian.B, brownian.I)


def sample_brownian(
    model: SDE,
    steps: int,
    paths: int | None = None,
    seed: int = 0,
    *,
    given: Brownian | None = None,
) -> Brownian:
    """Draw Brownian paths over the model's time span. More paths leave the first ones as they are.

    With `given`, fill in the detail of those paths: the result coarsens back to them. `steps`
    must then be their number of steps times a power of two.
    """
    steps = validation.whole_number("steps", steps, most=validation.MAX_STEPS)
    seed = validation.whole_number("seed", seed, least=0)
    coarse = None if given is None else parabolas_for(model, given)
    if paths is None:
        paths = 1 if given is None else given.paths
    paths = validation.whole_number("paths", paths)
    if given is not None:
        _check_refinement(given, steps, paths)
    validation.fits_in_memory(paths=paths, steps=steps, numbers_each=2 * model.noises)
    B, I = np.empty((2, paths, steps, model.noises))

    def fill(group: Group) -> None:
        if coarse is None:
            stream = group.stream(seed, Purpose.BROWNIAN, steps)
            drawn = Parabolas.draw(stream, model, steps, group.size)
        else:
            drawn = coarse.select(group.paths)
        while (current := drawn.B.shape[1]) < steps:
            stream = group.stream(seed, Purpose.BRIDGE, current)
            drawn = halve(drawn, stream, (model.t1 - model.t0) / current)
        B[group.paths], I[group.paths] = drawn

    for_each_group(fill, paths)
    return _lasting(model.t1 - model.t0, B, I)


def _lasting(duration: float | None, B: Coefficients, I: Coefficients) -> Brownian:
    brownian = Brownian(B, I)
    brownian._duration = duration
    return brownian


def _check_refinement(given: Brownian, steps: int, paths: int) -> None:
    factor, remainder = divmod(steps, given.steps)
    if remainder or factor.bit_count() != 1 or paths != given.paths:
        raise ValueError(
            f"Cannot refine {given.paths} paths of {given.steps} steps into {paths} paths of "
            f"{steps}. Keep the number of paths, and multiply the steps by a power of two."
        )
