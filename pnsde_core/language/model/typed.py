"""This module defines the `SDE` of a model that was typed as text."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from pnsde_core.compiler.fusion import FEW_CALLS
from pnsde_core.compiler.layouts.unrolled import Entrywise
from pnsde_core.compiler.tracers import is_traced, numpy_for
from pnsde_core.language.algebra.evaluation import NUMPY, Arithmetic, Values
from pnsde_core.language.algebra.expressions import Expression, formulas_used_by, names_in
from pnsde_core.language.errors import ModelError
from pnsde_core.language.resolve.events import When
from pnsde_core.language.resolve.reader import Reading
from pnsde_core.models.events import Event, InclusiveEvent
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, Functions, time_span

Formulas = tuple[tuple[str, Expression], ...]  # Each named formula follows those that it uses.

_EIGENVALUE_ROUNDING = 1e-15  # A singular correlation matrix may come out this far below zero.


@dataclasses.dataclass(frozen=True)
class Field(Entrywise):
    """A field is a typed drift, diffusion, level or reset, as a function that JAX can trace.

    It takes (x, t, params), or (t, params) if `coordinates` is empty. `terms` are its entries, row
    by row, with None for zero. Fields of equal equations are equal, so models that differ only in
    their parameters share a compiled program.
    """

    coordinates: tuple[str, ...]
    formulas: Formulas
    terms: tuple[Expression | None, ...]
    shape: tuple[int, ...]
    arithmetic: Arithmetic

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            values = self._values(arguments[0] if self.coordinates else None, *arguments[-2:])
            return self.arithmetic.array(self.terms, values).reshape(self.shape)

    def entries(self, x: Sequence[Any] | None, t: Any, params: Params) -> list[Any]:
        with np.errstate(all="ignore"):
            values = self._values(x, t, params)
            return [
                0.0 if term is None else self.arithmetic.value(term, values) for term in self.terms
            ]

    def _values(self, x: Any, t: Any, params: Params) -> dict[str, Any]:
        values = Values({**params, "t": t}, self.coordinates, x)
        for name, node in self.formulas:
            values[name] = self.arithmetic.value(node, values)
        return values


def field_of(
    reading: Reading,
    terms: Sequence[Expression | None],
    shape: tuple[int, ...],
    *,
    is_drift: bool = False,
) -> Field:
    """Return the field with these entries, and with those of the model's formulas that they use."""
    formulas = reading.derived
    takes_state = is_drift or reading.calculus
    return Field(
        tuple(equation.coordinate for equation in reading.equations) if takes_state else (),
        tuple((name, formulas[name]) for name in formulas_used_by(formulas, terms)),
        tuple(terms),
        shape,
        arithmetic_of(reading, is_drift=is_drift),
    )


def arithmetic_of(reading: Reading, *, is_drift: bool) -> Arithmetic:
    # A root in the noise keeps its infinite slope, by which a solver knows the domain's edge.
    return Arithmetic("jax", flat_roots=is_drift, stores=reading.costly_calls > FEW_CALLS)


def _event_of(reading: Reading, when: When) -> Event:
    level = field_of(reading, [when.level], (1,), is_drift=True)
    reset = field_of(reading, when.reset, (len(when.reset),), is_drift=True) if when.reset else None
    kind = InclusiveEvent if when.comparison.endswith("equal") else Event
    return kind(level, reset, name=when.name)


