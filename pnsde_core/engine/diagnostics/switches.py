"""This module finds where a model changes suddenly, as its state moves or as time passes.

Each such place is marked by a level, which compiler/levels.py reads from the model's trace.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
from jaxtyping import Array

from pnsde_core.compiler import levels
from pnsde_core.compiler.features import Feature, Kind, features
from pnsde_core.compiler.levels import Level
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.linalg import Matrix, Vector, hstack
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE


class Switches(NamedTuple):
    """The switches say which kinds of sudden change a model has.

    Attributes:
        in_noise: Whether the diffusion may jump as the state moves.
        in_time: `Level.repeats` for each entry of the levels in time. It is empty if there is none.
        in_state: The kinds of feature that the drift and the diffusion have as the state moves.
    """

    in_noise: bool
    in_time: tuple[bool, ...]
    in_state: frozenset[Kind]


def jumps_of_noise(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    """List the levels at which the diffusion may jump as the state moves."""
    return levels.jumps(lambda x: dynamics.diffusion(x, t), x)


def jumps_of_noise_in_time(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    """List the levels at which the diffusion may jump as time passes."""
    return levels.jumps(lambda t: dynamics.diffusion(x, t), t)


def features_in_state(dynamics: Dynamics, x: Vector, t: Array, kinds: set[Kind]) -> list[Feature]:
    """List the features of these kinds that the model's `fields` have as the state moves."""
    return features(lambda x: fields(dynamics, x, t), x, kinds)


def fields(dynamics: Dynamics, x: Vector, t: Array) -> Matrix:
    """Return the model's vector fields as the columns of a matrix.

    The first is the Stratonovich drift. The columns of σ follow, unless the noise is additive.
    """
    f = dynamics.stratonovich_drift(x, t)[:, None]
    return f if dynamics.is_additive else hstack(f, dynamics.diffusion(x, t))


def levels_in_time(dynamics: Dynamics, x: Vector, t: Array) -> list[Level]:
    """List the levels of the jumps, kinks and peaks in time of the drift, noise and events."""

    def parts(t: Array) -> tuple[Any, ...]:
        events = (dynamics.level(k, x, t) for k in range(len(dynamics.structure.functions.events)))
        return dynamics.written_drift(x, t), dynamics.diffusion(x, t), *events

    return levels.jumps_and_bends(parts, t)


def switches_of(model: SDE) -> Switches:
    """Return which kinds of sudden change the model has. This traces it, and compiles nothing."""
    return _find_switches(_CacheKey(Structure.of(model), model))


@dataclasses.dataclass(frozen=True)
class _CacheKey:
    """This key compares by structure alone, and carries one model that has it, to be traced."""

    structure: Structure
    example: SDE = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=64)
def _find_switches(key: _CacheKey) -> Switches:
    """Trace the model abstractly, and note which levels it has."""
    structure, model, found = key.structure, key.example, []

    def look(x: Array, t: Array, params: Params) -> None:
        dynamics, x = Dynamics(structure, params), structure.lift(x)
        repeats = (
            each.repeats for each in levels_in_time(dynamics, x, t) for _ in range(each.value.size)
        )
        kinds = frozenset(each.kind for each in features_in_state(dynamics, x, t, set(Kind)))
        found.append(Switches(bool(jumps_of_noise(dynamics, x, t)), tuple(repeats), kinds))

    jax.eval_shape(look, model.x0, model.t0, model.params)
    return found[0]
