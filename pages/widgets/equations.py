"""The model, typeset so that a long equation wraps."""

import functools
import re

import streamlit as st

from pages.widgets import buttons
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.models.sde import CALCULI

_UNSEEN = re.compile(r"\\[a-zA-Z]+|\\.|[{}^_ ]")
_TWO_LINES = 150  # In characters that are seen.


def in_a_line(model: TypedModel, key: str = "") -> None:
    between = r" \\ \textstyle " if buttons.is_narrow() else r",\qquad\allowbreak "
    rows = _rows(model)[0]
    if sum(len(_UNSEEN.sub("", row)) for row in rows) > _TWO_LINES:
        with st.expander("The equations"), st.container(key=f"equation-folded{key}"):
            st.latex(r" \\[4pt] ".join(rows))
        return
    with st.container(key=f"equation-line{key}"):
        st.latex(r"\textstyle " + between.join(rows))


def in_full(model: TypedModel) -> None:
    own, converted = _rows(model)
    with st.container(key="equation", gap="xsmall"):
        st.latex(r" \\[4pt] ".join(own))
        if model.calculus:
            (other,) = (title for name, title in CALCULI.items() if name != model.calculus)
            st.caption(f"In **{CALCULI[model.calculus]}**'s calculus. In {other}'s, its drift is")
            st.latex(r" \\[4pt] ".join(converted))


@functools.lru_cache(maxsize=64)
def _rows(model: TypedModel) -> tuple[list[str], list[str]]:
    # Imported here, as SymPy takes a while to load and the first chart does not need it.
    from pnsde_core.language.show.typeset import breakable, other_drift_rows, rows

    converted = other_drift_rows(model) if model.calculus else []
    return [*map(breakable, rows(model))], [*map(breakable, converted)]
