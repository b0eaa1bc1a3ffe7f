"""What a user has chosen on Your data lasts, and nothing is fitted or overwritten unasked."""

import numpy as np
import pandas as pd
import pytest

import pnsde_core as pn
from pages.data.column_choices import ColumnChoices
from pages.data.controls import COLUMN_LOST
from pages.state.catalogue import script_of
from tests.fitting.series import draw
from tests.pages.data.driver import MODEL, box, entry, own_models, paste, table
from tests.pages.driver import alert_codes, checked, click, codes, open_page, series, text_of, typed

pytestmark = pytest.mark.xdist_group("fitting")

WEATHER = (
    "Date,Humidity,Temperature\n01/02/2020,61,3\n01/02/2021,64,-999\n01/02/2022,58,5\n"
    "01/02/2023,66,4\n01/02/2024,63,6"
)


def chosen_weather():
    app = click(paste(WEATHER), "Day, month, year")
    assert (box(app, "$x$ is").value, box(app, "Unit of time").value) == ("Humidity", "year")
    checked(box(app, "$x$ is").set_value("Temperature").run())
    return checked(box(app, "Unit of time").set_value("day").run())


def edit(app, text):
    return checked(app.text_area[0].set_value(text).run())


def visit(app, address):
    return checked(app.switch_page(script_of(address)).run())


def test_choices_outlive_missing_values_edits_and_another_model():
    app = click(chosen_weather(), "Read it as missing")
    edit(edit(app, "oops"), WEATHER.replace(",6\n", ",7\n").replace(",3\n", ",2\n"))
    checked(entry(app, "Missing values").set_value("-999; 5").run())
    checked(box(app, "Model").set_value("vasicek").run())
    assert (box(app, "$r$ is").value, box(app, "Unit of time").value) == ("Temperature", "day")
    np.testing.assert_allclose(series(app, "Data"), [2, np.nan, np.nan, 4, 6])
    assert COLUMN_LOST not in codes(app)


def test_a_formula_lasts_as_long_as_its_column_and_a_lost_column_is_named():
    app = checked(entry(chosen_weather(), "Or a formula").set_value("Humidity = 2 x").run())
    assert entry(click(app, "Read it as missing"), "Or a formula").value == "Humidity = 2 x"
    edit(app, "t,level\n0,1\n1,2\n2,1.5")
    assert (box(app, "$x$ is").value, entry(app, "Or a formula").value) == ("level", "")
    assert "Temperature and Humidity" in text_of(app, COLUMN_LOST)
    assert entry(app, "Missing values").value == ""
    assert entry(edit(app, WEATHER), "Or a formula").value == "Humidity = 2 x"
    assert box(app, "$x$ is").value == "Temperature"


@pytest.mark.parametrize(
    "first, answer, second",
    [
        ("t;v\n0;1,234\n1;2,345", "A decimal comma: 1.234,5", "t,v\n0,1.234\n1,2.345"),
        (
            "t,v\n01/02/2020,1.234\n01/02/2021,2.345",
            "Day, month, year",
            "t,v\n01/13/2020,1.234\n01/14/2020,2.345",
        ),
    ],
)
def test_an_answer_counts_only_for_a_table_that_raises_its_question(first, answer, second):
    app = click(paste(first), answer)
    for text in (second, first):
        np.testing.assert_allclose(series(edit(app, text), "Data"), [1.234, 2.345])


@pytest.mark.parametrize(
    "names, chosen, other_names, expected",
    [
        ("x", {"x": "b"}, "r", {"r": "b"}),
        ("x y", {"y": "b"}, "x", {"x": "b"}),
        ("x y", {"x": "c", "y": "a"}, "y z", {"y": "a", "z": "c"}),
        ("x", {"x": "b"}, "a v", {"a": "a", "v": "b"}),
        ("x y", {"x": "gone", "y": "a"}, "x y", {"y": "a"}),
        ("x", {}, "x", {}),
    ],
)
def test_chosen_columns_are_handed_on_to_other_coordinates(names, chosen, other_names, expected):
    first, other = (
        pn.parse_model("".join(f"d{name} = dW; {name}(0) = 0\n" for name in each.split()))
        for each in (names, other_names)
    )
    choices, data = ColumnChoices(), pd.DataFrame(np.eye(3), columns=list("abc"))
    choices.assign(first, chosen)
    assert dict(choices.roles(other, data).columns) == expected


