"""This module measures a step's stability in mean square, for noise that depends on the state.

Near a path an error obeys dδ = J δ dt + Σⱼ Gⱼ δ dWⱼ, where J is the drift's Jacobian and Gⱼ that of
noise j. With E for the identity, the error's second moment changes at the rates that are the
eigenvalues of J ⊗ E + E ⊗ J + Σⱼ Gⱼ ⊗ Gⱼ.

A step multiplies δ by the scheme's polynomial A = R(h J + Σⱼ Gⱼ Wⱼ), and the second moment by the
mean of A ⊗ A. Beyond degree 1 a scheme follows the noise as an ODE would, and its J is that of the
Stratonovich drift.
"""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial, hermite_e

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.scheme import Growth
from pnsde_core.models.sde import SDE

# These three are empirical.
# A larger model is projected on this many modes. More would miss less, at the sixth power in cost.
_MOST_MODES = 8
# A noise's slope counts only if it changes by less than this share within a step's reach. A larger
# share finds more unstable steps, and raises more false alarms.
_MAX_SLOPE_CHANGE = 0.15
# A step's excess is about (h times the fastest rate)², and it takes a total of 1 to raise an alarm.
# Points whose estimated total is below this are skipped. A lower limit is safer, and slower.
_NEGLIGIBLE = 0.5

# A finite difference moves a coordinate by at least this share of it, or by this much from 0. It is
# empirical, and trades rounding against the error of the difference.
_LEAST_PUSH = 1e-6
_TINY, _HUGE = 1e-100, 1e99  # These keep quotients and eigenvalues finite.

Matrices = Float[np.ndarray, "points d d"]
Slopes = Float[np.ndarray, "points m d d"]


class WithMilsteinTerm(Polynomial):
    """This is the polynomial of a scheme that also adds ½ ((Σⱼ Gⱼ Wⱼ)² − h Σⱼ Gⱼ²) to A."""


def excess_at(
    model: SDE, growth: Growth, x: np.ndarray, t: np.ndarray, h: float, steps: int = 1
) -> Callable[[float], Float[np.ndarray, " points"]]:
    """Return a function that says how much too fast a step up to h grows an error's variance.

    It takes the step's length, and gives a logarithm for each point (x, t). That is 0 unless the
    step grows a second moment that the model damps. `growth` is the scheme's polynomial R, and
    `steps` is the number of steps over which the excess can add up.
    """
    zeros = np.zeros(len(x))
    if model.calculus is None or not isinstance(growth, Polynomial):
        return lambda step: zeros
    with np.errstate(all="ignore"):
        if model.dimension <= _MOST_MODES:
            J, G = _linearised(model, x, t, h)
        else:  # Go point by point to save memory, as each has d²m slopes.
            each = (_linearised(model, x[[k]], t[[k]], h) for k in range(len(x)))
            reduced = (_most_at_risk(J[0], G[0], h) for J, G in each)
            J, G = map(np.stack, zip(*reduced, strict=True))
        speed = np.abs(J).sum(axis=2).max(axis=1) + (G**2).sum(axis=(1, 2, 3))
        can_add_up = steps * (h * speed) ** 2 > _NEGLIGIBLE
    matters = G.any(axis=(1, 2, 3)) & can_add_up & np.isfinite(speed)
    if not matters.any():
        return lambda step: zeros
    J, G = J[matters], _principal_noises(G[matters])
    E = np.broadcast_to(np.eye(J.shape[1]), J.shape)
    generator = _kron(np.stack([J, E], 1), np.stack([E, J], 1)) + _kron(G, G)
    rates = np.sort(np.linalg.eigvals(generator).real)
    correction, has_term = (G @ G).sum(axis=1) / 2, isinstance(growth, WithMilsteinTerm)
    if growth.degree() > 1:
        J = J - correction
    nodes, weights = _quadrature(G.shape[1], growth.degree() + has_term)
    noise = np.einsum("qj,pjab->pqab", nodes, G)

    def excess(step: float) -> np.ndarray:
        Z, found = step * J[:, None] + step**0.5 * noise, zeros.copy()
        with np.errstate(all="ignore"):
            A = np.zeros_like(Z)
            for coefficient in growth.coef[::-1]:
                A = A @ Z + coefficient * E[:, None]
            if has_term:
                A += step * (noise @ noise / 2 - correction[:, None])
            factor = np.nan_to_num(_kron(weights[:, None, None] * A, A), nan=_HUGE)
            factor = factor.clip(-_HUGE, _HUGE)
            # Gains and rates are paired by rank, so that a mode which truly grows does not hide
            # one that should not.
            gains = np.sort(np.log(np.abs(np.linalg.eigvals(factor))))
        found[matters] = np.where((gains > 0) & (rates < 0), gains - step * rates, 0).max(axis=1)
        return found

    return excess


