"""Whatever is thinned for drawing keeps its extremes, from one mark up to a whole chart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.analysis.variance_sources import variance_by_source
from pnsde_core.fitting.result import observations_of
from pnsde_core.plots.charts.calibration import budget_chart
from pnsde_core.plots.charts.fit import data_chart, residuals_chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import REFERENCE
from pnsde_core.plots.views import bands, paths
from pnsde_core.plots.views.runs import GivenRun
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from pnsde_core.thinning import extremes
from tests.cautions import may_warn

pytestmark = pytest.mark.xdist_group("thinning")

FORCED = pn.parse_model("dx = (-x + 100 cos(2 pi t)) dt + 0.01 dW\nx(0) = 0\nt = 0 .. 1024")
SWING = 200 / np.hypot(1, 2 * np.pi)
DECAY = pn.parse_model("dx = -a x dt + s dW\na = 1\ns = 1\nx(0) = 0\nt = 0 .. 1")
T = np.arange(20_000.0)


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, len(T)))


def drawn(kind, *data):
    """Return the x and y that are drawn for one mark of this kind."""
    panel = Panel("x", "y")
    getattr(panel, kind)("", *data, REFERENCE)
    return panel.marks[0].drawn(panel.most_points)


def least_and_most(values):
    return np.float32([np.nanmin(values), np.nanmax(values)])


def trace(figure, name):
    return next(each for each in figure.data if each.meta.endswith(name))


def swings(line):
    """Return the line's range in each of 63 stretches of time, after the transient."""
    return [np.ptp(line.y[line.x // 16 == k]) for k in range(1, 64)]


@pytest.mark.parametrize("kind", ["line", "dots"])
def test_every_spike_is_drawn(kind):
    y, spikes = noise(), np.arange(77, len(T), 501)
    y[spikes] = 10 * (-1) ** np.arange(len(spikes))
    x, shown = drawn(kind, T, y)
    assert len(x) <= 1025
    assert_array_equal(x[np.abs(shown) == 10], spikes)


def test_each_of_several_lines_keeps_its_own_extremes():
    y = noise(3)
    _, shown = drawn("lines", T, y)
    members = np.split(shown, np.flatnonzero(np.isnan(shown)))
    assert_array_equal([*map(least_and_most, members)], [*map(least_and_most, y)])


def test_a_band_keeps_its_envelope_and_its_gap():
    lower, upper = noise(2) + np.array([[-9], [9]])
    upper[7001:7004] = np.inf
    x, y = drawn("band", T, lower, upper)
    (gap,) = np.flatnonzero(np.isnan(y))
    assert (x[:gap].max(), x[gap + 1 :].min()) == (7000, 7004)
    for part, rows in ((y[:gap], slice(7001)), (y[gap:], slice(7004, None))):
        assert_array_equal(least_and_most(part), least_and_most([lower[rows], upper[rows]]))


@pytest.mark.parametrize("missing", [0.0005, 0.05, 0.5])
def test_a_line_never_crosses_a_gap(missing):
    y = np.where(np.random.default_rng(1).random(len(T)) < missing, np.nan, noise())
    x, shown = drawn("line", T, y)
    gaps_so_far = np.isnan(y).cumsum()[x.astype(int)]
    assert not np.diff(gaps_so_far)[np.isfinite(np.diff(shown))].any()
    assert_array_equal(least_and_most(shown), least_and_most(y))
    assert len(x) <= 1025


def test_a_phase_plot_keeps_both_coordinates_extremes_in_order():
    x, y = noise(2).cumsum(axis=1)
    kept = extremes(x, y, 1025)
    assert {0, x.argmin(), x.argmax(), y.argmin(), y.argmax(), len(T) - 1} <= set(kept)
    assert (np.diff(kept) > 0).all() and len(kept) <= 1025


def test_a_smooth_loop_stays_round():
    angle = np.linspace(0, 40 * np.pi, len(T))
    assert np.diff(angle[extremes(np.cos(angle), np.sin(angle), 1025)]).max() < 0.15


def test_a_long_step_keeps_the_corner_before_it():
    t = np.append(T, 1e6)
    assert len(T) - 1 in extremes(t, np.sqrt(t), 1025)


def test_a_cloud_is_not_hollow():
    _, shown = drawn("dots", T, noise())
    assert np.mean(np.abs(shown) < 1) > 0.5


@pytest.mark.parametrize("kind", ["line", "dots"])
def test_a_series_with_no_values_draws_nothing(kind):
    _, shown = drawn(kind, T, np.full(len(T), np.nan))
    assert not np.isfinite(shown).any()


def test_a_fast_swing_is_drawn_in_full():
    solution = pn.solve(FORCED, pn.Solver("conditional"), 16_384, seed=0)
    figure = pn.plot(solution)
    assert_array_equal(least_and_most(trace(figure, "mean").y), least_and_most(solution.mean))
    for name in ("mean", "at the steps", "Reference"):
        assert_allclose(swings(trace(figure, name)), SWING, rtol=0.02)
    assert len(trace(figure, "mean").x) <= 1025 >= len(trace(figure, "Reference").x)


def test_a_given_reference_keeps_a_spike_between_the_steps():
    fine = pn.sample_brownian(DECAY, 16_384, seed=1)
    truth = np.array(pn.reference(DECAY, fine))
    truth[0, 4001] = 9
    solution = pn.solve(DECAY, pn.Solver("conditional"), brownian=fine.coarsen(512))
    line = trace(pn.plot(solution, truth), "Reference")
    assert_array_equal(least_and_most(line.y), least_and_most(truth))
    assert np.isin(solution.t, line.x).all()


def test_the_pages_reference_swings_between_steps_of_one_period():
    truth = truth_for(Request(FORCED.with_span(0, 800), "shark", 800, 1, seed=0))
    assert np.ptp(truth.paths[0, 16:]) < 0.1
    assert np.ptp(truth.curve[truth.curve_t > 16]) == pytest.approx(SWING, rel=0.02)
    assert_array_equal(truth.curve[np.isin(truth.curve_t, truth.t)], truth.paths[0])


def test_a_tolerance_that_stands_in_for_the_reference_keeps_its_swing():
    text = "dx = -1e6 (x - sin(1600 pi t)) dt + 0.01 dW\nx(0) = 0\nt = 0 .. 1"
    truth = truth_for(Request(pn.parse_model(text), "shark", 50, 1, seed=0))
    assert truth.provenance.stand_in_steps == 800
    assert_allclose(least_and_most(truth.curve), [-1, 1], atol=0.05)


def test_the_budget_keeps_a_variance_that_swings():
    text = "dx = -2000 x dt + sin(512 pi t) dW\nx(0) = 0\nt = 0 .. 1"
    truth = truth_for(Request(pn.parse_model(text), "shark", 2048, 2, seed=0))
    variance = (truth.solve(pn.Solver("conditional")).solution.std[:, 1:] ** 2).mean(axis=0)
    band = trace(budget_chart(variance_by_source(truth), "x").figure(), "The band")
    assert_allclose(least_and_most(band.y), least_and_most(variance), rtol=1e-5)


def test_a_fit_shows_one_outlier_among_20_000_rows():
    path = pn.solve(DECAY.with_span(0, 2000), pn.Solver("conditional"), len(T) - 1, seed=0)
    x = np.array(path.mean[0, :, 0])
    x[12_347] = 9
    fit = pn.fit(DECAY, pd.DataFrame({"t": path.t, "x": x}), free=["s"])
    figure = pn.plot(fit)
    top, bottom = (each for each in figure.data if each.meta == "Data")
    assert_array_equal(least_and_most(top.y), least_and_most(x))
    assert bottom.y.max() > 7 and len(top.y) <= 1025
    quantiles, residuals = residuals_chart(fit, [0]), np.sort(fit.residuals["x"].dropna())
    assert_array_equal(quantiles.table().query("series == 'Residuals'")["y"][:19_999], residuals)
    shown = trace(quantiles.figure(), "Residuals").y
    assert_array_equal(least_and_most(shown), least_and_most(residuals))
    assert len(shown) <= 1025


def test_the_last_of_many_series_is_joined_too():
    x = noise()[:8000]
    x[-7] = 9
    data = pd.DataFrame({"id": T[:8000] // 1000, "t": T[:8000] % 1000, "x": x})
    fit = pn.fit(DECAY, data.set_index(["id", "t"]), free=["s"])
    _, joined = data_chart(observations_of(fit)).figure().data
    assert_array_equal(least_and_most(joined.y), least_and_most(x))
    assert np.isnan(joined.y).sum() == 8 and len(joined.y) <= 5000


def test_a_fits_simulated_paths_keep_their_swing():
    text = "dx = (-x + 100 cos(2 pi t)) dt + s dW\ns = 0.01\nx(0) = 0\nt = 0 .. 1024"
    path = pn.solve(FORCED, pn.Solver("conditional"), 16_384, seed=0)
    data = pd.DataFrame({"t": path.t, "x": path.mean[0, :, 0]})
    figure = pn.plot(pn.fit(pn.parse_model(text), data, free=["s"]), view="simulations")
    for name in ("Data", "One path", "Other paths"):
        assert_allclose(swings(trace(figure, name)), SWING, rtol=0.02)


@pytest.mark.sweep
def test_the_table_has_the_whole_band_past_the_horizon_and_says_what_is_thinned():
    model = pn.load_model("lorenz").with_span(0, 40)
    with may_warn(OUT_OF_REACH):
        solution = pn.solve(model, pn.Solver("conditional", tolerance=0.01, max_steps=8000), 50)
    runs, half_width = [GivenRun.of(solution, None, None)], 1.959964 * solution.std[0, -1, 0]
    assert half_width > 100 * np.ptp(solution.mean)
    for view in (paths.paths, bands.z_scores):
        table = view.draw(runs, coordinates="x").chart.table()
        ends = table[(table["series"] == "95% band at the steps") & (table["x"] == 40)].head(2)
        assert_allclose((ends["upper"] - ends["lower"]) / 2, [half_width] * 2, rtol=1e-6)
        remarks = table.loc[table["series"] == "Step size", "remark"]
        assert remarks.str.contains(f"of {solution.steps_taken.sum():,} steps").all()
