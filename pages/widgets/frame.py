"""What surrounds every page: the navigation, the link, the sidebar and the heading."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import streamlit as st

from pages.runtime import remedies
from pages.state import session
from pages.state.catalogue import PAGES, script_of
from pages.widgets import buttons, display, equations, lesson_controls, sidebar
from pages.widgets.text import plain

# Our own file: Streamlit would fetch a Material icon from another host.
_ICON = Path(__file__).with_name("icon.svg")
_STYLE = Path(__file__).with_suffix(".css")
_MAX_LISTED = 12


def draw(before_page: Callable[[], object]) -> None:
    groups: dict[str, list[Any]] = {}
    for address, page in PAGES.items():
        is_start = address == "start"
        entry = st.Page(script_of(address), title=page.title, url_path=address, default=is_start)
        groups.setdefault(page.group, []).append(entry)
    selected = st.navigation(groups, position="top")
    address = selected.url_path or "start"
    page = PAGES[address]
    st.set_page_config(f"{page.title} · pnsde", _ICON, layout="wide", initial_sidebar_state=340)

    ignored = session.begin_run(address)
    st.session_state["tolerance_offers"] = 0
    if st.session_state.get("needs_step"):
        with st.spinner("Finding a step that suits this model"):
            session.replace(remedies.with_workable_step(session.settings()))
        st.session_state["needs_step"] = False
        session.write_link()
    buttons.restore_models()
    st.html(_STYLE)
    sidebar.draw(page.controls)
    before_page()
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(page.heading, anchor=False)
        if address != "lessons":
            lesson_controls.way_back()
        buttons.copy_link()
    with st.container(gap="xsmall"):
        # Lessons and Your model show their own.
        if address not in ("lessons", "model"):
            equations.in_a_line(session.settings().choice.as_written)
        _report(ignored)
        if "steps" in page.controls and buttons.is_narrow():
            sidebar.steps(page.controls)  # On a phone the sidebar would cover the plot.
    with display.calmly():
        selected.run()


def _report(ignored: list[str]) -> None:
    if ignored:
        items = [plain(item) for item in ignored[:_MAX_LISTED]]
        items += [f"And {len(ignored) - _MAX_LISTED} more."] * (len(ignored) > _MAX_LISTED)
        listed = "".join(f"\n- {item}" for item in items)
        st.warning(f"Parts of this link were ignored:{listed}", icon=":material/link_off:")