def _linearised(model: SDE, x: np.ndarray, t: np.ndarray, h: float) -> tuple[Matrices, Slopes]:
    """Return J and the Gⱼ at each point. The Gⱼ come from finite differences.

    A slope counts only if it stays about the same as far as a step's noise reaches. That of √x near
    0 is steep, but the path leaves it at once.
    """
    here, (points, d) = probe(model, x, t), x.shape
    reach = np.nan_to_num(h**0.5 * np.linalg.norm(here.diffusion, axis=2)) + _LEAST_PUSH * np.abs(x)
    reach = np.where(reach > _TINY, reach, _LEAST_PUSH) * np.where(x < 0, -1, 1)
    pushed = x[:, None] + np.multiply.outer([1, 2], reach[..., None] * np.eye(d))
    there = probe(model, pushed.reshape(-1, d), np.tile(t.repeat(d), 2)).diffusion
    near, far = there.reshape(2, points, d, d, -1) - here.diffusion[:, None]
    is_steady = np.abs(far - 2 * near) < _MAX_SLOPE_CHANGE * np.abs(near)
    G = np.where(is_steady, near / reach[..., None, None], 0).swapaxes(1, 3)
    return np.nan_to_num(here.jacobian, posinf=0, neginf=0), G


def _most_at_risk(J: np.ndarray, G: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """Project one point's J and Gⱼ on the `_MOST_MODES` modes of J that become unstable first."""
    rates, modes = np.linalg.eig(J)
    modes = np.where(rates.imag < 0, modes.imag, modes.real)
    # Euler–Maruyama overgrows first the damped modes on which this is largest.
    risk = h * np.abs(rates) ** 2 + 2 * rates.real + (own := ((G @ modes) ** 2).sum(axis=(0, 1)))
    order = np.lexsort((-risk, 2 * rates.real + own >= 0))
    basis = np.linalg.qr(modes[:, order[:_MOST_MODES]])[0]
    return basis.T @ J @ basis, basis.T @ G @ basis


def _principal_noises(G: Slopes) -> Slopes:
    """Rotate the noises, which keeps their law, so that the first carry most of the slope."""
    rotation = np.linalg.eigh(np.einsum("piab,pjab->pij", G, G))[1][..., ::-1]
    return np.einsum("pij,piab->pjab", rotation[..., : G.shape[2] ** 2], G)


@functools.cache
def _quadrature(noises: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss–Hermite nodes and weights for a mean over independent standard normals.

    The first two noises share a full grid, and each other one is varied alone, to keep the cost
    low.
    """
    nodes_1d, weights_1d = hermite_e.hermegauss(degree + 1)
    weights_1d, joint = weights_1d / weights_1d.sum(), min(noises, 2)
    grid, axes = np.indices([degree + 1] * joint).reshape(joint, -1).T, np.eye(noises)
    nodes = [nodes_1d[grid] @ axes[:joint], *(np.outer(nodes_1d, axis) for axis in axes[joint:])]
    weights = [weights_1d[grid].prod(axis=1), *(weights_1d for _ in axes[joint:])]
    return np.vstack([*nodes, np.zeros(noises)]), np.hstack([*weights, joint - noises])


def _kron(A: Slopes, B: Slopes) -> Matrices:
    """Return Σⱼ Aⱼ ⊗ Bⱼ at each point."""
    points, terms, d, _ = A.shape
    products = A.reshape(points, terms, -1).swapaxes(1, 2) @ B.reshape(points, terms, -1)
    return products.reshape(points, d, d, d, d).swapaxes(2, 3).reshape(points, d * d, d * d)
