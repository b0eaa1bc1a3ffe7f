"""What a page computes for its settings. Lessons show the same results inside themselves."""

from typing import NamedTuple

import pnsde_core as pn
from pages.runtime import compute
from pages.state.settings import CHEAP_STEPS, Settings
from pnsde_core.analysis.bands import Comparison, Recipe
from pnsde_core.analysis.check.step_estimate import CLOSE, StepEstimate
from pnsde_core.analysis.limits import is_quick_to_compile
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.analysis.transitions import Densities
from pnsde_core.solvers.solver import CONDITIONAL


def coordinate(settings: Settings) -> int:
    names = settings.choice.as_written.names
    return names.index(settings.coordinate or next(iter(settings.coordinates), names[0]))


def run(settings: Settings) -> Trajectories:
    return compute.run(
        settings.choice,
        settings.path_solver,
        settings.path_steps,
        settings.seed,
        settings.calibration,
        settings.euler,
    )


def estimate_steps(settings: Settings) -> StepEstimate | None:
    return None if settings.choice.is_known_to_be_easy else compute.estimate_steps(settings.choice)


def on_start(settings: Settings) -> Settings:
    """What Start draws: a filter or the conditional solver, with a tolerance only if needed."""
    names = "model params t0 t1 linearisation variant theta eta steps accuracy seed band".split()
    kept = {name: getattr(settings, name) for name in names} | {"text": settings.choice.text}
    algorithm = "mixture" if settings.method.is_filter else "conditional"
    shown = Settings().changed(**kept, algorithm=algorithm)
    seen = estimate_steps(shown) if shown.has_tolerance else None
    is_needed = seen and not seen.steps_within(CLOSE) <= shown.steps <= CHEAP_STEPS
    name = settings.choice.as_written.names[coordinate(settings)]
    return (shown if is_needed else shown.on_equal_steps).changed(coordinate=name)


def recipe(settings: Settings) -> Recipe:
    return Recipe(settings.path_solver, settings.calibration)


def own_band(settings: Settings) -> Comparison:
    return compute.judged(settings.choice, recipe(settings), settings.path_steps, settings.seed)


def leading_filter(settings: Settings) -> pn.Solver:
    """Calibration sets the conditional solver beside the mixture filter."""
    return settings.solver if settings.method.is_filter else settings.solver_named("mixture")


def comparisons(settings: Settings) -> list[Comparison]:
    """The pinned bands and the current one or, with no pins, the current solver's rivals.

    A tolerance has none, as the steps of any rival would be a guess.
    """
    if settings.shown_pins or settings.has_tolerance:
        return [own_band(each) for each in settings.compared]
    solver = leading_filter(settings)
    return [compute.comparison(settings.choice, solver, settings.steps, settings.seed)]


def widths(settings: Settings) -> compute.Widths:
    pinned = [recipe(each.on_equal_steps) for each in settings.compared]
    wanted = pinned if settings.shown_pins else None
    return compute.widths(settings.choice, leading_filter(settings), settings.seed, wanted)


def inside_step(settings: Settings) -> tuple[OneStep, list[Handover]]:
    request = settings.choice, settings.solver, settings.steps, settings.seed, settings.step - 1
    ends = compute.handovers(*request) if settings.stage == "handover" else []
    return compute.inside_step(*request), ends


def landings(settings: Settings) -> SharedParabola:
    return compute.landings(settings.choice, settings.steps, settings.seed, settings.step - 1)


class TransitionStep(NamedTuple):
    """The one step that Transition looks at."""

    solver: pn.Solver
    x: tuple[float, ...]
    t: float
    h: float


def leap(settings: Settings) -> TransitionStep:
    model = settings.choice.build()
    return TransitionStep(
        settings.changed(algorithm="marginalised").solver,
        settings.state or tuple(model.x0.tolist()),
        model.t0 if settings.time is None else settings.time,
        (model.t1 - model.t0) / settings.steps,
    )


def densities(settings: Settings) -> Densities:
    solver, x, t, h = leap(settings)
    beside = [CONDITIONAL] * is_quick_to_compile(settings.choice.as_written)
    solvers = list(dict.fromkeys([solver, *beside]))
    return compute.densities(settings.choice, solvers, x, t, h, settings.seed)
