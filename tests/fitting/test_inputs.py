"""These tests fit models that a measured column drives."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pnsde_core as pn
from pnsde_core.fitting.problem.roles import COLUMN_DOES_NOT_SET, INPUT_MAY_BE_ERRORS
from pnsde_core.fitting.result import estimate_of
from pnsde_core.fitting.simulation.future import INPUT_HELD
from pnsde_core.fitting.simulation.sample_paths import sample_paths
from tests.fitting.series import GAP, HEATER, HEATING, heated, heated_law, said

FREE = list(HEATING)


def exact_log_likelihood(data, is_linear=False, **params):
    x, u = data["x"].to_numpy(), data["u"].to_numpy()
    u_next = u[1:] if is_linear else u[:-1]
    mean, std = heated_law(x[:-1], u[:-1], u_next, np.diff(data.index), **params)
    return norm.logpdf(x[1:], mean, std).sum()


@pytest.fixture(scope="module")
def fit():
    return pn.fit(HEATER.with_params(k=3, mu=1, s=1), heated(), FREE)


def test_a_held_input_gives_the_exact_regression(fit):
    x, u = heated()[["x", "u"]].to_numpy().T
    (a, b), (squares,), *_ = np.linalg.lstsq(np.c_[x[:-1], u[:-1]], x[1:])
    k = -np.log(a) / GAP
    s = np.sqrt(squares / (len(x) - 1) * 2 * k / (1 - a**2))
    assert_allclose(fit.estimates["estimate"], [k, b / (1 - a), s], rtol=1e-4)
    assert fit.passed and fit.to_dict()["inputs"] == {"u": "u"}
    assert "is the input u, held" in said(fit, "data", "note")


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
def test_the_likelihood_is_exact_on_uneven_rows(interpolation):
    data = heated().iloc[np.sort(np.random.default_rng(0).choice(300, 120, replace=False))]
    found = pn.fit(HEATER, data, interpolation=interpolation, substeps=16).log_likelihood
    exact = exact_log_likelihood(data, interpolation == "linear", **HEATING)
    assert found == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "solver", ["euler-maruyama", pn.Solver("marginalised")], ids=["euler", "paper"]
)
def test_the_other_densities_take_inputs(solver):
    found = pn.fit(HEATER, heated(), solver=solver, substeps=256).log_likelihood
    assert found == pytest.approx(exact_log_likelihood(heated(), **HEATING), abs=0.1)


def test_a_coded_model_takes_an_input_under_another_name(fit):
    coded = pn.SDE(
        lambda x, t, p: p["k"] * (p["mu"] * p["power"] - x),
        lambda t, p: jnp.array([[p["s"]]]),
        [0.0],
        params={**HEATING, "power": 1.0},
    )
    data = heated().rename(columns={"x": "T", "u": "Watts"})
    found = pn.fit(coded, data, FREE, inputs={"power": "Watts"})
    assert_allclose(found.estimates, fit.estimates, rtol=1e-3)


def test_a_missing_input_is_carried_on_with_a_note():
    data = heated().copy()
    data.iloc[[0, 40, 41, 42], 1] = np.nan
    found = pn.fit(HEATER, data, substeps=16)
    exact = exact_log_likelihood(data.ffill().bfill(), **HEATING)
    assert found.log_likelihood == pytest.approx(exact, abs=1e-5)
    assert "missing in 4 of 300 rows" in said(found, "data", "note")


def test_an_input_acts_on_rows_that_have_no_value():
    data = heated().copy()
    data.iloc[1::2, 0] = np.nan
    x, u = heated()[["x", "u"]].to_numpy()[:-1].T
    halfway, _ = heated_law(x[:-2:2], u[:-2:2], u[:-2:2], GAP, **HEATING)
    mean, _ = heated_law(halfway, u[1::2], u[1::2], GAP, **HEATING)
    _, std = heated_law(0, 0, 0, 2 * GAP, **HEATING)
    found = pn.fit(HEATER, data, substeps=16).log_likelihood
    assert found == pytest.approx(norm.logpdf(x[2::2], mean, std).sum(), abs=1e-5)


def test_an_input_drives_the_noise_and_a_formula():
    model = pn.parse_model("dx = s u dW; x(0) = 0; s = 0.5; u = 1")
    rng = np.random.default_rng(0)
    u = rng.uniform(1, 3, 50)
    x = np.append(0, np.cumsum(0.5 * u[:-1] * rng.normal(size=49)))
    found = pn.fit(model, pd.DataFrame({"y": x + u, "u": u}), observe={"y": "x + u"})
    assert found.log_likelihood == pytest.approx(norm.logpdf(np.diff(x), 0, 0.5 * u[:-1]).sum())
    assert_allclose(found.smoothed["mean"], np.c_[x, x + u], atol=1e-9)


def test_an_infusion_acts_from_the_models_start_in_each_series():
    model = pn.parse_model("dC = (R - k C) dt; C(0) = 0; R = 0; k = 1; t = 0 .. 10")
    t, parts = np.arange(11.0), {}
    for name, (rate, stop) in {"a": (2.0, 3), "b": (5.0, 1)}.items():
        C = rate / 0.4 * -np.expm1(-0.4 * t.clip(max=stop)) * np.exp(-0.4 * (t - stop).clip(min=0))
        parts[name] = pd.DataFrame({"C": np.where(t < 2, np.nan, C), "R": rate * (t < stop)}, t)
    found = pn.fit(model, pd.concat(parts), ["k"], start="model", observation_noise=0.01)
    assert found.estimates.loc["k", "estimate"] == pytest.approx(0.4, rel=1e-4)


def test_the_bias_simulation_uses_the_inputs():
    """With the input at its mean, the replicas would give other estimates than the data."""
    model = pn.parse_model(
        "dx = k (mu u - x) dt + s x dW; k = 1.5; mu = 2; s = 0.1; u = 1; x(0) = 4"
    )
    rng, u, x = np.random.default_rng(0), heated()["u"].to_numpy(), [4.0]
    for power in u[:-1]:
        now = x[-1]
        for z in rng.normal(size=100):
            now += 1.5 * (2 * power - now) * GAP / 100 + 0.1 * now * (GAP / 100) ** 0.5 * z
        x.append(now)
    found = pn.fit(model, heated().assign(x=x), FREE)
    assert found.findings["bias"].verdict == "pass" and found.findings["bias"].measured
    estimates, errors = found.estimates.to_numpy().T
    assert np.all(np.abs(found.corrected()["estimate"] - estimates) < 0.5 * errors)


def test_the_fitted_model_holds_the_input_at_its_mean(fit):
    mean = heated()["u"].iloc[:-1].mean()
    assert fit.model.params["u"] == pytest.approx(mean)
    assert pn.parse_model(fit.model_text()).params["u"] == pytest.approx(mean)
    assert "The input u is held at its mean." in fit.model_text()


def test_a_forecast_holds_the_last_input_and_says_so():
    data = heated()
    (x, u), now = data.iloc[-1], data.index[-1]
    with pytest.warns(RuntimeWarning) as caught:
        found = pn.fit(HEATER, data).forecast([now + 2])
    assert [each.message.args[0].code for each in caught] == [INPUT_HELD]
    mean, std = heated_law(x, u, u, 2, **HEATING)
    expected = mean + std * norm.ppf([0.5, 0.025, 0.975])
    assert_allclose(found[["mean", "lower", "upper"]].iloc[0], expected, atol=0.12 * std)


@pytest.mark.parametrize("interpolation", ["hold", "linear"])
@pytest.mark.parametrize("is_in_data", [False, True])
def test_a_forecast_follows_future_inputs(interpolation, is_in_data):
    data = heated()
    (x, u), now = data.iloc[-1], data.index[-1]
    future = pd.DataFrame({"u": [10.0, -3.0]}, [now + 1, now + 1.5])
    fit = pn.fit(
        HEATER, pd.concat([data, future]) if is_in_data else data, interpolation=interpolation
    )
    found = fit.forecast(future.index, inputs=None if is_in_data else future)
    is_linear = interpolation == "linear"
    first, std = heated_law(x, u, 10 if is_linear else u, 1, **HEATING)
    second, _ = heated_law(first, 10, -3 if is_linear else 10, 0.5, **HEATING)
    assert_allclose(found["mean"], [first, second], atol=0.06 * std)


@pytest.mark.parametrize("before", [[1e-14], [-1e-14], [0.05, -9]])
def test_a_future_input_holds_from_a_row_at_or_before_the_last(before):
    x, now = heated()["x"].iloc[-1], heated().index[-1]
    future = pd.DataFrame({"u": -5.0}, now - np.array(before))
    found = pn.fit(HEATER, heated()).forecast([now + 1], inputs=future)
    mean, std = heated_law(x, -5, -5, 1, **HEATING)
    assert found["mean"][0] == pytest.approx(mean, abs=0.06 * std)


def test_a_forecast_refuses_inputs_that_it_would_ignore(fit):
    with pytest.raises(ValueError, match="change mu, but that is no input"):
        fit.forecast([99], inputs=pd.DataFrame({"u": [0], "mu": [5]}, [70.0]))
    with pytest.raises(ValueError, match="must be a DataFrame"):
        fit.forecast([5], inputs="off")
    steady = pn.fit(HEATER, heated().assign(mu=2.0))
    with pytest.raises(ValueError, match="change mu"):
        steady.forecast([5], inputs=pd.DataFrame({"u": [0], "mu": [5]}, [70.0]))
    assert len(steady.forecast([5], inputs=pd.DataFrame({"u": [0], "mu": [2]}, [70.0]))) == 1


def test_a_code_for_a_missing_input_is_named():
    data = heated().copy()
    data.iloc[50, 1] = -999
    assert "In 'u', -999" in said(pn.fit(HEATER, data), "data", "warning")


def test_case_counts_in_a_single_letter_alone():
    model = pn.parse_model("dx = (rain - k x) dt + dW; x(0) = 0; k = 1; rain = 1")
    data = heated()[:40].rename(columns={"u": "Rain"}).assign(K=np.arange(40.0))
    for table in data, pd.concat({"a": data, "b": data}):
        assert pn.fit(model, table).to_dict()["inputs"] == {"rain": "Rain"}
    assert "'K' does not set k" in said(pn.fit(model, data), "data", "note")


def test_error_bars_are_not_taken_for_an_input_in_silence():
    data = heated()[:40].assign(s=np.linspace(0.1, 0.2, 40))
    said(pn.fit(HEATER, data), "data", "warning", code=INPUT_MAY_BE_ERRORS)
    assert pn.fit(HEATER, data, inputs={"u": "u", "s": "s"}).findings["data"].verdict == "note"


def test_the_plots_draw_the_input_and_paths_that_follow_it(fit):
    (drawn,) = [trace for trace in pn.plot(fit).data if trace.name == "Input"]
    assert_allclose(
        [np.nanmin(drawn.y), np.nanmax(drawn.y)], heated()["u"].agg(["min", "max"]), 1e-6
    )
    paths = sample_paths(estimate_of(fit))
    x = np.interp(heated().index, paths.t, paths.x[0, :, 0])
    assert np.corrcoef(x, heated()["x"])[0, 1] > 0.9


def test_a_column_is_no_input_if_it_is_free_measured_or_refused():
    def inputs(data, *free, **options):
        return pn.fit(HEATER, data[:40], free, **options).to_dict()["inputs"]

    assert inputs(heated(), "u") == inputs(heated(), inputs={}) == {}
    assert inputs(heated(), columns={"x": "u"}) == inputs(heated()[["u"]]) == {}


def test_an_input_that_no_equation_reads_is_named():
    model = pn.parse_model("dx = -k x dt + dW; x(0) = u; k = 1; u = 1")
    said(pn.fit(model, heated()), "data", code=COLUMN_DOES_NOT_SET)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"inputs": ["u"]}, "must map parameters"),
        ({"inputs": {"v": "u"}}, "parameter"),
        ({"inputs": {"u": "w"}}, "column"),
        ({"inputs": {"u": "u"}, "free": ["u"]}, "cannot be fitted"),
        ({"inputs": {"u": "x"}, "columns": {"x": "x"}}, "both measured and an input"),
        ({"inputs": {"u": "empty"}}, "has no value"),
        ({"inputs": {"u": "text"}}, "not numbers"),
        ({"inputs": {"u": "huge"}}, "finite"),
        ({"interpolation": "cubic"}, "interpolation"),
    ],
)
def test_bad_inputs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pn.fit(HEATER, heated().assign(empty=np.nan, text="on", huge=np.inf), **options)


@pytest.mark.parametrize(
    "future, message",
    [
        ([1.0, 2.0], "must be a DataFrame"),
        (pd.DataFrame({"v": [1.0]}, [70.0]), "Name a column"),
        (pd.DataFrame({"u": [1.0, 2.0]}), "no times"),
        (pd.DataFrame({"u": [1.0]}, [3.0]), "before the last row"),
        (pd.DataFrame({"u": [1.0]}, pd.to_datetime(["2024-01-01"])), "times"),
    ],
)
def test_bad_future_inputs_are_refused(fit, future, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast([80], inputs=future)
