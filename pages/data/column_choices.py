"""This module keeps what a user has chosen about a table's columns.

The choices go by the columns' names. So each lasts as long as its column does, whatever else
changes in the table, in its reading or in the model. What was not chosen is guessed.
"""

import contextlib
import dataclasses

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.runtime.data_requests import ColumnRoles, likely_roles
from pages.state import session
from pnsde_core.fitting.problem.inputs import HOLD
from pnsde_core.fitting.problem.measures import matching
from pnsde_core.fitting.problem.roles import likely_inputs

Assignment = dict[str, str]  # The column of each coordinate, or "" if it is unobserved.


@dataclasses.dataclass
class ColumnChoices:
    """These are one user's choices for the tables from one source, such as those they paste."""

    # By the coordinates of the model that each was made for, with the latest last.
    assignments: dict[tuple[str, ...], Assignment] = dataclasses.field(default_factory=dict)
    formulas: str = ""
    formula_columns: list[str] = dataclasses.field(default_factory=list)
    units: dict[object, str] = dataclasses.field(default_factory=dict)  # By the column of times.
    noises: dict[str, float] = dataclasses.field(default_factory=dict)
    # The parameter that each column drives, or "" if it is no input.
    drives: dict[str, str] = dataclasses.field(default_factory=dict)
    interpolation: str = HOLD
    origins: dict[object, str | None] = dataclasses.field(default_factory=dict)  # As the units are.

    def roles(self, model: pn.SDE, data: pd.DataFrame) -> ColumnRoles:
        """Return the roles of this table's columns, for this model."""
        guess = likely_roles(model, data)
        chosen = {n: c for n, c in self._assignment(model, data).items() if c in data}
        are_formulas_gone = self.formula_columns and set(self.formula_columns).isdisjoint(data)
        roles = ColumnRoles(
            columns=tuple(chosen.items()) if self._applies_to(model, data) else guess.columns,
            formulas="" if are_formulas_gone else self.formulas,
            time_unit=guess.time_unit and self.units.get(data.index.names[-1], guess.time_unit),
            noises=tuple((column, std) for column, std in self.noises.items() if column in data),
            interpolation=self.interpolation,
            origin=self.origins.get(data.index.names[-1]),
        )
        drives = {column: name for name, column in guess.inputs} | self.drives
        spare = roles.spare(data)
        inputs = {name: c for c, name in drives.items() if name in model.params and c in spare}
        return roles._replace(inputs=tuple(inputs.items()))

    def lost_columns(self, model: pn.SDE, data: pd.DataFrame) -> list[str]:
        """Return the columns that were chosen, and that this table does not have."""
        chosen = [*self._last_for(model).values(), *self.formula_columns]
        chosen += [column for column, name in self.drives.items() if name in model.params]
        return [column for column in dict.fromkeys(chosen) if column and column not in data]

    def assign(self, model: pn.SDE, columns: Assignment) -> None:
        self.assignments.pop(model.names, None)
        self.assignments[model.names] = {name: columns.get(name, "") for name in model.names}

    def set_formulas(self, data: pd.DataFrame, text: str) -> None:
        self.formulas, self.formula_columns = text, []
        with contextlib.suppress(ValueError):  # A faulty text stays, for the user to mend.
            self.formula_columns = ColumnRoles(formulas=text).in_formulas(data)

    def set_unit(self, data: pd.DataFrame, unit: str) -> None:
        self.units[data.index.names[-1]] = unit

    def set_origin(self, data: pd.DataFrame, origin: str | None) -> None:
        self.origins[data.index.names[-1]] = origin

    def drive(self, column: str, name: str) -> None:
        """Make a column the input of this parameter, in place of any other. "" makes it none."""
        self.drives = {c: "" if n == name else n for c, n in self.drives.items()} | {column: name}

    def adopt(self, model: pn.SDE, data: pd.DataFrame, roles: ColumnRoles) -> None:
        """Make all of these roles the user's choice."""
        self.assign(model, dict(roles.columns))
        self.set_formulas(data, roles.formulas)
        self.noises |= dict(roles.noises)
        self.drives = dict.fromkeys(likely_inputs(model, data).values(), "")
        self.drives |= {column: name for name, column in roles.inputs}
        self.interpolation = roles.interpolation
        self.set_origin(data, roles.origin)
        if roles.time_unit:
            self.set_unit(data, roles.time_unit)

    def _last_for(self, model: pn.SDE) -> Assignment:
        """Return the assignment that was made for these coordinates, or else the latest of all."""
        return self.assignments.get(model.names) or next(reversed(self.assignments.values()), {})

    def _applies_to(self, model: pn.SDE, data: pd.DataFrame) -> bool:
        """Return whether there is an assignment, and the table has not lost all of its columns."""
        last = self._last_for(model)
        columns = set(filter(None, last.values()))
        return not columns.isdisjoint(data) if columns else bool(last)

    def _assignment(self, model: pn.SDE, data: pd.DataFrame) -> Assignment:
        """Return the assignment, with its columns handed on if it was for other coordinates."""
        if model.names in self.assignments:
            return self.assignments[model.names]
        last = {name: column for name, column in self._last_for(model).items() if column in data}
        handed = {name: last[name] for name in model.names if name in last}
        for name, column in matching(model.names, list(data), by_name_only=True).items():
            if column not in handed.values():
                handed.setdefault(name, column)
        names = (name for name in model.names if name not in handed)
        columns = (column for column in last.values() if column not in handed.values())
        handed |= dict(zip(names, columns, strict=False))
        return {name: handed[name] for name in model.names if name in handed}


def current() -> ColumnChoices:
    """Return this user's choices for the source of data that is in use."""
    by_source = st.session_state.setdefault("column_choices", {})
    return by_source.setdefault(session.settings().fitting.data, ColumnChoices())


def roles_for(data: pd.DataFrame) -> ColumnRoles:
    """Return the roles of a table's columns, for the current model."""
    return current().roles(session.settings().choice.as_written, data)
