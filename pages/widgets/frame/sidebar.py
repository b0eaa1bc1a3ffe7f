"""This module draws the one sidebar. On each page it has the controls that have an effect there."""

from collections.abc import Collection

import streamlit as st

from pages.state import session
from pages.widgets import browser, display
from pages.widgets.controls import model_controls, solver_controls
from pnsde_core.cautions import Code

NO_PRIOR = Code("solver-has-no-prior")
NO_FILTER = Code("state-noise-rules-out-filters")

_NO_PRIOR = NO_PRIOR.caution("This solver has no prior and no linearisation to set.")
_NO_FILTER = NO_FILTER.caution(
    "This noise depends on the state, so the paper's filters would solve another equation. The "
    "conditional solver takes it, and has no prior to set."
)
# Streamlit would keep the last page's sidebar, empty. In a narrow window it holds the menu.
_HIDDEN = '<style>@media (width > 768px) { [data-testid="stSidebar"] { display: none } }</style>'


def draw(controls: Collection[str]) -> None:
    """Draw the controls that a page lists in the catalogue."""
    if not controls:
        st.html(_HIDDEN)
        return
    with st.sidebar, st.container(gap="xsmall"):
        model_controls.picker()
        if "parameters" in controls:
            _parameters()
        if not browser.is_narrow():
            steps(controls)
        if "algorithm" in controls and session.settings().allows_filters:
            solver_controls.algorithm()
        if "prior" in controls:
            _method_settings(has_algorithm="algorithm" in controls)
        if "seed" in controls:
            solver_controls.seed()


def steps(controls: Collection[str]) -> None:
    """Draw the control for the steps, if the page has one. On a phone it stands on the page."""
    if "stepping" in controls or ("steps" in controls and not session.settings().has_events):
        solver_controls.steps(offer_tolerance="stepping" in controls)


def _parameters() -> None:
    with st.expander("Parameters and span"):
        model_controls.parameters(per_row=2)
        st.button(
            "Edit this model", icon=":material/edit:", on_click=session.go_to, args=("model",)
        )


def _method_settings(*, has_algorithm: bool) -> None:
    settings = session.settings()
    # A page with no choice of algorithm draws the marginalised filter, if the model allows that.
    drawn = settings if has_algorithm else settings.changed(algorithm="marginalised")
    if settings.has_events:
        display.note(display.FOLLOWS_TOLERANCE)
    elif not drawn.method.settings:
        display.note(_NO_FILTER if settings.has_state_noise else _NO_PRIOR)
    solver_controls.method_settings(drawn.solver)
