"""The page Your model reads what is typed or pasted, and loses none of it."""

import pytest
from numpy.testing import assert_allclose

from pages.widgets.frame.layout import EDIT_NOT_IN_USE
from pnsde_core.language.parse.word_roles import READ_AS_PRODUCT
from tests.pages.driver import (
    alert_codes,
    alerts,
    checked,
    click,
    figures,
    open_page,
    text_of,
    typed,
    words,
)

pytestmark = pytest.mark.xdist_group("fitzhugh-nagumo")


def test_the_editor_keeps_a_faulty_text_and_the_last_good_model():
    app = click(open_page("trajectories", model="double-well"), "Edit this model")
    app.switch_page("../model.py").run()
    good = app.text_area[0].value.replace("x^3", "x^5")
    checked(app.text_area[0].set_value(good).run())
    checked(app.text_area[0].set_value(good + "oops").run())
    assert "Line 8, column 1" in alerts(app)
    assert app.text_area[0].value == good + "oops"
    assert app.session_state["settings"].modelling.text == good
    assert click(app, "Discard this edit").text_area[0].value == good


def test_a_stale_address_does_not_undo_an_edit():
    """Clicking Apply sends the edit and then the click, both with the address from before."""
    app, text = open_page("model"), "dx = -x dt\nx(0) = 1"
    checked(app.text_area[0].set_value(text).run())
    app.query_params = {"v": "1"}
    assert click(app, "Apply").text_area[0].value == text


def test_a_typed_model_survives_a_look_at_another():
    app = open_page("model", typed("dx = -k x dt\nx(0) = 1\nk = 2"))
    checked(app.number_input("model.p.k").set_value(5.0).run())
    for name in ("stiff", "logistic", "typed"):
        checked(app.selectbox("model.model").set_value(name).run())
        assert app.latex and figures(app) and not app.error
    assert app.text_area[0].value.endswith("k = 5")


def own_models(app):
    return [option for option in app.selectbox[0].options if option.startswith("Yours")]


def edit(app, text):
    return checked(app.text_area[0].set_value(text).run())


def test_every_typed_model_can_be_returned_to():
    first, unfinished = "dx = -k x dt\nx(0) = 1\nk = 2", "dz = oops"
    app = open_page("model", typed(first))
    edit(app, first.replace("2", "3"))  # New numbers make no new entry.
    checked(app.number_input[0].set_value(4.0).run())
    checked(app.selectbox[0].set_value("double-well").run())
    well = app.text_area[0].value.replace("x^3", "x^5")
    edit(edit(app, well), unfinished)
    checked(app.selectbox[0].set_value("typed").run())
    assert app.text_area[0].value == first.replace("2", "4")
    assert own_models(app) == [
        "Yours 3: dz = oops",
        "Yours 2: Double well",
        "Yours 1: dx = -k x dt",
    ]
    for option, text in (("typed.3", unfinished), ("typed.2", well)):
        assert checked(app.selectbox[0].set_value(option).run()).text_area[0].value == text


def test_the_typeset_model_names_its_calculus():
    app = open_page("model", model="geometric-brownian-motion")
    assert "In **Itô**'s calculus" in words(app) and r"\sigma^{2}" in app.latex[1].value


def test_a_pasted_equation_gets_a_field_for_all_that_it_lacks():
    pasted = r"$m \ddot x = -V'(x) - cx + \sigma \xi(t)$"
    app = edit(open_page("model"), pasted)
    answers = {"m": "2", "V(x)": "x^4", "c": "3", "σ": "0.5", "x(0)": "1", "x′(0)": "0"}
    assert [field.label for field in app.text_input] == [f"`{left}` =" for left in answers]
    app.text_input[0].set_value("2")
    click(app, "Write them into the model")
    for field, answer in zip(app.text_input, list(answers.values())[1:], strict=True):
        field.set_value(answer)
    model = click(app, "Write them into the model").session_state["settings"].choice.build()
    assert app.text_area[0].value.startswith(pasted + "\nm = 2\nV(x) = x^4\n")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [0, -3.5])
    assert "c x" in text_of(app, READ_AS_PRODUCT)


def test_a_faulty_edit_is_named_where_the_model_before_it_is_shown():
    app = open_page("check", model="ornstein-uhlenbeck", draft="dx = oops")
    assert EDIT_NOT_IN_USE in alert_codes(app) and "The model behaves" not in words(app)
    click(app, "Mend the edit")
    assert app.text_area[0].value == "dx = oops" and EDIT_NOT_IN_USE not in alert_codes(app)
