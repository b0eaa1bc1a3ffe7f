"""What comes after the last row, over the model's noise and the estimates' uncertainty."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import Gaussian
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.inputs.unknowns import Candidate
from pnsde_core.fitting.simulation import edges, paths
from pnsde_core.fitting.simulation.paths import PATHS, Route
from pnsde_core.series.errors import quoted

_DRAWS = 128  # Of the parameters, with `PATHS` paths for each.
_MAX_TIMES, _MAX_STAGES, _MAX_STEPS = 5000, 256, 2**15
_FEW = 0.01


class Forecast(NamedTuple):
    """Of each output, on the scale of its column."""

    t: Float[np.ndarray, " times"]
    mean: Float[np.ndarray, "times outputs"]
    lower: Float[np.ndarray, "times outputs"]
    upper: Float[np.ndarray, "times outputs"]
    cautions: list[str]


def forecast(estimate: Estimate, k: int, t: np.ndarray, seed: int) -> Forecast:
    """For series k, at the model's times t."""
    seen, trials = estimate.seen, _trials(estimate, seed)
    known, rng = seen.t[seen.series[k].rows], np.random.default_rng([3, seed, k])
    gap = np.ptp(known) / len(known) or np.inf
    stages = np.clip((t.max() - known[-1]) / gap, 8, _MAX_STAGES)
    times = np.union1d(np.linspace(known[-1], t.max(), int(stages) + 1), t)
    states = estimate.likelihood().filter.closing(trials, k)
    routes = [
        Route(trial.each[k], paths.drawn(Gaussian(m, P), rng), times)
        for trial, m, P in zip(trials, *states, strict=True)
    ]
    substeps, error = paths.enough_substeps(routes[:1], estimate.substeps, _MAX_STEPS)
    validation.fits_in_memory(paths=len(routes) * PATHS, steps=len(t), numbers_each=len(seen.names))
    parts, wanted = [], np.searchsorted(times, t)
    for n, route in enumerate(routes):
        x = np.concatenate(
            [route.x0[:, None], paths.walk(route, substeps, [4, seed, k, n])], axis=1
        )
        x = edges.held_inside(route, x[:, wanted], t)
        parts.append(paths.with_formulas(route.model, seen.formulas, x, t))
    x = np.concatenate(parts)
    x = np.stack([seen.natural(j, x[..., j]) for j in range(len(seen.names))], axis=-1)
    is_kept = np.isfinite(x).all(axis=(1, 2))
    lost = f"{1 - is_kept.mean():.0%} of the forecast's paths blow up or leave the model's domain"
    if is_kept.mean() < 0.5:
        raise DivergenceError(f"{lost}. Ask for earlier times.")
    cautions = [f"{lost}, and are left out of its band."] * bool(1 - is_kept.mean() > _FEW)
    if error > paths.ROUGH:
        cautions.append("The forecast's steps are too long for this model. Ask for earlier times.")
    lower, upper = np.quantile(x[is_kept], [0.025, 0.975], axis=0)
    return Forecast(t, x[is_kept].mean(axis=0), lower, upper, cautions)


def usual_length(seen: Observations, k: int) -> float:
    """A quarter of the series' own."""
    series = seen.series[k]
    return float(f"{(seen.t[series.rows.stop - 1] - seen.origin(series)) / 4 or 1:.2g}")


def times_ahead(seen: Observations, k: int, length: float | None = None) -> np.ndarray:
    last = seen.t[seen.series[k].rows.stop - 1]
    return last + np.linspace(0, length or usual_length(seen, k), 101)


def table(estimate: Estimate, times: Any, series: Any, seed: int) -> pd.DataFrame:
    seen, tables = estimate.seen, []
    own = _like_the_data(seen, times)
    formulas = [str(each.column) for each in seen.measures.values() if each.formula]
    names = [*seen.coordinates, *("measured " * (c in seen.coordinates) + c for c in formulas)]
    for k in range(len(seen.series)) if series is None else [seen.number_of(series)]:
        label, rows, _ = seen.series[k]
        t, last = seen.clock.t(own, seen.times[rows.start]), seen.t[rows.stop - 1]
        if t.min() < last:
            raise ValueError(
                f"A forecast begins at the last row, {seen.when(rows.stop - 1)}; got {own.min()}. "
                f"Ask for later times{', or for one series' * seen.has_labels}."
            )
        found = forecast(estimate, k, t, seed)
        for caution in found.cautions:
            warnings.warn(caution, RuntimeWarning, stacklevel=3)
        columns: dict[str, Any] = {"series": label} if seen.has_labels else {}
        columns |= {"t": own.repeat(len(names)), "coordinate": names * len(t)}
        columns |= {name: getattr(found, name).ravel() for name in ("mean", "lower", "upper")}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _trials(estimate: Estimate, seed: int) -> list[Candidate]:
    """The estimates, and draws from their normal law that the data can have come from."""
    unknowns, u = estimate.unknowns, estimate.u
    if not u.size:
        return [estimate.trial] * _DRAWS
    white = scipy.stats.norm.ppf(scipy.stats.qmc.Sobol(len(u), seed=seed).random(_DRAWS // 2))
    moves = np.vstack([white, -white]) @ paths.root(estimate.covariance) * unknowns.slopes(u)
    points = [u, *unknowns.point(unknowns.values(u) + moves)]
    values = estimate.likelihood().values(points)
    if np.isinf(values[0]):
        raise ValueError("The corrected estimates give the data no likelihood. Change the model.")
    return [unknowns.trial(p) for p, value in zip(points, values, strict=True) if value > -np.inf]


def _like_the_data(seen: Observations, times: Any) -> pd.Index:
    given = pd.Index(times if pd.api.types.is_list_like(times) else [times])
    validation.whole_number("The number of times", len(given), most=_MAX_TIMES)
    kind = seen.times.dtype.kind
    if kind in "iuf":
        return pd.Index(validation.finite_array("times", given.to_numpy()))
    if given.dtype.kind not in "iuf":
        with contextlib.suppress(ValueError, TypeError):
            own = pd.to_datetime(given, format="ISO8601") if kind == "M" else pd.to_timedelta(given)
            own - seen.times[0]  # Both have a time zone, or neither.
            if not own.hasnans:
                return own
    raise ValueError(
        f"The times must be like the data's, as in {quoted(seen.times[-1])}; got "
        f"{quoted(given[0])}."
    )
