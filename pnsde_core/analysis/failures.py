"""The settings in which a filter is known to give a wrong answer."""

import numpy as np

from pnsde_core.engine.diagnostics.probe import probe, probe_start
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters import units
from pnsde_core.solvers.solver import Solver, equal_step_run, flaw_of
from pnsde_core.solvers.table import Flaw

_STEPS = 2048


def known_failure(model: SDE, solver: Solver) -> str | None:
    """Why this solver fails on this model, in a sentence; None if it is not known to."""
    flaw = flaw_of(solver)
    if flaw is Flaw.SHRINKS_NOISE:
        bias = (
            "The paper's marginalised EKF1 is biased at every step size where noise reaches a "
            "coordinate only through the drift: conditioning on the residual then shrinks the "
            "Brownian increment's own variance."
        )
        full_noise = np.linalg.matrix_rank(probe_start(model).diffusion[0]) == model.dimension
        return bias + " This model starts with noise on every coordinate, so it may escape." * bool(
            full_noise
        )
    if flaw is Flaw.MISREADS_CURVATURE and jacobian_varies_with_noise(model):
        return (
            "The paper's mixture EKF1 does not converge, or only very slowly, on models like this "
            "one: the drift's Jacobian changes along a noisy direction, so the update mistakes "
            "the noise for evidence about earlier errors."
        )
    return None


def jacobian_varies_with_noise(model: SDE) -> bool:
    """Whether the Jacobian changes when points along a few paths are pushed by each noise.

    A finite push is used, as the second derivative can vanish at a point: the double well's does.
    """
    x, t = _typical_points(model)
    here = probe(model, x, t)
    for push in np.moveaxis(here.diffusion, 2, 0) * 0.1 * np.sqrt(model.t1 - model.t0):
        there = probe(model, x + push, t).jacobian
        with np.errstate(invalid="ignore"):
            if (np.abs(there - here.jacobian) > 1e-9 * np.abs(here.jacobian) + 1e-300).any():
                return True
    return False


def dependence_on_units(model: SDE, solver: Solver, steps: int) -> str | None:
    if not units.depends_on_units(model, solver):
        return None
    return units.caution(model, solver, steps, *_typical_points(model))


def _typical_points(model: SDE) -> tuple[np.ndarray, np.ndarray]:
    march = equal_step_run(model, "shark", _STEPS, keep=np.arange(0, _STEPS, _STEPS // 16))
    return march.run(4).states["x"].reshape(-1, model.dimension), np.tile(march.t[march.keep], 4)
