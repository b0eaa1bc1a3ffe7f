"""An integral along the path is one more coordinate, dy = f dt, which the solver then controls."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.language.question.statistics import Formula
from pnsde_core.models.sde import SDE, Functions, functions_of


def with_integrals(model: SDE, integrands: Sequence[Formula]) -> SDE:
    """Return the model with a last coordinate for each integrand, which starts at 0."""
    return _Extended(model, tuple(integrands)) if integrands else model


class _Extended(SDE):
    """An extended model wraps the functions of another, and equal ones share their programs."""

    def __init__(self, model: SDE, integrands: tuple[Formula, ...]) -> None:
        own, d, count = functions_of(model), model.dimension, len(integrands)

        def wrapped(kind: type[_Wrapper], function: Any) -> Any:
            return function and kind(function, own, integrands)

        events = (
            dataclasses.replace(e, level=wrapped(_Level, e.level), reset=wrapped(_Reset, e.reset))
            for e in own.events
        )
        vars(self).update(vars(model))
        self.drift, self.diffusion = wrapped(_Drift, own.drift), wrapped(_Diffusion, own.diffusion)
        self._x0, self.dimension = np.append(model.x0, np.zeros(count)), d + count
        self.names = (*model.names, *(f"integral {k + 1}" for k in range(count)))
        self._functions = own._replace(
            drift=self.drift,
            diffusion=self.diffusion,
            dimension=self.dimension,
            correction=wrapped(_Correction, own.correction),
            events=tuple(events),
        )


@dataclasses.dataclass(frozen=True)
class _Wrapper:
    """A wrapper calls one of the model's functions on the model's own coordinates."""

    inner: Callable[..., Any]
    model: Functions
    integrands: tuple[Formula, ...]

    def own(self, x: Array, *rest: Any) -> Array:
        return jnp.ravel(jnp.asarray(self.inner(x[: self.model.dimension], *rest), float))


class _Drift(_Wrapper):
    def __call__(self, x: Array, t: Array, *params: Any) -> Array:
        arguments = x[: self.model.dimension], t, params[0] if params else None
        return jnp.hstack([self.own(x, t, *params), *(f(*arguments) for f in self.integrands)])


class _Diffusion(_Wrapper):
    def __call__(self, *arguments: Any) -> Array:
        # Additive noise is a function of the time alone, so there is no state to cut short.
        own = self.own(*arguments) if self.model.calculus else jnp.asarray(self.inner(*arguments))
        rows = own.reshape(self.model.dimension, self.model.noises)
        return jnp.vstack([rows, np.zeros((len(self.integrands), self.model.noises))])


class _Correction(_Wrapper):
    def __call__(self, *arguments: Any) -> Array:
        return jnp.append(self.own(*arguments), np.zeros(len(self.integrands)))


class _Level(_Wrapper):
    def __call__(self, *arguments: Any) -> Array:
        return self.own(*arguments)


class _Reset(_Wrapper):
    def __call__(self, x: Array, *rest: Any) -> Array:
        return jnp.append(self.own(x, *rest), x[self.model.dimension :])
