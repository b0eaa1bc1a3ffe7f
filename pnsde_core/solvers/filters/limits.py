"""This module warns where a prior is smoother than the parabola's own error allows."""

import numpy as np

from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import Solver

BAND_OMITS_PARABOLA = Code("band-omits-parabola-error")

# At this order the filter's error on the ODE shrinks as fast as what the parabola leaves out.
MATCHING_ORDER = 3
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
