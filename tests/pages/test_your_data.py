import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state.settings import Settings
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from tests.fitting.series import draw
from tests.pages.driver import (
    alerts,
    checked,
    click,
    figures,
    notes,
    open_page,
    series,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitting")

MODEL = "dx = kappa (theta - x) dt + sigma dW; x(0) = 1; kappa = 1; theta = 2; sigma = 1"


def table(app, column):
    return next(each.value for each in app.dataframe if column in each.value)


def estimates(app):
    rows = table(app, "Parameter").set_index("Parameter")["Estimate ± s.e."]
    return {name: tuple(map(float, text.split(" ± "))) for name, text in rows.items()}


def paste(text):
    app = open_page("data", typed(MODEL), data="paste")
    return checked(app.text_area[0].set_value(text).run())


def box(app, label):
    return next(each for each in app.selectbox if each.label == label)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(name, marks=pytest.mark.xdist_group(name))
        for name in BUILT_IN
        if name not in NEED_TOLERANCE
    ],
)
def test_the_truth_is_recovered_from_each_models_own_data(model):
    app = open_page("data", model=model)
    assert not app.error and len(figures(app)) == 3
    truth = pn.load_model(model).params
    missed = [
        name
        for name, (value, error) in estimates(app).items()
        if abs(value - truth[name]) > 4 * error
    ]
    if model == "stiff":  # Where cos y is flat, x given y is far from Gaussian.
        assert missed == ["k", "sigma"] and "the residuals' spread" in alerts(app)
    else:
        assert missed == [] and not alerts(app)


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


def test_two_models_of_the_federal_funds_rate_and_the_way_on():
    app = click(
        click(open_page("data", data="federal-funds"), "Try Vasicek"), "Try Cox–Ingersoll–Ross"
    )
    assert "Time is in years" in words(app) and "quasi-likelihood" in words(app)
    compared = table(app, "AIC").set_index("Model")["ΔAIC"]
    assert compared.index[0] == "Cox–Ingersoll–Ross"
    assert compared["Vasicek"] == pytest.approx(2 * (1693.68 - 1566.45), abs=1)
    sigma, error = estimates(app)["sigma"]
    used = click(app, "Use on every page").session_state["settings"].choice.build()
    assert used.params["sigma"] == pytest.approx(sigma, abs=error / 10)
    assert estimates(app)["sigma"] == (sigma, error) and len(table(app, "AIC")) == len(compared)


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
    assert "never in a link" in words(app)
    assert not figures(open_page("data", typed(MODEL), data="paste"))


def test_each_doubt_about_a_table_has_a_control():
    app = paste(
        "when;x\n01/02/2024;1,5\n01/02/2024;2,5\n01/03/2024;-999\n01/04/2024;1\n01/05/2024;3"
    )
    assert "day and month" in alerts(app)
    checked(box(app, "The order in a date").set_value("dmy").run())
    assert "same time" in alerts(app)
    checked(box(app, "For a repeated time").set_value("mean").run())
    assert series(app, "Data").tolist() == [2, -999, 1, 3]
    assert_allclose(series(checked(app.checkbox[0].check().run()), "Data"), [2, np.nan, 1, 3])
    assert box(app, "Unit of time").value == "day"


def test_another_column_can_be_the_time():
    app = paste("id,elapsed,x\n1,0.5,7\n2,1.5,8")
    checked(box(app, "The time is in").set_value("elapsed").run())
    assert series(app, "Data", axis="x").tolist() == [0.5, 1.5]


def test_a_faulty_table_is_kept_with_its_cause():
    app = paste("t,x\n0,1\n1,oops\n2,3")
    assert "Line 3 has 'oops'" in alerts(app) and "oops" in app.text_area[0].value


def test_the_papers_filter_is_offered_where_it_applies():
    assert "Marginalised EKF0" in words(
        open_page("data", Settings("ornstein-uhlenbeck", density="marginalised"))
    )
    assert "needs additive noise" in alerts(
        open_page("data", model="logistic", density="marginalised")
    )
