"""These charts show a fit: its data and inputs, the state, the residuals and the estimates.

Throughout, `shown` lists the indices of the outputs to draw, and `k` is the index of a series.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.cautions import Code
from pnsde_core.fitting.findings.residuals import autocorrelation
from pnsde_core.fitting.problem.inputs import Inputs, with_knots
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.result import Fit, observations_of, with_error
from pnsde_core.fitting.simulation.forecast import Forecast
from pnsde_core.fitting.simulation.sample_paths import SamplePaths
from pnsde_core.fitting.smoothing import Smoothed
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import GUIDE, REFERENCE, Style, style_of
from pnsde_core.plots.words import percent
from pnsde_core.thinning import extremes

TOO_FEW_RESIDUALS = Code("too-few-residuals-to-draw")

_DATA = Style("#D55E00", width=1.4)
_MODEL = Style("#1682C5", width=1.2)
_INPUT = Style("#009E73", width=1.4)

# Empirical: the most points in the line that joins each series' dots. More would show finer detail,
# and make the page heavier.
_MOST_JOINED_POINTS = 5000
# Empirical: a forecast is shown after this many times its own length of data. More gives it more
# context, and makes it smaller.
_HISTORY = 3
_MOST_INPUTS, _INPUT_HEIGHT = 4, 100  # More would bury the fit. Each adds this many pixels.
_FEWEST_RESIDUALS = 4  # Fewer have no shape or autocorrelation to show.
_LONGEST_NAME = 30  # In letters. Names come from the user's file, and must fit on an axis.


def observed_first(data: Observations) -> list[int]:
    """Return the indices of all outputs in the order in which to show them, observed ones first.

    A coordinate that is observed through a formula of it alone adds least, and so comes last.
    """
    behind = {data.coordinate_behind(j) for j in data.observed}
    others = sorted(range(len(data.names)), key=lambda i: i in behind)
    return list(dict.fromkeys([*data.observed, *others]))


def data_chart(data: Observations) -> Chart:
    """Draw the first three observed outputs, with all the series together, and the inputs."""
    x = np.concatenate(
        [_positions(data, k, data.t[each.rows]) for k, each in enumerate(data.series)]
    )
    panels = [_time_panel(data, x, _axis_label(data, j)) for j in data.observed[:3]]
    for panel, j in zip(panels, data.observed, strict=False):
        y = data.natural(j, data.y[:, j])
        panel.dots("Data", x, y, _DATA)
        if data.has_labels:
            panel.title = f"{len(data.series):,} series"
            ends = [series.rows.stop for series in data.series]
            joined_x, joined_y = (np.insert(values, ends, np.nan) for values in (x, y))
            kept = extremes(joined_x, joined_y, _MOST_JOINED_POINTS)
            panel.guide("Data", joined_x[kept], joined_y[kept], _DATA.faint)
    panels += _input_panels(data, 0, x)
    return Chart([[panel] for panel in panels], 330)


def predictions_chart(fit: Fit, shown: Sequence[int], truth: np.ndarray | None, k: int) -> Chart:
    """Draw each output's 95% band over time and, below that, the same with the mean taken away.

    An observed output has its one-step predictions, and a hidden one its filtered estimate.
    `truth` holds the true state at each row, where it is known. The inputs are drawn last.
    """
    data, columns = observations_of(fit), []
    in_series = np.zeros(len(data.t), bool)
    in_series[data.series[k].rows] = True
    rows = in_series & data.is_predicted
    predictions = fit.predictions[in_series[data.is_predicted]]
    x, span = _positions(data, k, data.t[rows]), _positions(data, k, data.t[in_series])
    for j in shown:
        name, is_observed = data.names[j], j in data.observed
        kind = "predicted" if is_observed else "filtered"
        mean, std = (predictions[key][name].to_numpy() for key in (kind, f"{kind}_std"))
        is_logged = is_observed and data.measures[name].is_logged
        top = _time_panel(data, span, _axis_label(data, j))
        bottom = _time_panel(data, span, "Log minus its mean" if is_logged else "Minus the mean")
        top.title = "One-step prediction" if is_observed else "Unobserved: recovered"
        lower, centre, upper = (data.natural(j, mean + z * std) for z in (-Z_95, 0, Z_95))
        top.band("95% band", x, lower, upper, _MODEL)
        bottom.band("95% band", x, -Z_95 * std, Z_95 * std, _MODEL)
        top.line("Mean", x, centre, _MODEL)
        top.facts = _series_facts(data, k)
        if is_observed or truth is not None:
            y = data.y[rows, j] if is_observed or truth is None else truth[rows, j]
            series, style = ("Data", _DATA) if is_observed else ("Hidden truth", REFERENCE)
            top.dots(series, x, data.natural(j, y), style)
            bottom.dots(series, x, y - mean, style)
            inside = (np.abs(y - mean) <= Z_95 * std)[np.isfinite(y)]
            if inside.size:
                top.facts += [f"Coverage {percent(inside.mean())}"]
            if inside.size > top.most_points:
                top.facts += ["extremes and a sample drawn"]
        columns.append([top, bottom, *_input_panels(data, k, span)])
    return Chart(columns, 400 + _INPUT_HEIGHT * (len(columns[0]) - 2), linked=True)


def smoothed_chart(
    fit: Fit, t: np.ndarray, state: Smoothed, shown: Sequence[int], truth: np.ndarray | None, k: int
) -> Chart:
    """Draw each output's mean and 95% band at the times t, given all the rows."""
    data, columns = observations_of(fit), []
    rows = data.series[k].rows
    x, at_rows = _positions(data, k, t), _positions(data, k, data.t[rows])
    for j in shown:
        lower, mean, upper = (
            data.natural(j, each[:, j]) for each in (state.lower, state.mean, state.upper)
        )
        panel = _time_panel(data, x, _axis_label(data, j))
        panel.title = "" if j in data.observed else "Unobserved"
        panel.facts = _series_facts(data, k)
        panel.band("95% band", x, lower, upper, _MODEL)
        panel.line("Mean", x, mean, _MODEL)
        if j in data.observed:
            panel.dots("Data", at_rows, data.natural(j, data.y[rows, j]), _DATA)
        elif truth is not None:
            panel.dots("Hidden truth", at_rows, truth[rows, j], REFERENCE)
            own = np.searchsorted(t, data.t[rows])
            inside = (lower[own] <= truth[rows, j]) & (truth[rows, j] <= upper[own])
            panel.facts += [f"Coverage {percent(inside.mean())}"]
        columns.append([panel])
    return Chart(columns, 330)


