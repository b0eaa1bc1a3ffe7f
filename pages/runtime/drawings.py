"""This module draws a view for the settings, and says which view each page shows.

A page and a lesson's preview of that page call the same function here.
"""

from typing import Any, TypeVar

from pages.runtime import cache, subjects
from pages.state.settings import CHEAP_STEPS, Settings
from pnsde_core.analysis.bands import Recipe
from pnsde_core.analysis.check.step_estimate import CLOSE
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.plots.views import bands, one_step, paths
from pnsde_core.plots.views.view import Drawing, View
from pnsde_core.solvers.solver import CONDITIONAL

T = TypeVar("T")

_KEPT_ON_START = (
    "model params t0 t1 linearisation variant prior order theta eta steps accuracy seed band"
)


def draw(view: View[T], settings: Settings, **options: Any) -> Drawing[T]:
    """Draw a view for these settings. The keywords are the fields of `Options`."""
    return view.draw(subjects.subject_of(view, settings), **options)


def coordinate(settings: Settings) -> str:
    """Return the name of the coordinate to draw, where a view has room for only one."""
    viewing = settings.viewing
    return viewing.coordinate or (viewing.coordinates or settings.choice.as_written.names)[0]


def trajectories(settings: Settings) -> Trajectories:
    """Return the numbers behind the current run's paths, for a page that discusses them."""
    return paths.trajectories_of(subjects.run_of(settings), settings.shown_classical)


def start_settings(settings: Settings) -> Settings:
    """Return the settings that Start draws, with the mixture filter or the conditional solver.

    A tolerance is kept only for events, or where the chosen equal steps are inaccurate or costly.
    """
    values = settings.as_dict()
    kept = {name: values[name] for name in _KEPT_ON_START.split()}
    algorithm = "mixture" if settings.method.is_filter else "conditional"
    shown = Settings().changed(
        **kept, text=settings.choice.text, algorithm=algorithm, coordinate=coordinate(settings)
    )
    if shown.has_events:
        return shown
    estimate = cache.estimate_steps_unless_easy(shown.choice) if shown.has_tolerance else None
    if estimate and not estimate.steps_within(CLOSE) <= shown.solving.steps <= CHEAP_STEPS:
        return shown
    return shown.on_equal_steps


def inside_step(settings: Settings) -> Drawing[Any]:
    """Draw One step's figure. The conditional solver has no stages, so it shows its landings."""
    viewing = settings.viewing
    view = one_step.STAGES[viewing.stage] if settings.method.is_filter else one_step.landings
    view.require_met_by(settings.solver)
    return draw(view, settings, coordinates=coordinate(settings), step=viewing.step)


def calibration(settings: Settings, *, alone: bool = False) -> Drawing[Any]:
    """Draw Calibration's chosen view. With `alone`, no other band stands beside the chosen."""
    name, equal = coordinate(settings), settings.on_equal_steps
    if settings.has_events and settings.viewing.view not in ("path", "many"):
        raise ValueError(subjects.EQUAL_STEPS_ONLY)
    match settings.viewing.view:
        case "steps":
            return bands.widths.draw(subjects.compared_widths(equal), coordinates=name)
        case "sweep":
            mixture = Recipe(settings.solving.solver_named("mixture"), None)
            return bands.prior_sweep.draw(subjects.run_of(equal, mixture))
        case "budget":
            conditional = subjects.run_of(equal, Recipe(CONDITIONAL, None))
            return bands.budget.draw(conditional, coordinates=name)
    view = bands.z_scores if settings.viewing.view == "path" else bands.coverage
    runs = [subjects.run_of(settings)] if alone else subjects.compared_bands(settings)
    return view.draw(runs, coordinates=name, own_scales=settings.viewing.own_scales)
