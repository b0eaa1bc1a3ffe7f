"""This module says what is being fitted, and defines the optimiser's coordinates u."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.models.parameters import by_name
from pnsde_core.models.sde import SDE, functions_of

FIT = "fit"  # This value of `observation_noise` asks for the noise to be estimated.

# Below this share of its starting value, an unknown moves linearly and not by factors. The share is
# empirical: a smaller one resolves small values better, and makes it harder to cross 0.
_LINEAR_BELOW = 0.05
# These choose where the search starts. They are empirical: more starts, and wider ones, find the
# best optimum more often, and cost more runs of the filter.
_NOISE_START = 0.3  # A fitted noise starts at this share of the mean change from row to row.
_NEAR_ZERO = 0.01  # The u for a value of 0, where a parameter that enters squared has no slope.
_SCATTERED_STARTS, _SCATTER_FACTOR = 55, 6
_POWERS_OF_TEN = -5, -4, -3, -2, -1, 1, 2, 3
_MAX_LEVEL_STARTS = 48


class Candidate(NamedTuple):
    """A candidate is the model and the observation noise at one value of the unknowns."""

    model: SDE
    noise: Float[np.ndarray, " outputs"]  # The observation noise's standard deviation.
    by_series: tuple[SDE, ...]  # The model with the parameters that each series' columns set.


class Unknowns:
    """The unknowns are the free parameters, then the free starts, then the fitted noises.

    The optimiser moves in coordinates u, and a value is scale × sinh(u). So u acts as the value's
    logarithm, except near 0, which it can cross.

    Attributes:
        names: The name of each unknown. Each entry of an array has its own.
        free_starts: The name of each start that is free, by its coordinate.
        start: The u of the model as it was given.
    """

    def __init__(self, model: SDE, data: Observations, free: Sequence[str], noise: Any) -> None:
        self.model, self.free_starts = model, dict[int, str]()
        self._given, self._data, known = (free, noise), data, by_name(model.params)
        self._free_params: dict[str, Any] = {}
        for name in free:
            if name not in known and (i := _start_named(name, model)) is not None:
                self.free_starts[i] = name
            else:
                valid = [*known, *(f"{coordinate}(0)" for coordinate in model.names)]
                self._free_params[name] = known[validation.one_of("parameter", name, valid)]
        initial: dict[str, Any] = {}
        for name, value in self._free_params.items():
            for path, leaf in jax.tree.leaves_with_path(value):
                label = name + jax.tree_util.keystr(path)
                _require_real(label, leaf, model)
                for place in np.ndindex(np.shape(leaf)):
                    initial[label + (str(list(place)) if place else "")] = np.asarray(leaf)[place]
        initial |= {label: model.x0[i] for i, label in self.free_starts.items()}
        self._model_count = len(initial)
        self._noise, self._fitted_noise = np.zeros(len(data.names)), []
        for name, value in noise_by_output(noise, data).items():
            j = data.names.index(name)
            if isinstance(value, str):
                validation.one_of("observation_noise", value, [FIT])
                changes = np.abs(np.diff(data.y[np.isfinite(data.y[:, j]), j]))
                initial[f"noise[{name}]"] = _NOISE_START * changes.mean() if changes.any() else 1.0
                self._fitted_noise.append(j)
            else:
                self._noise[j] = validation.non_negative_number("observation_noise", value)
        self.names = list(initial)
        values = np.array(list(initial.values()), float)
        self._scale = _LINEAR_BELOW * np.where(values == 0, 1, np.abs(values))
        self.start = np.where(values == 0, _NEAR_ZERO, self.point(values))

    def is_exact(self, j: int) -> bool:
        """Return whether output j is observed with no noise."""
        return self._noise[j] == 0 and j not in self._fitted_noise

    def starts(self) -> list[np.ndarray]:
        """Return the points from which the search may begin, with the given start first.

        The others scatter around it, or rescale all of it as a wrong unit would, or put one value
        at the data's own level, to which no slope leads from far away.
        """
        if not self.names:
            return [self.start]
        # Sobol's points come in powers of two.
        cube = scipy.stats.qmc.Sobol(len(self.names), seed=0).random(64)[:_SCATTERED_STARTS]
        values = self.values(self.start)
        rescaled = [values * 10.0**k for k in _POWERS_OF_TEN]
        columns = (self._data.y[:, j] for j in self._data.observed)
        at_data_level = [
            np.where(unit, np.nanmedian(column), values)
            for column in columns
            for unit in np.eye(len(values))[: self._model_count]
            if abs(np.nanmedian(column)) > np.nanstd(column)
        ]
        others = map(self.point, [*rescaled, *at_data_level[:_MAX_LEVEL_STARTS]])
        return [self.start, *(self.start + np.log(_SCATTER_FACTOR) * (2 * cube - 1)), *others]

    def values(self, u: np.ndarray) -> np.ndarray:
        """Convert u to the unknowns' values."""
        return self._scale * np.sinh(u)

    def point(self, values: np.ndarray) -> np.ndarray:
        """Convert the unknowns' values to u."""
        return np.arcsinh(values / self._scale)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """Return the derivative of each value with respect to its u."""
        return self._scale * np.cosh(u)

    def at(self, u: np.ndarray) -> Candidate | None:
        """Return the candidate at u, or None if the model refuses these values."""
        with np.errstate(over="ignore"):
            values = iter(self.values(u).tolist())

        def filled(leaf: Any) -> Any:
            if type(leaf) is float:
                return next(values)
            return np.reshape([next(values) for _ in range(np.size(leaf))], np.shape(leaf))

        params = {name: jax.tree.map(filled, value) for name, value in self._free_params.items()}
        starts = {self.model.names[i]: next(values) for i in self.free_starts}
        noise = self._noise.copy()
        noise[self._fitted_noise] = np.abs(list(values))
        try:
            model = self.model.with_params(**params)
            model = model.with_start(**starts) if starts else model
            settings = {series.params for series in self._data.series}
            models = {each: model.with_params(**dict(each)) if each else model for each in settings}
        except ValueError:
            return None
        return Candidate(model, noise, tuple(models[series.params] for series in self._data.series))

    def candidate(self, u: np.ndarray) -> Candidate:
        """Return the candidate at a point that the model is known to accept."""
        candidate = self.at(u)
        assert candidate
        return candidate

    def with_starts(self, coordinates: list[int], u: np.ndarray) -> tuple["Unknowns", np.ndarray]:
        """Free these coordinates' starts too. Return the new unknowns, and u's point in them."""
        (free, noise), x0 = self._given, self.candidate(u).by_series[0].x0
        added = {f"{self.model.names[i]}(0)": x0[i] for i in coordinates}
        wider = Unknowns(self.model, self._data, [*free, *added], noise)
        values = dict(zip(self.names, self.values(u), strict=True)) | added
        return wider, wider.point(np.array([values[name] for name in wider.names]))


