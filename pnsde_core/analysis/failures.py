"""This module recognises the settings in which a filter is known to give a wrong answer."""

import numpy as np

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe, probe_start
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.filters import units
from pnsde_core.solvers.solver import Solver, equal_step_run, flaw_of, relative_of
from pnsde_core.solvers.table import Flaw

BIASED_NOISE = Code("filter-shrinks-noise")
MAYBE_BIASED_NOISE = Code("filter-may-shrink-noise")
MISREAD_CURVATURE = Code("filter-misreads-curvature")
MAY_MISREAD_CURVATURE = Code("filter-may-misread-curvature")

# The model is probed at this many times, along this many paths of this many steps. These are
# empirical: more would find a curvature that is confined to a smaller region, and take longer.
_TIMES, _PATHS, _STEPS = 16, 4, 2048
# A point is pushed by this share of the noise over the whole span. It is empirical: less is lost
# in rounding, and more leaves the region that the paths visit.
_PUSH = 0.1
# From this rate times the step, a step is long. It is empirical: less would warn of sound runs.
_LONG_STEP = 1.5
_ROUNDING = 1e-9  # A smaller relative change in the Jacobian is none.


def known_failure(model: SDE, solver: Solver) -> Caution | None:
    """Say why this solver fails on this model, or return None if it is not known to."""
    flaw = flaw_of(solver)
    if flaw is Flaw.SHRINKS_NOISE:
        bias = (
            "The paper's marginalised EKF1 is biased at every step size where noise reaches a "
            "coordinate only through the drift: conditioning on the residual then shrinks the "
            "Brownian increment's own variance."
        )
        if np.linalg.matrix_rank(probe_start(model).diffusion[0]) < model.dimension:
            return BIASED_NOISE.caution(bias)
        return MAYBE_BIASED_NOISE.caution(
            f"{bias} This model starts with noise on every coordinate, so it may escape."
        )
    if flaw is Flaw.MISREADS_CURVATURE and jacobian_varies_with_noise(model):
        return MISREAD_CURVATURE.caution(
            "The paper's mixture EKF1 does not converge, or only very slowly, on models like this "
            "one: the drift's Jacobian changes along a noisy direction, so the update mistakes "
            "the noise for evidence about earlier errors."
        )
    return None


def remaining_flaw(model: SDE, solver: Solver, steps: int) -> Caution | None:
    """Warn where mixture EKF1 above order 1 may still misread the drift's curvature.

    It converges there, but at order 2 slowly, and at any order only once the steps are short.
    """
    if solver.order == 1 or flaw_of(relative_of(solver, order=1)) is not Flaw.MISREADS_CURVATURE:
        return None
    rate_h = probe(model, *_typical_points(model)).fastest_rate * (model.t1 - model.t0) / steps
    is_long = rate_h > _LONG_STEP
    if not ((is_long or solver.order == 2) and jacobian_varies_with_noise(model)):
        return None
    where = "With steps this long" if is_long else "At order 2"
    return MAY_MISREAD_CURVATURE.caution(
        f"{where}, mixture EKF1 can send some paths far off on a model like this one. The drift's "
        "Jacobian changes along a noisy direction, so the update can mistake the noise for "
        "evidence about earlier errors. The Gaussian filter carries no such errors."
    )


def jacobian_varies_with_noise(model: SDE) -> bool:
    """Say whether the Jacobian changes when points along a few paths are pushed by each noise.

    A finite push is used, as the second derivative can vanish at a point: the double well's does.
    """
    x, t = _typical_points(model)
    here = probe(model, x, t)
    for push in np.moveaxis(here.diffusion, 2, 0) * _PUSH * np.sqrt(model.t1 - model.t0):
        there = probe(model, x + push, t).jacobian
        with np.errstate(invalid="ignore"):
            if (np.abs(there - here.jacobian) > _ROUNDING * np.abs(here.jacobian) + 1e-300).any():
                return True
    return False


def dependence_on_units(model: SDE, solver: Solver, steps: int) -> str | None:
    """Warn if the coordinates' units cost EKF1 its accuracy on this many steps."""
    if not units.depends_on_units(model, solver):
        return None
    return units.caution(model, solver, steps, *_typical_points(model))


def _typical_points(model: SDE) -> tuple[np.ndarray, np.ndarray]:
    """Return states and their times, spread along a few paths."""
    run = equal_step_run(model, "shark", _STEPS, keep=np.arange(0, _STEPS, _STEPS // _TIMES))
    x = run.run(_PATHS).states["x"]
    return x.reshape(-1, model.dimension), np.tile(run.t[run.keep], _PATHS)
