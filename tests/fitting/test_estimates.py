"""A fit's estimates and standard errors agree with closed forms and with simulation."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import pnsde_core as pn
from pages.state import examples
from tests.fitting.series import FREE, TRUTH, VASICEK, draw, log_likelihood, plain_fit

pytestmark = pytest.mark.xdist_group("fitting")

NEURON = {"eps": 0.1, "gamma": 1.5, "alpha": 0.8, "sigma": 0.3}


def test_the_closed_form_with_gaps_and_uneven_times():
    rng = np.random.default_rng(1)
    gaps = rng.exponential(0.2, 699)
    gaps[300] = 40
    data = draw(rows=700, gap=gaps)
    data.iloc[rng.choice(np.arange(1, 699), 100)] = np.nan
    assert pn.fit(VASICEK, data, substeps=64).log_likelihood == pytest.approx(
        log_likelihood(data, *TRUTH.values()), abs=1e-7
    )
    fit = pn.fit(VASICEK, data, FREE)
    exact = optimize.minimize(
        lambda p: -log_likelihood(data, *p), [2, 1, 0.5], method="Nelder-Mead"
    )
    assert fit.log_likelihood == pytest.approx(-exact.fun, abs=0.01)
    assert_allclose(fit.estimates["estimate"], exact.x, rtol=1e-3)
    assert fit.residuals["x"].isna().equals(data["x"].iloc[1:].isna())


@pytest.mark.parametrize("d, observed", [(2, [0]), (5, [0, 3])])
def test_a_plain_kalman_filter_on_a_partly_observed_linear_model(d, observed):
    rng = np.random.default_rng(d)
    A, L, x0 = rng.normal(size=(d, d)) - 2 * np.eye(d), rng.normal(size=(d, 2)), rng.normal(size=d)
    model = pn.SDE(lambda x, t, p: p["A"] @ x, lambda t, p: jnp.asarray(L), x0, params={"A": A})
    t, y, r = 1 + rng.uniform(0.05, 0.3, 60).cumsum(), rng.normal(size=(60, len(observed))), 0.3
    y[rng.choice(np.arange(1, 59), 10), 0] = np.nan

    m, P, total, means = x0.copy(), np.zeros((d, d)), 0, []
    m[observed], P[observed, observed] = y[0], r**2
    for h, row in zip(np.diff(t), y[1:], strict=True):
        block = linalg.expm(h * np.block([[-A, L @ L.T], [0 * A, A.T]]))  # Van Loan's method.
        F = block[d:, d:].T
        m, P = F @ m, F @ P @ F.T + F @ block[:d, d:]
        if (there := np.isfinite(row)).any():
            H = np.eye(d)[observed][there]
            S = H @ P @ H.T + r**2 * np.eye(len(H))
            total += stats.multivariate_normal(H @ m, S).logpdf(row[there])
            K = P @ H.T @ np.linalg.inv(S)
            m, P = m + K @ (row[there] - H @ m), P - K @ S @ K.T
        means.append(m)

    data = pd.DataFrame(y, t, [model.names[i] for i in observed])
    fit = pn.fit(model, data, observation_noise=r, substeps=32)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)
    assert_allclose(fit.predictions["filtered"], means, atol=1e-7)
    assert_allclose(fit.predictions["filtered_std"].iloc[-1], np.sqrt(np.diag(P)), rtol=1e-6)


@pytest.mark.parametrize(
    "noise, estimates, errors, value",
    [
        ("", [0.26125, 0.071701, 0.022368], [0.118, 0.0143, 0.00077], 1566.4547),
        ("sqrt(r)", [0.11114, 0.074256, 0.065551], [0.103, 0.0279, 0.00225], 1693.6837),
    ],
)
def test_the_federal_funds_rate(noise, estimates, errors, value):
    text = f"dr = kappa (theta - r) dt + sigma {noise} dW; r(0) = 0.03"
    model = pn.parse_model(f"{text}; kappa = 1; theta = 0.05; sigma = 0.1")
    data = examples.table("federal-funds").set_axis(np.arange(432) / 12)
    fit = pn.fit(model, data, FREE)
    assert_allclose(fit.estimates["estimate"], estimates, rtol=2e-4)
    assert_allclose(fit.estimates["standard_error"], errors, rtol=5e-3)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-4)
    assert fit.aic == pytest.approx(6 - 2 * value, abs=1e-3)
    if not noise:
        assert log_likelihood(data, *estimates) == pytest.approx(value, abs=1e-4)


@pytest.fixture(scope="module")
def neuron():
    model = pn.load_model("fitzhugh-nagumo").with_span(0, 20)
    path = pn.reference(model, pn.sample_brownian(model, 16_000, seed=0))[0, ::16]
    return model, pd.DataFrame(path, np.linspace(0, 20, 1001), model.names)


@pytest.mark.parametrize(
    "observed, errors",
    [
        (["v"], [0.0033, 0.13, 0.1, 0.011]),
        (["v", "w"], [0.0002, 0.12, 0.1, 0.005]),
    ],
)
@pytest.mark.exhaustive
def test_a_neurons_standard_errors_are_the_scatter_of_its_estimates(neuron, observed, errors):
    model, data = neuron
    paths = pn.reference(model, pn.sample_brownian(model, 16_000, 24, seed=0))[:, ::16]
    tables = (pd.DataFrame(path, data.index, model.names)[observed] for path in paths)
    estimate, error = np.array([pn.fit(model, table, NEURON).estimates for table in tables]).T
    # One path's errors depend on how many spikes it has, by up to a factor of two.
    assert_allclose(np.median(error, axis=1), errors, rtol=0.2)
    z = (estimate.T - list(NEURON.values())) / error.T
    assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("observed", [["v", "w"], ["v"]])
def test_a_neuron_in_which_noise_reaches_one_coordinate(neuron, observed):
    model, data = neuron
    fit = pn.fit(model.with_params(eps=0.15, gamma=1, alpha=0.5, sigma=0.5), data[observed], NEURON)
    estimate, error = fit.estimates.to_numpy().T
    assert (np.abs(estimate - list(NEURON.values())) < 2 * error).all() and fit.passed
    hidden = data["w"].iloc[1:] - fit.predictions["filtered"]["w"]
    assert np.mean(hidden.abs() <= 1.96 * fit.predictions["filtered_std"]["w"] + 1e-12) > 0.92


@pytest.mark.exhaustive
def test_every_start_that_is_wrong_by_a_factor_of_five(neuron):
    model, data = neuron
    data = data[["v"]].iloc[:400]
    best = pn.fit(model, data, NEURON).estimates["estimate"]
    for factors in itertools.product([0.2, 5], repeat=4):
        start = model.with_params(
            **dict(zip(NEURON, np.multiply(factors, [*NEURON.values()]), strict=True))
        )
        assert_allclose(pn.fit(start, data, NEURON).estimates["estimate"], best, rtol=2e-3)


def test_the_papers_filter_tends_to_the_same_fit():
    data, solver = draw(rows=200), pn.Solver("marginalised")
    paper, moments = (pn.fit(VASICEK, data, FREE, solver=each) for each in (solver, None))
    # At a summit, a first-order bias of b standard errors moves by b²/8 when the substeps double.
    bias = (paper.estimates - moments.estimates)["estimate"] / moments.estimates["standard_error"]
    assert bias.abs().max() < np.sqrt(8 * 0.01)
    fine = pn.fit(VASICEK, data, FREE, solver=solver, substeps=256)
    assert_allclose(fine.estimates, moments.estimates, rtol=5e-3)
    x, t = data.to_numpy(), data.index.to_numpy()
    one_step = pn.transition_log_density(VASICEK, solver, x[:-1], t[:-1], 0.1, x[1:]).sum()
    coarse = pn.fit(VASICEK, data, solver=solver, substeps=1)
    assert coarse.log_likelihood == pytest.approx(float(one_step), abs=1e-8)


@pytest.mark.statistical
def test_intervals_cover_the_truth_and_a_right_model_is_left_in_peace():
    fits = [pn.fit(VASICEK, draw(seed, gap=0.25), FREE) for seed in range(100)]
    estimate, error = np.array([fit.estimates for fit in fits]).T
    covered = np.abs(estimate.T - list(TRUTH.values())) < 1.96 * error.T
    assert 0.92 <= covered.mean() <= 0.98 and covered.mean(axis=0).min() >= 0.89
    assert sum(not fit.passed for fit in fits) <= 4


def test_observation_noise_is_recovered():
    data = draw(rows=2500) + 0.1 * np.random.default_rng(5).normal(size=(2500, 1))
    fit = pn.fit(VASICEK, data, FREE, observation_noise="fit")
    estimate, error = fit.estimates.loc[[*FREE, "noise[x]"]].to_numpy().T
    assert (np.abs(estimate - [2, 1, 0.5, 0.1]) < 2.5 * error).all() and fit.passed
    assert error[-1] < 0.01


@pytest.mark.parametrize("unit, days", [("day", 1), ("year", 365.25)])
def test_dates_are_counted_in_the_unit(unit, days):
    data = draw()
    dated = data.set_axis(pd.Timestamp("2000-01-01") + pd.to_timedelta(data.index * 10, "D"))
    with pytest.raises(ValueError, match="time_unit='year'"):
        pn.fit(VASICEK, dated)
    fit, plain = pn.fit(VASICEK, dated, FREE, time_unit=unit), plain_fit()
    factors = [days / 10, 1, (days / 10) ** 0.5]
    assert_allclose(fit.estimates["estimate"], plain.estimates["estimate"] * factors, rtol=1e-3)
    assert f"Time is in {unit}s" in " ".join(str(fit).split())


@pytest.mark.parametrize("scale, shift", [(1e-8, 0), (1e8, 0), (1, -3)])
def test_data_in_another_unit_or_of_the_other_sign(scale, shift):
    plain = plain_fit().estimates["estimate"]
    found = pn.fit(VASICEK, draw() * scale + shift, FREE).estimates["estimate"]
    assert_allclose(found, plain * [1, scale, scale] + [0, shift, 0], rtol=1e-3)


def test_a_parameter_that_is_an_array_or_a_start():
    model = pn.SDE(
        lambda x, t, p: p["a"][0] * (p["a"][1] - x), lambda t, p: 0.5, 1.0, params={"a": [1, 3]}
    )
    estimates = pn.fit(model, draw(), ["a"]).estimates
    assert list(estimates.index) == ["a[0]", "a[1]"]
    assert_allclose(estimates, pn.fit(VASICEK, draw(), FREE[:2]).estimates, rtol=1e-3)

    hidden = pn.parse_model("dx = 2 (c - x) dt + 0.5 dW; dc = 0; x(0) = 1; c(0) = c0; c0 = 4")
    level = pn.fit(hidden, draw(), ["c0"]).estimates
    assert_allclose(level, pn.fit(VASICEK, draw(), ["theta"]).estimates, rtol=1e-3)


def test_new_rows_and_parameters_compile_nothing(compilations):
    pn.fit(VASICEK, draw(rows=50), FREE)
    with compilations() as compiled:
        pn.fit(
            VASICEK.with_params(kappa=9),
            draw(1, rows=777, gap=0.5),
            ["sigma"],
            observation_noise=0.1,
        )
    assert not compiled
