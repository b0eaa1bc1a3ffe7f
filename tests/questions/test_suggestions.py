"""The questions on offer can be read, and are answered soon and without a warning."""

import pytest

import pnsde_core as pn
from pnsde_core.language.question.reading import read_question
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.questions.plan import default_budget
from pnsde_core.questions.suggestions import suggestions

DECAY = pn.load_model("ornstein-uhlenbeck").reading.text.replace("# Ornstein", "# My Ornstein")


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_model_has_questions_of_its_own(name, monkeypatch):
    monkeypatch.delattr("pnsde_core.questions.suggestions._derived")
    model = pn.load_model(name)
    offered = suggestions(model)
    assert len({read_question(model, each.question).text for each in offered}) >= 3


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", BUILT_IN)
def test_they_take_a_small_part_of_the_budget_and_give_no_warning(name):
    model = pn.load_model(name)
    for _, question, accuracy in suggestions(model):
        answer = pn.ask(model, question, accuracy=accuracy)
        assert answer.passed and answer.steps < default_budget(model) / 6, question


@pytest.mark.xdist_group("ornstein-uhlenbeck")
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_typed_model_gets_a_level_that_some_paths_pass(scale):
    model = pn.parse_model(DECAY).with_params(sigma=0.5 * scale).with_start([scale])
    chance, *others = suggestions(model)
    assert [each.question for each in others] == ["x", "mean(x)"]
    assert chance.question.startswith("min(x) < ")
    paths = pn.solve(model, "euler-maruyama", 256, 1000).mean
    level = float(chance.question.split()[-1])
    assert 0.1 < (paths.min(axis=(1, 2)) < level).mean() < 0.6


@pytest.mark.sweep
@pytest.mark.parametrize(
    "name, changes, expected",
    [
        ("integrate-and-fire", {}, ["count(v > theta)", "time(v > theta)"]),
        ("integrate-and-fire", {"v_reset": 1}, ["v", "mean(v)"]),  # A wall cannot be counted.
        ("decision", {}, ["count(x > a) > 0", "count(x < -a) > 0", "time(x > a or x < -a)"]),
    ],
)
def test_a_typed_model_is_asked_about_its_events(name, changes, expected):
    model = pn.parse_model(pn.load_model(name).reading.text + "# Mine\n")
    asked = [each.question for each in suggestions(model.with_params(**changes).with_span(0, 20))]
    assert set(expected) <= set(asked) and ("count" in str(asked)) == ("count" in str(expected))


@pytest.mark.sweep
def test_a_model_that_blows_up_still_gets_a_question():
    assert [each.question for each in suggestions(pn.parse_model("dx = x^2 dt; x(0) = 2"))] == ["x"]
