"""Exported lessons work when they are opened from disk, with the network off."""

import shutil

import pytest
from playwright.sync_api import expect

from pages.state import lesson_files
from pnsde_core.cli import main
from tests.server import ROOT

# With the lessons' other tests, whose figures it shares.
pytestmark = pytest.mark.xdist_group("lessons")

HOSTILE = r"</script><script>document.title='run'</script><img src=x onerror=document.title='run'>"


@pytest.fixture
def offline(browser):
    context = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True)
    page, problems = context.new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda r: r.url.startswith("http") and problems.append(r.url))
    yield page
    context.close()
    assert not problems


def test_every_lesson_moves_and_fits_the_screen(offline, tmp_path):
    assert main(["export", str(tmp_path)]) == 0
    offline.goto((tmp_path / "index.html").as_uri())
    offline.get_by_role("link", name="What is an SDE?").click()
    assert offline.locator("math[display=block]").bounding_box()["height"] > 10
    for name, lesson in lesson_files.shelf().lessons.items():
        if name != "0-what-is-an-sde":
            offline.get_by_role("link", name="Next lesson").click()
        expect(offline).to_have_title(lesson.title)
        assert (tmp_path / f"{name}.html").stat().st_size < 1e6
        expect(offline.locator(".player")).to_be_hidden()
        offline.get_by_role("radio").nth(lesson.predictions.index(lesson.right[0])).check()
        for grid in offline.locator(".grid:visible").all():
            box = grid.bounding_box()
            assert box["width"] >= 400 and box["height"] >= 250, name
        slider, plot = offline.get_by_role("slider"), offline.locator(".plot:visible").first
        assert slider.bounding_box()["y"] < 700
        before = plot.inner_html()
        slider.press("End" if slider.input_value() == "0" else "Home")
        assert plot.inner_html() != before, name
        assert "&" not in offline.locator(".equations").first.inner_text()
        offline.get_by_text("What it shows").click()
        expect(offline.locator("#mark")).to_contain_text("Right.")
        assert (
            "$" not in offline.locator("main").inner_text() and not offline.locator("code").count()
        )


def test_a_lecturers_text_stays_text_and_a_stored_lesson_has_its_charts(offline, tmp_path):
    formulas = (
        r"$\text{</math><img src=x>}$ $\href{javascript:alert(1)}{x}$ $\style{color:red}{y}$ "
        r"$\frac{1}$ $\def\a{\a\a}\a$ $a<b$"
    )
    links = "[run](javascript:alert(1)) ![seen](http://127.0.0.1:9/x.png)"
    (tmp_path / "a.md").write_text(
        f"# {HOSTILE}\n## Question\n{HOSTILE}\n\n{formulas} {links}\n## Predict\n- {HOSTILE}\n"
        f"## Experiment\n- [{HOSTILE}](trajectories?v=1&model=oscillator)\nSlider: eta = 1, 2\n"
        f"## Answer\n{HOSTILE}"
    )
    shutil.copy(ROOT / "tests" / "stored" / "lesson-format-1.md", tmp_path / "b.md")
    assert main(["export", str(tmp_path / "site"), "--lessons", str(tmp_path)]) == 0
    offline.goto((tmp_path / "site" / "a.html").as_uri())
    offline.get_by_role("radio").check()
    for place in ("h1", "label", ".title .shown"):
        expect(offline.locator(place)).to_have_text(HOSTILE)
    expect(offline).to_have_title(HOSTILE)
    assert not offline.locator("img, math [href], math [style], [href^=javascript]").count()
    expect(offline.locator("#question math").last).to_have_text("a<b")
    offline.get_by_role("link", name="Next lesson").click()
    offline.get_by_role("button", name="Show it now").click()
    expect(offline.locator(".js-plotly-plot .legend")).to_have_count(3)
    expect(offline.locator(".warning")).to_contain_text("blew up")
