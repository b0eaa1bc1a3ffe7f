"""Brownian motion as one parabola for each step.

On a step of length h, with u in [0, 1], the parabola is β(u) = B u + √6 u (u − 1) I. The increment
B ~ N(0, h) and the bend I ~ N(0, h/2) are independent. The parabola has the same increment and the
same time integral as the path: the space-time Lévy area is H = −I/√6. The construction is that of
Foster, Lyons and Oberhauser, as used in arXiv:2401.03338.
"""

import math

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.scheme import Step

SQRT6 = math.sqrt(6)


def parabola(step: Step, u: Float[np.ndarray, " points"]) -> Float[np.ndarray, "points m"]:
    return np.outer(u, step.B) + SQRT6 * np.outer(u * (u - 1), step.I)


def forcing(sigma0: Matrix, sigma1: Matrix, B: Vector, I: Vector) -> Vector:
    """∫ σ dβ over one step, with σ linear between its ends."""
    return (sigma0 + sigma1) @ B * 0.5 + (sigma1 - sigma0) @ I * (1 / SQRT6)


def merge(fine: Parabolas, factor: int) -> Parabolas:
    """Join every `factor` steps into one, exactly."""
    if factor == 1:
        return fine
    paths, steps, noises = fine.B.shape
    B, I = (part.reshape(paths, steps // factor, factor, noises) for part in fine)
    # An early increment lifts the path above its chord, and a late one lowers it.
    lever = SQRT6 * (2 * np.arange(factor) + 1 - factor) / (2 * factor)
    bend = np.einsum("nkjm,j->nkm", B, lever) + np.einsum("nkjm->nkm", I) / factor
    return Parabolas(np.einsum("nkjm->nkm", B), bend)


def halve(whole: Parabolas, stream: np.random.Generator, h: float) -> Parabolas:
    """Split each step of length h in two, drawing the halves given the whole."""
    paths, steps, noises = whole.B.shape
    white = stream.standard_normal((paths, 2, steps, noises))
    midpoint, tilt = white[:, 0] * math.sqrt(h / 16), white[:, 1] * math.sqrt(h / 8)
    lead = midpoint - SQRT6 / 4 * whole.I
    bend = whole.I / 4 + SQRT6 / 2 * midpoint
    B = np.stack([whole.B / 2 + lead, whole.B / 2 - lead], axis=2)
    I = np.stack([bend + tilt, bend - tilt], axis=2)
    return Parabolas(B.reshape(paths, -1, noises), I.reshape(paths, -1, noises))
