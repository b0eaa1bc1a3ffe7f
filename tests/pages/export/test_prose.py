"""A lesson's formulas are found where their writer meant them, and are set or else named."""

import html
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from pages.export import fonts, katex, web_page
from pages.export.prose import block, formulas_in
from pages.export.typeset import typeset
from pages.state import glossary, lesson_files
from tests.pages.driver import alerts, open_page, text_of
from tests.pages.state.test_lesson_files import lesson


@pytest.mark.parametrize(
    "written, respelled, found",
    [
        ("$$a$$ and $$b$$", None, [("a", False), ("b", False)]),
        ("$$a$$.", None, [("a", False)]),
        ("So\n$$a$$\nholds", "So\n$$\na\n$$\nholds", [("a", True)]),
        ("$$\na\n$$.", "$$\na\n$$\n.", [("a", True)]),
        ("$$a % b\nc$$, if $d$", "$$\na % b\nc\n$$\n, if $d$", [("a % b\nc", True), ("d", False)]),
        ("$$\na\n$$ b <!-- c -->", "$$\na\n$$\nb", [("a", True)]),
        ("1. $$a\n   b$$ c", "1. $$\n   a\n   b\n   $$\n   c", [("a\nb", True)]),
        ("> $$a\n> b$$ c\n> d", "> $$\n> a\n> b\n> $$\n> c\n> d", [("a\nb", True)]),
        ("So $$\na\n$$\n\n$$b$$", "So $$\na\n{}$$\n\n$$\nb\n$$", [("\na\n{}", False), ("b", True)]),
        ("$$ a\n\n### B\n$c$", "\\$\\$ a\n\n### B\n$c$", [("c", False)]),
        ("$$ a\n\nB $$c$$", "\\$\\$ a\n\nB $$c$$", [("c", False)]),
        ("1. $$a\n\nB\n\n$$\nc\n$$", "1. \\$\\$a\n\nB\n\n$$\nc\n$$", [("c", True)]),
        ("$$\na\n\nb\n$$", None, [("a\n\nb", True)]),
        ("```\n$$a$$\n```\n`$b$`", None, []),
        ("```math\na\n```\n$b$", None, [("a\n", True), ("b", False)]),
        ("From $5 to $10", None, []),
        (r"From \$5 to \$10, $a$", None, [("a", False)]),
        ("| A |\n|-|\n| $\\|a\\|$ |", None, [(r"\|a\|", False)]),
    ],
)
def test_where_formulas_begin_and_end(written, respelled, found):
    """The headings of the lesson follow each text, and a formula stands in its last section."""
    read = lesson_files.parse(lesson(answer="$$\nz\n$$").replace("Why?", written))
    assert read.question == (respelled or written) and read.answer == "$$\nz\n$$"
    assert list(formulas_in([read.question], [])) == found


@pytest.mark.parametrize(
    "latex, shown, font",
    [
        (r"\mathbb E", "E", "AMS-Regular"),
        (r"\mathcal F", "F", "Caligraphic-Regular"),
        (r"\boldsymbol\mu", "μ", "Math-BoldItalic"),
        (r"\bigl\{", "{", "Size1-Regular"),
        (r"\begin{align} 1 &= 2 \nonumber \\[2mm] 3 &= 4 \end{align}", "13=2=4", "Main-Regular"),
    ],
)
def test_commands_are_set_and_the_page_carries_only_their_fonts(latex, shown, font):
    page = block(f"$${latex}$$")
    visible = html.unescape(re.sub("<[^>]*>|\u200b", "", page.partition("</math>")[2]))
    assert visible.strip() == shown
    carried = re.findall(r"font-family:KaTeX_(\w+);[^}]*url\(data:", fonts.style_for(page))
    assert sorted(carried) == sorted({"Main", font.partition("-")[0]})


@pytest.mark.parametrize(
    "latex, reason",
    [
        (r"x \label{a}", r"Undefined control sequence: \label"),
        (r"x \tag{1}", "only in display"),
        (r"\href{javascript:alert(1)}{x}", r"\href is not allowed"),
        (r"\def\a{\a\a}\a", "Too many expansions"),
        pytest.param("{" * 5000 + "<b>" + "}" * 5000, "too deeply nested", id="nested"),
    ],
)
def test_a_formula_that_cannot_be_set_is_named_and_red(latex, reason):
    (caution,) = web_page.unset_formulas(lesson_files.parse(lesson(answer=f"So ${latex}$.")))
    assert caution.code == web_page.UNSET_FORMULA and latex[:40] in caution and reason in caution
    page = block(f"${latex}$")
    assert "#cc0000" in page and "<b>" not in page and "href=" not in page


def test_faults_are_found_in_every_part_of_a_lesson():
    text = lesson("$\\qc$\n- $\\qd$", "$\\qe$\n- [$\\qf$](trajectories?v=1)", "> $\\qg$")
    read = lesson_files.parse(text.replace("Title", "$\\qa$").replace("Why?", "$$\\qb$$"))
    named = [re.search(r"“\\q(.)”", caution)[1] for caution in web_page.unset_formulas(read)]
    assert sorted(named) == list("abcdefg")


def test_all_that_is_built_in_can_be_set():
    from pnsde_core.language.show.typeset import rows

    lessons = lesson_files.shelf().lessons.values()
    assert [caution for each in lessons for caution in web_page.unset_formulas(each)] == []
    models = {each.settings.choice.as_written for one in lessons for each in one.experiments}
    formulas = [(row.replace("&", ""), False) for model in models for row in rows(model)]
    formulas += formulas_in([], glossary.ENTRIES.values())
    assert formulas and [each for each in formulas if typeset(*each).fault] == []


def test_the_servers_threads_can_set_formulas_at_once():
    with ThreadPoolExecutor(4) as pool:
        pages = list(pool.map(block, (f"$x_{{{k}}}$" for k in range(40))))
    assert all(f"<mn>{k}</mn>" in page for k, page in enumerate(pages))


def test_a_streamlit_without_katex_is_named_with_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(katex, "_STATIC", tmp_path)
    with pytest.raises(ValueError, match=r"not found in Streamlit .* pip install"):
        katex.script()


def test_the_lessons_page_names_a_formula_that_cannot_be_set(monkeypatch, tmp_path):
    (tmp_path / "mine.md").write_text(lesson(answer=r"So $\oops$."))
    monkeypatch.setenv("PNSDE_LESSONS", str(tmp_path))
    assert r"oops" in text_of(open_page("lessons", lesson="mine"), web_page.UNSET_FORMULA)


def test_a_lesson_opens_even_if_it_cannot_be_exported(monkeypatch):
    def without_katex(lesson):
        raise katex.not_found()

    monkeypatch.setattr(web_page, "unset_formulas", without_katex)
    app = open_page("lessons")
    (download,) = (each.proto for each in app.get("download_button"))
    assert download.disabled and "KaTeX" in download.help and not alerts(app)
