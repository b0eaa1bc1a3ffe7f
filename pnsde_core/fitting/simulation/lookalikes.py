"""Paths of a fitted model to set beside its data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.simulation.paths import with_formulas
from pnsde_core.solvers.solver import march_of, reference_for

_PATHS, _POINTS = 4, 1024
_FINEST = 256  # Steps for each point that is kept.


class Lookalikes(NamedTuple):
    t: Float[np.ndarray, " points"]
    x: Float[np.ndarray, "paths points outputs"]
    cautions: list[str]


def lookalikes(estimate: Estimate, k: int = 0) -> Lookalikes:
    """Over the span of series k, with no observation noise."""
    model, t = estimate.as_seen(k), estimate.seen.t[estimate.seen.series[k].rows]
    each = int(np.clip(8 * len(t) * estimate.substeps // _POINTS, 8, _FINEST))
    keep = each * np.arange(_POINTS + 1)
    march = march_of(model, reference_for(model), each * _POINTS, keep=keep)
    record = march.run(_PATHS)
    x = with_formulas(model, estimate.seen.formulas, record.states["x"], march.t[keep])
    return Lookalikes(march.t[keep], x, record.losses.cautions("the simulation"))
