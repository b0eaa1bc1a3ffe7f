import streamlit as st

import pnsde_core as pn
from pages.state import own_models, session
from pages.widgets import model_controls
from pages.widgets.text import plain
from pnsde_core.encoding import decode, unix_lines
from pnsde_core.language.errors import excerpt
from pnsde_core.language.writing import current_text

HOW_TO_WRITE = """
| Write | For |
|---|---|
| `dx = a(b - x) dt + sigma dW` | An equation. Noises are `dW`, `dB`, `dW1`, `dW_2` and so on. |
| `dS = mu S dt + sigma S dW` | Noise that depends on the state: Itô's, unless written `∘ dW`. |
| `x(0) = 1` | The initial value, at the start of the span. |
| `a = 2  # what it is` | A parameter. It gets a control, and the comment as its help. |
| `r = sqrt(x^2 + y^2)` | A named formula. |
| `t = 0 .. 10` | The time span, by default 0 .. 1. |

A line with the word `Stratonovich` does for `∘`. The functions include `sin`, `cos`, `tan`, `exp`,
`log`, `sqrt`, `abs`, `tanh`, `sign`, `min` and `max`.
"""


def adopt(text: str) -> None:
    session.replace(own_models.adopted(session.settings(), unix_lines(text)))


def adopt_upload() -> None:
    if upload := st.session_state["upload"]:
        try:
            session.keep(session.settings().draft)
            adopt(decode(upload.getvalue()))
        except ValueError as error:
            st.session_state["upload_error"] = str(error)


settings = session.settings()
text = settings.draft or current_text(model_controls.usable_model())
editor, preview = st.columns([3, 2], gap="medium")
with editor:
    st.html("<style>.st-key-editor textarea { font-family: monospace; white-space: pre; }</style>")
    st.container(key="editor").text_area(
        "The model, as in a textbook", height=370, **session.bound("editor", text, adopt)
    )
    with st.container(horizontal=True):
        # Leaving the editor is what applies it; this button is somewhere to go.
        st.button("Apply", type="primary", help="Or press Ctrl+Enter in the editor.")
        st.download_button("Download", text, "model.sde", "text/plain", on_click="ignore")
        st.button(
            "Check it", on_click=session.go_to, args=("check",), disabled=bool(settings.draft)
        )
    st.file_uploader("Or open a model file", key="upload", on_change=adopt_upload)
    if problem := st.session_state.pop("upload_error", None):
        st.error(plain(problem))
with preview:
    if settings.draft:
        try:
            pn.parse_model(settings.draft)
        except pn.ModelError as error:
            st.error(plain(str(error)), icon=":material/edit_note:")
            st.code(excerpt(settings.draft, error), language=None)
        st.button("Discard this edit", on_click=session.change, kwargs={"draft": ""})
        st.caption("Until this is mended, the other pages keep the last model that could be read:")
    model_controls.equation()
    model_controls.parameters(per_row=3)
    with st.expander("How to write a model"):
        st.markdown(HOW_TO_WRITE)
    settings.choice.build()  # A bad value in a control is reported here.
