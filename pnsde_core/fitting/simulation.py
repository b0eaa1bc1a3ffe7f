"""Paths of a fitted model to set beside its data, and data whose truth is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core.engine.probe import probe, probe_start
from pnsde_core.fitting.result import Fit, seen_by
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import march_of, reference_for

ROWS = 500

_PATHS, _POINTS = 4, 1024
_FINEST = 256  # Steps for each point that is kept.


class Lookalikes(NamedTuple):
    t: Float[np.ndarray, " points"]
    x: Float[np.ndarray, "paths points d"]
    cautions: list[str]


class Simulated(NamedTuple):
    data: pd.DataFrame
    gap: float
    substeps: int
    first: int  # The first row, counted from the model's start.


def lookalikes(fit: Fit) -> Lookalikes:
    """From the data's first row, over their span, with no observation noise."""
    seen = seen_by(fit)
    model = fit.model.with_span(seen.t[0], seen.t[-1])
    each = int(np.clip(8 * len(seen.t) * fit.substeps // _POINTS, 8, _FINEST))
    starts = np.tile(seen.first_state(model), (_PATHS, 1))
    keep = each * np.arange(_POINTS + 1)
    march = march_of(model, reference_for(model), each * _POINTS, keep=keep, x0=starts)
    record = march.run(_PATHS)
    return Lookalikes(march.t[keep], record.states["x"], record.losses.cautions("the simulation"))


def usual_gap(model: SDE) -> float:
    return (model.t1 - model.t0) / 50


def simulated(model: SDE, gap: float | None, seed: int) -> Simulated:
    """One path seen every `gap`, for as long as it stays where the model is defined."""
    gap = gap or usual_gap(model)
    each = int(np.clip(32 * gap * probe_start(model).fastest_rate, 32, _FINEST))
    model = model.with_span(model.t0, model.t0 + ROWS * gap)
    keep = each * np.arange(ROWS + 1)
    march = march_of(model, reference_for(model), each * ROWS, keep=keep)
    t, x = march.t[keep], march.run(1, seed=seed).states["x"][0]
    found = probe(model, x, t)
    is_inside = np.isfinite(x + found.drift + found.diffusion.sum(axis=-1)).all(axis=1)
    rows = int(np.append(is_inside, False).argmin())
    if rows < 3:
        raise ValueError(
            "The simulated path blows up or leaves the model's domain at once. Shorten the time "
            "between rows."
        )
    # Where the drift is flat at the start, it passes on no noise, and the next row has no density.
    is_quiet = (found.diffusion[0] == 0).all(axis=1)
    first = int(((found.jacobian[0] == 0) & (found.jacobian[1] != 0))[is_quiet].any())
    data = pd.DataFrame(x, pd.Index(t, name="t"), model.names).iloc[first : min(rows, first + ROWS)]
    return Simulated(data, gap, each, first)