def free_names(free: Any) -> list[str]:
    """Return the argument `free` as a list of names. One name may stand alone."""
    names = list(free) if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"free must list the names of the parameters to fit; got {free!r}.")
    return names


def _start_named(name: str, model: SDE) -> int | None:
    """Return the coordinate of a name like x(0), or None. The model's t0 may stand for the 0."""
    coordinate, _, time = name.replace(" ", "").removesuffix(")").rpartition("(")
    coordinate = coordinate if coordinate in model.names else coordinate.replace("'", "′")
    is_start = time in ("0", f"{model.t0:.15g}") and coordinate in model.names
    return model.names.index(coordinate) if is_start else None


def _require_real(name: str, leaf: Any, model: SDE) -> None:
    kind = np.asarray(leaf).dtype.kind
    if kind == "b" or (kind != "f" and functions_of(model).needs_whole_numbers):
        raise ValueError(
            f"{name} holds whole numbers or truth values, which cannot be fitted; got {leaf!r}. "
            "Give it as floats, or keep it apart from the free parameters."
        )


def noise_by_output(noise: Any, data: Observations) -> Mapping[str, Any]:
    """Return the argument `observation_noise` by output. Its keys may also name the columns."""
    if not isinstance(noise, Mapping):
        return {} if noise is None else dict.fromkeys(data.measures, noise)
    names = {key: n for n, each in data.measures.items() for key in (str(each.column), each.key)}
    names |= {name: name for name in data.measures}
    return {names[validation.one_of("observed coordinate", n, names)]: v for n, v in noise.items()}
