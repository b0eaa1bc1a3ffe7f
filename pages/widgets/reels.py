"""A figure that follows its slider in the browser. The server hears only where it comes to rest."""

from pathlib import Path

import streamlit as st

from pages.reels import shooting
from pages.reels.reel import PLAYER, STYLE
from pages.state.sliders import Slider

_JS = PLAYER + Path(__file__).with_suffix(".js").read_text(encoding="utf-8")


def show(slider: Slider, name: str, at: int) -> int:
    """Returns the frame that the user has just left it on, or else `at`."""
    with st.spinner("Solving"):
        reel = shooting.reel_of(slider)
    key, heard = f"reel-{name}", st.session_state.setdefault("rests", {})
    match st.session_state.get(key, {}).get("rest"):
        case [drawn, int(frame), int(moment)] if moment != heard.get(name):
            heard[name] = moment
            at = frame if drawn == reel.drawn["id"] and 0 <= frame < len(reel.frames) else at
    component = st.components.v2.component(
        "pnsde_reel", html='<div class="reel"></div>', css=STYLE, js=_JS
    )
    data = {"reel": reel.drawn, "at": at, "name": name, "heard": heard.get(name)}
    component(key=key, data=data, on_rest_change=lambda: None)
    return at


def table_button(slider: Slider, name: str) -> None:
    st.download_button(
        "CSV",
        lambda: shooting.reel_of(slider).table().to_csv(index=False),
        file_name=f"pnsde-{name}.csv",
        mime="text/csv",
        help="The numbers of every frame.",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
