"""A fit's predictions, residuals and simulated paths."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.fitting.findings.residuals import autocorrelation
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.result import Fit, seen_by, with_error
from pnsde_core.fitting.simulation.forecast import Forecast
from pnsde_core.fitting.simulation.lookalikes import Lookalikes
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import GUIDE, REFERENCE, Style, style_of
from pnsde_core.plots.words import percent
from pnsde_core.thinning import extremes

_DATA = Style("#D55E00", width=1.4)
_MODEL = Style("#1682C5", width=1.2)
_QUANTILES, _JOINED = 400, 5000


def observed_first(seen: Observations) -> list[int]:
    """A coordinate that a formula of its own stands for comes last."""
    behind = {seen.coordinate_behind(j) for j in seen.observed}
    others = sorted(range(len(seen.names)), key=lambda i: i in behind)
    return list(dict.fromkeys([*seen.observed, *others]))


def data_chart(seen: Observations) -> Chart:
    """All series together."""
    x = np.concatenate([_x(seen, k, seen.t[each.rows]) for k, each in enumerate(seen.series)])
    panels = [_over(seen, x, _label(seen, j)) for j in seen.observed[:3]]
    for panel, j in zip(panels, seen.observed, strict=False):
        y = seen.natural(j, seen.y[:, j])
        panel.dots("Data", x, y, _DATA)
        if seen.has_labels:
            panel.title, ends = f"{len(seen.series):,} series", [s.rows.stop for s in seen.series]
            at, joined = (np.insert(values, ends, np.nan) for values in (x, y))
            kept = extremes(at, joined, _JOINED)
            panel.guide("Data", at[kept], joined[kept], _DATA.faint)
    return Chart([[panel] for panel in panels], 330)


def predictions_chart(
    fit: Fit, shown: Sequence[int], truth: np.ndarray | None = None, k: int = 0
) -> Chart:
    """For series k. `truth` holds the true state at each row, where it is known."""
    seen, columns = seen_by(fit), []
    is_own = np.zeros(len(seen.t), bool)
    is_own[seen.series[k].rows] = True
    rows, predictions = is_own & seen.is_predicted, fit.predictions[is_own[seen.is_predicted]]
    x, span = _x(seen, k, seen.t[rows]), _x(seen, k, seen.t[is_own])
    for j in shown:
        name, is_seen = seen.names[j], j in seen.observed
        kind, words = ("predicted", "One-step prediction") if is_seen else ("filtered", "Recovered")
        mean, std = (predictions[key][name].to_numpy() for key in (kind, f"{kind}_std"))
        is_logged = is_seen and seen.measures[name].is_logged
        top = _over(seen, span, _label(seen, j))
        bottom = _over(seen, span, "Log minus its mean" if is_logged else "Minus the mean")
        top.title = words if is_seen else "Unobserved: recovered"
        lower, centre, upper = (seen.natural(j, mean + z * std) for z in (-Z_95, 0, Z_95))
        top.band("95% band", x, lower, upper, _MODEL)
        bottom.band("95% band", x, -Z_95 * std, Z_95 * std, _MODEL)
        top.line("Mean", x, centre, _MODEL)
        top.facts = _which(seen, k)
        if is_seen or truth is not None:
            y = seen.y[rows, j] if is_seen or truth is None else truth[rows, j]
            series, style = ("Data", _DATA) if is_seen else ("Hidden truth", REFERENCE)
            top.dots(series, x, seen.natural(j, y), style)
            bottom.dots(series, x, y - mean, style)
            inside = (np.abs(y - mean) <= Z_95 * std)[np.isfinite(y)]
            top.facts += [f"Coverage {percent(inside.mean())}"] if inside.size else []
            if inside.size > top.most_points:
                top.facts += ["extremes and a sample drawn"]
        columns.append([top, bottom])
    return Chart(columns, 400, linked=True)


def forecast_chart(fit: Fit, found: Forecast, shown: Sequence[int], k: int = 0) -> Chart:
    """With as much of the data as is three times the forecast's length."""
    seen, panels = seen_by(fit), []
    t, y = seen.t[seen.series[k].rows], seen.y[seen.series[k].rows]
    is_recent = t >= t[-1] - 3 * (found.t[-1] - t[-1])
    past, ahead = _x(seen, k, t[is_recent]), _x(seen, k, found.t)
    for j in shown:
        panel = _over(seen, np.append(past, ahead), _label(seen, j))
        panel.facts = _which(seen, k)
        panel.band("95% band", ahead, found.lower[:, j], found.upper[:, j], _MODEL)
        panel.line("Mean", ahead, found.mean[:, j], _MODEL)
        if j in seen.observed:
            panel.dots("Data", past, seen.natural(j, y[is_recent, j]), _DATA)
        panels.append([panel])
    return Chart(panels, 330)


