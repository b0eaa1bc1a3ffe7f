"""Errors against the step size and against run time, on logarithmic axes."""

import numpy as np
import pandas as pd

from pnsde_core.analysis.convergence import Study
from pnsde_core.analysis.power_laws import FITTED
from pnsde_core.analysis.tally import MEASURES
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import style_of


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
                panel.guide(name, h, np.exp(line["intercept"]) * h ** line["slope"], style)
        columns.append([panel])
    orders = {
        name: f"{name}: " + ", ".join(_order(fits, name, measure) for measure in measures)
        for name in study.solvers
    }
    return Chart(columns, height=420, shared=True, legend=orders)


def _order(fits: pd.DataFrame, name: str, measure: str) -> str:
    slope, doubt = fits.reindex([(name, measure)])[["slope", "slope_error"]].iloc[0]
    if np.isnan(slope):
        return "none"
    return f"{slope:.2f}" if doubt < 0.05 else f"{slope:.1f} ± {doubt:.1f}"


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
