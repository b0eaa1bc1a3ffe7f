"""These views compare a solver's transition density with where the SDE really goes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.transitions import Densities, Means, densities, means_over_time
from pnsde_core.plots.charts.transitions import densities_chart, means_chart
from pnsde_core.plots.style import REFERENCE, style_of
from pnsde_core.plots.views.convergence import draw_over_steps, panel_over_steps
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, Needs, Options, Subject, one_panel, view
from pnsde_core.plots.words import number
from pnsde_core.solvers.solution import Solution, problem_of
from pnsde_core.solvers.solver import Solver, label


class DensityLadder(NamedTuple):
    """A ladder holds one solver's density for a single step, at several step sizes."""

    solver: Solver
    by_steps: dict[int, Densities]  # The key is the number of such steps in the span.


def densities_of_first_step(solutions: Sequence[Solution]) -> Densities:
    """Return the densities of these solutions' solvers, on the first step of the first."""
    first, solvers = solutions[0], []
    for each in solutions:
        if not isinstance(each.solver, Solver):
            raise ValueError(
                f"The view 'transition' needs the marginalised filter or the conditional solver; "
                f"got {label(each.solver)}. Solve with one of those."
            )
        solvers.append(each.solver)
    t, t_next = first.t[:2]
    return densities(first.model, solvers, first.mean[0, 0], t, t_next - t, problem_of(first).seed)


@view("transition", Subject.DENSITIES)
def transition(found: Densities, options: Options) -> Drawing[Densities]:
    """Draw the densities of one step over draws of the reference."""
    return Drawing(densities_chart(found, options.indices(found.names)), found, found.cautions)


@view("means", Subject.RUN, needs=Needs("a solver with a density", lambda m: m.has_transition))
def means(run: SolverRun, options: Options) -> Drawing[Means]:
    """Draw the mean over many paths through time, beside the reference's."""
    found = run.measure(means_over_time, run.solver)
    chart = means_chart(found, options.indices(found.names)[:2])
    return Drawing(chart, found, found.cautions, [run])


@view("density", Subject.DENSITIES)
def density_panel(found: Densities, options: Options) -> Drawing[None]:
    """Draw the densities of one coordinate, with the draws' mean and standard deviation."""
    (panel,) = densities_chart(found, [options.index(found.names)]).panels
    panel.facts = panel.facts[:2]
    return one_panel(panel, found.cautions)


@view("variance", Subject.DENSITY_LADDER)
def variance_panel(ladder: DensityLadder, options: Options) -> Drawing[None]:
    """Draw the variance after one step as the steps shrink, beside the true one."""
    solver, steps, rungs = ladder.solver, np.array([*ladder.by_steps]), [*ladder.by_steps.values()]
    i = options.index(rungs[0].names)
    true = [each.cloud[:, i].var(ddof=1) for each in rungs]
    predicted = [each.laws[solver].cov[i, i] if solver in each.laws else np.nan for each in rungs]
    panel = panel_over_steps("Variance after one step", steps)
    wide = REFERENCE._replace(width=5, opacity=0.6)
    shown = draw_over_steps(panel, "True", steps, true, wide, options)
    draw_over_steps(panel, label(solver), steps, predicted, style_of(solver), options)
    if len(shown) > 1 and shown[-1] > 0:
        fall = number(shown[-2] / shown[-1], 2)
        panel.facts = [f"The last halving of h divides the true one by {fall}"]
    return one_panel(panel, rungs[len(shown) - 1].cautions if len(shown) else [])