def forecast_chart(fit: Fit, forecast: Forecast, shown: Sequence[int], k: int) -> Chart:
    """Draw the forecast's mean and 95% band, after the most recent data, and the inputs."""
    data, panels = observations_of(fit), []
    t, y = data.t[data.series[k].rows], data.y[data.series[k].rows]
    is_recent = t >= t[-1] - _HISTORY * (forecast.t[-1] - t[-1])
    past, ahead = _positions(data, k, t[is_recent]), _positions(data, k, forecast.t)
    span, ends = np.append(past, ahead), np.array([t[is_recent][0], forecast.t[-1]])
    for j in shown:
        panel = _time_panel(data, span, _axis_label(data, j))
        panel.facts = _series_facts(data, k)
        panel.band("95% band", ahead, forecast.lower[:, j], forecast.upper[:, j], _MODEL)
        panel.line("Mean", ahead, forecast.mean[:, j], _MODEL)
        if j in data.observed:
            panel.dots("Data", past, data.natural(j, y[is_recent, j]), _DATA)
        panels.append([panel, *_input_panels(data, k, span, forecast.inputs, ends)])
    return Chart(panels, 330 + _INPUT_HEIGHT * (len(panels[0]) - 1), linked=len(panels[0]) > 1)


def residuals_chart(fit: Fit, shown: Sequence[int]) -> Chart:
    """Draw a Q–Q plot and the autocorrelation of each observed output's residuals."""
    data, columns = observations_of(fit), []
    for i in [i for i in shown if i in data.observed] or data.observed[:1]:
        z = fit.residuals[data.names[i]].dropna().to_numpy()
        quantiles = Panel("Normal quantile", "Residual", f"Q–Q plot of {data.names[i]}")
        memory = Panel("Lag, in values", "Autocorrelation", f"Memory of {data.names[i]}")
        columns += [[quantiles], [memory]]
        if len(z) < _FEWEST_RESIDUALS:
            quantiles.note = memory.note = TOO_FEW_RESIDUALS.caution("Too few residuals")
            continue
        normal = scipy.special.ndtri((np.arange(len(z)) + 0.5) / len(z))
        quantiles.line("A right model", normal[[0, -1]], normal[[0, -1]], GUIDE)
        quantiles.dots("Residuals", normal, np.sort(z), _DATA)
        rho, chance = autocorrelation(z), np.full(2, Z_95 / len(z) ** 0.5)
        lags = len(rho)
        memory.band("95% by chance", [0.5, lags + 0.5], -chance, chance, REFERENCE, opacity=0.2)
        memory.bars("Residuals", np.arange(lags + 1) + 0.5, rho, _DATA)
    if len(columns) > 4:  # Too many for one row, so each output gets one column.
        return Chart([a + b for a, b in zip(columns[::2], columns[1::2], strict=True)], 520)
    return Chart(columns, 320)


