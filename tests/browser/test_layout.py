"""The pages fit a laptop and a phone, and show a stranger's words as plain text."""

import itertools
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from pages.state.catalogue import PAGES
from pages.state.links import to_query
from pages.state.settings import Settings
from tests.browser.actions import (
    TYPED,
    button,
    chart,
    settle,
    type_model,
    visit,
)

pytestmark = pytest.mark.xdist_group("browser")


def test_words_from_a_link_stay_words(page, url):
    words = "![x](http://127.0.0.1:9/x) <b>b</b> www.example.test me@example.test :smile: $x$ **b**"
    text = f"# {words}\ndx = -k x dt + dW\nx(0) = 1\nk = 1 # {words}"
    query = to_query(Settings().on_model("typed", text)) | {"[a](http://127.0.0.1:9)": "<i>"}
    page.goto(f"{url}/model?{urlencode(query)}")
    expect(page.get_by_role("alert")).to_contain_text("no such setting")
    caption = page.get_by_test_id("stSidebar").get_by_test_id("stCaptionContainer")
    assert caption.inner_text().replace("\u2060", "") == words
    for place in (caption, page.get_by_role("alert")):
        expect(place.locator("a, img, b, strong, i, .katex")).to_have_count(0)


def test_each_main_figure_shows_without_scrolling(page, url):
    page.goto(url)
    for address in [name for name in PAGES if name not in ("model", "lessons")]:
        visit(page, PAGES[address].title)
        expect(page.get_by_role("heading", name=PAGES[address].heading)).to_be_visible()
        settle(page)
        box = page.locator(".js-plotly-plot, .player .controls").first.bounding_box()
        assert box["y"] + box["height"] <= 768, address
        if "prior" in PAGES[address].controls:
            last_control = page.get_by_test_id("stSidebar").get_by_role("spinbutton", name="Seed")
            expect(last_control).to_be_in_viewport(ratio=1)


def test_a_phone_gets_one_column(page, url):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{url}/trajectories")
    page.wait_for_function("document.querySelector('.js-plotly-plot')?.layout?.height > 1000")
    assert chart(page).evaluate("c => c.layout.xaxis4.domain") == [0, 1]
    assert chart(page).bounding_box()["width"] <= 390
    expect(page.get_by_test_id("stSidebar")).to_have_attribute("data-collapsed", "true")
    expect(page.get_by_test_id("stMain").get_by_test_id("stSlider")).to_be_in_viewport()
    page.goto(f"{url}/trajectories?v=1&variant=drift_only&pins=mixture~ekf1~paper~0~1~32~fixed")
    page.wait_for_function("document.querySelector('.js-plotly-plot')?.layout?.height > 1000")
    titles = [each.bounding_box() for each in chart(page).locator(".annotation").all()]
    titles.sort(key=lambda box: box["y"])
    assert all(a["y"] + a["height"] <= b["y"] + 1 for a, b in itertools.pairwise(titles))
    assert len(titles) > 1 and all(0 <= box["x"] <= 390 - box["width"] for box in titles)
    # Reporting the width starts a second run on the heels of the first.
    page.goto(f"{url}/model?v=1&p.eps=0.25")
    expect(page.get_by_role("spinbutton").first).to_have_value("0.25")


def test_a_long_warning_takes_one_line_and_has_its_details_on_request(page, url):
    page.goto(f"{url}/trajectories?v=1&model=stiff")
    expect(chart(page)).to_be_in_viewport(ratio=1)
    assert page.get_by_role("alert").bounding_box()["height"] < 45
    settle(page)
    button(page, "Details").click(delay=100)
    expect(page.get_by_text("the model is not at fault")).to_be_visible()


def test_the_sidebar_shows_each_parameter_whole(page, url):
    text = "dx = -(q + r + s) x dt + dW; x(0) = 1; q = 8.375e-6; r = 0.0123456789; s = 1"
    query = urlencode(to_query(Settings(data="paste").on_model("typed", text)))
    page.goto(f"{url}/data?{query}")
    expect(page.get_by_text("Your data stay in the server's memory")).to_be_visible()
    settle(page)
    # A key cannot miss, as a click does if the sidebar shifts under it.
    page.locator("summary", has_text="Parameters and span").press("Enter")
    fields = page.get_by_test_id("stSidebar").get_by_role("spinbutton")
    expect(fields.first).to_have_value("8.375e-6")
    expect(fields.nth(1)).to_be_visible()
    assert fields.evaluate_all("all => all.every(each => each.scrollWidth <= each.clientWidth)")


def test_a_phone_shows_a_figure_with_its_slider_and_an_edit_with_its_result(phone, url):
    phone.goto(f"{url}/lessons?v=1&lesson=4-stiffness")
    phone.get_by_text("Neither").tap()
    expect(phone.get_by_role("slider")).to_be_in_viewport()
    settle(phone)
    top = phone.locator(".player .panels").bounding_box()["y"]
    phone.get_by_test_id("stMain").evaluate(f"main => main.scrollBy(0, {top - 60})")
    expect(phone.locator(".player .panels")).to_be_in_viewport(ratio=1)
    panels = phone.locator(".player .panels").bounding_box()
    assert panels["y"] + panels["height"] <= phone.locator(".controls").bounding_box()["y"] + 1
    phone.goto(f"{url}/model")
    type_model(phone, TYPED.replace("-k x", "-kk x"))
    expect(phone.get_by_role("alert")).to_be_in_viewport(ratio=1)
