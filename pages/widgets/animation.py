"""This module shows a figure that follows its slider in the browser.

The server hears only where the slider comes to rest.
"""

from pathlib import Path

import streamlit as st

from pages.animations.frames import animation_of
from pages.player.animation import SCRIPT, STYLE
from pages.state.sliders import Slider

_JS = SCRIPT + Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
_NAME = "pnsde_animation"
_HOST = '<div class="player"></div>'


def show(slider: Slider, name: str, at: int) -> int:
    """Show the figure, and return the frame that the user has just left it on, or else `at`."""
    with st.spinner("Solving"):
        animation = animation_of(slider)
    key, last_moves = f"animation-{name}", st.session_state.setdefault("last_moves", {})
    match st.session_state.get(key, {}).get("rest"):
        case [moved_id, int(frame), int(moment)] if moment != last_moves.get(name):
            last_moves[name] = moment
            if moved_id == animation.payload["id"] and 0 <= frame < len(animation.frames):
                at = frame
    component = st.components.v2.component(_NAME, html=_HOST, css=STYLE, js=_JS)
    data = {"animation": animation.payload, "at": at, "name": name, "heard": last_moves.get(name)}
    component(key=key, data=data, on_rest_change=lambda: None)
    return at


def table_button(slider: Slider, name: str) -> None:
    """Offer the numbers of every frame as a CSV file."""
    st.download_button(
        "CSV",
        lambda: animation_of(slider).table().to_csv(index=False),
        file_name=f"pnsde-{name}.csv",
        mime="text/csv",
        help="The numbers of every frame.",
        key=f"csv-{name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
