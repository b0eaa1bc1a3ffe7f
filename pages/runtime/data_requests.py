"""Fits for the pages. A user's data pass through here, so nothing here is cached."""

import contextlib
import itertools
import re
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

import pnsde_core as pn
from pages.runtime import compute
from pages.state import examples
from pages.state.settings import ModelChoice, Settings
from pnsde_core.analysis.limits import require_compilable
from pnsde_core.fitting.inputs import measures
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.fitting.inputs.unknowns import FIT
from pnsde_core.series.patterns import names_counter
from pnsde_core.solvers.solver import CONDITIONAL
from pnsde_core.solvers.table import CLASSICAL

MAX_SECONDS = 180


class Matches(NamedTuple):
    """What a table's columns mean. These name the user's columns, so they are no setting."""

    columns: tuple[tuple[str, str], ...] = ()  # For each coordinate.
    formulas: str = ""
    time_unit: str | None = None
    noises: tuple[tuple[str, float], ...] = ()

    @property
    def observe(self) -> dict[str, str]:
        return measures.formulas_in(re.split("[;\n]", self.formulas))

    def in_formulas(self, data: pd.DataFrame) -> list[str]:
        return [measures.column_in(key, list(data))[0] for key in self.observe]

    def direct(self, data: pd.DataFrame) -> dict[str, str]:
        """A column that has a formula is no coordinate."""
        taken = self.in_formulas(data)
        return {name: column for name, column in self.columns if column not in ("", *taken)}


class Request(NamedTuple):
    choice: ModelChoice
    free: tuple[str, ...]
    columns: tuple[tuple[str, str], ...]
    observe: tuple[tuple[str, str], ...]
    start: str | None
    time_unit: str | None
    noise: tuple[tuple[str, float], ...] | str | None
    solver: pn.Solver | str | None
    substeps: int | None

    def options(self) -> dict[str, Any]:
        """For `pn.fit`, without those that are at their default."""
        options = {
            "free": list(self.free),
            "columns": dict(self.columns),
            "observe": dict(self.observe),
            "start": self.start,
            "time_unit": self.time_unit,
            "observation_noise": dict(self.noise) if isinstance(self.noise, tuple) else self.noise,
            "solver": self.solver,
            "substeps": self.substeps,
        }
        return {name: value for name, value in options.items() if value or name == "columns"}


def usual_matches(model: pn.SDE, data: pd.DataFrame) -> Matches:
    """The columns and the unit of time that most likely are meant."""
    given, constant = measures.set_by_columns(model, data).values(), measures.constant_among(data)
    columns = [column for column in data if column not in given]
    values = [c for c in columns if c not in constant and not names_counter(c)] or columns
    initials = {name: [c for c in values if c[:1].lower() == name.lower()] for name in model.names}
    by_initial = {name: found[0] for name, found in initials.items() if len(found) == 1}
    is_whole = len(set(by_initial.values())) == len(by_initial) == min(len(values), len(initials))
    in_order = dict(zip(model.names, values, strict=False))
    matched = measures.matching(model.names, columns) or (by_initial if is_whole else in_order)
    return Matches(tuple(matched.items()), time_unit=_likely_unit(data))


def request_of(settings: Settings, matches: Matches, data: pd.DataFrame) -> Request:
    model, density, direct = settings.choice.as_written, settings.density, matches.direct(data)
    solver = (
        density if density in CLASSICAL else settings.solver_named(density) if density else None
    )
    params, starts = freeable(settings, direct, data)
    free = [name for name in params if name not in settings.fixed]
    free += [f"{name}(0)" for name in model.names if name in starts and name in settings.starts]
    used = [*direct.values(), *matches.in_formulas(data)]
    by_column = dict(matches.noises)
    keys = [*direct, *matches.observe]
    given = tuple((key, by_column.get(c, 0.0)) for key, c in zip(keys, used, strict=True))
    return Request(
        settings.choice,
        tuple(free),
        tuple(direct.items()),
        tuple(matches.observe.items()),
        settings.start or None,
        matches.time_unit,
        given if settings.noise == "given" else FIT if settings.noise == FIT else None,
        solver,
        settings.substeps or None,
    )


def freeable(
    settings: Settings, direct: dict[str, str], data: pd.DataFrame
) -> tuple[list[str], list[str]]:
    """The parameters that no column sets, and the coordinates whose start the data do not give."""
    model = settings.choice.as_written
    given = measures.set_by_columns(model, data)
    first = data.groupby(level=0).head(1) if data.index.nlevels > 1 else data.head(1)
    known = [
        n for n, column in direct.items() if first[column].notna().all() and not settings.start
    ]
    return [n for n in model.params if n not in given], [n for n in model.names if n not in known]


def run(request: Request, data: pd.DataFrame, progress: Callable[[int], object]) -> pn.Fit:
    model = request.choice.build()
    require_compilable(model, CONDITIONAL)
    with in_turn(progress) as tick:
        return pn.fit(model, data, **request.options(), progress=lambda _: tick())


@contextlib.contextmanager
def in_turn(progress: Callable[[int], object]) -> Iterator[Callable[[], None]]:
    """Gives what to call before each pass over the data, which holds the work to its time."""
    passes = itertools.count(1)

    def tick() -> None:
        progress(next(passes))
        if time.monotonic() - started > MAX_SECONDS:
            raise ValueError(
                f"This fit is past the dashboard's limit of {MAX_SECONDS // 60} minutes. Start "
                "nearer to the answer, fit fewer parameters or rows, or use the command pnsde fit."
            )

    with compute.STUDY_TURN:
        started = time.monotonic()
        yield tick


def of_example(settings: Settings) -> pn.Fit | None:
    """None where the settings ask for a user's own data."""
    if settings.data and settings.data not in examples.EXAMPLES:
        return None
    data = (
        examples.table(settings.data)
        if settings.data
        else compute.simulation(settings.choice, settings.gap, settings.seed).data
    )
    matches = usual_matches(settings.choice.as_written, data)
    return run(request_of(settings, matches, data), data, lambda passes: None)


def _likely_unit(data: pd.DataFrame) -> str | None:
    times = data.index.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        return data.attrs.get("time_unit")
    span = (times.max() - times.min()).total_seconds()
    return next((u for u in ("year", "day", "hour", "minute") if span >= SECONDS_IN[u]), "second")
