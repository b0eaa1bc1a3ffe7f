"""This module turns the settings and a table into a call of `pn.fit`, and runs it.

A user's data pass through here, so nothing here is cached: the caches are shared between users.
"""

import contextlib
import itertools
import re
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

import pnsde_core as pn
from pages.runtime import cache
from pages.state import examples
from pages.state.settings import ModelChoice, Settings
from pnsde_core.analysis.cost import require_compilable
from pnsde_core.fitting.model_file import time_unit_of
from pnsde_core.fitting.problem import measures, timeline
from pnsde_core.fitting.problem.inputs import HOLD
from pnsde_core.fitting.problem.roles import likely_inputs
from pnsde_core.fitting.problem.timeline import SECONDS_IN
from pnsde_core.fitting.problem.unknowns import FIT
from pnsde_core.series.patterns import names_counter
from pnsde_core.solvers.solver import CONDITIONAL
from pnsde_core.solvers.table import CLASSICAL

# Users take turns at long work, so this is also how long one can hold up another.
MAX_SECONDS = 180


class ColumnRoles(NamedTuple):
    """The roles say what a table's columns measure, in which unit of time and with what noise.

    They name the user's columns, so they are no setting and stay out of links.
    """

    columns: tuple[tuple[str, str], ...] = ()  # Pairs of a coordinate and its column.
    formulas: str = ""  # As typed, such as "cases = rho I".
    time_unit: str | None = None
    noises: tuple[tuple[str, float], ...] = ()  # Each column's standard deviation.
    inputs: tuple[tuple[str, str], ...] = ()  # Pairs of a parameter and the column that drives it.
    interpolation: str = HOLD
    origin: str | None = None  # As typed.

    @property
    def observe(self) -> dict[str, str]:
        """Return the formulas as `pn.fit` takes them: each right side, under its left side."""
        return measures.formulas_in(re.split("[;\n]", self.formulas))

    def in_formulas(self, data: pd.DataFrame) -> list[str]:
        """Return the column that each formula observes."""
        return [measures.column_in(key, list(data))[0] for key in self.observe]

    def spare(self, data: pd.DataFrame) -> list[str]:
        """Return the columns that vary and measure nothing, and so could be inputs."""
        taken = [*dict(self.columns).values(), *measures.constant_among(data)]
        with contextlib.suppress(ValueError):  # The page reports a faulty formula.
            taken += self.in_formulas(data)
        return [c for c in data if c not in taken and data[c].dtype.kind in "iuf"]

    def direct(self, data: pd.DataFrame) -> dict[str, str]:
        """Return the column of each coordinate that is observed directly, and not by a formula."""
        taken = self.in_formulas(data)
        return {name: column for name, column in self.columns if column not in ("", *taken)}


class FitRequest(NamedTuple):
    """A request holds all that decides a fit apart from the data, in values that compare."""

    choice: ModelChoice
    free: tuple[str, ...]
    columns: tuple[tuple[str, str], ...]
    observe: tuple[tuple[str, str], ...]
    start: str | None
    time_unit: str | None
    noise: tuple[tuple[str, float], ...] | str | None
    solver: pn.Solver | str | None
    substeps: int | None
    inputs: tuple[tuple[str, str], ...] | None  # It is None if the table offers none.
    interpolation: str
    origin: str | float | None

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments for `pn.fit`, leaving out those at their default."""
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
        given = {name: value for name, value in options.items() if value or name == "columns"}
        return given | self.reading_options()

    def reading_options(self) -> dict[str, Any]:
        """Return those arguments that say what the inputs are, and where the clock begins."""
        inputs = None if self.inputs is None else dict(self.inputs)
        interpolation = None if self.interpolation == HOLD else self.interpolation
        options = {"inputs": inputs, "interpolation": interpolation, "origin": self.origin}
        return {name: value for name, value in options.items() if value is not None}


def likely_roles(model: pn.SDE, data: pd.DataFrame) -> ColumnRoles:
    """Guess which column measures which coordinate, which are inputs, and the unit of time.

    Columns are matched by name, or else by their first letters, or else in their order. A
    fitted model keeps its own unit.
    """
    given, constant = measures.set_by_columns(model, data).values(), measures.constant_among(data)
    inputs = likely_inputs(model, data)
    columns = [column for column in data if column not in (*given, *inputs.values())]
    values = [c for c in columns if c not in constant and not names_counter(c)] or columns
    initials = {name: [c for c in values if c[:1].lower() == name.lower()] for name in model.names}
    by_initial = {name: found[0] for name, found in initials.items() if len(found) == 1}
    is_complete = (
        len(set(by_initial.values())) == len(by_initial) == min(len(values), len(initials))
    )
    in_order = dict(zip(model.names, values, strict=False))
    by_name = measures.matching(model.names, columns)
    matched = by_name or (by_initial if is_complete else in_order)
    unit = _likely_unit(data)
    unit = unit and (time_unit_of(model) or unit)
    return ColumnRoles(tuple(matched.items()), time_unit=unit, inputs=tuple(inputs.items()))


def request_of(settings: Settings, roles: ColumnRoles, data: pd.DataFrame) -> FitRequest:
    """Return the fit that the settings and the columns' roles ask for."""
    model, fitting, direct = settings.choice.as_written, settings.fitting, roles.direct(data)
    params, starts = fittable(settings, roles, data)
    free = fitting.free_among(params)
    free += [f"{name}(0)" for name in model.names if name in starts and name in fitting.starts]
    return FitRequest(
        settings.choice,
        tuple(free),
        tuple(direct.items()),
        tuple(roles.observe.items()),
        fitting.start or None,
        roles.time_unit,
        _observation_noise(fitting.noise, roles, data),
        _solver(settings),
        fitting.substeps or None,
        roles.inputs if roles.inputs or likely_inputs(model, data) else None,
        roles.interpolation if roles.inputs else HOLD,
        roles.origin and timeline.as_typed(roles.origin),
    )


