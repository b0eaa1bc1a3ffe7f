"""This module draws what surrounds every page: the navigation, the sidebar and the heading."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import streamlit as st

from pages.runtime import stepping
from pages.state import reload, session
from pages.state.catalogue import PAGES, script_of
from pages.widgets import browser, display, equations, lesson_controls
from pages.widgets.frame import sidebar
from pages.widgets.text import plain
from pnsde_core.cautions import Caution, Code

EDIT_NOT_IN_USE = Code("faulty-edit-not-in-use")
SWITCHED_TO_TOLERANCE = Code("switched-to-tolerance")

# Our own file: Streamlit would fetch a Material icon from another host.
_ICON = Path(__file__).with_name("icon.svg")
_STYLE = Path(__file__).with_suffix(".css")
_SIDEBAR_WIDTH = 340  # In pixels.
_MAX_LISTED = 12  # Of a link's ignored parts, so that the list does not bury the page.
_PLACE_THEIR_OWN_EQUATIONS = ("start", "lessons", "model")
_NEED_NO_STEPS = ("ask",)  # Here the search for a new model's steps waits for the next page.


def draw(before_page: Callable[[], object]) -> None:
    """Draw the frame, and run the selected page in it. `before_page` runs after the sidebar."""
    selected = _navigation()
    address = selected.url_path or "start"
    page = PAGES[address]
    st.set_page_config(
        f"{page.title} · pnsde", _ICON, layout="wide", initial_sidebar_state=_SIDEBAR_WIDTH
    )

    browser.restore_after_reload()
    ignored = session.begin_run(address)
    st.session_state.update(tolerance_offers=0, called_ours=set())
    if st.session_state.get("is_new_model") and address not in _NEED_NO_STEPS:
        _choose_steps_for_new_model()
        st.session_state["is_new_model"] = False
    st.html(_STYLE)
    sidebar.draw(page.controls)
    before_page()
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(page.heading, anchor=False)
        if address != "lessons":
            lesson_controls.way_back()
        browser.copy_link()
    with st.container(gap="xsmall"):
        if address not in _PLACE_THEIR_OWN_EQUATIONS:
            equations.in_a_line(session.settings().choice.as_written)
        _report_ignored(ignored)
        if "model" in page.controls and address != "model":
            _report_draft()
        if note := st.session_state.pop("note", None):
            display.note(note)
        if browser.is_narrow():
            sidebar.steps(page.controls)  # On a phone the sidebar would cover the plot.
    with display.calmly():
        selected.run()


def _navigation() -> Any:
    """Draw the menu of pages, and return the selected one."""
    groups: dict[str, list[Any]] = {}
    for address, page in PAGES.items():
        is_start = address == "start"
        entry = st.Page(script_of(address), title=page.title, url_path=address, default=is_start)
        groups.setdefault(page.group, []).append(entry)
    return st.navigation(groups, position="top")


def _choose_steps_for_new_model() -> None:
    """Change the steps, or switch to a tolerance, if the model that was just chosen needs that.

    What was changed for the last model is undone first, unless the user has changed it since.
    """
    state, settings = st.session_state, session.settings()
    # A fit that is put to use stays with the simulated data that it was made on.
    unchanged = {"gap": settings.fitting.gap} if state.pop("is_fitted_model", False) else {}
    for name, (users_value, automatic_value) in state.get("automatic_changes", {}).items():
        if settings.as_dict()[name] == automatic_value:
            settings = settings.changed(**{name: users_value})
    settings = settings.changed(step=min(settings.viewing.step, settings.solving.steps))
    suited = settings
    with contextlib.suppress(ValueError), st.spinner("Finding steps that suit this model"):
        suited = stepping.suited(settings)  # If it cannot be solved, the page says why.
    settings, suited = settings.changed(**unchanged), suited.changed(**unchanged)
    if suited.has_tolerance and not settings.has_tolerance:
        text = "Equal steps would be costly on this model, so the solver follows a tolerance."
        session.tell(SWITCHED_TO_TOLERANCE.caution(text))
    state["automatic_changes"] = reload.changes_between(settings, suited)
    session.replace(suited)
    session.write_link()


def _report_draft() -> None:
    """Say that the page does not show the model in the editor, if that has an error."""
    if session.settings().modelling.draft:
        text = "Your last edit has an error, so this page is about the model from before it."
        row = display.warning(EDIT_NOT_IN_USE.caution(text))
        row.button("Mend the edit", on_click=session.go_to, args=("model",))


def _report_ignored(ignored: list[Caution]) -> None:
    if not ignored:
        return
    items = [plain(item) for item in ignored[:_MAX_LISTED]]
    if len(ignored) > _MAX_LISTED:
        items.append(f"And {len(ignored) - _MAX_LISTED} more.")
    listed = "".join(f"\n- {item}" for item in items)
    display.coded(*ignored[:_MAX_LISTED]).warning(
        f"Parts of this link were ignored:{listed}", icon=":material/link_off:"
    )
