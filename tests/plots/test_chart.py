import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pnsde_core as pn
from pages.state.settings import CONTENDERS, Settings
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.convergence import errors_chart
from pnsde_core.plots.charts.gaussians import ellipse
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE, style_of


def test_labels_stay_text():
    link = '<a href="x">x</a>'
    panel = Panel(link, link, link, note=link)
    panel.line(link, [0, 1], [0, 1], REFERENCE)
    chart = Chart([[panel]])
    assert "<a" not in str(chart.figure().to_dict())
    assert set(chart.table()["series"]) == {link}


def test_the_table_keeps_what_the_figure_thins_and_rounds():
    t = np.linspace(0, 1, 4097)
    panel = Panel("t", "x")
    panel.line("x", t, 300 + 1e-6 * t, REFERENCE)
    chart = Chart([[panel]])
    assert_array_equal(chart.table()["y"], 300 + 1e-6 * t)
    assert_array_equal(chart.figure().data[0].y, 300 + 1e-6 * t[::4])


def test_each_solver_has_a_colour_of_its_own():
    colours = {style_of(Settings().contender(key)).colour for key in CONTENDERS}
    assert len(colours) == len(CONTENDERS)


def test_an_ellipse_holds_95_percent():
    mean, cov = np.array([1.0, -2.0]), np.array([[2.0, 1.3], [1.3, 1.0]])

    def distance(x):
        return np.einsum("ni,ij,nj->n", x - mean, np.linalg.inv(cov), x - mean)

    edge = distance(ellipse(mean, cov).T)
    draws = np.random.default_rng(0).multivariate_normal(mean, cov, 100_000)
    assert np.ptp(edge) < 1e-10
    assert np.mean(distance(draws) < edge[0]) == pytest.approx(0.95, abs=0.003)


def test_points_in_the_noise_are_hollow_and_off_the_line():
    study = pn.convergence(pn.load_model("fitzhugh-nagumo"), [pn.Solver()], [16, 32, 256], 4096)
    traces = [trace for trace in errors_chart(study).figure().data if trace.yaxis == "y3"]
    steps = {t.marker.symbol or "line": [round(1 / h) for h in t.x] for t in traces}
    assert steps == {"circle": [16, 32], "circle-open": [256], "line": [16, 32]}
