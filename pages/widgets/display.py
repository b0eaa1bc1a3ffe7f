"""This module shows what every page has besides its figures: its code, warnings and errors."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator
from streamlit.errors import StreamlitDuplicateElementKey

import pnsde_core as pn
from pages.runtime import cache
from pages.state import session
from pages.state.messages import caution_of, code_names
from pages.state.settings import WITH_TOLERANCE, Settings
from pages.widgets.text import plain
from pnsde_core.analysis.failures import dependence_on_units, remaining_flaw
from pnsde_core.cautions import Code

SPAN_SHORTENED = Code("span-shortened")
EVENTS_NEED_TOLERANCE = Code("events-need-tolerance")
NOT_WITH_EVENTS = Code("not-with-events")

FOLLOWS_TOLERANCE = EVENTS_NEED_TOLERANCE.caution(
    "This model has events, and equal steps miss the crossings between their ends. So the "
    "conditional solver follows a tolerance, and finds them."
)

_ONE_LINE = 100  # In characters. A warning that is no longer than this is shown whole.
# A sentence has some words, so a label such as "Pin 1." does not end one.
_SENTENCE_END = re.compile(r"(?<=.{15}[.?])\s+(?![a-z])")


def code(script: str) -> None:
    """Offer the script that draws the page's figures."""
    with st.expander("Show the code", icon=":material/code:"):
        st.code(script)


def coded(*messages: str) -> DeltaGenerator:
    """Return a container to show these cautions in. Its key lists their codes, for tests to read.

    Every caution on a page goes through here: `coded(caution).warning(plain(caution))`.
    """
    names = ".".join(code_names(messages))
    copies = itertools.count()
    while True:  # A page may show one caution twice, but a key must be unique.
        with contextlib.suppress(StreamlitDuplicateElementKey):
            return st.container(key=f"caution.{next(copies)}.{names}".rstrip("."))


def cautions(messages: Iterable[str]) -> None:
    """Show the messages in one warning, if there are any."""
    if listed := list(messages):
        warning(*listed)


def warning(*messages: str) -> DeltaGenerator:
    """Show the messages as one warning, in plain text. Return its row, which has room for buttons.

    So that the figure stays in view, it has one line, and a button shows the rest.
    """
    distinct = list(dict.fromkeys(messages))
    row = coded(*distinct).container(horizontal=True, vertical_alignment="center", gap="xsmall")
    first, *others = distinct
    line = first if len(" ".join(distinct)) <= _ONE_LINE else _SENTENCE_END.split(first)[0]
    count = f" **And {len(others)} more.**" if others else ""
    row.warning(plain(line) + count, icon=":material/warning:")
    if others or line != first:
        row.popover("Details").markdown("\n\n".join(map(plain, distinct)))
    return row


def note(message: str) -> None:
    """Show a caution in small print. It is read as Markdown, so a user's words must be escaped."""
    coded(message).caption(message)


def failure(error: ValueError, icon: str = ":material/info:") -> None:
    """Show an error's message, as plain text."""
    coded(caution_of(error)).error(plain(str(error)), icon=icon)


def first_part(settings: Settings, steps: int | None = None) -> Settings:
    """Return `settings.first_part(steps)`, and say so if that shortens the span."""
    part = settings.first_part(steps) if steps else settings.first_part()
    if part != settings:
        text = f"Equal steps are costly here, so this view ends at t = {part.choice.t1:.3g}."
        note(SPAN_SHORTENED.caution(text))
    return part


def offer(message: str, label: str, **changes: Any) -> None:
    """Show a warning, as plain text, with a button that changes the settings to put it right."""
    warning(message).button(label, key=f"offer.{label}", on_click=session.change, kwargs=changes)


def not_with_events(why: str) -> DeltaGenerator:
    """Say why a page or a view has nothing to show for a model with events.

    Return a row for the buttons that lead on.
    """
    caution = NOT_WITH_EVENTS.caution(f"This model has events. {why}")
    coded(caution).info(caution, icon=":material/info:")
    return st.container(horizontal=True)


def leave_for_events(why: str) -> None:
    """End a page about one step of equal ones, if the model has events, and offer two ways on."""
    if session.settings().has_events:
        with not_with_events(why):
            label = "See its paths and events"
            st.button(label, type="primary", on_click=session.go_to, args=("trajectories",))
            st.button("Edit the model", on_click=session.go_to, args=("model",))
        st.stop()


def offer_tolerance() -> None:
    """Show a button that opens Trajectories with a tolerance."""
    # One page can fail in several places, and each button needs a key of its own.
    offers = st.session_state["tolerance_offers"] = st.session_state.get("tolerance_offers", 0) + 1
    st.button(
        "Use a tolerance",
        key=f"tolerance.{offers}",
        help="Let the conditional solver choose its own steps, on Trajectories.",
        on_click=session.go_to,
        args=("trajectories",),
        kwargs=WITH_TOLERANCE,
    )


def known_failure(solver: pn.Solver, label: str = "Switch to drift-only", **changes: Any) -> None:
    """Warn if this solver is known to fail on the model, and offer the changes that cure it."""
    if reason := cache.known_failure(session.settings().choice, solver):
        offer(reason, label, **(changes or {"variant": "drift_only"}))


def solver_warnings(solver: pn.Solver, steps: int) -> None:
    """Warn of all that is known to go wrong with the page's solver, each with its remedy."""
    known_failure(solver)
    if reason := cache.of_model(remaining_flaw, session.settings().choice, solver, steps):
        offer(reason, "Switch to the Gaussian filter", algorithm="gaussian")
    if reason := cache.of_model(dependence_on_units, session.settings().choice, solver, steps):
        offer(reason, "Switch to EKF0", linearisation="ekf0")


@contextlib.contextmanager
def calmly() -> Iterator[None]:
    """Show a `ValueError` as a message, and go on with the page.

    The library's errors name a cause and a remedy, so they are shown as they are.
    """
    try:
        yield
    except ValueError as error:
        failure(error)
        is_in_use = (
            session.settings().has_tolerance and st.session_state["address"] == "trajectories"
        )
        if isinstance(error, pn.DivergenceError) and not is_in_use:
            offer_tolerance()
