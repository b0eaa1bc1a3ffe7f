"""A model that was typed as text."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from pnsde_core.compiler.fusion import FEW_CALLS
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.compiler.unrolled import Entrywise
from pnsde_core.language.algebra.evaluation import NUMPY, Arithmetic, Values
from pnsde_core.language.algebra.expressions import Expression, needed
from pnsde_core.language.errors import ModelError
from pnsde_core.language.resolve.reader import Reading
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, Functions, time_span

Formulas = tuple[tuple[str, Expression], ...]


@dataclasses.dataclass(frozen=True)
class Field(Entrywise):
    """A drift or a diffusion, as a function of (x, t, params), or with no coordinates (t, params).

    Equal for equal equations, so that models which differ in their numbers share a program.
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
        return _extended(values, self.formulas, self.arithmetic)


def field_of(
    reading: Reading,
    terms: Sequence[Expression | None],
    shape: tuple[int, ...],
    *,
    is_drift: bool = False,
) -> Field:
    formulas = reading.derived
    takes_state = is_drift or reading.calculus
    return Field(
        tuple(equation.coordinate for equation in reading.equations) if takes_state else (),
        tuple((name, formulas[name]) for name in needed(formulas, terms)),
        tuple(terms),
        shape,
        # A root in the noise keeps its infinite slope, by which a solver knows the domain's edge.
        Arithmetic("jax", flat_roots=is_drift, stores=reading.costly_calls > FEW_CALLS),
    )


class TypedModel(SDE):
    """An `SDE` that knows its text.

    Its start and span follow the parameters that they name, unless the start has been set.
    """

    drift: Field
    params: dict[str, Any]

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        names = tuple(equation.coordinate for equation in reading.equations)
        params = {name: _number(node, {}) for name, node in reading.parameters.items()}
        values = self._fixed_values(params)
        t0, t1 = (_number(node, values) for node in reading.span)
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
            [_number(equation.initial, values) for equation in reading.equations],
            t0,
            t1,
            params,
            names=names,
            calculus=reading.calculus,
        )

    def with_params(self, /, **values: Any) -> Self:
        changed = super().with_params(**values)
        # Traced values serve the transition density, which reads neither the start nor the span.
        if is_traced(changed.params):
            return changed
        reading, fixed = self.reading, self._fixed_values(changed.params)
        self._check_correlations(fixed)

        def follows(node: Expression) -> bool:
            return bool(reading.scope.sources(node) & values.keys())

        changed._x0 = np.array(
            [
                _number(e.initial, fixed)
                if follows(e.initial) and e.coordinate not in self._chosen
                else current
                for e, current in zip(reading.equations, self.x0, strict=True)
            ]
        )
        t0, t1 = (
            _number(node, fixed) if follows(node) else current
            for node, current in zip(reading.span, (self.t0, self.t1), strict=True)
        )
        return changed.with_span(t0, t1)

    def written_value(self, node: Expression) -> float:
        """The value that a fixed expression of the text has under the current parameters."""
        return _number(node, self._fixed_values(self.params))

    def _freeze(self) -> Functions:
        if not (isinstance(self.drift, Field) and isinstance(self.diffusion, Field)):
            return super()._freeze()
        (d, m), known = self.diffusion.shape, self.reading.correction
        correction = field_of(self.reading, known, (d,)) if known else None
        return Functions(
            self.drift,
            self.diffusion,
            d,
            m,
            self.calculus,
            correction=correction,
            operations=self.reading.operations,
            costly_calls=self.reading.costly_calls,
        )

    def _fixed_values(self, params: Params) -> dict[str, Any]:
        formulas = self._formulas_without({"t", *self.reading.declared.equations})
        return _extended({name: np.float64(v) for name, v in params.items()}, formulas, NUMPY)

    def _formulas_without(self, sources: set[str]) -> Formulas:
        reading = self.reading
        names = (
            n for n, node in reading.formulas.items() if not reading.scope.sources(node) & sources
        )
        return tuple((name, reading.derived[name]) for name in names)

    def _check_correlations(self, values: Mapping[str, Any]) -> None:
        noises, matrix = self.reading.noises, np.eye(len(self.reading.noises))
        for one, other, value, at in self.reading.correlations:
            i, j, rho = noises.index(one), noises.index(other), _number(value, values)
            matrix[i, j] = matrix[j, i] = rho
            if abs(rho) > 1:
                raise ModelError(at, f"The correlation is {rho:g}. Choose one from −1 to 1.")
        if self.reading.correlations and np.linalg.eigvalsh(matrix)[0] < -1e-15:
            raise ModelError(
                self.reading.correlations[-1].at,
                "No noises have these correlations, with 0 for the pairs that are not given: their "
                "matrix has a negative eigenvalue. Bring some nearer to 0, or give the others.",
            )

    def _check_initial_times(self, t0: float, values: Mapping[str, Any]) -> None:
        for name, _, _, _, time, _ in self.reading.equations:
            if time is not None and not math.isclose(given := _number(time, values), t0):
                raise ModelError(
                    time.at,
                    f"{name} is given at t = {given:g}, but the time span starts at {t0:g}. Write "
                    f"{name}({t0:g}) = …, or change the span with t = {given:g} .. {given + 1:g}.",
                )


def _extended(values: dict[str, Any], formulas: Formulas, arithmetic: Arithmetic) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        for name, node in formulas:
            values[name] = arithmetic.value(node, values)
    return values


def _number(node: Expression, values: Mapping[str, Any]) -> float:
    with np.errstate(all="ignore"):
        number = float(NUMPY.value(node, values))
    if not math.isfinite(number):
        raise ModelError(node.at, f"This comes to {number}. Change it to give a finite number.")
    return number
