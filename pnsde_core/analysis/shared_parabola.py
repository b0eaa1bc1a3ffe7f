"""This module sets one conditional step beside many true solutions that share its parabola."""

import dataclasses

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.calibration import standardise
from pnsde_core.analysis.one_step import run_through, step_of
from pnsde_core.analysis.reference import Truth
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.scheme import Step
from pnsde_core.solvers.brownian import Brownian, sample_brownian
from pnsde_core.solvers.solution import deviations
from pnsde_core.solvers.solver import CONDITIONAL, equal_step_run, reference_for

# These are empirical. Larger values show the true law better, and take longer or crowd the picture.
DRAWS = 500
SUBSTEPS = 128
_SHOWN = 12  # The draws whose whole path is kept.


@dataclasses.dataclass(frozen=True, eq=False)
class SharedParabola:
    """This holds where true solutions land after one step, and where the solver expects them."""

    names: tuple[str, ...]
    step: Step
    t: Float[np.ndarray, " points"]
    brownian: Float[np.ndarray, "shown points m"]  # From 0 at the start of the step.
    solutions: Float[np.ndarray, "shown points d"]
    landings: Float[np.ndarray, "draws d"]
    mean: Float[np.ndarray, " d"]  # What the solver predicts, from a start that it takes as exact.
    std: Float[np.ndarray, " d"]
    fell_back: bool
    cautions: list[str]

    @property
    def z(self) -> Float[np.ndarray, "draws d"]:
        return standardise(self.landings, self.mean, self.std)

    def noise_acting_on(self, i: int) -> int:
        """Return the noise whose detail moves this coordinate's solutions most."""
        paths, solutions = (v - v.mean(axis=0) for v in (self.brownian, self.solutions[..., i]))
        return int(np.abs(np.einsum("npm,np->m", paths, solutions)).argmax())


def shared_parabola(truth: Truth, index: int) -> SharedParabola:
    """Draw true solutions through step `index`, counted from 0, of the first path's run."""
    # With `sampled`, these runs share their program with Trajectories.
    run, step = run_through(truth, CONDITIONAL, index, sampled=True), step_of(truth, index)
    model, x = truth.model.with_span(step.t, step.t_next), run.solution.mean[0, index]
    given = Brownian(step.B[None, None], step.I[None, None])
    predicted = equal_step_run(model, CONDITIONAL, 1, x0=x[None], sampled=True).run(
        1, Parabolas(given.B, given.I)
    )

    fine = sample_brownian(model, SUBSTEPS, seed=truth.seed, given=given.repeat(DRAWS))
    fine_run = equal_step_run(
        model, reference_for(model, CONDITIONAL), SUBSTEPS, x0=np.tile(x, (DRAWS, 1))
    )
    record = fine_run.run(DRAWS, Parabolas(fine.B, fine.I))
    cautions = record.losses.cautions("the true solutions")
    if record.losses.mostly_lost:
        raise DivergenceError(cautions[0])
    kept = np.flatnonzero(~record.losses.lost)
    return SharedParabola(
        names=model.names,
        step=step,
        t=fine_run.t,
        brownian=np.pad(fine.B[kept[:_SHOWN]].cumsum(axis=1), ((0, 0), (1, 0), (0, 0))),
        solutions=record.states["x"][kept[:_SHOWN]],
        landings=record.states["x"][kept, -1],
        mean=predicted.states["x"][0, 1],
        std=deviations(predicted.states["cov"][0, 1]),
        fell_back=bool(predicted.fallback_counts[0, 1]),
        cautions=run.cautions() + cautions,
    )
