"""These views draw the evidence in the model check's report."""

from pnsde_core.analysis.check.report import Report
from pnsde_core.findings import warnings_among
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.check import errors_chart, statistics_chart
from pnsde_core.plots.views.view import Drawing, Options, Subject, View, view


@view("errors", Subject.REPORT)
def errors(report: Report, options: Options) -> Drawing[Report]:
    """Draw the error of each solver that was tried against its step size."""
    return _with_warnings(errors_chart(report), report)


@view("statistics", Subject.REPORT)
def statistics(report: Report, options: Options) -> Drawing[Report]:
    """Draw the statistics of many paths at two tolerances."""
    shown = options.indices(report._statistics.names) if report._statistics else ()
    return _with_warnings(statistics_chart(report, shown), report)


def usual_view(report: Report) -> View[Report]:
    """Return the view of the statistics where they decide the check, and else of the errors."""
    return statistics if report._statistics else errors


def warnings_in(report: Report) -> list[str]:
    return [finding.summary for finding in warnings_among(report.findings.values())]


def _with_warnings(chart: Chart, report: Report) -> Drawing[Report]:
    return Drawing(chart, report, warnings_in(report))
