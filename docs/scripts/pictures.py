"""This script retakes the README's picture of Start, and the tutorial's, in Chromium.

Run `python -m docs.scripts.pictures` in a clone. Then look at each picture in docs/images/, and
compare its numbers with those that docs/tutorial.md quotes.
"""

import io
import re
import tempfile

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

from tests.server import ROOT, dashboard, launch_chromium

DOCS = ROOT / "docs"
VALUES = {"r": "1.5", "K": "100", "σ": "0.4", "X(0)": "5"}

_PATIENCE = 300_000  # In milliseconds. A new model has to compile.
_DRAWING = 1500  # In milliseconds. Plotly and KaTeX draw after the page's script has ended.
_COLOURS = 128  # Empirical: fewer make a smaller file, but shift the colours of thin lines.


def follow_the_tutorial(page: Page, url: str) -> None:
    """Take each step of the tutorial, and save a picture after it."""
    tutorial = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    (equation,) = re.findall(r"(?ms)^```latex\n(.*?)^```", tutorial)

    page.goto(f"{url}/model")
    wait_for(page, "How to write a model")
    page.get_by_role("textbox", name="The model").fill(equation)
    press(page, "Apply")
    wait_for(page, "This model still needs these")
    for name, value in VALUES.items():
        page.get_by_label(f"`{name}` =").fill(value)
    save(page, "tutorial-paste")

    press(page, "Write them into the model")
    wait_for(page, "One path by Conditional")
    save(page, "tutorial-model")

    press(page, "Check it")
    wait_for(page, "Steps whose error lies under the dotted line")
    save(page, "tutorial-check")

    press(page, "Open it on Trajectories")
    wait_for(page, "The band is what the parabolas leave unknown")
    save(page, "tutorial-equal-steps")

    page.get_by_test_id("stSidebar").get_by_text("A tolerance", exact=True).click()
    wait_for(page, "The band chose the steps")
    save(page, "tutorial-tolerance")


def press(page: Page, name: str) -> None:
    page.get_by_role("button", name=name).first.click(delay=100)


def wait_for(page: Page, text: str) -> None:
    """Wait until the page shows this text, and has finished drawing."""
    expect(page.get_by_text(text).first).to_be_visible()
    expect(page.locator('[data-test-script-state="notRunning"]')).to_be_visible()
    expect(page.locator('[data-stale="true"]')).to_have_count(0)
    page.wait_for_timeout(_DRAWING)


def save(page: Page, name: str) -> None:
    """Save what the window shows, with a palette to keep the file small."""
    page.mouse.move(0, 0)  # This closes any tooltip.
    page.wait_for_timeout(_DRAWING)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    small = picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(DOCS / "images" / f"{name}.png", optimize=True)


def main() -> None:
    expect.set_options(timeout=_PATIENCE)
    with (
        tempfile.TemporaryDirectory() as folder,
        dashboard(folder) as (url, _),
        sync_playwright() as playwright,
    ):
        page = launch_chromium(playwright).new_page(viewport={"width": 1366, "height": 768})
        page.goto(url)
        wait_for(page, "Between the steps it holds the truth")
        save(page, "start")
        page.goto(f"{url}/ask?model=decision")
        wait_for(page, "Each path gives one value")
        save(page, "ask")
        follow_the_tutorial(page, url)


if __name__ == "__main__":
    main()
