"""This module warns where the coordinates' units cost EKF1 its accuracy.

The prior has one η for all coordinates, so the mean depends on their units.
"""

import numpy as np
import scipy

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters.prior import Prior
from pnsde_core.solvers.solver import Solver, args_of, method_of
from pnsde_core.solvers.table import Spread

UNEVEN_UNITS = Code("uneven-units")

# These are empirical, and trade a needless warning against an error that the band hides.
_NOTICEABLE_ERROR = 0.05  # The steps' errors must add up to this,
_COST_OF_UNITS = 4  # and be this many times those in balanced units.


def depends_on_units(model: SDE, solver: Solver) -> bool:
    """Say whether rescaling a coordinate can change this solver's mean by much."""
    gain_is_the_priors = solver.variant == "drift_only" or method_of(solver).spread is Spread.RUNS
    return solver.linearisation == "ekf1" and gain_is_the_priors and model.dimension > 1


def caution(model: SDE, solver: Solver, steps: int, x: np.ndarray, t: np.ndarray) -> Caution | None:
    """Return a caution if EKF1 would do much better at these points in other units.

    This compares its step on the model's linearisation with the same step in units that balance
    the Jacobian.
    """
    J = probe(model, x, t).jacobian
    J, h = J[np.isfinite(J).all(axis=(1, 2))], (model.t1 - model.t0) / steps
    prior = args_of(solver, h)
    if not len(J):
        return None
    coupling = np.abs(J).mean(axis=0) * (1 - np.eye(model.dimension))
    _, (units, _) = scipy.linalg.matrix_balance(coupling, permute=False, separate=True)
    rescale = units / units[:, None]
    with np.errstate(all="ignore"):
        exact = scipy.linalg.expm(h * J * rescale)
        given, balanced = (
            steps * np.linalg.norm(step - exact, axis=(1, 2)).mean()
            for step in (_ekf1_step(prior, J) * rescale, _ekf1_step(prior, J * rescale))
        )
    if not given > max(_NOTICEABLE_ERROR, _COST_OF_UNITS * balanced):
        return None
    small, large = model.names[units.argmin()], model.names[units.argmax()]
    ratio = float(f"{units.max() / units.min():.1g}")
    return UNEVEN_UNITS.caution(
        "EKF1's prior has one η for all coordinates, so its answer depends on their units, and "
        f"here that costs accuracy: {large} moves on a scale about {ratio:,.0f} "
        f"times that of {small}. Its band does not show this. Measure {large} in larger units, or "
        "use EKF0."
    )


def _ekf1_step(prior: Prior, J: np.ndarray) -> np.ndarray:
    """Return the matrix that one step applies to x on dx = Jx dt, in the symbols of the update."""
    E = np.eye(J.shape[-1])
    D = prior.l10 * E - prior.l00 * J
    U, V = prior.extrapolate([np.linalg.matrix_power(J, k) for k in range(len(prior.a))])
    K = prior.l00 * D.mT @ np.linalg.pinv(D @ D.mT + prior.rest * E, hermitian=True)
    return U - K @ (V - J @ U)
