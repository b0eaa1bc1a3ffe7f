"""Every example in the docs runs, and every link between them leads somewhere."""

import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state import lesson_files, links, sliders
from pnsde_core.cli import main
from tests.pages.state.test_links import LATER
from tests.server import ROOT

DOCS = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}


def text_of(name):
    return DOCS[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("name", [name for name in sorted(DOCS) if blocks(name, "python")])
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


def test_model_examples():
    *springs, neuron, root = map(pn.parse_model, blocks("models.md", "sde"))
    assert len(springs) == 3
    for spring in springs:
        assert_allclose(spring.drift(np.array([1.0, 2.0]), 0.0, spring.params), [2, -2])
        assert_allclose(spring.diffusion(0.0, spring.params), [[0], [0.2]])
    assert neuron.params == pn.load_model("fitzhugh-nagumo").params
    ends = pn.reference(root, pn.sample_brownian(root, 64, 100_000))[:, -1, 0]
    assert (ends**2).mean() == pytest.approx(1 - 0.5 * np.exp(-2), rel=0.003)


def test_the_lesson_example():
    lesson = lesson_files.parse(*blocks("lessons.md", "markdown"))
    assert [shot.view for shot in lesson.slider.frames[0]] == ["path", "error"]
    assert lesson.slider.values[lesson.slider.first] == "0.5"
    assert all(f"`{name}`" in text_of("lessons.md") for name in (*sliders.VIEWS, *sliders.NUMBERS))


def test_every_key_of_a_link_is_documented():
    keys = links.to_query(LATER.changed(params=()))
    assert [key for key in keys if f"`{key}`" not in text_of("links.md")] == []


@pytest.mark.parametrize("name", sorted(DOCS))
def test_links_between_the_docs(name):
    prose = re.sub(r"(?ms)^```.*?^```", "", text_of(name))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", prose):
        path = DOCS[name].parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
