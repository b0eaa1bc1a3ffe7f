"""Whether a typed model can be solved from where it starts."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from pnsde_core.language.algebra.evaluation import NUMPY, Arithmetic
from pnsde_core.language.errors import ModelError
from pnsde_core.language.model.typed import TypedModel


def check_start(model: TypedModel) -> None:
    # Op by op: nothing is compiled for this model, which may never be solved.
    t = np.float64(model.t0)
    params = {name: np.float64(value) for name, value in model.params.items()}

    def drift(arithmetic: Arithmetic) -> Callable[[np.ndarray], np.ndarray]:
        function = dataclasses.replace(model.drift, arithmetic=arithmetic)
        return lambda x: function(x, t, params)

    def has_slope(arithmetic: Arithmetic) -> np.ndarray:
        return np.isfinite(jax.jvp(drift(arithmetic), (model.x0,), (np.ones(model.dimension),))[1])

    remedy = "Change the initial values, the parameters or the time span."
    _require(model, np.isfinite(drift(NUMPY)(model.x0)), "drift", remedy)
    sigma = model.diffusion(*[model.x0] * bool(model.calculus), t, params)
    _require(model, np.isfinite(sigma).all(axis=1), "noise", remedy)
    smooth = has_slope(Arithmetic("jax"))
    if not smooth.all():
        # A root stands at 0. That is harmless in x √(x² + y²), and an infinite slope in √x.
        smooth |= has_slope(model.drift.arithmetic) & ~_steepens(drift(NUMPY), model.x0)
    remedy = (
        "The drift has an infinite or undefined slope there, as √x has at 0. "
        "Start a little away from that point."
    )
    _require(model, smooth, "Jacobian of the drift", remedy)


def _steepens(drift: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """For each coordinate of the drift, whether a difference quotient grows as its step shrinks."""
    here, pushes = drift(x), np.diag(np.maximum(np.abs(x), 1))
    wide, narrow = (
        np.array([np.abs(drift(x + size * push) - here) / size for push in (*pushes, *-pushes)])
        for size in (1e-6, 1e-10)
    )
    rounding = 1e-4 * (1 + np.abs(here))
    return (narrow > 1.5 * wide + rounding).any(axis=0)


def _require(model: TypedModel, finite: np.ndarray, what: str, remedy: str) -> None:
    for equation, is_finite in zip(model.reading.equations, finite, strict=True):
        if not is_finite:
            raise ModelError(
                equation.at,
                f"The {what} of {equation.coordinate} is not finite at the start, "
                f"t = {model.t0:g}. {remedy}",
            )
