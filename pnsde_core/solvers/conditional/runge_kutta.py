"""This module takes one step of Cash and Karp's Runge–Kutta pair of orders 5 and 4."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine.derivatives import Function
from pnsde_core.engine.linalg import Vector

# This is the Butcher tableau: the nodes, the stages' coefficients, and the weights of each order.
_NODES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
    ]
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_FOURTH = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])

# This is the stability polynomial: a step multiplies a mode of rate λ by its value at λh.
STABILITY_POLYNOMIAL = Polynomial([1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 800])


def flow(field: Function, x: Vector, t: Array, t_end: Array) -> tuple[Vector, Vector]:
    """Follow `field` for unit time, while the time that it is given runs from t to t_end.

    Return the fifth-order result, and an estimate of the error: that result minus the fourth-order
    one.
    """

    def clock(node: Any) -> Array:
        return t if t is t_end else jnp.minimum(t + node * (t_end - t), t_end)

    if isinstance(x, jax.Array):
        # Plain arrays use a loop, so that a large model's field is compiled once and not six times.
        def stage(k: Array, slopes: Array) -> Array:
            here = x + jnp.asarray(_STAGES)[k] @ slopes
            slope = field(here, clock(jnp.asarray(_NODES)[k]))
            return jax.lax.dynamic_update_index_in_dim(slopes, slope, k, 0)

        slopes = jax.lax.fori_loop(0, 6, stage, jnp.zeros((6, len(x))))
        return x + _FIFTH @ slopes, (_FIFTH - _FOURTH) @ slopes

    stage_slopes: list[Vector] = []

    def weighted_sum(weights: np.ndarray) -> Vector:
        terms = (
            weight * slope for weight, slope in zip(weights.tolist(), stage_slopes, strict=False)
        )
        return functools.reduce(operator.add, terms, 0.0 * x)

    for weights, node in zip(_STAGES, _NODES, strict=True):
        stage_slopes.append(field(x + weighted_sum(weights), clock(node)))
    return x + weighted_sum(_FIFTH), weighted_sum(_FIFTH - _FOURTH)
