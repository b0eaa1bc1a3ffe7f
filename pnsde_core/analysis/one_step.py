"""This module takes one step of a filter's run apart."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.analysis.kalman_form import KalmanForm, kalman_form
from pnsde_core.analysis.reference import Truth
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.scheme import Step
from pnsde_core.findings import joined
from pnsde_core.solvers.filters.interior import POINTS, Interior, interior
from pnsde_core.solvers.filters.parabola import parabola
from pnsde_core.solvers.run import Run
from pnsde_core.solvers.solver import Solver, equal_step_run, label, method_of, relative_of
from pnsde_core.solvers.table import FILTERS, Spread

# The exact solution takes this many steps. It is empirical: more are more exact, and take longer.
_SUBSTEPS = 16 * (POINTS - 1)


@dataclasses.dataclass(frozen=True, eq=False)
class OneStep:
    """This holds what a filter starts one step from, and what it believes inside that step."""

    solver: Solver
    names: tuple[str, ...]
    step: Step
    form: KalmanForm
    brownian: Float[np.ndarray, "fine m"]  # The fine path, from 0 at the start of the step.
    inside: Interior
    exact: Float[np.ndarray, "points d"]  # The solution of the parabola ODE from the step's start.
    cautions: list[str]

    def parabola(self, u: np.ndarray) -> Float[np.ndarray, "points m"]:
        return parabola(self.step, u)

    def noise_acting_on(self, i: int) -> int:
        """Return the noise that acts most on this coordinate or, if none does, on any."""
        strength = np.abs(self.form.sigma).max(axis=0)
        return int((strength[i] if strength[i].any() else strength.max(axis=0)).argmax())


class Handover(NamedTuple):
    """A handover is what one filter has at the end of the step, in its own run on the same path."""

    solver: Solver
    mean: Float[np.ndarray, " d"]
    std: Float[np.ndarray, " d"]
    draw: Float[np.ndarray, " d"] | None


def one_step(truth: Truth, solver: Solver, index: int) -> OneStep:
    """Take apart step `index`, counted from 0, of the run on the first Brownian path."""
    model, run = truth.model, run_through(truth, solver, index)
    solution = run.solution
    t, t_next, *_ = step = step_of(truth, index)
    x = (solution.mean if _carries(solver) else solution.sample)[0, index]

    increments = truth.fine_increments().reshape(truth.brownian.steps, -1, model.noises)[index]
    # Each piece of a parabola is a parabola, so the reference scheme solves the parabola ODE.
    pieces = np.diff(parabola(step, np.linspace(0, 1, _SUBSTEPS + 1)), axis=0)[None]
    noise = Parabolas(pieces, np.broadcast_to(step.I / _SUBSTEPS**2, pieces.shape))
    keep = np.arange(0, _SUBSTEPS + 1, _SUBSTEPS // (POINTS - 1))
    exact_run = equal_step_run(
        model.with_span(t, t_next), "shark", _SUBSTEPS, keep=keep, x0=x[None]
    )
    record = exact_run.run(1, noise)
    cautions = run.cautions() + record.losses.cautions("the exact solution")
    inside = interior(model, solver, x, solution.cov[0, index], step, truth.seed)
    return OneStep(
        solver=solver,
        names=model.names,
        step=step,
        form=kalman_form(model, solver, step, inside),
        brownian=np.vstack([np.zeros(model.noises), increments.cumsum(axis=0)]),
        inside=inside,
        exact=record.states["x"][0],
        cautions=cautions,
    )


def handovers(truth: Truth, solver: Solver, index: int) -> list[Handover]:
    """Return what each of the filters, with this solver's settings, has after step `index`."""

    def handover(algorithm: str) -> Handover:
        relative = relative_of(solver, algorithm=algorithm)
        run = run_through(truth, relative, index).solution
        end = 0, index + 1
        draw = None if _carries(relative) else run.sample[end]
        return Handover(relative, run.mean[end], run.std[end], draw)

    return [handover(algorithm) for algorithm in FILTERS]


def step_of(truth: Truth, index: int) -> Step:
    """Return the times and the first Brownian path's parabola in step `index`."""
    t, t_next = truth.t[index : index + 2]
    h = (truth.model.t1 - truth.model.t0) / truth.brownian.steps
    return Step(t, t_next, h, truth.brownian.B[0, index], truth.brownian.I[0, index], None)


def _carries(solver: Solver) -> bool:
    return method_of(solver).spread is Spread.CARRIED


def run_through(truth: Truth, solver: Solver, index: int, **options: Any) -> Run:
    """Run a solver, and raise DivergenceError unless its first path outlasts step `index`."""
    run = truth.solve(solver, **options)
    if run.losses.at[0] <= truth.t[index + 1]:
        raise DivergenceError(
            joined([run.cautions(label(solver))[0], "Or look at an earlier step."])
        )
    return run
