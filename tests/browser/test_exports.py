"""Exported lessons work in Chromium and in Firefox, opened from disk with the network off."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from pages.export import fonts
from pages.state import lesson_files
from pnsde_core.cli import main
from tests.browser.firefox import find_firefox, firefox
from tests.browser.tabs import ChromiumTab, Reader
from tests.pages.state.test_lesson_files import lesson as lesson_text
from tests.server import ROOT, dashboard

# With the lessons' other tests, whose figures it shares.
pytestmark = pytest.mark.xdist_group("lessons")

HOSTILE = r"</script><script>document.title='run'</script><img src=x onerror=document.title='run'>"
FORMULAS = Path(__file__).with_name("formulas.md")
SCREEN = {"width": 1366, "height": 768}
# A formula's source, whether it is displayed, and what it shows.
FORMULA = """[
  (e.querySelector("annotation") ?? e).textContent.trim(),
  e.parentElement.matches(".katex-display"),
  (e.querySelector(".katex-html") ?? e).textContent.trim(),
]"""


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def tab(request, tmp_path_factory):
    if request.param == "chromium":
        with request.getfixturevalue("browser").new_context(
            viewport=SCREEN, offline=True
        ) as window:
            yield ChromiumTab(window.new_page())
        return
    if find_firefox() is None:
        stop = pytest.fail if os.environ.get("PNSDE_REQUIRE_BROWSER") else pytest.skip
        stop("These tests need Firefox. Install it, or set PNSDE_FIREFOX to its path.")
    with firefox(tmp_path_factory.mktemp("firefox"), **SCREEN) as tab:
        yield tab


@pytest.fixture
def reader(tab):
    """Read pages in a tab. The test fails if one throws, logs an error or calls any host."""
    tab.problems.clear()
    yield Reader(tab)
    tab.goto("about:blank")
    assert not tab.problems


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert main(["export", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """Return a folder with a lecturer's own lessons. Their pages are in its folder "site"."""
    folder = tmp_path_factory.mktemp("own")
    formulas = (
        r"$\text{</math><img src=x>}$ $\href{javascript:alert(1)}{x}$ $\htmlId{forged}{y}$ "
        r"$\includegraphics{x.png}$ $\frac{<img src=x>}$ $\def\a{\a\a}\a$ $a<b$"
    )
    links = "[run](javascript:alert(1)) ![seen](http://127.0.0.1:9/x.png)"
    (folder / "a.md").write_text(
        f"# {HOSTILE}\n## Question\n{HOSTILE}\n\n{formulas} {links}\n## Predict\n- {HOSTILE}\n"
        f"## Experiment\n- [{HOSTILE}](trajectories?v=1&model=oscillator)\nSlider: eta = 1, 2\n"
        f"## Answer\n{HOSTILE}"
    )
    shutil.copy(ROOT / "tests" / "stored" / "lesson-format-1.md", folder / "b.md")
    link = '- [Go](trajectories?v=1&model=oscillator&p.sigma=1e-4&p.k=0&p.c=0 "error")'
    (folder / "c.md").write_text(lesson_text(experiment=f"{link}\nSlider: eta = 1e-5, 2e-5"))
    shutil.copy(FORMULAS, folder)
    assert main(["export", str(folder / "site"), "--lessons", str(folder)]) == 0
    return folder


def test_every_lesson_moves_and_fits_the_screen(reader, course):
    reader.goto((course / "index.html").as_uri())
    for name, lesson in lesson_files.shelf().lessons.items():
        if name == "0-what-is-an-sde":
            reader.follow("#lessons a")
            assert reader.visible(".katex-display")[0]["height"] > 10
        else:
            reader.follow("nav a", 1)
        assert reader.evaluate("document.title") == lesson.title
        assert (course / f"{name}.html").stat().st_size < 1e6
        assert not reader.visible(".player")
        reader.click("[type=radio]", lesson.predictions.index(lesson.right[0]))
        reader.wait_for(lambda: reader.visible(".grid"))
        for box in reader.visible(".grid"):
            assert box["width"] >= 400 and box["height"] >= 250, name
        assert reader.visible("[type=range]")[0]["y"] < 700
        before = reader.visible(".plot", "e.innerHTML")
        at_start = reader.each("[type=range]", "e.value") == ["0"]
        reader.press("[type=range]", "End" if at_start else "Home")
        reader.wait_for(lambda before=before: reader.visible(".plot", "e.innerHTML") != before)
        assert "&" not in reader.each(".equations")[0]
        reader.click("#answer summary")
        assert reader.visible("#mark", "e.textContent")[0].startswith("Right.")
        reader.click("[type=radio]", int(lesson.predictions[0] in lesson.right))
        (mark,) = reader.visible("#mark", "e.textContent")
        assert mark.startswith("Right.") and "After seeing the experiment" in mark
        assert "$" not in reader.each("main")[0] and not reader.each("code, .katex-error")


