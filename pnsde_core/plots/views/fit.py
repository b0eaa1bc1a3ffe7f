"""These views draw a model that was fitted to data."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from pnsde_core import validation
from pnsde_core.fitting import smoothing
from pnsde_core.fitting.result import (
    Fit,
    best_estimate,
    correction_of,
    estimate_of,
    observations_of,
    with_error,
)
from pnsde_core.fitting.simulation import forecast as forecasting
from pnsde_core.fitting.simulation import future
from pnsde_core.fitting.simulation.sample_paths import sample_paths
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import fit as charts
from pnsde_core.plots.charts.gaussians import draw_normal
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, Style
from pnsde_core.plots.views.view import Drawing, Options, Subject, one_panel, view, warnings_in
from pnsde_core.plots.words import number

T = TypeVar("T")
Tick = Callable[[], object]  # It is called before each pass over the data.

_ESTIMATE = Style("#1682C5", width=2.5)
_SMOOTHED_POINTS = 500  # The band is drawn at these times too, so that it swells between the rows.


@dataclasses.dataclass(frozen=True)
class Fitted:
    """This is a fit as the subject of a view."""

    fit: Fit
    is_corrected: bool = False  # Whether the sample paths use the corrected estimates.

    def simulate(self, name: str, inputs: Hashable, simulation: Callable[[Tick], T]) -> T:
        """Run a slow simulation. The dashboard keeps each until its `inputs` change."""
        return simulation(lambda: None)


class ExampleFit(NamedTuple):
    """This is a fit to a lesson's data, with the true parameters if the data are simulated."""

    fit: Fit | None  # It is None if the lesson's link asks for a user's own data.
    true_params: Mapping[str, float]


@view("predictions", Subject.FIT)
def predictions(fitted: Fitted, options: Options) -> Drawing[None]:
    """Draw each row's prediction from the rows before it, under the data."""
    shown, series = _chosen(fitted.fit, options)
    truth = _truth(fitted.fit, options)
    return Drawing(charts.predictions_chart(fitted.fit, shown, truth, series), None)


@view("smoothed", Subject.FIT)
def smoothed(fitted: Fitted, options: Options) -> Drawing[None]:
    """Draw the state given all the rows, at the rows and between them."""
    fit, (shown, series) = fitted.fit, _chosen(fitted.fit, options)
    data, truth = observations_of(fit), _truth(fit, options)
    rows = data.t[data.series[series].rows]
    t = np.union1d(rows, np.linspace(rows[0], rows[-1], _SMOOTHED_POINTS))
    found = fitted.simulate(
        "smoothed", series, lambda tick: smoothing.at_times(estimate_of(fit), series, t)
    )
    return Drawing(charts.smoothed_chart(fit, t, found, shown, truth, series), None)


@view("residuals", Subject.FIT)
def residuals(fitted: Fitted, options: Options) -> Drawing[None]:
    """Draw the Q–Q plot and the autocorrelation of the standardised residuals."""
    shown, _ = _chosen(fitted.fit, options)
    return Drawing(charts.residuals_chart(fitted.fit, shown), None)


@view("simulations", Subject.FIT)
def simulations(fitted: Fitted, options: Options) -> Drawing[None]:
    """Draw paths of the fitted model beside the data."""
    fit, (shown, series) = fitted.fit, _chosen(fitted.fit, options)
    estimate = correction_of(fit) if fitted.is_corrected else estimate_of(fit)
    inputs = series, fitted.is_corrected
    found = fitted.simulate("paths", inputs, lambda tick: sample_paths(estimate, series))
    return Drawing(charts.simulations_chart(fit, found, shown, series), None, found.cautions)


@view("forecast", Subject.FIT)
def forecast(fitted: Fitted, options: Options) -> Drawing[None]:
    """Draw the band of paths that go on from the last row."""
    fit, (shown, series) = fitted.fit, _chosen(fitted.fit, options)
    times = forecasting.times_ahead(observations_of(fit), series, options.ahead)
    held = future.constant(observations_of(fit), series, dict(options.held_inputs))

    def simulation(tick: Tick) -> forecasting.Forecast:
        return forecasting.forecast(best_estimate(fit, tick), series, times, 0, held)

    found = fitted.simulate("forecast", (series, options.ahead, options.held_inputs), simulation)
    return Drawing(charts.forecast_chart(fit, found, shown, series), None, found.cautions)


@view("estimates", Subject.EXAMPLE_FIT)
def estimates(example: ExampleFit, options: Options) -> Drawing[None]:
    """Draw the first two estimates with their intervals, beside the truth."""
    fit, true_params = example
    if fit is None or fit.estimates.empty:
        return Drawing(Chart([]), None)
    return Drawing(charts.estimates_chart(fit, true_params), None, warnings_in(fit))


@view("estimate", Subject.EXAMPLE_FIT)
def estimate_panel(example: ExampleFit, options: Options) -> Drawing[None]:
    """Draw the normal law of one estimate beside the truth. By default it is the first."""
    fit, true_params = example
    name = next(iter([*options.quoted, *(fit.estimates.index if fit else ())]), "")
    if fit is None or name not in fit.estimates.index:
        raise ValueError("There is no estimate to draw. Choose example data, and a free parameter.")
    value, error = fit.estimates.loc[name]
    panel = Panel(name, f"How likely each {name} is")
    panel.facts = [f"{name} = {with_error(value, error)}"]
    if 0 < error < np.inf:
        draw_normal(panel, "The estimate", value, error, _ESTIMATE, spike=1)
    if (truth := true_params.get(name)) is not None:
        panel.upright(f"The truth, {number(truth)}", truth, REFERENCE._replace(width=2.4))
    return one_panel(panel, warnings_in(fit)[:1])


def _truth(fit: Fit, options: Options) -> np.ndarray | None:
    """Return the true state at each row, if it was given."""
    observations, truth = observations_of(fit), options.truth
    shape = len(observations.t), len(observations.coordinates)
    if truth is not None and (truth := validation.real_array("truth", truth)).shape != shape:
        raise ValueError(f"truth must have shape {shape}, (rows, d); got {truth.shape}.")
    return truth


def _chosen(fit: Fit, options: Options) -> tuple[list[int], int]:
    """Return the positions of the coordinates to draw, and the number of the series."""
    observations = observations_of(fit)
    if options.coordinates:
        shown = options.indices(observations.names)
    else:
        shown = charts.observed_first(observations)[:3]
    return shown, 0 if options.series is None else observations.number_of(options.series)
