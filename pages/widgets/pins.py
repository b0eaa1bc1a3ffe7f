"""The buttons that keep solver settings on screen."""

import streamlit as st

from pages.state import session
from pages.state.descriptions import described
from pages.state.settings import MAX_PINS, Settings
from pnsde_core.findings import listed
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
    for number, pin in enumerate(pins, 1):
        st.button(
            f"Pin {number}",
            icon=":material/close:",
            type="tertiary",
            help=f"Remove it: {described(settings.with_pin(pin))}."
            if pin in settings.shown_pins
            else "Remove it. Its filter does not take this model.",
            on_click=session.change,
            kwargs={"pins": pins[: number - 1] + pins[number:]},
        )


def say_which_rest() -> None:
    settings = session.settings()
    if resting := [
        f"Pin {n}" for n, p in enumerate(settings.pins, 1) if p not in settings.shown_pins
    ]:
        st.info(
            f"Left out: {listed(resting)}. This model's noise depends on the state, and the "
            "paper's filters do not take that. Pins come back with a model that suits them."
        )


def tags(settings: Settings) -> list[str]:
    """For each of the compared settings."""
    return [*(f"Pin {settings.pins.index(pin) + 1}" for pin in settings.shown_pins), "Now"]


def tagged(chart: Chart, names: list[str]) -> Chart:
    for (top, *_), name in zip(chart.columns, names, strict=True):
        top.facts = [name, *top.facts]
    return chart


def about(settings: Settings) -> list[str] | None:
    pairs = zip(tags(settings), settings.compared, strict=True)
    return [f"{tag}: {described(each)}" for tag, each in pairs] if settings.shown_pins else None


def _pin() -> None:
    # A callback runs before the page takes in a slider that moved in the same request.
    session.take_in_widgets()
    settings = session.settings()
    session.change(pins=tuple(dict.fromkeys([*settings.pins, settings.pin]))[:MAX_PINS])
