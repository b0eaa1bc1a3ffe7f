"""Fits for the pages. A user's data pass through here, so nothing here is cached."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

import pnsde_core as pn
from pages.runtime import compute
from pages.state import examples
from pages.state.settings import ModelChoice, Settings
from pnsde_core.analysis.limits import require_compilable
from pnsde_core.fitting.inputs.measures import matching
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.fitting.inputs.unknowns import FIT
from pnsde_core.solvers.solver import CONDITIONAL
from pnsde_core.solvers.table import CLASSICAL

MAX_SECONDS = 180


class Request(NamedTuple):
    choice: ModelChoice
    free: tuple[str, ...]
    columns: tuple[tuple[str, str], ...]
    time_unit: str | None
    noise: tuple[tuple[str, float], ...] | str | None
    solver: pn.Solver | str | None
    substeps: int | None

    def options(self) -> dict[str, Any]:
        """For `pn.fit`."""
        return {
            "free": list(self.free),
            "columns": dict(self.columns),
            "time_unit": self.time_unit,
            "observation_noise": dict(self.noise) if isinstance(self.noise, tuple) else self.noise,
            "solver": self.solver,
            "substeps": self.substeps,
        }


def usual_request(settings: Settings, data: pd.DataFrame) -> Request:
    """With the columns and the unit of time that most likely are meant."""
    model, density = settings.choice.as_written, settings.density
    solver = (
        density if density in CLASSICAL else settings.solver_named(density) if density else None
    )
    return Request(
        settings.choice,
        tuple(name for name in model.params if name not in settings.fixed),
        _likely_columns(model.names, list(data)),
        _likely_unit(data.index),
        FIT if settings.noise == FIT else None,
        solver,
        settings.substeps or None,
    )


def run(request: Request, data: pd.DataFrame, progress: Callable[[int], object]) -> pn.Fit:
    model = request.choice.build()
    require_compilable(model, CONDITIONAL)

    def watch(runs: int) -> None:
        progress(runs)
        if time.monotonic() - started > MAX_SECONDS:
            raise ValueError(
                f"This fit is past the dashboard's limit of {MAX_SECONDS // 60} minutes. Start "
                "nearer to the answer, fit fewer parameters or rows, or use the command pnsde fit."
            )

    with compute.STUDY_TURN:
        started = time.monotonic()
        return pn.fit(model, data, **request.options(), progress=watch)


def of_example(settings: Settings) -> pn.Fit | None:
    """None where the settings ask for a user's own data."""
    if settings.data and settings.data not in examples.EXAMPLES:
        return None
    data = (
        examples.table(settings.data)
        if settings.data
        else compute.simulation(settings.choice, settings.gap, settings.seed).data
    )
    return run(usual_request(settings, data), data, lambda runs: None)


def _likely_columns(names: Sequence[str], columns: list[str]) -> tuple[tuple[str, str], ...]:
    return tuple(matching(names, columns).items() or zip(names, columns, strict=False))


def _likely_unit(index: pd.Index) -> str | None:
    if not isinstance(index, pd.DatetimeIndex):
        return None
    span = (index[-1] - index[0]).total_seconds()
    return next((u for u in ("year", "day", "hour", "minute") if span >= SECONDS_IN[u]), "second")
