"""What surrounds every page: the navigation, the link, the sidebar and the heading."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import streamlit as st

from pages.runtime import stepping
from pages.state import session
from pages.state.catalogue import PAGES, script_of
from pages.widgets import buttons, display, equations, lesson_controls, sidebar
from pages.widgets.text import plain

# Our own file: Streamlit would fetch a Material icon from another host.
_ICON = Path(__file__).with_name("icon.svg")
_STYLE = Path(__file__).with_suffix(".css")
_MAX_LISTED = 12
_TOLERANCE = "Equal steps would be costly on this model, so the solver follows a tolerance."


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
    st.session_state.update(tolerance_offers=0, called_ours=set())
    if st.session_state.get("is_new_model"):
        _suit_the_steps()
        st.session_state["is_new_model"] = False
    buttons.restore_kept()
    st.html(_STYLE)
    sidebar.draw(page.controls)
    before_page()
    with st.container(horizontal=True, vertical_alignment="center"):
        st.subheader(page.heading, anchor=False)
        if address != "lessons":
            lesson_controls.way_back()
        buttons.copy_link()
    with st.container(gap="xsmall"):
        if address not in ("start", "lessons", "model"):  # They place their own.
            equations.in_a_line(session.settings().choice.as_written)
        _report(ignored)
        if news := st.session_state.pop("news", ""):
            st.caption(news)
        if "steps" in page.controls and buttons.is_narrow():
            sidebar.steps(page.controls)  # On a phone the sidebar would cover the plot.
    with display.calmly():
        selected.run()


def _suit_the_steps() -> None:
    """What was chosen for the last model is undone, unless the user has changed it since."""
    settings = session.settings()
    # A fit that is put to use stays with the simulated data that it was made on.
    held = {"gap": settings.gap} if st.session_state.pop("is_fitted_model", False) else {}
    for name, (own, chosen) in st.session_state.get("suited", {}).items():
        if getattr(settings, name) == chosen:
            settings = settings.changed(**{name: own})
    settings = settings.changed(step=min(settings.step, settings.steps))
    suited = settings
    with contextlib.suppress(ValueError), st.spinner("Finding steps that suit this model"):
        suited = stepping.suited(settings)  # If it cannot be solved, the page says why.
    settings, suited = settings.changed(**held), suited.changed(**held)
    if suited.has_tolerance and not settings.has_tolerance:
        st.session_state["news"] = _TOLERANCE
    pairs = {name: (own, getattr(suited, name)) for name, own in settings.as_dict().items()}
    st.session_state["suited"] = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    session.replace(suited)
    session.write_link()


def _report(ignored: list[str]) -> None:
    if ignored:
        items = [plain(item) for item in ignored[:_MAX_LISTED]]
        items += [f"And {len(ignored) - _MAX_LISTED} more."] * (len(ignored) > _MAX_LISTED)
        listed = "".join(f"\n- {item}" for item in items)
        st.warning(f"Parts of this link were ignored:{listed}", icon=":material/link_off:")
