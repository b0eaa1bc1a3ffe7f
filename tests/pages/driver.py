"""Drive the dashboard through Streamlit's AppTest, and read what it shows."""

import base64
import json
import re
from unittest import mock

import numpy as np
import plotly.graph_objects as go
import pytest
from streamlit.testing.v1 import AppTest

from pages.state.catalogue import script_of
from pages.state.links import to_query
from pages.state.settings import Settings
from pnsde_core.cautions import Code
from tests.server import ROOT


def marks_for(model, *unless_the_papers):
    """Return the marks of a test on a built-in model, whose programs one worker compiles."""
    group = pytest.mark.xdist_group(model)
    return [group] if model == Settings().modelling.model else [group, *unless_the_papers]


def open_query(address, query):
    app = AppTest.from_file(ROOT / "pages" / "runtime" / "router.py", default_timeout=120)
    if address != "start":
        # The router must run once to register its pages; a faulty span makes that run cheap.
        app.session_state["settings"] = Settings(t1=-1.0)
        app.run().switch_page(script_of(address))
        app.session_state["link_opened"] = False
    app.query_params = dict(query)
    return checked(app.run())


def open_page(address, settings=None, **changes):
    return open_query(address, to_query((settings or Settings()).changed(**changes)))


def revisit(app, settings):
    app.query_params = to_query(settings)
    app.session_state["link_opened"] = False
    return checked(app.run())


def typed(text):
    return Settings().on_model("typed", text)


def checked(app):
    """Return the app, if it raised nothing and each message in its alerts has a code."""
    assert not app.exception, app.exception[0].stack_trace
    more = re.findall(r"And (\d+) more\.\*\*", " ".join(alert.value for alert in app.warning))
    lines = len(app.warning) + len(app.error) + sum(map(int, more))
    coded = sum(len(_names(block)) for block in _cautions(app) if block.warning or block.error)
    assert coded >= lines, f"A warning has no code: {alerts(app)}"
    return app


def click(app, label):
    return checked(next(b for b in app.button if b.label.replace("\\", "") == label).click().run())


def alerts(app):
    """Return the words of the page's warnings and errors, with the details behind them."""
    shown = [alert.value for alert in (*app.error, *app.warning)]
    shown += [each.value for block in _cautions(app) if block.warning for each in block.markdown]
    shown += filter(None, (each["animation"]["cautions"][each["at"]] for each in animations(app)))
    return " ".join(shown).replace("\\", "")


def codes(app):
    """Return the codes of all the cautions that the page shows, be they warnings or notes."""
    return _codes_in(_cautions(app)) | _codes_of_frames(app)


def alert_codes(app):
    """Return the codes of the page's warnings and errors, without those of its notes."""
    blocks = [block for block in _cautions(app) if block.warning or block.error]
    return _codes_in(blocks) | _codes_of_frames(app)


def text_of(app, code):
    """Return the words that stand with this code, to check the values and remedies they name."""
    return " ".join(words(block) for block in _cautions(app) if code.name in _names(block))


def _cautions(app):
    return [block for block in app.get("container") if (block.key or "").startswith("caution.")]


def _names(block):
    return block.key.split(".")[2:]


def _codes_in(blocks):
    return {Code(name) for block in blocks for name in _names(block)}


def _codes_of_frames(app):
    shown = (each["animation"]["codes"][each["at"]] for each in animations(app))
    return {Code(name) for names in shown for name in names}


def words(app):
    kinds = (app.markdown, app.caption, app.info, app.warning, app.error)
    return " ".join(element.value for kind in kinds for element in kind).replace("\\", "")


def figures(app):
    return [json.loads(chart.proto.spec) for chart in app.get("plotly_chart")]


def animations(app):
    """Return what is sent for each figure that follows a slider."""
    parts = (each.proto for each in app.get("bidi_component"))
    return [json.loads(part.json) for part in parts if part.component_name.endswith("animation")]


def values(array):
    if isinstance(array, dict):
        return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"]).astype(float)
    return np.array(array, dtype=float)


def series(app, name, *, panel=1, figure=0, axis="y"):
    """Return the plotted values of the first trace of this name, in the panel of this number."""
    on = "y" if panel == 1 else f"y{panel}"
    traces = figures(app)[figure]["data"]
    return values(next(t for t in traces if t.get("meta") == name and t["yaxis"] == on)[axis])


def band(app, name, **where):
    """Return a band's lower and upper edge."""
    upper, lower = np.split(series(app, name, **where), 2)
    return lower[::-1], upper


def run_script(app):
    """Run "Show the code", and return the names that it defines and the figures that it shows."""
    (script,) = (code.value for code in app.code if code.language == "python")
    assert "pnsde_core." not in script
    names, shown = {}, []
    with mock.patch.object(go.Figure, "show", lambda figure: shown.append(figure.to_json())):
        exec(script, names)  # noqa: S102
    return names, [json.loads(figure) for figure in shown]


def notes(app, figure=0):
    """Return the titles and numbers that stand on a chart."""
    return [note["text"] for note in figures(app)[figure]["layout"]["annotations"]]


def headings(app, figure=0):
    """Return the titles over the panels, on one line each."""
    above = figures(app)[figure]["layout"]["annotations"]
    above = [note for note in above if (note["y"], note.get("yanchor")) == (1, "bottom")]
    return [note["text"].replace("<br>", " · ") for note in above]


def y_range(app, panel=1, figure=0):
    return figures(app)[figure]["layout"][f"yaxis{panel if panel > 1 else ''}"]["range"]
