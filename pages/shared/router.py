"""The script that runs for every page: navigation, the link, the sidebar, then the page itself."""

from pathlib import Path

import streamlit as st

from pages.shared import buttons, display, lesson_controls, model_controls, session, sidebar
from pages.shared.catalogue import PAGES, script_of
from pages.shared.text import plain

# Our own file: Streamlit would fetch a Material icon from another host.
ICON = Path(__file__).with_name("icon.svg")

selected = st.navigation(
    [
        st.Page(script_of(address), title=page.title, url_path=address, default=address == "start")
        for address, page in PAGES.items()
    ],
    position="top",
)
address = selected.url_path or "start"
page = PAGES[address]
st.set_page_config(f"{page.title} · pnsde", ICON, layout="wide", initial_sidebar_state=340)

ignored = session.begin_run(address)
equation = sidebar.draw(page.controls)
with st.container(horizontal=True, vertical_alignment="center"):
    st.subheader(page.heading, anchor=False)
    if address != "lessons":
        lesson_controls.companion()
    buttons.copy_link()
with st.container():
    if ignored:
        items = "".join(f"\n- {plain(item)}" for item in ignored[:12])
        more = f"\n- And {len(ignored) - 12} more." * (len(ignored) > 12)
        st.warning(f"Parts of this link were ignored:{items}{more}", icon=":material/link_off:")
with display.calmly():
    selected.run()
if equation is not None:
    with equation:
        model_controls.equation()
