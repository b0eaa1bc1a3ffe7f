"""This module warns where a prior does not suit the noise, the measurement noise or the origin."""

import numpy as np

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Solver, args_of, method_of

BAND_OMITS_PARABOLA = Code("band-omits-parabola-error")
RESIDUAL_SWAMPED = Code("measurement-noise-swamps-prior")
OFF_CENTRE = Code("prior-off-centre")

# At this order the filter's error on the ODE shrinks as fast as what the parabola leaves out.
MATCHING_ORDER = 3
# These are empirical, and trade a needless warning against a path that the prior has dragged away.
# Both are multiples of what one step moves a coordinate by.
_NOTABLE_PULL, _FAR_FROM_ZERO = 0.1, 30
_TIMES = 64  # At which to look for noise. It is empirical: more would find a shorter burst.


def overconfidence(model: SDE, solver: Solver) -> Caution | None:
    """Return a caution if the model has noise, and the band shrinks faster than the error can."""
    if solver.order <= MATCHING_ORDER:
        return None
    t = np.linspace(model.t0, model.t1, _TIMES)
    if not probe(model, np.tile(model.x0, (_TIMES, 1)), t).diffusion.any():
        return None
    return BAND_OMITS_PARABOLA.caution(
        f"At order {solver.order} the band leaves out the parabola's own error, and can be far too "
        "narrow. The filter models its error on the parabola's ODE alone, and with noise the rest "
        f"soon outweighs that. Use order {MATCHING_ORDER}, or the conditional solver."
    )


def swamped_residual(solver: Solver, h: float) -> Caution | None:
    """Return a caution if, above order 1, the measurement noise exceeds the slope's variance."""
    if solver.order == 1 or not solver.measurement_noise:
        return None
    prior, R = args_of(solver, h), solver.measurement_noise * h**2
    if prior.l10**2 + prior.rest > 2 * R:
        return None
    return RESIDUAL_SWAMPED.caution(
        f"At order {solver.order} the prior's variance is so small that the measurement noise "
        "swamps it. The filter ignores its residual, and the fitted band can be far too narrow.",
        in_python="Set measurement_noise to 0, or raise eta.",
    )


def off_centre(
    model: SDE, solver: Solver, x: np.ndarray, t: np.ndarray, h: float
) -> Caution | None:
    """Return a caution if the prior pulls to 0 a coordinate that the model keeps far from there.

    `x` holds states at the times t, from which steps of length h start.
    """
    pull = 1 - args_of(solver, h).a[0] if method_of(solver).is_filter else 0
    is_finite = np.isfinite(x).all(axis=1)
    if not (pull and is_finite.any()):
        return None
    x, here = x[is_finite], probe(model, x[is_finite], t[is_finite])
    with np.errstate(all="ignore"):
        moves = h * np.abs(here.drift) + np.sqrt(h * (here.diffusion**2).sum(axis=2))
        # The prior is right to pull as far as the model's own acceleration does.
        bends = h**2 * np.abs(np.einsum("pij,pj->pi", here.jacobian, here.drift))
        is_off = (np.abs(pull * x) > _NOTABLE_PULL * moves + bends).all(axis=0)
        is_off &= (np.abs(x) > _FAR_FROM_ZERO * moves).any(axis=0)
    if not is_off.any():
        return None
    i = int(is_off.argmax())
    return OFF_CENTRE.caution(
        f"This prior pulls {model.names[i]} towards 0, but the model keeps it near "
        f"{x[0, i]:.3g}, so the result is biased. Measure {model.names[i]} from its usual "
        "value, lower θ, or use the IOUP prior."
    )
