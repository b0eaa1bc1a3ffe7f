"""This module typesets a model, so that a long equation wraps."""

import functools
import re

import streamlit as st

from pages.widgets import browser
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.models.sde import CALCULI

# The parts of LaTeX that take no room of their own.
_MARKUP = re.compile(r"\\[a-zA-Z]+|\\.|[{}^_ ]")
# About this many visible characters fill two lines. It is empirical: with more, fewer models are
# folded away, and their equations push the figure further down.
_TWO_LINES = 150


def in_a_line(model: TypedModel, key: str = "") -> None:
    """Show the equations side by side or, if they would fill more than two lines, folded away."""
    between = r" \\ \textstyle " if browser.is_narrow() else r",\qquad\allowbreak "
    rows = _rows(model)[0]
    if sum(len(_MARKUP.sub("", row)) for row in rows) > _TWO_LINES:
        with st.expander("The equations"), st.container(key=f"equation-folded{key}"):
            st.latex(r" \\[4pt] ".join(rows))
        return
    with st.container(key=f"equation-line{key}"):
        st.latex(r"\textstyle " + between.join(rows))


def in_full(model: TypedModel) -> None:
    """Show each equation on its own line, and the drift in the other calculus if it differs."""
    as_written, converted = _rows(model)
    with st.container(key="equation", gap="xsmall"):
        st.latex(r" \\[4pt] ".join(as_written))
        if model.calculus:
            (other,) = (title for name, title in CALCULI.items() if name != model.calculus)
            st.caption(f"In **{CALCULI[model.calculus]}**'s calculus. In {other}'s, its drift is")
            st.latex(r" \\[4pt] ".join(converted))


@functools.lru_cache(maxsize=64)
def _rows(model: TypedModel) -> tuple[list[str], list[str]]:
    """Return the LaTeX of each equation, and of each drift in the other calculus."""
    # Imported here, as SymPy takes a while to load and the first chart does not need it.
    from pnsde_core.language.show.typeset import breakable, other_drift_rows, rows

    converted = other_drift_rows(model) if model.calculus else []
    return [*map(breakable, rows(model))], [*map(breakable, converted)]
