"""Each page draws something finite for each built-in model, with each solver that it takes.

Compiling is most of the time, and each model has programs of its own. So the paper's model gets
every page and every kind of filter. In the sweep the others take turns at those, and the
exhaustive cases give them all.
"""

import itertools
import json
import re

import numpy as np
import pytest

from pages.state import glossary
from pages.state.settings import STAGES, VIEWS, WITH_TOLERANCE, Settings
from pnsde_core.cautions import Caution
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts.calibration import NO_Z_SCORES
from pnsde_core.plots.charts.convergence import NO_ERRORS
from pnsde_core.plots.charts.one_step import NO_MEAN_YET
from pnsde_core.plots.charts.shared_parabola import ONE_LANDING
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, VARIANTS, label
from pnsde_core.solvers.table import FILTERS, METHODS, Spread
from tests.pages.driver import (
    alerts,
    animations,
    figures,
    marks_for,
    open_page,
    revisit,
    values,
    words,
)

ADDRESSES = "trajectories start one-step calibration convergence transition check model".split()
KINDS = list(itertools.product(LINEARISATIONS, VARIANTS))
EXACTLY_SOLVED = "integrated-brownian-motion"  # The conditional solver has no error on it.


def cases(address, name, model, kinds):
    conditional = [{"algorithm": "conditional"}]
    if name in NEED_TOLERANCE:
        return [WITH_TOLERANCE]
    if model.events:  # The page chooses the tolerance itself.
        more = {"calibration": [{"view": "many"}], "convergence": [{"compare": ("heun",)}]}
        return [{}, *more.get(address, [])]
    if address == "calibration":
        views = VIEWS if model.calculus else ["budget"]
        conditional = [conditional[0] | {"view": view} for view in views if view != "sweep"]
    if address in ("model", "check"):
        return [{}]
    # With state noise a page selects the conditional solver, whatever the link asks for.
    return (
        [case | {"algorithm": "gaussian"} for case in conditional]
        if model.calculus
        else filters(address, name, kinds) + conditional
    )


def filters(address, name, kinds):
    turn = list(BUILT_IN).index(name)
    only = {"calibration": ["mixture"], "start": ["mixture"], "transition": ["marginalised"]}
    solvers = [
        {"algorithm": algorithm, "linearisation": linearisation, "variant": variant}
        for algorithm in only.get(address, FILTERS)
        for linearisation, variant in kinds
    ]
    if address == "one-step":
        stages = itertools.islice(itertools.cycle(STAGES), turn, None)
        return [solver | {"stage": stage} for solver, stage in zip(solvers, stages, strict=False)]
    if address == "calibration":
        views = [view for view in VIEWS if view != "budget"]
        return [solver | {"view": view} for solver, view in zip(itertools.cycle(solvers), views)]
    if address == "convergence":
        # The errors of a filter that draws its path are lost in the noise of fewer paths.
        for each in solvers:
            if METHODS[each["algorithm"]].spread is not Spread.CARRIED:
                each["paths"] = 4096
    return solvers


def notes_expected(address, settings):
    """Return the codes of the notes that rightly stand in the place of a panel's marks."""
    model, is_filter = settings.modelling.model, settings.method.is_filter
    if address == "one-step" and is_filter:
        return {NO_MEAN_YET} if settings.viewing.stage == "parabola" else set()
    # On these two models a step's parabola decides where the step ends.
    if address == "one-step" and model in (EXACTLY_SOLVED, "geometric-brownian-motion"):
        return {ONE_LANDING}
    if model == EXACTLY_SOLVED and address == "calibration" and settings.viewing.view == "path":
        return {NO_Z_SCORES}
    if model == EXACTLY_SOLVED and address == "convergence" and not is_filter:
        return {NO_ERRORS}
    return set()


def visits():
    """Yield each model with each page, and the kinds of filter to try there."""
    for (turn, name), (place, address) in itertools.product(*map(enumerate, (BUILT_IN, ADDRESSES))):
        if name in NEED_TOLERANCE and address not in ("trajectories", "calibration", "model"):
            continue
        if address in ("one-step", "transition") and Settings(name).has_events:
            continue  # test_events.py has what they say instead.
        marks = marks_for(name, pytest.mark.exhaustive)
        yield pytest.param(name, address, KINDS, marks=marks, id=f"{name}-{address}-all")
        if name != "fitzhugh-nagumo" and (place == 0 or (turn + place) % 8 == 0):
            marks, kinds = marks_for(name, pytest.mark.sweep), [KINDS[turn % len(KINDS)]]
            yield pytest.param(name, address, kinds, marks=marks, id=f"{name}-{address}-one")


@pytest.fixture
def panels(monkeypatch):
    """Return a list that gets each panel as it is sent to plotly, with the code of its note."""
    sent, figure = [], Chart.figure

    def watched(chart, **options):
        sent.extend(chart.panels)
        return figure(chart, **options)

    monkeypatch.setattr(Chart, "figure", watched)
    return sent


def assert_axes_are_named(figure):
    axes = {name: axis for name, axis in figure["layout"].items() if name[1:5] == "axis"}
    for name, axis in axes.items():
        # In a row of like panels, the first names the axis.
        alike = (a for n, a in axes.items() if (n[0], a["domain"]) == (name[0], axis["domain"]))
        assert any(each.get("title", {}).get("text") for each in alike), name


def assert_words_are_plain(app):
    shown = words(app) + json.dumps([t.get("name") for f in figures(app) for t in f["data"]])
    assert not any(raw in shown for raw in ("drift_only", "ekf0", "ekf1", " nan"))
    if "drift-only" in shown.lower() or label(CONDITIONAL) in shown:
        notes = " ".join(each.proto.body for each in app.get("html"))
        assert 1 <= notes.count("not the paper’s") <= 2
    caveat = "no proof"
    assert caveat in glossary.ENTRIES[glossary.OURS] and words(app).count(caveat) <= 1


def assert_something_is_drawn(app, panels, expected_notes):
    assert not app.error, alerts(app)
    assert figures(app) or animations(app)
    assert {each.note.code for each in panels if isinstance(each.note, Caution)} == expected_notes
    shown = figures(app)
    if NO_ERRORS in expected_notes:  # The chart of run times has only the errors that were fitted.
        assert not shown.pop()["data"]
    for figure in shown:
        drawn = [values(trace["z" if "z" in trace else "y"]) for trace in figure["data"]]
        assert any(np.isfinite(y).any() for y in drawn)
        assert_axes_are_named(figure)
    for sent in animations(app):
        assert not re.search(r"\b(nan|inf)\b", json.dumps(sent))
        # A frame that failed has a note, and no curve.
        pieces = sent["animation"]["pieces"]
        for scene in (each for panel in sent["animation"]["panels"] for each in panel["scenes"]):
            assert all(any("<path" in pieces[k] for k in frame) for frame in scene["frames"])


@pytest.mark.parametrize("model, address, kinds", list(visits()))
def test_a_page_draws_finite_charts_in_plain_words(model, address, kinds, panels):
    base = Settings(model, steps=128, compare=(), coarsest=128, paths=256, tolerance=0.1)
    app = None
    for changes in cases(address, model, base.choice.as_written, kinds):
        print(changes)  # A failure shows the last.
        settings = base.changed(**changes)
        panels.clear()
        app = revisit(app, settings) if app else open_page(address, settings)
        assert_something_is_drawn(app, panels, notes_expected(address, settings))
        assert_words_are_plain(app)
