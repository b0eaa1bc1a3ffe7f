"""Every loop calls `after_step` on each new state, and goes on from what it returns.

So whatever may change or end a path between two steps belongs here, and holds on equal steps, on
the tree and in the fit's simulations alike. A scheme knows nothing of it.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.events import firing
from pnsde_core.engine.scheme import Scheme, Step
from pnsde_core.engine.state import State


class Status(enum.IntEnum):
    """A status says whether a path goes on and, if not, why. Arrays hold it as a float."""

    FINE = 0
    BLEW_UP = 1
    UNDEFINED = 2  # It became NaN, as outside the model's domain.
    # Only the tree's controller ends a path in these two ways.
    OVER_BUDGET = 3
    STIFF = 4  # Stability limited most of its steps, so it should start again with stiff ones.


LOST = (Status.BLEW_UP, Status.UNDEFINED)


class AfterStep(NamedTuple):
    """This is a path as the hook leaves it."""

    state: State
    status: Array
    size: Array  # It is ‖x‖₁.


def after_step(
    scheme: Scheme,
    dynamics: Dynamics,
    step: Step,
    before: State,
    proposed: State,
    bound: float,
    travel: Array | None = None,
) -> AfterStep:
    """Apply a step's proposal to the state `before` it, and say whether the path goes on.

    The model's events fire, with the `travel` of their levels if the loop has bounded that. Then a
    path is lost if its state has become NaN, or if its size has passed `bound`.
    """
    state, variables = before | proposed, scheme.variables(dynamics.structure.functions)
    if dynamics.structure.functions.events:
        state = firing.after_step(scheme, dynamics, step, before, state, travel)
    size = sum(jnp.abs(leaf).sum() for leaf in jax.tree.leaves(state["x"]))
    watched: list[Any] = [state[name] for name, each in variables.items() if each.must_be_finite]
    # Adding 0 times their sum makes the size NaN if one of them is not finite.
    total = sum(jnp.sum(leaf) for leaf in jax.tree.leaves(watched))
    size = jnp.where(size < jnp.inf, size + 0 * total, size)
    loss = jnp.where(jnp.isnan(size), float(Status.UNDEFINED), float(Status.BLEW_UP))
    return AfterStep(state, jnp.where(size <= bound, float(Status.FINE), loss), size)
