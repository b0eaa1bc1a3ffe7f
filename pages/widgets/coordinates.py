"""These controls pick the coordinates that a page draws. A model with only one gets none."""

from collections.abc import Sequence

import streamlit as st

from pages.runtime import drawings
from pages.state import session


def pick_one(names: Sequence[str], usual: str = "") -> int:
    """Offer a choice of one coordinate, and return its position. It starts on any `usual` one."""
    settings = session.settings()
    name = settings.viewing.coordinate or usual or drawings.coordinate(settings)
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
    """Offer a choice of up to `most` coordinates, and return their positions."""
    chosen = list(session.settings().viewing.coordinates or names)[:most]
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
