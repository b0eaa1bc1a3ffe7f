"""This module finds whether a model, typed or coded, reads the time or a parameter as it runs."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from pnsde_core.compiler.traces import reads_argument
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.language.model.formulas import Formula
from pnsde_core.models.parameters import replaced
from pnsde_core.models.sde import SDE


def on_time(model: SDE, formulas: Sequence[Formula]) -> bool:
    """Return whether the model's drift, its noise or one of the formulas reads t."""
    return reads_argument(lambda t: _evaluate(model, formulas, t, {}))


def on_parameter(
    model: SDE, formulas: Sequence[Formula], name: str, *, with_noise: bool = True
) -> bool:
    """Return whether one of them reads this parameter. The model's start does not count."""

    def evaluate(value: Any) -> Any:
        drift, noise, observed = _evaluate(model, formulas, model.t0, {name: value})
        return drift, noise if with_noise else None, observed

    return reads_argument(evaluate)


def _evaluate(model: SDE, formulas: Sequence[Formula], t: Any, values: dict[str, Any]) -> Any:
    params, x = replaced(model.params, values), jnp.asarray(model.x0)
    dynamics = Dynamics(Structure.of(model).plain, params)
    observed = [formula(x, t, params) for formula in formulas]
    return dynamics.written_drift(x, t), dynamics.diffusion(x, t), observed
