"""This module simulates a few paths of a fitted model, to be drawn beside its data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.cautions import Code
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.problem.inputs import with_knots
from pnsde_core.fitting.simulation import paths
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import equal_step_run, reference_for
from pnsde_core.thinning import extremes

SAMPLES_LOST = Code("sample-paths-lost")

# These are empirical. They trade the time and the size of a figure against its detail.
_PATHS, _POINTS = 4, 1024
_MIN_STEPS_PER_POINT, _MAX_STEPS_PER_POINT = 8, 256
_REFINEMENT = 8  # The paths take this many steps for each of the fit's substeps.


class SamplePaths(NamedTuple):
    """These are simulated outputs, thinned for drawing, with cautions about any lost paths."""

    t: Float[np.ndarray, " points"]
    x: Float[np.ndarray, "paths points outputs"]
    cautions: Sequence[str]


def sample_paths(estimate: Estimate, k: int = 0) -> SamplePaths:
    """Simulate the fitted model over series k, with its inputs and with no observation noise."""
    model, inputs = estimate.model_for_series(k), estimate.data.series[k].inputs
    rows = len(estimate.data.t[estimate.data.series[k].rows])
    wanted = _REFINEMENT * rows * estimate.substeps // _POINTS
    steps = _POINTS * int(np.clip(wanted, _MIN_STEPS_PER_POINT, _MAX_STEPS_PER_POINT))
    t, x, cautions = _driven(estimate, k, steps) if inputs else _on_equal_steps(model, steps)
    x = paths.with_formulas(model, inputs, estimate.data.formulas, x, t)
    # The paths share their times, so each brings its own allowance of points.
    kept = extremes(t, np.hstack(list(x)), _PATHS * _POINTS)
    return SamplePaths(t[kept], x[:, kept], cautions)


def _on_equal_steps(model: SDE, steps: int) -> SamplePaths:
    run = equal_step_run(model, reference_for(model), steps)
    record = run.run(_PATHS)
    return SamplePaths(run.t, record.states["x"], record.losses.cautions("the simulation"))


def _driven(estimate: Estimate, k: int, steps: int) -> SamplePaths:
    """Simulate series k on at least this many steps, which also end at the inputs' knots."""
    series, filter = estimate.data.series[k], estimate.likelihood().filter
    start, state = filter.initial_state(estimate.candidate, k)
    t = np.linspace(start, estimate.data.t[series.rows.stop - 1], steps + 1)
    t, x0 = with_knots(t, series.inputs), np.tile(state.m, (paths.PATHS, 1))
    simulation = paths.Simulation(estimate.candidate.by_series[k], x0, t, series.inputs)
    x = np.concatenate([x0[:, None], paths.simulate(simulation, 1, [5, k])], axis=1)[:_PATHS]
    cautions = []
    if lost := np.isnan(x[:, -1]).any(axis=1).sum():
        message = f"{lost} of the {_PATHS} simulated paths blow up or leave the model's domain."
        cautions.append(SAMPLES_LOST.caution(message))
    return SamplePaths(t, x, cautions)
