"""This module clips values to the model's domain, such as x ≥ 0 under √x."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.fitting.problem.inputs import Inputs, values_at
from pnsde_core.fitting.simulation.paths import Paths
from pnsde_core.models.parameters import Params, replaced
from pnsde_core.models.sde import SDE

_BATCH = 1024  # It is empirical, and trades the number of calls against padding.
_HALVINGS = 40  # These find an edge to 10⁻¹² of the distance.


def clipped_to_domain(
    model: SDE, inputs: Inputs, inside: np.ndarray, x: Paths, t: np.ndarray
) -> Paths:
    """Move each value that is outside the domain towards the state `inside`, as far as the edge."""
    if model.calculus is None:
        return x
    program = functools.partial(
        compiled(_clip, Structure.of(model), optimised=False), model.params, inside
    )
    points, times = x.reshape(-1, x.shape[-1]), np.tile(t, len(x))
    (clipped,) = in_batches(program, points, times, values_at(inputs, times), size=_BATCH)
    return clipped.reshape(x.shape)


def _clip(structure: Structure, params: Params, inside: Array, x: Array, *rows: Any) -> list[Array]:
    """Move one coordinate at a time towards `inside`, by bisection, if that alone is enough."""

    @jax.vmap
    def is_inside(x: Array, t: Array, inputs: dict[str, Array]) -> Array:
        dynamics = Dynamics(structure, replaced(params, inputs))
        return jnp.isfinite(linalg.dense(dynamics.diffusion(structure.lift(x), t))).all()

    def along(i: Array, x: Array) -> Array:
        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_good = is_inside(x.at[:, i].set(middle), *rows)
            return jnp.where(is_good, middle, ends[0]), jnp.where(is_good, ends[1], middle)

        moved = x.at[:, i].set(inside[i])
        helps = is_inside(moved, *rows) & ~is_inside(x, *rows) & jnp.isfinite(x[:, i])
        edge, _ = jax.lax.fori_loop(0, _HALVINGS * helps.any(), halve, (moved[:, i], x[:, i]))
        return x.at[:, i].set(jnp.where(helps, edge, x[:, i]))

    return [jax.lax.fori_loop(0, x.shape[1], along, x)]
