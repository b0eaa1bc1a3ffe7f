"""Data whose truth is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.engine.diagnostics.probe import probe, probe_start
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import equal_step_run, reference_for

ROWS = 500

_FINEST = 256  # Steps for each row.


class Simulated(NamedTuple):
    data: pd.DataFrame
    gap: float
    substeps: int
    first: int  # The first row, counted from the model's start.


def usual_gap(model: SDE) -> float:
    return (model.t1 - model.t0) / 50


def simulated(model: SDE, gap: float | None, seed: int) -> Simulated:
    """One path seen every `gap`, until it dies out or leaves the model's domain."""
    gap = gap or usual_gap(model)
    each = int(np.clip(32 * gap * probe_start(model).fastest_rate, 32, _FINEST))
    model = model.with_span(model.t0, model.t0 + ROWS * gap)
    keep = each * np.arange(ROWS + 1)
    march = equal_step_run(model, reference_for(model), each * ROWS, keep=keep)
    t, x = march.t[keep], march.run(1, seed=seed).states["x"][0]
    found = probe(model, x, t)
    is_inside = np.isfinite(x + found.drift + found.diffusion.sum(axis=-1)).all(axis=1)
    is_noisy = found.diffusion.any(axis=2)
    has_died_out = (is_noisy.any(axis=0) & ~is_noisy & (x == x[-1])).any(axis=1)
    has_died_out[0] = False  # A path may start on the edge that it ends on.
    rows = int(np.append(is_inside & ~has_died_out, False).argmin())
    if rows < 3:
        raise ValueError(
            "The simulated path blows up, dies out or leaves the model's domain at once. Shorten "
            "the time between rows."
        )
    # Where the drift is flat at the start, it passes on no noise, and the next row has no density.
    is_quiet = (found.diffusion[0] == 0).all(axis=1)
    first = int(((found.jacobian[0] == 0) & (found.jacobian[1] != 0))[is_quiet].any())
    data = pd.DataFrame(x, pd.Index(t, name="t"), model.names).iloc[first : min(rows, first + ROWS)]
    return Simulated(data, gap, each, first)
