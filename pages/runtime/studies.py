"""This module designs the convergence study that suits the settings, within the page's budget."""

from typing import NamedTuple

import pnsde_core as pn
from pages.runtime import cache
from pages.state.settings import (
    CONTENDERS,
    STUDY_PATHS,
    STUDY_STEPS,
    TOLERANCES,
    Settings,
    ViewSettings,
)
from pnsde_core.analysis import cost
from pnsde_core.analysis.check import horizon
from pnsde_core.analysis.check.step_estimate import StepEstimate
from pnsde_core.analysis.convergence.references import OnTree, reference_steps
from pnsde_core.analysis.trajectories import FAR_OFF
from pnsde_core.cautions import Code
from pnsde_core.solvers.solver import CONDITIONAL, reference_for, stabler_than, takes
from pnsde_core.solvers.table import CLASSICAL

STUDY_TOO_LARGE = Code("study-too-large")

COMPARED_TOLERANCES = TOLERANCES[1:4]

# These are empirical. Larger values steady the fitted order, and take longer.
_FEWEST_ADAPTIVE_PATHS = 16
_RANGE_OF_STEPS = 8  # A study that is moved to finer steps spans at least this factor.

_MAX_REFERENCE_STEPS = 2**16  # This limits memory.


class Design(NamedTuple):
    """A design says what a study solves."""

    offered: list[str]  # The contenders that take this model. A study of tolerances may have none.
    compare: list[str]  # The chosen ones among them.
    solvers: list[pn.Solver | str]  # The sidebar's comes first.
    steps: list[int]  # Empty if none works, and the solvers have tolerances.
    reference: str
    paths: int  # 0 if the study is too large.


def chosen_steps(settings: Settings) -> list[int]:
    return [n for n in STUDY_STEPS if settings.viewing.coarsest <= n <= settings.viewing.finest]


def design(settings: Settings) -> Design:
    """Return the study that was asked for, or the nearest one that works and is affordable."""
    if settings.has_events:
        return _for_events(settings)
    model, estimate = settings.choice.build(), cache.estimate_steps_unless_easy(settings.choice)
    steps = _working_steps(settings, estimate)
    if estimate and not steps:
        return _with_tolerances(model, estimate.taken)
    contender, view = settings.solving.contender, settings.viewing
    offered = [key for key in CONTENDERS if takes(contender(key), model)]
    compare = [key for key in view.compare if key in offered]
    solvers = list(dict.fromkeys([settings.solver, *map(contender, compare)]))
    needed = reference_for(model, *solvers)
    reference = view.reference if needed in CLASSICAL else needed
    fine_steps = reference_steps(model, steps, reference)
    each_path = cost.work(model, reference, fine_steps)
    each_path += sum(cost.work(model, solver, sum(steps)) for solver in solvers)
    is_unasked = estimate and view.paths == ViewSettings.paths
    budget = cost.STUDY_UNASKED if is_unasked else cost.STUDY
    paths = _affordable_paths(view.paths, budget / each_path)
    is_too_large = paths * each_path > cost.STUDY or fine_steps > _MAX_REFERENCE_STEPS
    return Design(offered, compare, solvers, steps, reference, 0 if is_too_large else paths)


def span_that_holds(settings: Settings) -> float:
    """Return an end up to which a tolerance follows the model, as tried on the shorter span."""
    model, estimate = settings.choice.build(), cache.estimate_steps(settings.choice)
    if not estimate or estimate.horizon == model.t1:
        return model.t1

    def horizon_of(shorter: pn.SDE) -> float | None:
        estimate = cache.estimate_steps(settings.changed(t1=shorter.t1).choice)
        return estimate.horizon if estimate else None

    return horizon.span_that_holds(model, estimate.horizon, horizon_of).end


def study(settings: Settings) -> pn.Study:
    """Run the study that `design` gives for these settings."""
    *_, solvers, steps, reference, paths = design(settings)
    if not paths:
        raise ValueError(
            STUDY_TOO_LARGE.caution(
                "This study is past the dashboard's size limit, of about a minute's work. Choose "
                "fewer solvers, or a larger smallest step. The library has room for more."
            )
        )
    return cache.study(settings.choice, solvers, steps, paths, settings.solving.seed, reference)


def _working_steps(settings: Settings, estimate: StepEstimate | None) -> list[int]:
    """Return the chosen steps, or finer ones if those are far off, or none if too few are left."""
    steps, view = chosen_steps(settings), settings.viewing
    # The estimate is of the conditional solver, and EKF1 can be stable where that is not.
    if not estimate or not stabler_than(settings.solver):
        return steps
    least = estimate.steps_within(FAR_OFF)
    if least <= view.coarsest:
        return steps
    # Steps that the user chose are kept as long as the finest two work.
    if steps == chosen_steps(Settings()) or least > view.finest / 2:
        steps = [n for n in STUDY_STEPS if least <= n <= max(_RANGE_OF_STEPS * least, view.finest)]
    return steps if len(steps) > 1 else []


def _affordable_paths(chosen: int, most: float) -> int:
    return max(
        (n for n in (*STUDY_PATHS, chosen) if n <= min(chosen, most)), default=STUDY_PATHS[0]
    )


def _for_events(settings: Settings) -> Design:
    """Return a study of the chosen classical schemes or, if there are none, of tolerances."""
    model, view, steps = settings.choice.build(), settings.viewing, chosen_steps(settings)
    offered = [name for name in CLASSICAL if takes(name, model)]
    if not (compare := [key for key in view.compare if key in offered]):
        taken = cache.of_model(_steps_on_tree, settings.choice, [STUDY_STEPS[0]])
        return _with_tolerances(model, taken)._replace(offered=offered)
    taken = cache.of_model(_steps_on_tree, settings.choice, steps)
    each_path = cost.work(model, settings.path_solver, taken)
    each_path += sum(cost.work(model, name, sum(steps)) for name in compare)
    budget = cost.STUDY_UNASKED if view.paths == ViewSettings.paths else cost.STUDY
    paths = _affordable_paths(view.paths, budget / each_path)
    paths = 0 if paths * each_path > cost.STUDY else paths
    return Design(offered, compare, [*compare], steps, reference_for(model, CONDITIONAL), paths)


def _steps_on_tree(model: pn.SDE, counts: list[int]) -> int:
    """Return the steps that a study's reference takes on a path, which a wall makes many."""
    return OnTree(model, counts).sample(_FEWEST_ADAPTIVE_PATHS, seed=0).steps


def _with_tolerances(model: pn.SDE, taken: float) -> Design:
    """Return a study of tolerances, for a model on which the loosest takes about `taken` steps."""
    solvers = [pn.Solver("conditional", tolerance=each) for each in COMPARED_TOLERANCES]
    affordable = int(cost.TOLERANCE_STUDY / cost.work(model, solvers[0], taken))
    paths = min(max(affordable, _FEWEST_ADAPTIVE_PATHS), STUDY_PATHS[0])
    return Design([], [], [*solvers], [], reference_for(model, *solvers), paths)
