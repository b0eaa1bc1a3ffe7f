"""A model's functions as the solvers see them, and the cache of programs compiled from them."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.models.sde import SDE, Params, evaluate
from pnsde_core.solvers import linalg
from pnsde_core.solvers.linalg import Matrix, Vector
from pnsde_core.solvers.unrolled import Unrolled

MAX_PROGRAMS = 96  # About 3 MB each.


@dataclasses.dataclass(frozen=True)
class Structure:
    """All that a compiled program knows of a model. Its numbers arrive as arguments."""

    drift: Callable[..., Any]
    diffusion: Callable[..., Any]
    dimension: int
    noises: int

    @classmethod
    def of(cls, model: SDE) -> "Structure":
        return cls(model.drift, model.diffusion, model.dimension, model.noises)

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


@functools.lru_cache(maxsize=MAX_PROGRAMS)
def compiled(
    function: Callable[..., Any], *static: Hashable, nestable: bool = False
) -> Callable[..., Any]:
    """`function`, jitted with its first arguments fixed.

    JAX's own cache for static arguments keeps thousands of programs. Here each has a `jit` of its
    own, so dropping it from this cache frees its machine code. A program that may be called inside
    another JAX transformation must be `nestable`, as compiler options are refused there.
    """
    options = None if nestable else _compiler_options()
    return jax.jit(lambda *arguments: function(*static, *arguments), compiler_options=options)


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """XLA's older CPU code generator compiles these loops in half the time, where it exists."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return None
    return options
