"""This module checks that a typed model can be solved from where it starts."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from pnsde_core.language.algebra.evaluation import NUMPY, Arithmetic
from pnsde_core.language.errors import ModelError
from pnsde_core.language.model.typed import Field, TypedModel

# An infinite slope is told from two difference quotients, whose steps are relative to the state.
# These numbers are empirical. They trade missing a mild singularity, such as that of x^0.99,
# against mistaking rounding error in the narrow quotient for one.
_WIDE_STEP, _NARROW_STEP = 1e-6, 1e-10
_LEAST_GROWTH = 1.5
_ROUNDING_ALLOWANCE = 1e-4


def check_start(model: TypedModel) -> None:
    """Raise `ModelError` unless the drift, its slope, the noise and the levels start finite.

    They are evaluated operation by operation. No program is compiled, as the model may never be
    solved.
    """
    t = np.float64(model.t0)
    params = {name: np.float64(value) for name, value in model.params.items()}

    def drift(arithmetic: Arithmetic) -> Callable[[np.ndarray], np.ndarray]:
        function = dataclasses.replace(model.drift, arithmetic=arithmetic)
        return lambda x: function(x, t, params)

    def has_finite_slope(arithmetic: Arithmetic) -> np.ndarray:
        return np.isfinite(jax.jvp(drift(arithmetic), (model.x0,), (np.ones(model.dimension),))[1])

    remedy = "Change the initial values, the parameters or the time span."
    _require_finite(model, np.isfinite(drift(NUMPY)(model.x0)), "drift", remedy)
    sigma = model.diffusion(model.x0, t, params) if model.calculus else model.diffusion(t, params)
    _require_finite(model, np.isfinite(sigma).all(axis=1), "noise", remedy)
    for when, event in zip(model.reading.events, model.events, strict=True):
        assert isinstance(event.level, Field)
        if not np.isfinite(dataclasses.replace(event.level, arithmetic=NUMPY)(model.x0, t, params)):
            raise ModelError(
                when.left.at,
                f"A side of {when.name} is not finite at the start, t = {t:g}. {remedy}",
            )
    smooth = has_finite_slope(Arithmetic("jax"))
    if not smooth.all():
        # A root stands at 0. That is harmless in x √(x² + y²), and an infinite slope in √x.
        smooth |= has_finite_slope(model.drift.arithmetic) & ~_steepens(drift(NUMPY), model.x0)
    remedy = (
        "The drift has an infinite or undefined slope there, as √x has at 0. "
        "Start a little away from that point."
    )
    _require_finite(model, smooth, "Jacobian of the drift", remedy)


def _steepens(drift: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return, for each drift entry, whether a difference quotient grows as its step shrinks."""
    at_x, axes = drift(x), np.diag(np.maximum(np.abs(x), 1))
    wide, narrow = (
        np.array([np.abs(drift(x + step * axis) - at_x) / step for axis in (*axes, *-axes)])
        for step in (_WIDE_STEP, _NARROW_STEP)
    )
    rounding = _ROUNDING_ALLOWANCE * (1 + np.abs(at_x))
    return (narrow > _LEAST_GROWTH * wide + rounding).any(axis=0)


def _require_finite(model: TypedModel, finite: np.ndarray, what: str, remedy: str) -> None:
    """Raise at the first equation whose entry of `finite` is false."""
    for equation, is_finite in zip(model.reading.equations, finite, strict=True):
        if not is_finite:
            raise ModelError(
                equation.at,
                f"The {what} of {equation.coordinate} is not finite at the start, "
                f"t = {model.t0:g}. {remedy}",
            )
