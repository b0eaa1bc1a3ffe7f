"""A button acts on what was typed just before it was clicked, with no Enter in between."""

import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.actions import TYPED, button, chart, plotted_mean, settle
from tests.server import CLASSROOM

pytestmark = pytest.mark.xdist_group("browser")


def type_into(page, role, name, text):
    field = page.get_by_role(role, name=name)
    expect(field).to_be_visible()
    settle(page)
    field.fill(text)


def download(page, label):
    with page.expect_download() as saved:
        button(page, label).click(delay=100)
    return saved.value.path()


@pytest.mark.parametrize("host", ["127.0.0.1", CLASSROOM])
def test_a_copied_link_has_the_seed_just_typed(page, url, host):
    url = url.replace("127.0.0.1", host)
    page.goto(f"{url}/model")
    assert page.evaluate("!!navigator.clipboard") == (host != CLASSROOM)
    page.goto(f"{url}/trajectories")
    # The last changes nothing, so that the field itself starts no run.
    for seed, delay in (("7", 0), ("8", 150), ("08", 100)):
        type_into(page, "spinbutton", "Seed", seed)
        page.get_by_role("button", name="Copy link").click(delay=delay)
        expect(button(page, "Copied")).to_be_visible()
        page.evaluate("document.body.appendChild(document.createElement('textarea')).focus()")
        page.keyboard.press("ControlOrMeta+V")
        pasted = page.locator("body > textarea")
        expect(pasted).to_have_value(f"{url}/trajectories?v=1&seed={int(seed)}")
        pasted.evaluate("field => field.remove()")


def test_a_download_holds_the_model_just_typed(page, url):
    page.goto(f"{url}/model")
    for text in (TYPED, TYPED.replace("-k x", "-kk x")):
        type_into(page, "textbox", "The model", text)
        assert download(page, "Download").read_text() == text


def test_a_figure_is_saved_with_the_seed_just_typed(page, url):
    page.goto(f"{url}/trajectories")
    type_into(page, "spinbutton", "Seed", "5")
    table = pd.read_csv(download(page, "CSV"))
    expect(page).to_have_url(re.compile("seed=5"))
    settle(page)
    mean = table.query("series == 'Mixture EKF0: mean' and y_label == 'v'")["y"]
    assert mean.tolist() == pytest.approx(plotted_mean(page), rel=1e-6)
    type_into(page, "spinbutton", "Seed", "6")
    svg = "".join(ElementTree.parse(download(page, "SVG")).getroot().itertext())
    settle(page)
    assert "seed 6" in svg and chart(page).locator(".annotation-text").first.text_content() in svg


def test_check_it_takes_the_edit_that_comes_with_the_click(page, url):
    page.goto(f"{url}/model")
    type_into(page, "textbox", "The model", TYPED.replace("-k x", "-kk x"))
    button(page, "Check it").click(delay=100)
    expect(page.get_by_role("alert")).to_contain_text("Unknown name kk")
    type_into(page, "textbox", "The model", TYPED)
    button(page, "Check it").click(delay=100)
    expect(page).to_have_url(re.compile("/check.*model=typed"))
