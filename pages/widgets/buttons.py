"""The Python side of buttons.js."""

import secrets
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import streamlit as st

from pages.state import links, session
from pages.state.own_models import MAX_MODELS

_JS, _CSS = (
    Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css")
)


def copy_link() -> None:
    """As this button is on every page, it also reports a narrow window and keeps typed models."""
    data = {
        "query": urlencode(links.to_query(session.settings())),
        "narrow": is_narrow(),
        "session": st.session_state.setdefault("token", secrets.token_hex(8)),
        "restored": st.session_state.get("restored", False),
        "models": list(session.shelf().values()),
    }
    _mount(key="link", data=data, on_narrow_change=lambda: None, on_models_change=lambda: None)


def restore_models() -> None:
    """Take in the models that this browser tab held before it was reloaded."""
    texts = st.session_state.get("link", {}).get("models")
    if isinstance(texts, list) and not st.session_state.get("restored"):
        session.restore([text for text in texts[-MAX_MODELS:] if isinstance(text, str)])
        st.session_state["restored"] = True


def save_chart(name: str, about: list[str]) -> None:
    """`about` is written under the saved figure, as phrases."""
    _mount(key=f"save-{name}", data={"chart": name, "about": about})


def is_narrow() -> bool:
    return bool(st.session_state.get("link", {}).get("narrow"))


def _mount(**arguments: Any) -> None:
    component = st.components.v2.component(
        "pnsde_buttons", html='<div id="row"></div>', css=_CSS, js=_JS
    )
    component(width="content", **arguments)
