"""This package does what only the browser can: copy a link, save a chart and outlive a reload.

It also learns whether the window is narrow. The work is done in browser.js.
"""

import secrets
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from pages.state import links, session
from pages.state.own_models import MAX_MODELS

_JS, _CSS = (
    Path(__file__).with_name(name).read_text(encoding="utf-8")
    for name in ("browser.js", "browser.css")
)


def copy_link() -> None:
    """Draw the button that copies a link to the current settings.

    As it is on every page, it also reports the window's width, and has the browser store what
    should outlive a reload.
    """
    aside = session.settings_put_aside()
    data = {
        "query": urlencode(links.to_query(session.settings())),
        "aside": urlencode(links.to_query(aside)) if aside else "",
        "narrow": is_narrow(),
        "session": st.session_state.setdefault("token", secrets.token_hex(8)),
        "restored": st.session_state.get("restored", False),
        "models": list(session.saved_models().values()),
    }
    _mount(key="link", data=data, on_narrow_change=lambda: None, on_kept_change=lambda: None)


def restore_after_reload() -> None:
    """Take in the models and the settings put aside that this tab had before it was reloaded."""
    match st.session_state.get("link", {}).get("kept"):
        case [list(texts), str(query)] if not st.session_state.get("restored"):
            aside = links.from_query(dict(parse_qsl(query, keep_blank_values=True))).settings
            texts = [text for text in texts[-MAX_MODELS:] if isinstance(text, str)]
            session.restore(texts, aside if query else None)
            st.session_state["restored"] = True


def save_chart(name: str, about: list[str]) -> None:
    """Draw the buttons that save the named chart as SVG or PNG, with `about` written under it."""
    _mount(key=f"save-{name}", data={"chart": name, "about": about})


def is_narrow() -> bool:
    """Return whether the window is as narrow as a phone's.

    Until the browser has reported its width, a phone is recognised by its user agent.
    """
    reported = st.session_state.get("link", {}).get("narrow")
    if reported is None:
        return "Mobi" in st.context.headers.get("User-Agent", "")
    return bool(reported)


def _mount(**arguments: Any) -> None:
    component = st.components.v2.component(
        "pnsde_buttons", html='<div id="row"></div>', css=_CSS, js=_JS
    )
    component(width="content", **arguments)
