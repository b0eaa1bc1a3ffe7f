"""This module holds the Gaussian SDE filter."""

import dataclasses

from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector
from pnsde_core.engine.scheme import Proposal, Step
from pnsde_core.engine.state import State
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.filters.update import DrawingFilter, Outside, Working


@dataclasses.dataclass(frozen=True)
class GaussianFilter(DrawingFilter):
    """The Gaussian filter starts each step afresh, from a draw of the last one's posterior.

    It is Algorithm 2 of arXiv:2401.03338, and has strong order 1, which is proved for EKF0. A step
    costs two evaluations of the drift, and one of its Jacobian for EKF1. The covariance is that of
    one step: the accumulated uncertainty is the spread of many runs on one Brownian path. Pick it
    to sample from the solver's uncertainty without assuming that it stays Gaussian.
    """

    def work(self, dynamics: Dynamics, prior: Prior, x: Vector, P: Matrix, step: Step) -> Working:
        nothing = 0.0 * linalg.identity(x)[:, :1]
        outside = Outside(nothing, nothing, nothing[:1])
        return self.update(prior, self.predict(dynamics, prior, x, step), outside)

    def advance(self, dynamics: Dynamics, prior: Prior, state: State, step: Step) -> Proposal:
        posterior = self.work(dynamics, prior, state["x"], None, step).posterior
        draw = posterior.mean + linalg.correlate(posterior.N, step.white)
        return Proposal({"x": draw, "mean": posterior.mean, "cov": posterior.cov})
