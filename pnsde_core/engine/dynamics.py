"""A model's functions as the solvers see them."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.engine import linalg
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

    def drift(self, x: Vector, t: Array) -> Vector:
        return self.structure.lift(self._drift(linalg.dense(x), t))

    def jacobian(self, x: Vector, t: Array) -> Matrix:
        point = linalg.dense(x)
        drift = functools.partial(self._drift, t=t)
        if self.structure.differentiation is None:
            raise ValueError(
                "JAX cannot differentiate this drift, as with a pure_callback, and the solver "
                "needs its Jacobian. Use EKF0 with a fixed or fitted band, or give the drift a "
                "rule with jax.custom_jvp."
            )
        if self.structure.differentiation == "reverse":
            return self.structure.lift(jax.jacrev(drift)(point))
        if not self.structure.unrolled:
            return jax.jacfwd(drift)(point)
        d = self.structure.dimension
        columns = [jax.jvp(drift, (point,), (unit,))[1] for unit in np.eye(d)]
        return Unrolled((d, d), [column[i] for i in range(d) for column in columns])

    def diffusion(self, t: Array) -> Matrix:
        sigma = evaluate(self.structure.diffusion, t, params=self.params)
        return self.structure.lift(sigma.reshape(self.structure.dimension, self.structure.noises))

    def _drift(self, x: Array, t: Array) -> Array:
        return evaluate(self.structure.drift, x, t, params=self.params).reshape(x.shape)