def simulations_chart(fit: Fit, samples: SamplePaths, shown: Sequence[int], k: int) -> Chart:
    """Draw the data beside paths of the fitted model, on the same axes."""
    data = observations_of(fit)
    shown = [j for j in shown if j in data.observed] or data.observed[:1]
    rows, x = data.series[k].rows, _positions(data, k, samples.t)
    lefts, rights = ([_time_panel(data, x, _axis_label(data, j)) for j in shown] for _ in range(2))
    lefts[0].title, rights[0].title = "The data", f"{len(samples.x)} paths of the fitted model"
    lefts[0].facts = _series_facts(data, k)
    for right in rights:
        right.remark = "The paths are thinned to their extremes."
    for j, left, right in zip(shown, lefts, rights, strict=True):
        y, simulated = data.natural(j, data.y[rows, j]), data.natural(j, samples.x[..., j])
        is_known = np.isfinite(y)
        left.line("Data", _positions(data, k, data.t[rows][is_known]), y[is_known], _DATA)
        right.lines("Other paths", x, simulated[1:], REFERENCE.faint)
        right.line("One path", x, simulated[0], _MODEL)
    return Chart([lefts, rights], 160 + 150 * len(shown), linked=True, shared=True)


def estimates_chart(fit: Fit, truth: Mapping[str, float]) -> Chart:
    """Draw the first two estimates with their 95% intervals, and their true values if known."""
    panels, n = [], fit.substeps
    for name, estimate, error in fit.estimates.head(2).itertuples():
        panel = Panel("Substeps", name, x_ticks=np.array([n]), x_range=(n - 1, n + 1))
        panel.facts = [f"{name} = {with_error(estimate, error)}"]
        if name in truth:
            panel.line("Truth", [n - 1, n + 1], [truth[name]] * 2, GUIDE)
        half_width = Z_95 * error if np.isfinite(error) else None
        panel.points("95% interval", n, estimate, style_of(fit.solver), error=half_width)
        panels.append(panel)
    return Chart([panels], 380, linked=True)


def _input_panels(
    data: Observations,
    k: int,
    span: np.ndarray,
    inputs: Inputs | None = None,
    ends: np.ndarray | None = None,
) -> list[Panel]:
    """Draw the first few inputs as the model takes them, by default over the rows of series k."""
    series, panels = data.series[k], []
    ends = data.t[series.rows][[0, -1]] if ends is None else ends
    for name, each in list((inputs or series.inputs).items())[:_MOST_INPUTS]:
        panel, t = _time_panel(data, span, f"Input {name}"), with_knots(ends, {name: each})
        if each.is_linear:
            panel.line("Input", _positions(data, k, t), each.at(t), _INPUT)
        else:
            panel.stairs("Input", _positions(data, k, t), each.at(np.append(t[0], t[:-1])), _INPUT)
        panel.height = 0.5
        panels.append(panel)
    return panels


def _time_panel(data: Observations, x: np.ndarray, label: str) -> Panel:
    """Return an empty panel whose time axis spans `x`."""
    margin = 0.03 * float(np.ptp(x)) or 1.0
    span, unit = (float(x.min()) - margin, float(x.max()) + margin), data.clock.unit
    if data.is_dated:
        return Panel("Date", label, dated=True, x_range=span)
    return Panel(f"Time t, in {unit}s" if unit else "Time t", label, x_range=span)


def _positions(data: Observations, k: int, t: np.ndarray) -> np.ndarray:
    """Return where model times lie on the x axis: as they are, or as milliseconds since 1970."""
    if not data.is_dated:
        return t
    dates = data.clock.times(t, data.series[k].origin).tz_localize(None)
    return dates.to_numpy("datetime64[us]").astype(np.int64) / 1e3


def _series_facts(data: Observations, k: int) -> list[str]:
    """Return the fact that names the series, or no facts if the data has no named series."""
    return [f"Series {str(data.series[k].label)[:_LONGEST_NAME]}"] if data.has_labels else []


def _axis_label(data: Observations, j: int) -> str:
    """Return an output's name for its axis, which mentions its column in the data."""
    name = data.names[j]
    if not (measure := data.measures.get(name)):
        return name
    column = str(measure.column)[:_LONGEST_NAME]
    return column if measure.formula or column == name else f"{name} ({column})"
