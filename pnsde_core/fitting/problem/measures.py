"""This module matches each column with a coordinate, a formula of the state, or a parameter."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.language.model.formulas import Formula, read_formula
from pnsde_core.models.parameters import by_name
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import MAX_LISTED, Ambiguous, quoted
from pnsde_core.series.patterns import names_counter


class Measure(NamedTuple):
    """A measure says which column holds one observed output, and how it depends on the state."""

    column: Any
    is_logged: bool = False  # Whether the noise acts on the column's logarithm.
    formula: Formula | None = None  # It is None if the column holds a coordinate.
    text: str = ""  # The formula, as it was written.

    @property
    def key(self) -> str:
        """This is the column's key in the argument `observe`."""
        return f"log({self.column})" if self.is_logged else str(self.column)


class Unmatched(Ambiguous):
    """This error says that no column matches a coordinate, and suggests a match."""

    def __init__(self, reason: str, name: str, column: object) -> None:
        super().__init__(reason, "columns", {f"{name}={column}": ""})
        self.args = (f"{reason} Match them, as in columns={ {name: column} }.",)


def measures(model: SDE, available: list[Any], columns: Any, observe: Any) -> dict[str, Measure]:
    """Return the measure of each observed output by name, with coordinates before formulas.

    `columns` and `observe` are the arguments of `fit`, and `available` lists the table's columns.
    """
    observed = [_measure_of(model, available, *pair) for pair in _items("observe", observe)]
    taken = [measure.column for measure in observed]
    rest = [column for column in available if column not in taken]
    if columns is None:
        matched = matching(model.names, rest, by_name_only=bool(observed))
    else:
        matched = _checked_columns(model, available, columns)
    if len({*taken, *matched.values()}) < len(taken) + len(matched):
        raise ValueError("One column is matched twice, and would count twice. Leave one match out.")
    plain, formulas = {name: Measure(column) for name, column in matched.items()}, {}
    for measure in observed:
        assert measure.formula
        coordinate = model.names[measure.formula.coordinates[0]]
        if measure.formula.is_coordinate and coordinate not in plain and not measure.is_logged:
            plain[coordinate] = measure._replace(formula=None)
        else:
            formulas[formula_name(measure.key, model.names)] = measure
    if not (plain or formulas):
        reason = (
            f"No column is named after a coordinate. The model has {', '.join(model.names)}, and "
            f"the data {', '.join(map(quoted, available[:MAX_LISTED]))}."
        )
        likely = (column for column in available if not names_counter(str(column)))
        raise Unmatched(reason, model.names[0], next(likely, "name"))
    return {name: plain[name] for name in model.names if name in plain} | formulas


def formula_name(name: str, coordinates: Sequence[str]) -> str:
    """Return a name for an observed formula that no coordinate has."""
    return f"measured {name}" if name in coordinates else name


def matching(
    names: Sequence[str], columns: Sequence[Any], *, by_name_only: bool = False
) -> dict[str, Any]:
    """Return the column for each name that has one, ignoring case where that is unambiguous.

    A single name also matches a single column of values, unless `by_name_only` is set.
    """
    matched = {}
    for name in names:
        alike = [c for c in columns if str(c).lower() == name.lower() and c not in names]
        if name in columns or len(alike) == 1:
            matched[name] = name if name in columns else alike[0]
    values = [column for column in columns if not names_counter(str(column))] or columns
    is_obvious = len(names) == len(values) == 1 and not (matched or by_name_only)
    return {names[0]: values[0]} if is_obvious else matched


def asked_for(available: list[Any], columns: Any, observe: Any) -> list[Any]:
    """Return the columns that the arguments `columns` and `observe` of a fit name."""
    direct = (column_named(column, available) for _, column in _items("columns", columns))
    return [*direct, *(column_in(key, available)[0] for key, _ in _items("observe", observe))]


def real_parameters(model: SDE) -> list[str]:
    """Return the parameters that are one number each, and so can come from a column."""
    named = by_name(model.params)
    return [
        n for n, value in named.items() if np.isscalar(value) and not isinstance(value, np.bool_)
    ]


def namesakes(model: SDE, data: pd.DataFrame) -> dict[str, Any]:
    """Return the column of numbers for each parameter that has one of its name, in any case."""
    numeric = [c for c in data if data[c].dtype.kind in "iufb" and c not in model.names]
    return matching(real_parameters(model), numeric, by_name_only=True)


def named_like_parameters(model: SDE, data: pd.DataFrame) -> dict[str, Any]:
    """Return the parameters' namesakes. With one series, the case must agree."""
    found = namesakes(model, data)
    return {name: c for name, c in found.items() if name == c or data.index.nlevels > 1}


def set_by_columns(model: SDE, data: pd.DataFrame) -> dict[str, Any]:
    """Return the column for each parameter that the data set, by being constant in each series."""
    alike = named_like_parameters(model, data)
    constant = constant_among(data[list(alike.values())])
    return {name: column for name, column in alike.items() if column in constant}


def constant_among(data: pd.DataFrame) -> list[Any]:
    """Return the columns that hold one value in each series, ignoring missing values."""
    several = data.index.nlevels > 1
    counts = data.groupby(level=0).nunique().max() if several else data.nunique()
    return list(counts.index[counts == 1])


def formulas_in(lines: Iterable[str]) -> dict[str, str]:
    """Turn lines such as `cases = rho I` into the argument `observe`."""
    pairs = [line.rpartition("=") for line in lines if line.strip()]
    for column, _, formula in pairs:
        if not column.strip():
            raise ValueError(
                f"{quoted(formula.strip())} names no column. Write the column, =, and the formula, "
                "as in 'cases = rho I'."
            )
    return {column.strip(): formula.strip() for column, _, formula in pairs}


def column_in(key: Any, available: list[Any]) -> tuple[Any, bool]:
    """Return the column that a key of `observe` names, and whether it is under a logarithm."""
    inner = re.fullmatch(r"(?:log|ln) ?\((.*)\)", str(key).strip())
    is_logged = bool(inner) and key not in available
    return column_named(inner[1].strip() if inner and is_logged else key, available), is_logged


def _measure_of(model: SDE, available: list[Any], key: Any, text: Any) -> Measure:
    return Measure(*column_in(key, available), read_formula(model, text), text.strip())


def _checked_columns(model: SDE, available: list[Any], columns: Any) -> dict[str, Any]:
    return {
        validation.one_of("coordinate", name, model.names): column_named(column, available)
        for name, column in _items("columns", columns)
    }


def column_named(name: Any, available: list[Any]) -> Any:
    """Return the column with this name. A column's name that is no string may be given as one."""
    spelled = {str(column): column for column in available}
    return name if name in available else spelled[validation.one_of("column", name, spelled)]


def _items(argument: str, given: Any) -> list[tuple[Any, Any]]:
    """Return the items of the argument `columns` or `observe`, which must be a mapping or None."""
    if not isinstance(given, Mapping | None):
        meaning = "columns to formulas" if argument == "observe" else "coordinates to column names"
        raise ValueError(f"{argument} must map {meaning}; got {given!r}.")
    return list((given or {}).items())
