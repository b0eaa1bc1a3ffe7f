"""The convergence study that suits the settings and the model, within the dashboard's limits."""

from typing import NamedTuple

import pnsde_core as pn
from pages.runtime import compute, results
from pages.state.settings import CONTENDERS, STUDY_PATHS, STUDY_STEPS, TOLERANCES, Settings
from pnsde_core.analysis.check.survey import SPANS_TRIED, shortened
from pnsde_core.analysis.convergence.grid_study import reference_steps
from pnsde_core.analysis.limits import step_work
from pnsde_core.analysis.trajectories import FAR_OFF
from pnsde_core.solvers.solver import reference_for, step_cost, takes
from pnsde_core.solvers.table import CLASSICAL

COMPARED_TOLERANCES = TOLERANCES[1:4]

_WORK, _WORK_UNASKED = 6e9, 1e9  # About a minute, and ten seconds.
_REFERENCE_STEPS = 2**16
_STEERED_WORK = 2**18  # Steps at a tolerance of 0.01. The study takes some fifty times that.
_FEWEST_STEERED_PATHS = 16


class Design(NamedTuple):
    offered: list[str]  # The contenders that take this model.
    compare: list[str]
    solvers: list[pn.Solver | str]  # The sidebar's comes first.
    steps: list[int]  # Empty if none works, and the solvers have tolerances.
    reference: str
    paths: int


def chosen_steps(settings: Settings) -> list[int]:
    return [n for n in STUDY_STEPS if settings.coarsest <= n <= settings.finest]


def design(settings: Settings) -> Design:
    model, seen, steps = (
        settings.choice.build(),
        results.estimate_steps(settings),
        chosen_steps(settings),
    )
    offered = [key for key in CONTENDERS if takes(settings.contender(key), model)]
    compare = [key for key in settings.compare if key in offered]
    solvers = list(dict.fromkeys([settings.solver, *map(settings.contender, compare)]))
    # EKF1 is stable where the solver that was glanced at is not.
    if seen and settings.solver.linearisation != "ekf1":
        least, is_usual = seen.steps_within(FAR_OFF), steps == chosen_steps(Settings())
        if least > (settings.coarsest if is_usual else max(settings.finest / 2, settings.coarsest)):
            steps = [n for n in STUDY_STEPS if least <= n <= max(8 * least, settings.finest)]
        if len(steps) < 2 and least > settings.coarsest:
            paths = int(_STEERED_WORK / (seen.taken * step_work(model)))
            paths = min(max(paths, _FEWEST_STEERED_PATHS), STUDY_PATHS[0])
            solvers = [pn.Solver("conditional", tolerance=each) for each in COMPARED_TOLERANCES]
            return Design(offered, compare, solvers, [], "conditional", paths)
    needed = reference_for(model, *solvers)
    reference = settings.reference if needed in CLASSICAL else needed
    fine = reference_steps(model, steps, reference)
    each = fine * (model.dimension + model.noises) * step_cost(model, reference)
    each += (
        2 * sum(steps) * model.dimension**2 * sum(max(1, step_cost(model, s) / 2) for s in solvers)
    )
    is_unasked = seen and settings.paths == Settings.paths
    work = _WORK_UNASKED / step_work(model) if is_unasked else _WORK
    fewer = [n for n in STUDY_PATHS if n < settings.paths]
    paths = next((n for n in (settings.paths, *fewer[::-1]) if n * each <= work), STUDY_PATHS[0])
    is_too_large = paths * each > _WORK or fine > _REFERENCE_STEPS
    return Design(offered, compare, solvers, steps, reference, 0 if is_too_large else paths)


def span_that_holds(settings: Settings) -> float:
    """Return an end up to which a tolerance follows the model, as tried on the shorter span."""
    model: pn.SDE = settings.choice.build()
    for _ in range(SPANS_TRIED):
        seen = compute.estimate_steps(settings.choice)
        if not seen or seen.horizon == model.t1:
            break
        model = shortened(model, seen.horizon)
        settings = settings.changed(t1=model.t1)
    return model.t1


def study(settings: Settings) -> pn.Study:
    *_, solvers, steps, reference, paths = design(settings)
    if not paths:
        raise ValueError(
            "This study is past the dashboard's size limit, of about a minute's work. Choose fewer "
            "solvers, or a larger smallest step. The library has room for more."
        )
    return compute.study(settings.choice, solvers, steps, paths, settings.seed, reference)
