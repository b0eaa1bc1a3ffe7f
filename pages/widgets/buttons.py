"""The Python side of buttons.js."""

from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import streamlit as st

from pages.state import links, session

_JS, _CSS = (
    Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css")
)


def copy_link() -> None:
    """Also where the browser reports a narrow window, as this button is on every page."""
    data = {"query": urlencode(links.to_query(session.settings())), "narrow": is_narrow()}
    _mount(key="link", data=data, on_narrow_change=lambda: None)


def save_chart(name: str) -> None:
    _mount(key=f"save-{name}", data={"chart": name})


def is_narrow() -> bool:
    return bool(st.session_state.get("link", {}).get("narrow"))


def _mount(**arguments: Any) -> None:
    component = st.components.v2.component(
        "pnsde_buttons", html='<div id="row"></div>', css=_CSS, js=_JS
    )
    component(width="content", **arguments)