@pytest.mark.parametrize("by", ["control", "editor"])
def test_a_changed_fit_is_a_new_entry_that_claims_no_fit(by):
    app = click(paste(draw().rename_axis("t").to_csv(), f"# Mine\n{MODEL}"), "Fit")
    assert table(app, "AIC")["Fit"].tolist() == ["1 (open)"]
    fitted = visit(click(app, "Use on every page"), "model").text_area[0].value
    kappa = app.session_state["settings"].choice.build().params["kappa"]
    for value in (7.0, 8.0):
        if by == "control":
            checked(app.number_input[0].set_value(value).run())
        else:
            edit(app, app.text_area[0].value.replace(f"kappa = {kappa!r}", f"kappa = {value}"))
            kappa = value
    assert own_models(app) == {
        "Yours 1: Mine",
        "Yours 2: Mine, fit 1",
        "Yours 3: Mine, variant of fit 1",
    }
    variant = app.text_area[0].value
    assert "Fitted to" in fitted and "Fitted to" not in variant and "kappa = 8" in variant
    assert checked(box(app, "Model").set_value("typed.2").run()).text_area[0].value == fitted
    assert checked(box(app, "Model").set_value("typed.3").run()).text_area[0].value == variant


def test_a_fit_that_is_pasted_over_another_stays_a_fit():
    first, second = (
        f"# V, fitted\n# Fitted to {n} rows.\ndx = -k x dt + dW\nk = {n}\nx(0) = 1"
        for n in (10, 90)
    )
    app = edit(open_page("model", typed(first)), second)
    assert app.text_area[0].value == second and len(own_models(app)) == 2


def test_a_fitted_model_brings_its_unit_of_time():
    account = "# Fitted to 9 rows. Time is in weeks from 2020-01-01, and rates are per week."
    app = click(paste(WEATHER, f"# Mine, fit 1\n{account}\n{MODEL}"), "Day, month, year")
    assert box(app, "Unit of time").value == "week"


def test_a_click_on_fit_does_not_outlive_the_column_that_it_was_for():
    app = chosen_weather()
    next(each for each in app.button if each.label == "Fit").click()
    edit(app, WEATHER.replace("Temperature", "Temperature (C)").replace("01/02", "13/02"))
    assert COLUMN_LOST in alert_codes(app) and "fits" not in app.session_state


def test_the_table_of_fits_says_how_they_differ():
    app = click(paste(draw().rename_axis("t").to_csv(), MODEL), "Fit")
    assert "Formula" not in table(app, "AIC")
    click(checked(entry(app, "Or a formula").set_value("x = 2 x").run()), "Fit")
    assert set(table(app, "AIC")["Formula"]) == {"none", "x = 2 x"}


def test_only_a_link_to_an_example_fits_it_unasked():
    assert own_models(open_page("data", model="ornstein-uhlenbeck"))
    assert not own_models(visit(open_page("lessons", model="ornstein-uhlenbeck"), "data"))
    app = open_page("data", model="ornstein-uhlenbeck", data="paste")
    assert not own_models(checked(app.get("button_group")[0].set_value("").run()))


def test_an_edit_keeps_the_parameters_that_were_fixed():
    app = visit(paste("t,x\n0,1\n1,2", fixed=("kappa", "theta")), "model")
    edit(app, MODEL.replace("theta", "mu"))
    assert app.session_state["settings"].fitting.fixed == ("kappa",)
