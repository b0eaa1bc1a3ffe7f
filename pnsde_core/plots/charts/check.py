"""The model check's evidence: errors against the step, and statistics past the horizon."""

from collections.abc import Sequence

from pnsde_core.analysis.check.report import Report
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import GUIDE, REFERENCE, style_of
from pnsde_core.solvers.solver import CONDITIONAL, Solver, label
from pnsde_core.solvers.table import METHODS


def check_chart(report: Report) -> Chart:
    """The statistics where they decide, and else the errors."""
    return statistics_chart(report) if report._statistics else errors_chart(report)


def errors_chart(report: Report) -> Chart:
    panel = Panel("Step size h", "Error relative to scale", log_x=True, log_y=True)
    errors = report.errors
    is_steered = errors["tolerance"].notna()
    on_grids = errors["h"][~is_steered & errors["error"].notna()].to_numpy()
    panel.x_ticks = on_grids if len(on_grids) > 1 else None
    for (algorithm, kind), points in errors[~is_steered].groupby(["algorithm", "linearisation"]):
        is_filter = METHODS[algorithm].is_filter
        solver = Solver(algorithm, kind, variant="drift_only") if is_filter else CONDITIONAL
        panel.line(label(solver), points["h"], points["error"], style_of(solver), markers=True)
    for row in errors[is_steered].itertuples():
        solver = Solver(row.algorithm, tolerance=row.tolerance)
        panel.points(f"{label(solver)} (mean h)", row.h, row.error, style_of(solver), size=13)
    drawn = errors["h"][errors["error"].notna()]
    panel.x_range = (drawn.min() / 1.5, drawn.max() * 1.5) if len(drawn) else None
    panel.line(
        "Error allowed", [drawn.min() / 1.5, drawn.max() * 1.5], [report.tolerance] * 2, GUIDE
    )
    shown = [*errors["error"][errors["error"].between(1e-17, 100)], report.tolerance]
    panel.y_range = (min(shown) / 3, max(shown) * 3)
    return Chart([[panel]], height=330)


def statistics_chart(report: Report, coordinates: Sequence[int] = (0,)) -> Chart:
    if not (found := report._statistics):
        raise ValueError(
            "This report has no statistics: the check compares them only where one path cannot be "
            "trusted to the end. Use view='errors'."
        )
    tight = style_of(Solver("conditional", tolerance=1))
    styles, columns = (REFERENCE._replace(width=4, opacity=0.6), tight._replace(width=1.6)), []
    for i in coordinates:
        name = found.names[i]
        level = Panel("Time t", f"{name}: mean, 5% to 95%", height=1.8)
        spread = Panel("Time t", "Spread")
        for run, style in zip(found.runs, styles, strict=True):
            title = f"{run.steps:,} steps"
            low, *_, high = run.quantiles[:, :, i]
            level.band(title, found.t, low, high, style, opacity=0.15)
            level.line(title, found.t, run.mean[:, i], style)
            spread.line(title, found.t, run.spread[:, i], style)
        spread.shaded = (found.horizon, found.t[-1], "Past the horizon")
        columns.append([level, spread])
    return Chart(columns, height=360, linked=True)
