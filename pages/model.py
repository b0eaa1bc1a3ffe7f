"""This is the page Your model: an editor, beside the model as it was read and one of its paths."""

import streamlit as st

import pnsde_core as pn
from pages.runtime import drawings
from pages.state import own_models, session
from pages.state.descriptions import described
from pages.state.messages import caution_of
from pages.state.settings import Settings
from pages.widgets import browser, display, equations, figures, trajectory_view
from pages.widgets.controls import model_controls
from pages.widgets.text import plain
from pnsde_core.encoding import unix_lines
from pnsde_core.language.errors import excerpt
from pnsde_core.language.model.loading import model_text
from pnsde_core.language.resolve.blanks import blanks_in, filled
from pnsde_core.language.resolve.unknown_names import suggests_a_slip
from pnsde_core.language.show.writing import current_text
from pnsde_core.plots.charts.trajectories import preview_chart

PER_ROW = 3  # The fields that stand side by side.
MAX_NOTES = 12  # On how the text was read, so that they do not bury the preview.
HOW_TO_WRITE = """
| Write | For |
|---|---|
| `dx = a(b - x) dt + sigma dW` | An equation. Noises are `dW`, `dB`, `dW1`, `dW_2` and so on. |
| `tau v' = -v + s xi(t)` | The Langevin form, with white noise `xi` or `eta`. `x''` works too. |
| `dS/S = mu dt + sigma dW` | Noise that depends on the state: Itô's, unless written `∘ dW`. |
| `x(0) = 1` | The initial value, at the start of the span. |
| `a = 2  # what it is` | A parameter. It gets a control, and the comment as its help. |
| `V(y) = y^4/4` | A function. `V'(x)` is its derivative. |
| `U = x^2 y^2` | A named formula. `∂U/∂x` and `dU/dx` are its derivative. |
| `dW1 dW2 = rho dt` | Correlated noises. |
| `when x < 0: stop` | An event, which ends the path where its condition first holds. |
| `when v > 30: v = c, u = u + d` | An event that resets the state, and lets the path go on. |
| `t = 0 .. 10` | The time span, by default 0 .. 1. |

LaTeX can be pasted as it is. A line with the word `Stratonovich` does for `∘`. The functions
include `sin`, `cos`, `tan`, `exp`, `log`, `sqrt`, `abs`, `tanh`, `sign`, `min` and `max`.
"""


def use(new: Settings) -> None:
    """Take settings that have a new model or, if its text has an error, a new draft."""
    session.replace(new)
    # The frame finds the step, once the text is safe from an interrupted run.
    st.session_state["is_new_model"] = not new.modelling.draft


def apply(text: str) -> None:
    use(own_models.edited(session.settings(), unix_lines(text)))


def open_upload() -> None:
    if upload := st.session_state["upload"]:
        try:
            text = unix_lines(model_text(upload.getvalue()))
            session.save_draft()
            use(own_models.adopted(session.settings(), text))
        except ValueError as error:
            st.session_state["upload_error"] = caution_of(error)


def check_it() -> None:
    """Open Model check, unless the edit that came with this click has an error."""
    if not session.settings().modelling.draft:
        session.go_to("check")


def ask_for(blanks: list[str], draft: str) -> None:
    """Draw a form for the names that the draft uses and does not define."""
    keys = {left: f"blank.{left}" for left in blanks}

    def write_in() -> None:
        apply(filled(draft, {left: st.session_state.get(key, "") for left, key in keys.items()}))

    with st.form("blanks"):
        st.markdown("**This model still needs these.** Give a number, or a formula for a function.")
        for first in range(0, len(blanks), PER_ROW):
            row = blanks[first : first + PER_ROW]
            for column, left in zip(st.columns(PER_ROW), row, strict=False):
                column.text_input(f"`{left}` =", key=keys[left])
        st.form_submit_button("Write them into the model", type="primary", on_click=write_in)


def explain_fault(draft: str) -> None:
    """Show any error in a draft that no value would mend, and ask for the values that it lacks."""
    blanks = blanks_in(draft)
    try:
        pn.parse_model(draft)
    except pn.ModelError as error:
        # Its hint may name a slip of the keys, which no value would mend.
        if not blanks or suggests_a_slip(error):
            display.failure(error, icon=":material/edit_note:")
            st.code(excerpt(draft, error), language=None)
    if blanks:
        ask_for(blanks, draft)


def draw_a_path() -> None:
    shown = settings.with_classical()
    with st.spinner("Solving"):
        run = drawings.trajectories(shown)
    display.known_failure(shown.solver)
    display.cautions(run.cautions)
    if shown.has_events:
        display.note(display.FOLLOWS_TOLERANCE)
    if run.needs_other_step:
        trajectory_view.offer_remedies(shown, run)
    caption = f"One path by {described(shown)}, over the reference."
    figures.show(preview_chart(run), "preview", caption, share=0.5, about=[described(shown)])


settings = session.settings()
draft = settings.modelling.draft
text = draft or current_text(model_controls.usable_model())
is_narrow = browser.is_narrow()
editor, preview = st.columns(2, gap="medium")
with editor:
    st.container(key="editor").text_area(
        "The model, as in a textbook or in LaTeX",
        height=200 if is_narrow else 370,
        **session.bound("editor", text, apply),
    )
    with st.container(horizontal=True):
        # Leaving the editor is what applies it; this button is somewhere to go.
        st.button("Apply", type="primary", help="Or press Ctrl+Enter in the editor.")
        st.download_button(
            "Download", text, "model.sde", "text/plain", key="model-file", on_click="ignore"
        )
        st.button("Check it", on_click=check_it)
with st.container() if is_narrow else editor:  # On a phone, the result comes right under Apply.
    st.file_uploader("Or open a model file", key="upload", on_change=open_upload, max_upload_size=1)
    if problem := st.session_state.pop("upload_error", None):
        display.coded(problem).error(plain(problem))
    with st.expander("How to write a model"):
        st.markdown(HOW_TO_WRITE)
with preview:
    if draft:
        explain_fault(draft)
        st.button("Discard this edit", on_click=session.change, kwargs={"draft": ""})
        st.caption("Until this is mended, the other pages keep the last model that could be read:")
    equations.in_full(settings.choice.as_written)
    if notes := settings.choice.as_written.reading.notes[:MAX_NOTES]:
        display.coded(*notes).info(plain(" ".join(notes)), icon=":material/spellcheck:")
    path = st.container()
    model_controls.parameters(per_row=PER_ROW)
    with path, display.calmly():
        settings.choice.build()  # A bad value in a control is reported here.
        if not draft:
            draw_a_path()
