"""This module holds one user's settings, and keeps the widgets and the address bar in step.

Streamlit forgets a widget's value on a page that does not draw it. So the settings live here, and
widgets only show and change them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.state import links, own_models
from pages.state.catalogue import PAGES, script_of
from pages.state.settings import WITH_SMOOTHER_PRIOR, Settings
from pnsde_core.cautions import Caution, Code

# Start opens on these when its address has no query. Any link, even a bare one, has the defaults.
OPENING = Settings("ornstein-uhlenbeck", steps=8, **WITH_SMOOTHER_PRIOR)

PAPERS_PRIOR_AGAIN = Code("papers-prior-again")

_MISSING = object()
# What an experiment puts aside, with its values in a new session.
_PUT_ASIDE: dict[str, Any] = {
    "settings": Settings(),
    "automatic_changes": {},
    "simulated_from": None,
}
_SAVED_MODELS = "saved_models"


class _Binding(NamedTuple):
    """A binding ties a widget to the function that stores its value."""

    key: str
    revision: int
    value: Any  # As the widget last showed it.
    store: Callable[[Any], None]


def settings() -> Settings:
    """Return this user's current settings."""
    return st.session_state.get("settings", Settings())


def replace(new: Settings) -> None:
    """Make these the current settings, and bring the user's list of models up to date."""
    new = own_models.forked(new)
    saved = own_models.after_change(saved_models(), settings(), new)
    st.session_state.update({"settings": new, _SAVED_MODELS: saved, "ignored": []})


def want_fit() -> None:
    """Have Your data fit what the settings now ask for, without waiting for its button.

    The wish lapses if the settings change first, or another page is opened.
    """
    st.session_state["fit_wanted"] = settings()


def tell(note: Caution) -> None:
    """Have the frame say, once, that a setting was changed which the user did not touch."""
    st.session_state["note"] = note


def begin_experiment(new: Settings) -> None:
    """Take the settings of a lesson's experiment, and put the user's own aside until it ends."""
    state = st.session_state
    save_model(settings().modelling.text)
    state.setdefault("aside", {name: state[name] for name in _PUT_ASIDE if name in state})
    state.update(_PUT_ASIDE | {"settings": new}, ignored=[])
    _want_example_fitted()


def end_experiment() -> None:
    """Bring back the user's own settings. The lesson stays the one that Lessons opens on."""
    state = st.session_state
    state["last_lesson"] = settings().viewing.lesson
    if (aside := state.pop("aside", None)) is not None:
        save_draft()
        state.update(_PUT_ASIDE | aside, ignored=[])
    state["settings"] = settings().changed(lesson="")


def settings_put_aside() -> Settings | None:
    """Return the user's own settings while an experiment runs, and None otherwise."""
    aside = st.session_state.get("aside")
    return None if aside is None else (_PUT_ASIDE | aside)["settings"]


def saved_models() -> own_models.SavedModels:
    """Return the models that this user has typed or fitted, the current one included."""
    return own_models.with_text(st.session_state.get(_SAVED_MODELS, {}), settings().modelling.text)


def save_model(text: str) -> None:
    """Add a model's text to the user's list."""
    st.session_state[_SAVED_MODELS] = own_models.with_text(saved_models(), text)


def save_draft() -> None:
    """Add the editor's faulty text, if there is one, to the list, before something replaces it."""
    save_model(settings().modelling.draft)


def restore_models(texts: list[str]) -> None:
    """Put these models into the user's list, ahead of those that it has."""
    restored: own_models.SavedModels = {}
    for text in (*texts, *saved_models().values()):
        restored = own_models.with_text(restored, text)
    st.session_state[_SAVED_MODELS] = restored


def change(**changes: Any) -> None:
    """Change some settings, by their names in a link."""
    replace(settings().changed(**changes))


def go_to(address: str, **changes: Any) -> None:
    """Change some settings and move to another page, from a button's callback.

    `begin_run` makes the move, once the pages are known.
    """
    change(**changes)
    st.session_state["destination"] = address


