"""These tests compare the smoother with a dense Gaussian conditional, and with a hidden truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm

import pnsde_core as pn
from tests.fitting.series import FREE, TRUTH, VASICEK, WELL, double_wells, draw, law

SPRING = pn.parse_model(
    "dx = v dt; dv = (u - 4 x - 0.5 v) dt + 0.8 dW; x(0.3) = 1; v(0.3) = -0.5; u = 0; t = 0.3 .. 9"
)
A, NOISE = np.array([[0, 1], [-4, -0.5]]), 0.1


def transition(h):
    """Return the exact Φ, the gain of a held input, and Q, by Van Loan's method."""
    blocks = expm(h * np.block([[-A, np.diag([0, 0.64])], [np.zeros((2, 2)), A.T]]))
    Phi = blocks[2:, 2:].T
    return Phi, np.linalg.solve(A, Phi - np.eye(2))[:, 1], Phi @ blocks[:2, 2:]


def dense(t, u, y):
    """Condition the joint law of all the states on y, with no filter. t[0] is the model's start."""
    means, joint = [np.array([1, -0.5])], np.zeros((2, 2))
    for h, force in zip(np.diff(t), u, strict=False):
        Phi, gain, Q = transition(h)
        cross = Phi @ joint[-2:]
        means.append(Phi @ means[-1] + gain * force)
        joint = np.block([[joint, cross.T], [cross, cross[:, -2:] @ Phi.T + Q]])
    mean, seen = np.ravel(means), 2 * np.flatnonzero(np.isfinite(y))
    G = joint[:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)] + NOISE**2 * np.eye(len(seen)))
    variance = np.diag(joint - G @ joint[seen])
    mean = mean + G @ (y[np.isfinite(y)] - mean[seen])
    return mean.reshape(-1, 2), np.sqrt(variance).reshape(-1, 2)


@pytest.fixture(scope="module")
def spring():
    rng = np.random.default_rng(0)
    t = 0.3 + np.append(0, rng.uniform(0.05, 0.4, 39).cumsum())
    data = pd.DataFrame({"x": np.cos(2 * t) + rng.normal(0, 0.2, 40), "u": rng.normal(size=40)}, t)
    data.iloc[[0, 10, 11, 12, 13, 25], 0] = np.nan
    return data, pn.fit(SPRING, data, start="model", observation_noise=NOISE, substeps=64)


def test_the_smoother_is_the_gaussian_conditional(spring):
    data, fit = spring
    mean, std = dense(data.index, data["u"], data["x"].to_numpy())
    assert fit.smoothed.index.equals(data.index) and list(fit.smoothed["mean"]) == ["x", "v"]
    assert_allclose(fit.smoothed["mean"], mean, atol=1e-7)
    assert_allclose(fit.smoothed["std"], std, atol=1e-7)
    assert_allclose(fit.smoothed["upper"], mean + norm.ppf(0.975) * std, atol=1e-4)


def test_a_forecast_inside_the_data_is_that_conditional_too(spring):
    data, fit = spring
    times = [5.0, 0.31, data.index[7], 2.9]
    more = data.reindex(data.index.union(times))
    mean, std = dense(more.index, more["u"].ffill(), more["x"].to_numpy())
    found, rows = fit.forecast(times), more.index.get_indexer(times)
    assert found["t"].tolist() == np.repeat(times, 2).tolist()
    assert_allclose(found["mean"], mean[rows].ravel(), atol=1e-7)
    assert_allclose(found["lower"], (mean - norm.ppf(0.975) * std)[rows].ravel(), atol=1e-4)


