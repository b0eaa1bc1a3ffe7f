"""Whether the noises commute, which sets the order that a solver on parabolas can reach."""

import jax
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine import linalg
from pnsde_core.engine.derivatives import along
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE

_POINTS = 64


def commutes(model: SDE, x: Float[np.ndarray, "points d"], t: Float[np.ndarray, " points"]) -> bool:
    """Whether (∂gᵢ) gⱼ = (∂gⱼ) gᵢ for all columns of σ, to rounding, at a sample of the points."""
    some = np.linspace(0, len(x) - 1, _POINTS).astype(int)
    slopes = np.asarray(compiled(_slopes, Structure.of(model))(model.params, x[some], t[some]))
    slopes = slopes[np.isfinite(slopes).all(axis=(1, 2, 3))]
    size = np.abs(slopes).max(axis=(0, 2, 3), keepdims=True, initial=0)
    return bool((np.abs(slopes - slopes.swapaxes(2, 3)) <= 1e-9 * size).all())


def _slopes(structure: Structure, params: Params, x: Array, t: Array) -> Array:
    sigma = Dynamics(structure, params).diffusion

    def at(point: Array, t: Array) -> Array:
        x = structure.lift(point)
        return linalg.dense(linalg.over_columns(lambda g: along(sigma, x, t, g), sigma(x, t)))

    return jax.vmap(at)(x, t)
