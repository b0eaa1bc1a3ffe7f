"""This module turns the settings into the subject that a view takes, such as a run or a study."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import pnsde_core as pn
from pages.runtime import cache, data_requests, questions, studies
from pages.state.settings import Settings
from pnsde_core.analysis import bands
from pnsde_core.analysis.bands import LADDER_STEPS, Recipe
from pnsde_core.analysis.cost import is_quick_to_compile, require_compilable
from pnsde_core.analysis.events.found import SCHEME, shares_found
from pnsde_core.analysis.reference import has_room_for_many
from pnsde_core.analysis.transitions import Densities, densities
from pnsde_core.cautions import Code
from pnsde_core.plots.views.fit import ExampleFit
from pnsde_core.plots.views.transitions import DensityLadder
from pnsde_core.plots.views.view import Subject, View
from pnsde_core.solvers.solver import CONDITIONAL, method_of, reference_for, require_solver

EQUAL_STEPS_ONLY = Code("view-needs-equal-steps").caution(
    "This view is about a band on steps of one length, which no solver has on a model with events. "
    "Choose another view, or remove the events."
)

_OF_THE_SOLVER = (
    Subject.RUN,
    Subject.RUNS,
    Subject.FINE_RUN,
    Subject.DENSITIES,
    Subject.DENSITY_LADDER,
)


def subject_of(view: View[Any], settings: Settings) -> Any:
    """Return what this view draws for these settings."""
    if not view.takes_tolerance:
        settings = settings.on_equal_steps
    if settings.has_events and view.subject in _OF_THE_SOLVER and not view.takes_tolerance:
        raise ValueError(EQUAL_STEPS_ONLY)
    match view.subject:
        case Subject.REFERENCE if settings.has_events:
            # These views take the chosen number of steps, which only a classical scheme can.
            classical = run_of(settings, Recipe(SCHEME, None))
            return dataclasses.replace(classical, steps=settings.solving.steps)
        case Subject.RUN | Subject.REFERENCE:
            return run_of(settings)
        case Subject.RUNS:
            compared = settings.compared
            return [run_of(s if view.takes_tolerance else s.on_equal_steps) for s in compared]
        case Subject.FINE_RUN:
            return _on_one_reference(settings, [run_of(settings).recipe], LADDER_STEPS)[0]
        case Subject.DENSITIES:
            has_room = is_quick_to_compile(settings.choice.as_written)
            return _densities(settings, [CONDITIONAL] if has_room else [])
        case Subject.DENSITY_LADDER:
            counts = studies.chosen_steps(settings)
            by_steps = {n: _densities(settings.changed(steps=n)) for n in counts}
            return DensityLadder(transition_step(settings).solver, by_steps)
        case Subject.STUDY | Subject.RIVALS:
            return studies.study(settings)
        case Subject.SHARES_FOUND:
            counts, seed = studies.chosen_steps(settings), settings.solving.seed
            return cache.of_model(shares_found, settings.choice, counts, seed)
        case Subject.REPORT:
            return cache.report(settings.choice, settings.viewing.tolerance, settings.solving.seed)
        case Subject.ANSWER:
            return questions.answer(questions.asked(settings))
        case Subject.EXAMPLE_FIT:
            true_params = {} if settings.fitting.data else settings.choice.build().params
            return ExampleFit(data_requests.of_example(settings), true_params)
    raise TypeError(f"Only pn.plot supplies {view.subject}, which the view {view.name!r} takes.")


def run_of(settings: Settings, recipe: Recipe | None = None) -> cache.CachedRun:
    """Return the run of the chosen solver and band, or of another `recipe` in their place."""
    solver, calibration = recipe or (settings.path_solver, settings.calibration)
    model = settings.choice.build()
    require_compilable(model, solver)
    return cache.CachedRun(
        model=model,
        solver=solver,
        calibration=calibration,
        steps=settings.path_steps,
        choice=settings.choice,
        seed=settings.solving.seed,
        judged=solver,
    )


def compared_bands(settings: Settings) -> list[cache.CachedRun]:
    """Return the runs whose bands Calibration sets side by side.

    They are the pinned ones and the current one. With no pins they are the current one and its
    rivals, which are the other bands that suit the model. A tolerance has no rivals, as the steps
    of any rival would be a guess.
    """
    if settings.shown_pins or settings.has_tolerance:
        return list(map(run_of, settings.compared))
    steps = settings.solving.steps
    return _on_one_reference(settings, _rivals(settings, steps), steps)


def compared_widths(settings: Settings) -> list[cache.CachedRun]:
    """Return the runs whose widths are compared as the step shrinks, on the finest equal steps.

    Among the rivals, the fitted band is always that of the paper's variant.
    """
    if settings.shown_pins:
        recipes = [run_of(each.on_equal_steps).recipe for each in settings.compared]
    else:
        first, *others = _rivals(settings, LADDER_STEPS)
        recipes = [first]
        if method_of(first.solver).calibrations:
            recipes.append(
                Recipe(dataclasses.replace(require_solver(first.solver), variant="paper"), "mle")
            )
        recipes += [each for each in others if each.calibration != "mle"]
    return _on_one_reference(settings, list(dict.fromkeys(recipes)), LADDER_STEPS)


class TransitionStep(NamedTuple):
    """This is the one step that Transition looks at: its solver, its start and its length."""

    solver: pn.Solver
    x: tuple[float, ...]
    t: float
    h: float


def transition_step(settings: Settings) -> TransitionStep:
    model, viewing = settings.choice.build(), settings.viewing
    return TransitionStep(
        settings.changed(algorithm="marginalised").solver,
        viewing.state or tuple(model.x0.tolist()),
        model.t0 if viewing.time is None else viewing.time,
        (model.t1 - model.t0) / settings.solving.steps,
    )


def _densities(settings: Settings, beside: Sequence[pn.Solver] = ()) -> Densities:
    solver, x, t, h = transition_step(settings)
    solvers, seed = list(dict.fromkeys([solver, *beside])), settings.solving.seed
    return cache.of_model(densities, settings.choice, solvers, np.array(x), t, h, seed)


def _rivals(settings: Settings, steps: int) -> list[Recipe]:
    """Return the chosen solver's band and the others that suit the model.

    The rivals are those of the chosen filter or, if none is chosen, of the mixture filter. The
    conditional solver is among them, wherever the reference can judge it.
    """
    method = settings.method
    solver = settings.solver if method.is_filter else settings.solving.solver_named("mixture")
    (run,) = _on_one_reference(settings, [Recipe(solver, None)], steps)
    rivals = run.measure(bands.recipes, solver)
    if method.is_filter or method.has_sources:
        return rivals
    return [Recipe(settings.solver, None), *rivals]


def _on_one_reference(
    settings: Settings, recipes: Sequence[Recipe], steps: int
) -> list[cache.CachedRun]:
    """Return a run for each recipe, all on one reference.

    The reference is accurate enough for the conditional solver, unless the model is too large for
    that and none of the runs needs it.
    """
    model, solvers = settings.choice.build(), [recipe.solver for recipe in recipes]
    finest = reference_for(model, CONDITIONAL)
    is_finest = reference_for(model, *solvers) == finest or has_room_for_many(model, steps, finest)
    judged = CONDITIONAL if is_finest else solvers[0]
    runs = (run_of(settings, recipe) for recipe in recipes)
    return [dataclasses.replace(run, steps=steps, judged=judged) for run in runs]
