"""Settings in words."""

from typing import Any

from pages.state.settings import BANDS, Settings
from pnsde_core.language.show.writing import title_of
from pnsde_core.plots import words
from pnsde_core.solvers.solver import label


def about(settings: Settings, solvers: list[str], model: Any = None) -> list[str]:
    """The phrases that stand under a saved figure."""
    model = model or settings.choice.build()
    values = [f"{name} = {words.number(value, 6)}" for name, value in model.params.items()]
    span = f"t from {words.number(model.t0, 6)} to {words.number(model.t1, 6)}"
    listed = ", ".join([*values[:12], *["…"] * (len(values) > 12), span])
    return [f"{title_of(model.reading)[:120]} ({listed})", *solvers, f"seed {settings.seed}"]


def described(settings: Settings, *, with_steps: bool = True) -> str:
    if settings.has_tolerance:
        return f"{label(settings.path_solver)} of {settings.accuracy:g}"
    own = list(words.settings_of(settings.solver, settings.steps).values())
    band = [f"band: {BANDS[settings.calibration]}"] if settings.calibration else []
    return ", ".join([label(settings.solver), *(own if with_steps else own[:-1]), *band])
