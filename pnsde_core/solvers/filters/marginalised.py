"""This module holds the marginalised Gaussian SDE filter."""

import dataclasses
import math

import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, hstack
from pnsde_core.engine.scheme import Growth, HasTransition, Proposal, Step
from pnsde_core.engine.state import State
from pnsde_core.solvers.conditional.moments import carry_through
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.filters.update import DrawingFilter, Outside, Posterior, Working


@dataclasses.dataclass(frozen=True)
class MarginalisedFilter(DrawingFilter, HasTransition):
    """The marginalised filter takes the parabola as unknown too, and integrates it out.

    It is Algorithm 4 of arXiv:2401.03338. The outside randomness is ξ = (B/√h, I/√(h/2)), and the
    result is a Gaussian transition density in closed form. No order is proved; EKF0 shows weak
    order 1. A step costs two evaluations of the drift, and one of its Jacobian for EKF1. Pick it
    for the law of X, or for a likelihood.

    Draws take ξ from the Brownian path in hand. Their law is unchanged by that, and they can then
    be paired with a reference on the same path.
    """

    def work(self, dynamics: Dynamics, prior: Prior, x: Vector, P: Matrix, step: Step) -> Working:
        sigma0, sigma1 = dynamics.diffusion(x, step.t), dynamics.diffusion(x, step.t_next)
        flat = 0.0 * linalg.identity(sigma0.T)[0]
        prediction = self.predict(dynamics, prior, x, step._replace(B=flat, I=flat))
        root_h = jnp.sqrt(step.h)
        if self.variant == "paper":
            G_start = hstack(sigma0, -math.sqrt(3) * sigma0) * (1 / root_h)
            G_end = hstack(sigma1, math.sqrt(3) * sigma1) * (1 / root_h)
            Gx = prior.a[1] * G_start
            Gz = prior.b[1] * G_start - G_end - prediction.J1 @ Gx
        else:
            Gx = hstack(0.5 * (sigma0 + sigma1), 12**-0.5 * (sigma1 - sigma0)) * root_h
            Gz = -prediction.J1 @ Gx
        return self.update(prior, prediction, Outside(Gx, Gz, linalg.identity(Gx.T)))

    def transition(
        self, dynamics: Dynamics, prior: Prior, x: Array, t: Array, h: Array
    ) -> tuple[Array, ...]:
        posterior = self._over_all_paths(dynamics, prior, dynamics.structure.lift(x), t, h)
        return tuple(map(linalg.dense, (posterior.mean, posterior.cov, posterior.S)))

    def carry(
        self, dynamics: Dynamics, prior: Prior, m: Vector, P: Matrix, t: Array, h: Array
    ) -> tuple[Vector, Matrix]:
        def law(x: Vector) -> tuple[Vector, Matrix]:
            posterior = self._over_all_paths(dynamics, prior, x, t, h)
            return posterior.mean, posterior.cov

        return carry_through(law, m, P)

    def transition_growth(self, prior: Prior, h: float) -> Growth | None:
        return self.growth(prior, h)

    def advance(self, dynamics: Dynamics, prior: Prior, state: State, step: Step) -> Proposal:
        posterior = self.work(dynamics, prior, state["x"], None, step).posterior
        xi = hstack(step.B, math.sqrt(2) * step.I) * (1 / jnp.sqrt(step.h))
        draw = posterior.mean + posterior.F @ xi + linalg.correlate(posterior.N, step.white)
        return Proposal({"x": draw, "mean": posterior.mean, "cov": posterior.cov})

    def _over_all_paths(
        self, dynamics: Dynamics, prior: Prior, x: Vector, t: Array, h: Array
    ) -> Posterior:
        return self.work(dynamics, prior, x, None, Step(t, t + h, h, None, None, None)).posterior
