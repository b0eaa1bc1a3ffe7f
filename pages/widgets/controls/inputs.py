"""These are the kinds of control that set one setting, in the sidebar or on a page."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import streamlit as st

from pages.state import session
from pnsde_core.plots.words import number

_MOST_JOINED = 3  # More choices than these may wrap, which breaks a joined row's border.
_TINY = 1e-290  # A step for a smaller number would be close to underflow.


def choice(
    label: str,
    name: str,
    labels: Mapping[Any, str],
    help: str,
    *,
    bare: bool = False,
    is_joined: bool | None = None,
    value: Any = None,
    store: Callable[[Any], None] | None = None,
) -> None:
    """Draw a row of buttons that sets the setting `name` to one of the keys of `labels`.

    A `bare` row hides its label. Unless `is_joined` says otherwise, only a few buttons are joined.
    `value` and `store` replace the reading and the writing of the setting, as in `session.bound`.
    """
    if value is None:
        value = session.settings().as_dict()[name]
    # Joined buttons break at their borders when they wrap, as a long row may.
    if is_joined is None:
        is_joined = len(labels) <= _MOST_JOINED
    (st.segmented_control if is_joined else st.pills)(
        label,
        list(labels),
        format_func=labels.__getitem__,
        required=True,
        wrap=True,
        help=help,
        label_visibility="collapsed" if bare else "visible",
        **session.bound(name, value, store, argument="default"),
    )


def scale(label: str, name: str, stops: Sequence[float], help: str) -> None:
    """Draw a slider that sets the setting `name` to one of the `stops`.

    The current value is a stop too, as a link may have set one between them.
    """
    st.select_slider(
        label,
        sorted({*stops, session.settings().as_dict()[name]}),
        format_func=lambda value: number(value, 4),
        help=help,
        **session.bound(name),
    )


def format_for(value: float) -> str:
    """Return the format of a number's field. Extreme numbers get an exponent, so that they fit."""
    return "%g" if not value or 1e-3 <= abs(value) < 1e6 else "%e"


def increment(typical: float) -> float:
    """Return a round step for a number's + and − buttons: up to a tenth of its typical value."""
    if not typical:
        return 0.1
    return 10.0 ** (math.floor(math.log10(max(abs(typical), _TINY))) - 1)
