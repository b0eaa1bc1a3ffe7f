import streamlit as st

from pages import data_controls, data_results, data_sources
from pages.data_results import Outcome
from pages.data_sources import Loaded
from pages.runtime import data_requests
from pages.state import examples, session
from pages.widgets import display, figures, terms
from pnsde_core.fitting.inputs.observations import observations
from pnsde_core.fitting.result import estimate_of
from pnsde_core.fitting.simulation.lookalikes import lookalikes
from pnsde_core.plots.fit import data_chart


def fitted(request: data_requests.Request, loaded: Loaded) -> Outcome:
    progress = st.empty()
    try:
        with st.spinner("Fitting", show_time=True):
            fit = data_requests.run(
                request, loaded.data, lambda n: progress.caption(f"{n} passes over the data")
            )
            outcome = Outcome(fit, lookalikes(estimate_of(fit)))
    finally:
        progress.empty()
    data_results.remember(outcome, request, loaded)
    return outcome


def study(loaded: Loaded) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        request = data_controls.what(settings, loaded)
        is_wanted = st.button("Fit" if request.free else "Check", type="primary", width=80)
    request = data_controls.how(settings, request, loaded)
    if not request.columns:
        raise ValueError("No coordinate is observed. Choose a column for at least one.")
    is_example = not settings.data or settings.data in examples.EXAMPLES
    is_wanted |= is_example and st.session_state.get("fit_wanted", False)
    outcome = data_results.recall(request, loaded)
    if is_wanted and not outcome:
        with display.calmly():
            outcome = fitted(request, loaded)
    st.session_state["fit_wanted"] = False
    if outcome:
        data_results.show(outcome, request, loaded)
        return
    seen = observations(
        settings.choice.build(), loaded.data, dict(request.columns), request.time_unit
    )
    figures.plot(data_chart(seen), "data", "The data")
    st.caption("Fit finds the parameters under which these data are most likely.")
    terms.explain("likelihood, transition density")
    data_results.compare(request, loaded)


settings = session.settings()
with st.container(gap="xsmall"):
    loaded = data_sources.load(settings)
if loaded:
    study(loaded)
