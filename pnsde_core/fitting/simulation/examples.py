"""This module simulates example data from a model, so that a fit's true answer is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pnsde_core.engine.diagnostics.probe import probe, probe_start
from pnsde_core.fitting.fit import require_no_events
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import equal_step_run, reference_for

# These two are empirical. They trade the time of an example's fit against what it can determine.
ROWS = 500
_ROWS_PER_SPAN = 50
# These steps between rows are empirical, and trade the simulation's time against its error.
_MIN_SUBSTEPS, _MAX_SUBSTEPS = 32, 256
_STEPS_PER_TIME_SCALE = 32


class Simulated(NamedTuple):
    """This is a simulated table, with the settings that would simulate it again."""

    data: pd.DataFrame
    gap: float
    substeps: int
    first: int  # The first row, counted from the model's start.


def usual_gap(model: SDE) -> float:
    """Return the default time between simulated rows."""
    return (model.t1 - model.t0) / _ROWS_PER_SPAN


def simulated(model: SDE, gap: float | None, seed: int) -> Simulated:
    """Simulate one path and record it every `gap`, until it dies out or leaves the domain."""
    require_no_events(model)
    gap = gap or usual_gap(model)
    wanted = _STEPS_PER_TIME_SCALE * gap * probe_start(model).fastest_rate
    substeps = int(np.clip(wanted, _MIN_SUBSTEPS, _MAX_SUBSTEPS))
    model = model.with_span(model.t0, model.t0 + ROWS * gap)
    keep = substeps * np.arange(ROWS + 1)
    run = equal_step_run(model, reference_for(model), substeps * ROWS, keep=keep)
    t, x = run.t[keep], run.run(1, seed=seed).states["x"][0]
    probed = probe(model, x, t)
    is_inside = np.isfinite(x + probed.drift + probed.diffusion.sum(axis=-1)).all(axis=1)
    is_noisy = probed.diffusion.any(axis=2)
    has_died_out = (is_noisy.any(axis=0) & ~is_noisy & (x == x[-1])).any(axis=1)
    has_died_out[0] = False  # A path may start on the edge that it ends on.
    rows = int(np.append(is_inside & ~has_died_out, False).argmin())
    if rows < 3:
        raise ValueError(
            "The simulated path blows up, dies out or leaves the model's domain at once. Shorten "
            "the time between rows."
        )
    # Where the drift is flat at the start, it passes on no noise, and the next row has no density.
    is_quiet = (probed.diffusion[0] == 0).all(axis=1)
    first = int(((probed.jacobian[0] == 0) & (probed.jacobian[1] != 0))[is_quiet].any())
    data = pd.DataFrame(x, pd.Index(t, name="t"), model.names).iloc[first : min(rows, first + ROWS)]
    return Simulated(data, gap, substeps, first)
