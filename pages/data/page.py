"""This is the page Your data, which fits the model to a table and shows how well it fits."""

import streamlit as st

from pages.data import column_choices, controls, fits, reading, results, sources
from pages.data.sources import Dataset
from pages.runtime import data_requests
from pages.state import session
from pages.widgets import display, figures
from pnsde_core.fitting.fit import require_no_events
from pnsde_core.fitting.problem.preparation import observations
from pnsde_core.plots.charts.fit import data_chart


def fit_and_show(dataset: Dataset) -> None:
    """Draw the controls, and below them the fit that they ask for or, until then, the data."""
    lost = controls.say_which_columns_are_lost(settings, dataset)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        controls.what_to_fit(settings, dataset)
        roles = column_choices.roles_for(dataset.data)
        request = data_requests.request_of(settings, roles, dataset.data)
        # The key drops a click that came with the loss of a column, as it would fit another.
        label, key = "Fit" if request.free else "Check", f"fit.{len(lost)}"
        is_wanted = st.button(label, key=key, type="primary", width=80)
    controls.how_to_fit(settings, dataset)
    if not (request.columns or request.observe):
        raise ValueError("No coordinate is observed. Choose a column for at least one.")
    is_wanted |= st.session_state.get("fit_wanted") == settings
    saved = fits.recall(request, dataset)
    fit = saved and saved.fit
    if not fit and (is_wanted or saved):
        with display.calmly(), results.working("Fitting") as progress:
            fit = data_requests.run(request, dataset.data, progress)
    st.session_state.pop("fit_wanted", None)
    if saved and saved.fit:
        results.show(saved, saved.fit, request, dataset)
    elif fit:
        fits.remember(fit, request, dataset)
        reading.fold_away()
        st.rerun()  # The list of models is drawn before this page, and has a new one.
    else:
        observed = observations(
            settings.choice.build(),
            dataset.data,
            columns=dict(request.columns),
            observe=dict(request.observe),
            time_unit=request.time_unit,
            **request.reading_options(),
        )
        caption = "Fit finds the parameters that give these data the highest likelihood."
        figures.show(data_chart(observed), "data", caption, about=["the data, not yet fitted"])
        fits.compare(request, dataset)


settings = session.settings()
try:
    require_no_events(settings.choice.as_written)
except ValueError as error:
    display.failure(error)
    st.button("Edit the model", on_click=session.go_to, args=("model",))
else:
    with st.container(gap="xsmall"):
        dataset = sources.load(settings)
    if dataset:
        fit_and_show(dataset)
