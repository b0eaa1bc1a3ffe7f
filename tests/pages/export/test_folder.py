"""`pnsde export` writes the right files, or none. tests/browser/ opens what it writes."""

import pytest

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


def test_one_lesson_by_its_number(export):
    assert export("--lesson", "1")[:2] == (0, {"1-two-kinds-of-randomness.html", "index.html"})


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
