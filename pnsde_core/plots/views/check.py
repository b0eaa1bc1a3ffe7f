"""These views draw the evidence in the model check's report."""

from pnsde_core.analysis.check.report import Report
from pnsde_core.plots.charts.check import errors_chart, statistics_chart
from pnsde_core.plots.views.view import Drawing, Options, Subject, View, view, warnings_in


@view("errors", Subject.REPORT)
def errors(report: Report, options: Options) -> Drawing[Report]:
    """Draw the error of each solver that was tried against its step size."""
    return Drawing(errors_chart(report), report, warnings_in(report))


@view("statistics", Subject.REPORT)
def statistics(report: Report, options: Options) -> Drawing[Report]:
    """Draw the statistics of many paths at two tolerances."""
    if not (found := report._statistics):
        raise ValueError(
            "This report has no statistics: the check compares them only where one path cannot be "
            "trusted to the end. Use view='errors'."
        )
    chart = statistics_chart(found, options.indices(found.names))
    return Drawing(chart, report, warnings_in(report))


def usual_view(report: Report) -> View[Report]:
    """Return the view of the statistics where they decide the check, and else of the errors."""
    return statistics if report._statistics else errors
