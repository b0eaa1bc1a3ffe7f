"""This module has the public Brownian paths, which a user can draw, coarsen, refine and repeat."""

import functools
import math

import jax
import numpy as np
from jaxtyping import ArrayLike

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_key, is_traced, require_untraced
from pnsde_core.engine.noise import Coefficients, Parabolas, merge
from pnsde_core.engine.randomness import (
    Group,
    Purpose,
    Seed,
    checked_seed,
    for_each_group,
    slices,
)
from pnsde_core.engine.tree.nodes import Forest
from pnsde_core.models.sde import SDE, require_traceable_model
from pnsde_core.solvers.filters.parabola import halve

# The most increments that are drawn in one piece. This is empirical: more need fewer calls, and
# more temporary memory.
_NUMBERS_AT_ONCE = 2**20


class Brownian:
    """A `Brownian` holds Brownian paths on a uniform grid, as one parabola for each step.

    On a step of length h, the increment B ~ N(0, h) and the bend I ~ N(0, h/2) are independent. The
    space-time Lévy area is −I/√6. It is a pytree, whose leaves are B and I.

    Attributes:
        B: The increments, with the shape (paths, steps, noises).
        I: The bends, with the same shape.
    """

    def __init__(self, B: ArrayLike, I: ArrayLike) -> None:
        self.B = validation.or_traced(validation.finite_array, "B", B, None).copy()
        self.I = validation.or_traced(validation.finite_array, "I", I, None).copy()
        if self.B.ndim != 3 or self.B.shape != self.I.shape or self.B.size == 0:
            raise ValueError(
                "B and I must share one shape (paths, steps, noises), with none of these zero; "
                f"got {self.B.shape} and {self.I.shape}."
            )
        self._duration: float | None = None  # It is known if the paths were sampled for a model.

    @property
    def paths(self) -> int:
        """This is the number of paths."""
        return self.B.shape[-3]

    @property
    def steps(self) -> int:
        """This is the number of steps."""
        return self.B.shape[-2]

    @property
    def noises(self) -> int:
        """This is the number of independent Brownian motions in each path."""
        return self.B.shape[-1]

    def coarsen(self, factor: int) -> "Brownian":
        """Return exactly the same paths, with every `factor` steps merged into one."""
        factor = validation.whole_number("factor", factor)
        if self.steps % factor:
            raise ValueError(
                f"Cannot merge {self.steps} steps in groups of {factor}. "
                "Choose a factor that divides the number of steps."
            )
        fine = _parabolas_of(self)
        return _without_copy(self._duration, *(merge(fine, factor) if factor > 1 else fine.copy()))

    def repeat(self, times: int) -> "Brownian":
        """Return each path `times` times over, for many runs of a solver on the same noise."""
        times = validation.whole_number("times", times)
        validation.fits_in_memory(
            paths=self.paths * times, steps=self.steps, numbers_each=2 * self.noises
        )
        return _without_copy(
            self._duration, *(a.repeat(times, axis=0) for a in _parabolas_of(self))
        )

    def __repr__(self) -> str:
        if getattr(self.B, "ndim", None) != 3:  # As after jax.vmap or jax.tree.map.
            return f"Brownian(B={self.B!r}, I={self.I!r})"
        return f"Brownian(paths={self.paths}, steps={self.steps}, noises={self.noises})"


jax.tree_util.register_pytree_with_keys(
    Brownian,
    lambda self: ([(jax.tree_util.GetAttrKey(n), getattr(self, n)) for n in "BI"], self._duration),
    lambda duration, leaves: _without_copy(duration, *leaves),
)


def _parabolas_of(brownian: Brownian) -> Parabolas:
    """Return the coefficients as NumPy's arrays, unless they are traced."""
    if np.ndim(brownian.B) != 3 or np.shape(brownian.B) != np.shape(brownian.I):
        raise ValueError(
            "B and I must share one shape (paths, steps, noises); got "
            f"{np.shape(brownian.B)} and {np.shape(brownian.I)}. Use jax.vmap for a batch of "
            "Brownians, and keep an axis for the paths in each, as in B[None]."
        )
    return Parabolas(brownian.B, brownian.I).on_host()


