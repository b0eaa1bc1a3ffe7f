"""One user's settings, which outlive any widget and stay in step with the address bar."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.state import links
from pages.state.catalogue import script_of
from pages.state.settings import Settings

_MISSING = object()


def settings() -> Settings:
    return st.session_state.get("settings", Settings())


def replace(new: Settings) -> None:
    st.session_state.update(settings=new, ignored=[])


def change(**changes: Any) -> None:
    replace(settings().changed(**changes))


def go_to(address: str, **changes: Any) -> None:
    """For a button's callback. The router makes the move, once the pages are known."""
    change(**changes)
    st.session_state["destination"] = address


def begin_run(address: str) -> list[str]:
    """Bring the settings and the address bar up to date. Returns what the link had to ignore."""
    state, query = st.session_state, st.query_params.to_dict()
    _take_in_widgets()
    if (destination := state.pop("destination", address)) != address:
        st.switch_page(script_of(destination), query_params=links.to_query(settings()))
    # On any other run the browser may still show the address from before the last change.
    if query and (not state.get("link_opened") or _came_by_back_or_forward()):
        state["settings"], state["ignored"] = links.from_query(query)
    state.update(address=address, link_opened=True)
    if query != (current := links.to_query(settings())):
        st.query_params.from_dict(current)
    return state.get("ignored", [])


def _came_by_back_or_forward() -> bool:
    # Streamlit does not document this flag. Without it, those buttons leave the settings alone.
    return bool(getattr(get_script_run_ctx(), "is_history_navigation", False))


def bound(
    name: str,
    value: Any = _MISSING,
    store: Callable[[Any], None] | None = None,
    *,
    argument: str = "value",
    among: Sequence[Any] | None = None,
) -> dict[str, Any]:
    """Keyword arguments that tie a widget to the setting `name`, or else to `value` and `store`.

    The value is the widget's default too, under the name `argument` or as an index `among` its
    options. A browser that sees two quick runs may draw only the second, and start from that.
    """
    key = f"{st.session_state['address']}.{name}"
    if value is _MISSING:
        value = getattr(settings(), name)

    def store_setting(chosen: Any) -> None:
        change(**{name: tuple(chosen) if isinstance(chosen, list) else chosen})

    state = st.session_state
    bindings = state.setdefault("bindings", {})
    if state.get(key, _MISSING) != value:
        state[key] = value
    bindings[key] = (value, store or store_setting)
    return {"key": key} | ({argument: value} if among is None else {"index": among.index(value)})


def _take_in_widgets() -> None:
    """Store each widget's value that differs from the one it was given.

    Not by `on_change`: a second interaction can interrupt a callback, which is then never repeated,
    and what was typed would be lost.
    """
    state = st.session_state
    bindings = state.get("bindings", {})
    for key, (given, store) in list(bindings.items()):
        if key not in state:
            del bindings[key]
        elif (chosen := state[key]) != given:
            store(chosen)
            bindings[key] = (chosen, store)
