"""Lesson files are read as Markdown is."""

import pytest

from pages.state import lesson_files

LINK = "- [Go](trajectories?v=1&steps=64)"


def lesson(predict="- Yes\n- No", experiment=LINK, answer="So."):
    sections = f"## Predict\n{predict}\n## Experiment\n{experiment}\n## Answer\n{answer}"
    return f"# Title\n## Question\nWhy?\n{sections}"


@pytest.mark.parametrize(
    "predict, choices, prompt",
    [
        (
            "Which?\n- A long\n  choice\n- Another\nlong one",
            ["A long choice", "Another long one"],
            "Which?",
        ),
        ("Take\n$$\nx\n- y\n$$\n- Yes", ["Yes"], "Take\n$$\nx\n- y\n$$"),
        ("Which?\n\n* * *\n\n* Yes", ["Yes"], "Which?\n\n* * *"),
        ("- Yes <!-- right -->\n<!--\n- Maybe\n-->\n- No", ["Yes", "No"], ""),
        (
            "```\n- code\n## Answer\n```\n1. One\n2) Two",
            ["One", "Two"],
            "```\n- code\n## Answer\n```",
        ),
        ("Which?\n\n\t- Yes\n\t- No", ["Yes", "No"], "Which?"),
        ("- Yes\n  - Surely\n- $x - y$", ["Yes", "Surely", "$x - y$"], ""),
        ("- > 95%\n- >= 1\n- + 1\n- - 1", ["> 95%", ">= 1", "+ 1", "- 1"], ""),
        ("1. 2. order\n2. # of steps\n3. [x] > 2", ["2. order", "# of steps", "> 2"], ""),
        ("<br>\n- Yes", ["Yes"], "<br>"),
        ("> - quoted\n\n- Yes\n\nThink first.", ["Yes"], "> - quoted\n\nThink first."),
    ],
)
def test_choices(predict, choices, prompt):
    read = lesson_files.parse(lesson(predict=predict))
    assert (read.predictions, read.prompt) == (choices, prompt)


@pytest.mark.parametrize(
    "experiment, label, address, instructions",
    [
        ("- [t in [0, 1]](trajectories?v=1)", "t in [0, 1]", "trajectories", ""),
        ("- [t in [0, 1)](trajectories?v=1)", "t in [0, 1)", "trajectories", ""),
        ("- [Go](trajectories/?v=1)", "Go", "trajectories", ""),
        ("- [Go](https://host/pnsde/check/?v=1)", "Go", "check", ""),
        ("- [Go](https://host/pnsde/?v=1)", "Go", "start", ""),
        (
            '- [A **long**\n  label](<check?v=1> "tip") <!-- note -->',
            "A **long** label",
            "check",
            "",
        ),
        ("- [Go](check)\nThen look.", "Go", "check", "Then look."),
        (
            "- See [this](x)\n- [Go](check)\n<!-- - [Old](model) -->",
            "Go",
            "check",
            "- See [this](x)",
        ),
    ],
)
def test_buttons(experiment, label, address, instructions):
    read = lesson_files.parse(lesson(experiment=experiment))
    assert [(e.label, e.address) for e in read.experiments] == [(label, address)]
    assert read.instructions == instructions


@pytest.mark.parametrize("link", ["trajectory/?v=1", "http://host/trajectory/", "nowhere/"])
def test_a_misspelt_page_does_not_open_start(link):
    with pytest.raises(ValueError, match="but the pages are"):
        lesson_files.parse(lesson(experiment=f"- [Go]({link})"))


@pytest.mark.parametrize(
    "answer, quoted",
    [
        (r"So \( x_1 \).", r"\( x_1"),
        ("\\[\na^2\n\\]", r"\[ a^2"),
        ("\\begin{align}\na &= b\n\\end{align}", r"\begin{align}"),
        (r"In \[0, 1\], and `\(x\)`.", None),
        ("$\\begin{cases} a \\\\[2mm]\n  b_1 \\end{cases}$", None),
        ("$$\n\\begin{align} a \\end{align}\n$$", None),
    ],
)
def test_a_formula_without_dollars_is_named(answer, quoted):
    slips = lesson_files.parse(lesson(answer=answer)).slips
    assert quoted in slips[0] if quoted else not slips


def test_comments_are_not_shown_and_code_is():
    answer = "So. <!-- Ask\nthem. --> Yes.\n\n`<!-- code -->`"
    assert lesson_files.parse(lesson(answer=answer)).answer == "So. \n Yes.\n\n`<!-- code -->`"


def test_which_files_are_lessons(tmp_path, monkeypatch):
    (tmp_path / "a.MD").write_text(lesson())
    (tmp_path / "._b.md").write_bytes(b"\0\5\26\7")
    (tmp_path / "c.md").mkdir()
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    lessons, problems = lesson_files.shelf()
    assert "a" in lessons and problems == []


def test_a_file_that_is_left_out_is_named_with_its_cause(tmp_path):
    (tmp_path / "a.md").write_text("# Title")
    (problem,) = lesson_files.read([tmp_path]).problems
    assert problem.code == lesson_files.FAULTY_LESSON and problem.startswith("a.md")
