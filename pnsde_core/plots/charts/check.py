"""These charts show the model check's evidence: its errors, and its statistics past the horizon."""

from collections.abc import Sequence

from pnsde_core.analysis.check.report import Report
from pnsde_core.analysis.check.statistics import Statistics
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import GUIDE, REFERENCE, style_of
from pnsde_core.solvers.solver import CONDITIONAL, Solver, label
from pnsde_core.solvers.table import METHODS

# Empirical: only errors in this range set the y axis. A wider one also shows runs that are exact or
# have blown up, and squeezes the others.
_ERRORS_SHOWN = 1e-17, 100


def errors_chart(report: Report) -> Chart:
    """Draw the error of each run against its step size, with the error that is allowed."""
    panel = Panel("Step size h", "Error relative to scale", log_x=True, log_y=True)
    errors = report.errors
    is_adaptive = errors["tolerance"].notna()
    equal_h = errors["h"][~is_adaptive & errors["error"].notna()].to_numpy()
    panel.x_ticks = equal_h if len(equal_h) > 1 else None
    by_solver = errors[~is_adaptive].groupby(["algorithm", "linearisation", "order"])
    for (algorithm, linearisation, order), points in by_solver:
        solver = CONDITIONAL
        if METHODS[algorithm].is_filter:
            variant = "drift_only" if order == 1 else "paper"
            solver = Solver(algorithm, linearisation, variant=variant, order=order)
        panel.line(label(solver), points["h"], points["error"], style_of(solver), markers=True)
    for row in errors[is_adaptive].itertuples():
        solver = Solver(row.algorithm, tolerance=row.tolerance)
        panel.points(f"{label(solver)} (mean h)", row.h, row.error, style_of(solver), size=13)
    h = errors["h"][errors["error"].notna()]
    ends = h.min() / 1.5, h.max() * 1.5
    panel.x_range = ends if len(h) else None
    panel.line("Error allowed", ends, [report.tolerance, report.tolerance], GUIDE)
    shown = [*errors["error"][errors["error"].between(*_ERRORS_SHOWN)], report.tolerance]
    panel.y_range = (min(shown) / 3, max(shown) * 3)
    return Chart([[panel]], height=330)


def statistics_chart(statistics: Statistics, coordinates: Sequence[int]) -> Chart:
    """Draw each coordinate's mean, quantiles and spread over time, at two numbers of steps."""
    thick = REFERENCE._replace(width=4, opacity=0.6)
    thin = style_of(Solver("conditional", tolerance=1))._replace(width=1.6)
    columns = []
    for i in coordinates:
        name = statistics.names[i]
        level = Panel("Time t", f"{name}: mean, 5% to 95%", height=1.8)
        spread = Panel("Time t", "Spread")
        for run, style in zip(statistics.runs, (thick, thin), strict=True):
            title = f"{run.steps:,} steps"
            low, *_, high = run.quantiles[:, :, i]
            level.band(title, statistics.t, low, high, style, opacity=0.15)
            level.line(title, statistics.t, run.mean[:, i], style)
            spread.line(title, statistics.t, run.spread[:, i], style)
        spread.horizon(statistics.horizon, statistics.t[-1], "Past the horizon", in_table=False)
        columns.append([level, spread])
    return Chart(columns, height=360, linked=True)
