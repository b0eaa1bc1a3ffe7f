"""A plain dense Kalman filter in NumPy, which shares no code and no algebra with the solvers.

Its state is (Y, B, I): the solution with its derivatives, and the parabola's coefficients. The
prior comes from a matrix exponential, and each step is one textbook predict and update.
"""

import numpy as np
from scipy.linalg import block_diag, expm

SQRT6 = np.sqrt(6)


def feedback(family, order, theta):
    """The prior's matrix F, as the companion matrix of the roots that define the family."""
    roots = {
        "ioup": [-theta],
        "matern": [-theta] * (order + 1),
        "periodic": [1j * theta, -1j * theta],
    }
    padded = roots[family] + [0] * (order + 1 - len(roots[family]))
    return np.vstack([np.eye(order + 1)[1:], -np.poly(padded).real[:0:-1]])


def prior(theta, eta, h, family="ioup", order=1):
    """Van Loan's method for the transition and the process noise, with h as the unit of time."""
    F, n = feedback(family, order, theta * h), order + 1
    blocks = expm(np.block([[F, np.diag(np.eye(n)[-1])], [np.zeros((n, n)), -F.T]]))
    A, units = blocks[:n, :n], h ** -np.arange(n)
    Q = eta**2 * h ** (2 * order + 1) * blocks[:n, n:] @ A.T
    return units[:, None] * A / units, units[:, None] * Q * units


def step(problem, solver, x, P, t, h, B, I, *, marginalise=False):
    """One step from N(x, P). Returns the mean, the covariance and zᵀS⁻¹z."""
    (d, m), q = problem.diffusion(t).shape, solver.order
    E, s0, s1 = np.eye(d), problem.diffusion(t), problem.diffusion(t + h)
    is_ekf1, paper = solver.linearisation == "ekf1", solver.variant == "paper"
    # What (B, I) add to the starting slope, to the end slope, and straight to X.
    kick = np.hstack([s0, -SQRT6 * s0]) / h * paper
    pull = np.hstack([s1, SQRT6 * s1]) / h * paper
    shift = np.hstack([(s0 + s1) / 2, (s1 - s0) / SQRT6]) * (not paper)

    def start(x):
        return problem.derivatives(x, t, h, B * paper, I * paper, q).ravel()

    noise = np.concatenate([B, I])
    noise_cov = np.diag([h] * m + [h / 2] * m) * marginalise
    mean = np.concatenate([start(x), noise])
    # A complex step gives the derivatives by x to rounding.
    by_x = np.array([start(x + 1e-30j * unit).imag * 1e30 for unit in E]).T
    lift = block_diag(by_x if is_ekf1 else np.eye(*by_x.shape), np.eye(2 * m))
    lift[d : 2 * d, d:] = kick

    A1, Q1 = prior(solver.theta, solver.eta, h, solver.prior, q)
    A = block_diag(np.kron(A1, E), np.eye(2 * m))
    A[:d, -2 * m :] = shift
    mean = A @ mean
    inherited = A @ lift @ block_diag(P, noise_cov) @ lift.T @ A.T
    fresh = block_diag(np.kron(Q1, E), np.zeros((2 * m, 2 * m)))

    J = problem.jacobian(mean[:d], t + h) * is_ekf1
    H = np.hstack([-J, E, np.zeros((d, (q - 1) * d)), -pull])
    R = solver.measurement_noise * h**2 * E
    z = mean[d : 2 * d] - problem.drift(mean[:d], t + h) - pull @ noise
    explained = fresh + inherited * paper
    S = H @ explained @ H.T + R
    K = explained @ H.T @ np.linalg.inv(S)
    keep = np.eye(len(mean)) - K @ H
    cov = keep @ (fresh + inherited) @ keep.T + K @ R @ K.T
    return (mean - K @ z)[:d], cov[:d, :d], z @ np.linalg.solve(S, z)
