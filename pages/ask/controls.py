"""These controls choose the question, its accuracy, and the parameter to draw the answer across."""

import functools

import streamlit as st

import pnsde_core as pn
from pages.runtime import questions
from pages.runtime.questions import Asked
from pages.state import session
from pages.state.settings import FIELDS, MAX_QUESTION, Settings
from pages.widgets import display
from pages.widgets.controls.inputs import format_for, increment
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.language.errors import excerpt
from pnsde_core.language.question.reading import Question, read_question
from pnsde_core.language.show.writing import number_text

BAD_ACCURACY = Code("accuracy-is-no-positive-number")

HOW_TO_ASK = """
A question is a formula in the model's language. The answer is its mean over all paths.

| Write | For |
|---|---|
| `x`, `x(2.5)` | The value at the end or where the path stopped, and at a time. |
| `max(x)`, `min(x)`, `mean(x)`, `integral(x^2)` | These over the span, of any formula. |
| `time(x > 1)` | When that first holds. |
| `count(v > 30)` | How often that event of the model fires. |
| `x > 1`, with `and`, `or`, `not` | 1 or 0, so that the mean is a probability. |

So `exp(-r) max(S - 100, 0) (min(S) > 90)` is the price of a barrier option.

The usual accuracy is 1% of a typical value, or 0.005 for a probability. Half of it takes four
times as long.
"""


def question(settings: Settings) -> Asked:
    """Draw the questions on offer and the fields for one's own, and return what is asked."""
    with st.spinner("Finding questions that suit this model"):
        titles = {each.question: each.title for each in questions.on_offer(settings.choice)}
    asked = questions.asked(settings)
    with st.container(gap="xsmall"):
        chosen = asked.question if asked.question in titles else None
        st.pills(
            "Questions on offer",
            list(titles),
            format_func=lambda text: plain(titles[text]),
            required=chosen is not None,
            wrap=True,
            label_visibility="collapsed",
            **session.bound("offered", chosen, _choose, argument="default"),
        )
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            st.container(key="question").text_input(
                "Your question",
                max_chars=MAX_QUESTION,
                icon=":material/edit:",
                label_visibility="collapsed",
                **session.bound("question", asked.question, _type),
            )
            st.markdown("to within ±", width="content")
            st.text_input(  # A field for numbers cannot be emptied again.
                "Accuracy",
                placeholder="the usual",
                label_visibility="collapsed",
                width=100,
                **session.bound(
                    "within", number_text(asked.accuracy) if asked.accuracy else "", _set_accuracy
                ),
            )
            st.popover("How to ask").markdown(HOW_TO_ASK)
    return asked


def understood(asked: Asked) -> Question | None:
    """Return the question as it is read. If it cannot be, mark the mistake at its place."""
    model = asked.choice.build()
    try:
        return read_question(model, asked.question)
    except pn.ModelError as error:
        display.failure(error, icon=":material/edit_note:")
        st.code(excerpt(asked.question, error), language=None)
        return None


def swept(settings: Settings) -> tuple[float, float] | None:
    """Offer to draw the answer across a parameter. Return the sweep's ends, if one is chosen."""
    names, name = ["", *settings.choice.as_written.params], settings.asking.across
    if len(names) == 1:
        return None
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        st.selectbox(
            "Draw the answer across",
            names,
            format_func=lambda each: each or "No parameter",
            width=200,
            **session.bound("across", name, _sweep, among=names),
        )
        if not name:
            return None
        ends = questions.swept_range(settings)
        for k, label in enumerate(("From", "To")):
            st.number_input(
                label,
                step=increment(max(map(abs, ends))),
                format=format_for(ends[k]),
                width=150,
                **session.bound(f"between.{k}", ends[k], functools.partial(_set_end, k)),
            )
    return ends


def _choose(text: str | None) -> None:
    if text:
        session.change(question=text, within=None)


def _type(text: str) -> None:
    session.change(question=text.strip())


def _set_accuracy(text: str) -> None:
    try:
        session.change(within=FIELDS["within"].codec.read(text) if text.strip() else None)
    except ValueError:
        advice = "The accuracy must be a positive number, such as 0.01, so it is as it was."
        session.tell(BAD_ACCURACY.caution(advice))


def _sweep(name: str) -> None:
    session.change(across=name, between=())


def _set_end(k: int, value: float) -> None:
    if session.settings().asking.across:
        ends = list(questions.swept_range(session.settings()))
        ends[k] = value
        session.change(between=tuple(ends))
