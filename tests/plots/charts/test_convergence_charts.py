import pnsde_core as pn
from pnsde_core.plots.charts.convergence import errors_chart


def test_points_in_the_noise_are_hollow_and_off_the_line_and_no_label_covers_them():
    study = pn.convergence(pn.load_model("fitzhugh-nagumo"), [pn.Solver()], [16, 32, 256], 4096)
    chart = errors_chart(study)
    assert [label.x for label in chart.panels[2].labels] == [1 / 256]
    traces = [trace for trace in chart.figure().data if trace.yaxis == "y3"]
    steps = {t.marker.symbol or "line": [round(1 / h) for h in t.x] for t in traces}
    assert steps == {"circle": [16, 32], "circle-open": [256], "line": [16, 32]}
