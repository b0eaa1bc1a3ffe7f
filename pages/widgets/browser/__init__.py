"""This package does what only the browser can: copy a link, save a chart and outlive a reload.

It also learns whether the window is narrow, and which cell of a grid is clicked. The work is done
in the scripts beside this file.
"""

import functools
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import streamlit as st

from pages.state import links, reload, session

_FILES = {
    "frame": ("buttons.js", "held_clicks.js", "frame.js"),
    "chart": ("buttons.js", "chart.js"),
}


class Cells(NamedTuple):
    """These are the values along a grid's axes, and the function that gets those of a click."""

    columns: Sequence[float]
    rows: Sequence[float]
    on_click: Callable[[float, float], None]


def copy_link() -> None:
    """Draw the button that copies a link to the current settings.

    As it is on every page, it also reports the window's width, has the browser store what should
    outlive a reload, and makes downloads wait for an edit that is on its way.
    """
    data = {
        "query": urlencode(links.to_query(session.settings())),
        "answered": _reported("asked") or 0,
        "narrow": is_narrow(),
        "session": st.session_state.setdefault("token", secrets.token_hex(8)),
        "restored": st.session_state.get("restored", False),
        "keep": reload.to_keep(),
    }
    heard = {f"on_{name}_change": lambda: None for name in ("asked", "narrow", "kept")}
    _mount("frame", key="link", data=data, **heard)


def restore_after_reload() -> None:
    """Take in what this tab had before it was reloaded, once the browser has sent it."""
    if isinstance(kept := _reported("kept"), dict) and not st.session_state.get("restored"):
        reload.restore(kept)
        st.session_state["restored"] = True


def save_chart(name: str, about: list[str], cells: Cells | None = None) -> None:
    """Draw the buttons that save the named chart as SVG or PNG, with `about` written under it.

    If the chart is a grid of `cells`, it then answers clicks too.
    """
    key = f"save-{name}"

    def clicked() -> None:
        match st.session_state[key].get("cell"):
            case [x, y] if cells and x in cells.columns and y in cells.rows:
                cells.on_click(float(x), float(y))

    data = {"chart": name, "about": about, "cells": cells and [cells.columns, cells.rows]}
    _mount("chart", key=key, data=data, on_cell_change=clicked)


def is_narrow() -> bool:
    """Return whether the window is as narrow as a phone's.

    Until the browser has reported its width, a phone is recognised by its user agent.
    """
    if (reported := _reported("narrow")) is None:
        return "Mobi" in st.context.headers.get("User-Agent", "")
    return bool(reported)


def _reported(name: str) -> Any:
    return st.session_state.get("link", {}).get(name)


def _mount(name: str, **arguments: Any) -> None:
    component = st.components.v2.component(
        f"pnsde_{name}",
        html='<div id="row"></div>',
        css=_read("browser.css"),
        js=_read(*_FILES[name]),
    )
    component(width="content", **arguments)


@functools.cache
def _read(*names: str) -> str:
    return "".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in names)
