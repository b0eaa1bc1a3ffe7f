"""Where a model changes suddenly: as its state moves, and in time."""

import dataclasses
import functools
from typing import NamedTuple

import jax
from jaxtyping import Array

from pnsde_core.compiler import levels
from pnsde_core.compiler.features import Feature, Kind, features
from pnsde_core.compiler.levels import Level
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Matrix, Vector, side_by_side
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE


class Switches(NamedTuple):
    in_noise: bool
    in_time: tuple[bool, ...]  # `Level.repeats`, for each entry of the levels in time.
    in_state: frozenset[Kind]


def of_noise(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    return levels.jumps(lambda x: dynamics.diffusion(x, t), x)


def jumps_of_noise_in_time(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    return levels.jumps(lambda t: dynamics.diffusion(x, t), t)


def of_state(dynamics: Dynamics, x: Vector, t: Array, kinds: set[Kind]) -> list[Feature]:
    return features(lambda x: fields(dynamics, x, t), x, kinds)


def fields(dynamics: Dynamics, x: Vector, t: Array) -> Matrix:
    """Return the Stratonovich drift as a column, beside those of the noise if it has the state."""
    f = dynamics.stratonovich_drift(x, t)[:, None]
    return f if dynamics.is_additive else side_by_side(f, dynamics.diffusion(x, t))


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
        kinds = frozenset(each.kind for each in of_state(dynamics, x, t, set(Kind)))
        found.append(Switches(bool(of_noise(dynamics, x, t)), tuple(repeats), kinds))

    jax.eval_shape(look, model.x0, model.t0, model.params)
    return found[0]
