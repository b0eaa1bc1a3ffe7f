"""A plain dense Kalman filter in NumPy, which shares no code and no algebra with the solvers.

Its state is (X, V, B, I): the solution, the prior's slope and the parabola's coefficients. The
prior comes from a matrix exponential, and each step is one textbook predict and update.
"""

import numpy as np
from scipy.linalg import block_diag, expm

SQRT6 = np.sqrt(6)


def prior(theta, eta, h):
    """Van Loan's method for the transition and the process noise."""
    F, L = np.array([[0, 1], [0, -theta]]), np.array([[0], [eta]])
    blocks = expm(np.block([[F, L @ L.T], [np.zeros((2, 2)), -F.T]]) * h)
    return blocks[:2, :2], blocks[:2, 2:] @ blocks[:2, :2].T


def step(problem, solver, x, P, t, h, B, I, *, marginalise=False):
    """One step from N(x, P). Returns the mean, the covariance and zᵀS⁻¹z."""
    d, m = problem.diffusion(t).shape
    E, s0, s1 = np.eye(d), problem.diffusion(t), problem.diffusion(t + h)
    jacobian = problem.jacobian if solver.linearisation == "ekf1" else lambda x, t: 0 * E
    paper = solver.variant == "paper"
    # What (B, I) add to the starting slope, to the end slope, and straight to X.
    kick = np.hstack([s0, -SQRT6 * s0]) / h * paper
    pull = np.hstack([s1, SQRT6 * s1]) / h * paper
    shift = np.hstack([(s0 + s1) / 2, (s1 - s0) / SQRT6]) * (not paper)

    noise = np.concatenate([B, I])
    noise_cov = np.diag([h] * m + [h / 2] * m) * marginalise
    lift = np.block([[E, 0 * kick], [jacobian(x, t), kick], [0 * kick.T, np.eye(2 * m)]])
    mean = np.concatenate([x, problem.drift(x, t) + kick @ noise, noise])

    A1, Q1 = prior(solver.theta, solver.eta, h)
    A = block_diag(np.kron(A1, E), np.eye(2 * m))
    A[:d, 2 * d :] = shift
    mean = A @ mean
    inherited = A @ lift @ block_diag(P, noise_cov) @ lift.T @ A.T
    fresh = block_diag(np.kron(Q1, E), np.zeros((2 * m, 2 * m)))

    H = np.hstack([-jacobian(mean[:d], t + h), E, -pull])
    R = solver.measurement_noise * h**2 * E
    z = mean[d : 2 * d] - problem.drift(mean[:d], t + h) - pull @ noise
    explained = fresh + inherited * paper
    S = H @ explained @ H.T + R
    K = explained @ H.T @ np.linalg.inv(S)
    keep = np.eye(len(mean)) - K @ H
    cov = keep @ (fresh + inherited) @ keep.T + K @ R @ K.T
    return (mean - K @ z)[:d], cov[:d, :d], z @ np.linalg.solve(S, z)
