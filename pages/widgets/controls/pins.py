"""This module draws the buttons that pin a solver to the screen, and labels what is pinned."""

import streamlit as st

from pages.state import session
from pages.state.descriptions import described
from pages.state.settings import MAX_PINS, Settings
from pages.widgets import display
from pnsde_core.cautions import Code
from pnsde_core.findings import listed
from pnsde_core.plots.chart import Chart

PINS_LEFT_OUT = Code("pins-left-out")


def buttons() -> None:
    """Draw the button that pins the current solver, and one to remove each pin."""
    settings = session.settings()
    pins = settings.viewing.pins
    is_full = len(pins) >= MAX_PINS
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
            else "Remove it. Its solver does not take this model.",
            on_click=session.change,
            kwargs={"pins": pins[: number - 1] + pins[number:]},
        )


def say_which_are_left_out() -> None:
    """Name the pins that are not drawn, as their solver does not take this model."""
    settings = session.settings()
    numbered = enumerate(settings.viewing.pins, 1)
    if left_out := [f"Pin {n}" for n, pin in numbered if pin not in settings.shown_pins]:
        why = "This model's noise depends on the state, and the paper's filters do not take that."
        if settings.has_events:
            why = "This model has events, and only a tolerance finds those."
        note = PINS_LEFT_OUT.caution(
            f"Left out: {listed(left_out)}. {why} Pins come back with a model that suits them."
        )
        display.coded(note).info(note)


def tags(settings: Settings) -> list[str]:
    """Return a short name for each of `settings.compared`: "Pin 1" and so on, and last "Now"."""
    pins = settings.viewing.pins
    return [*(f"Pin {pins.index(pin) + 1}" for pin in settings.shown_pins), "Now"]


def tagged(chart: Chart, names: list[str]) -> Chart:
    """Write one name above each column of the chart, in place, and return the chart."""
    for (top, *_), name in zip(chart.columns, names, strict=True):
        top.facts = [name, *top.facts]
    return chart


def about(settings: Settings) -> list[str] | None:
    """Describe each compared solver, for under a saved figure. Return None if no pin is shown."""
    if not settings.shown_pins:
        return None
    pairs = zip(tags(settings), settings.compared, strict=True)
    return [f"{tag}: {described(each)}" for tag, each in pairs]


def _pin() -> None:
    settings = session.settings()
    session.change(pins=tuple(dict.fromkeys([*settings.viewing.pins, settings.pin]))[:MAX_PINS])
