"""Whether a model's noise has switches in the state, and its functions sudden changes in time."""

import dataclasses
import functools
from typing import NamedTuple

import jax
from jaxtyping import Array

from pnsde_core.compiler import levels
from pnsde_core.compiler.levels import Level
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Vector
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE


class Switches(NamedTuple):
    in_noise: bool
    in_time: tuple[bool, ...]  # `Level.repeats`, for each entry of the levels in time.


def of_noise(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    return levels.jumps(lambda x: dynamics.diffusion(x, t), x)


def of_time(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    return levels.jumps_and_bends(
        lambda t: (dynamics.written_drift(x, t), dynamics.diffusion(x, t)), t
    )


def switches_of(model: SDE) -> Switches:
    """Nothing is compiled for this."""
    return _survey(_Equations(Structure.of(model), model))


@dataclasses.dataclass(frozen=True)
class _Equations:
    structure: Structure
    example: SDE = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=64)
def _survey(equations: _Equations) -> Switches:
    structure, model, found = equations.structure, equations.example, []

    def look(x: Array, t: Array, params: Params) -> None:
        dynamics, x = Dynamics(structure, params), structure.lift(x)
        repeats = (each.repeats for each in of_time(dynamics, x, t) for _ in range(each.value.size))
        found.append(Switches(bool(of_noise(dynamics, x, t)), tuple(repeats)))

    jax.eval_shape(look, model.x0, model.t0, model.params)
    return found[0]
