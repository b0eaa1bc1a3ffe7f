"""This module gives the solvers a model's drift, Jacobian and diffusion, unrolled or plain."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.fusion import FEW_CALLS
from pnsde_core.compiler.layouts.scalars import on_scalars
from pnsde_core.compiler.layouts.unrolled import Entrywise, Unrolled
from pnsde_core.compiler.powers import with_truncated_powers
from pnsde_core.compiler.programs import is_tuned
from pnsde_core.engine import derivatives, linalg
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.models.sde import SDE, Functions, evaluate, functions_of

# A long step is unrolled only if the model's operations, times the number of its coordinates and
# noises, come to no more than this. It is empirical: unrolled steps run faster, and compile slower.
_LARGEST_UNROLLED_STEP = 400
# An Itô correction takes about three times the diffusion's operations, beside the diffusion itself.
_STATE_NOISE_COST = 4


class Structure(NamedTuple):
    """A structure is the static part of a model: its functions, and whether they run unrolled.

    It is hashable and has no parameter values, so compiled programs are looked up by it.
    """

    functions: Functions
    unrolled: bool

    @classmethod
    def of(cls, model: SDE) -> "Structure":
        """Return the model's structure, which is unrolled if it is small and has no events."""
        is_small = linalg.unrolls(model.dimension, model.noises)
        return cls(functions_of(model), is_tuned() and is_small and not model.events)

    @classmethod
    def for_long_steps(cls, model: SDE) -> "Structure":
        """Return the structure for a scheme with a long step, such as the conditional one.

        It is unrolled only if the model has few scalar operations, as more take minutes to compile.
        """
        functions, unrolled = cls.of(model)
        if (
            unrolled
            and isinstance(functions.drift, Frozen)
            and isinstance(functions.diffusion, Frozen)
        ):
            drift, diffusion = on_scalars(functions.drift), on_scalars(functions.diffusion)
            if not (drift and diffusion):
                return cls(functions, False)
            noise_cost = _STATE_NOISE_COST if model.calculus else 1
            count = drift.operations + diffusion.operations * noise_cost
            functions = functions._replace(drift=drift, diffusion=diffusion, operations=count)
        size = functions.operations * (model.dimension + model.noises)
        is_short = size <= _LARGEST_UNROLLED_STEP and functions.costly_calls <= FEW_CALLS
        return cls(functions, unrolled and is_short)

    @property
    def plain(self) -> "Structure":
        """Return the same structure on plain arrays."""
        return self._replace(unrolled=False)

    @property
    def dimension(self) -> int:
        return self.functions.dimension

    @property
    def noises(self) -> int:
        return self.functions.noises

    def lift(self, array: Any) -> Vector | Matrix:
        """Convert an array to the kind on which this structure runs."""
        return Unrolled.of(array) if self.unrolled else jnp.asarray(array)


class Ramp(NamedTuple):
    """A ramp is a straight line in time, which a parameter follows over a step."""

    t: Any
    value: Any  # At the time t.
    slope: Any

    def at(self, t: Any) -> Any:
        return self.value + self.slope * (t - self.t)


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The dynamics evaluate a model's drift μ, its Jacobian and its diffusion σ for one path."""

    structure: Structure
    params: Params
    truncates: bool = False  # Whether a fractional power of a negative number is 0 in the drift.
    # The parameters that a fit's inputs drive, by name.
    ramps: Mapping[str, Ramp] = dataclasses.field(default_factory=dict)

    @property
    def is_additive(self) -> bool:
        """Return whether the noise is independent of the state."""
        return self.structure.functions.calculus is None

    def drift(self, x: Vector, t: Array) -> Vector:
        """Return the Itô drift, whichever calculus the model is written in."""
        written = self.written_drift(x, t)
        if self.structure.functions.calculus == "stratonovich":
            # Outside its domain the noise counts as zero, and so does its effect on the drift.
            return written + linalg.finite_part(self.correction(x, t))
        return written

    def stratonovich_drift(self, x: Vector, t: Array) -> Vector:
        """Return the Stratonovich drift, whichever calculus the model is written in."""
        written = self.written_drift(x, t)
        return (
            written - self.correction(x, t)
            if self.structure.functions.calculus == "ito"
            else written
        )

    def written_drift(self, x: Vector, t: Array) -> Vector:
        """Return the drift as the model gives it, in the model's own calculus."""
        drift = functools.partial(self._call, self.structure.functions.drift, x.shape)
        return (with_truncated_powers(drift) if self.truncates else drift)(x, t)

    def jacobian(self, x: Vector, t: Array) -> Matrix:
        """Return the Jacobian of the Itô drift, or raise `ValueError` if JAX has none."""
        if self.structure.functions.differentiation is None:
            raise ValueError(
                "JAX cannot differentiate this drift, as with a pure_callback, and the solver "
                "needs its Jacobian. Use EKF0 with a fixed or fitted band, or give the drift a "
                "rule with jax.custom_jvp."
            )
        if self.structure.functions.differentiation == "forward":
            return derivatives.jacobian(self.drift, x, t)
        lift, dense = self.structure.lift, linalg.dense
        return lift(jax.jacrev(lambda x: dense(self.drift(lift(x), t)))(dense(x)))

    def require_forward_derivatives(self) -> None:
        """Raise `ValueError` unless JAX can differentiate the drift in forward mode."""
        if self.structure.functions.differentiation != "forward":
            raise ValueError(
                "The solver needs the drift's derivatives, and JAX cannot differentiate this drift "
                "in forward mode. Use EKF0, or give the drift a rule with jax.custom_jvp."
            )

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        """Return σ, a matrix with a row for each coordinate and a column for each noise."""
        shape = self.structure.dimension, self.structure.noises
        return self._call(
            self.structure.functions.diffusion, shape, None if self.is_additive else x, t
        )

    def correction(self, x: Vector, t: Array) -> Vector:
        """Return Itô's drift minus Stratonovich's: ½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is column j of σ."""
        if self.structure.functions.correction:
            return self._call(self.structure.functions.correction, x.shape, x, t)
        sigma = self.diffusion(x, t)

        def own_slope(unit: Vector) -> Vector:
            return derivatives.along(self.diffusion, x, t, sigma @ unit) @ unit

        slopes = linalg.over_columns(own_slope, linalg.identity(sigma.T))
        return slopes @ linalg.like(x, np.full(self.structure.noises, 0.5))

    def level(self, event: int, x: Array, t: Array) -> Array:
        """Return the level of one of the model's events, which fires where this turns positive."""
        return self._call(self.structure.functions.events[event].level, (), x, t)

    def levels(self, x: Array, t: Array) -> Array:
        """Return the levels of all the model's events."""
        return jnp.stack([self.level(k, x, t) for k in range(len(self.structure.functions.events))])

    def reset(self, event: int, x: Array, t: Array) -> Array:
        """Return the state after an event. One that stops the path leaves it as it is."""
        reset = self.structure.functions.events[event].reset
        return self._call(reset, x.shape, x, t) if reset else x

    def _call(self, function: Any, shape: tuple[int, ...], x: Vector | None, t: Array) -> Any:
        """Evaluate one of the model's functions. x is None for a function of the time alone."""
        params = replaced(self.params, {name: ramp.at(t) for name, ramp in self.ramps.items()})
        if self.structure.unrolled and isinstance(function, Entrywise):
            return Unrolled(shape, function.entries(x and x.entries, t, params))
        arguments = (t,) if x is None else (linalg.dense(x), t)
        return self.structure.lift(evaluate(function, *arguments, params=params).reshape(shape))