def begin_run(address: str) -> list[Caution]:
    """Bring the settings and the address bar up to date, and return what a link had to ignore."""
    state, query = st.session_state, st.query_params.to_dict()
    take_in_widgets()
    if address == "start" and not (query or "settings" in state):
        # Another model gets the usual steps back.
        steps = Settings().solving.steps, OPENING.solving.steps
        state.update(settings=OPENING, automatic_changes={"steps": steps}, is_on_opening=True)
    elif address != "start" and state.pop("is_on_opening", False):
        _leave_the_opening(address)
    if (destination := state.pop("destination", address)) != address:
        st.switch_page(script_of(destination), query_params=links.to_query(settings()))
    # On any other run the browser may still show the address from before the last change.
    if query and (not state.get("link_opened") or _came_by_back_or_forward()):
        _open_link(address, links.from_query(query))
    if address != "data":
        state.pop("fit_wanted", None)
    if address == "lessons":
        if settings_put_aside():
            end_experiment()
        lesson = state.pop("last_lesson", "")
        state["settings"] = settings().changed(lesson=settings().viewing.lesson or lesson)
    state.update(address=address, link_opened=True)
    write_link()
    return state.get("ignored", [])


def _leave_the_opening(address: str) -> None:
    """Go back to the paper's prior, with which every page but Start begins."""
    if settings().solver.order > 1 and "prior" in PAGES[address].controls:
        tell(
            PAPERS_PRIOR_AGAIN.caution(
                "This page begins with the paper's prior. Start had order 3."
            )
        )
    if settings().solving.order:
        change(order=None, band=Settings().viewing.band)


def write_link() -> None:
    """Write the current settings into the address bar."""
    if st.query_params.to_dict() != (current := links.to_query(settings())):
        st.query_params.from_dict(current)


def _open_link(address: str, opened: links.Opened) -> None:
    """Take the settings of the link that began this session, or of one in the browser's history."""
    state = st.session_state
    if _re_enters_experiment(address, opened.settings):
        begin_experiment(opened.settings)
    else:
        replace(opened.settings)
    if not state.get("link_opened"):
        state["simulated_from"] = None
        _want_example_fitted()
    state["ignored"] = opened.ignored


def _want_example_fitted() -> None:
    """Have a link open its example fitted. A user's own data wait for the button."""
    if not settings().fitting.has_users_data:
        want_fit()


def _re_enters_experiment(address: str, linked: Settings) -> bool:
    """Return whether the browser's history has led back into an experiment that had ended."""
    state = st.session_state
    was_outside = state.get("address") == "lessons" or not settings().viewing.lesson
    is_inside = address != "lessons" and linked.viewing.lesson
    return bool(state.get("link_opened") and was_outside and is_inside)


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
    """Return the keyword arguments that tie a widget to the setting `name`.

    If they are given, the widget shows `value` and its changes go to `store`, and `name` need not
    be a setting. The value is the widget's default too, under the name `argument` or as an index
    `among` its options: a browser that sees two quick runs may draw only the second, and start from
    that.

    When anything but the widget changes its value, it gets a new key. A click that follows quickly
    still carries the old value, which under the old key would look like the user's choice.
    """
    if value is _MISSING:
        value = settings().as_dict()[name]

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
    # The callback stores an edit ahead of any button's that comes in the same request.
    arguments = {"key": key, "on_change": take_in_widgets}
    if among is None:
        return arguments | {argument: value}
    return arguments | {"index": among.index(value) if value in among else None}


def take_in_widgets() -> None:
    """Store each widget's value that differs from the one it was given.

    Each run does this again after the callbacks, because a second interaction can interrupt one.
    That is then never repeated, and what was typed would be lost.
    """
    state = st.session_state
    bindings = state.get("bindings", {})
    for base, binding in list(bindings.items()):
        if (chosen := state.get(binding.key, binding.value)) != binding.value:
            binding.store(chosen)
            bindings[base] = binding._replace(value=chosen)
