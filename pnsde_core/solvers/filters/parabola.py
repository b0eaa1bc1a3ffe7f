"""This module approximates Brownian motion by one parabola on each step.

On a step of length h, with u in [0, 1], the parabola is β(u) = B u + √6 u (u − 1) I. The increment
B ~ N(0, h) and the bend I ~ N(0, h/2) are independent. The parabola has the same increment and the
same time integral as the path: the space-time Lévy area is H = −I/√6. The construction is that of
Foster, Lyons and Oberhauser, as used in arXiv:2401.03338.
"""

import math

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.noise import SQRT6, Parabolas, halves
from pnsde_core.engine.scheme import Step


def parabola(step: Step, u: Float[np.ndarray, " points"]) -> Float[np.ndarray, "points m"]:
    """Return the step's parabola β at each fraction u of the step."""
    return np.outer(u, step.B) + SQRT6 * np.outer(u * (u - 1), step.I)


def forcing(sigma0: Matrix, sigma1: Matrix, B: Vector, I: Vector) -> Vector:
    """Return ∫ σ dβ over one step, where σ runs linearly from `sigma0` to `sigma1`."""
    return (sigma0 + sigma1) @ B * 0.5 + (sigma1 - sigma0) @ I * (1 / SQRT6)


def halve(whole: Parabolas, stream: np.random.Generator, h: float) -> Parabolas:
    """Split each step of length h in two, drawing the halves given the whole."""
    paths, steps, noises = whole.B.shape
    white = stream.standard_normal((paths, 2, steps, noises))
    midpoint, tilt = white[:, 0] * math.sqrt(h / 16), white[:, 1] * math.sqrt(h / 8)
    B, I = (np.stack(pair, axis=2) for pair in zip(*halves(*whole, midpoint, tilt), strict=True))
    return Parabolas(B.reshape(paths, -1, noises), I.reshape(paths, -1, noises))
