"""This module holds the Gaussian mixture SDE filter."""

import dataclasses
import math

import numpy as np

from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.scheme import Growth, Proposal, Step
from pnsde_core.engine.state import Kept, Start, State, Variable
from pnsde_core.models.sde import Functions
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.filters.update import Filter, Outside, Working, on_test_equation

# Where a run's gains are sampled. It is empirical: more places follow them better, and take longer.
_SHARES_OF_RUN = (np.arange(16) + 0.5) / 16


@dataclasses.dataclass(frozen=True)
class MixtureFilter(Filter):
    """The mixture filter starts each step from the last one's mean and covariance.

    It is Algorithm 3 of arXiv:2401.03338, and has strong order 1, which is proved for EKF0. A step
    costs two evaluations of the drift, and two of its Jacobian for EKF1. Pick it for a band round
    each path: it is the filter that can be calibrated.

    With `local`, the covariance is P ← Φ P Φᵀ + (K z)(K z)ᵀ/3 in place of the prior's. A step's
    leading error is h (∂μ) σ H, its correction −K z is (h/2)(∂μ) σ B, and Var H = Var B / 12.
    With `sampled`, one draw follows the same linear recursion as the covariance.
    """

    local: bool = False
    sampled: bool = False

    def variables(self, model: Functions) -> dict[str, Variable]:
        variables = super().variables(model) | {"misfit": Variable((), kept=Kept.AT_THE_END)}
        if self.sampled:
            variables["sample"] = Variable((model.dimension,), Start.X0)
        return variables

    @property
    def draws(self) -> bool:
        return self.sampled

    @property
    def shares_cov(self) -> bool:
        return super().shares_cov and not self.local

    def growth_in_run(self, prior: Prior, h: float, steps: int) -> Growth | None:
        """Where the prior pulls on x, EKF0's gain moves as the covariance builds up."""
        if not (prior.b[0] and self.shares_cov and self.variant == "paper"):
            return self.growth(prior, h)
        x_pred, residual = on_test_equation(prior, h)
        gains = [_gain_after(prior, k) for k in (steps * _SHARES_OF_RUN).astype(int)]

        def up_to_its_peak(z: np.ndarray) -> np.ndarray:
            each = [np.abs(x_pred(z) - K * residual(z)) ** (1 / len(gains)) for K in gains]
            return np.cumprod(each, axis=0).max(axis=0)

        return up_to_its_peak

    def work(self, dynamics: Dynamics, prior: Prior, x: Vector, P: Matrix, step: Step) -> Working:
        prediction = self.predict(dynamics, prior, x, step)
        U, W = _sensitivities(prior, self.start_jacobians(dynamics, x, step), prediction.J1)
        return self.update(prior, prediction, Outside(U, W, P))

    def advance(self, dynamics: Dynamics, prior: Prior, state: State, step: Step) -> Proposal:
        x, P = state["x"], state["cov"]
        prediction, _, posterior = self.work(dynamics, prior, x, P, step)
        Phi, cov = posterior.F, posterior.cov
        error = posterior.K @ prediction.z * (1 / math.sqrt(3))
        if self.local:
            # Errors grow by the true Jacobians, whatever the linearisation.
            J0, J1 = dynamics.jacobian(x, step.t), dynamics.jacobian(prediction.x, step.t_next)
            U, W = _sensitivities(prior, [linalg.identity(x), J0], J1)
            Phi = U - posterior.K @ W
            cov = linalg.symmetric(Phi @ P @ Phi.T + linalg.outer(error, error))
        after = {"x": posterior.mean, "cov": cov, "misfit": state["misfit"] + posterior.misfit}
        if self.sampled:
            white = step.white
            fresh = error * white[0] if self.local else linalg.correlate(posterior.N, white)
            after["sample"] = posterior.mean + Phi @ (state["sample"] - x) + fresh
        return Proposal(after)


def _gain_after(prior: Prior, steps: int) -> float:
    """Return EKF0's gain after this many steps."""
    a, b, q00, q01 = prior.a[0], prior.b[0], prior.l00**2, prior.l00 * prior.l10
    q11 = prior.l10**2 + prior.rest
    # A step maps P to a ratio of two linear functions of it, so many steps are a matrix power.
    M = np.array([[a * a * q11 + b * b * q00 - 2 * a * b * q01, q00 * prior.rest], [b * b, q11]])
    above, below = np.linalg.matrix_power(M / np.abs(np.linalg.eigvals(M)).max(), steps)[:, 1]
    return (q01 * below + a * b * above) / (q11 * below + b * b * above)


def _sensitivities(prior: Prior, jacobians: list[Matrix], J1: Matrix) -> tuple[Matrix, Matrix]:
    """Return the matrices by which an error in the step's start moves x⁻ and z."""
    U, V = prior.extrapolate(jacobians)
    return U, V - J1 @ U
