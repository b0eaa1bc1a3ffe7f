import streamlit as st

from pages import data_controls, data_fits, data_reading, data_results, data_sources
from pages.data_sources import Loaded
from pages.runtime import data_requests
from pages.state import examples, session
from pages.widgets import display, figures
from pnsde_core.fitting.inputs.observations import observations
from pnsde_core.plots.fit import data_chart


def study(loaded: Loaded) -> None:
    state = st.session_state
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        data_controls.what(settings, loaded)
        request = data_requests.request_of(settings, data_controls.matches_for(loaded), loaded.data)
        is_wanted = st.button("Fit" if request.free else "Check", type="primary", width=80)
    data_controls.how(settings, loaded)
    if not (request.columns or request.observe):
        raise ValueError("No coordinate is observed. Choose a column for at least one.")
    is_example = not settings.data or settings.data in examples.EXAMPLES
    is_wanted |= (is_example and state.get("fit_wanted", False)) or state.get("refit_wanted", False)
    kept = data_fits.recall(request, loaded)
    fit = kept and kept.fit
    if not fit and (is_wanted or kept):
        with display.calmly(), data_results.working("Fitting") as progress:
            fit = data_requests.run(request, loaded.data, progress)
    state.update(fit_wanted=False, refit_wanted=False)
    if kept and kept.fit:
        data_results.show(kept, kept.fit, request, loaded)
    elif fit:
        data_fits.remember(fit, request, loaded)
        data_reading.settle()
        st.rerun()  # The list of models is drawn before this page, and has a new one.
    else:
        model, columns = settings.choice.build(), dict(request.columns)
        seen = observations(model, loaded.data, columns, request.time_unit, dict(request.observe))
        caption = "Fit finds the parameters that give these data the highest likelihood."
        figures.show(data_chart(seen), "data", caption, about=["the data, not yet fitted"])
        data_fits.compare(request, loaded)


settings = session.settings()
with st.container(gap="xsmall"):
    loaded = data_sources.load(settings)
if loaded:
    study(loaded)
