"""A fit's predictions, residuals and simulated paths."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from pnsde_core.fitting.observations import Observations
from pnsde_core.fitting.residuals import autocorrelation
from pnsde_core.fitting.result import Fit, seen_by, with_error
from pnsde_core.fitting.simulation import Lookalikes
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel, stride
from pnsde_core.plots.style import GUIDE, REFERENCE, Style, style_of
from pnsde_core.plots.words import percent

_Z95 = float(ndtri(0.975))
_DATA = Style("#D55E00", width=1.4)
_MODEL = Style("#1682C5", width=1.2)
_QUANTILES, _LAGS = 400, 20


def observed_first(seen: Observations) -> list[int]:
    return list(dict.fromkeys([*seen.observed, *range(len(seen.names))]))


def data_chart(seen: Observations) -> Chart:
    panels = [_over_time(seen, _label(seen, i)) for i in seen.observed[:3]]
    for panel, i in zip(panels, seen.observed, strict=False):
        panel.dots("Data", _x(seen, seen.t), seen.y[:, i], _DATA)
    return Chart([[panel] for panel in panels], 330)


def predictions_chart(fit: Fit, shown: Sequence[int], truth: np.ndarray | None = None) -> Chart:
    """`truth` holds the true state at each row, where it is known."""
    seen, columns = seen_by(fit), []
    x = _x(seen, seen.t[1:])
    for i in shown:
        name, is_seen = seen.names[i], i in seen.observed
        kind, words = ("predicted", "One-step prediction") if is_seen else ("filtered", "Recovered")
        mean, std = (fit.predictions[key][name].to_numpy() for key in (kind, f"{kind}_std"))
        top, bottom = _over_time(seen, _label(seen, i)), _over_time(seen, "Minus the mean")
        top.title = words if is_seen else "Unobserved: recovered"
        for panel, centre in ((top, mean), (bottom, 0 * mean)):
            panel.band("95% band", x, centre - _Z95 * std, centre + _Z95 * std, _MODEL)
        top.line("Mean", x, mean, _MODEL)
        if is_seen or truth is not None:
            y = seen.y[1:, i] if is_seen or truth is None else truth[1:, i]
            series, style = ("Data", _DATA) if is_seen else ("Hidden truth", REFERENCE)
            top.dots(series, x, y, style)
            bottom.dots(series, x, y - mean, style)
            inside = (np.abs(y - mean) <= _Z95 * std)[np.isfinite(y)]
            top.facts = [f"Coverage {percent(inside.mean())}"] * bool(inside.size)
        top.facts = [*top.facts, *[f"one row in {stride(len(x))} drawn"] * (stride(len(x)) > 1)]
        columns.append([top, bottom])
    return Chart(columns, 400, linked=True)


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
        normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
        # Evenly along the axis, which keeps the tails of a long series.
        even = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QUANTILES))
        ranks = np.unique(even) if len(z) > _QUANTILES else slice(None)
        quantiles.line("A right model", normal[[0, -1]], normal[[0, -1]], GUIDE)
        quantiles.points("Residuals", normal[ranks], np.sort(z)[ranks], _DATA, size=4)
        lags, chance = min(_LAGS, len(z) // 2), np.full(2, _Z95 / len(z) ** 0.5)
        memory.band("95% by chance", [0.5, lags + 0.5], -chance, chance, REFERENCE, opacity=0.2)
        memory.bars("Residuals", np.arange(lags + 1) + 0.5, autocorrelation(z, lags), _DATA)
    if len(columns) > 4:
        return Chart([a + b for a, b in zip(columns[::2], columns[1::2], strict=True)], 520)
    return Chart(columns, 320)


def simulations_chart(fit: Fit, found: Lookalikes, shown: Sequence[int]) -> Chart:
    seen = seen_by(fit)
    shown = [i for i in shown if i in seen.observed] or seen.observed[:1]
    data, paths = ([_over_time(seen, _label(seen, i)) for i in shown] for _ in range(2))
    data[0].title, paths[0].title = "The data", f"{len(found.x)} paths of the fitted model"
    for i, left, right in zip(shown, data, paths, strict=True):
        is_there = np.isfinite(seen.y[:, i])
        left.line("Data", _x(seen, seen.t[is_there]), seen.y[is_there, i], _DATA)
        right.lines("Other paths", _x(seen, found.t), found.x[1:, :, i], REFERENCE.faint)
        right.line("One path", _x(seen, found.t), found.x[0, :, i], _MODEL)
    return Chart([data, paths], 160 + 150 * len(shown), linked=True, shared=True)


def estimates_chart(fit: Fit, truth: Mapping[str, float]) -> Chart:
    """The first two estimates with their 95% intervals."""
    panels, n = [], fit.substeps
    for name, estimate, error in fit.estimates.head(2).itertuples():
        panel = Panel("Substeps", name, x_ticks=np.array([n]), x_range=(n - 1, n + 1))
        panel.facts = [f"{name} = {with_error(estimate, error)}"]
        if name in truth:
            panel.line("Truth", [n - 1, n + 1], [truth[name]] * 2, GUIDE)
        reach = _Z95 * error if np.isfinite(error) else None
        panel.points("95% interval", n, estimate, style_of(fit.solver), error=reach)
        panels.append(panel)
    return Chart([panels], 380, linked=True)


def _over_time(seen: Observations, label: str) -> Panel:
    first, last = _x(seen, seen.t[[0, -1]]).tolist()
    span = first - 0.03 * (last - first), last + 0.03 * (last - first)
    return Panel("Date" if seen.is_dated else "Time t", label, dated=seen.is_dated, x_range=span)


def _x(seen: Observations, t: np.ndarray) -> np.ndarray:
    return seen.dates_at(t).astype(np.int64) / 1e3 if seen.is_dated else t


def _label(seen: Observations, i: int) -> str:
    """The coordinate comes first, so that no spreadsheet takes a column's name for a formula."""
    name = seen.names[i]
    column = str(seen.columns.get(name, name))
    return name if column == name else f"{name} ({column[:30]})"
