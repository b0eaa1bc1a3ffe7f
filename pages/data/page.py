"""This is the page Your data, which fits the model to a table and shows how well it fits."""

import streamlit as st

from pages.data import controls, fits, reading, results, sources
from pages.data.sources import Dataset
from pages.runtime import data_requests
from pages.state import session
from pages.widgets import display, figures
from pnsde_core.fitting.inputs.observations import observations
from pnsde_core.plots.charts.fit import data_chart


def fit_and_show(dataset: Dataset) -> None:
    """Draw the controls, and below them the fit that they ask for or, until then, the data."""
    state = st.session_state
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        controls.what_to_fit(settings, dataset)
        request = data_requests.request_of(settings, controls.roles_for(dataset), dataset.data)
        is_wanted = st.button("Fit" if request.free else "Check", type="primary", width=80)
    controls.how_to_fit(settings, dataset)
    if not (request.columns or request.observe):
        raise ValueError("No coordinate is observed. Choose a column for at least one.")
    # A link opens its example fitted. A user's own data wait for the button.
    is_wanted |= state.get("fit_wanted", False) and not settings.fitting.has_users_data
    is_wanted |= state.get("refit_wanted", False)
    saved = fits.recall(request, dataset)
    fit = saved and saved.fit
    if not fit and (is_wanted or saved):
        with display.calmly(), results.working("Fitting") as progress:
            fit = data_requests.run(request, dataset.data, progress)
    state.update(fit_wanted=False, refit_wanted=False)
    if saved and saved.fit:
        results.show(saved, saved.fit, request, dataset)
    elif fit:
        fits.remember(fit, request, dataset)
        reading.fold_away()
        st.rerun()  # The list of models is drawn before this page, and has a new one.
    else:
        model, columns = settings.choice.build(), dict(request.columns)
        observed = observations(
            model, dataset.data, columns, request.time_unit, dict(request.observe)
        )
        caption = "Fit finds the parameters that give these data the highest likelihood."
        figures.show(data_chart(observed), "data", caption, about=["the data, not yet fitted"])
        fits.compare(request, dataset)


settings = session.settings()
with st.container(gap="xsmall"):
    dataset = sources.load(settings)
if dataset:
    fit_and_show(dataset)
