"""The Python side of buttons.js."""

import secrets
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from pages.state import links, session
from pages.state.own_models import MAX_MODELS

_JS, _CSS = (
    Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css")
)


def copy_link() -> None:
    """As this button is on every page, it also reports a narrow window and outlives a reload."""
    aside = session.put_aside()
    data = {
        "query": urlencode(links.to_query(session.settings())),
        "aside": urlencode(links.to_query(aside)) if aside else "",
        "narrow": is_narrow(),
        "session": st.session_state.setdefault("token", secrets.token_hex(8)),
        "restored": st.session_state.get("restored", False),
        "models": list(session.shelf().values()),
    }
    _mount(key="link", data=data, on_narrow_change=lambda: None, on_kept_change=lambda: None)


def restore_kept() -> None:
    """Take in the models and the settings put aside that this tab held before it was reloaded."""
    match st.session_state.get("link", {}).get("kept"):
        case [list(texts), str(query)] if not st.session_state.get("restored"):
            aside = links.from_query(dict(parse_qsl(query, keep_blank_values=True))).settings
            texts = [text for text in texts[-MAX_MODELS:] if isinstance(text, str)]
            session.restore(texts, aside if query else None)
            st.session_state["restored"] = True


def save_chart(name: str, about: list[str]) -> None:
    """`about` is written under the saved figure, as phrases."""
    _mount(key=f"save-{name}", data={"chart": name, "about": about})


def is_narrow() -> bool:
    """Until the browser has reported its width, a phone is known by its name."""
    reported = st.session_state.get("link", {}).get("narrow")
    return bool(
        "Mobi" in st.context.headers.get("User-Agent", "") if reported is None else reported
    )


def _mount(**arguments: Any) -> None:
    component = st.components.v2.component(
        "pnsde_buttons", html='<div id="row"></div>', css=_CSS, js=_JS
    )
    component(width="content", **arguments)