class TypedModel(SDE):
    """A typed model is an `SDE` that was read from text. `reading` holds all that was read.

    Its start and its time span follow the parameters that they name, unless the start has been set.
    """

    drift: Field
    params: dict[str, Any]

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        names = tuple(equation.coordinate for equation in reading.equations)
        params = {name: _finite_value(node, {}) for name, node in reading.parameters.items()}
        values = self._fixed_values(params)
        t0, t1 = (_finite_value(node, values) for node in reading.span)
        try:
            time_span(t0, t1)
        except ValueError as error:
            raise ModelError(reading.span[1].at, str(error)) from None
        self._check_initial_times(t0, values)
        self._check_correlations(values)
        noises = reading.noises or ("",)  # With no noise, the diffusion is one column of zeros.
        noise_terms = [row.get(noise) for row in reading.diffusion for noise in noises]
        super().__init__(
            field_of(reading, reading.drift, (len(names),), is_drift=True),
            field_of(reading, noise_terms, (len(names), len(noises))),
            [_finite_value(equation.initial, values) for equation in reading.equations],
            t0,
            t1,
            params,
            names=names,
            calculus=reading.calculus,
            events=[_event_of(reading, when) for when in reading.events],
        )

    def with_params(self, /, **values: Any) -> Self:
        """Return a copy of the model with some parameters changed, as in `with_params(k=2)`.

        An initial value or an end of the time span that names a changed parameter is computed
        again, except for a start that was set by `with_start`.
        """
        changed = super().with_params(**values)
        reading, fixed = self.reading, self._fixed_values(changed.params)
        self._check_correlations(fixed)

        def updated(node: Expression, current: Any) -> Any:
            is_affected = reading.scope.sources(node) & values.keys()
            return _finite_value(node, fixed) if is_affected else current

        start = [
            current
            if each.coordinate in self._overridden_starts
            else updated(each.initial, current)
            for each, current in zip(reading.equations, self.x0, strict=True)
        ]
        changed._x0 = numpy_for(start).array(start)
        span = list(map(updated, reading.span, (self.t0, self.t1)))
        # A transition density does not read the span, so only a solve refuses a traced one.
        if is_traced(span) or self._has_traced_span:
            changed._has_traced_span = True
            return changed
        return changed.with_span(*span)

    def written_value(self, node: Expression) -> float:
        """Return the value of a constant expression of the text, under the current parameters."""
        return _finite_value(node, self._fixed_values(self.params))

    @property
    def _definition(self) -> Hashable:
        return super()._definition, self.reading.text

    def _freeze(self) -> Functions:
        """Return the fields untraced, unless one was replaced by a Python function."""
        if not (isinstance(self.drift, Field) and isinstance(self.diffusion, Field)):
            return super()._freeze()
        (d, m), terms = self.diffusion.shape, self.reading.correction
        correction = field_of(self.reading, terms, (d,)) if terms else None
        return Functions(
            self.drift,
            self.diffusion,
            d,
            m,
            self.calculus,
            correction=correction,
            operations=self.reading.operations,
            costly_calls=self.reading.costly_calls,
            events=self.events,
        )

    def _fixed_values(self, params: Params) -> dict[str, Any]:
        """Return the values of the parameters, and of the formulas that do not vary."""
        reading = self.reading
        formulas = tuple(
            (name, reading.derived[name])
            for name, node in reading.formulas.items()
            if not reading.scope.varies(node)
        )
        values = {name: v if is_traced(v) else np.float64(v) for name, v in params.items()}
        with np.errstate(all="ignore"):
            for name, node in formulas:
                values[name] = _arithmetic_for(node, values).value(node, values)
        return values

    def _check_correlations(self, values: Mapping[str, Any]) -> None:
        """Raise unless the correlations make a valid correlation matrix."""
        noises, matrix = self.reading.noises, np.eye(len(self.reading.noises))
        for one, other, value, at in self.reading.correlations:
            i, j, rho = noises.index(one), noises.index(other), _finite_value(value, values)
            if is_traced(rho):
                return  # A wrong one then makes the noise NaN.
            matrix[i, j] = matrix[j, i] = rho
            if abs(rho) > 1:
                raise ModelError(at, f"The correlation is {rho:g}. Choose one from −1 to 1.")
        if self.reading.correlations and np.linalg.eigvalsh(matrix)[0] < -_EIGENVALUE_ROUNDING:
            raise ModelError(
                self.reading.correlations[-1].at,
                "No noises have these correlations, with 0 for the pairs that are not given: their "
                "matrix has a negative eigenvalue. Bring some nearer to 0, or give the others.",
            )

    def _check_initial_times(self, t0: float, values: Mapping[str, Any]) -> None:
        """Raise if an initial value is given at another time than t0."""
        for equation in self.reading.equations:
            name, time = equation.coordinate, equation.initial_time
            if time is not None and not math.isclose(given := _finite_value(time, values), t0):
                raise ModelError(
                    time.at,
                    f"{name} is given at t = {given:g}, but the time span starts at {t0:g}. Write "
                    f"{name}({t0:g}) = …, or change the span with t = {given:g} .. {given + 1:g}.",
                )


def _arithmetic_for(node: Expression, values: Mapping[str, Any]) -> Arithmetic:
    """Return JAX's arithmetic if the expression reads a traced value, and else NumPy's."""
    reads_tracer = is_traced([values.get(name.text) for name in names_in(node)])
    return Arithmetic("jax") if reads_tracer else NUMPY


def _finite_value(node: Expression, values: Mapping[str, Any]) -> Any:
    """Evaluate an expression to a float or a tracer. Raise at its place if it is not finite."""
    with np.errstate(all="ignore"):
        value = _arithmetic_for(node, values).value(node, values)
    if is_traced(value):
        return value
    number = float(value)
    if not math.isfinite(number):
        raise ModelError(node.at, f"This comes to {number}. Change it to give a finite number.")
    return number
