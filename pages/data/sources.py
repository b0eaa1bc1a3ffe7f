"""This module gets the table for the page Your data: simulated, an example, uploaded or pasted.

A user's own data stay in their session, and only there.
"""

import hashlib
from typing import NamedTuple

import pandas as pd
import streamlit as st

from pages.data import reading
from pages.runtime import cache
from pages.state import examples, own_models, session
from pages.state.settings import SOURCES, ModelChoice, Settings
from pages.widgets import scripts
from pages.widgets.controls import inputs
from pages.widgets.text import plain
from pnsde_core.fitting.simulation.examples import usual_gap
from pnsde_core.language.show.writing import title_of
from pnsde_core.series.examples import EXAMPLES
from pnsde_core.series.layout.cells import MAX_BYTES, MAX_ROWS
from pnsde_core.series.layout.files import is_workbook

PRIVACY = (
    "Your data stay in the server's memory, for this browser tab alone: never in a link, on disk "
    f"or in reach of another user. Up to {MAX_BYTES // 2**20} MB and {MAX_ROWS:,} rows."
)


class Dataset(NamedTuple):
    """A dataset is a table to fit, with where it came from."""

    data: pd.DataFrame
    key: str  # The same for the same table.
    code: list[str]  # Lines that define `data`.
    truth: ModelChoice | None = None  # The model that the data were simulated from, if they were.


def load(settings: Settings) -> Dataset | None:
    """Draw the choice of data and its controls. Return the data, or None if there are none yet."""
    inputs.choice("Data", "data", SOURCES, "Where the data come from.", bare=True)
    if not settings.fitting.data:
        return _simulated(settings)
    if settings.fitting.data in examples.EXAMPLES:
        return _example(settings)
    content = _uploaded() if settings.fitting.data == "upload" else _pasted()
    st.caption(PRIVACY)
    return _read(content) if content.strip() else None


def _simulated(settings: Settings) -> Dataset:
    """Return data simulated from a model. They stay as they are while others are fitted to them."""
    state, seed = st.session_state, settings.solving.seed
    settings.choice.build()  # A bad value in a control is reported here.
    truth = state["simulated_from"] = state.get("simulated_from") or settings.choice
    model = truth.build()
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        about = st.container()
        st.markdown("Every", width="content")
        gap = settings.fitting.gap or usual_gap(model)
        st.number_input(
            "The time between rows",
            1e-100,
            step=inputs.increment(10 * gap),
            format=inputs.format_for(gap),
            label_visibility="collapsed",
            width=130,
            **session.bound("gap", gap),
        )
        st.button(
            "Simulate the current model",
            disabled=truth == settings.choice,
            on_click=state.update,
            kwargs={"simulated_from": None},
        )
    with st.spinner("Simulating"):
        found = cache.simulation(truth, settings.fitting.gap, seed)
    about.caption(
        f"{len(found.data)} rows of {plain(title_of(model.reading))}, so the truth is known."
    )
    code = scripts.simulation(truth, found, seed)
    return Dataset(found.data, _digest(repr((truth, gap, seed)).encode()), code, truth)


def _example(settings: Settings) -> Dataset:
    """Return an example's data, and offer the models that suit them."""
    name, example = settings.fitting.data, examples.EXAMPLES[settings.fitting.data]

    def use(suggestion: examples.Suggestion) -> None:
        now = session.settings()
        session.replace(suggestion.applied_to(now, own_models.text_in_use(now)))
        session.want_fit()

    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.caption(example.credit)
        for title, suggestion in example.suggestions.items():
            st.button(f"Try {title}", on_click=use, args=(suggestion,))
        table = EXAMPLES[name].read_bytes()
        st.download_button(
            "Table", table, f"{name}.csv", "text/csv", on_click="ignore", icon=":material/download:"
        )
    by = f", by={example.by!r}" if example.by else ""
    return Dataset(examples.table(name), name, [f"data = pn.read_series('{name}.csv'{by})"])


def _uploaded() -> bytes:
    """Draw the field for a file, and return its contents.

    The session keeps the file, as the widget forgets it when the user looks at another page.
    """
    state = st.session_state
    file = st.file_uploader(
        "A text file or an .xlsx workbook",
        key="data.upload",
        label_visibility="collapsed",
        on_change=state.pop,
        args=("uploaded", None),
    )
    if file:
        state["uploaded"] = file.name, file.getvalue()
    name, content = state.get("uploaded", ("", b""))
    if name and not file:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(f"Using {plain(name)}.", width="content")
            st.button("Forget it", type="tertiary", on_click=_forget)
    if name and not content.strip():
        raise ValueError("The file is empty. Give a column of times and a column of values.")
    return content


def _forget() -> None:
    """Drop the uploaded file, and all that was made from it."""
    for key in ("uploaded", "readings", "fits", "column_choices"):
        st.session_state.pop(key, None)


def _pasted() -> bytes:
    text = st.text_area(
        "A table with a column of times, as copied from a spreadsheet. Ctrl+Enter reads it.",
        placeholder="t,x\n0,1.02\n0.1,0.87",
        key="data.paste",
        persist_state="session",
    )
    return text.encode(errors="replace")


def _read(content: bytes) -> Dataset | None:
    digest = _digest(content)
    if not (found := reading.read(content, digest)):
        return None
    data, options = found
    given = {name: value for name, value in options._asdict().items() if value not in (None, ())}
    arguments = "".join(f", {name}={value!r}" for name, value in given.items())
    name = "your-file.xlsx" if is_workbook(content) else "your-file.csv"
    code = [f"data = pn.read_series({name!r}{arguments})"]
    return Dataset(data, _digest(f"{digest}{arguments}".encode()), code)


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()
