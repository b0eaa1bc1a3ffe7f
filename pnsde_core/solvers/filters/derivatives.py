"""A prior of order q starts each step from the exact first q derivatives of the parabola's ODE."""

import functools

from jaxtyping import Array

from pnsde_core.compiler.frozen import Frozen
from pnsde_core.engine.derivatives import Function, along, jacobian
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, finite_part
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Step


def higher_derivatives(dynamics: Dynamics, x: Vector, step: Step, order: int) -> list[Vector]:
    """Return the solution's derivatives at the step's start, from the second up to `order`.

    Each has a part from the drift and one from the noise. A part that is not finite, as that of √t
    at 0, is taken as 0, and the residual then shows the loss.
    """
    pairs = zip(*_parts(dynamics, step, order), strict=True)
    return [finite_part(drift(x, step.t)) + finite_part(noise(x, step.t)) for drift, noise in pairs]


def higher_jacobians(dynamics: Dynamics, x: Vector, step: Step, order: int) -> list[Matrix]:
    """Return how each of the `higher_derivatives` changes with x."""
    of_drift, _ = _parts(dynamics, step, order)
    return [finite_part(jacobian(each, x, step.t)) for each in of_drift]


def _parts(dynamics: Dynamics, step: Step, order: int) -> tuple[list[Function], list[Function]]:
    """Return the drift's and the noise's derivatives along the ODE, as functions of (x, t)."""
    if order > 1:
        _require_forward_derivatives(dynamics, order)

    def noise(x: Vector, t: Array) -> Vector:
        bend = SQRT6 * (2 * (t - step.t) / step.h - 1)
        return dynamics.diffusion(x, t) @ ((step.B + step.I * bend) * (1 / step.h))

    def rate_of(function: Function, x: Vector, t: Array) -> Vector:
        return along(function, x, t, dynamics.drift(x, t) + noise(x, t), 1.0)

    def derivatives_of(function: Function) -> list[Function]:
        return [function := functools.partial(rate_of, function) for _ in range(order - 1)]

    return derivatives_of(dynamics.drift), derivatives_of(noise)


def _require_forward_derivatives(dynamics: Dynamics, order: int) -> None:
    functions = dynamics.structure.functions
    for name, function in (("drift", functions.drift), ("diffusion", functions.diffusion)):
        if isinstance(function, Frozen) and function.differentiation != "forward":
            raise ValueError(
                f"A prior of order {order} needs the {name}'s derivatives, and JAX cannot "
                f"differentiate this {name} in forward mode. Use order=1, or give the {name} a "
                "rule with jax.custom_jvp."
            )
