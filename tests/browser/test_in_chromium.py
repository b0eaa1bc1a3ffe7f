import itertools
import re
import shutil
import subprocess
import sys
import zipfile
from urllib.parse import urlencode
from xml.etree import ElementTree

import pandas as pd
import pytest
from playwright.sync_api import expect

import pnsde_core as pn
from pages.state.catalogue import PAGES
from pages.state.links import to_query
from pages.state.settings import Settings
from tests.fitting.series import draw
from tests.server import ROOT, dashboard

pytestmark = pytest.mark.xdist_group("browser")

TYPED = "# Mine\ndx = -k x^3 dt + 0.5 dW\nx(0) = 1\nk = 2\n"


def chart(page):
    return page.locator(".js-plotly-plot").first


def button(page, name):
    return page.get_by_role("button", name=name).first


def settle(page):
    expect(page.locator('[data-test-script-state="notRunning"]')).to_be_visible()
    expect(page.locator('[data-stale="true"]')).to_have_count(0)


def choose(page, option):
    settle(page)
    page.get_by_test_id("stSidebar").get_by_text(option, exact=True).click()


def link_to(page, title, held=40):
    """With its group's menu opened."""
    header = page.get_by_test_id("stHeader")
    if group := next(each.group for each in PAGES.values() if each.title == title):
        header.get_by_role("button", name=group).click(delay=held)
        return page.get_by_role("menuitem", name=title, exact=True)
    return header.get_by_role("link", name=title, exact=True)


def visit(page, title):
    settle(page)
    link_to(page, title).click()


def plotted(page):
    expect(chart(page).locator(".legend")).to_be_visible()
    return chart(page).evaluate("c => c._fullData.map(trace => Array.from(trace.y, String))")


def type_model(page, text):
    editor = page.get_by_role("textbox", name="The model")
    expect(editor).to_be_visible()
    settle(page)
    editor.fill(text)
    button(page, "Apply").click(delay=100)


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


@pytest.mark.parametrize("held", [40, 100])
def test_typing_and_leaving_without_apply(page, url, held):
    page.goto(f"{url}/model")
    editor = page.get_by_role("textbox", name="The model")
    expect(editor).to_be_visible()
    settle(page)
    editor.fill(TYPED)
    link_to(page, "Trajectories", held).click(delay=held)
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


def test_a_copied_link_opens_on_a_cold_server_from_the_wheel(page, url, tmp_path):
    page.goto(f"{url}/model")
    upload = {"name": "mine.sde", "mimeType": "text/plain", "buffer": TYPED.encode("utf-16")}
    page.locator("input[type=file]").set_input_files(upload)
    expect(page.get_by_role("textbox", name="The model")).to_have_value(TYPED)
    rate = page.get_by_role("spinbutton").first
    expect(rate).to_have_value("2")  # Until then it is the last model's control.
    settle(page)
    rate.fill("3.5")
    rate.press("Enter")
    expect(page.get_by_role("textbox", name="The model")).to_have_value(re.compile("k = 3.5"))
    visit(page, "Trajectories")
    expect(chart(page)).to_contain_text("Mixture EKF0")
    choose(page, "Drift-only (ours)")
    expect(chart(page)).to_contain_text("drift-only")
    settle(page)
    before = plotted(page)
    button(page, "Copy link").click()
    expect(button(page, "Copied")).to_be_visible()
    link = page.evaluate("navigator.clipboard.readText()")

    command, environment = install_wheel(tmp_path)
    with dashboard(tmp_path, command, environment) as (cold, _):
        page.goto(link.replace(url, cold))
        expect(page.get_by_role("heading", name="Trajectories and their bands")).to_be_visible()
        assert plotted(page) == before
        expect(page.get_by_role("radio", name="Drift-only")).to_be_checked()
        visit(page, "Lessons")
        expect(page.get_by_role("heading", name="What is an SDE?")).to_be_visible()
    export = [*command, "export", "course", "--lesson", "3"]
    subprocess.run(export, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "course" / "3-theta-and-eta.html").exists()
    assert f"URL: {cold}" in (tmp_path / "server.log").read_text()  # Loopback, and nothing else.


def install_wheel(folder):
    """Build the wheel, and install it apart from the checkout, ahead of it on Python's path."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"pnsde_core"}
    sources = [path for path in (ROOT / "pnsde_core").rglob("*.*") if path.suffix != ".pyc"]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= set(names)
    site = folder / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index"]
    subprocess.run([*pip, "--target", site, wheel], check=True)
    command = shutil.which("pnsde", path=site / "bin")
    # Without site.py, the link to the editable checkout is never read.
    path = [str(site), *(entry for entry in sys.path if entry.endswith("site-packages"))]
    return [sys.executable, "-S", command], {"PYTHONPATH": ":".join(path)}


def test_a_lessons_figure_follows_the_hand_with_no_word_to_the_server(page, url):
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    page.goto(f"{url}/lessons?v=1&lesson=4-stiffness")
    page.get_by_text("Neither").click()
    expect(page.locator(".caution .shown")).to_contain_text("blew up")
    settle(page)
    grids = [each.bounding_box() for each in page.locator(".reel .grid").all()]
    assert [(box["width"] >= 400, box["height"] >= 250) for box in grids] == [(True, True)] * 2
    box, before, seen = page.get_by_role("slider").bounding_box(), len(sent), set()
    assert box["y"] + box["height"] <= 768
    page.mouse.move(box["x"] + 8, box["y"] + 14)
    page.mouse.down()
    for share in (0, 0.25, 0.5, 1, 0.75):
        page.mouse.move(box["x"] + 8 + share * (box["width"] - 16), box["y"] + 14)
        seen.add(page.locator(".reel .plot").first.inner_html())
        assert [each.bounding_box() for each in page.locator(".reel .grid").all()] == grids
    assert len(seen) == 5 and len(sent) == before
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


def test_start_plays_keeps_its_steps_and_saves_its_picture(page, url):
    page.goto(url)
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
    drawn = [float(value) for value in plotted(page)[3]]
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
    held = []
    page.route(re.compile("PlotlyChart"), lambda route: held.append(route))
    page.goto(f"{url}/trajectories")
    button(page, "PNG").click()
    assert held and not chart(page).count()
    with page.expect_download() as saved:
        for route in held:
            route.continue_()
    assert saved.value.path().stat().st_size > 50_000


def test_a_click_on_the_map_sets_the_prior(page, url):
    page.goto(f"{url}/calibration?v=1&view=sweep")
    corner = chart(page).locator(".points .point").last
    expect(corner).to_be_attached()
    settle(page)
    (theta,), (eta,) = (
        chart(page).evaluate(f"c => c.layout.{a}axis.ticktext.slice(-1)") for a in "xy"
    )
    corner.click(force=True, delay=100)
    expect(page).to_have_url(re.compile(f"theta={theta}&eta={eta}[.&]"))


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
        box = page.locator(".js-plotly-plot, .reel .controls").first.bounding_box()
        assert box["y"] + box["height"] <= 768, address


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
