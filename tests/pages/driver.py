"""Drive the dashboard through Streamlit's AppTest, and read what it shows."""

import base64
import json
from unittest import mock

import numpy as np
import plotly.graph_objects as go
from streamlit.testing.v1 import AppTest

from pages.state.catalogue import script_of
from pages.state.links import to_query
from pages.state.settings import Settings
from pnsde_core.cautions import Code
from tests.server import ROOT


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
    assert not app.exception, app.exception[0].stack_trace
    return app


def click(app, label):
    return checked(next(b for b in app.button if b.label.replace("\\", "") == label).click().run())


def alerts(app):
    shown = [alert.value for alert in (*app.error, *app.warning)]
    shown += filter(None, (each["animation"]["cautions"][each["at"]] for each in animations(app)))
    return " ".join(shown).replace("\\", "")


def codes(app):
    """Return the codes of the cautions that the page shows."""
    keys = [block.key or "" for block in app.get("container")]
    named = [key.split(".")[2:] for key in keys if key.startswith("caution.")]
    return {Code(name) for names in named for name in names}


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
    """The plotted values of the first trace of this name, in the panel of this number."""
    on = "y" if panel == 1 else f"y{panel}"
    traces = figures(app)[figure]["data"]
    return values(next(t for t in traces if t.get("meta") == name and t["yaxis"] == on)[axis])


def band(app, name, **where):
    """A band's lower and upper edge."""
    upper, lower = np.split(series(app, name, **where), 2)
    return lower[::-1], upper


def run_script(app):
    """The names that "Show the code" defines, and the figures that it shows."""
    (script,) = (code.value for code in app.code if code.language == "python")
    assert "pnsde_core." not in script
    names, shown = {}, []
    with mock.patch.object(go.Figure, "show", lambda figure: shown.append(figure.to_json())):
        exec(script, names)  # noqa: S102
    return names, [json.loads(figure) for figure in shown]


def notes(app, figure=0):
    """The titles and numbers that stand on a chart."""
    return [note["text"] for note in figures(app)[figure]["layout"]["annotations"]]


def headings(app, figure=0):
    """Those over the panels, on one line each."""
    above = figures(app)[figure]["layout"]["annotations"]
    above = [note for note in above if (note["y"], note.get("yanchor")) == (1, "bottom")]
    return [note["text"].replace("<br>", " · ") for note in above]


def y_range(app, panel=1, figure=0):
    return figures(app)[figure]["layout"][f"yaxis{panel if panel > 1 else ''}"]["range"]
