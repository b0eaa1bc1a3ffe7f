"""What is being fitted, and the coordinates in which the optimiser moves."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.fitting.observations import Observations
from pnsde_core.models.parameters import by_name
from pnsde_core.models.sde import SDE, functions_of

FIT = "fit"

_LINEAR_BELOW = 0.05  # Of the starting value.


class Trial(NamedTuple):
    model: SDE
    noise: Float[np.ndarray, " d"]  # The observation noise's standard deviation.


class Unknowns:
    """A value is scale × sinh(u). So u is its logarithm, except near 0, which it can cross."""

    def __init__(self, model: SDE, seen: Observations, free: Any, noise: Any) -> None:
        self._model, known = model, by_name(model.params)
        if not isinstance(free, Iterable):
            raise ValueError(f"free must list the parameters to fit; got {free!r}.")
        listed = [free] if isinstance(free, str) else free
        chosen = [validation.one_of("parameter", name, known) for name in listed]
        self._chosen = {name: known[name] for name in chosen}
        starts: dict[str, Any] = {}
        for name, value in self._chosen.items():
            for path, leaf in jax.tree.leaves_with_path(value):
                label = name + jax.tree_util.keystr(path)
                _require_real(label, leaf, model)
                for place in np.ndindex(np.shape(leaf)):
                    starts[label + (str(list(place)) if place else "")] = np.asarray(leaf)[place]
        self._noise, self._fitted_noise = np.zeros(model.dimension), []
        for name, value in _noise_by_coordinate(noise, seen).items():
            i = model.names.index(name)
            if isinstance(value, str):
                validation.one_of("observation_noise", value, [FIT])
                moves = np.abs(np.diff(seen.y[np.isfinite(seen.y[:, i]), i]))
                starts[f"noise[{name}]"] = 0.3 * moves.mean() if moves.any() else 1.0
                self._fitted_noise.append(i)
            else:
                self._noise[i] = validation.non_negative_number("observation_noise", value)
        self.names = list(starts)
        values = np.array(list(starts.values()), float)
        self._scale = _LINEAR_BELOW * np.where(values == 0, 1, np.abs(values))
        # Not exactly 0, where a parameter that enters squared has no slope.
        self.start = np.where(values == 0, 0.01, np.arcsinh(values / self._scale))

    def starts(self) -> list[np.ndarray]:
        """The start; points up to six times off; and all of it rescaled, as for a wrong unit."""
        if not self.names:
            return [self.start]
        cube = scipy.stats.qmc.Sobol(len(self.names), seed=0).random(64)[:55]
        rescaled = [
            np.arcsinh(np.sinh(self.start) * 10.0**k) for k in (-5, -4, -3, -2, -1, 1, 2, 3)
        ]
        return [self.start, *(self.start + np.log(6) * (2 * cube - 1)), *rescaled]

    def values(self, u: np.ndarray) -> np.ndarray:
        return self._scale * np.sinh(u)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        return self._scale * np.cosh(u)

    def at(self, u: np.ndarray) -> Trial | None:
        """None where the model refuses these values."""
        with np.errstate(over="ignore"):
            values = iter(self.values(u))

        def filled(leaf: Any) -> np.ndarray:
            return np.reshape([next(values) for _ in range(np.size(leaf))], np.shape(leaf))

        params = {name: jax.tree.map(filled, value) for name, value in self._chosen.items()}
        noise = self._noise.copy()
        noise[self._fitted_noise] = np.abs(list(values))
        try:
            return Trial(self._model.with_params(**params), noise)
        except ValueError:
            return None


def _require_real(name: str, leaf: Any, model: SDE) -> None:
    kind = np.asarray(leaf).dtype.kind
    if kind == "b" or (kind != "f" and functions_of(model).needs_whole_numbers):
        raise ValueError(
            f"{name} holds whole numbers or truth values, which cannot be fitted; got {leaf!r}. "
            "Give it as floats, or keep it apart from the free parameters."
        )


def _noise_by_coordinate(noise: Any, seen: Observations) -> Mapping[str, Any]:
    if not isinstance(noise, Mapping):
        return {} if noise is None else dict.fromkeys(seen.columns, noise)
    return {validation.one_of("observed coordinate", n, seen.columns): v for n, v in noise.items()}
