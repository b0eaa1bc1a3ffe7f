"""Each page with each built-in model and each solver that it takes.

Compiling is most of the time. So unless PNSDE_FULL is set, the models take turns at the pages and
at the four kinds of filter, and only the paper's own model gets them all.
"""

import itertools
import json
import re

import numpy as np
import pytest

from pages.state.settings import STAGES, VIEWS, WITH_TOLERANCE, Settings
from pnsde_core.engine.equal_steps import tile
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.solvers.solver import LINEARISATIONS, VARIANTS
from pnsde_core.solvers.table import FILTERS
from tests.pages.driver import alerts, animations, figures, open_page, revisit, values, words
from tests.tiers import IS_FULL

ADDRESSES = "trajectories start one-step calibration convergence transition check model".split()
KINDS = list(itertools.product(LINEARISATIONS, VARIANTS))


def cases(address, name, model):
    conditional = [{"algorithm": "conditional"}]
    if name in NEED_TOLERANCE:
        return [WITH_TOLERANCE]
    if address == "calibration":
        views = VIEWS if model.calculus else ["budget"]
        conditional = [conditional[0] | {"view": view} for view in views if view != "sweep"]
    if address in ("model", "check"):
        return [{}]
    # With state noise a page selects the conditional solver, whatever the link asks for.
    return (
        [case | {"algorithm": "gaussian"} for case in conditional]
        if model.calculus
        else filters(address, name) + conditional
    )


def filters(address, name):
    turn = list(BUILT_IN).index(name)
    takes_all = name == "fitzhugh-nagumo" or IS_FULL
    only = {"calibration": ["mixture"], "start": ["mixture"], "transition": ["marginalised"]}
    solvers = [
        {"algorithm": algorithm, "linearisation": linearisation, "variant": variant}
        for algorithm in only.get(address, FILTERS)
        for linearisation, variant in (KINDS if takes_all else [KINDS[turn % len(KINDS)]])
    ]
    if address == "one-step":
        stages = itertools.islice(itertools.cycle(STAGES), turn, None)
        return [solver | {"stage": stage} for solver, stage in zip(solvers, stages, strict=False)]
    if address == "calibration":
        views = [view for view in VIEWS if view != "budget"]
        return [solver | {"view": view} for solver, view in zip(itertools.cycle(solvers), views)]
    return solvers


@pytest.fixture(autouse=True)
def one_tile_width(monkeypatch):
    """Compile each program for one width and not two, which saves a third of the time."""
    monkeypatch.setattr(tile, "_NARROW", 0)


# One worker takes all of a model's pages, which then share compiled programs.
VISITS = [
    pytest.param(name, address, marks=pytest.mark.xdist_group(name))
    for turn, name in enumerate(BUILT_IN)
    for place, address in enumerate(ADDRESSES)
    if IS_FULL or name == "fitzhugh-nagumo" or place == 0 or (turn + place) % 4 == 0
    if name not in NEED_TOLERANCE or address in ("trajectories", "calibration", "model")
]


@pytest.mark.parametrize("model, address", VISITS)
def test_a_page_draws_finite_charts_in_plain_words(model, address):
    base = Settings(model, steps=128, compare=(), coarsest=128, paths=256, tolerance=0.1)
    app = None
    for changes in cases(address, model, base.choice.as_written):
        settings = base.changed(**changes)
        app = revisit(app, settings) if app else open_page(address, settings)
        assert not app.error, (changes, alerts(app))
        assert figures(app) or animations(app), changes
        assert not re.search(r"\b(nan|inf)\b|Nothing to draw", json.dumps(animations(app))), changes
        for figure in figures(app):
            drawn = [values(trace["z" if "z" in trace else "y"]) for trace in figure["data"]]
            notes = json.dumps(figure["layout"].get("annotations"))
            assert any(np.isfinite(y).any() for y in drawn) or "Nothing to draw" in notes, changes
            axes = {name: axis for name, axis in figure["layout"].items() if name[1:5] == "axis"}
            for name, axis in axes.items():
                # In a row of like panels, the first names the axis.
                alike = (
                    a for n, a in axes.items() if (n[0], a["domain"]) == (name[0], axis["domain"])
                )
                assert any(each.get("title", {}).get("text") for each in alike), changes
        shown = words(app) + json.dumps([t.get("name") for f in figures(app) for t in f["data"]])
        assert not any(raw in shown for raw in ("drift_only", "ekf0", "ekf1", " nan")), changes
        if "drift-only" in shown.lower() or "Conditional (ours)" in shown:
            notes = " ".join(each.proto.body for each in app.get("html"))
            assert 1 <= notes.count("not the paper’s") <= 2, changes
        assert words(app).count("no proof") <= 1, changes