def _observation_noise(
    kind: str, roles: ColumnRoles, data: pd.DataFrame
) -> tuple[tuple[str, float], ...] | str | None:
    if kind != "given":
        return FIT if kind == FIT else None
    direct, by_column = roles.direct(data), dict(roles.noises)
    keys, columns = [*direct, *roles.observe], [*direct.values(), *roles.in_formulas(data)]
    return tuple((key, by_column.get(c, 0.0)) for key, c in zip(keys, columns, strict=True))


def _solver(settings: Settings) -> pn.Solver | str | None:
    """Return the solver whose transition density was chosen, or None for the fit's default."""
    if not (density := settings.fitting.density):
        return None
    return density if density in CLASSICAL else settings.solving.solver_named(density)


def fittable(
    settings: Settings, roles: ColumnRoles, data: pd.DataFrame
) -> tuple[list[str], list[str]]:
    """Return the parameters that no column sets, and the coordinates whose start is unknown."""
    model, direct = settings.choice.as_written, roles.direct(data)
    given = measures.set_by_columns(model, data) | dict(roles.inputs)
    first = data.groupby(level=0).head(1) if data.index.nlevels > 1 else data.head(1)
    known = []
    if not settings.fitting.start:
        known = [name for name, column in direct.items() if first[column].notna().all()]
    return [n for n in model.params if n not in given], [n for n in model.names if n not in known]


def run(request: FitRequest, data: pd.DataFrame, progress: Callable[[int], object]) -> pn.Fit:
    """Fit the model. `progress` is called with the count of passes over the data."""
    model = request.choice.build()
    require_compilable(model, CONDITIONAL)
    with in_turn(progress) as tick:
        return pn.fit(model, data, **request.options(), progress=lambda _: tick())


@contextlib.contextmanager
def in_turn(progress: Callable[[int], object]) -> Iterator[Callable[[], None]]:
    """Wait for this user's turn at long work, and yield a function to call before each pass.

    That function reports progress, and raises ValueError once the work is past its time.
    """
    passes = itertools.count(1)

    def tick() -> None:
        progress(next(passes))
        if time.monotonic() - started > MAX_SECONDS:
            raise ValueError(
                f"This fit is past the dashboard's limit of {MAX_SECONDS // 60} minutes. Start "
                "nearer to the answer, fit fewer parameters or rows, or use the command pnsde fit."
            )

    with cache.STUDY_TURN:
        started = time.monotonic()
        yield tick


def of_example(settings: Settings) -> pn.Fit | None:
    """Fit the example or simulated data of the settings. Return None for a user's own data."""
    fitting = settings.fitting
    if fitting.has_users_data:
        return None
    if fitting.data:
        data = examples.table(fitting.data)
    else:
        data = cache.simulation(settings.choice, fitting.gap, settings.solving.seed).data
    roles = likely_roles(settings.choice.as_written, data)
    return run(request_of(settings, roles, data), data, lambda passes: None)


def _likely_unit(data: pd.DataFrame) -> str | None:
    """Return the unit that the file names or, for dates, the longest unit that they span."""
    times = data.index.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        return data.attrs.get("time_unit")
    span = (times.max() - times.min()).total_seconds()
    return next((u for u in ("year", "day", "hour", "minute") if span >= SECONDS_IN[u]), "second")
