"""What surrounds every page: the navigation, the link, the sidebar and the heading."""

from collections.abc import Callable
from pathlib import Path

import streamlit as st

from pages.state import session
from pages.state.catalogue import PAGES, script_of
from pages.widgets import buttons, display, lesson_controls, sidebar
from pages.widgets.text import plain

# Our own file: Streamlit would fetch a Material icon from another host.
_ICON = Path(__file__).with_name("icon.svg")
_MAX_LISTED = 12


def draw(before_page: Callable[[], object]) -> None:
    pages = [
        st.Page(script_of(address), title=page.title, url_path=address, default=address == "start")
        for address, page in PAGES.items()
    ]
    selected = st.navigation(pages, position="top")
    address = selected.url_path or "start"
    page = PAGES[address]
    st.set_page_config(f"{page.title} · pnsde", _ICON, layout="wide", initial_sidebar_state=340)

    ignored = session.begin_run(address)
    buttons.restore_models()
    sidebar.draw(page.controls)
    before_page()
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(page.heading, anchor=False)
        if address != "lessons":
            lesson_controls.companion()
        buttons.copy_link()
    with st.container():
        _report(ignored)
    with display.calmly():
        selected.run()


def _report(ignored: list[str]) -> None:
    if ignored:
        items = [plain(item) for item in ignored[:_MAX_LISTED]]
        items += [f"And {len(ignored) - _MAX_LISTED} more."] * (len(ignored) > _MAX_LISTED)
        listed = "".join(f"\n- {item}" for item in items)
        st.warning(f"Parts of this link were ignored:{listed}", icon=":material/link_off:")
