"""These helpers drive the page Your data, and read what it shows."""

from pages.data.reading import AMBIGUOUS_FILE
from pages.widgets.findings import code_of
from pnsde_core.findings import warnings_among
from tests.pages.driver import (
    alert_codes,
    alerts,
    checked,
    codes,
    open_page,
    typed,
)

MODEL = "dx = kappa (theta - x) dt + sigma dW; x(0) = 1; kappa = 1; theta = 2; sigma = 1"


def table(app, column):
    return next(each.value for each in app.dataframe if column in each.value)


def estimates(app):
    rows = table(app, "Parameter").set_index("Parameter")["Estimate ± s.e."]
    return {name: tuple(map(float, text.split(" ± "))) for name, text in rows.items()}


def paste(text, model=MODEL, **changes):
    app = open_page("data", typed(model), data="paste", **changes)
    return checked(app.text_area[0].set_value(text).run())


def entry(app, label):
    return next(each for each in app.text_input if each.label == label)


def first_warning(app):
    """Return the topic of the latest fit's first warning, which the page must show."""
    first, *_ = warnings_among(app.session_state["fits"][-1].fit.findings.values())
    assert code_of(first.topic, "warning") in alert_codes(app)
    assert first.summary in alerts(app).replace("\u2060", "")
    return first.topic


def answers(app):
    """Return the answers that the page offers to its question about the file."""
    assert AMBIGUOUS_FILE in codes(app)
    return [each.label.replace("\\", "") for each in app.button if "answer." in (each.key or "")]


def own_models(app):
    return {name for name in box(app, "Model").options if name.startswith("Yours")}


def box(app, label):
    return next(each for each in app.selectbox if each.label == label)