def test_between_exact_rows_it_is_the_bridge_in_each_series():
    data = pd.concat({"a": draw(0, 600), "b": draw(1, 30)})  # The first is longer than a tile.
    fit = pn.fit(VASICEK, data, substeps=16)
    assert_allclose(fit.smoothed["mean"], data, atol=1e-12)
    assert_allclose(fit.smoothed["std"], 0, atol=1e-7)
    for label, row in (("a", 511), ("b", 3)):
        before, after = data.loc[label, "x"].iloc[row : row + 2]
        (mean, std), (then, spread) = law(before, 0.03, **TRUTH), law(before, 0.1, **TRUTH)
        cross = std**2 * np.exp(-2 * 0.07)
        bridge = norm(
            mean + cross / spread**2 * (after - then), np.sqrt(std**2 - cross**2 / spread**2)
        )
        found = fit.forecast([0.1 * row + 0.03], series=label)[["lower", "mean", "upper"]]
        assert_allclose(found.iloc[0], bridge.ppf([0.025, 0.5, 0.975]), atol=1e-5)


def test_a_long_gap_takes_in_the_uncertainty_of_the_estimates():
    data = draw(rows=200).drop(index=draw(rows=200).index[20:180])
    fit = pn.fit(VASICEK, data, FREE)
    (kappa, _), (_, error), (sigma, _) = fit.estimates.to_numpy()
    found = fit.forecast([10.0]).iloc[0]
    std = (found["upper"] - found["lower"]) / (2 * norm.ppf(0.975))
    assert std == pytest.approx(np.hypot(sigma / np.sqrt(2 * kappa), error), rel=1e-3)


def test_the_band_stays_inside_the_domain():
    model = pn.parse_model("dr = (0.05 - r) dt + 0.3 sqrt(r) dW; r(0) = 0.01")
    data = pd.DataFrame({"r": [0.01, 0.005, np.nan, 0.004, 0.02]}, np.arange(5.0))
    gap = pn.fit(model, data).smoothed.iloc[2]
    assert gap["mean", "r"] < 1.9 * gap["std", "r"] and 0 <= gap["lower", "r"] < 1e-9


def test_a_hidden_coordinate_of_a_nonlinear_model_is_covered():
    """The paths are Euler–Maruyama's on fine steps, and only x is seen, with noise."""
    model = pn.parse_model(
        "dx = v dt; dv = (-4 sin(x) - 0.5 v) dt + 0.8 dW; x(0) = 1; v(0) = 0; t = 0 .. 20"
    )
    rng, x, v, truth = np.random.default_rng(0), np.ones(40), np.zeros(40), []
    for _ in range(100):
        for z in rng.normal(size=(400, 40)):
            x, v = x + 5e-4 * v, v - 5e-4 * (4 * np.sin(x) + 0.5 * v) + 0.8 * 5e-4**0.5 * z
        truth.append([x, v])
    x, v = np.transpose(truth, (1, 2, 0)).reshape(2, -1)
    index = pd.MultiIndex.from_product([range(40), 0.2 * np.arange(1, 101)])
    data = pd.DataFrame({"x": x + rng.normal(0, NOISE, x.size)}, index)
    fit = pn.fit(model, data, start="model", observation_noise=NOISE)
    lower, mean, upper = (fit.smoothed[name, "v"] for name in ("lower", "mean", "upper"))
    assert np.mean((lower < v) & (v < upper)) == pytest.approx(0.95, abs=0.015)
    assert np.std(mean - v) < 0.7 * np.std(fit.predictions["filtered", "v"] - v)


@pytest.mark.parametrize("rows, least, most", [(10, 0.93, 0.97), (60, 0.7, 0.9)])
def test_a_gap_between_two_wells_has_a_band(rows, least, most):
    """Over the longer gaps the filter's mean rests on the barrier, and its variance explodes."""
    (truth,) = double_wells(1, 0.1, rows=3001)
    is_gap = np.arange(3001) % rows > 0
    found = pn.fit(WELL, truth["x"].mask(is_gap)).smoothed[is_gap]
    is_inside = (found["lower"] < truth[is_gap]) & (truth[is_gap] < found["upper"])
    assert least < is_inside["x"].mean() < most
    assert np.isfinite(found).all(axis=None) and found["std", "x"].median() < truth["x"].std()
