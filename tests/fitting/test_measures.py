"""A column may measure a formula of the state."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pnsde_core as pn
from tests.fitting.series import FREE, TRUTH, VASICEK, draw, log_likelihood

pytestmark = pytest.mark.xdist_group("fitting")


def test_a_multiple_of_the_state():
    data = 3 * draw().rename(columns={"x": "volts"})
    fit = pn.fit(VASICEK, data, observe={"volts": "1.5 kappa x"}, substeps=16)
    exact = log_likelihood(draw(), *TRUTH.values()) - 499 * np.log(3)
    assert fit.log_likelihood == pytest.approx(exact, abs=1e-6)
    assert_allclose(fit.predictions["filtered"]["x"], draw()["x"].iloc[1:])


def test_noise_on_the_logarithm_is_scored_on_the_datas_own_scale():
    data = np.exp(draw(rows=80) + 0.1 * np.random.default_rng(9).normal(size=(80, 1)))
    options = {"observation_noise": "fit", "substeps": 8}
    fit = pn.fit(VASICEK, data.add_prefix("n"), FREE, observe={"log(nx)": "x"}, **options)
    logs = pn.fit(VASICEK, np.log(data), FREE, **options)
    assert_allclose(fit.estimates, logs.estimates, rtol=1e-3)
    assert fit.aic == pytest.approx(logs.aic + 2 * np.log(data["x"].iloc[1:]).sum(), abs=1e-4)


def test_a_decay_with_lognormal_errors_is_a_regression():
    t = np.arange(30) / 5
    counts = 40 * np.exp(-0.5 * t + np.random.default_rng(0).normal(0, 0.2, 30))
    fit = pn.fit(
        pn.parse_model("dI = -k I dt; I(0) = 100; k = 1; rho = 1"),
        pd.DataFrame({"cases": counts}, t),
        ["k", "rho"],
        observe={"log(cases)": "log(rho I)"},
        observation_noise="fit",
        start="model",
        substeps=4,
    )
    line = stats.linregress(t, np.log(counts))
    median = np.exp(line.intercept + line.slope * t)
    noise = np.log(counts / median).std()
    assert_allclose(fit.estimates["estimate"], [-line.slope, median[0] / 100, noise], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.lognorm.logpdf(counts, noise, 0, median).sum())
