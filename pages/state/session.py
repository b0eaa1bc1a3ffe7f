"""One user's settings, which outlive any widget and stay in step with the address bar."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.state import links, own_models
from pages.state.catalogue import script_of
from pages.state.settings import Settings

_MISSING = object()
_OWN: dict[str, Any] = {"settings": Settings(), "suited": {}, "simulated_from": None}


class _Binding(NamedTuple):
    key: str
    revision: int
    value: Any  # As the widget last showed it.
    store: Callable[[Any], None]


def settings() -> Settings:
    return st.session_state.get("settings", Settings())


def replace(new: Settings) -> None:
    kept = own_models.after_change(shelf(), settings(), new)
    st.session_state.update(settings=new, shelf=kept, ignored=[])


def start_afresh(new: Settings) -> None:
    """From a link, which brings its own example and shows it fitted."""
    replace(new)
    st.session_state.update(simulated_from=None, fit_wanted=True)


def begin_experiment(new: Settings) -> None:
    """The user's own settings are put aside until it ends."""
    state = st.session_state
    keep(settings().text)
    state.setdefault("aside", {name: state[name] for name in _OWN if name in state})
    state.update(settings=new, ignored=[], suited={}, simulated_from=None, fit_wanted=True)


def end_experiment(lesson: str) -> None:
    if (own := st.session_state.pop("aside", None)) is not None:
        keep(settings().draft)
        st.session_state.update(_OWN | own, ignored=[], fit_wanted=False)
    st.session_state["settings"] = settings().changed(lesson=lesson)


def put_aside() -> Settings | None:
    """The user's own settings, while an experiment runs."""
    own = st.session_state.get("aside")
    return None if own is None else (_OWN | own)["settings"]


def shelf() -> own_models.Shelf:
    return own_models.with_text(st.session_state.get("shelf", {}), settings().text)


def keep(text: str) -> None:
    st.session_state["shelf"] = own_models.with_text(shelf(), text)


def restore(texts: list[str], aside: Settings | None) -> None:
    """Put back what the browser kept over a reload, ahead of what this session has added."""
    if aside and settings().lesson and st.session_state["address"] != "lessons":
        st.session_state["aside"] = {"settings": aside}
    restored: own_models.Shelf = {}
    for text in (*texts, *shelf().values()):
        restored = own_models.with_text(restored, text)
    st.session_state["shelf"] = restored


def change(**changes: Any) -> None:
    replace(settings().changed(**changes))


def go_to(address: str, **changes: Any) -> None:
    """For a button's callback. The router makes the move, once the pages are known."""
    change(**changes)
    st.session_state["destination"] = address


def begin_run(address: str) -> list[str]:
    """Bring the settings and the address bar up to date. Returns what the link had to ignore."""
    state, query = st.session_state, st.query_params.to_dict()
    take_in_widgets()
    if (destination := state.pop("destination", address)) != address:
        st.switch_page(script_of(destination), query_params=links.to_query(settings()))
    # On any other run the browser may still show the address from before the last change.
    if query and (not state.get("link_opened") or _came_by_back_or_forward()):
        opened = links.from_query(query)
        # The browser's history can lead back into an experiment that has ended.
        was_outside = state.get("address") == "lessons" or not settings().lesson
        is_entered = state.get("link_opened") and opened.settings.lesson and was_outside
        (begin_experiment if is_entered and address != "lessons" else start_afresh)(opened.settings)
        state["ignored"] = opened.ignored
    if address == "lessons" and put_aside():
        end_experiment(settings().lesson)
    state.update(address=address, link_opened=True)
    write_link()
    return state.get("ignored", [])


def write_link() -> None:
    if st.query_params.to_dict() != (current := links.to_query(settings())):
        st.query_params.from_dict(current)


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

    When anything but the widget changes its value, it gets a new key. A click that follows quickly
    still carries the old value, which under the old key would look like the user's choice.
    """
    if value is _MISSING:
        value = getattr(settings(), name)

    def store_setting(chosen: Any) -> None:
        change(**{name: tuple(chosen) if isinstance(chosen, list) else chosen})

    state = st.session_state
    bindings, base = state.setdefault("bindings", {}), f"{state['address']}.{name}"
    last = bindings.get(base)
    revision = 0 if last is None else last.revision + (last.value != value)
    key = f"{base}#{revision}" if revision else base
    if state.get(key, _MISSING) != value:
        state[key] = value
    bindings[base] = _Binding(key, revision, value, store or store_setting)
    return {"key": key} | ({argument: value} if among is None else {"index": among.index(value)})


def take_in_widgets() -> None:
    """Store each widget's value that differs from the one it was given.

    Not by `on_change`: a second interaction can interrupt a callback, which is then never repeated,
    and what was typed would be lost.
    """
    state = st.session_state
    bindings = state.get("bindings", {})
    for base, binding in list(bindings.items()):
        if (chosen := state.get(binding.key, binding.value)) != binding.value:
            binding.store(chosen)
            bindings[base] = binding._replace(value=chosen)
