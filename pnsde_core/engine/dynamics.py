"""A model's functions as the solvers see them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine import derivatives, linalg
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.unrolled import Unrolled
from pnsde_core.models.sde import SDE, Functions, Params, evaluate, functions_of


class Structure(Functions):
    """A model's functions, and the kind of matrices on which they run."""

    @classmethod
    def of(cls, model: SDE) -> "Structure":
        return cls(*functions_of(model))

    @property
    def unrolled(self) -> bool:
        return linalg.unrolls(self.dimension, self.noises)

    def lift(self, array: Any) -> Vector | Matrix:
        return Unrolled.of(array) if self.unrolled else jnp.asarray(array)


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """The drift μ, its Jacobian and the diffusion σ, for one path."""

    structure: Structure
    params: Params | None

    @property
    def is_additive(self) -> bool:
        return self.structure.calculus is None

    def drift(self, x: Vector, t: Array) -> Vector:
        """In Itô's sense."""
        written = self._call(self.structure.drift, x.shape, x, t)
        if self.structure.calculus == "stratonovich":
            # Outside its domain the noise counts as zero, and so does its effect on the drift.
            return written + linalg.finite_part(self._correction(x, t))
        return written

    def stratonovich_drift(self, x: Vector, t: Array) -> Vector:
        written = self._call(self.structure.drift, x.shape, x, t)
        return written - self._correction(x, t) if self.structure.calculus == "ito" else written

    def jacobian(self, x: Vector, t: Array) -> Matrix:
        if self.structure.differentiation is None:
            raise ValueError(
                "JAX cannot differentiate this drift, as with a pure_callback, and the solver "
                "needs its Jacobian. Use EKF0 with a fixed or fitted band, or give the drift a "
                "rule with jax.custom_jvp."
            )
        if self.structure.differentiation == "forward":
            return derivatives.jacobian(self.drift, x, t)
        lift, dense = self.structure.lift, linalg.dense
        return lift(jax.jacrev(lambda x: dense(self.drift(lift(x), t)))(dense(x)))

    def require_forward_derivatives(self) -> None:
        if self.structure.differentiation != "forward":
            raise ValueError(
                "The solver needs the drift's derivatives, and JAX cannot differentiate this drift "
                "in forward mode. Use EKF0, or give the drift a rule with jax.custom_jvp."
            )

    def diffusion(self, x: Vector, t: Array) -> Matrix:
        shape = self.structure.dimension, self.structure.noises
        return self._call(self.structure.diffusion, shape, None if self.is_additive else x, t)

    def _correction(self, x: Vector, t: Array) -> Vector:
        """½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is column j of σ."""
        if self.structure.correction:
            return self._call(self.structure.correction, x.shape, x, t)
        sigma = self.diffusion(x, t)

        def own_slope(unit: Vector) -> Vector:
            return derivatives.along(self.diffusion, x, t, sigma @ unit) @ unit

        slopes = linalg.over_columns(own_slope, linalg.identity(sigma.T))
        return slopes @ linalg.like(x, np.full(self.structure.noises, 0.5))

    def _call(self, function: Any, shape: tuple[int, ...], x: Vector | None, t: Array) -> Any:
        if self.structure.unrolled and hasattr(function, "entries"):
            # A typed model gives its entries one by one, which keeps its zeros known.
            return Unrolled(shape, function.entries(x and x.entries, t, self.params))
        arguments = (t,) if x is None else (linalg.dense(x), t)
        return self.structure.lift(
            evaluate(function, *arguments, params=self.params).reshape(shape)
        )
