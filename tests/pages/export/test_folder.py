"""`pnsde export` writes the right files, or none. tests/browser/ opens what it writes."""

import html
import re
from urllib.parse import unquote

import pytest

from pages.export import folder
from pnsde_core.cli import main
from tests.pages.state.test_lesson_files import lesson

pytestmark = pytest.mark.xdist_group("lessons")

MINE = lesson(experiment="- [Go](trajectories?v=1&model=oscillator)\nSlider: eta = 1, 2")


@pytest.fixture
def export(tmp_path, capsys):
    """Return a function that runs the command, and gives its status, its files and its errors."""

    def call(*flags, own=None):
        for name, text in (own or {}).items():
            (tmp_path / "own").mkdir(exist_ok=True)
            (tmp_path / "own" / name).write_text(text, encoding="utf-8")
        if own is not None:
            flags += ("--lessons", str(tmp_path / "own"))
        status = main(["export", str(tmp_path / "site"), *flags])
        return status, {path.name for path in tmp_path.glob("site/*")}, capsys.readouterr().err

    return call


def links(page):
    """Return the words of each link to a page beside this one, by that page's name."""
    found = re.findall(r'<a href="([^":]*)">(.*?)</a>', page.read_text("utf-8"))
    return {unquote(address): html.unescape(words) for address, words in found}


def reached_by_next(page):
    following = [page.with_name(to) for to, words in links(page).items() if words == "Next lesson"]
    return [page.name, *(reached_by_next(*following) if following else [])]


def test_one_lesson_by_its_number(export):
    assert export("--lesson", "1")[:2] == (0, {"1-two-kinds-of-randomness.html", "index.html"})


def test_a_slip_in_the_slider_is_named_and_the_lesson_still_written(export):
    status, files, errors = export(own={"a.md": MINE.replace("1, 2", "1,5, 2")})
    assert (status, files) == (0, {"a.html", "index.html"})
    assert "a.html" in errors and "decimal comma" in errors


def test_a_lecturers_own_with_awkward_names(export, tmp_path):
    status, files, _ = export(own={"index.md": MINE, "1 a#b.md": MINE})
    assert (status, files) == (0, {"index.html", "index-lesson.html", "1 a#b.html"})
    assert 'href="1%20a%23b.html"' in (tmp_path / "site" / "index.html").read_text("utf-8")
    assert export("--lesson", "1", "--lesson", "3", own={})[1] - files == {"3-theta-and-eta.html"}


@pytest.mark.parametrize(
    "flags, own, reason",
    [
        (("--lesson", "99"), None, "There is no lesson 99. The lessons are: 0-what"),
        (("--lesson", "1"), {"1-a.md": MINE, "1-b.md": MINE}, "could be 1-a or 1-b"),
        ((), {"good.md": MINE, "bad.md": "# Title"}, "bad.md: A lesson needs"),
        ((), {"notes.txt": ""}, "holds no .md files"),
        ((), {}, "needs a folder"),
    ],
)
def test_bad_input_writes_nothing(export, flags, own, reason):
    status, files, said = export(*flags, own=own)
    assert (status, files) == (2, set()) and reason in said


def test_a_course_sites_own_index_is_not_overwritten(export, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "index.html").write_text("Mine")
    status, files, said = export("--lesson", "1")
    assert (status, files) == (2, {"index.html"}) and "is no export" in said
    assert (tmp_path / "site" / "index.html").read_text() == "Mine"


def test_a_second_export_adds_to_the_first(export, tmp_path):
    site, first = tmp_path / "site", "1-two-kinds-of-randomness.html"
    export("--lesson", "1")
    listed = links(site / "index.html")
    theirs = {"notes.html": b"<title>Mine</title><nav></nav>", "old.html": b"\xff\xfe"}
    for name, content in theirs.items():
        (site / name).write_bytes(content)
    (site / "index copy.html").write_bytes((site / "index.html").read_bytes())
    (site / "folder.html").mkdir()
    body = (site / first).read_text("utf-8").partition("</nav>")[2]

    export(own={"10-b.md": MINE, "2 a#.md": MINE.replace("Title", "A <b> & c")})
    listed |= {"2 a#.html": "2. A <b> & c", "10-b.html": "10. Title"}
    assert list(links(site / "index.html").items()) == list(listed.items())
    assert reached_by_next(site / first) == list(listed)
    assert (site / first).read_text("utf-8").partition("</nav>")[2] == body
    assert all((site / name).read_bytes() == content for name, content in theirs.items())

    (site / "10-b.html").unlink()
    del listed["10-b.html"]
    export("--lesson", "1")
    assert links(site / "index.html") == listed and reached_by_next(site / first) == list(listed)


def test_links_that_were_edited_by_hand_stay(export, tmp_path):
    export(own={"a.md": MINE})
    page = tmp_path / "site" / "a.html"
    edited = page.read_bytes().replace(b"<nav>", b'<nav><a href="../">Home</a>')
    page.write_bytes(edited)
    export("--lesson", "b", own={"b.md": MINE})
    assert page.read_bytes() == edited and "a.html" in links(page.with_name("index.html"))


def test_all_exports_both_kinds_and_a_lecturers_own_goes_first(export, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "BUILT_IN", tmp_path)
    for name in ("1-a.md", "3-c.md"):
        (tmp_path / name).write_text(MINE.replace("Title", "Built in"))
    export("--all", own={"2-b.md": MINE, "3-c.md": MINE})
    titles = list(links(tmp_path / "site" / "index.html").values())
    assert titles == ["1. Built in", "2. Title", "3. Title"]


def test_a_formula_that_cannot_be_set_is_named_and_the_page_is_written(export):
    status, files, said = export(own={"a.md": MINE + r" $x \label{y}$ $z$", "b.md": MINE})
    assert (status, files) == (0, {"a.html", "b.html", "index.html"})
    (line,) = said.splitlines()
    assert line.startswith(r"a.html: The formula “x \label{y}”") and "Undefined control" in line
