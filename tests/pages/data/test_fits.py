"""The page Your data fits models, compares the fits and puts them to use."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.data.reading import AMBIGUOUS_FILE
from pages.data.results import NOT_CONTRADICTED, PARTLY_OPEN
from pages.data.sources import PRIVACY
from pages.state.messages import OTHER_ERROR
from pages.state.settings import Settings
from pnsde_core.language.show.writing import current_text
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.series.groups import REPEATS
from tests.fitting.series import DOSE, WELL, concentration, double_wells, draw
from tests.pages.data.driver import (
    MODEL,
    answers,
    box,
    entry,
    estimates,
    first_warning,
    own_models,
    paste,
    table,
)
from tests.pages.driver import (
    alerts,
    band,
    checked,
    click,
    codes,
    figures,
    marks_for,
    notes,
    open_page,
    series,
    text_of,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitting")


IN_CI = "cox-ingersoll-ross", "logistic", "lotka-volterra", "ornstein-uhlenbeck", "seasonal"


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(
            name,
            marks=marks_for(
                name,
                pytest.mark.statistical if name in IN_CI else pytest.mark.exhaustive,
            ),
        )
        for name in BUILT_IN
        if name not in NEED_TOLERANCE and not pn.load_model(name).events
    ],
)
def test_the_truth_is_recovered_from_each_models_own_data(model):
    app = open_page("data", model=model)
    assert not app.error and len(figures(app)) == 4
    truth = pn.load_model(model).params
    missed = [
        name
        for name, (value, error) in estimates(app).items()
        if abs(value - truth[name]) > 4 * error
    ]
    if model == "stiff":  # Where cos y is flat, x given y is far from Gaussian.
        assert missed == ["k", "sigma"] and first_warning(app) == "spread"
    else:
        assert missed == [] and not alerts(app) and codes(app) & {NOT_CONTRADICTED, PARTLY_OPEN}


def test_a_hidden_coordinate_is_recovered():
    app = open_page("data")
    click(checked(box(app, "$w$ is").set_value("").run()), "Fit")
    assert "Unobserved" in notes(app)[1]
    truth, mean = (series(app, name, panel=3) for name in ("Hidden truth", "Mean"))
    assert np.std(truth - mean) < np.std(truth) / 3


def test_simulated_data_stay_while_other_models_are_fitted():
    app = open_page("data", model="double-well")
    first = series(app, "Data")
    click(checked(box(app, "Model").set_value("ornstein-uhlenbeck").run()), "Fit")
    assert_allclose(series(app, "Data"), first)
    assert "Truth" not in table(app, "Parameter")
    assert table(app, "AIC")["Model"].tolist() == ["Double well", "Ornstein–Uhlenbeck"]


@pytest.mark.sweep
def test_two_models_of_the_federal_funds_rate_and_the_next_steps():
    app = click(open_page("data", model="vasicek", data="federal-funds"), "Try Cox–Ingersoll–Ross")
    assert "Time is in years" in words(app) and "quasi-likelihood" in words(app)
    compared = table(app, "AIC").set_index("Model")["ΔAIC"]
    assert compared.index[0] == "Cox–Ingersoll–Ross"
    assert compared["Vasicek"] == pytest.approx(2 * (1693.68 - 1566.45), abs=1)
    sigma, error = estimates(app)["sigma"]
    used = click(app, "Use on every page").session_state["settings"].choice.build()
    assert used.params["sigma"] == pytest.approx(sigma, abs=error / 10)
    assert (used.x0[0], used.t1) == (0.0292, pytest.approx(431 / 12, abs=0.01))
    assert "rates are per year" in used.reading.text
    assert estimates(app)["sigma"] == (sigma, error) and len(table(app, "AIC")) == len(compared)

    checked(box(app, "Model").set_value("ornstein-uhlenbeck").run())
    assert {"Yours 1: Vasicek, fit 1", "Yours 2: Cox–Ingersoll–Ross, fit 2"} <= own_models(app)
    key = next(each.key for each in app.dataframe if "AIC" in each.value)
    app.session_state[key] = {"selection": {"rows": [1], "columns": [], "cells": []}}
    assert estimates(checked(app.run()))["sigma"][0] == pytest.approx(0.0224, abs=1e-4)
    assert app.session_state["settings"].choice.build().reading.title == "Vasicek, fit 1"


def test_models_with_no_title_are_named_by_their_equation_and_titles_stay_text():
    latex = (
        "\\begin{equation}\ndX_t = -k X_t\\,dt + s\\,dW_t\n\\end{equation}\nX(0) = 1; k = 1; s = 1"
    )
    (name,) = own_models(open_page("data", typed(latex), data="paste"))
    assert "begin" not in name and "dX" in name
    app = click(paste(draw().rename_axis("t").to_csv(), f"# =1+1\n{MODEL}"), "Fit")
    assert table(app, "AIC")["Model"].tolist() == ["'=1+1"]


@pytest.mark.sweep
def test_a_biased_fit_is_corrected_and_forecast():
    (data,) = double_wells(1, 1)
    app = click(paste(data.rename_axis("t").to_csv(), WELL.reading.text), "Fit")
    assert first_warning(app) == "bias"
    rows = table(click(app, "Correct by simulation"), "Corrected")
    before, after = (float(rows[name][0].split()[0]) for name in rows.columns[1:])
    assert after > 1.3 * before
    used = click(app, "Use on every page").session_state["settings"].choice.build()
    assert used.params["a"] == pytest.approx(after, rel=0.05)
    lower, upper = band(click(app, "Forecast"), "95% band", figure=4)
    assert lower[-1] < -1 < 1 < upper[-1]


def test_subjects_formulas_and_starts():
    t = np.arange(1.0, 16)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.02, (2, 15)))
    parts = {
        who: pd.DataFrame({"Dose": dose, "secret": 2 * concentration(t, dose=dose) * error}, t)
        for who, dose, error in zip(("Ann", "Bo"), (50, 200), noise, strict=True)
    }
    text = pd.concat(parts, names=["who", "t"]).to_csv()
    app = paste(text, DOSE.reading.text, noise="fit", start="model")
    assert "2 series" in text_of(app, AMBIGUOUS_FILE) and not set(REPEATS.values()) & set(
        answers(app)
    )
    click(app, "One series for each who")
    checked(entry(app, "Or a formula").set_value("log(secret) = log(2 C)").run())
    found = estimates(click(app, "Fit"))
    assert list(found) == ["ka", "ke", "V", "noise[log(secret)]"]
    assert found["V"][0] == pytest.approx(20, abs=3 * found["V"][1]) and found["V"][1] < 0.5
    checked(box(app, "Series").set_value(1).run())
    assert_allclose(series(app, "Data"), parts["Bo"]["secret"], rtol=1e-6)
    settings = click(app, "Use on every page").session_state["settings"]
    assert not {"secret", "Ann"} & set(re.findall(r"\w+", repr(settings)))


def test_a_wrong_start_is_freed_with_a_button():
    t = np.arange(1.0, 25)
    C = concentration(t, 1, V=10) + np.random.default_rng(0).normal(0, 0.05, 24)
    text = pd.DataFrame({"t": t, "C": C}).to_csv(index=False)
    model = DOSE.with_start(C=9)
    shifted = paste(
        text, current_text(model), noise="fit", start="model", fixed=("Dose", "ka", "V")
    )
    value, error = estimates(click(click(shifted, "Fit"), "Fit the start too"))["C(0)"]
    assert abs(value) < 3 * error < 1


def test_a_random_walk_is_not_passed_without_a_word():
    walk = pd.DataFrame({"t": range(300), "x": np.random.default_rng(3).normal(size=300).cumsum()})
    app = click(paste(walk.to_csv(index=False)), "Fit")
    (banner,) = app.info
    assert PARTLY_OPEN in codes(app) and "a random walk" in banner.value


@pytest.mark.sweep
def test_the_lynx_and_hare_cycle_in_about_ten_years():
    found = estimates(
        click(open_page("data", model="ornstein-uhlenbeck", data="lynx-hare"), "Try Lotka–Volterra")
    )
    assert 2 * np.pi / np.sqrt(found["alpha"][0] * found["gamma"][0]) == pytest.approx(10, abs=1)


def test_a_users_data_stay_out_of_links_and_other_sessions_and_stay_text():
    name = '=1+<a href="secret">[x](secret)</a>'
    app = click(paste(draw().rename_axis("t").rename(columns={"x": name}).to_csv()), "Fit")
    assert estimates(app)["sigma"][0] == pytest.approx(0.5, abs=0.05)
    assert "secret" not in str(app.query_params) and "<a" not in json.dumps(figures(app))
    assert PRIVACY in words(app)
    assert not figures(open_page("data", typed(MODEL), data="paste"))


def test_the_papers_filter_is_offered_where_it_applies():
    assert "Marginalised EKF0" in words(
        open_page("data", Settings("ornstein-uhlenbeck", density="marginalised"))
    )
    refused = open_page("data", model="logistic", density="marginalised")
    assert "needs additive noise" in text_of(refused, OTHER_ERROR)
