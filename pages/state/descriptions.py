"""This module puts settings into words, for captions and saved figures."""

from typing import Any

from pages.state.settings import BANDS, Settings
from pnsde_core.language.show.writing import title_of
from pnsde_core.plots import words
from pnsde_core.solvers.solver import label

# Only this much of a model fits under a figure.
_MAX_PARAMETERS = 12
_MAX_TITLE = 120


def about(settings: Settings, solvers: list[str], model: Any = None) -> list[str]:
    """Return the phrases that stand under a saved figure: the model, `solvers` and the seed.

    `model` is for a figure that shows another model than the settings' own, such as a fitted one.
    """
    model = model or settings.choice.build()
    values = [f"{name} = {words.number(value, 6)}" for name, value in model.params.items()]
    span = f"t from {words.number(model.t0, 6)} to {words.number(model.t1, 6)}"
    if len(values) > _MAX_PARAMETERS:
        values = [*values[:_MAX_PARAMETERS], "…"]
    title, listed = title_of(model.reading)[:_MAX_TITLE], ", ".join([*values, span])
    return [f"{title} ({listed})", *solvers, f"seed {settings.solving.seed}"]


def described(settings: Settings, *, with_steps: bool = True) -> str:
    """Return the solver and its settings as one phrase."""
    solver = settings.path_solver
    if solver.tolerance is not None:
        return f"{label(solver)} of {solver.tolerance:g}"
    *prior, steps = words.settings_of(solver, settings.solving.steps).values()
    phrases = [label(solver), *prior]
    if with_steps:
        phrases.append(steps)
    if settings.calibration:
        phrases.append(f"band: {BANDS[settings.calibration]}")
    return ", ".join(phrases)
