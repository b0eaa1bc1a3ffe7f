"""All three filters share this one Kalman update (arXiv:2401.03338, section 3).

A step predicts the next state with the prior, measures how far the prediction is from obeying the
parabola ODE dx/dt = μ(x, t) + σ(t) dβ/dt at the end of the step, and corrects it. The symbols:

    Y          x and its derivatives at the step's start, up to the prior's order
    x⁻, z      the prediction and its residual
    J0, J1     the drift's Jacobians at x and at x⁻; zero for EKF0
    ξ, P       randomness from outside the step, and its covariance
    Gx, Gz     how ξ moves x⁻ and z
    S, C, K    the variance of z, its covariance with the state, and the gain C S⁻¹
    F, N       how ξ moves the result, and the covariance that the step itself adds
    E          the identity

The variant "paper" lets z explain the Brownian forcing and ξ as well as the drift. "drift_only",
this project's extension, lets z inform the drift alone, so the other two pass through unchanged.
The prior's order changes only the prediction, so no matrix here grows with it.
"""

import abc
import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Growth, Scheme, Step
from pnsde_core.engine.state import Start, Variable
from pnsde_core.models.sde import Functions
from pnsde_core.solvers.filters.derivatives import higher_derivatives, higher_jacobians
from pnsde_core.solvers.filters.parabola import forcing
from pnsde_core.solvers.filters.prior import Prior


class Prediction(NamedTuple):
    """A prediction is the prior's guess at the step's end, with its residual."""

    x: Vector
    z: Vector
    J1: Matrix


class Outside(NamedTuple):
    """This is the randomness ξ from outside the step, such as the error of its start."""

    Gx: Matrix
    Gz: Matrix
    P: Matrix


class Posterior(NamedTuple):
    """A posterior is the law of the step's end, given that the residual is zero."""

    mean: Vector
    cov: Matrix
    K: Matrix
    F: Matrix
    N: Matrix
    S: Matrix
    misfit: Array  # zᵀ S⁻¹ z


class Working(NamedTuple):
    """The working holds all that went into one step, so that a page can show it."""

    prediction: Prediction
    outside: Outside
    posterior: Posterior


@dataclasses.dataclass(frozen=True)
class Filter(Scheme):
    """A filter predicts and updates. Subclasses say what ξ is, and what the next step is given."""

    linearisation: str
    variant: str
    order: int

    @property
    def shares_cov(self) -> bool:
        """This says whether all paths have one covariance, as they do when it needs no Jacobian."""
        return self.linearisation == "ekf0"

    def variables(self, model: Functions) -> dict[str, Variable]:
        d = model.dimension
        cov = Variable((d, d), is_shared=self.shares_cov, must_be_finite=True)
        return {"x": Variable((d,), Start.X0), "cov": cov}

    def cost(self, model: Functions) -> float:
        # This is an empirical fit to measured times.
        return (2 if self.linearisation == "ekf1" else 1) * 1.4 ** (self.order - 1)

    def growth(self, prior: Prior, h: float) -> Growth | None:
        x_pred, residual = on_test_equation(prior, h)
        if self.linearisation == "ekf0":
            return x_pred - prior.l00 * prior.l10 / (prior.l10**2 + prior.rest) * residual
        if prior.is_like_the_papers:
            return None

        def growth(rate_h: np.ndarray) -> np.ndarray:
            D = prior.l10 - prior.l00 * rate_h / h
            K = prior.l00 * np.conj(D) / (np.abs(D) ** 2 + prior.rest)
            return x_pred(rate_h) - K * residual(rate_h)

        return growth

    def jacobian(self, dynamics: Dynamics, x: Vector, t: Array) -> Matrix:
        if self.linearisation == "ekf0":
            return 0.0 * linalg.identity(x)
        return dynamics.jacobian(x, t)

    def start(self, dynamics: Dynamics, x: Vector, step: Step) -> list[Vector]:
        """Return Y, from which the prior extrapolates."""
        slope = dynamics.drift(x, step.t)
        if self.variant == "paper":
            sigma0 = dynamics.diffusion(x, step.t)
            slope = slope + sigma0 @ (step.B - SQRT6 * step.I) * (1 / step.h)
        return [x, slope, *higher_derivatives(dynamics, x, step, self.order)]

    def start_jacobians(self, dynamics: Dynamics, x: Vector, step: Step) -> list[Matrix]:
        """Return how each entry of Y changes with x, as the linearisation sees it."""
        E, J0 = linalg.identity(x), self.jacobian(dynamics, x, step.t)
        if self.linearisation == "ekf0":
            return [E, *[J0] * self.order]
        return [E, J0, *higher_jacobians(dynamics, x, step, self.order)]

    def predict(self, dynamics: Dynamics, prior: Prior, x: Vector, step: Step) -> Prediction:
        """Extrapolate from x with the prior, and measure the residual at the step's end."""
        B, I = step.B, step.I
        sigma0, sigma1 = dynamics.diffusion(x, step.t), dynamics.diffusion(x, step.t_next)
        x_pred, slope = prior.extrapolate(self.start(dynamics, x, step))
        if self.variant == "paper":
            target = dynamics.drift(x_pred, step.t_next) + sigma1 @ (B + SQRT6 * I) * (1 / step.h)
        else:
            x_pred = x_pred + forcing(sigma0, sigma1, B, I)
            target = dynamics.drift(x_pred, step.t_next)
        J1 = self.jacobian(dynamics, x_pred, step.t_next)
        return Prediction(x_pred, slope - target, J1)

    def update(self, prior: Prior, prediction: Prediction, outside: Outside) -> Working:
        """Condition the prediction on a residual of zero."""
        x_pred, z, J1 = prediction
        Gx, Gz, P = outside
        E = linalg.identity(z)
        # The prior's noise ε moves x⁻ by l00 ε and z by D ε.
        D = prior.l10 * E - prior.l00 * J1
        S = D @ D.T + prior.rest * E
        C = prior.l00 * D.T
        if self.variant == "paper":
            PGz = P @ Gz.T
            S, C = S + Gz @ PGz, C + Gx @ PGz
        K = linalg.solve(S, C.T).T
        F = Gx - K @ Gz
        # Joseph's form: a sum of squares, so rounding cannot make a variance negative.
        M = prior.l00 * E - K @ D
        N = linalg.symmetric(M @ M.T + prior.rest * (K @ K.T))
        cov = linalg.symmetric(F @ P @ F.T + N)
        misfit = z @ linalg.solve(S, z[:, None])[:, 0]
        posterior = Posterior(x_pred - K @ z, cov, K, F, N, S, misfit)
        return Working(prediction, outside, posterior)

    @abc.abstractmethod
    def work(self, dynamics: Dynamics, prior: Prior, x: Vector, P: Matrix, step: Step) -> Working:
        """Predict and update from x, whose covariance P only the mixture filter reads."""


def on_test_equation(prior: Prior, h: float) -> tuple[Polynomial, Polynomial]:
    """Return x⁻ and z of a step from x = 1 on dx = λx dt, as polynomials in λh."""
    rate = Polynomial([0, 1 / h])
    x_pred, slope = prior.extrapolate([rate**k for k in range(len(prior.a))])
    return x_pred, slope - rate * x_pred


class DrawingFilter(Filter):
    """A drawing filter carries a draw as its x, and keeps each step's mean and covariance."""

    def variables(self, model: Functions) -> dict[str, Variable]:
        return super().variables(model) | {"mean": Variable((model.dimension,), Start.X0)}

    @property
    def draws(self) -> bool:
        return True
