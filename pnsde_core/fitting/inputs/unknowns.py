"""What is being fitted, and the coordinates in which the optimiser moves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.models.parameters import by_name
from pnsde_core.models.sde import SDE, functions_of

FIT = "fit"

_LINEAR_BELOW = 0.05  # Of the starting value.
_MAX_LEVELLED = 48


class Candidate(NamedTuple):
    model: SDE
    noise: Float[np.ndarray, " outputs"]  # The observation noise's standard deviation.
    each: tuple[SDE, ...]  # For each series, with what its columns set.


class Unknowns:
    """A value is scale × sinh(u). So u is its logarithm, except near 0, which it can cross."""

    def __init__(self, model: SDE, seen: Observations, free: Sequence[str], noise: Any) -> None:
        self.model, self.freed = model, dict[int, str]()  # The starts that are free, by coordinate.
        self._given, self._seen, known = (free, noise), seen, by_name(model.params)
        self._chosen: dict[str, Any] = {}
        for name in free:
            if name not in known and (i := _start_named(name, model)) is not None:
                self.freed[i] = name
            else:
                valid = [*known, *(f"{coordinate}(0)" for coordinate in model.names)]
                self._chosen[name] = known[validation.one_of("parameter", name, valid)]
        starts: dict[str, Any] = {}
        for name, value in self._chosen.items():
            for path, leaf in jax.tree.leaves_with_path(value):
                label = name + jax.tree_util.keystr(path)
                _require_real(label, leaf, model)
                for place in np.ndindex(np.shape(leaf)):
                    starts[label + (str(list(place)) if place else "")] = np.asarray(leaf)[place]
        starts |= {label: model.x0[i] for i, label in self.freed.items()}
        self._in_model = len(starts)
        self._noise, self._fitted_noise = np.zeros(len(seen.names)), []
        for name, value in _noise_by_output(noise, seen).items():
            j = seen.names.index(name)
            if isinstance(value, str):
                validation.one_of("observation_noise", value, [FIT])
                moves = np.abs(np.diff(seen.y[np.isfinite(seen.y[:, j]), j]))
                starts[f"noise[{name}]"] = 0.3 * moves.mean() if moves.any() else 1.0
                self._fitted_noise.append(j)
            else:
                self._noise[j] = validation.non_negative_number("observation_noise", value)
        self.names = list(starts)
        values = np.array(list(starts.values()), float)
        self._scale = _LINEAR_BELOW * np.where(values == 0, 1, np.abs(values))
        # Not exactly 0, where a parameter that enters squared has no slope.
        self.start = np.where(values == 0, 0.01, self.point(values))

    def is_exact(self, j: int) -> bool:
        """Whether output j is seen with no noise."""
        return self._noise[j] == 0 and j not in self._fitted_noise

    def starts(self) -> list[np.ndarray]:
        """The start; points up to six times off; and all of it rescaled, as for a wrong unit.

        And each value in turn at the data's own level, to which no slope leads from far away.
        """
        if not self.names:
            return [self.start]
        cube = scipy.stats.qmc.Sobol(len(self.names), seed=0).random(64)[:55]
        values = self.values(self.start)
        rescaled = [values * 10.0**k for k in (-5, -4, -3, -2, -1, 1, 2, 3)]
        columns = (self._seen.y[:, j] for j in self._seen.observed)
        levelled = [
            np.where(unit, np.nanmedian(column), values)
            for column in columns
            for unit in np.eye(len(values))[: self._in_model]
            if abs(np.nanmedian(column)) > np.nanstd(column)
        ]
        others = map(self.point, [*rescaled, *levelled[:_MAX_LEVELLED]])
        return [self.start, *(self.start + np.log(6) * (2 * cube - 1)), *others]

    def values(self, u: np.ndarray) -> np.ndarray:
        return self._scale * np.sinh(u)

    def point(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / self._scale)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        return self._scale * np.cosh(u)

    def at(self, u: np.ndarray) -> Candidate | None:
        """None where the model refuses these values."""
        with np.errstate(over="ignore"):
            values = iter(self.values(u).tolist())

        def filled(leaf: Any) -> Any:
            if type(leaf) is float:
                return next(values)
            return np.reshape([next(values) for _ in range(np.size(leaf))], np.shape(leaf))

        params = {name: jax.tree.map(filled, value) for name, value in self._chosen.items()}
        starts = {self.model.names[i]: next(values) for i in self.freed}
        noise = self._noise.copy()
        noise[self._fitted_noise] = np.abs(list(values))
        try:
            model = self.model.with_params(**params)
            model = model.with_start(**starts) if starts else model
            settings = {series.params for series in self._seen.series}
            own = {each: model.with_params(**dict(each)) if each else model for each in settings}
        except ValueError:
            return None
        return Candidate(model, noise, tuple(own[series.params] for series in self._seen.series))

    def trial(self, u: np.ndarray) -> Candidate:
        """At a point that the model is known to take."""
        trial = self.at(u)
        assert trial
        return trial

    def with_starts(self, coordinates: list[int], u: np.ndarray) -> tuple["Unknowns", np.ndarray]:
        """With these starts free too, and the point at which that is the same model as u."""
        (free, noise), x0 = self._given, self.trial(u).each[0].x0
        added = {f"{self.model.names[i]}(0)": x0[i] for i in coordinates}
        wider = Unknowns(self.model, self._seen, [*free, *added], noise)
        values = dict(zip(self.names, self.values(u), strict=True)) | added
        return wider, wider.point(np.array([values[name] for name in wider.names]))


def listed(free: Any) -> list[str]:
    names = list(free) if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"free must list the names of the parameters to fit; got {free!r}.")
    return names


def _start_named(name: str, model: SDE) -> int | None:
    """The coordinate of x(0), which may also be written with the model's t0."""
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


def _noise_by_output(noise: Any, seen: Observations) -> Mapping[str, Any]:
    """A dict's keys may be the outputs' names, or their columns'."""
    if not isinstance(noise, Mapping):
        return {} if noise is None else dict.fromkeys(seen.measures, noise)
    names = {key: n for n, each in seen.measures.items() for key in (str(each.column), each.key)}
    names |= {name: name for name in seen.measures}
    return {names[validation.one_of("observed coordinate", n, names)]: v for n, v in noise.items()}