def test_a_lecturers_text_stays_text_and_a_stored_lesson_has_its_charts(reader, own):
    reader.goto((own / "site" / "a.html").as_uri())
    reader.click("[type=radio]")
    for place in ("title:not(svg *)", "h1", "#question label", ".title .shown"):
        assert reader.each(place) == [HOSTILE]
    assert not reader.each("img, .katex [href], #forged, [href^=javascript]")
    assert reader.each("#question .katex-html")[-1] == "a<b"
    reader.follow("nav a", 1)
    reader.click("#waiting button")
    reader.wait_for(lambda: len(reader.visible(".js-plotly-plot .legend")) == 3)
    assert "blew up" in reader.each(".warning")[0]


def test_no_minus_sign_is_cut_off_an_axis(reader, own):
    reader.goto((own / "site" / "c.html").as_uri())
    reader.click("#waiting button")
    reader.wait_for(lambda: reader.visible(".grid"))
    ticks = dict(reader.visible("text[text-anchor=end]", "[e.textContent, e.getBBox().x]"))
    assert any(tick.startswith("−") and "e−" in tick for tick in ticks) and min(ticks.values()) >= 0


def test_a_page_carries_each_font_that_its_formulas_ask_for(reader, own, tmp_path, monkeypatch):
    def loaded(site):
        reader.goto((site / "formulas.html").as_uri())
        reader.click("[type=radio]")
        reader.click("#answer summary")
        faces = "Array.from(all, f => [f.family, f.weight, f.style, f.status].join())"
        found = reader.evaluate(f"document.fonts.ready.then(all => {faces})")
        return {face for face in found if face.endswith(",loaded")}

    monkeypatch.setattr(fonts, "_fonts_of", lambda classes: fonts.all_fonts())
    main(["export", str(tmp_path), "--lessons", str(own), "--lesson", "formulas"])
    needed = loaded(tmp_path)
    assert loaded(own / "site") == needed and len(needed) >= 15


def test_aligned_rows_are_aligned(reader, own):
    reader.goto((own / "site" / "formulas.html").as_uri())
    reader.evaluate("document.fonts.ready.then(() => 0)")
    upper, lower = reader.visible("#question .col-align-l .mrel")[:2]
    assert upper["x"] == pytest.approx(lower["x"], abs=0.5) and lower["y"] > upper["bottom"]


def test_the_dashboard_and_the_export_set_the_same_formulas(page, own, tmp_path, pytestconfig):
    reader, formulas = Reader(ChromiumTab(page)), ".katex, .katex-error"
    reader.goto((own / "site" / "formulas.html").as_uri())
    parts = "#question, #answer"
    exported = reader.each(f":is({parts}) :is({formulas})", FORMULA)
    cache = str(pytestconfig.cache.mkdir("server"))
    environment = {"PNSDE_LESSONS": str(own), "XDG_CACHE_HOME": cache}
    with dashboard(tmp_path, environment=environment) as (url, _):
        page.goto(f"{url}/lessons?v=1&lesson=formulas")
        page.get_by_role("button", name="Show it now").click()
        page.get_by_text("What it shows").click()
        expect(page.get_by_text("$$ is never closed.")).to_be_visible()
        expect(page.get_by_text("It costs $5 and $10.")).to_be_visible()
        parts = "[data-testid=stColumn]:first-child"
        shown = reader.each(f".st-key-lesson {parts} :is({formulas})", FORMULA)
    assert exported == shown and len(shown) > 35