def residuals_chart(fit: Fit, shown: Sequence[int]) -> Chart:
    seen, columns = seen_by(fit), []
    for i in [i for i in shown if i in seen.observed] or seen.observed[:1]:
        z = fit.residuals[seen.names[i]].dropna().to_numpy()
        quantiles = Panel("Normal quantile", "Residual", f"Q–Q plot of {seen.names[i]}")
        memory = Panel("Lag, in values", "Autocorrelation", f"Memory of {seen.names[i]}")
        columns += [[quantiles], [memory]]
        if len(z) < 4:
            quantiles.note = memory.note = "Too few residuals"
            continue
        normal = scipy.special.ndtri((np.arange(len(z)) + 0.5) / len(z))
        # Evenly along the axis, which keeps the tails of a long series.
        even = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QUANTILES))
        ranks = np.unique(even) if len(z) > _QUANTILES else slice(None)
        quantiles.line("A right model", normal[[0, -1]], normal[[0, -1]], GUIDE)
        quantiles.points("Residuals", normal[ranks], np.sort(z)[ranks], _DATA, size=4)
        rho, chance = autocorrelation(z), np.full(2, Z_95 / len(z) ** 0.5)
        lags = len(rho)
        memory.band("95% by chance", [0.5, lags + 0.5], -chance, chance, REFERENCE, opacity=0.2)
        memory.bars("Residuals", np.arange(lags + 1) + 0.5, rho, _DATA)
    if len(columns) > 4:
        return Chart([a + b for a, b in zip(columns[::2], columns[1::2], strict=True)], 520)
    return Chart(columns, 320)


def simulations_chart(fit: Fit, found: Lookalikes, shown: Sequence[int], k: int = 0) -> Chart:
    seen = seen_by(fit)
    shown = [j for j in shown if j in seen.observed] or seen.observed[:1]
    rows, x = seen.series[k].rows, _x(seen, k, found.t)
    data, paths = ([_over(seen, x, _label(seen, j)) for j in shown] for _ in range(2))
    data[0].title, paths[0].title = "The data", f"{len(found.x)} paths of the fitted model"
    data[0].facts = _which(seen, k)
    for j, left, right in zip(shown, data, paths, strict=True):
        y, simulated = seen.natural(j, seen.y[rows, j]), seen.natural(j, found.x[..., j])
        left.line("Data", _x(seen, k, seen.t[rows][np.isfinite(y)]), y[np.isfinite(y)], _DATA)
        right.lines("Other paths", x, simulated[1:], REFERENCE.faint)
        right.line("One path", x, simulated[0], _MODEL)
    return Chart([data, paths], 160 + 150 * len(shown), linked=True, shared=True)


def estimates_chart(fit: Fit, truth: Mapping[str, float]) -> Chart:
    """The first two estimates with their 95% intervals."""
    panels, n = [], fit.substeps
    for name, estimate, error in fit.estimates.head(2).itertuples():
        panel = Panel("Substeps", name, x_ticks=np.array([n]), x_range=(n - 1, n + 1))
        panel.facts = [f"{name} = {with_error(estimate, error)}"]
        if name in truth:
            panel.line("Truth", [n - 1, n + 1], [truth[name]] * 2, GUIDE)
        reach = Z_95 * error if np.isfinite(error) else None
        panel.points("95% interval", n, estimate, style_of(fit.solver), error=reach)
        panels.append(panel)
    return Chart([panels], 380, linked=True)


def _over(seen: Observations, x: np.ndarray, label: str) -> Panel:
    margin = 0.03 * float(np.ptp(x)) or 1.0
    span, unit = (float(x.min()) - margin, float(x.max()) + margin), seen.clock.unit
    time = "Date" if seen.is_dated else "Time t" + f", in {unit}s" * bool(unit)
    return Panel(time, label, dated=seen.is_dated, x_range=span)


def _x(seen: Observations, k: int, t: np.ndarray) -> np.ndarray:
    if not seen.is_dated:
        return t
    dates = seen.clock.times(t, seen.times[seen.series[k].rows.start]).tz_localize(None)
    return dates.to_numpy("datetime64[us]").astype(np.int64) / 1e3


def _which(seen: Observations, k: int) -> list[str]:
    return [f"Series {str(seen.series[k].label)[:30]}"] * seen.has_labels


def _label(seen: Observations, j: int) -> str:
    name = seen.names[j]
    if not (measure := seen.measures.get(name)):
        return name
    column = str(measure.column)[:30]
    return column if measure.formula or column == name else f"{name} ({column})"
