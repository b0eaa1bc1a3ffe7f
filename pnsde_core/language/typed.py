"""A model that was typed as text."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array

from pnsde_core.language.errors import ModelError
from pnsde_core.language.evaluation import NUMPY, Arithmetic
from pnsde_core.language.expressions import Expression
from pnsde_core.language.reader import Reading
from pnsde_core.models.sde import SDE, Functions, Params, time_span

Formulas = tuple[tuple[str, Expression], ...]

_JAX, _JAX_WITH_FLAT_ROOTS = Arithmetic("jax"), Arithmetic("jax", flat_roots=True)


@dataclasses.dataclass(frozen=True)
class _Drift:
    """Equal for equal equations, so that models which differ in their numbers share a program."""

    coordinates: tuple[str, ...]
    formulas: Formulas
    terms: tuple[Expression | None, ...]
    arithmetic: Arithmetic = _JAX_WITH_FLAT_ROOTS

    def __call__(self, x: Any, t: Any, params: Params) -> Any:
        state = {name: x[i] for i, name in enumerate(self.coordinates)}
        values = _extended({**params, **state, "t": t}, self.formulas, self.arithmetic)
        return self.arithmetic.xp.array(
            [_entry(term, values, self.arithmetic) for term in self.terms]
        )


@dataclasses.dataclass(frozen=True)
class _Diffusion:
    formulas: Formulas
    rows: tuple[tuple[Expression | None, ...], ...]

    def __call__(self, t: Array, params: Params) -> Array:
        values = _extended({**params, "t": t}, self.formulas, _JAX)
        return jnp.array([[_entry(term, values, _JAX) for term in row] for row in self.rows])


class TypedModel(SDE):
    """An `SDE` that knows its text. Its start and span follow the parameters that they name."""

    drift: _Drift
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
        noises = reading.noises or ("",)  # With no noise, the diffusion is one column of zeros.
        rows = tuple(tuple(e.noise.get(noise) for noise in noises) for e in reading.equations)
        drift_terms = tuple(equation.drift for equation in reading.equations)
        super().__init__(
            _Drift(names, tuple(reading.formulas.items()), drift_terms),
            _Diffusion(self._formulas_without(set(names)), rows),
            [_number(equation.initial, values) for equation in reading.equations],
            t0,
            t1,
            params,
            names=names,
        )

    def with_params(self, /, **values: Any) -> Self:
        changed = super().with_params(**values)
        # Traced values serve the transition density, which reads neither the start nor the span.
        if any(isinstance(value, Tracer) for value in changed.params.values()):
            return changed
        reading, fixed = self.reading, self._fixed_values(changed.params)
        changed.x0 = np.array([_number(equation.initial, fixed) for equation in reading.equations])
        t0, t1 = (
            _number(node, fixed) if reading.scope.sources(node) & values.keys() else current
            for node, current in zip(reading.span, (self.t0, self.t1), strict=True)
        )
        return changed.with_span(t0, t1)

    def written_value(self, node: Expression) -> float:
        """The value that a fixed expression of the text has under the current parameters."""
        return _number(node, self._fixed_values(self.params))

    def _freeze(self) -> Functions:
        if isinstance(self.drift, _Drift) and isinstance(self.diffusion, _Diffusion):
            return Functions(
                self.drift, self.diffusion, self.dimension, len(self.diffusion.rows[0])
            )
        return super()._freeze()

    def _fixed_values(self, params: Params) -> dict[str, Any]:
        formulas = self._formulas_without({"t", *self.reading.declared.equations})
        return _extended({name: np.float64(v) for name, v in params.items()}, formulas, NUMPY)

    def _formulas_without(self, sources: set[str]) -> Formulas:
        formulas, scope = self.reading.formulas, self.reading.scope
        return tuple((n, node) for n, node in formulas.items() if not scope.sources(node) & sources)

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


def _entry(term: Expression | None, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
    with np.errstate(all="ignore"):
        return 0.0 if term is None else arithmetic.value(term, values)


def _number(node: Expression, values: Mapping[str, Any]) -> float:
    with np.errstate(all="ignore"):
        number = float(NUMPY.value(node, values))
    if not math.isfinite(number):
        raise ModelError(node.at, f"This comes to {number}. Change it to give a finite number.")
    return number
