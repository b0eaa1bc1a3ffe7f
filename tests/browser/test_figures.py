"""Figures follow their sliders, answer clicks and can be saved."""

import re
from urllib.parse import parse_qs, urlsplit
from xml.etree import ElementTree

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.actions import button, chart, plotted_mean, settle

pytestmark = pytest.mark.xdist_group("browser")


def test_a_lessons_figure_follows_the_hand_with_no_word_to_the_server(page, url):
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    page.goto(f"{url}/lessons?v=1&lesson=4-stiffness")
    page.get_by_text("Neither").click()
    expect(page.locator(".caution .shown")).to_contain_text("blew up")
    settle(page)
    grids = [each.bounding_box() for each in page.locator(".player .grid").all()]
    assert [(box["width"] >= 400, box["height"] >= 250) for box in grids] == [(True, True)] * 2
    box, before, pictures = page.get_by_role("slider").bounding_box(), len(sent), set()
    assert box["y"] + box["height"] <= 768
    page.mouse.move(box["x"] + 8, box["y"] + 14)
    page.mouse.down()
    for share in (0, 0.25, 0.5, 1, 0.75):
        page.mouse.move(box["x"] + 8 + share * (box["width"] - 16), box["y"] + 14)
        pictures.add(page.locator(".player .plot").first.inner_html())
        assert [each.bounding_box() for each in page.locator(".player .grid").all()] == grids
    assert len(pictures) == 5 and len(sent) == before
    page.mouse.up()
    page.wait_for_timeout(300)
    settle(page)
    page.get_by_role("button", name="EKF1").click(delay=100)
    expect(page).to_have_url(re.compile("trajectories.*linearisation=ekf1.*steps=128"))
    settle(page)
    button(page, "Back to the lesson").click()
    expect(page.locator(".value .shown")).to_have_text("Steps: 128")
    page.get_by_text("What it shows").click()
    expect(page.get_by_text("Not this time You predicted: Neither")).to_be_visible()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download", exact=True).click()
    assert saved.value.suggested_filename == "4-stiffness.html"
    assert "as an implicit method does" in saved.value.path().read_text("utf-8")


def test_start_plays_keeps_its_steps_and_saves_its_picture(page, url):
    page.goto(f"{url}/?v=1")
    button(page, "Play").click()
    expect(page.locator(".value .shown")).to_have_text("Steps: 16")
    expect(page).to_have_url(re.compile("steps=512"))
    expect(page.get_by_text("with 512 steps")).to_be_visible()
    with page.expect_download() as saved:
        button(page, "SVG").click()
    words = " ".join(ElementTree.parse(saved.value.path()).getroot().itertext())
    assert all(part in words for part in ("True error", "Steps: 512", "FitzHugh–Nagumo", "seed 0"))
    with page.expect_download() as saved:
        button(page, "PNG").click()
    assert saved.value.path().stat().st_size > 50_000
    page.go_back()
    expect(page.locator(".value .shown")).to_have_text("Steps: 32")


def test_downloads(page, url):
    page.goto(f"{url}/trajectories")
    drawn = plotted_mean(page)
    settle(page)

    def download(label):
        with page.expect_download() as saved:
            button(page, label).click()
        assert saved.value.suggested_filename == f"pnsde-trajectories.{label.lower()}"
        return saved.value.path()

    table = pd.read_csv(download("CSV")).query("series == 'Mixture EKF0: mean' and y_label == 'v'")
    assert table["y"].tolist() == pytest.approx(drawn, rel=1e-6)
    assert download("PNG").read_bytes().startswith(b"\x89PNG")
    svg = download("SVG").read_text()
    assert svg.startswith("<svg") and "Error in v" in svg
    assert all(part in svg for part in ("FitzHugh–Nagumo", "eps = 0.1", "32 steps", "seed 0"))


def test_a_png_can_be_asked_for_before_the_chart_is_drawn(page, url):
    delayed_requests = []
    page.route(re.compile("PlotlyChart"), lambda route: delayed_requests.append(route))
    page.goto(f"{url}/trajectories")
    button(page, "PNG").click()
    assert delayed_requests and not chart(page).count()
    with page.expect_download() as saved:
        for route in delayed_requests:
            route.continue_()
    assert saved.value.path().stat().st_size > 50_000


@pytest.mark.parametrize("device", ["page", "phone"])
def test_each_click_or_tap_on_the_map_sets_its_own_prior(device, url, request):
    page = request.getfixturevalue(device)
    page.goto(f"{url}/calibration?v=1&view=sweep")
    cells = chart(page).locator(".heatmaplayer image")
    expect(chart(page).locator(".heatmap-label text").first).to_have_css(
        "font-size", "11px" if device == "phone" else "14px"
    )
    for column, row in ((7, 8), (2, 1), (5, 4)):
        expect(cells).to_be_visible()
        settle(page)
        cells.scroll_into_view_if_needed()
        thetas, etas = (chart(page).evaluate(f"c => c.layout.{a}axis.ticktext") for a in "xy")
        box = cells.bounding_box()
        x = box["x"] + box["width"] * (column + 0.5) / len(thetas)
        y = box["y"] + box["height"] * (1 - (row + 0.5) / len(etas))
        page.touchscreen.tap(x, y) if device == "phone" else page.mouse.click(x, y, delay=100)
        expect(page).to_have_url(re.compile(f"theta={thetas[column]}&"))
        eta = parse_qs(urlsplit(page.url).query).get("eta", [1])[0]
        assert float(eta) == pytest.approx(float(etas[row]), rel=0.005)
