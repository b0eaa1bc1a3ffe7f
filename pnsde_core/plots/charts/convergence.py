"""Errors against the step size and against run time, on logarithmic axes."""

import numpy as np
import pandas as pd
import scipy

from pnsde_core.analysis.convergence.power_laws import FITTED
from pnsde_core.analysis.convergence.study import Study
from pnsde_core.analysis.convergence.tally import MEASURES
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Label, Panel
from pnsde_core.plots.style import style_of

_LABEL_HEIGHT = 0.07  # As a share of the axis.


def errors_chart(study: Study) -> Chart:
    fits = study.fits.set_index(["solver", "measure"])
    columns, measures = [], [each for each in MEASURES if (study.errors["measure"] == each).any()]
    for measure in measures:
        rows = study.errors[study.errors["measure"] == measure]
        panel = _log_panel("Step size h" + " (mean)" * ("tolerance" in rows), "Error", rows)
        panel.title, panel.x_ticks = measure.capitalize(), rows["h"].to_numpy()
        for name, points in rows.groupby("solver", sort=False):
            style, line = style_of(study.solvers[name]), fits.loc[name, measure]
            for hollow, part in points.groupby(points["status"] != FITTED):
                error, remark = 2 * part["standard_error"], _remarks(part, study.paths)
                panel.points(
                    name, part["h"], part["error"], style, error=error, hollow=hollow, remark=remark
                )
            if line["points"] >= 2:
                h = points.loc[points["status"] == FITTED, "h"].to_numpy()
                fitted = np.exp(line["intercept"]) * h ** line["slope"]
                panel.guide(name, h, fitted, style)
                order = order_of(study, name, measure)
                panel.labels.append(Label(order, h.min(), fitted[h.argmin()], style.colour))
        columns.append([panel])
    chart = Chart(columns, height=420, shared=True)
    for panel in chart.panels:
        _make_room_for_labels(panel)
    return chart


def order_of(study: Study, name: str, measure: str, decimals: int = 2) -> str:
    fits = study.fits.set_index(["solver", "measure"])
    slope, doubt = fits.reindex([(name, measure)])[["slope", "slope_error"]].iloc[0]
    if np.isnan(slope):
        return "unknown"
    return f"{slope:.{decimals}f}" if doubt < 5 / 10**decimals else f"{slope:.1f} ± {doubt:.1f}"


def _make_room_for_labels(panel: Panel) -> None:
    """To their left on the axis, and between those of lines that end close together."""
    if not (panel.labels and panel.y_range and (across := panel.extent("x"))):
        return
    low, high = across
    longest = max(len(label.text) for label in panel.labels)
    panel.x_range = low / (high / low) ** (0.07 * longest + 0.04), high * (high / low) ** 0.06
    bottom, top = np.log(panel.y_range)
    labels = sorted(panel.labels, key=lambda label: label.y)
    steps = _LABEL_HEIGHT * (top - bottom) * np.arange(len(labels))
    # The nearest places that keep their order and their distance.
    places = steps + scipy.optimize.isotonic_regression(np.log([e.y for e in labels]) - steps).x
    panel.labels = [e._replace(y=y) for e, y in zip(labels, np.exp(places).tolist(), strict=True)]


def cost_chart(study: Study) -> Chart:
    return _against(study, "Run time for each path (µs)", 1e6 * study.errors["seconds"])


def work_chart(study: Study) -> Chart:
    return _against(study, "Steps for each path", study.errors["steps"])


def _against(study: Study, x_label: str, x: pd.Series) -> Chart:
    errors = study.errors
    rows = errors[(errors["measure"] == "strong global") & (errors["status"] == FITTED)]
    panel = _log_panel(x_label, "Strong global error", rows)
    for name, points in rows.groupby("solver", sort=False):
        style = style_of(study.solvers[name])
        panel.line(name, x[points.index], points["error"], style, markers=True)
    return Chart([[panel]], height=420)


def _log_panel(x_label: str, y_label: str, rows: pd.DataFrame) -> Panel:
    errors = rows["error"][rows["error"] > 0]
    panel = Panel(x_label, y_label, log_x=True, log_y=True)
    if errors.empty:
        panel.note = "Nothing to draw: exact or diverged"
        return panel
    # An unstable run must not squeeze all the others into a line.
    top = min(errors.max(), 1e4 * errors.median())
    panel.y_range = (errors.min() / 4, top * 2.5)
    return panel


def _remarks(points: pd.DataFrame, paths: int) -> list[str]:
    return [
        status + (f"; {lost:,} of {paths:,} paths diverged" if lost else "")
        for status, lost in zip(points["status"], points["diverged"], strict=True)
    ]
