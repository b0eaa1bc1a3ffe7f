"""This module says what the browser keeps over a reload, besides the link, and takes it back.

A reload starts a new session. What comes back is checked as a link is, since a user can edit it.
"""

from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from pages.state import links, predictions, session
from pages.state.own_models import MAX_MODELS
from pages.state.settings import Settings

# For each setting that was changed to suit a model: the user's value, and the one it got.
AutomaticChanges = dict[str, tuple[Any, Any]]


def to_keep() -> dict[str, Any]:
    """Return what should outlive a reload, as JSON. What is empty is left out."""
    state, aside = st.session_state, session.settings_put_aside()
    kept = {
        "models": list(session.saved_models().values()),
        "automatic": _write_changes(state.get("automatic_changes")),
        "aside": aside and _write(aside),
        "automatic_aside": _write_changes(state.get("aside", {}).get("automatic_changes")),
        "predictions": [[name, *choices] for name, choices in predictions.by_lesson().items()],
        "lesson": state.get("last_lesson"),
    }
    return {name: value for name, value in kept.items() if value}


def restore(kept: Mapping[str, Any]) -> None:
    """Put back what `to_keep` gave an earlier session."""
    state = st.session_state
    if isinstance(texts := kept.get("models"), list):
        session.restore_models([text for text in texts[-MAX_MODELS:] if isinstance(text, str)])
    state.setdefault("automatic_changes", _read_changes(kept.get("automatic")))
    is_in_experiment = session.settings().viewing.lesson and state["address"] != "lessons"
    if is_in_experiment and isinstance(aside := kept.get("aside"), str) and aside:
        changes = _read_changes(kept.get("automatic_aside"))
        state["aside"] = {"settings": _read(aside), "automatic_changes": changes}
    if isinstance(lesson := kept.get("lesson"), str):
        state.setdefault("last_lesson", lesson)
    if isinstance(entries := kept.get("predictions"), list):
        for entry in entries:
            match entry:
                case [str(name), str(predicted), str(latest)]:
                    predictions.by_lesson()[name] = predictions.Choices(predicted, latest)


def changes_between(before: Settings, after: Settings) -> AutomaticChanges:
    """Return both values of each setting that differs."""
    old, new = before.as_dict(), after.as_dict()
    return {name: (old[name], new[name]) for name in old if old[name] != new[name]}


def _write(settings: Settings) -> str:
    return urlencode(links.to_query(settings))


def _read(query: str) -> Settings:
    return links.from_query(dict(parse_qsl(query, keep_blank_values=True))).settings


def _write_changes(changes: AutomaticChanges | None) -> list[str]:
    """Return the changes as two queries, of the values before them and after."""
    sides = zip(*changes.values(), strict=True) if changes else ()
    return [_write(Settings(**dict(zip(changes or (), side, strict=True)))) for side in sides]


def _read_changes(queries: object) -> AutomaticChanges:
    match queries:
        case [str(before), str(after)]:
            return changes_between(_read(before), _read(after))
    return {}
