"""A model's functions as the solvers see them."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.fusion import FEW_CALLS
from pnsde_core.compiler.powers import with_truncated_powers
from pnsde_core.compiler.scalars import on_scalars
from pnsde_core.compiler.unrolled import Entrywise, Unrolled
from pnsde_core.engine import derivatives, linalg
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, Functions, evaluate, functions_of

_LARGEST_UNROLLED_STEP = 400  # The model's operations, times its coordinates and noises.


class Structure(NamedTuple):
    """A model's functions, and the kind of matrices on which they run."""

    functions: Functions
    unrolled: bool

    @classmethod
    def of(cls, model: SDE) -> "Structure":
        return cls(functions_of(model), linalg.unrolls(model.dimension, model.noises))

    @classmethod
    def for_long_steps(cls, model: SDE) -> "Structure":
        """A long step unrolls only on few scalar operations; more take minutes to compile."""
        functions, unrolled = cls.of(model)
        if (
            unrolled
            and isinstance(functions.drift, Frozen)
            and isinstance(functions.diffusion, Frozen)
        ):
            drift, diffusion = on_scalars(functions.drift), on_scalars(functions.diffusion)
            if not (drift and diffusion):
                return cls(functions, False)
            # An Itô correction takes about three times the diffusion's operations.
            count = drift.operations + diffusion.operations * (4 if model.calculus else 1)
            functions = functions._replace(drift=drift, diffusion=diffusion, operations=count)
        size = functions.operations * (model.dimension + model.noises)
        is_short = size <= _LARGEST_UNROLLED_STEP and functions.costly_calls <= FEW_CALLS
        return cls(functions, unrolled and is_short)

    @property
    def plain(self) -> "Structure":
        return self._replace(unrolled=False)

    @property
    def dimension(self) -> int:
        return self.functions.dimension

    @property
    def noises(self) -> int:
        return self.functions.noises

    def lift(self, array: Any) -> Vector | Matrix:
        return Unrolled.of(array) if self.unrolled else jnp.asarray(array)


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The drift μ, its Jacobian and the diffusion σ, for one path."""

    structure: Structure
    params: Params
    truncates: bool = False  # Whether a fractional power of a negative number is 0 in the drift.

    @property
    def is_additive(self) -> bool:
        return self.structure.functions.calculus is None

    def drift(self, x: Vector, t: Array) -> Vector:
        """In Itô's sense."""
        written = self.written_drift(x, t)
        if self.structure.functions.calculus == "stratonovich":
            # Outside its domain the noise counts as zero, and so does its effect on the drift.
            return written + linalg.finite_part(self._correction(x, t))
        return written

    def stratonovich_drift(self, x: Vector, t: Array) -> Vector:
        written = self.written_drift(x, t)
        return (
            written - self._correction(x, t)
            if self.structure.functions.calculus == "ito"
            else written
        )

    def written_drift(self, x: Vector, t: Array) -> Vector:
        """In the model's own calculus."""
        drift = functools.partial(self._call, self.structure.functions.drift, x.shape)
        return (with_truncated_powers(drift) if self.truncates else drift)(x, t)

    def jacobian(self, x: Vector, t: Array) -> Matrix:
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
        if self.structure.functions.differentiation != "forward":
            raise ValueError(
                "The solver needs the drift's derivatives, and JAX cannot differentiate this drift "
                "in forward mode. Use EKF0, or give the drift a rule with jax.custom_jvp."
            )

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        shape = self.structure.dimension, self.structure.noises
        return self._call(
            self.structure.functions.diffusion, shape, None if self.is_additive else x, t
        )

    def _correction(self, x: Vector, t: Array) -> Vector:
        """½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is column j of σ."""
        if self.structure.functions.correction:
            return self._call(self.structure.functions.correction, x.shape, x, t)
        sigma = self.diffusion(x, t)

        def own_slope(unit: Vector) -> Vector:
            return derivatives.along(self.diffusion, x, t, sigma @ unit) @ unit

        slopes = linalg.over_columns(own_slope, linalg.identity(sigma.T))
        return slopes @ linalg.like(x, np.full(self.structure.noises, 0.5))

    def _call(self, function: Any, shape: tuple[int, ...], x: Vector | None, t: Array) -> Any:
        if self.structure.unrolled and isinstance(function, Entrywise):
            return Unrolled(shape, function.entries(x and x.entries, t, self.params))
        arguments = (t,) if x is None else (linalg.dense(x), t)
        return self.structure.lift(
            evaluate(function, *arguments, params=self.params).reshape(shape)
        )
