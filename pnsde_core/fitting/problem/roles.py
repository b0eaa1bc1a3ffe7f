"""This module decides what a fit does with each column of a table, and says so."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.fitting.problem import dependence, measures
from pnsde_core.fitting.problem.inputs import INTERPOLATIONS, LINEAR
from pnsde_core.fitting.problem.measures import Measure
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import MAX_LISTED, quoted
from pnsde_core.series.patterns import names_counter

COLUMN_SETS_PARAMETER = Code("column-sets-parameter")
COLUMN_DOES_NOT_SET = Code("column-does-not-set-parameter")
COLUMN_IS_INPUT = Code("column-is-input")
INPUT_HAS_GAPS = Code("input-has-gaps")
INPUT_MAY_BE_ERRORS = Code("input-may-be-error-bars")
UNUSED_COLUMNS = Code("unused-columns")


class Roles(NamedTuple):
    """The roles say what a fit does with each column of a table."""

    measures: dict[str, Measure]  # By output.
    constants: dict[str, Any]  # The column that sets each parameter, once in a series.
    inputs: dict[str, Any]  # The column that drives each parameter.
    overruled: dict[str, Any]  # The unused column that is named like each free parameter.
    near_misses: dict[str, Any]  # The unused column that differs from a fixed one's name by case.
    unused: list[Any]

    @property
    def formulas(self) -> list[Formula]:
        return [each.formula for each in self.measures.values() if each.formula]

    def notes(self, rows: pd.DataFrame, interpolation: str) -> list[str]:
        """Return a note on each column that sets or drives a parameter, and on the unused ones."""
        notes: list[str] = []
        for name, column in self.constants.items():
            notes.append(COLUMN_SETS_PARAMETER.caution(f"The column {quoted(column)} sets {name}."))
        for name, column in self.inputs.items():
            how = INTERPOLATIONS[interpolation]
            notes.append(
                COLUMN_IS_INPUT.caution(f"The column {quoted(column)} is the input {name}, {how}.")
            )
            if count := rows[column].isna().sum():
                how = "joined across" if interpolation == LINEAR else "carried on over"
                gaps = f"{name} is missing in {count:,} of {len(rows):,} rows, and is {how} them."
                notes.append(INPUT_HAS_GAPS.caution(f"The input {gaps}"))
        for name, column in self.near_misses.items():
            miss = f"The column {quoted(column)} does not set {name}. If it should, rename it."
            notes.append(COLUMN_DOES_NOT_SET.caution(miss))
        if unused := ", ".join(map(quoted, self.unused[:MAX_LISTED])):
            notes.append(UNUSED_COLUMNS.caution(f"Columns that are not used: {unused}."))
        return notes

    def about_overruled(self) -> list[Caution]:
        """Return a caution for each column that would act on a parameter, were that not free."""
        return [
            COLUMN_DOES_NOT_SET.caution(
                f"The column {quoted(column)} does not set {name}, as {name} is free."
            )
            for name, column in self.overruled.items()
        ]

    def doubtful_inputs(self, model: SDE, *, are_guessed: bool) -> list[tuple[str, str]]:
        """Return a warning and its remedy for each input that may not be meant as one."""
        problems: list[tuple[str, str]] = []
        for name, column in self.inputs.items():
            if not dependence.on_parameter(model, self.formulas, name):
                caution = COLUMN_DOES_NOT_SET.caution(
                    f"The column {quoted(column)} varies within a series, but {name} is in no "
                    "equation, so only its first value can count."
                )
                remedy = "Give it one value in each series, or put it into the drift."
                problems.append((caution, remedy))
            elif are_guessed and not dependence.on_parameter(
                model, self.formulas, name, with_noise=False
            ):
                caution = INPUT_MAY_BE_ERRORS.caution(
                    f"The column {quoted(column)} was taken for an input by its name alone. It "
                    "sets only the noise, and may hold error bars instead."
                )
                problems.append((caution, f"Name it among the inputs, or make {name} free."))
        return problems


def roles_of(
    model: SDE, data: pd.DataFrame, free: Collection[str], columns: Any, observe: Any, inputs: Any
) -> Roles:
    """Return the columns' roles. What the arguments of `fit` leave open goes by their names."""
    measured = measures.asked_for(list(data), columns, observe)
    likely = likely_inputs(model, data, measured)
    if inputs is None:
        inputs = {name: column for name, column in likely.items() if name not in free}
    inputs = _checked_inputs(model, data, inputs, free)
    if twice := [column for column in inputs.values() if column in measured]:
        raise ValueError(
            f"The column {quoted(twice[0])} is both measured and an input. Choose one."
        )
    constants = {
        name: column
        for name, column in measures.set_by_columns(model, data).items()
        if name not in (*free, *inputs)
    }
    available = [c for c in data if c not in (*constants.values(), *inputs.values())]
    outputs = measures.measures(model, available, columns, observe)
    unused = [c for c in available if c not in [each.column for each in outputs.values()]]
    namesakes = measures.named_like_parameters(model, data) | likely
    overruled = {name: c for name, c in namesakes.items() if name in free and c in unused}
    near_misses = {
        name: column
        for name, column in measures.namesakes(model, data).items()
        if name not in (*free, *inputs, column) and column in unused
    }
    return Roles(outputs, constants, inputs, overruled, near_misses, unused)


def likely_inputs(model: SDE, data: pd.DataFrame, measured: Collection[Any] = ()) -> dict[str, Any]:
    """Return the column for each parameter that has a namesake which varies, and is not measured.

    There are none if that would leave nothing to measure.
    """
    constant = measures.constant_among(data)
    found = {
        name: column
        for name, column in measures.namesakes(model, data).items()
        if may_name_input(column, name)
        and column not in (*constant, *measured)
        and data[column].count()
    }
    others = [c for c in data if c not in found.values() and not names_counter(str(c))]
    return found if measured or set(others) - set(constant) else {}


def may_name_input(namesake: Any, name: str) -> bool:
    """Return whether a namesake is near enough. Case counts in one letter, as K need not be k."""
    return namesake == name or len(name) > 1


def _checked_inputs(
    model: SDE, data: pd.DataFrame, given: Any, free: Collection[str]
) -> dict[str, Any]:
    """Return the argument `inputs` of a fit, or say what is wrong with it."""
    if not isinstance(given, Mapping):
        raise ValueError(f"inputs must map parameters to column names; got {given!r}.")
    for name in given:
        if validation.one_of("parameter", name, measures.real_parameters(model)) in free:
            raise ValueError(f"{name} is an input, and so cannot be fitted. Leave it out of one.")
    return {name: measures.column_named(column, list(data)) for name, column in given.items()}
