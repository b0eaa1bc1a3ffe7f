"""A series begins at its first row or at the model's start, and several series can be pooled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pnsde_core as pn
from pnsde_core.fitting.findings.start import FIRST_ROW_PAST_SPAN
from pnsde_core.fitting.problem.roles import COLUMN_DOES_NOT_SET
from tests.fitting.series import (
    DOSE,
    FREE,
    TRUTH,
    VASICEK,
    concentration,
    draw,
    law,
    log_likelihood,
    said,
)

pytestmark = pytest.mark.xdist_group("fitting")

RATES = ["ka", "ke", "V"]


def test_a_dose_is_carried_to_the_first_row():
    t = np.arange(1, 24.1, 0.5)
    data = pd.DataFrame({"C": concentration(t) + np.random.default_rng(0).normal(0, 0.05, 47)}, t)
    for start in ("data", "model"):
        fit = pn.fit(DOSE, data, RATES, observation_noise=0.05, start=start)
        estimate, error = fit.estimates.loc["V"]
        assert abs(estimate - 20) < 2 * error < (1 if start == "model" else 5) and fit.passed
        assert len(fit.residuals) == 47 - (start == "data")
    late = pn.fit(DOSE.with_span(0, 0.5), data, RATES, observation_noise=0.05)
    said(late, "data", code=FIRST_ROW_PAST_SPAN)


def test_from_the_models_start_the_first_row_counts():
    data = draw(rows=60).iloc[3:]
    fit = pn.fit(VASICEK, data, start="model", substeps=32)
    first = stats.norm(*law(1, 0.3, **TRUTH)).logpdf(data["x"].iloc[0])
    assert fit.log_likelihood == pytest.approx(first + log_likelihood(data, *TRUTH.values()))


def test_a_wrong_start_is_found_out_and_can_be_fitted():
    model = pn.parse_model("dx = v dt; dv = s dW; x(0) = 0; v(0) = 0; s = 0.1")
    z = 0.02 * np.random.default_rng(0).normal(size=(2, 100))
    v = 1 + np.append(0, z[0].cumsum())[:-1]
    track = pd.DataFrame({"x": np.append(0, (v + z[0] / 2 + z[1] / 12**0.5).cumsum())})
    track.index = track.index.astype(float)
    assert "Fit v(0) too" in said(pn.fit(model, track, ["s"]), "start")
    fit = pn.fit(model, track, ["s", "v(0)"])
    estimate, error = fit.estimates.to_numpy().T
    assert (np.abs(estimate - [0.02, 1]) < 2 * error).all() and fit.passed
    assert fit.model.x0[1] == estimate[1]
    assert pn.fit(model.with_start(v=1), track, ["s"]).findings["start"].verdict == "pass"


def test_several_series_add_their_likelihoods():
    parts = {"a": draw(1, 40), "b": draw(2, 700, 0.3) + 1, "c": draw(3, 2)}
    data = pd.concat(parts).sample(frac=1, random_state=0)
    total = sum(log_likelihood(part, *TRUTH.values()) for part in parts.values())
    assert pn.fit(VASICEK, data, substeps=32).log_likelihood == pytest.approx(total, abs=1e-5)
    assert len(pn.fit(VASICEK, data, FREE).residuals.loc["b"]) == 699


def test_subjects_with_their_own_doses_are_pooled_least_squares():
    rng, parts = np.random.default_rng(0), {}
    for subject, dose in enumerate([50, 100, 100, 220]):
        t = np.append(0, np.sort(rng.uniform(0, 24, 10 + subject)))
        C = concentration(t, dose=dose) + rng.normal(0, 0.2, len(t))
        parts[subject] = pd.DataFrame({"Dose": dose, "C": C}, t)
    data = pd.concat(parts)
    t = data.index.get_level_values(1).to_numpy()
    best = optimize.least_squares(
        lambda p: concentration(t, *p, data["Dose"]) - data["C"], [1, 0.1, 10], xtol=1e-14
    )
    noise = np.sqrt(np.mean(best.fun**2))
    fit = pn.fit(DOSE, data, RATES, observation_noise="fit", start="model", substeps=32)
    assert_allclose(fit.estimates["estimate"], [*best.x, noise], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.norm(0, noise).logpdf(best.fun).sum())
    assert "'Dose' sets Dose" in fit.findings["data"].summary

    data.iloc[1, 0] = 7
    varying = pn.fit(DOSE, data, observation_noise=1, start="model")
    assert "varies within a series" in said(varying, "data", code=COLUMN_DOES_NOT_SET)
