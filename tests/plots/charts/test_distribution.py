"""The distribution of a question's values accounts for every path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.distribution import histogram_panel, outcomes_panel
from pnsde_core.plots.marks import Bars

# The quantiles of a law stand in for draws from it.
EVENLY = (np.arange(10_000) + 0.5) / 10_000
NORMAL = stats.norm.ppf(EVENLY)


def bars(panel):
    return {mark.name: mark for mark in panel.marks if isinstance(mark, Bars)}


def test_a_histogram_has_the_shares_and_the_quantiles_of_its_law():
    panel = histogram_panel(NORMAL, 0.0, "x")
    drawn = bars(panel)["Paths"]
    left, right = stats.norm.cdf([drawn.x - drawn.widths / 2, drawn.x + drawn.widths / 2])
    assert_allclose(drawn.y, 100 * (right - left), atol=0.02)
    assert panel.facts == ["5%: −1.65", "median: −0.000125", "95%: 1.64"]


def test_paths_that_have_not_arrived_are_counted_and_bound_the_quantiles():
    panel = histogram_panel(np.where(EVENLY < 0.8, EVENLY, np.nan), np.nan, "time(x > 1)")
    shares = {name: mark.y.sum() for name, mark in bars(panel).items()}
    assert shares == pytest.approx({"Paths": 80, "Unknown: 20%, cut off": 20})
    assert panel.facts[:3] == ["5%: at most 0.05", "median: 0.3 to 0.5", "95%: at least 0.75"]
    assert not {"Mean", "Quantiles"} & {each["series"] for each in panel.series}
    later = histogram_panel(np.where(EVENLY < 0.8, EVENLY, np.nan), np.nan, "", (0.8, np.inf))
    assert later.facts == ["5%: 0.05", "median: 0.5", "95%: at least 0.8"]


def test_a_probability_has_a_bar_for_each_outcome():
    panel = outcomes_panel(np.array([0, 0, 1, np.nan] + [0] * 9996), "x > 1")
    assert panel.x_names == ["No: 99.98%", "Yes: 0.01%", "Unknown: 0.01%"]
    assert [mark.y.item() for mark in panel.marks] == pytest.approx([99.98, 0.01, 0.01])


def test_a_count_has_a_bar_for_each_number():
    drawn = bars(histogram_panel(stats.binom.ppf(EVENLY, 4, 0.5), 2.0, "count"))["Paths"]
    assert_allclose(drawn.y, 100 * stats.binom.pmf(drawn.x, 4, 0.5), atol=0.01)


def test_a_payoff_of_zero_does_not_flatten_the_rest():
    panel = histogram_panel(np.maximum(NORMAL, 0), 0.4, "payoff")
    assert bars(panel)["Exactly 0: 50%, cut off"].y == 50
    assert bars(panel)["Paths"].y.max() > panel.y_range[1] / 4


def test_heavy_tails_leave_the_bulk_in_sight():
    lognormal = histogram_panel(np.exp(3 * NORMAL), 90.0, "x")
    assert lognormal.log_x and bars(lognormal)["Paths"].y.max() < 10
    cauchy = histogram_panel(stats.cauchy.ppf(EVENLY), 0.0, "x")
    assert cauchy.x_range[1] < 100 and "1% off the axis" in cauchy.facts[3]
    assert bars(cauchy)["Paths"].y.sum() == pytest.approx(99, abs=0.05)


@pytest.mark.parametrize(
    "values",
    [
        [0.0],
        [0.3] * 3,
        [np.nan] * 2,
        [1e300, -1e300],
        [1e-300, 3e-300],
        [1e17, 1e17],
        [0.5, np.nan],
    ],
)
def test_odd_values_are_all_drawn(values):
    panel = histogram_panel(np.array(values), np.nan, "x")
    assert sum(mark.y.sum() for mark in bars(panel).values()) == pytest.approx(100)
    assert panel.x_range[0] < panel.x_range[1] and Chart([[panel]]).figure().data
