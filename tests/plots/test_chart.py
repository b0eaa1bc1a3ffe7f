import numpy as np
from numpy.testing import assert_array_equal

from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE


def test_labels_stay_text():
    link = '<a href="x">x</a>'
    panel = Panel(link, link, link, note=link)
    panel.line(link, [0, 1], [0, 1], REFERENCE)
    chart = Chart([[panel]])
    assert "<a" not in str(chart.figure().to_dict())
    assert set(chart.table()["series"]) == {link}


def test_the_table_tells_the_lower_panels_of_two_columns_apart():
    chart = Chart([[Panel("t", "x", title), Panel("t", "Error")] for title in ("Now", "Pin 1")])
    for k, panel in enumerate(chart.panels):
        panel.line("Mean", [0], [k], REFERENCE)
    errors = chart.table().query("y_label == 'Error'")
    assert dict(zip(errors["panel"], errors["y"], strict=True)) == {"Now": 1, "Pin 1": 3}


def test_the_table_keeps_what_the_figure_thins_and_rounds():
    t = np.linspace(0, 1, 4097)
    panel = Panel("t", "x")
    panel.line("x", t, 300 + 1e-6 * t, REFERENCE)
    chart = Chart([[panel]])
    assert_array_equal(chart.table()["y"], 300 + 1e-6 * t)
    assert_array_equal(chart.figure().data[0].y, 300 + 1e-6 * t[::4])


def test_the_figure_and_the_table_show_the_same_marks():
    x, y = np.array([1.0, 2.0]), np.array([3.0, 5.0])
    panel = Panel("t", "x")
    for kind in ("line", "stairs", "points", "dots", "guide"):
        getattr(panel, kind)(kind, x, y, REFERENCE)
    panel.lines("lines", x, y[None], REFERENCE)
    panel.bars("bars", np.array([0.5, 1.5, 2.5]), y, REFERENCE)
    panel.band("band", x, y - 1, y + 1, REFERENCE)
    chart = Chart([[panel]])
    traces = {trace.meta: trace for trace in chart.figure().data}
    rows = dict(iter(chart.table().groupby("series")))
    assert set(traces) == {*rows, "guide"} and "guide" not in rows
    for name in ("line", "stairs", "points", "dots", "lines", "bars"):
        assert_array_equal([traces[name].x, traces[name].y], [x, y])
        assert_array_equal(rows[name][["x", "y"]].T, [x, y])
    assert_array_equal(traces["band"].y, [4, 6, 4, 2])
    assert_array_equal(rows["band"][["lower", "upper"]].T, [y - 1, y + 1])


def test_a_horizon_is_shaded_in_each_panel_and_listed_once():
    panels = [Panel("t", "x"), Panel("t", "h")]
    for panel, in_table in zip(panels, (True, False), strict=True):
        panel.horizon(2.5, 4.0, "", in_table=in_table)
    chart = Chart([panels])
    assert [(shape.x0, shape.x1) for shape in chart.figure().layout.shapes] == [(2.5, 4), (2.5, 4)]
    assert chart.table()[["series", "x"]].to_numpy().tolist() == [["Horizon", 2.5]]


def test_a_band_far_past_its_axis_is_cut_in_the_figure_alone():
    half_width = np.array([1, 1e30, np.inf])
    panel = Panel("t", "x", y_range=(-1, 1))
    panel.band("band", [0, 1, 2], -half_width, half_width, REFERENCE)
    chart = Chart([[panel]])
    assert_array_equal(chart.figure().data[0].y, [1, 7, 7, -7, -7, -1])
    assert_array_equal(chart.table()["upper"], half_width)
