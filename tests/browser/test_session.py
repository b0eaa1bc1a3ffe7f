"""What a user has set, typed or uploaded outlives other pages, Back and a reload."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

import pnsde_core as pn
from pages.state.links import to_query
from pages.state.settings import Settings
from tests.browser.actions import (
    TYPED,
    button,
    chart,
    choose,
    link_to,
    settle,
    type_model,
    visit,
)
from tests.fitting.series import draw

pytestmark = pytest.mark.xdist_group("browser")


def test_settings_are_kept_across_pages_and_the_back_button(page, url):
    page.goto(f"{url}/trajectories")
    expect(chart(page)).to_contain_text("Mixture EKF0")
    choose(page, "Gaussian")
    expect(chart(page)).to_contain_text("Gaussian EKF0")
    choose(page, "EKF1")
    expect(chart(page)).to_contain_text("Gaussian EKF1")
    page.go_back()
    expect(chart(page)).to_contain_text("Gaussian EKF0")
    visit(page, "Lessons")  # It shows no controls at all.
    expect(page.get_by_role("heading", name="What is an SDE?")).to_be_visible()
    visit(page, "Trajectories")
    expect(chart(page)).to_contain_text("Gaussian EKF0")
    expect(page.get_by_role("radio", name="Gaussian")).to_be_checked()


def test_a_typed_model_with_an_error_and_then_its_fix(page, url):
    page.goto(f"{url}/model")
    broken = TYPED.replace("-k x", "-kk x")
    type_model(page, broken)
    expect(page.get_by_role("alert")).to_contain_text("Line 2, column 7: Unknown name kk")
    page.reload()
    expect(page.get_by_role("textbox", name="The model")).to_have_value(broken)
    type_model(page, TYPED)
    expect(page.get_by_role("alert")).to_have_count(0)
    settle(page)
    expect(page.locator(".katex-display annotation")).to_contain_text("- k x^{3}")
    visit(page, "Trajectories")
    expect(chart(page)).to_contain_text("Error in x")


@pytest.mark.parametrize("delay", [40, 100])
def test_typing_and_leaving_without_apply(page, url, delay):
    page.goto(f"{url}/model")
    editor = page.get_by_role("textbox", name="The model")
    expect(editor).to_be_visible()
    settle(page)
    editor.fill(TYPED)
    link_to(page, "Trajectories", delay).click(delay=delay)
    expect(chart(page)).to_contain_text("Error in x")
    visit(page, "Your model")
    expect(editor).to_have_value(TYPED)


def test_typed_models_outlive_a_reload(page, url):
    page.goto(f"{url}/model")
    for text in (TYPED, TYPED.replace("Mine", "Other")):
        type_model(page, text)
        expect(page.get_by_test_id("stSidebar")).to_contain_text(text[2:6])
    settle(page)
    page.reload()
    expect(page.get_by_role("combobox")).to_have_value("Yours 2: Other")
    settle(page)
    page.get_by_role("combobox").click()
    page.get_by_role("option", name="Yours 1: Mine").click()
    expect(page.get_by_role("textbox", name="The model")).to_have_value(TYPED)


def test_own_settings_come_back_from_an_experiment_that_was_reloaded(page, url):
    page.goto(f"{url}/lessons?v=1&lesson=3-theta-and-eta&seed=7&eta=5")
    button(page, "Show it now").click()
    expect(page.get_by_role("slider")).to_be_visible()
    settle(page)
    button(page, "With θ = 10").click()
    expect(chart(page)).to_contain_text("Error in x")
    settle(page)
    page.reload()
    expect(button(page, "bring back my settings")).to_be_visible()
    settle(page)
    button(page, "bring back my settings").click()
    expect(page).to_have_url(re.compile(r"trajectories\?v=1&eta=5&seed=7$"))


def test_an_upload_is_fitted_and_outlives_a_look_at_another_page(page, url):
    text = "dx = k (1 - x) dt + s dW\nx(0) = 1\nk = 1\ns = 1"
    page.goto(f"{url}/data?{urlencode(to_query(Settings(data='upload').on_model('typed', text)))}")
    table = (
        draw().rename(columns={"x": "<b>größe</b>"}).to_csv(sep=";", decimal=",", index_label="t")
    )
    upload = {"name": "mine.csv", "mimeType": "text/csv", "buffer": table.encode("utf-16")}
    page.locator("input[type=file]").set_input_files(upload)
    expect(chart(page)).to_contain_text("x (<b>größe</b>)")
    settle(page)
    page.get_by_role("button", name="Fit", exact=True).click(delay=100)
    expect(page.get_by_text("The data do not contradict this model")).to_be_visible()
    visit(page, "Your model")
    expect(page.get_by_role("textbox", name="The model")).to_be_visible()
    visit(page, "Your data")
    expect(page.get_by_text("Using mine.csv")).to_be_visible()
    settle(page)
    with page.expect_download() as saved:
        button(page, "Fitted model").click()
    assert pn.read_model(saved.value.path()).params["s"] == pytest.approx(0.5, abs=0.03)


def test_a_prediction_and_an_ended_lesson_outlive_a_reload(page, url):
    page.goto(f"{url}/lessons?v=1&lesson=4-stiffness")
    page.get_by_text("Neither").click(delay=100)
    expect(page.get_by_role("slider")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="EKF1").click(delay=100)
    button(page, "End it").click(delay=100)
    expect(page).to_have_url(re.compile(r"trajectories\?v=1$"))
    settle(page)
    page.reload()
    expect(chart(page)).to_be_visible()
    visit(page, "Lessons")
    expect(page.get_by_role("radio", name="Neither")).to_be_checked()
    expect(page.get_by_role("slider")).to_be_visible()
    expect(page.get_by_test_id("stSidebar")).to_be_hidden()


def test_steps_chosen_for_one_model_leave_with_it_after_a_reload(page, url):
    def pick(title):
        expect(chart(page)).to_be_visible()
        settle(page)
        page.get_by_role("combobox", name="Model").click(delay=100)
        page.get_by_role("option", name=title).click(delay=100)

    page.goto(f"{url}/model")
    type_model(page, TYPED.replace("k = 2", "k = 200"))
    expect(page).to_have_url(re.compile("steps="))
    settle(page)
    page.reload()
    pick("FitzHugh–Nagumo")
    expect(page).to_have_url(re.compile(r"model\?v=1&text="))