def parabolas_for(model: SDE, brownian: Brownian) -> Parabolas:
    """Return the coefficients of `brownian`, or raise `ValueError` unless it suits the model."""
    if not isinstance(brownian, Brownian):
        raise ValueError(f"Expected a Brownian, as from sample_brownian; got {brownian!r}.")
    parabolas = _parabolas_of(brownian)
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
    return parabolas


def sample_brownian(
    model: SDE,
    steps: int,
    paths: int | None = None,
    seed: Seed = 0,
    *,
    given: Brownian | None = None,
) -> Brownian:
    """Draw Brownian paths over the model's time span.

    `seed` is a whole number or a JAX key. Asking for more paths leaves the first ones as they are.

    With `given`, fill in the detail of those paths, so that the result coarsens back to them.
    `steps` must then be their number of steps times a power of two.
    """
    model = require_traceable_model(model)
    steps = validation.whole_number("steps", steps, most=validation.MAX_STEPS)
    seed = checked_seed(seed)
    coarse = None if given is None else parabolas_for(model, given)
    if paths is None:
        paths = 1 if given is None else given.paths
    paths = validation.whole_number("paths", paths)
    if given is not None:
        _check_refinement(given, steps, paths)
    validation.fits_in_memory(paths=paths, steps=steps, numbers_each=2 * model.noises)
    if coarse is None and (is_key(seed) or is_traced(seed)):
        drawn = Parabolas.of_seed(seed, model, steps, paths)
        return _without_copy(model.t1 - model.t0, *drawn.on_host())
    require_untraced("The seed or the Brownian path to refine", (seed, coarse))
    B, I = np.empty((2, paths, steps, model.noises))
    at_once = max(1, _NUMBERS_AT_ONCE // (steps * model.noises))

    def fill(group: Group) -> None:
        stream = functools.cache(functools.partial(group.stream, seed))
        for rows in slices(group.start, group.stop, at_once):
            if coarse is None:
                drawn = Parabolas.draw(
                    stream(Purpose.BROWNIAN, steps), model, steps, rows.stop - rows.start
                )
            else:
                drawn = coarse.select(rows)
            while (current := drawn.B.shape[1]) < steps:
                h = (model.t1 - model.t0) / current
                drawn = halve(drawn, stream(Purpose.BRIDGE, current), h)
            B[rows], I[rows] = drawn

    for_each_group(fill, paths)
    return _without_copy(model.t1 - model.t0, B, I)


def on_grid(forest: Forest, steps: int) -> Brownian:
    """Return the paths of a forest of Brownian trees on `steps` equal steps."""
    steps = validation.whole_number("steps", steps, most=validation.MAX_STEPS)
    if not is_refinement(steps, forest.roots):
        raise ValueError(
            f"These paths can be given on {forest.roots:,} steps times a power of two, such as "
            f"{8 * forest.roots:,}; got {steps:,}. For fewer steps, use coarsen on the result."
        )
    paths, _, noises = forest.known.B.shape
    validation.fits_in_memory(paths=paths, steps=steps, numbers_each=2 * noises)
    B, I = np.empty((2, paths, steps, noises))
    for rows in slices(0, paths, max(1, _NUMBERS_AT_ONCE // (steps * noises))):
        B[rows], I[rows] = forest.select(rows).on_grid(steps)
    return _without_copy(forest.duration, B, I)


def is_refinement(fine: int, coarse: int) -> bool:
    """Return whether `fine` is `coarse` times a power of two, which may be 1."""
    factor, remainder = divmod(fine, coarse)
    return not remainder and factor.bit_count() == 1


def _without_copy(duration: float | None, B: Coefficients, I: Coefficients) -> Brownian:
    """Wrap arrays that nobody else refers to, without copying or checking them."""
    brownian = Brownian.__new__(Brownian)
    brownian.B, brownian.I, brownian._duration = B, I, duration
    return brownian


def _check_refinement(given: Brownian, steps: int, paths: int) -> None:
    """Raise `ValueError` unless `given` can be refined to this many steps and paths."""
    if not is_refinement(steps, given.steps) or paths != given.paths:
        raise ValueError(
            f"Cannot refine {given.paths} paths of {given.steps} steps into {paths} paths of "
            f"{steps}. Keep the number of paths, and multiply the steps by a power of two."
        )
