"""The controls that pick which coordinates a page draws."""

from collections.abc import Sequence

import streamlit as st

from pages.runtime import results
from pages.state import session


def pick_one(names: Sequence[str]) -> int:
    name = names[results.coordinate(session.settings())]
    if len(names) > 1:
        st.selectbox(
            "Coordinate",
            names,
            format_func="Coordinate {}".format,
            label_visibility="collapsed",
            width=150,
            **session.bound("coordinate", name, among=names),
        )
    return names.index(name)


def pick_some(names: Sequence[str], most: int) -> list[int]:
    chosen = list(session.settings().coordinates or names)[:most]
    if len(names) > 1:
        st.multiselect(
            "Coordinates",
            names,
            max_selections=most,
            label_visibility="collapsed",
            width=230,
            **session.bound("coordinates", chosen, argument="default"),
        )
    return [names.index(name) for name in chosen]
