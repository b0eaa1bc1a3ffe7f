"""These tests run the manual's examples, follow its links, and keep its API reference fresh."""

import re
import shlex
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from docs.scripts import api
from pages.state import lesson_files, links
from pnsde_core.cli import main
from pnsde_core.plots.views.paths import QUOTABLE
from pnsde_core.plots.views.table import PANELS
from tests.pages.state.test_links import LATER
from tests.server import ROOT

DOCS = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}


def text_of(name):
    return DOCS[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.MULTILINE | re.DOTALL)


# test_extending.py runs those of the architecture.
WITH_EXAMPLES = sorted({name for name in DOCS if blocks(name, "python")} - {"architecture.md"})


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_python_examples(name):
    """The examples hold assertions of their own."""
    code = "\n".join(blocks(name, "python"))
    assert "assert " in code
    exec(code, {})  # noqa: S102


@pytest.mark.xdist_group("fitting")
@pytest.mark.parametrize("line", "".join(blocks("fitting.md", "sh")).splitlines())
def test_shell_examples(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command, *arguments = shlex.split(line, comments=True)
    assert (command, main(arguments)) == ("pnsde", int("Warns" in line))
    assert "ikelihood" in capsys.readouterr().out


@pytest.mark.exhaustive
@pytest.mark.parametrize("line", "".join(blocks("dashboard.md", "sh")).splitlines())
def test_the_examples_of_solve(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(line)[1:]) == 0


def test_model_examples():
    *springs, neuron, spiking, root = map(pn.parse_model, blocks("models.md", "sde"))
    assert len(springs) == 3
    for spring in springs:
        assert_allclose(spring.drift(np.array([1.0, 2.0]), 0.0, spring.params), [2, -2])
        assert_allclose(spring.diffusion(0.0, spring.params), [[0], [0.2]])
    assert neuron.params == pn.load_model("fitzhugh-nagumo").params
    assert [event.name for event in spiking.events] == ["v > 30"]
    ends = pn.reference(root, pn.sample_brownian(root, 64, 100_000))[:, -1, 0]
    assert (ends**2).mean() == pytest.approx(1 - 0.5 * np.exp(-2), rel=0.003)


def test_the_lesson_example():
    lesson = lesson_files.parse(*blocks("lessons.md", "markdown"))
    assert [spec.view for spec in lesson.slider.frames[0]] == ["path", "error"]
    assert lesson.slider.values[lesson.slider.first] == "0.5"
    assert all(f"`{name}`" in text_of("lessons.md") for name in (*PANELS, *QUOTABLE))


def test_every_key_of_a_link_is_documented():
    keys = links.to_query(LATER.changed(params=()))
    assert [key for key in keys if f"`{key}`" not in text_of("links.md")] == []


def test_the_tutorial_pastes_the_same_equation_in_the_dashboard_and_in_python():
    (pasted,) = blocks("tutorial.md", "latex")
    _, equation, span = pasted.splitlines()
    assert f"{equation}\n{span};" in blocks("tutorial.md", "python")[0]


@pytest.fixture(scope="module")
def api_page():
    return api.page()


def test_the_api_reference_is_fresh(api_page):
    is_fresh = text_of("api.md") == api_page
    assert is_fresh, "docs/api.md is stale. Renew it with `make docs`."


def test_every_public_name_is_documented(api_page):
    undocumented = [part for part in api_page.split("\n#") if api.UNDOCUMENTED in part]
    assert undocumented == [], "Write a docstring, or an entry under the class's Attributes."


@pytest.mark.parametrize("name", [name for name in pn.__all__ if name[0].isupper()])
def test_the_api_reference_misses_no_member_of_a_class(api_page, name):
    """The page is made without importing the library, so this compares it with the real classes."""
    section = api_page.split(f"\n### `{name}`")[1].split("\n### ")[0]
    members = {member for member in dir(getattr(pn, name)) if member[0] != "_"}
    assert members - set(dir(Exception)) <= set(re.findall(r"(\w+)`", section))


def prose_of(path):
    return re.sub(r"(?ms)^```.*?^```", "", path.read_text(encoding="utf-8"))


def anchors_of(path):
    """Yield each heading's anchor as GitHub makes it, with a number if it repeats another."""
    earlier = Counter()
    for heading in re.findall(r"(?m)^#+ (.*)", prose_of(path)):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{anchor}-{earlier[anchor]}" if earlier[anchor] else anchor
        earlier[anchor] += 1


@pytest.mark.parametrize("name", sorted(DOCS))
def test_links_between_the_docs(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(DOCS[name])):
        path = DOCS[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            assert anchor in anchors_of(path), f"{target}#{anchor}"


@pytest.mark.parametrize("name", sorted(DOCS))
def test_the_files_that_the_docs_cite_exist(name):
    cited = re.findall(r"`((?:pnsde_core|pages|tests|lessons)/[\w./-]*)`", text_of(name))
    assert [path for path in cited if not (ROOT / path).exists()] == []
