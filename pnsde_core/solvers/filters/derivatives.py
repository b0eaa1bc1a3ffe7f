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

    One that is not finite, as that of √t at 0, is taken as 0, and the residual then shows the loss.
    """
    return [finite_part(each(x, step.t)) for each in _functions(dynamics, step, order)]


def higher_jacobians(dynamics: Dynamics, x: Vector, step: Step, order: int) -> list[Matrix]:
    """Return how each of the `higher_derivatives` changes with x."""
    return [finite_part(jacobian(each, x, step.t)) for each in _functions(dynamics, step, order)]


def _functions(dynamics: Dynamics, step: Step, order: int) -> list[Function]:
    """Return those derivatives as functions of (x, t). Each is the last one's along the ODE."""
    if order == 1:
        return []
    _require_forward_derivatives(dynamics, order)

    def field(x: Vector, t: Array) -> Vector:
        bend = SQRT6 * (2 * (t - step.t) / step.h - 1)
        slope = (step.B + step.I * bend) * (1 / step.h)
        return dynamics.drift(x, t) + dynamics.diffusion(x, t) @ slope

    def rate_of(function: Function, x: Vector, t: Array) -> Vector:
        return along(function, x, t, field(x, t), 1.0)

    functions: list[Function] = [field]
    while len(functions) < order:
        functions.append(functools.partial(rate_of, functions[-1]))
    return functions[1:]


def _require_forward_derivatives(dynamics: Dynamics, order: int) -> None:
    functions = dynamics.structure.functions
    for name, function in (("drift", functions.drift), ("diffusion", functions.diffusion)):
        if isinstance(function, Frozen) and function.differentiation != "forward":
            raise ValueError(
                f"A prior of order {order} needs the {name}'s derivatives, and JAX cannot "
                f"differentiate this {name} in forward mode. Use order=1, or give the {name} a "
                "rule with jax.custom_jvp."
            )
