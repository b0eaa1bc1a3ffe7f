"""These charts show a study's errors against step size, run time or steps, on logarithmic axes."""

import dataclasses

import numpy as np
import pandas as pd
import scipy

from pnsde_core.analysis.convergence.power_laws import FITTED, ROUNDING
from pnsde_core.analysis.convergence.study import Study
from pnsde_core.analysis.convergence.tally import MEASURES
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.marks import Label
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import styles_of

NO_ERRORS = Code("no-errors-to-draw")

# Empirical: a label's height and a letter's width, as shares of the axes. Larger ones keep labels
# apart and inside the panel, and move them from their lines or squeeze the data.
_LABEL_HEIGHT, _LETTER_WIDTH = 0.07, 0.07
# Empirical: the y axis leaves out errors over this many times the median. A larger ratio shows more
# of an unstable run, and squeezes all the others into a line.
_MOST_OVER_MEDIAN = 1e4


def errors_chart(study: Study) -> Chart:
    """Draw a panel for each measure of error, with each solver's fitted power law and its order.

    A point that was left out of the fit is hollow. Its bar spans two standard errors either way.
    """
    fits = study.fits.set_index(["solver", "measure"])
    columns, measures = [], [each for each in MEASURES if (study.errors["measure"] == each).any()]
    for measure in measures:
        rows = study.errors[study.errors["measure"] == measure]
        x_label = "Step size h (mean)" if "tolerance" in rows else "Step size h"
        panel = _log_panel(x_label, "Error", rows)
        panel.title, panel.x_ticks = measure.capitalize(), rows["h"].to_numpy()
        for name, points in rows.groupby("solver", sort=False):
            style, power_law = styles_of(study.solvers)[name], fits.loc[name, measure]
            for hollow, part in points.groupby(points["status"] != FITTED):
                error, remark = 2 * part["standard_error"], _remarks(part, study.paths)
                panel.points(
                    name, part["h"], part["error"], style, error=error, hollow=hollow, remark=remark
                )
            if power_law["points"] >= 2:
                h = points.loc[points["status"] == FITTED, "h"].to_numpy()
                fitted = np.exp(power_law["intercept"]) * h ** power_law["slope"]
                panel.guide(name, h, fitted, style)
                order = order_of(study, name, measure)
                # A line may end among the others' points, so all labels stand left of those.
                panel.labels.append(Label(order, rows["h"].min(), fitted[h.argmin()], style.colour))
        columns.append([panel])
    chart = Chart(columns, height=420, shared=True)
    for panel in chart.panels:
        _make_room_for_labels(panel)
    return chart


def order_of(study: Study, name: str, measure: str, decimals: int = 2) -> str:
    """Write the fitted order of the solver `name`, with its error if that blurs the decimals."""
    fits = study.fits.set_index(["solver", "measure"])
    slope, error = fits.reindex([(name, measure)])[["slope", "slope_error"]].iloc[0]
    if np.isnan(slope):
        return "unknown"
    return f"{slope:z.{decimals}f}" if error < 5 / 10**decimals else f"{slope:z.1f} ± {error:.1f}"


def _make_room_for_labels(panel: Panel) -> None:
    """Extend the x axis to the left to hold the labels, and move apart those that would overlap."""
    if not (panel.labels and panel.y_range and (x_extent := panel.extent("x"))):
        return
    low, high = x_extent
    longest = max(len(label.text) for label in panel.labels)
    left_share, right_share = _LETTER_WIDTH * longest + 0.04, 0.06
    panel.x_range = low / (high / low) ** left_share, high * (high / low) ** right_share
    bottom, top = np.log(panel.y_range)
    labels = sorted(panel.labels, key=lambda label: label.y)
    offsets = _LABEL_HEIGHT * (top - bottom) * np.arange(len(labels))
    wanted = np.log([label.y for label in labels])
    # Isotonic regression finds the nearest heights that keep the labels in order and apart.
    heights = np.exp(offsets + scipy.optimize.isotonic_regression(wanted - offsets).x).tolist()
    panel.labels = [dataclasses.replace(each, y=y) for each, y in zip(labels, heights, strict=True)]


def cost_chart(study: Study) -> Chart:
    """Draw each solver's strong global error against its run time."""
    return _error_against(study, "Run time for each path (µs)", 1e6 * study.errors["seconds"])


def work_chart(study: Study) -> Chart:
    """Draw each solver's strong global error against its number of steps."""
    return _error_against(study, "Steps for each path", study.errors["steps"])


def _error_against(study: Study, x_label: str, x: pd.Series) -> Chart:
    errors = study.errors
    rows = errors[(errors["measure"] == "strong global") & (errors["status"] == FITTED)]
    panel = _log_panel(x_label, "Strong global error", rows)
    for name, points in rows.groupby("solver", sort=False):
        style = styles_of(study.solvers)[name]
        panel.line(name, x[points.index], points["error"], style, markers=True)
    return Chart([[panel]], height=420)


def _log_panel(x_label: str, y_label: str, rows: pd.DataFrame) -> Panel:
    """Return an empty panel with logarithmic axes, whose y range suits the errors in `rows`."""
    # A solver may be exact only where its step meets no event, and that would flatten every line.
    is_exact = rows["status"] == ROUNDING
    is_stray = is_exact & rows["solver"].isin(rows["solver"][rows["status"] == FITTED])
    errors = rows["error"][(rows["error"] > 0) & ~is_stray]
    panel = Panel(x_label, y_label, log_x=True, log_y=True)
    if errors.empty:
        panel.note = NO_ERRORS.caution("Nothing to draw: no error seen, or diverged")
        return panel
    top = min(errors.max(), _MOST_OVER_MEDIAN * errors.median())
    panel.y_range = (errors.min() / 4, top * 2.5)
    return panel


def _remarks(points: pd.DataFrame, paths: int) -> list[str]:
    """Return the words that each point shows on hovering."""
    return [
        status + (f"; {lost:,} of {paths:,} paths diverged" if lost else "")
        for status, lost in zip(points["status"], points["diverged"], strict=True)
    ]
