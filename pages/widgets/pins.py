"""The buttons that keep solver settings on screen."""

import streamlit as st

from pages.state import session
from pages.state.settings import MAX_PINS, Settings
from pages.widgets import figures
from pnsde_core.plots.chart import Chart


def buttons() -> None:
    settings = session.settings()
    pins, is_full = settings.pins, len(settings.pins) >= MAX_PINS
    st.button(
        "Pin",
        icon=":material/keep:",
        type="primary",
        help=f"There is room for {MAX_PINS} pins. Remove one first."
        if is_full
        else "Keep these solver settings on screen while you change the controls.",
        disabled=is_full or settings.pin in pins,
        on_click=_pin,
    )
    for number, pinned in enumerate(settings.compared[:-1], 1):
        st.button(
            f"Pin {number}",
            icon=":material/close:",
            type="tertiary",
            help=f"Remove it: {figures.described(pinned)}.",
            on_click=session.change,
            kwargs={"pins": pins[: number - 1] + pins[number:]},
        )


def tags(settings: Settings) -> list[str]:
    """For each of the compared settings."""
    return [*(f"Pin {number + 1}" for number in range(len(settings.pins))), "Now"]


def tagged(chart: Chart, names: list[str]) -> Chart:
    for (top, *_), name in zip(chart.columns, names, strict=True):
        top.facts = [name, *top.facts]
    return chart


def about(settings: Settings) -> list[str] | None:
    pairs = zip(tags(settings), settings.compared, strict=True)
    return [f"{tag}: {figures.described(each)}" for tag, each in pairs] if settings.pins else None


def _pin() -> None:
    # A callback runs before the page takes in a slider that moved in the same request.
    session.take_in_widgets()
    settings = session.settings()
    session.change(pins=tuple(dict.fromkeys([*settings.pins, settings.pin]))[:MAX_PINS])
