"""This module forecasts the state, over the model's noise and the estimates' uncertainty."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code, warn
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import Gaussian
from pnsde_core.fitting.inputs.measures import formula_name
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.inputs.unknowns import Candidate
from pnsde_core.fitting.simulation import edges, paths
from pnsde_core.fitting.simulation.paths import PATHS, Simulation
from pnsde_core.series.errors import quoted

PATHS_LOST = Code("forecast-paths-lost")
STEPS_TOO_LONG = Code("forecast-steps-too-long")

# These are empirical, and trade the time of a forecast against the accuracy of its band.
_DRAWS = 128  # The parameters are drawn this often, and each draw has `PATHS` paths.
_MIN_STAGES, _MAX_STAGES = 8, 256  # The horizon is cut into stages about as long as a row's gap.
_MAX_STEPS = 2**15
# These shares of lost paths are empirical, and trade a needless alarm against a band that misleads.
_LOST_FOR_CAUTION, _KEPT_FOR_BAND = 0.01, 0.5

_MAX_TIMES = 5000  # Every path is kept at each of the times.
_CHART_POINTS = 101


class Forecast(NamedTuple):
    """A forecast is each output's mean and 95% band, on the scale of its column."""

    t: Float[np.ndarray, " times"]
    mean: Float[np.ndarray, "times outputs"]
    lower: Float[np.ndarray, "times outputs"]
    upper: Float[np.ndarray, "times outputs"]
    cautions: list[Caution]


def forecast(estimate: Estimate, k: int, t: np.ndarray, seed: int) -> Forecast:
    """Forecast series k at the model's times t."""
    data, candidates = estimate.data, _drawn_candidates(estimate, seed)
    past, rng = data.t[data.series[k].rows], np.random.default_rng([3, seed, k])
    gap = np.ptp(past) / len(past) or np.inf
    stages = np.clip((t.max() - past[-1]) / gap, _MIN_STAGES, _MAX_STAGES)
    times = np.union1d(np.linspace(past[-1], t.max(), int(stages) + 1), t)
    states = estimate.likelihood().filter.final_states(candidates, k)
    simulations = [
        Simulation(candidate.by_series[k], paths.drawn(Gaussian(m, P), rng), times)
        for candidate, m, P in zip(candidates, *states, strict=True)
    ]
    substeps, error = paths.enough_substeps(simulations[:1], estimate.substeps, _MAX_STEPS)
    validation.fits_in_memory(
        paths=len(simulations) * PATHS, steps=len(t), numbers_each=len(data.names)
    )
    parts, wanted = [], np.searchsorted(times, t)
    for n, simulation in enumerate(simulations):
        x = np.concatenate(
            [simulation.x0[:, None], paths.simulate(simulation, substeps, [4, seed, k, n])], axis=1
        )
        x = edges.clipped_to_domain(simulation, x[:, wanted], t)
        parts.append(paths.with_formulas(simulation.model, data.formulas, x, t))
    x = np.concatenate(parts)
    x = np.stack([data.natural(j, x[..., j]) for j in range(len(data.names))], axis=-1)
    is_kept = np.isfinite(x).all(axis=(1, 2))
    lost = f"{1 - is_kept.mean():.0%} of the forecast's paths blow up or leave the model's domain"
    if is_kept.mean() < _KEPT_FOR_BAND:
        raise DivergenceError(f"{lost}. Ask for earlier times.")
    cautions = []
    if 1 - is_kept.mean() > _LOST_FOR_CAUTION:
        cautions.append(PATHS_LOST.caution(f"{lost}, and are left out of its band."))
    if error > paths.ROUGH:
        message = "The forecast's steps are too long for this model. Ask for earlier times."
        cautions.append(STEPS_TOO_LONG.caution(message))
    lower, upper = np.quantile(x[is_kept], [0.025, 0.975], axis=0)
    return Forecast(t, x[is_kept].mean(axis=0), lower, upper, cautions)


def usual_length(data: Observations, k: int) -> float:
    """Return the default horizon of a forecast, which is a quarter of the series' length."""
    series = data.series[k]
    return float(f"{(data.t[series.rows.stop - 1] - data.origin(series)) / 4 or 1:.2g}")


def times_ahead(data: Observations, k: int, length: float | None = None) -> np.ndarray:
    """Return the times at which a chart shows the forecast of series k."""
    last = data.t[data.series[k].rows.stop - 1]
    return last + np.linspace(0, length or usual_length(data, k), _CHART_POINTS)


def table(estimate: Estimate, times: Any, series: Any, seed: int) -> pd.DataFrame:
    """Return the table of `Fit.forecast`, and issue its cautions as warnings."""
    data, tables = estimate.data, []
    asked = _like_the_data(data, times)
    formulas = [str(each.column) for each in data.measures.values() if each.formula]
    names = [*data.coordinates, *(formula_name(c, data.coordinates) for c in formulas)]
    for k in range(len(data.series)) if series is None else [data.number_of(series)]:
        label, rows, _ = data.series[k]
        t, last = data.clock.t(asked, data.times[rows.start]), data.t[rows.stop - 1]
        if t.min() < last:
            remedy = "later times, or for one series" if data.has_labels else "later times"
            raise ValueError(
                f"A forecast begins at the last row, {data.when(rows.stop - 1)}; got "
                f"{asked.min()}. Ask for {remedy}."
            )
        result = forecast(estimate, k, t, seed)
        warn(result.cautions, stacklevel=3)
        columns: dict[str, Any] = {"series": label} if data.has_labels else {}
        columns |= {"t": asked.repeat(len(names)), "coordinate": names * len(t)}
        columns |= {name: getattr(result, name).ravel() for name in ("mean", "lower", "upper")}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _drawn_candidates(estimate: Estimate, seed: int) -> list[Candidate]:
    """Return the estimates, and those draws from their normal law that have a likelihood."""
    unknowns, u = estimate.unknowns, estimate.u
    if not u.size:
        return [estimate.candidate] * _DRAWS
    white = scipy.stats.norm.ppf(scipy.stats.qmc.Sobol(len(u), seed=seed).random(_DRAWS // 2))
    moves = np.vstack([white, -white]) @ paths.root(estimate.covariance) * unknowns.slopes(u)
    points = [u, *unknowns.point(unknowns.values(u) + moves)]
    values = estimate.likelihood().values(points)
    if np.isinf(values[0]):
        raise ValueError("The corrected estimates give the data no likelihood. Change the model.")
    return [
        unknowns.candidate(p) for p, value in zip(points, values, strict=True) if value > -np.inf
    ]


def _like_the_data(data: Observations, times: Any) -> pd.Index:
    """Return the times as numbers, dates or durations, whichever the data have, or refuse them."""
    given = pd.Index(times if pd.api.types.is_list_like(times) else [times])
    validation.whole_number("The number of times", len(given), most=_MAX_TIMES)
    kind = data.times.dtype.kind
    if kind in "iuf":
        return pd.Index(validation.finite_array("times", given.to_numpy()))
    if given.dtype.kind not in "iuf":
        with contextlib.suppress(ValueError, TypeError):
            asked = (
                pd.to_datetime(given, format="ISO8601") if kind == "M" else pd.to_timedelta(given)
            )
            asked - data.times[0]  # Both have a time zone, or neither.
            if not asked.hasnans:
                return asked
    raise ValueError(
        f"The times must be like the data's, as in {quoted(data.times[-1])}; got "
        f"{quoted(given[0])}."
    )
