"""This module forecasts the state, with the model's noise and the estimates' uncertainty."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.findings import listed
from pnsde_core.fitting import smoothing
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.filtering import Gaussian
from pnsde_core.fitting.problem import timeline
from pnsde_core.fitting.problem.inputs import Inputs, values_at, with_knots
from pnsde_core.fitting.problem.measures import formula_name
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.problem.unknowns import Candidate
from pnsde_core.fitting.simulation import edges, far_ahead, future, paths
from pnsde_core.fitting.simulation.paths import PATHS, Simulation

PATHS_LOST = Code("forecast-paths-lost")
STEPS_TOO_LONG = Code("forecast-steps-too-long")
MEAN_UNRELIABLE = Code("forecast-mean-unreliable")

# These are empirical, and trade the time of a forecast against the accuracy of its band.
_DRAWS = 128  # The parameters are drawn this often, and each draw has `PATHS` paths.
_MIN_STAGES, _MAX_STAGES = 8, 256  # The horizon is cut into stages about as long as a row's gap.
_MAX_STEPS = 2**15
# These shares of lost paths are empirical, and trade a needless alarm against a band that misleads.
_LOST_FOR_CAUTION, _KEPT_FOR_BAND = 0.01, 0.5
# A mean is unreliable if this share of the paths makes over half of it. That is empirical: with so
# few, its sampling error is a fifth of its size or more.
_FEW = 0.01
_STABLE = 2.5  # The steps themselves blow up past about this product of their length and a rate.
_GROWTH_LIMIT = 1e100  # Over a long time a path may grow by any factor, and not have blown up.

_MAX_TIMES = 5000  # Every path is kept at each of the times.
_CHART_POINTS = 101


class Forecast(NamedTuple):
    """A forecast is each output's mean and 95% band, on the scale of its column."""

    t: Float[np.ndarray, " times"]
    mean: Float[np.ndarray, "times outputs"]
    lower: Float[np.ndarray, "times outputs"]
    upper: Float[np.ndarray, "times outputs"]
    inputs: Inputs  # Those that it assumed.
    cautions: list[Caution]


def forecast(
    estimate: Estimate, k: int, t: np.ndarray, seed: int, inputs: pd.DataFrame | None = None
) -> Forecast:
    """Forecast series k from its last row on, at the model's times t. `inputs` are future ones."""
    data, candidates = estimate.data, _drawn_candidates(estimate, seed)
    past, rng = data.t[data.series[k].rows], np.random.default_rng([3, seed, k])
    driving, cautions = future.inputs_until(t.max(), data, k, future.given_in(inputs, estimate, k))
    states = estimate.likelihood().filter.final_states(candidates, k)
    models = [candidate.by_series[k] for candidate in candidates]
    now, gap = past[-1], np.ptp(past) / len(past)
    end = far_ahead.last_simulated(models, data, driving, now + _MAX_STAGES * gap, t.max())
    stages = np.clip((end - now) / (gap or np.inf), _MIN_STAGES, _MAX_STAGES)
    times = with_knots(np.union1d(np.linspace(now, end, int(stages) + 1), t[t < end]), driving)
    simulations = [
        Simulation(model, paths.drawn(Gaussian(m, P), rng), times, driving, _GROWTH_LIMIT)
        for model, m, P in zip(models, *states, strict=True)
    ]
    substeps, error = paths.enough_substeps(simulations[:1], estimate.substeps, _MAX_STEPS)
    validation.fits_in_memory(
        paths=len(simulations) * PATHS, steps=len(t), numbers_each=len(data.names)
    )
    parts = [
        _outputs(data, simulation, substeps, t, [4, seed, k, n])
        for n, simulation in enumerate(simulations)
    ]
    x = np.concatenate(parts)
    is_kept = np.isfinite(x).all(axis=(1, 2))
    lost = f"{1 - is_kept.mean():.0%} of the forecast's paths blow up or leave the model's domain"
    if is_kept.mean() < _KEPT_FOR_BAND:
        if _are_unstable(simulations[0], substeps):
            lost = "That is too far ahead to simulate, as the model needs too many steps"
        raise DivergenceError(f"{lost}. Ask for earlier times.")
    if 1 - is_kept.mean() > _LOST_FOR_CAUTION:
        cautions.append(PATHS_LOST.caution(f"{lost}, and are left out of its band."))
    if error > paths.ROUGH:
        message = "To reach its last time, the forecast takes steps too long for this model"
        advice = "so its earlier times may be wrong too. Leave out the latest times."
        cautions.append(STEPS_TOO_LONG.caution(f"{message}, {advice}"))
    x = x[is_kept]
    cautions += _unreliable_means(x, data.names)
    lower, upper = np.quantile(x, [0.025, 0.975], axis=0)
    return Forecast(t, x.mean(axis=0), lower, upper, driving, cautions)


def _outputs(
    data: Observations, simulation: Simulation, substeps: int, t: np.ndarray, seed: list[int]
) -> Float[np.ndarray, "paths times outputs"]:
    """Return the outputs of a simulation's paths at the times t, on the scale of their columns."""
    model, x0, times, inputs, _ = simulation
    x = paths.simulate(simulation, substeps, seed)
    x = np.concatenate([x0[:, None], x], axis=1)[:, np.searchsorted(times, t.clip(max=times[-1]))]
    if (is_far := t > times[-1]).any():
        rng = np.random.default_rng([*seed, 1])
        x[:, is_far] = far_ahead.continued(model, inputs, x[:, is_far], times[-1], t[is_far], rng)
    # The solver itself lets paths cross the domain's edge.
    x = edges.clipped_to_domain(model, inputs, np.median(x0, axis=0), x, t)
    return data.on_own_scales(paths.with_formulas(model, inputs, data.formulas, x, t))


