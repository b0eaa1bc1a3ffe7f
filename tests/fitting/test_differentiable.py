"""`log_likelihood` is the fit's likelihood, and its gradient is that of the closed form."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.fitting.differentiable import TOO_FEW_SUBSTEPS
from tests.cautions import warns
from tests.fitting import series
from tests.fitting.series import DATED, DOSE, HEATER, SEASONS, TRUTH, VASICEK, draw, heated

pytestmark = pytest.mark.xdist_group("fitting")

GAPS = np.random.default_rng(1).uniform(0.02, 0.4, 39)
CIR = pn.load_model("cox-ingersoll-ross")


def differences(function, values, step=1e-6):
    def moved(name, by):
        return function(values | {name: values[name] + by})

    return {name: (moved(name, step) - moved(name, -step)) / (2 * step) for name in values}


def test_the_value_and_the_gradient_are_the_exact_laws():
    data = draw(rows=40, gap=GAPS)
    data.iloc[7] = np.nan

    def exact(params):
        return series.log_likelihood(data, *(params[name] for name in TRUTH))

    def ours(params):
        return pn.log_likelihood(VASICEK.with_params(**params), data, substeps=16)

    value, gradient = jax.jit(jax.value_and_grad(ours))(TRUTH)
    assert value == pytest.approx(exact(TRUTH), abs=1e-7)
    assert gradient == pytest.approx(differences(exact, TRUTH), rel=1e-6)


def subjects():
    """Return series of three lengths with their own doses, whose first rows are late or blank."""
    rng, parts = np.random.default_rng(0), {}
    for dose, t in {80: [0, 1, 3, 8.0], 100: [0.5, 2, 4, 6, 12], 120: [2, 9.0]}.items():
        C = series.concentration(np.array(t), dose=dose) + rng.normal(0, 0.1, len(t))
        parts[dose] = pd.DataFrame({"C": C, "Dose": dose}, t)
    return pd.concat(parts)


def counted():
    data = np.exp(draw(rows=30)).rename(columns={"x": "n"})
    data.iloc[[3, 4]] = np.nan
    return data


SLOW, RARE = pytest.mark.sweep, pytest.mark.exhaustive
EKF1 = pn.Solver("marginalised", "ekf1", theta=1)
CASES = [
    pytest.param(DOSE, subjects(), "ka", {"observation_noise": 0.2}, id="subjects", marks=SLOW),
    pytest.param(
        VASICEK,
        counted(),
        "kappa",
        {"observe": {"log(n)": "x + x^3/kappa"}, "observation_noise": 0.1},
        id="formula",
        marks=SLOW,
    ),
    pytest.param(HEATER, heated()[:20], "k", {"interpolation": "linear"}, id="input", marks=RARE),
    pytest.param(SEASONS, DATED[::20], "k", {"time_unit": "year"}, id="dates", marks=RARE),
    pytest.param(VASICEK, draw(rows=9), "theta", {"start": "model"}, id="start", marks=RARE),
    pytest.param(VASICEK, draw(rows=9), "sigma", {"solver": EKF1}, id="filter", marks=RARE),
    pytest.param(
        CIR,
        pd.DataFrame({CIR.names[0]: [0.05, 0.001, np.nan, 0.002, 0.04]}, np.arange(5.0)),
        "sigma",
        {"observation_noise": 0.02, "solver": "euler-maruyama"},
        id="edge",
        marks=RARE,
    ),
]


@pytest.mark.parametrize("model, data, name, options", CASES)
def test_it_is_the_fits_likelihood(model, data, name, options):
    def fitted(params):
        return pn.fit(model.with_params(**params), data, substeps=4, **options).log_likelihood

    def ours(params):
        return pn.log_likelihood(model.with_params(**params), data, substeps=4, **options)

    params = {name: model.params[name]}
    value, gradient = jax.jit(jax.value_and_grad(ours))(params)
    assert value == pytest.approx(fitted(params), rel=1e-9)
    assert gradient == pytest.approx(differences(fitted, params), rel=1e-5)


@pytest.mark.exhaustive
def test_the_start_and_the_observation_noise_have_a_gradient_and_a_hessian():
    """With no noise in the model, the likelihood is that of a regression."""
    t, model = np.arange(1, 9) / 4, pn.parse_model("dx = -x dt; x(0) = a; a = 1")
    y = np.random.default_rng(0).normal(2 * np.exp(-t), 0.1)

    def ours(p):
        options = {"start": "model", "observation_noise": p[1], "substeps": 8}
        return pn.log_likelihood(model.with_params(a=p[0]), pd.Series(y, t, name="x"), **options)

    def exact(p):
        return jax.scipy.stats.norm.logpdf(y, p[0] * np.exp(-t), p[1]).sum()

    at = np.array([0.0, 0.3])
    assert_allclose(jax.grad(ours)(at), jax.grad(exact)(at), rtol=1e-7)
    assert_allclose(jax.hessian(ours)(at), jax.hessian(exact)(at), rtol=1e-7)


@pytest.mark.exhaustive
def test_data_with_no_likelihood_give_minus_infinity():
    assert pn.log_likelihood(VASICEK.with_params(sigma=0), draw(rows=9), substeps=2) == -np.inf
    noisy = jax.jit(
        lambda r: pn.log_likelihood(VASICEK, draw(rows=9), substeps=2, observation_noise=r)
    )
    assert np.isfinite(noisy(0.1)) and noisy(-0.1) == -np.inf


@pytest.mark.sweep
def test_too_few_substeps_for_a_fast_rate_are_warned_of():
    with warns(TOO_FEW_SUBSTEPS):
        pn.log_likelihood(VASICEK.with_params(kappa=25), draw(rows=9), substeps=1)


@pytest.mark.parametrize(
    "options, message",
    [({"observation_noise": "fit"}, "must hold numbers"), ({"solver": "heun"}, "density")],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        pn.log_likelihood(VASICEK, draw(rows=9), substeps=2, **options)