def _are_unstable(simulation: Simulation, substeps: int) -> bool:
    """Return whether the steps are so long that they blow up, whatever the model does."""
    model, x0, times, inputs, _ = simulation
    h = (np.diff(times) / (substeps * simulation.multiples).clip(min=1)).max()
    start = np.full(len(x0), times[0])
    rates = probe(model, x0, start, values_at(inputs, start)).eigenvalues
    return bool((h * np.abs(rates[rates.real <= 0]) > _STABLE).any())


def _unreliable_means(
    x: Float[np.ndarray, "paths times outputs"], names: Sequence[str]
) -> list[Caution]:
    """Return a caution if a few paths make most of an output's mean, at any of the times."""
    few = int(_FEW * len(x))
    largest = np.partition(np.abs(x), -few, axis=0)[-few:]
    is_ruled = (2 * largest.sum(axis=0) > np.abs(x).sum(axis=0)).any(axis=0)
    if not is_ruled.any():
        return []
    which = listed(np.array(names)[is_ruled].tolist())
    message = f"The mean of {which} is unreliable, as {_FEW:.0%} of the paths make most of it."
    return [MEAN_UNRELIABLE.caution(f"{message} Go by the band.")]


def _inside(estimate: Estimate, k: int, t: np.ndarray) -> Float[np.ndarray, "3 times outputs"]:
    """Return the smoother's mean and band inside series k, with the estimates' uncertainty."""
    pushes = _pushes(estimate) if estimate.u.size else None
    found, data = smoothing.at_times(estimate, k, t, pushes), estimate.data
    is_logged = [name in data.measures and data.measures[name].is_logged for name in data.names]
    mean = found.mean + is_logged * found.std**2 / 2  # That of a log-normal law.
    return data.on_own_scales(np.stack([mean, found.lower, found.upper]))


def usual_length(data: Observations, k: int) -> float:
    """Return the default horizon of a forecast, which is a quarter of the series' length."""
    series = data.series[k]
    return float(f"{(data.t[series.rows.stop - 1] - data.start_time(series)) / 4 or 1:.2g}")


def times_ahead(data: Observations, k: int, length: float | None = None) -> np.ndarray:
    """Return the times at which a chart shows the forecast of series k."""
    last = data.t[data.series[k].rows.stop - 1]
    return last + np.linspace(0, length or usual_length(data, k), _CHART_POINTS)


def table(
    estimate: Estimate, times: Any, series: Any, seed: int, inputs: Any
) -> tuple[pd.DataFrame, list[Caution]]:
    """Return the table of `Fit.forecast`, and its cautions."""
    data, tables, cautions = estimate.data, [], []
    asked = timeline.like(data.times, times, "times")
    validation.whole_number("The number of times", len(asked), most=_MAX_TIMES)
    formulas = [str(each.column) for each in data.measures.values() if each.formula]
    names = [*data.coordinates, *(formula_name(c, data.coordinates) for c in formulas)]
    for k in range(len(data.series)) if series is None else [data.number_of(series)]:
        own = data.series[k]
        t, known = data.clock.t(asked, own.origin), data.t[own.rows]
        if t.min() < (data.clock.t0 if data.starts_from_model else known[0]):
            remedy = "later times, or for one series" if data.has_labels else "later times"
            start = "the model's start" if data.starts_from_model else data.when(own.rows.start)
            raise ValueError(
                f"Nothing is known before {start}; got {asked.min()}. Ask for {remedy}."
            )
        values, is_ahead = np.empty((3, len(t), len(names))), t >= known[-1]
        if not is_ahead.all():
            values[:, ~is_ahead] = _inside(estimate, k, t[~is_ahead])
        if is_ahead.any():
            ahead = forecast(estimate, k, t[is_ahead], seed, inputs)
            values[:, is_ahead] = ahead.mean, ahead.lower, ahead.upper
            cautions += ahead.cautions
        else:
            future.given_in(inputs, estimate, k)  # They are not needed, but may be a mistake.
        columns: dict[str, Any] = {"series": own.label} if data.has_labels else {}
        columns |= {"t": asked.repeat(len(names)), "coordinate": names * len(t)}
        columns |= dict(zip(("mean", "lower", "upper"), values.reshape(3, -1), strict=True))
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True), list(dict.fromkeys(cautions))


def _pushes(estimate: Estimate) -> Float[np.ndarray, "p p"]:
    """Return R such that RᵀR is the covariance of the unknowns' values."""
    return paths.root(estimate.covariance) * estimate.unknowns.slopes(estimate.u)


def _drawn_candidates(estimate: Estimate, seed: int) -> list[Candidate]:
    """Return the estimates, and those draws from their normal law that have a likelihood."""
    unknowns, u = estimate.unknowns, estimate.u
    if not u.size:
        return [estimate.candidate] * _DRAWS
    white = scipy.stats.norm.ppf(scipy.stats.qmc.Sobol(len(u), seed=seed).random(_DRAWS // 2))
    moves = np.vstack([white, -white]) @ _pushes(estimate)
    points = [u, *unknowns.point(unknowns.values(u) + moves)]
    values = estimate.likelihood().values(points)
    if np.isinf(values[0]):
        raise ValueError("The corrected estimates give the data no likelihood. Change the model.")
    return [
        unknowns.candidate(p) for p, value in zip(points, values, strict=True) if value > -np.inf
    ]
